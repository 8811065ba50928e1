//! A failure probability from samples of the limit state itself.

use std::collections::HashMap;

use super::models::{Models, Plan};
use super::regions::Failures;
use super::result::FailureProbability;
use crate::active::background::Background;
use crate::error::Error;
use crate::evaluate::{Level, bits};
use crate::numerics::points::column;
use crate::numerics::random::Streams;
use crate::numerics::weights::{equal, mean_and_sd, quantiles};
use crate::prior;
use crate::sampler::rare::{Event, Outcome, posterior_sample};
use crate::sampler::{Sample, Target};

/// Chains that step along the axes stick in a thin, slanted posterior, so they work in its own
/// coordinates. Above this dimension a sample's covariance is too noisy for that.
const MAX_WHITENED_DIMENSION: usize = 30;

/// Failure by the true model.
struct Sampled<'s, 'm> {
    plan: &'s Plan<'s>,
    models: &'s mut Models<'m>,
    has_data: bool,
    /// The samplers work in its offsets.
    background: &'s Background,
    /// The score of a run that gives no answer.
    failed_score: f64,
    /// Each margin's spread over the first samples.
    scales: Vec<f64>,
    /// The last batch's `ln L` and margins, if one run gives both. The samplers ask for one and then the other.
    last: HashMap<Vec<u64>, (f64, Vec<f64>)>,
}

impl Sampled<'_, '_> {
    /// Each point's `ln L` and margins, of which a failed run has none.
    fn run(&mut self, points: &[f64]) -> Result<Vec<(f64, Vec<f64>)>, Error> {
        let (prior, mut outputs) = (self.plan.prior, Vec::new());
        let keys = || points.chunks_exact(prior.dimension()).map(bits);
        if self.plan.is_shared() && keys().all(|key| self.last.contains_key(&key)) {
            return Ok(keys().filter_map(|key| self.last.get(&key).cloned()).collect());
        }
        let values = self.models.limit_state.evaluate_keeping(points, Some(&mut outputs))?;
        let mut runs: Vec<(f64, Vec<f64>)> = values.into_iter().zip(outputs).collect();
        if self.plan.is_shared() {
            let count = prior.names().len();
            let pairs = runs.iter_mut().zip(points.chunks_exact(prior.dimension()));
            for ((_, outputs), point) in pairs.filter(|own| !own.0.1.is_empty()) {
                *outputs =
                    (self.models.margins_of)(outputs, &prior::parameters(prior, count, point))?;
            }
            self.last = keys().zip(runs.iter().cloned()).collect();
        }
        Ok(runs)
    }

    fn analyse(&mut self, size: usize, streams: &mut Streams) -> Result<FailureProbability, Error> {
        let (plan, background) = (self.plan, self.background);
        let outcome = Outcome::of(self, size, plan.tolerance, streams)?;
        let (mut found, failures) =
            (FailureProbability::of(&outcome, plan.prior), Failures::of(&outcome, streams));
        found.level_count = self.models.limit_state.level_count();
        if self.models.limit_state.failed_runs() > 0 {
            self.failed_score = 1.0;
            let upper = Outcome::of(self, size, plan.tolerance, streams)?;
            self.failed_score = f64::NEG_INFINITY;
            found.widen_to(&upper);
            // A run that gives no margins then gives no likelihood either, so the bound cannot count it.
            found.met_zero |= plan.is_shared() && upper.met_zero;
        }
        if plan.system.margins() > 1 {
            let (offsets, weights) = failures.thinned(streams);
            let runs = self.run(&background.points(&offsets))?;
            if runs.len() == weights.len() {
                let rows: Vec<f64> = runs.into_iter().flat_map(|run| run.1).collect();
                found.margin_shares = plan.system.shares(&rows, &weights);
            }
        }
        failures.describe(&mut found, self, (plan, background), streams)?;
        let failed =
            self.models.likelihood.as_ref().unwrap_or(&self.models.limit_state).failed_runs();
        found.doubt((failed > 0 && found.met_zero).then_some(super::result::HIDDEN_BY_FAILED_RUNS));
        Ok(found)
    }
}

/// The interquartile range, or for a margin that is mostly constant, its sd.
fn spread(values: &[f64]) -> f64 {
    let weights = equal(values.len());
    let [low, high] = quantiles(values, &weights, [0.25, 0.75]);
    [high - low, mean_and_sd(values, &weights).1]
        .into_iter()
        .find(|&own| own > 1e-200)
        .unwrap_or(1.0)
}

impl Event for Sampled<'_, '_> {
    fn dimension(&self) -> usize {
        self.plan.prior.dimension()
    }

    fn scores(&mut self, offsets: &[f64]) -> Result<Vec<f64>, Error> {
        let (runs, system) = (self.run(&self.background.points(offsets))?, self.plan.system);
        if self.scales.is_empty() && runs.iter().any(|run| !run.1.is_empty()) {
            let rows: Vec<f64> = runs.iter().flat_map(|run| run.1.iter().copied()).collect();
            self.scales = (0..system.margins())
                .map(|own| spread(&column(&rows, system.margins(), own)))
                .collect();
        }
        let score = |(_, margins): &(f64, Vec<f64>)| match margins.is_empty() {
            true => self.failed_score,
            false => {
                -system.critical(|own| (margins[own] / self.scales[own]).clamp(-1e200, 1e200)).1
            }
        };
        Ok(runs.iter().map(score).collect())
    }

    fn data(&mut self) -> Option<&mut dyn Target> {
        if self.has_data { Some(self) } else { None }
    }

    fn posterior(&self) -> Option<&Sample> {
        self.background.sample()
    }

    fn record(&mut self, level: Level) {
        self.models.limit_state.record(level);
    }
}

/// The likelihood, from its own model or from the same runs as the margins.
impl Target for Sampled<'_, '_> {
    fn dimension(&self) -> usize {
        self.plan.prior.dimension()
    }

    fn evaluate(&mut self, offsets: &[f64]) -> Result<Vec<f64>, Error> {
        self.background.ln_likelihoods(offsets, |points| match &mut self.models.likelihood {
            Some(likelihood) => likelihood.evaluate(points),
            None => Ok(self.run(points)?.into_iter().map(|run| run.0).collect()),
        })
    }

    /// The levels of BUS ask for it only where offsets are points.
    fn bound(&self) -> f64 {
        self.models.likelihood.as_ref().unwrap_or(&self.models.limit_state).max_ln_likelihood()
    }
}

/// Levels and rounds have `size` samples.
pub(super) fn analyse(
    plan: &Plan<'_>,
    models: &mut Models<'_>,
    size: usize,
) -> Result<FailureProbability, Error> {
    let (has_data, streams) =
        (plan.data.is_some() || plan.is_shared(), &mut Streams::new(plan.limits.seed));
    let (dimension, prior) = (plan.prior.dimension(), Background::prior(plan.prior.dimension()));
    let (failed_score, scales, last) = (f64::NEG_INFINITY, Vec::new(), HashMap::new());
    let posterior;
    let mut event =
        Sampled { plan, models, has_data, background: &prior, failed_score, scales, last };
    if has_data && dimension <= MAX_WHITENED_DIMENSION {
        let sample = posterior_sample(&mut event, size, streams)?;
        posterior = sample.and_then(|(sample, _)| Background::posterior(sample, dimension));
        event.background = posterior.as_ref().unwrap_or(&prior);
    }
    let mut found = event.analyse(size, streams)?;
    if plan.also_before_data {
        (event.has_data, event.background, event.scales) = (false, &prior, Vec::new());
        found.before_data = Some(Box::new(event.analyse(size, streams)?));
    }
    Ok(found)
}
