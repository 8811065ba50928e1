//! Maps from many inputs to the few that matter.

pub(crate) mod directions;
mod monomials;
pub(crate) mod ridge;
