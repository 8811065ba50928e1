//! The emulator's own modes. One that is small and narrow would escape the samplers.

use rayon::prelude::*;

use super::ascent::{Levels, Slope};
use super::emulator::Emulator;
use crate::error::Error;
use crate::numerics::design::Sobol;
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::points::{descending, max};
use crate::numerics::random::Stream;
use crate::sampler::mixture::{Component, Mixture};

/// The ascents from the best runs, and the runs among which they start.
const RUN_STARTS: usize = 6;
const BEST_RUNS: usize = 24;
/// The ascents from all over the prior.
const WIDE_STARTS: usize = 64;
const MAX_SUMMITS: usize = 24;
/// A summit with less than this log share of the largest one's mass is left out.
const NEGLIGIBLE: f64 = -14.0;

/// A normal approximation at each summit that the best runs lead to, or any point if the search is `wide`.
pub(super) fn summits(
    emulator: &Emulator<'_>,
    wide: bool,
    stream: &mut Stream,
) -> Result<Mixture, Error> {
    let (runs, dimension) = (&emulator.runs, emulator.runs.training.dimension);
    let is_within = |found: &[(f64, Ellipsoid)], point: &[f64], squared_radius: f64| {
        found
            .iter()
            .any(|(_, shape)| shape.whiten(point, &mut vec![0.0; dimension]) < squared_radius)
    };
    let (mut found, mut starts) = (Vec::new(), 0);
    for run in descending(&runs.scores).into_iter().take(BEST_RUNS) {
        if starts < RUN_STARTS && !is_within(&found, runs.point(run), 4.0 * dimension as f64 + 12.0)
        {
            found.extend(ascend(emulator, runs.point(run))?);
            starts += 1;
        }
    }
    if wide {
        let starts = Sobol::new(dimension, stream).take(WIDE_STARTS, 1.0 + 1.0 / dimension as f64);
        let ends: Vec<_> = starts
            .par_chunks_exact(dimension)
            .map(|start| ascend(emulator, start))
            .collect::<Result<_, _>>()?;
        found.extend(ends.into_iter().flatten());
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let floor = max(&found.iter().map(|summit| summit.0).collect::<Vec<_>>()) + NEGLIGIBLE;
    let mut kept = Vec::new();
    for summit in found {
        if summit.0 > floor && kept.len() < MAX_SUMMITS && !is_within(&kept, summit.1.centre(), 1.0)
        {
            kept.push(summit);
        }
    }
    Ok(Mixture::new(
        dimension,
        kept.into_iter().map(|(_, shape)| Component { share: 1.0, shape }).collect(),
    ))
}

/// The log mass and the shape of the summit above a point.
fn ascend(emulator: &Emulator<'_>, start: &[f64]) -> Result<Option<(f64, Ellipsoid)>, Error> {
    let runs = &emulator.runs;
    let from = |start: &[f64]| {
        let patch = emulator.speaker(&runs.training.chart.sites_of(start)?);
        Slope { runs, patch, levels: Levels::Sampled, tether: None }.ascend(start, 10.0)
    };
    // Another patch may speak where the first ascent ends.
    let summit = from(&from(start)?.point)?;
    Ok(summit.shape().map(|shape| (summit.height + shape.ln_volume(), shape)))
}
