//! Active learning of the log-likelihood: the runs so far, what they imply, and where to run next.

mod assessment;
pub(crate) mod batch;
mod belief;
mod checks;
mod choice;
pub(crate) mod correction;
pub(crate) mod descent;
pub(crate) mod emulator;
mod layer;
pub(crate) mod learner;
pub(crate) mod outputs;
pub(crate) mod population;
pub(crate) mod space;
mod survey;
pub(crate) mod targets;
pub(crate) mod training;
pub(crate) mod verification;
mod warp;
