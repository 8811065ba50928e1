//! Subset simulation repeated and pooled until its measured errors are small enough.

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
        let largest = MAX_LATER_SAMPLES.min(MAX_COORDINATES / target.dimension());
        let (mut pool, mut size) = (Sample::default(), self.samples_per_level);
        let mut shortfall = f64::INFINITY;
        for _ in 0..self.max_passes {
            let mut subset = Subset::from_prior(target, size, streams)?;
            let arrived =
                subset.descend(target, self.level_probability, self.max_levels, streams)?;
            let pass = subset.into_sample();
            // A pass that finds no likelihood where an earlier one did is a valid estimate of zero.
            let in_vain = pool.draws > 0 && pass.draws == size && pass.weight_balance() == 0.0;
            if !arrived && !in_vain {
                // A pass that stopped short has far more variance than a whole one.
                let reason = "the levels did not reach the posterior within max_levels";
                return Ok((if pool.draws > 0 { pool } else { pass }, Some(reason.to_owned())));
            }
            pool.merge(pass);
            let ((ln_evidence, error), effective_size) = rayon::join(
                || (pool.ln_evidence(), pool.ln_evidence_error()),
                || pool.effective_size(),
            );
            // The factor by which the sample is too small.
            shortfall = (error / self.ln_evidence_error)
                .powi(2)
                .max(self.effective_sample_size as f64 / effective_size);
            target.record(Level::new(ln_evidence, shortfall.ln()));
            if shortfall <= 1.0 {
                return Ok((pool, None));
            }
            let missing = pool.draws as f64 * (1.1 * shortfall - 1.0).min(MAX_GROWTH);
            size = (missing as usize).min(largest).max(self.samples_per_level);
        }
        Ok((
            pool,
            Some(format!("after max_passes, the tolerances need {shortfall:.1} times the samples")),
        ))
    }
}
