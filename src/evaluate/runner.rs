//! One parallel batch of model runs.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use rayon::ThreadPool;
use rayon::prelude::*;

use super::call;
use super::failures::{FailedRunPolicy, Failures};
use super::journal::Journal;
use super::journal::record::shortened;
use super::run::RunResult;
use crate::error::Error;
use crate::likelihood::{Likelihood, ModelError};
use crate::prior::{self, Prior};
use crate::secrets::redacted;

/// Anything lower is a user's stand-in for `-inf`, and would overflow when squared.
pub(crate) const LOWEST_LN_LIKELIHOOD: f64 = -1e100;
/// A thread takes at most this share of its part of a batch at a time, so that none stands idle
/// while another has slow runs queued.
const PIECES_PER_THREAD: usize = 16;

/// What there is to say of a run, other than its `ln L`.
pub(super) enum Report {
    /// The outputs, if they were asked for.
    Outputs(Vec<f64>),
    /// Known to fail, or behind a run that ends the update.
    NotRun,
    Failed(Vec<f64>, String),
    Fatal(Box<Error>),
}

pub(super) struct Runner<'a> {
    pub prior: &'a dyn Prior,
    pub likelihood: &'a dyn Likelihood,
    pub names: Vec<String>,
    pub on_failed_run: FailedRunPolicy,
    pub journal: Option<Journal>,
    /// The threads of the model, if they are not those of the numerics.
    pub pool: Option<ThreadPool>,
    /// Every run must give as many outputs as the first.
    pub output_count: OnceLock<usize>,
}

impl Runner<'_> {
    /// Writes each `ln L`, or NaN for none, and returns the reports in order with their indices. Most
    /// runs of a cheap model have none, so the calling thread has nothing to do for them.
    pub(super) fn run_batch(
        &self,
        points: &[f64],
        values: &mut [f64],
        failures: &Failures,
        keep_outputs: bool,
    ) -> Vec<(usize, Report)> {
        // Only later points are skipped, so the error reported does not depend on timing.
        let first_fatal = AtomicUsize::new(usize::MAX);
        let run = |index: usize, point: &[f64], parameters: &mut [f64], value: &mut f64| {
            *value = f64::NAN;
            if index > first_fatal.load(Ordering::Relaxed) {
                return Some(Report::NotRun);
            }
            match self.run_one(point, parameters, value, failures) {
                Ok(Report::Outputs(_)) if !keep_outputs => None,
                Ok(report) => Some(report),
                Err(error) => {
                    first_fatal.fetch_min(index, Ordering::Relaxed);
                    Some(Report::Fatal(Box::new(error)))
                }
            }
        };
        let mut work = || {
            let (dimension, threads) = (self.prior.dimension(), rayon::current_num_threads());
            let piece = (values.len() / (PIECES_PER_THREAD * threads)).max(1);
            let pieces = points.par_chunks(piece * dimension).zip(values.par_chunks_mut(piece));
            let reports = pieces.enumerate().with_max_len(1).map(|(number, (points, values))| {
                let mut parameters = vec![0.0; self.names.len()];
                let runs = points.chunks_exact(dimension).zip(values).zip(number * piece..);
                runs.filter_map(|((point, value), index)| {
                    Some((index, run(index, point, &mut parameters, value)?))
                })
                .collect::<Vec<_>>()
            });
            reports.collect::<Vec<_>>().into_iter().flatten().collect()
        };
        match &self.pool {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }

    fn run_one(
        &self,
        point: &[f64],
        parameters: &mut [f64],
        value: &mut f64,
        failures: &Failures,
    ) -> Result<Report, Error> {
        self.transform(point, parameters)?;
        let (found, report) = self.answer(parameters, failures)?;
        *value = found;
        Ok(report)
    }

    pub(super) fn transform(&self, point: &[f64], parameters: &mut [f64]) -> Result<(), Error> {
        self.prior.transform(point, parameters);
        prior::check_finite(&self.names, parameters)
    }

    /// `ln L`, or NaN for none: from the known failures, the journal, or else the model.
    pub(super) fn answer(
        &self,
        parameters: &[f64],
        failures: &Failures,
    ) -> Result<(f64, Report), Error> {
        if failures.contains(parameters) {
            return Ok((f64::NAN, Report::NotRun));
        }
        let known = self.journal.as_ref().and_then(|own| own.recall(parameters));
        self.report(parameters, known.map_or_else(|| self.make(parameters, || ()), Ok)?)
    }

    /// Calls the model, and journals the result.
    pub(super) fn make(
        &self,
        parameters: &[f64],
        before_writing: impl FnOnce(),
    ) -> Result<RunResult, Error> {
        let Some(journal) = &self.journal else { return self.call(parameters) };
        let start = Instant::now();
        let (result, cleanups) =
            call::journalled(&journal.opening, parameters, || self.call(parameters));
        let result = result?;
        before_writing();
        journal.append(parameters, &result, start.elapsed())?;
        cleanups.into_iter().for_each(|cleanup| cleanup());
        Ok(result)
    }

    pub(super) fn report(
        &self,
        parameters: &[f64],
        result: RunResult,
    ) -> Result<(f64, Report), Error> {
        match result {
            Ok((found, outputs)) => Ok((
                if found < LOWEST_LN_LIKELIHOOD { f64::NEG_INFINITY } else { found },
                Report::Outputs(outputs),
            )),
            Err(message) if self.on_failed_run == FailedRunPolicy::Abort => {
                Err(Error::ModelFailed { parameters: parameters.to_vec(), message })
            }
            Err(message) => Ok((f64::NAN, Report::Failed(parameters.to_vec(), message))),
        }
    }

    /// An error here says nothing of these parameters, so it is never journalled.
    fn call(&self, parameters: &[f64]) -> Result<RunResult, Error> {
        let result = match self.likelihood.output_view() {
            Some(view) => view.run(parameters).and_then(|outputs| {
                let (expected, found) =
                    (*self.output_count.get_or_init(|| outputs.len()), outputs.len());
                if found != expected {
                    return Err(ModelError::OutputCount { expected, found });
                }
                Ok((view.score(&outputs, parameters), outputs))
            }),
            None => self.likelihood.ln_likelihood(parameters).map(|value| (value, Vec::new())),
        };
        match result {
            Ok(answer) if answer.0 < f64::INFINITY => Ok(Ok(answer)),
            Ok((value, _)) => Ok(Err(format!("the log-likelihood is {value}"))),
            Err(ModelError::Failed(message)) => Ok(Err(shortened(redacted(&message, &[])))),
            Err(ModelError::Fatal(message)) => Err(Error::ModelFailed {
                parameters: parameters.to_vec(),
                message: redacted(&message, &[]),
            }),
            Err(ModelError::OutputCount { expected, found }) => {
                Err(Error::OutputCount { expected, found })
            }
        }
    }
}
