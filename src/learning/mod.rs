//! Active learning of the log-likelihood: the runs so far, what they imply, and where to run next.

pub(crate) mod assessment;
mod belief;
pub(crate) mod checks;
pub(crate) mod choice;
pub(crate) mod emulator;
mod layer;
pub(crate) mod survey;
pub(crate) mod training;
mod warp;
