//! One parallel batch of model runs.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::failures::{FailurePolicy, Failures};
use crate::error::Error;
use crate::likelihood::{Likelihood, ModelError};
use crate::prior::{self, Prior};

/// Anything lower is a user's stand-in for `-inf`, and would overflow when squared.
const LOWEST_LN_LIKELIHOOD: f64 = -1e100;

pub(super) enum Outcome {
    Value(f64),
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
    pub(super) fn run_batch(&self, points: &[f64], failures: &Failures) -> Vec<Outcome> {
        // Only later points are skipped, so the error reported does not depend on timing.
        let first_fatal = AtomicUsize::new(usize::MAX);
        let run = |parameters: &mut Vec<f64>, (index, point)| {
            if index > first_fatal.load(Ordering::Relaxed) {
                return Outcome::NotRun;
            }
            let outcome = self.run_one(point, parameters, failures);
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

    fn run_one(&self, point: &[f64], parameters: &mut [f64], failures: &Failures) -> Outcome {
        self.prior.transform(point, parameters);
        if let Err(error) = prior::check_finite(&self.names, parameters) {
            return Outcome::Fatal(Box::new(error));
        }
        if failures.contains(parameters) {
            return Outcome::NotRun;
        }
        let (message, fatal) = match self.likelihood.ln_likelihood(parameters) {
            Ok(value) if value < LOWEST_LN_LIKELIHOOD => return Outcome::Value(f64::NEG_INFINITY),
            Ok(value) if value.is_finite() => return Outcome::Value(value),
            Ok(value) => (format!("the log-likelihood is {value}"), false),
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
