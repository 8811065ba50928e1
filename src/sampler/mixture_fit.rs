//! The cross-entropy fit of a mixture to weighted points, by expectation and maximisation
//! (Kurtz and Song, 2013; Song et al., 2022, Eq. 56 to 58).

use nalgebra::DMatrix;

use super::mixture::{Component, Mixture};
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::kmeans;
use crate::numerics::lanes::{LANES, transposed, vectorised};
use crate::numerics::matrix::moments;
use crate::numerics::points::row;
use crate::numerics::random::Stream;
use crate::numerics::vector_exp::exp_nonpositive;
use crate::numerics::weights::{effective_size, flattened, thinned};

const SWEEPS: usize = 3;
/// The share spread evenly over the components, so that a mode seen by few points is not starved.
const EVEN_SHARE: f64 = 0.1;
const LN_NEGLIGIBLE: f64 = -6.0;
/// What is always left of the borrowed shape, so that copies of a few points still have a volume.
const MIN_FADING: f64 = 1e-6;

/// How closely a mixture follows its points.
#[derive(Debug, Clone, Copy)]
pub(super) struct Detail {
    points_per_parameter: usize,
    /// Whether a component with ample points stops borrowing the others' shape, which thickens it.
    keeps_thin: bool,
}

impl Detail {
    /// For importance sampling, where a gap in the mixture gives a huge weight.
    const SAFE: Self = Self { points_per_parameter: 6, keeps_thin: false };
    /// For a Markov kernel, where a gap only slows the chain, and a thick component stalls it.
    pub(super) const FINE: Self = Self { points_per_parameter: 2, keeps_thin: true };
    /// For components that only add to such a kernel.
    pub(super) const FINEST: Self = Self { points_per_parameter: 1, keeps_thin: true };
}

/// The points that one component explains, and the part of each one's weight.
#[derive(Clone, Default)]
struct Cluster {
    points: Vec<f64>,
    weights: Vec<f64>,
}

impl Cluster {
    fn push(&mut self, point: &[f64], weight: f64) {
        self.points.extend_from_slice(point);
        self.weights.push(weight);
    }

    fn members(&self) -> impl Iterator<Item = (&[f64], f64)> {
        self.points
            .chunks_exact(self.points.len() / self.weights.len())
            .zip(self.weights.iter().copied())
    }
}

/// As many components as the weights can support, up to `max_components`. `None` if all weights are zero.
pub(crate) fn fit(
    points: &[f64],
    ln_weights: &[f64],
    max_components: usize,
    stream: &mut Stream,
) -> Option<Mixture> {
    fit_in_detail(points, ln_weights, max_components, Detail::SAFE, stream)
}

/// The same, in the given `detail`.
pub(super) fn fit_in_detail(
    points: &[f64],
    ln_weights: &[f64],
    max_components: usize,
    detail: Detail,
    stream: &mut Stream,
) -> Option<Mixture> {
    let dimension = points.len() / ln_weights.len().max(1);
    let per_component = detail.points_per_parameter * (dimension + 1) * (dimension + 2) / 2;
    let all = thin(
        points,
        ln_weights,
        (2 * per_component).saturating_mul(max_components.max(4)),
        stream,
    )?;
    let count = (effective_size(&all.weights) as usize / per_component).clamp(1, max_components);

    let mut components = maximise(std::slice::from_ref(&all), dimension, detail)?;
    if count > 1 {
        let labels = kmeans::cluster(
            &components[0].shape.whiten_all(&all.points),
            &all.weights,
            count,
            stream,
        );
        let mut clusters = vec![Cluster::default(); count];
        all.members()
            .zip(labels)
            .for_each(|((point, weight), label)| clusters[label].push(point, weight));
        components = maximise(&clusters, dimension, detail)?;
        for _ in 0..SWEEPS {
            components = maximise(&share_out(&all, &components), dimension, detail)?;
        }
    }
    let even = EVEN_SHARE / components.len() as f64;
    components.iter_mut().for_each(|component| component.share += even);
    Some(Mixture::new(dimension, components))
}

/// Resamples to at most `size` points. Weights that a few points dominate are flattened first, or
/// the fit would collapse.
fn thin(points: &[f64], ln_weights: &[f64], size: usize, stream: &mut Stream) -> Option<Cluster> {
    let dimension = points.len() / ln_weights.len().max(1);
    let weights = flattened(ln_weights, 10.0 * (dimension + 4) as f64);
    let mut kept = Cluster::default();
    for (index, weight) in thinned(&weights, size.min(4 * weights.len()), stream.uniform()) {
        kept.push(row(points, dimension, index), weight);
    }
    (!kept.weights.is_empty()).then_some(kept)
}

/// The expectation step.
fn share_out(all: &Cluster, components: &[Component]) -> Vec<Cluster> {
    let ln_peaks: Vec<f64> =
        components.iter().map(|own| own.share.ln() - own.shape.ln_volume()).collect();
    let mut clusters = vec![Cluster::default(); components.len()];
    let dimension = components[0].shape.dimension();
    let (mut whitened, mut odds) =
        (vec![[0.0; LANES]; dimension], vec![[0.0; LANES]; components.len()]);
    for (points, weights) in all.points.chunks(LANES * dimension).zip(all.weights.chunks(LANES)) {
        let (axes, mut best, mut totals) =
            (transposed(points, dimension), [f64::NEG_INFINITY; LANES], [0.0; LANES]);
        vectorised(
            #[inline(always)]
            |arithmetic| {
                for ((odds, component), ln_peak) in odds.iter_mut().zip(components).zip(&ln_peaks) {
                    let squares = component.shape.whiten_lanes(arithmetic, &axes, &mut whitened);
                    for lane in 0..LANES {
                        odds[lane] = ln_peak - 0.5 * squares[lane];
                        best[lane] = best[lane].max(odds[lane]);
                    }
                }
                for odds in &mut odds {
                    for lane in 0..LANES {
                        let gap = odds[lane] - best[lane];
                        odds[lane] = if gap > LN_NEGLIGIBLE {
                            exp_nonpositive(arithmetic, gap)
                        } else {
                            0.0
                        };
                        totals[lane] += odds[lane];
                    }
                }
            },
        );
        for (cluster, odds) in clusters.iter_mut().zip(&odds) {
            for (lane, weight) in weights.iter().enumerate().filter(|&(lane, _)| odds[lane] > 0.0) {
                cluster.push(row(points, dimension, lane), weight * odds[lane] / totals[lane]);
            }
        }
    }
    clusters
}

/// One component per cluster. A component with few points borrows the others' shape and size.
fn maximise(clusters: &[Cluster], dimension: usize, detail: Detail) -> Option<Vec<Component>> {
    let size = dimension as f64;
    let clusters: Vec<(f64, _, _)> = clusters
        .iter()
        .filter(|cluster| !cluster.weights.is_empty())
        .map(|Cluster { points, weights }| {
            (weights.iter().sum(), effective_size(weights), moments(points, weights))
        })
        .collect();
    let identity = DMatrix::identity(dimension, dimension);
    let mut pooled = clusters
        .iter()
        .fold(&identity * 0.0, |sum, (share, _, (_, covariance))| sum + covariance * *share);
    // Too few points to span the space say nothing of the spread, so a tenth of the prior's is assumed.
    let spanning = clusters.iter().map(|cluster| cluster.1).sum::<f64>() > 2.0 * size + 1.0;
    pooled += &identity * if spanning { 1e-12 * pooled.trace() + 1e-24 } else { 0.1 };
    let precision = pooled.clone().cholesky()?.inverse();

    let component = |(share, count, (mean, covariance)): (f64, f64, (Vec<f64>, DMatrix<f64>))| {
        let relative_size = (precision.dot(&covariance) / size).max(1e-12);
        let borrowed = &pooled * relative_size.powf((count - 1.0) / (count + 1.0));
        let fading =
            if detail.keeps_thin { (1.0 - count / (size + 2.0)).exp().min(1.0) } else { 1.0 };
        let loan = fading.max(MIN_FADING) * (size + 2.0);
        let shrunk = (covariance * count + borrowed * loan) / (count + loan);
        // A sample covariance is too narrow in some directions, the more so the fewer the points.
        let shape = Ellipsoid::new(mean, &(shrunk * (1.0 + size / (count + size)))).ok()?;
        Some(Component { share, shape })
    };
    let components: Vec<Component> = clusters.into_iter().filter_map(component).collect();
    (!components.is_empty()).then_some(components)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::points::column;
    use crate::numerics::random::Streams;
    use crate::numerics::weights::{equal, mean_and_sd};

    #[test]
    fn one_dominant_or_lone_point_does_not_collapse_the_fit() {
        let mut streams = Streams::new(0);
        let points = streams.normal_points(1000, 2);
        for others in [-500.0, f64::NEG_INFINITY] {
            let mut ln_weights = vec![others; 1000];
            ln_weights[0] = 0.0;
            let mixture = fit(&points, &ln_weights, 8, &mut streams.stream()).unwrap();
            for component in mixture.components(1.0) {
                assert!(component.shape.ln_volume() > -5.0);
            }
            let (_, sd) =
                mean_and_sd(&column(&mixture.draw(1000, &mut streams), 2, 0), &equal(1000));
            assert!(sd > 0.3);
        }
        assert!(fit(&points, &[f64::NEG_INFINITY; 1000], 8, &mut streams.stream()).is_none());
    }
}
