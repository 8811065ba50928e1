//! A batch of runs from weighted candidates, by k-means.

use super::choice::SAME_SITE;
use super::training::TrainingSet;
use crate::error::Error;
use crate::numerics::kmeans;
use crate::numerics::matrix::moments;
use crate::numerics::points::{descending, gather, nearest, row};
use crate::numerics::random::Stream;
use crate::numerics::weights::thinned;

/// More candidates than this are resampled before they are clustered.
const MAX_CLUSTERED: usize = 2000;

/// What stands for a cluster.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pick {
    /// Its member of the greatest weight. A batch of one is then the learning function's maximum.
    Heaviest,
    /// Its weighted mean.
    Centroid,
}

/// Up to `size` points that have not been run. There are none if no candidate has weight.
pub(crate) fn clustered(
    training: &TrainingSet<'_>,
    candidates: &[f64],
    weights: &[f64],
    (size, pick): (usize, Pick),
    stream: &mut Stream,
) -> Result<Vec<f64>, Error> {
    let dimension = training.dimension;
    let positive: Vec<(usize, f64)> =
        weights.iter().copied().enumerate().filter(|&(_, weight)| weight > 0.0).collect();
    let Some(&(heaviest, _)) =
        positive.iter().max_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| size > 0)
    else {
        return Ok(Vec::new());
    };
    let mut kept = if positive.len() > MAX_CLUSTERED {
        thinned(weights, MAX_CLUSTERED, stream.uniform())
    } else {
        positive
    };
    if kept.iter().all(|&(index, _)| index != heaviest) {
        kept.push((heaviest, f64::MIN_POSITIVE));
    }
    let (indices, masses): (Vec<usize>, Vec<f64>) = kept.into_iter().unzip();
    let points = gather(candidates, dimension, &indices);
    let labels = kmeans::cluster(&points, &masses, size, stream);

    let (mut batch, mut taken) = (Vec::new(), training.all_sites());
    let by_weight = descending(&gather(weights, 1, &indices));
    for cluster in 0..size {
        let members: Vec<usize> =
            by_weight.iter().copied().filter(|&member| labels[member] == cluster).collect();
        let centroid = (pick == Pick::Centroid && !members.is_empty()).then(|| {
            moments(&gather(&points, dimension, &members), &gather(&masses, 1, &members)).0
        });
        for point in centroid
            .as_deref()
            .into_iter()
            .chain(members.iter().map(|&member| row(&points, dimension, member)))
        {
            let site = training.chart.sites_of(point)?;
            if nearest(&site, &taken).1.sqrt() > SAME_SITE {
                batch.extend_from_slice(point);
                taken.extend(site);
                break;
            }
        }
    }
    Ok(batch)
}
