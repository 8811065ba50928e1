//! One parallel batch of model runs.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::failures::{FailurePolicy, Failures};
use crate::error::Error;
use crate::likelihood::{Likelihood, ModelError};
use crate::prior::{self, Prior};

/// Anything lower is a user's stand-in for `-inf`, and would overflow when squared.
pub(crate) const LOWEST_LN_LIKELIHOOD: f64 = -1e100;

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
            let outcome = self.run_one(point, parameters, failures, keep_outputs);
            if matches!(outcome, Outcome::Fatal(_)) {
                first_fatal.fetch_min(index, Ordering::Relaxed);
            }
            outcome
        };
        points
            .par_chunks_exact(self.prior.dimension())
            .enumerate()
            .map_init(|| vec![0.0; self.names.len()], run)
            .collect()
    }

    fn run_one(
        &self,
        point: &[f64],
        parameters: &mut [f64],
        failures: &Failures,
        keep_outputs: bool,
    ) -> Outcome {
        self.prior.transform(point, parameters);
        if let Err(error) = prior::check_finite(&self.names, parameters) {
            return Outcome::Fatal(Box::new(error));
        }
        if failures.contains(parameters) {
            return Outcome::NotRun;
        }
        let result = match self.likelihood.observations().filter(|_| keep_outputs) {
            Some(observed) => observed
                .run(parameters)
                .map(|outputs| (observed.score(&outputs, parameters), outputs)),
            None => self.likelihood.ln_likelihood(parameters).map(|value| (value, Vec::new())),
        };
        let (message, fatal) = match result {
            Ok((value, outputs)) if value < LOWEST_LN_LIKELIHOOD => {
                return Outcome::Value(f64::NEG_INFINITY, outputs);
            }
            Ok((value, outputs)) if value.is_finite() => return Outcome::Value(value, outputs),
            Ok((value, _)) => (format!("the log-likelihood is {value}"), false),
            Err(ModelError::Failed(message)) => (message, false),
            Err(ModelError::Fatal(message)) => (message, true),
            Err(ModelError::OutputCount { expected, found }) => {
                return Outcome::Fatal(Box::new(Error::OutputCount { expected, found }));
            }
        };
        let inputs = parameters.to_vec();
        if fatal || self.on_failure == FailurePolicy::Stop {
            Outcome::Fatal(Box::new(Error::ModelFailed { inputs, message }))
        } else {
            Outcome::Failed(Box::new((inputs, message)))
        }
    }
}
