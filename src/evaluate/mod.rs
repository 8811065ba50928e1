//! The only door to the user's model.

#[cfg(feature = "progress")]
pub(crate) mod bar;
mod evaluator;
mod failures;
mod progress;
mod runner;

pub use evaluator::Evaluator;
pub(crate) use evaluator::{Halt, Limits};
pub use failures::FailurePolicy;
pub(crate) use progress::Observer;
pub use progress::{Level, Progress};
pub(crate) use runner::LOWEST_LN_LIKELIHOOD;
