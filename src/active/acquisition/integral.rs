//! The error of an integral over a surrogate, and the runs that lower it most (Bect, Ginsbourger, Li,
//! Picheny and Vazquez, 2012).
//!
//! To first order the error is `Σᵢ aᵢ zᵢ`, for standard normal errors `z` with the correlations `ρ`.
//! Its variance is `aᵀ ρ a`, and a run at `j` removes `(ρ a)ⱼ² / (ρⱼⱼ + τⱼ)` of that, where `τ` is the
//! model's roughness.

use super::posterior::VarianceReduction;
use super::{Batch, Spacing};
use crate::error::Error;
use crate::numerics::points::dot;

/// Independent terms, each with its `aᵢ` as its shares. All have the same candidates.
#[derive(Debug, Clone, Default)]
pub(crate) struct IntegralError {
    pub points: Vec<f64>,
    pub terms: Vec<VarianceReduction>,
}

impl VarianceReduction {
    /// `(ρ a)ⱼ`.
    fn covariance_with_sum(&self, index: usize) -> f64 {
        dot(self.correlations.col_as_slice(index), &self.shares)
    }
}

impl IntegralError {
    pub(crate) fn sd(&self) -> f64 {
        let variance = |term: &VarianceReduction| {
            let pairs = term.shares.iter().enumerate();
            pairs.map(|(index, share)| share * term.covariance_with_sum(index)).sum::<f64>()
        };
        self.terms.iter().map(variance).sum::<f64>().max(0.0).sqrt()
    }

    /// Adds the best candidate to the batch, and takes its run as made. Returns whether there was one.
    pub(crate) fn add_best(&mut self, batch: &mut Batch<'_, '_>) -> Result<bool, Error> {
        let count = self.terms.first().map_or(0, |term| term.shares.len());
        let score = |index: usize| {
            let removed = |term: &VarianceReduction| {
                term.removed(index, term.covariance_with_sum(index).powi(2))
            };
            self.terms.iter().map(removed).sum::<f64>().ln()
        };
        let best = batch.add_best(&self.points, (0..count).map(score).collect(), Spacing::None)?;
        for (term, best) in self.terms.iter_mut().filter_map(|term| Some((term, best?))) {
            term.condition_on(best);
        }
        Ok(best.is_some())
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::active::testing::{design_of, standard_normal};

    #[test]
    fn the_run_that_speaks_for_most_of_the_integral_comes_first() -> Result<(), Error> {
        let correlations = faer::mat![[1.0, 0.0, 0.0], [0.0, 1.0, 0.8], [0.0, 0.8, 1.0]];
        let term = VarianceReduction {
            shares: vec![3.0, 2.0, 1.5],
            correlations,
            noise_ratios: vec![0.0; 3],
        };
        let mut error = IntegralError { points: vec![1.0, 2.0, 3.0], terms: vec![term] };
        assert_relative_eq!(error.sd().powi(2), 9.0 + 4.0 + 2.25 + 2.0 * 0.8 * 3.0);
        let prior = standard_normal(1);
        let design = design_of(&prior, &[0.0], |_| 0.0);
        let mut batch = Batch::new(&design);
        assert!(error.add_best(&mut batch)? && batch.points == [2.0]);
        assert_relative_eq!(error.sd().powi(2), 9.0 + 2.25 * 0.36, epsilon = 1e-12);
        Ok(())
    }
}
