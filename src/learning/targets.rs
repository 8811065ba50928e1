//! The emulator as the samplers see it.

use super::emulator::Emulator;
use crate::error::Error;
use crate::sampler::Target;
use crate::surrogate::Surrogate;

/// The best guess of `ln L`.
pub(crate) struct Credible<'e, 'a, S>(pub &'e Emulator<'a, S>);

impl<S: Surrogate + Clone> Target for Credible<'_, '_, S> {
    fn dimension(&self) -> usize {
        self.0.training.dimension
    }

    fn evaluate(&mut self, points: &[f64]) -> Result<Vec<f64>, Error> {
        let best = self.0.training.best();
        Ok(self.0.beliefs(points)?.iter().map(|belief| belief.credible(best)).collect())
    }

    fn bound(&self) -> f64 {
        self.0.training.bound()
    }
}

/// The chance that the true model accepts a point. Unlike the best guess, it also covers the places
/// that the surrogate rejects without being sure.
pub(super) struct Plausible<'e, 'a, S>(pub &'e Emulator<'a, S>);

impl<S: Surrogate + Clone> Target for Plausible<'_, '_, S> {
    fn dimension(&self) -> usize {
        self.0.training.dimension
    }

    fn evaluate(&mut self, points: &[f64]) -> Result<Vec<f64>, Error> {
        let known = self.0.training.bound();
        Ok(self.0.beliefs(points)?.iter().map(|belief| belief.ln_acceptance(known)).collect())
    }
}
