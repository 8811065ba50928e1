//! The search for the length scales of greatest likelihood.

use super::correlation::Correlation;
use super::kernel::Kernel;
use super::process::Process;
use crate::numerics::optimise::minimise;
use crate::surrogate::basis::Basis;
use crate::surrogate::data::Data;

/// The log length scales' range, in standard deviations of the inputs: 0.007 to 400.
const LN_LENGTH_RANGE: (f64, f64) = (-5.0, 6.0);
/// Equal length scales to start from, as multiples of the root of the dimension.
const COLD_LENGTHS: [f64; 4] = [1.0, 0.15, 0.4, 3.0];
/// A gain in deviance far below anything that the data could tell apart.
const TOLERANCE: f64 = 0.01;
/// Residuals this small, relative to the outputs, are rounding error.
const EXACT_VARIANCE: f64 = 1e-22;

/// Leave-one-out errors below this share of the outputs' spread are equally exact.
const EXACT_ERROR: f64 = 1e-10;

pub(in crate::surrogate) fn process(
    kernel: Kernel,
    basis: &Basis,
    data: &Data,
    ln_lengths: &[f64],
) -> Option<Process> {
    Process::new(
        Correlation::new(kernel, &data.points, ln_lengths)?,
        basis,
        &data.points,
        &data.outputs,
    )
}

/// The first of the fits with the least leave-one-out error.
pub(in crate::surrogate) fn best(fits: impl IntoIterator<Item = Process>) -> Option<Process> {
    let mut fits: Vec<Process> = fits.into_iter().collect();
    if fits.len() < 2 {
        return fits.pop();
    }
    let error = |process: &Process| {
        let held_out = process.leave_one_out();
        (held_out.iter().map(|(residual, _)| residual * residual).sum::<f64>()
            / held_out.len() as f64)
            .sqrt()
            .max(EXACT_ERROR)
    };
    fits.into_iter()
        .map(|fit| (error(&fit), fit))
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, fit)| fit)
}

/// The process with the length scales found from `warm`, and also from scratch if `cold`.
pub(in crate::surrogate) fn fit(
    kernel: Kernel,
    basis: &Basis,
    data: &Data,
    warm: Option<&[f64]>,
    cold: bool,
) -> Option<Process> {
    let (size, dimension) = (data.outputs.len(), data.dimension());
    let at = |ln_lengths: &[f64]| process(kernel, basis, data, ln_lengths);
    let isotropic =
        COLD_LENGTHS.map(|length| vec![(length * (dimension as f64).sqrt()).ln(); dimension]);
    let mut starts: Vec<&[f64]> = warm.into_iter().collect();
    if cold || warm.is_none() {
        // With an exact trend, or a single degree of freedom, the likelihood says nothing of the lengths.
        let first = at(&isotropic[0])?;
        if first.variance < EXACT_VARIANCE || size == basis.terms(dimension) + 1 {
            return Some(first);
        }
        let scored =
            isotropic.iter().filter_map(|start| Some((at(start)?.deviance(), start.as_slice())));
        starts.extend(scored.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, start)| start));
    }
    // Per point, the gradient is of order one, which suits the first step of L-BFGS.
    let per_point = 1.0 / size as f64;
    let objective = |ln_lengths: &[f64]| {
        let process = at(ln_lengths)?;
        let gradient = process.deviance_gradient(&data.points);
        Some((
            per_point * process.deviance(),
            gradient.iter().map(|slope| per_point * slope).collect(),
        ))
    };
    let found = starts
        .into_iter()
        .filter_map(|start| minimise(objective, start, LN_LENGTH_RANGE, per_point * TOLERANCE));
    found.min_by(|a, b| a.value.total_cmp(&b.value)).and_then(|minimum| at(&minimum.point))
}
