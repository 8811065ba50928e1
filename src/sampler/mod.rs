//! Samplers of standard normal space. They cannot tell a surrogate from the true model.

mod conditional;
pub(crate) mod cross_entropy;
pub(crate) mod mixture;
mod mixture_fit;
pub(crate) mod passes;
mod rare;
pub(crate) mod rare_passes;
pub(crate) mod rejection;
mod sample;
pub(crate) mod subset;
mod witness;

pub(crate) use sample::{Sample, correlated_effective_size};

use crate::error::Error;
use crate::evaluate::{Evaluator, Level};

/// A log-likelihood over standard normal space, evaluated in batches.
pub(crate) trait Target {
    fn dimension(&self) -> usize;

    /// `ln L` at each point. A shorter answer means that no more are to be had.
    fn evaluate(&mut self, points: &[f64]) -> Result<Vec<f64>, Error>;

    /// What is known of the largest `ln L`, apart from the sampler's own points.
    fn bound(&self) -> f64 {
        f64::NEG_INFINITY
    }

    fn record(&mut self, _level: Level) {}
}

impl Target for Evaluator<'_> {
    fn dimension(&self) -> usize {
        Evaluator::dimension(self)
    }

    fn evaluate(&mut self, points: &[f64]) -> Result<Vec<f64>, Error> {
        Evaluator::evaluate(self, points)
    }

    fn bound(&self) -> f64 {
        self.max_ln_likelihood()
    }

    fn record(&mut self, level: Level) {
        Evaluator::record(self, level);
    }
}

/// The most coordinates in one level of samples, which bounds a sampler's memory.
pub(crate) const MAX_COORDINATES: usize = 20_000_000;
