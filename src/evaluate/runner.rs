//! One parallel batch of model runs.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use rayon::ThreadPool;
use rayon::prelude::*;

use super::failures::{FailurePolicy, Failures};
use super::journal::Journal;
use super::journal::record::shortened;
use super::run::RunResult;
use crate::error::Error;
use crate::likelihood::{Likelihood, ModelError};
use crate::prior::{self, Prior};

/// Anything lower is a user's stand-in for `-inf`, and would overflow when squared.
pub(crate) const LOWEST_LN_LIKELIHOOD: f64 = -1e100;
/// A thread takes at most this share of its part of a batch at a time, so that none stands idle
/// while another has slow runs queued.
const PIECES_PER_THREAD: usize = 16;

pub(super) enum Outcome {
    /// `ln L`, and the outputs if they were asked for.
    Value(f64, Vec<f64>),
    /// Known to fail, or behind a run that ends the update.
    NotRun,
    Failed(Box<(Vec<f64>, String)>),
    Fatal(Box<Error>),
}

pub(super) struct Runner<'a> {
    pub prior: &'a dyn Prior,
    pub likelihood: &'a dyn Likelihood,
    pub names: Vec<String>,
    pub on_failure: FailurePolicy,
    pub journal: Option<Journal>,
    /// The threads of the model, if they are not those of the numerics.
    pub pool: Option<ThreadPool>,
}

impl Runner<'_> {
    pub(super) fn run_batch(
        &self,
        points: &[f64],
        failures: &Failures,
        keep_outputs: bool,
    ) -> Vec<Outcome> {
        // Only later points are skipped, so the error reported does not depend on timing.
        let first_fatal = AtomicUsize::new(usize::MAX);
        let run = |parameters: &mut Vec<f64>, (index, point)| {
            if index > first_fatal.load(Ordering::Relaxed) {
                return Outcome::NotRun;
            }
            self.run_one(point, parameters, failures, keep_outputs).unwrap_or_else(|error| {
                first_fatal.fetch_min(index, Ordering::Relaxed);
                Outcome::Fatal(Box::new(error))
            })
        };
        let work = || {
            let points = points.par_chunks_exact(self.prior.dimension());
            let piece = (points.len() / (PIECES_PER_THREAD * rayon::current_num_threads())).max(1);
            points
                .enumerate()
                .with_max_len(piece)
                .map_init(|| vec![0.0; self.names.len()], run)
                .collect()
        };
        self.pool.as_ref().map_or_else(work, |pool| pool.install(work))
    }

    fn run_one(
        &self,
        point: &[f64],
        parameters: &mut [f64],
        failures: &Failures,
        keep_outputs: bool,
    ) -> Result<Outcome, Error> {
        self.prior.transform(point, parameters);
        prior::check_finite(&self.names, parameters)?;
        if failures.contains(parameters) {
            return Ok(Outcome::NotRun);
        }
        let result = match &self.journal {
            None => self.call(parameters)?,
            Some(journal) => match journal.recall(parameters) {
                Some(result) => result,
                None => {
                    let (start, result) = (Instant::now(), self.call(parameters)?);
                    journal.append(parameters, &result, start.elapsed())?;
                    result
                }
            },
        };
        match result {
            Ok((value, outputs)) => {
                let value = if value < LOWEST_LN_LIKELIHOOD { f64::NEG_INFINITY } else { value };
                Ok(Outcome::Value(value, if keep_outputs { outputs } else { Vec::new() }))
            }
            Err(message) if self.on_failure == FailurePolicy::Stop => {
                Err(Error::ModelFailed { inputs: parameters.to_vec(), message })
            }
            Err(message) => Ok(Outcome::Failed(Box::new((parameters.to_vec(), message)))),
        }
    }

    /// An error here says nothing of these parameters, so it is never journalled.
    fn call(&self, parameters: &[f64]) -> Result<RunResult, Error> {
        let result = match self.likelihood.observations() {
            Some(observed) => observed
                .run(parameters)
                .map(|outputs| (observed.score(&outputs, parameters), outputs)),
            None => self.likelihood.ln_likelihood(parameters).map(|value| (value, Vec::new())),
        };
        match result {
            Ok(answer) if answer.0 < f64::INFINITY => Ok(Ok(answer)),
            Ok((value, _)) => Ok(Err(format!("the log-likelihood is {value}"))),
            Err(ModelError::Failed(message)) => Ok(Err(shortened(message))),
            Err(ModelError::Fatal(message)) => {
                Err(Error::ModelFailed { inputs: parameters.to_vec(), message })
            }
            Err(ModelError::OutputCount { expected, found }) => {
                Err(Error::OutputCount { expected, found })
            }
        }
    }
}
