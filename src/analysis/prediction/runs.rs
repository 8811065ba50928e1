//! A model's outputs at a prediction's draws: from a run at each, or from a surrogate.

use crate::active::design::Design;
use crate::active::driver::{Driver, Interruption};
use crate::active::goal::Goal;
use crate::active::goal::outputs::AccurateOutputs;
use crate::active::response::Response;
use crate::active::space::{InputTransform, ScaledInputs, Space};
use crate::error::{Error, count_within};
use crate::evaluate::Evaluator;

use crate::numerics::normal::{self, Tails};
use crate::numerics::points::{gather, row};
use crate::posterior::{Posterior, Status};
use crate::prior::Prior;
use crate::tuning::prediction as tuning;

/// The first batch is small, so that a wrong number of outputs costs few runs.
const FIRST_BATCH: usize = 8;
const BATCH: usize = 1024;

/// A posterior's samples as a prior of one variable, which picks among them. The evaluator and the
/// journal then serve a posterior as they do a prior.
pub(super) struct Samples<'s>(pub &'s Posterior);

impl Samples<'_> {
    pub(super) fn point_of(&self, sample: usize) -> f64 {
        normal::quantile(Tails::from_lower((sample as f64 + 0.5) / self.0.weights().len() as f64))
    }
}

impl Prior for Samples<'_> {
    fn names(&self) -> Vec<String> {
        self.0.names().to_vec()
    }

    fn dimension(&self) -> usize {
        1
    }

    fn transform(&self, standard: &[f64], values: &mut [f64]) {
        let count = self.0.weights().len();
        let sample = ((normal::cdf(standard[0]) * count as f64) as usize).min(count - 1);
        values.copy_from_slice(row(&self.0.samples, values.len(), sample));
    }
}

pub(super) struct Outputs {
    /// The draws that have outputs, and those one after another.
    pub draws: Vec<usize>,
    pub values: Vec<f64>,
    /// The draws that were run, and those that gave none.
    pub calls: usize,
    pub failed: usize,
    pub surrogate_error: Option<f64>,
    pub status: Status,
}

/// Runs the model at each point, in this `order`.
pub(super) fn run_all(
    evaluator: &mut Evaluator<'_>,
    points: &[f64],
    order: &[usize],
    in_flight: usize,
) -> Result<Outputs, Error> {
    let (dimension, mut runs, mut done) = (evaluator.dimension(), vec![Vec::new(); order.len()], 0);
    let (first, rest) = order.split_at(order.len().min(in_flight.max(FIRST_BATCH)));
    for batch in [first].into_iter().chain(rest.chunks(BATCH)) {
        let mut outputs = Vec::new();
        evaluator.evaluate_keeping(&gather(points, dimension, batch), Some(&mut outputs))?;
        done += outputs.len();
        batch.iter().zip(outputs).for_each(|(&draw, own)| runs[draw] = own);
    }
    let draws: Vec<usize> = (0..runs.len()).filter(|&draw| !runs[draw].is_empty()).collect();
    let values = runs.into_iter().flatten().collect();
    let status = Status::unless((done < order.len()).then(String::new));
    Ok(Outputs {
        calls: done,
        failed: done - draws.len(),
        draws,
        values,
        surrogate_error: None,
        status,
    })
}

/// Learns the outputs over the weighted points, with the inputs in this `space`.
pub(super) fn learn(
    evaluator: &mut Evaluator<'_>,
    (points, weights): (&[f64], &[f64]),
    space: Space,
) -> Result<Outputs, Error> {
    let (prior, observations) = (evaluator.prior(), evaluator.likelihood().output_view());
    let inputs = ScaledInputs::new(prior, space, points)?;
    count_within(
        "the number of parameters that vary, for active learning",
        inputs.dimension(),
        1..=tuning::MAX_INPUTS,
    )?;
    let response = observations
        .map_or(Response::LnLikelihood, |own| Response::of_outputs(prior, own, own.density()));
    let design = Design::new(InputTransform::new(prior, space), response);
    let mut goal = AccurateOutputs::new(inputs, points, weights)?;
    let mut driver = Driver::new(evaluator, design, None, tuning::MAX_RUNS)?;
    let reason = Interruption::reason(driver.pursue(&mut goal))?;
    // The last runs may have come after the last fit. If this one fails, that stands.
    if reason.is_some() && goal.fit(&mut driver.emulator).is_ok() {
        goal.estimate(&driver.emulator, &mut driver.streams)?;
    }
    let (draws, values) = goal.simulated(&driver.emulator.design, &mut driver.streams.stream())?;
    if draws.is_empty() && driver.evaluator.best() > f64::NEG_INFINITY {
        let reason = "the runs ended before a surrogate could be fitted: it needs two more than the parameters that vary";
        return Err(Error::unavailable(reason));
    }
    let (calls, failed) = (driver.evaluator.calls(), driver.evaluator.failed_runs());
    Ok(Outputs {
        draws,
        values,
        calls,
        failed,
        surrogate_error: Some(goal.error),
        status: Status::unless(reason),
    })
}
