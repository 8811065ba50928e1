//! The most probable point of a failure region, from the score's sign alone.
//!
//! The density in the region is raised to a growing power, and a Gaussian follows it by cross-entropy
//! steps (Rubinstein, 1999). That needs no gradient, so a kink or a corner does no harm.

use super::{Event, Restricted};
use crate::error::Error;
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::matrix::moments;
use crate::numerics::points::{column, dot};
use crate::numerics::random::Streams;
use crate::numerics::weights::{flattened, normalised};
use crate::sampler::Target;

/// Each doubles the power. At 128 the mean is within a few hundredths of an sd of the point.
const STAGES: i32 = 7;
/// Beyond this, the region's mean stands for its design point. For a plane the two lie on one ray.
const MAX_DIMENSION: usize = 20;
/// Wider draws let the Gaussian move on, where its own sample would have it shrink in place.
const WIDENING: f64 = 1.3;
const BISECTIONS: usize = 12;

/// The design point of the region of these weighted `points`, for a background with this `centre`.
/// `None` if the event ran dry.
pub(crate) fn design_point(
    event: &mut impl Event,
    (points, weights): (&[f64], &[f64]),
    centre: &[f64],
    streams: &mut Streams,
) -> Result<Option<Vec<f64>>, Error> {
    let dimension = centre.len();
    if dimension > MAX_DIMENSION {
        let mean = (0..dimension).map(|axis| dot(&column(points, dimension, axis), weights));
        return onto_boundary(event, mean.collect(), centre);
    }
    let (size, (mut mean, mut covariance)) = (200 + 40 * dimension, moments(points, weights));
    for stage in 1..=STAGES {
        let Ok(shape) = Ellipsoid::new(mean.clone(), &(&covariance * WIDENING)) else { break };
        let normals = streams.normal_points(size, dimension);
        let mut draws = normals.clone();
        draws.chunks_exact_mut(dimension).for_each(|draw| shape.colour(draw));
        let values = Restricted(event, false).evaluate(&draws)?;
        let pairs = draws.chunks_exact(dimension).zip(normals.chunks_exact(dimension));
        let ln_weight = |(value, (draw, normal)): (&f64, (&[f64], &[f64]))| {
            2.0_f64.powi(stage) * (value - 0.5 * dot(draw, draw)) + 0.5 * dot(normal, normal)
        };
        let ln_weights: Vec<f64> = values.iter().zip(pairs).map(ln_weight).collect();
        if values.len() < size {
            return Ok(None);
        }
        if normalised(&ln_weights).iter().all(|&weight| weight == 0.0) {
            break;
        }
        (mean, covariance) = moments(&draws, &flattened(&ln_weights, 0.1 * size as f64));
    }
    onto_boundary(event, mean, centre)
}

/// Moves a point in the event along its ray from the centre, until it just stays in.
fn onto_boundary(
    event: &mut impl Event,
    point: Vec<f64>,
    centre: &[f64],
) -> Result<Option<Vec<f64>>, Error> {
    let at = |share: f64| -> Vec<f64> {
        point.iter().zip(centre).map(|(end, centre)| centre + share * (end - centre)).collect()
    };
    let (mut outside, mut inside) = (0.0, 1.0);
    for _ in 0..BISECTIONS {
        let middle = 0.5 * (outside + inside);
        let Some(&score) = event.scores(&at(middle))?.first() else { return Ok(None) };
        *(if score >= 0.0 { &mut inside } else { &mut outside }) = middle;
    }
    Ok(Some(at(inside)))
}
