//! A Gaussian mixture for importance sampling.

use rayon::prelude::*;

use super::{Sample, Target};
use crate::error::Error;
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::lanes::{LANES, Lanes, transposed, vectorised};
use crate::numerics::random::{Stream, Streams};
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

/// One term of a mixture.
#[derive(Debug, Clone, Copy)]
pub(super) enum Gaussian<'a> {
    Fitted(&'a Ellipsoid),
    Widened(&'a Ellipsoid),
    Prior,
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
    pub(super) fn widening(&self) -> f64 {
        (1.0 + 6.0 / (self.dimension as f64).sqrt()).sqrt()
    }

    pub(crate) fn draw(&self, count: usize, streams: &mut Streams) -> Vec<f64> {
        streams.points(count, self.dimension, |stream, _, point| self.draw_one(stream, point))
    }

    pub(super) fn draw_one(&self, stream: &mut Stream, point: &mut [f64]) {
        point.fill_with(|| stream.normal());
        let mut position = stream.uniform() / (1.0 - PRIOR_SHARE);
        let chosen = self.components.iter().find(|component| {
            position -= component.share;
            position < 0.0
        });
        if let Some(component) = chosen {
            if stream.uniform() < WIDE_SHARE {
                let widening = self.widening();
                point.iter_mut().for_each(|z| *z *= widening);
            }
            component.shape.colour(point);
        }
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
        let mut ratios = vec![0.0; points.len() / self.dimension];
        if !self.components.is_empty() {
            self.weigh(points, &mut ratios, |density, _, lane| {
                density.ln_priors[lane] - density.largest[lane] - density.totals[lane].ln()
            });
        }
        ratios
    }

    /// For each point, one Gaussian picked by its responsibility, at a uniform position.
    pub(super) fn responsible(&self, points: &[f64], positions: &[f64]) -> Vec<Gaussian<'_>> {
        let mut picked = vec![Gaussian::Prior; positions.len()];
        self.weigh(points, &mut picked, |density, index, lane| {
            let mut position = positions[index] * density.totals[lane];
            let term = density.terms.iter().position(|term| {
                position -= term[lane];
                position < 0.0
            });
            match term.map(|term| (&self.components[term / 2].shape, term % 2)) {
                Some((shape, 0)) => Gaussian::Fitted(shape),
                Some((shape, _)) => Gaussian::Widened(shape),
                None => Gaussian::Prior,
            }
        });
        picked
    }

    /// Fills `results` with what `read` makes of the density, given a point's index and its lane.
    fn weigh<T: Send>(
        &self,
        points: &[f64],
        results: &mut [T],
        read: impl Fn(&Density<'_>, usize, usize) -> T + Sync,
    ) {
        let widening = self.widening();
        let ln_wide = WIDE_SHARE.ln() - self.dimension as f64 * widening.ln();
        let (ln_narrow, ln_prior_share) = ((1.0 - WIDE_SHARE).ln(), PRIOR_SHARE.ln());
        let ln_peak =
            |own: &Component| ((1.0 - PRIOR_SHARE) * own.share).ln() - own.shape.ln_volume();
        let ln_peaks: Vec<f64> = self.components.iter().map(ln_peak).collect();
        let narrowing = (widening * widening).recip();
        let scratch =
            || (vec![[0.0; LANES]; self.dimension], vec![[0.0; LANES]; 2 * ln_peaks.len()]);
        let blocks = points.par_chunks(LANES * self.dimension).zip(results.par_chunks_mut(LANES));
        let blocks = blocks.enumerate().with_min_len(4);
        blocks.for_each_init(scratch, |(whitened, terms), (block, (points, results))| {
            let (axes, mut ln_priors, mut totals) =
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
                    for term in terms.iter_mut() {
                        for lane in 0..LANES {
                            term[lane] = exp_nonpositive(arithmetic, term[lane] - largest[lane]);
                            totals[lane] += term[lane];
                        }
                    }
                },
            );
            for lane in 0..results.len() {
                totals[lane] += (ln_prior_share + ln_priors[lane] - largest[lane]).exp();
            }
            let density = Density { ln_priors, largest, terms, totals };
            for (lane, result) in results.iter_mut().enumerate() {
                *result = read(&density, block * LANES + lane, lane);
            }
        });
    }
}

/// The mixture's density at a block of points, without the constant that all Gaussians share.
struct Density<'a> {
    ln_priors: Lanes,
    /// The logarithm of the largest term, which is the unit of the `terms` and the `totals`.
    largest: Lanes,
    /// Each component's term, followed by its wide twin's.
    terms: &'a [Lanes],
    /// The sum of these and the prior's term.
    totals: Lanes,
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
