//! The settings that every model's runs share.

use rayon::ThreadPool;

use super::failures::FailedRunPolicy;
use crate::error::{Error, count_within, finite};

pub(crate) const MAX_THREADS: usize = 1024;

/// The user's settings for the runs.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Limits {
    pub seed: u64,
    pub max_calls: Option<usize>,
    pub max_derivative_calls: Option<usize>,
    pub batch_size: Option<usize>,
    pub runs_in_flight: Option<usize>,
    pub is_asynchronous: bool,
    pub on_failed_run: FailedRunPolicy,
    pub max_ln_likelihood: Option<f64>,
}

impl Limits {
    pub(crate) fn set_asynchronous(&mut self, runs: usize) {
        (self.batch_size, self.runs_in_flight, self.is_asynchronous) =
            (Some(runs), Some(runs), true);
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        count_within("max_calls", self.max_calls.unwrap_or(1), 1..=usize::MAX)?;
        count_within("batch_size", self.batch_size.unwrap_or(1), 1..=usize::MAX)?;
        count_within("runs_in_flight", self.runs_in_flight.unwrap_or(1), 1..=MAX_THREADS)?;
        finite("max_ln_likelihood", self.max_ln_likelihood.unwrap_or(0.0)).map(drop)
    }
}

pub(crate) fn thread_pool(threads: usize) -> Result<ThreadPool, Error> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|error| Error::Threads { reason: error.to_string() })
}
