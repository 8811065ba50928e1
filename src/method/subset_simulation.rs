//! Adaptive BUS with subset simulation (Betz, Papaioannou, Beck and Straub, 2018).

use super::{Method, status};
use crate::error::{Error, count_within, positive, within};
use crate::evaluate::Evaluator;
use crate::numerics::random::Streams;
use crate::posterior::{Estimate, Status};
use crate::sampler::subset::Subset;
use crate::sampler::{MAX_COORDINATES, Sample};

const MIN_CHAINS: f64 = 10.0;
/// A pass's errors are themselves rough, so the next pass is at most this many times all before it.
const MAX_GROWTH: f64 = 8.0;
const MAX_LATER_SAMPLES: usize = 200_000;

/// Subset simulation on the true model, with adaptive conditional sampling. It suits many inputs.
///
/// One pass descends from the prior to the posterior. Its errors are measured, and further passes,
/// sized to what is missing, are pooled with it until both tolerances are met.
#[derive(Debug, Clone, Copy, PartialEq)]
#[must_use]
pub struct SubsetSimulation {
    samples_per_level: usize,
    level_probability: f64,
    ln_evidence_error: f64,
    effective_sample_size: usize,
    max_levels: usize,
    max_passes: usize,
}

impl Default for SubsetSimulation {
    fn default() -> Self {
        Self {
            samples_per_level: 2000,
            level_probability: 0.1,
            ln_evidence_error: 0.08,
            effective_sample_size: 1000,
            max_levels: 200,
            max_passes: 8,
        }
    }
}

impl SubsetSimulation {
    /// The samples in each level of the first pass: enough for ten chains, and at most 2e7
    /// coordinates. Default: 2,000.
    pub fn samples_per_level(self, samples_per_level: usize) -> Self {
        Self { samples_per_level, ..self }
    }

    /// The share of a level that seeds the next, from 0.01 to 0.5. Default: 0.1.
    pub fn level_probability(self, level_probability: f64) -> Self {
        Self { level_probability, ..self }
    }

    /// The standard error of `ln Z` to reach, above 0. Default: 0.08.
    pub fn ln_evidence_error(self, ln_evidence_error: f64) -> Self {
        Self { ln_evidence_error, ..self }
    }

    /// The effective sample size to reach, at least 10. Default: 1,000.
    pub fn effective_sample_size(self, effective_sample_size: usize) -> Self {
        Self { effective_sample_size, ..self }
    }

    /// The levels after which a pass gives up, at least 1. Default: 200.
    pub fn max_levels(self, max_levels: usize) -> Self {
        Self { max_levels, ..self }
    }

    /// The passes after which to give up, at least 1, which is the published method. Default: 8.
    pub fn max_passes(self, max_passes: usize) -> Self {
        Self { max_passes, ..self }
    }

    /// The factor by which the sample is too small.
    fn shortfall(&self, sample: &Sample) -> f64 {
        let evidence = (sample.ln_evidence_error() / self.ln_evidence_error).powi(2);
        evidence.max(self.effective_sample_size as f64 / sample.effective_size())
    }
}

impl Method for SubsetSimulation {
    fn validate(&self, dimension: usize) -> Result<(), Error> {
        let fewest = (MIN_CHAINS / within("level_probability", self.level_probability, 0.01..=0.5)?)
            .ceil() as usize;
        count_within(
            "samples_per_level",
            self.samples_per_level,
            fewest..=MAX_COORDINATES / dimension.max(1),
        )?;
        positive("ln_evidence_error", self.ln_evidence_error)?;
        count_within("effective_sample_size", self.effective_sample_size, 10..=usize::MAX)?;
        count_within("max_levels", self.max_levels, 1..=usize::MAX)?;
        count_within("max_passes", self.max_passes, 1..=usize::MAX)
    }

    fn run(&self, evaluator: &mut Evaluator<'_>) -> Result<Estimate, Error> {
        let mut streams = Streams::new(evaluator.seed());
        let largest = MAX_LATER_SAMPLES.min(MAX_COORDINATES / evaluator.dimension());
        let (mut pool, mut size) = (Sample::default(), self.samples_per_level);
        let mut shortfall = f64::INFINITY;
        for _ in 0..self.max_passes {
            let mut subset = Subset::from_prior(evaluator, size, &mut streams)?;
            let arrived =
                subset.descend(evaluator, self.level_probability, self.max_levels, &mut streams)?;
            let pass = subset.into_sample();
            // A pass that finds no likelihood where an earlier one did is a valid estimate of zero.
            let in_vain =
                pool.draws > 0 && pass.weight_balance() == 0.0 && evaluator.halt().is_none();
            if !arrived && !in_vain {
                // A pass that stopped short has far more variance than a whole one.
                let best = if pool.draws > 0 { pool } else { pass };
                let reason = "the levels did not reach the posterior within max_levels";
                return Ok(Estimate::from_sample(best, Status::Unfinished(reason.to_owned())));
            }
            pool.merge(pass);
            shortfall = self.shortfall(&pool);
            evaluator.finish_level(pool.ln_evidence(), shortfall.ln());
            if shortfall <= 1.0 {
                break;
            }
            let missing = pool.draws as f64 * (1.1 * shortfall - 1.0).min(MAX_GROWTH);
            size = (missing as usize).min(largest).max(self.samples_per_level);
        }
        let status = status(shortfall <= 1.0, || {
            format!("after max_passes, the tolerances need {shortfall:.1} times the samples")
        });
        Ok(Estimate::from_sample(pool, status))
    }
}
