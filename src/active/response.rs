//! What is learned of each run: its `ln L`, or its outputs as residuals in units of the noise.

use crate::evaluate::LOWEST_LN_LIKELIHOOD;
use crate::likelihood::residuals::{Block, Residuals};
use crate::numerics::incomplete::gamma_tails;
use crate::numerics::normal::cdf;
use crate::numerics::points::{dot, squared_distance};
use crate::prior::{Prior, parameters};
use crate::surrogate::Trend;
use crate::tuning::PLAUSIBLE_FIT;

/// A smaller share of a vector's length outside a span is rounding error.
const NEW_DIRECTION: f64 = 1e-11;

/// A run's response, in blocks of one noise level. Trailing coordinates that are left off are zero.
pub(crate) type Coordinates = Vec<Vec<f64>>;

/// An orthonormal basis that grows to hold each vector. However many outputs there are, `n` runs span
/// at most `n` directions.
#[derive(Debug, Clone, Default)]
pub(crate) struct Span(pub Vec<Vec<f64>>);

impl Span {
    /// The vector's coordinates, leaving out a new part below `tolerance`. It is Gram-Schmidt with a
    /// second pass, which removes the rounding of the first.
    pub(crate) fn admit(&mut self, mut vector: Vec<f64>, tolerance: f64) -> Vec<f64> {
        let length = dot(&vector, &vector).sqrt();
        let mut coordinates = vec![0.0; self.0.len()];
        for _ in 0..2 {
            for (direction, coordinate) in self.0.iter().zip(&mut coordinates) {
                let part = dot(direction, &vector);
                vector.iter_mut().zip(direction).for_each(|(entry, unit)| *entry -= part * unit);
                *coordinate += part;
            }
        }
        let rest = dot(&vector, &vector).sqrt();
        if self.0.len() < vector.len() && rest > tolerance.max(NEW_DIRECTION * length) {
            vector.iter_mut().for_each(|entry| *entry /= rest);
            self.0.push(vector);
            coordinates.push(rest);
        }
        coordinates
    }

    /// The vector of this `length` that has these coordinates.
    pub(crate) fn expand(&self, coordinates: &[f64], length: usize) -> Vec<f64> {
        let mut vector = vec![0.0; length];
        for (direction, part) in self.0.iter().zip(coordinates) {
            vector.iter_mut().zip(direction).for_each(|(entry, unit)| *entry += part * unit);
        }
        vector
    }
}

/// The distance between two responses, in units of the noise `levels`.
pub(crate) fn separation(first: &Coordinates, second: &Coordinates, levels: &[f64]) -> f64 {
    let square = |((first, second), level): ((&Vec<f64>, &Vec<f64>), &f64)| {
        let shared = first.len().min(second.len());
        let rest = [&first[shared..], &second[shared..]].map(|rest| dot(rest, rest));
        (squared_distance(first, second) + rest[0] + rest[1]) / level
    };
    first.iter().zip(second).zip(levels).map(square).sum::<f64>().sqrt()
}

#[derive(Debug)]
pub(crate) enum Response {
    /// One block of one coordinate, which is `ln L` itself.
    LnLikelihood,
    Outputs {
        residuals: Residuals,
        spans: Vec<Span>,
    },
}

impl Response {
    pub(crate) fn of_outputs(residuals: Residuals) -> Self {
        Self::Outputs { spans: vec![Span::default(); residuals.blocks.len()], residuals }
    }

    pub(crate) fn has_outputs(&self) -> bool {
        matches!(self, Self::Outputs { .. })
    }

    /// The blocks of outputs. `ln L` has none.
    pub(crate) fn blocks(&self) -> &[Block] {
        match self {
            Self::LnLikelihood => &[],
            Self::Outputs { residuals, .. } => &residuals.blocks,
        }
    }

    /// The places of the parameters that are noise levels.
    pub(crate) fn noise_parameters(&self) -> Vec<usize> {
        match self {
            Self::LnLikelihood => Vec::new(),
            Self::Outputs { residuals, .. } => residuals.noise_parameters(),
        }
    }

    pub(crate) fn block_count(&self) -> usize {
        self.blocks().len().max(1)
    }

    /// The number of outputs, or one for `ln L`.
    pub(crate) fn output_count(&self) -> usize {
        self.blocks().iter().map(Block::outputs).sum::<usize>().max(1)
    }

    /// The terms of the simplest model that gives a normal posterior: outputs that are linear, or an
    /// `ln L` that is quadratic.
    pub(crate) fn terms(&self, dimension: usize) -> usize {
        if self.has_outputs() { Trend::Linear } else { Trend::Quadratic }.terms(dimension)
    }

    /// Whether outputs have a likelihood above zero under the typical noise level.
    pub(crate) fn admits(&self, outputs: &[f64]) -> bool {
        matches!(self, Self::Outputs { residuals, .. }
            if residuals.typical_ln_likelihood(outputs) > LOWEST_LN_LIKELIHOOD)
    }

    pub(crate) fn coordinates(&mut self, ln_likelihood: f64, outputs: &[f64]) -> Coordinates {
        let Self::Outputs { residuals, spans } = self else { return vec![vec![ln_likelihood]] };
        let blocks = residuals.of(outputs).zip(&residuals.blocks).zip(spans);
        blocks
            .map(
                |((own, block), span)| if block.is_gaussian() { span.admit(own, 0.0) } else { own },
            )
            .collect()
    }

    /// The outputs that have these coordinates, if outputs are learned.
    pub(crate) fn outputs(&self, coordinates: Coordinates) -> Option<Vec<f64>> {
        let Self::Outputs { residuals, spans } = self else { return None };
        let expand = |((own, block), span): ((Vec<f64>, &Block), &Span)| {
            if block.is_gaussian() { span.expand(&own, block.outputs()) } else { own }
        };
        Some(
            residuals
                .outputs(coordinates.into_iter().zip(&residuals.blocks).zip(spans).map(expand)),
        )
    }

    /// One block's term of `ln L`.
    pub(crate) fn ln_likelihood(&self, block: usize, own: &[f64], level: f64) -> f64 {
        self.blocks().get(block).map_or_else(|| own[0], |block| block.ln_likelihood(own, level))
    }

    /// The noise level that suits one block's residuals. A known one is one.
    pub(crate) fn fitted_level(&self, block: usize, own: &[f64]) -> f64 {
        self.blocks().get(block).map_or(1.0, |block| block.fitted_level(own))
    }

    pub(crate) fn fitted_levels(&self, coordinates: &Coordinates) -> Vec<f64> {
        coordinates.iter().enumerate().map(|(block, own)| self.fitted_level(block, own)).collect()
    }

    /// `ln L` with each unknown noise level fitted to the residuals.
    pub(crate) fn profile_ln_likelihood(&self, coordinates: &Coordinates) -> f64 {
        let term = |(block, own): (usize, &Vec<f64>)| {
            self.ln_likelihood(block, own, self.fitted_level(block, own))
        };
        coordinates.iter().enumerate().map(term).sum()
    }

    /// Each block's noise level at each standard normal point.
    pub(crate) fn levels(&self, prior: &dyn Prior, points: &[f64]) -> Vec<f64> {
        match self {
            Self::Outputs { residuals, .. } if !residuals.noise_parameters().is_empty() => {
                let count = residuals.parameter_count();
                parameters(prior, count, points)
                    .chunks_exact(count)
                    .flat_map(|values| residuals.blocks.iter().map(|block| block.level(values)))
                    .collect()
            }
            _ => vec![1.0; points.len() / prior.dimension() * self.block_count()],
        }
    }

    /// Whether a run's residuals are too large for a known noise, or hold a signal under an unknown one.
    pub(crate) fn fits_poorly(&self, outputs: &[f64], coordinates: &Coordinates) -> bool {
        let Self::Outputs { residuals, .. } = self else { return false };
        let holds_signal = |(block, own): (&Block, Vec<f64>)| {
            block.swallows_signal(&own)
                || block
                    .autocorrelation_score(&own)
                    .is_some_and(|score| cdf(-score) < PLAUSIBLE_FIT)
        };
        self.fit_probability(coordinates).is_some_and(|own| own < PLAUSIBLE_FIT)
            || residuals.blocks.iter().zip(residuals.of(outputs)).any(holds_signal)
    }

    /// The chance that the noise leaves residuals as large as these, by a χ² test of the outputs whose
    /// noise is Gaussian and of known size. `None` if there are none.
    pub(crate) fn fit_probability(&self, coordinates: &Coordinates) -> Option<f64> {
        let blocks = self.blocks().iter().zip(coordinates);
        let terms =
            blocks.filter_map(|(block, own)| Some((block.chi_square(own)?, block.measurements())));
        let (chi_square, count) = terms.reduce(|a, b| (a.0 + b.0, a.1 + b.1))?;
        Some(gamma_tails(0.5 * count, (0.5 * chi_square.max(1e-100)).ln()).upper)
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::numerics::random::Streams;

    #[test]
    fn a_span_keeps_vectors_and_their_distances_in_few_coordinates() {
        let (mut span, vectors) = (Span::default(), Streams::new(0).normal_points(2, 50));
        let (first, second) = vectors.split_at(50);
        let sum: Vec<f64> = first.iter().zip(second).map(|(a, b)| a + b).collect();
        let [a, b, c] = [first, second, &sum].map(|own| span.admit(own.to_vec(), 0.0));
        assert_eq!([a.len(), b.len(), c.len()], [1, 2, 2]);
        assert_relative_eq!(span.expand(&c, 50)[..], sum[..], epsilon = 1e-12);
        assert_relative_eq!(
            separation(&vec![a], &vec![b], &[4.0]),
            0.5 * squared_distance(first, second).sqrt(),
            epsilon = 1e-12
        );
    }
}
