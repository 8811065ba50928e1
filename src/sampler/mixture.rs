//! A Gaussian mixture for importance sampling.

use rayon::prelude::*;

use super::{Sample, Target};
use crate::error::Error;
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::random::Streams;
use crate::numerics::weights::ln_sum_exp;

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
        let ratio = |(whitened, terms): &mut (Vec<f64>, Vec<f64>), point: &[f64]| {
            let ln_prior = -0.5 * point.iter().map(|z| z * z).sum::<f64>();
            terms.clear();
            terms.push(ln_prior_share + ln_prior);
            for (component, ln_peak) in self.components.iter().zip(&ln_peaks) {
                let fall = 0.5 * component.shape.whiten(point, whitened);
                terms.extend([
                    ln_peak + ln_narrow - fall,
                    ln_peak + ln_wide - fall / (widening * widening),
                ]);
            }
            ln_prior - ln_sum_exp(terms)
        };
        let scratch = || (vec![0.0; self.dimension], Vec::new());
        points.par_chunks_exact(self.dimension).with_min_len(128).map_init(scratch, ratio).collect()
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
