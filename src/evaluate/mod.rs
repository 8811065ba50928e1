//! The only door to the user's model.

#[cfg(feature = "progress")]
pub(crate) mod bar;
pub(crate) mod call;
mod derivatives;
mod earlier;
mod evaluator;
mod failures;
mod flight;
mod journal;
mod limits;
mod observers;
mod progress;
mod run;
mod runner;
mod source;

pub use earlier::EarlierRuns;
pub(crate) use earlier::Lesson;
pub use evaluator::Evaluator;
pub(crate) use evaluator::Halt;
pub use failures::FailedRunPolicy;
pub(crate) use flight::with_workers;
pub use journal::repair::FailedRun;
pub(crate) use limits::{Limits, MAX_THREADS, thread_pool};
pub(crate) use observers::Observers;
pub use progress::{Level, Progress};
pub(crate) use progress::{Observer, lognormal_interval};
pub(crate) use run::bits;
pub(crate) use runner::LOWEST_LN_LIKELIHOOD;
pub(crate) use source::Records;
