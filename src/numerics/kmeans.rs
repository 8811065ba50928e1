//! Weighted k-means.

use super::points::{nearest, row, squared_distance};
use super::random::Stream;
use super::weights::systematic;

const MAX_SWEEPS: usize = 10;

/// Each point's cluster. There are fewer than `clusters` if too few distinct points have weight.
pub(crate) fn cluster(
    points: &[f64],
    weights: &[f64],
    clusters: usize,
    stream: &mut Stream,
) -> Vec<usize> {
    let dimension = points.len() / weights.len();
    let mut centres = spread_centres(points, weights, clusters, stream);
    let mut labels = Vec::new();
    for _ in 0..MAX_SWEEPS {
        let next: Vec<usize> =
            points.chunks_exact(dimension).map(|point| nearest(point, &centres).0).collect();
        if next == labels || centres.is_empty() {
            return next;
        }
        labels = next;
        let mut masses = vec![0.0; clusters];
        for ((point, &weight), &label) in points.chunks_exact(dimension).zip(weights).zip(&labels) {
            if weight > 0.0 {
                // A running mean, which the cluster's first point resets.
                masses[label] += weight;
                let share = weight / masses[label];
                for (centre, x) in centres[label * dimension..].iter_mut().zip(point) {
                    *centre += share * (x - *centre);
                }
            }
        }
    }
    labels
}

/// The seeding of Arthur and Vassilvitskii (2007).
fn spread_centres(
    points: &[f64],
    weights: &[f64],
    clusters: usize,
    stream: &mut Stream,
) -> Vec<f64> {
    let dimension = points.len() / weights.len();
    let mut centres = Vec::new();
    let mut odds = weights.to_vec();
    for chosen in 0..clusters {
        let Some(&index) = systematic(&odds, 1, stream.uniform()).first() else { break };
        let centre = row(points, dimension, index);
        centres.extend_from_slice(centre);
        for ((odds, point), weight) in
            odds.iter_mut().zip(points.chunks_exact(dimension)).zip(weights)
        {
            let cost = weight * squared_distance(point, centre);
            *odds = if chosen == 0 { cost } else { odds.min(cost) };
        }
    }
    centres
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Streams;

    #[test]
    fn a_weightless_outlier_gets_no_cluster_of_its_own() {
        let points = [0.0, 0.1, 5.0, 5.1, 1000.0];
        let labels = cluster(&points, &[1.0, 1.0, 1.0, 1.0, 0.0], 2, &mut Streams::new(0).stream());
        assert_eq!(labels[0], labels[1]);
        assert_ne!(labels[1], labels[2]);
        assert_eq!(labels[2..], [labels[2]; 3]);
    }
}
