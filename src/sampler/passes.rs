//! Subset simulation repeated and pooled until its measured errors are small enough.

use super::opening::Opening;
use super::subset::Subset;
use super::{MAX_COORDINATES, Sample, Target};
use crate::error::Error;
use crate::evaluate::Level;
use crate::numerics::random::Streams;

/// A pass's errors are themselves rough, so the next pass is at most this many times all before it.
const MAX_GROWTH: f64 = 8.0;
const MAX_LATER_SAMPLES: usize = 200_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Passes {
    pub samples_per_level: usize,
    pub level_probability: f64,
    pub ln_evidence_error: f64,
    pub effective_sample_size: usize,
    pub max_levels: usize,
    pub max_passes: usize,
}

impl Default for Passes {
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

impl Passes {
    /// The pooled sample, and the reason if it falls short.
    pub(crate) fn run(
        &self,
        target: &mut impl Target,
        streams: &mut Streams,
    ) -> Result<(Sample, Option<String>), Error> {
        let tolerances = Tolerances {
            ln_evidence_error: self.ln_evidence_error,
            effective_size: self.effective_sample_size as f64,
        };
        let (mut pool, mut size) = (Sample::default(), self.samples_per_level);
        let mut shortfall = f64::INFINITY;
        for _ in 0..self.max_passes {
            let dimension = target.dimension();
            let opening =
                Opening::draw_with(target, size, |count| streams.normal_points(count, dimension))?;
            let is_whole = !opening.is_cut;
            let mut subset = Subset::from_opening(opening, target);
            let arrived =
                subset.descend(target, self.level_probability, self.max_levels, streams)?;
            let pass = subset.into_sample();
            // A pass that finds no likelihood where an earlier one did is a valid estimate of zero.
            let in_vain = pool.draws > 0 && is_whole && pass.kish_size() == 0.0;
            if !arrived && !in_vain {
                return Ok(stopped_short(pool, pass));
            }
            pool.merge(pass);
            shortfall = tolerances.record_shortfall(&pool, target);
            if shortfall <= 1.0 {
                return Ok((pool, None));
            }
            size = next_size(&pool, shortfall, dimension).max(self.samples_per_level);
        }
        Ok((pool, Some(Tolerances::missed(shortfall))))
    }
}

/// A pass that stopped short has far more variance than a whole one, so it counts only if it is alone.
pub(super) fn stopped_short(pool: Sample, pass: Sample) -> (Sample, Option<String>) {
    let reason = "the levels did not reach the posterior within max_levels; check the prior against the data, or run SubsetSimulation or TransitionalMcmc with a larger one";
    (if pool.draws > 0 { pool } else { pass }, Some(reason.to_owned()))
}

/// The errors at which pooling ends.
#[derive(Debug, Clone, Copy)]
pub(super) struct Tolerances {
    pub ln_evidence_error: f64,
    pub effective_size: f64,
}

impl Tolerances {
    /// The factor by which the `pool` is too small. It is also recorded as a level.
    pub(super) fn record_shortfall(&self, pool: &Sample, target: &mut impl Target) -> f64 {
        let ((ln_evidence, error), effective_size) = rayon::join(
            || (pool.ln_evidence(), pool.ln_evidence_error()),
            || pool.effective_size(),
        );
        let shortfall =
            (error / self.ln_evidence_error).powi(2).max(self.effective_size / effective_size);
        target.record(Level::new(ln_evidence, shortfall.ln()));
        shortfall
    }

    /// The reason to give when the passes have run out.
    pub(super) fn missed(shortfall: f64) -> String {
        format!(
            "after max_passes, the tolerances need {shortfall:.1} times the samples; run SubsetSimulation or TransitionalMcmc with more passes, or with looser tolerances"
        )
    }
}

/// The samples that would make up the pool's `shortfall`, as far as one pass may hold them.
pub(super) fn next_size(pool: &Sample, shortfall: f64, dimension: usize) -> usize {
    let missing = pool.draws as f64 * (1.1 * shortfall - 1.0).min(MAX_GROWTH);
    (missing as usize).min(MAX_LATER_SAMPLES).min(MAX_COORDINATES / dimension)
}
