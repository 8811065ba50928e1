//! `Debug` for the types that hold a user's closures or trait objects.

/// Implements `Debug` by the listed fields alone.
macro_rules! debug_by_fields {
    ($name:ident $(<$lifetime:lifetime>)?: $($field:ident),*) => {
        impl std::fmt::Debug for $name $(<$lifetime>)? {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name))
                    $(.field(stringify!($field), &self.$field))*
                    .finish_non_exhaustive()
            }
        }
    };
}
pub(crate) use debug_by_fields;
