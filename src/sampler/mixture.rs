//! A Gaussian mixture for importance sampling.

use rayon::prelude::*;

use super::{Sample, Target};
use crate::error::Error;
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::lanes::{LANES, transposed, vectorised};
use crate::numerics::random::Streams;
use crate::numerics::vector_exp::exp_nonpositive;

/// The share of draws that come from the prior. It bounds every weight by `L / PRIOR_SHARE`
/// (Hesterberg, 1995).
const PRIOR_SHARE: f64 = 0.05;
/// The share of a component's draws that come from a widened copy, which covers heavier tails.
const WIDE_SHARE: f64 = 0.15;

#[derive(Debug, Clone)]
pub(crate) struct Component {
    pub share: f64,
    pub shape: Ellipsoid,
}

/// Gaussian components, each with a wider twin, and the standard normal prior.
#[derive(Debug, Clone)]
pub(crate) struct Mixture {
    dimension: usize,
    /// The shares sum to one. With no components, the mixture is the prior.
    components: Vec<Component>,
}

impl Mixture {
    pub(crate) fn new(dimension: usize, mut components: Vec<Component>) -> Self {
        let total: f64 = components.iter().map(|component| component.share).sum();
        components.iter_mut().for_each(|component| component.share /= total);
        Self { dimension, components }
    }

    pub(crate) fn prior(dimension: usize) -> Self {
        Self::new(dimension, Vec::new())
    }

    pub(crate) fn dimension(&self) -> usize {
        self.dimension
    }

    /// The components, with shares that sum to `total`.
    pub(crate) fn components(&self, total: f64) -> impl Iterator<Item = Component> {
        self.components
            .iter()
            .map(move |own| Component { share: total * own.share, shape: own.shape.clone() })
    }

    /// In many dimensions a slightly wider Gaussian already lies elsewhere.
    fn widening(&self) -> f64 {
        (1.0 + 6.0 / (self.dimension as f64).sqrt()).sqrt()
    }

    pub(crate) fn draw(&self, count: usize, streams: &mut Streams) -> Vec<f64> {
        let widening = self.widening();
        streams.points(count, self.dimension, |stream, _, point| {
            point.fill_with(|| stream.normal());
            let mut position = stream.uniform() / (1.0 - PRIOR_SHARE);
            let chosen = self.components.iter().find(|component| {
                position -= component.share;
                position < 0.0
            });
            if let Some(component) = chosen {
                if stream.uniform() < WIDE_SHARE {
                    point.iter_mut().for_each(|z| *z *= widening);
                }
                component.shape.colour(point);
            }
        })
    }

    /// Weighted draws, for a target that refuses no point.
    pub(crate) fn sample(
        &self,
        target: &mut impl Target,
        count: usize,
        streams: &mut Streams,
    ) -> Result<Sample, Error> {
        let points = self.draw(count, streams);
        let ln_weights = target
            .evaluate(&points)?
            .iter()
            .zip(self.ln_ratios(&points))
            .map(|(value, ratio)| value + ratio)
            .collect();
        Ok(Sample::independent(points, ln_weights))
    }

    /// `ln(prior density / mixture density)` at each point.
    pub(crate) fn ln_ratios(&self, points: &[f64]) -> Vec<f64> {
        if self.components.is_empty() {
            return vec![0.0; points.len() / self.dimension];
        }
        let widening = self.widening();
        let ln_wide = WIDE_SHARE.ln() - self.dimension as f64 * widening.ln();
        let (ln_narrow, ln_prior_share) = ((1.0 - WIDE_SHARE).ln(), PRIOR_SHARE.ln());
        let ln_peak =
            |own: &Component| ((1.0 - PRIOR_SHARE) * own.share).ln() - own.shape.ln_volume();
        let ln_peaks: Vec<f64> = self.components.iter().map(ln_peak).collect();
        let narrowing = (widening * widening).recip();
        let mut ratios = vec![0.0; points.len() / self.dimension];
        let scratch =
            || (vec![[0.0; LANES]; self.dimension], vec![[0.0; LANES]; 2 * ln_peaks.len()]);
        let blocks = points.par_chunks(LANES * self.dimension).zip(ratios.par_chunks_mut(LANES));
        blocks.with_min_len(4).for_each_init(scratch, |(whitened, terms), (points, ratios)| {
            let (axes, mut ln_priors, mut sums) =
                (transposed(points, self.dimension), [0.0; LANES], [0.0; LANES]);
            for axis in &axes {
                ln_priors.iter_mut().zip(axis).for_each(|(sum, z)| *sum -= 0.5 * z * z);
            }
            let mut largest = ln_priors.map(|ln_prior| ln_prior_share + ln_prior);
            vectorised(
                #[inline(always)]
                |arithmetic| {
                    for ((component, ln_peak), pair) in
                        self.components.iter().zip(&ln_peaks).zip(terms.chunks_exact_mut(2))
                    {
                        let squares = component.shape.whiten_lanes(arithmetic, &axes, whitened);
                        for lane in 0..LANES {
                            pair[0][lane] = ln_peak + ln_narrow - 0.5 * squares[lane];
                            pair[1][lane] = ln_peak + ln_wide - 0.5 * narrowing * squares[lane];
                            largest[lane] = largest[lane].max(pair[0][lane].max(pair[1][lane]));
                        }
                    }
                    for term in terms.iter() {
                        for lane in 0..LANES {
                            sums[lane] += exp_nonpositive(arithmetic, term[lane] - largest[lane]);
                        }
                    }
                },
            );
            for (lane, ratio) in ratios.iter_mut().enumerate() {
                let from_prior = (ln_prior_share + ln_priors[lane] - largest[lane]).exp();
                *ratio = ln_priors[lane] - largest[lane] - (sums[lane] + from_prior).ln();
            }
        });
        ratios
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sampler::Sample;

    #[test]
    fn weights_are_bounded_and_average_to_one() {
        let component = |share, centre, radius| Component {
            share,
            shape: Ellipsoid::sphere(vec![centre; 3], radius),
        };
        let mixture = Mixture::new(3, vec![component(3.0, 0.5, 0.7), component(1.0, -2.0, 1e-6)]);
        let points = mixture.draw(200_000, &mut Streams::new(0));
        let ln_ratios = mixture.ln_ratios(&points);
        assert!(ln_ratios.iter().all(|&ratio| ratio <= -PRIOR_SHARE.ln() + 1e-12));
        let sample = Sample::independent(points, ln_ratios);
        assert!(sample.ln_evidence().abs() < 4.0 * sample.ln_evidence_error());
    }
}
