//! What is known of one output: a value, a bound, or nothing.

/// One entry of a record, for [`DataGroup::from_measurements`](crate::DataGroup::from_measurements).
///
/// An `f64` converts to a `Value`, and `None` to `Missing`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Measurement {
    /// The measured value, or the count.
    Value(f64),
    /// A gap in the record.
    Missing,
    /// The output with its noise was under this limit, as in a sample below a detection limit.
    Below(f64),
    /// The output with its noise was over this limit, as the strength of a part that survived a proof load.
    Above(f64),
}

impl Measurement {
    /// The value, if one was measured.
    pub fn value(self) -> Option<f64> {
        if let Self::Value(value) = self { Some(value) } else { None }
    }
}

impl From<f64> for Measurement {
    fn from(value: f64) -> Self {
        Self::Value(value)
    }
}

impl From<Option<f64>> for Measurement {
    fn from(value: Option<f64>) -> Self {
        value.map_or(Self::Missing, Self::Value)
    }
}
