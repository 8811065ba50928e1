//! Separate modes, found from the weighted samples alone.
//!
//! The samples are split again and again at the deepest valley of any of a few projections.

use nalgebra::DMatrix;

use super::Posterior;
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::matrix::{moments, symmetric_eigen};
use crate::numerics::points::{column, dot, gather, max, row};
use crate::numerics::weights::{mean_and_sd, quantiles};
use crate::prior::Kind;

const MAX_MODES: usize = 32;
/// Of more parameters than this, an even selection is searched.
const MAX_AXES: usize = 200;
/// Slanted planes are tried in up to this many dimensions.
const MAX_SLANTED: usize = 30;
/// A valley parts two modes if it is surely below this share of the lower peak. The horns of a
/// ring's or a bent ridge's projection stand less high than that.
const VALLEY: f64 = 0.12;
/// The effective samples that an empty bin might have held by chance.
const CHANCE_COUNT: f64 = 3.0;
const BINS: [usize; 3] = [8, 16, 40];
/// The share of the mass at each end that lies outside the bins.
const TAIL: f64 = 0.002;

/// A part of the posterior that a region of almost no mass divides from the rest.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Mode {
    /// Its share of the posterior.
    pub mass: f64,
    /// Each parameter's mean within it.
    pub mean: Vec<f64>,
    /// Each parameter's standard deviation within it.
    pub sd: Vec<f64>,
}

impl Posterior {
    /// The separate modes, up to 32, the heaviest first. A posterior in one piece has one.
    ///
    /// Two modes are separate if a plane divides them on which the density is under about a tenth of
    /// the lower one's. A mode needs some 30 effective samples to be seen. Above 30 parameters the
    /// planes are normal to their axes, and above 200 to an even selection of those. Only continuous
    /// parameters and angles divide modes.
    pub fn modes(&self) -> Vec<Mode> {
        let count = self.names.len();
        let describe = |members: Vec<usize>| {
            let (samples, mut weights) =
                (gather(&self.samples, count, &members), gather(&self.weights, 1, &members));
            let mass: f64 = weights.iter().sum();
            weights.iter_mut().for_each(|weight| *weight /= mass);
            let (mean, sd) = (0..count)
                .map(|place| self.moments_of(place, &column(&samples, count, place), &weights))
                .unzip();
            Mode { mass: mass.min(1.0), mean, sd }
        };
        self.mode_members().into_iter().map(describe).collect()
    }

    /// The samples of each mode.
    pub(crate) fn mode_members(&self) -> Vec<Vec<usize>> {
        let varying = (0..self.names.len()).step_by(self.names.len().div_ceil(MAX_AXES));
        let standardised = |place: usize| {
            let values = self.on_a_line(place);
            let (mean, sd) = mean_and_sd(&values, &self.weights);
            (sd > 0.0 && matches!(self.kind(place), Kind::Continuous | Kind::Angle(_)))
                .then(|| values.iter().map(|value| value / sd - mean / sd).collect::<Vec<_>>())
        };
        let axes: Vec<Vec<f64>> = varying.filter_map(standardised).collect();
        let points: Vec<f64> = (0..self.weights.len())
            .flat_map(|sample| axes.iter().map(move |axis| axis[sample]))
            .collect();
        separate(&points, &self.weights, self.effective_sample_size)
    }
}

/// The members of each part of a weighted sample that valleys divide, the heaviest first.
pub(crate) fn separate(points: &[f64], weights: &[f64], effective_size: f64) -> Vec<Vec<usize>> {
    let dimension = points.len() / weights.len();
    let (mut open, mut modes) = (vec![(0..weights.len()).collect::<Vec<_>>()], Vec::new());
    while let Some(members) = open.pop() {
        let has_room = dimension > 0 && modes.len() + open.len() + 1 < MAX_MODES;
        let counts: Vec<f64> =
            members.iter().map(|&sample| weights[sample] * effective_size).collect();
        match has_room.then(|| sides(&gather(points, dimension, &members), &counts)).flatten() {
            Some(sides) => open.extend([true, false].map(|side| {
                members
                    .iter()
                    .zip(&sides)
                    .filter(|pair| *pair.1 == side)
                    .map(|pair| *pair.0)
                    .collect()
            })),
            None => modes.push(members),
        }
    }
    let mass = |members: &Vec<usize>| gather(weights, 1, members).iter().sum::<f64>();
    modes.sort_by(|a, b| mass(b).total_cmp(&mass(a)));
    modes
}

/// Each point's side of the deepest valley, if there is one. `counts` are effective numbers of samples.
fn sides(points: &[f64], counts: &[f64]) -> Option<Vec<bool>> {
    let cuts = projections(points, counts)
        .into_iter()
        .filter_map(|values| Some((valley(&values, counts)?, values)));
    let ((_, cut), values) = cuts.min_by(|a, b| a.0.0.total_cmp(&b.0.0))?;
    Some(values.iter().map(|&value| value > cut).collect())
}

/// The axes, and the directions in which the whitened points' fourth moments stand out (Cardoso, 1989).
fn projections(points: &[f64], counts: &[f64]) -> Vec<Vec<f64>> {
    let dimension = points.len() / counts.len();
    let mut projections: Vec<Vec<f64>> =
        (0..dimension).map(|axis| column(points, dimension, axis)).collect();
    if !(2..=MAX_SLANTED).contains(&dimension) {
        return projections;
    }
    let (centre, covariance) = moments(points, counts);
    let regularised =
        &covariance + DMatrix::identity(dimension, dimension) * 1e-10 * covariance.trace();
    let Some(whitened) =
        Ellipsoid::new(centre, &regularised).ok().map(|shape| shape.whiten_all(points))
    else {
        return projections;
    };
    let remote: Vec<f64> = whitened
        .chunks_exact(dimension)
        .zip(counts)
        .map(|(point, count)| count * dot(point, point))
        .collect();
    if let Some((_, directions)) = symmetric_eigen(&moments(&whitened, &remote).1) {
        let along = |axis| {
            (0..counts.len())
                .map(|point| dot(row(&whitened, dimension, point), directions.col_as_slice(axis)))
                .collect()
        };
        projections.extend((0..dimension).map(along));
    }
    projections
}

/// The depth and the place of the deepest valley in histograms of several widths.
fn valley(values: &[f64], counts: &[f64]) -> Option<(f64, f64)> {
    let [low, high] = quantiles(values, counts, [TAIL, 1.0 - TAIL]);
    let deepest = |bins: usize| {
        let (width, mut heights) = ((high - low) / bins as f64, vec![0.0; bins]);
        for (value, count) in values.iter().zip(counts).filter(|pair| (low..=high).contains(pair.0))
        {
            heights[(((value - low) / width) as usize).min(bins - 1)] += count;
        }
        let depth = |bin: usize| {
            (heights[bin] + CHANCE_COUNT) / max(&heights[..bin]).min(max(&heights[bin + 1..]))
        };
        let depths: Vec<f64> = (1..bins - 1).map(depth).collect();
        let least = depths.iter().copied().fold(f64::INFINITY, f64::min);
        // An empty stretch is cut in its middle.
        let first = depths.iter().position(|&depth| depth == least)?;
        let length = depths[first..].iter().take_while(|&&depth| depth == least).count();
        (least < VALLEY)
            .then_some((least, low + width * (1.0 + first as f64 + 0.5 * length as f64)))
    };
    BINS.into_iter().filter(|_| high > low).filter_map(deepest).min_by(|a, b| a.0.total_cmp(&b.0))
}
