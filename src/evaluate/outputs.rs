//! Runs of a model for its outputs alone.

use rayon::prelude::*;

use super::evaluator::thread_pool;
use crate::error::Error;
use crate::likelihood::{Model, ModelError, all_finite_outputs};

/// The first batch is small, so that a wrong number of outputs costs few runs.
const FIRST_BATCH: usize = 8;
const BATCH: usize = 1024;

/// Runs the model on each list of `count` parameters. Gives the indices of the runs that worked, and their outputs.
///
/// `check` sees the number of outputs of the first that works.
pub(crate) fn run_model(
    model: &dyn Model,
    parameters: &[f64],
    count: usize,
    runs_in_flight: Option<usize>,
    check: impl Fn(usize) -> Result<(), Error>,
) -> Result<(Vec<usize>, Vec<f64>), Error> {
    let (pool, runs): (_, Vec<&[f64]>) =
        (runs_in_flight.map(thread_pool).transpose()?, parameters.chunks_exact(count).collect());
    let (mut worked, mut outputs, mut first_failure) = (Vec::new(), Vec::new(), None);
    let (first, rest) = runs.split_at(runs.len().min(runs_in_flight.unwrap_or(0).max(FIRST_BATCH)));
    let mut indices = 0..;
    for batch in [first].into_iter().chain(rest.chunks(BATCH)) {
        let run =
            |parameters: &&[f64]| match model.evaluate(parameters).and_then(all_finite_outputs) {
                Ok(outputs) => Ok(Ok(outputs)),
                Err(ModelError::Failed(message)) => Ok(Err(message)),
                Err(fatal) => Err(Error::ModelFailed {
                    parameters: parameters.to_vec(),
                    message: fatal.to_string(),
                }),
            };
        let work = || batch.par_iter().with_max_len(1).map(run).collect::<Result<Vec<_>, _>>();
        for (result, index) in pool
            .as_ref()
            .map_or_else(work, |pool| pool.install(work))?
            .into_iter()
            .zip(&mut indices)
        {
            match result {
                Err(message) => first_failure = first_failure.or(Some(message)),
                Ok(own) => {
                    match outputs.len().checked_div(worked.len()) {
                        None => check(own.len())?,
                        Some(expected) if expected != own.len() => {
                            return Err(Error::OutputCount { expected, found: own.len() });
                        }
                        Some(_) => {}
                    }
                    worked.push(index);
                    outputs.extend(own);
                }
            }
        }
    }
    if worked.is_empty() {
        return Err(Error::AllRunsFailed {
            calls: runs.len(),
            message: first_failure.unwrap_or_default(),
        });
    }
    Ok((worked, outputs))
}
