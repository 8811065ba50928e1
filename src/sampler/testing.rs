//! A target for the samplers' unit tests.

use super::Target;
use crate::error::Error;

/// A closed-form `ln L` that counts its calls.
pub(super) struct Formula<F> {
    dimension: usize,
    ln_likelihood: F,
    pub calls: usize,
    pub max_calls: usize,
    pub max_search_draws: usize,
}

impl<F: Fn(&[f64]) -> f64> Formula<F> {
    pub(super) fn new(dimension: usize, ln_likelihood: F) -> Self {
        Self { dimension, ln_likelihood, calls: 0, max_calls: usize::MAX, max_search_draws: 0 }
    }
}

impl<F: Fn(&[f64]) -> f64> Target for Formula<F> {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn evaluate(&mut self, points: &[f64]) -> Result<Vec<f64>, Error> {
        let allowed = points.chunks_exact(self.dimension).take(self.max_calls - self.calls);
        self.calls += allowed.len();
        Ok(allowed.map(&self.ln_likelihood).collect())
    }

    fn max_search_draws(&self) -> usize {
        self.max_search_draws
    }
}
