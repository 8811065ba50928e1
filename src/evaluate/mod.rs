//! The only door to the user's model.

#[cfg(feature = "progress")]
pub(crate) mod bar;
mod earlier;
mod evaluator;
mod failures;
mod journal;
mod observers;
mod progress;
mod run;
mod runner;

pub use earlier::EarlierRuns;
pub(crate) use earlier::Lesson;
pub use evaluator::Evaluator;
pub(crate) use evaluator::{Halt, Limits, MAX_THREADS, Records, thread_pool};
pub use failures::FailedRunPolicy;
pub(crate) use observers::Observers;
pub use progress::{Level, Progress};
pub(crate) use progress::{Observer, lognormal_interval};
pub(crate) use run::bits;
pub(crate) use runner::LOWEST_LN_LIKELIHOOD;
