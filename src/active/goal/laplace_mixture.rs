//! Gaussians at the emulator's own modes and at the best runs. A mode that is small and narrow would
//! escape a sampler that started anywhere else.

use rayon::prelude::*;

use crate::active::design::Design;
use crate::active::emulator::Emulator;
use crate::active::emulator::laplace::{LogPosterior, NoiseLevels};
use crate::error::Error;
use crate::numerics::design::Sobol;
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::points::{descending, max, squared_distance};
use crate::numerics::random::Stream;
use crate::optimise::newton::ascend;
use crate::sampler::mixture::{Component, Mixture};
use crate::tuning::sampling as tuning;

/// Laplace's approximation at each mode that the best of the `ranked` runs lead to, or any point if the search is `wide`.
pub(super) fn at_modes(
    emulator: &Emulator<'_>,
    ranked: &[usize],
    wide: bool,
    stream: &mut Stream,
) -> Result<Mixture, Error> {
    let (design, dimension) = (&emulator.design, emulator.design.dimension());
    let is_within = |found: &[(f64, Ellipsoid)], point: &[f64], squared_radius: f64| {
        found
            .iter()
            .any(|(_, shape)| shape.whiten(point, &mut vec![0.0; dimension]) < squared_radius)
    };
    let (mut found, mut starts) = (Vec::new(), 0);
    for point in ranked.iter().take(tuning::BEST_RUNS).map(|&run| &design.runs[run].fitted) {
        if starts < tuning::RUN_STARTS && !is_within(&found, point, 4.0 * dimension as f64 + 12.0) {
            found.extend(mode_above(emulator, point)?);
            starts += 1;
        }
    }
    if wide {
        let starts =
            Sobol::new(dimension, stream).take(tuning::WIDE_STARTS, 1.0 + 1.0 / dimension as f64);
        let ends = starts.par_chunks_exact(dimension).map(|start| mode_above(emulator, start));
        found.extend(ends.collect::<Result<Vec<_>, _>>()?.into_iter().flatten());
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let floor = max(&found.iter().map(|mode| mode.0).collect::<Vec<_>>())
        - crate::tuning::NEGLIGIBLE_LN_MASS;
    let mut kept = Vec::new();
    for mode in found {
        if mode.0 > floor
            && kept.len() < tuning::MAX_MODES
            && !is_within(&kept, mode.1.centre(), 1.0)
        {
            kept.push(mode);
        }
    }
    let components = kept.into_iter().map(|(_, shape)| Component { share: 1.0, shape });
    Ok(Mixture::new(dimension, components.collect()))
}

/// The log mass and the shape of the mode above a point.
fn mode_above(emulator: &Emulator<'_>, start: &[f64]) -> Result<Option<(f64, Ellipsoid)>, Error> {
    let design = &emulator.design;
    let from = |start: &[f64]| {
        let surrogate = emulator.surrogate_at(&design.transform.sites_of(start)?);
        ascend(&LogPosterior { design, surrogate, levels: NoiseLevels::Sampled }, start, 10.0)
    };
    // Another surrogate may be responsible where the first ascent ends.
    let mode = from(&from(start)?.point)?;
    Ok(mode.normal().map(|shape| (mode.value + shape.ln_volume(), shape)))
}

/// A Gaussian at each of the best `ranked` runs that reaches its neighbour, with shares that sum to `total` at
/// most. Runs that top their neighbours come first, so that each known mode has one.
pub(super) fn at_best_runs(design: &Design<'_>, ranked: &[usize], total: f64) -> Vec<Component> {
    let dimension = design.dimension();
    let component = |(rank, &run): (usize, &usize)| {
        let centre = &design.runs[run].fitted;
        let closeness: Vec<f64> = ranked
            .iter()
            .map(|&other| -squared_distance(&design.runs[other].fitted, centre))
            .collect();
        let others = descending(&closeness).into_iter().filter(|&other| closeness[other] < 0.0);
        let neighbours: Vec<usize> = others.take(2 * dimension).collect();
        let variance = neighbours
            .first()
            .map_or(1.0, |&nearest| (-closeness[nearest]).min(1.0) / dimension as f64);
        let shape = Ellipsoid::sphere(centre.clone(), variance.sqrt());
        let is_topped = neighbours.iter().any(|&other| other < rank);
        (is_topped, Component { share: total / tuning::RUN_COMPONENTS as f64, shape })
    };
    let mut components: Vec<_> =
        ranked.iter().enumerate().take(5 * tuning::RUN_COMPONENTS).map(component).collect();
    components.sort_by_key(|&(is_topped, _)| is_topped);
    components.into_iter().take(tuning::RUN_COMPONENTS).map(|(_, component)| component).collect()
}
