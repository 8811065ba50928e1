//! One Kriging model of the residuals, fitted to some of the runs.

use std::ops::Range;

use faer::{Mat, MatRef};
use nalgebra::DMatrix;

use super::frame::Frame;
use super::runs::{Runs, padded_squared_distance};
use crate::numerics::matrix::{product, symmetric_eigen};
use crate::numerics::points::{dot, gather, max};
use crate::surrogate::{Form, Kernel, Trend, VectorKriging};

/// A knee far beyond any residual, so that nothing is compressed.
const NO_KNEE: f64 = 1e90;
/// Keeps a wild extrapolation finite.
const MAX_LN_STRETCH: f64 = 60.0;
/// A rival recipe must lower the sum of the log errors by this much, and a richer one by twice that.
const MARGIN: f64 = 3.0;
/// The Gaussian kernel must also halve the errors, since it is the most sure of itself far from the runs.
const GAUSSIAN_MARGIN: f64 = 0.7;
/// A variance estimated from few runs is itself in doubt. This many degrees of freedom double it.
const CAUTION: f64 = 4.0;

/// What is chosen for a patch, and kept while few runs are added.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Recipe {
    pub frame: Frame,
    /// Residuals are fitted as offsets from this run's. Those hold none of the noise, which the
    /// compression would otherwise scale from run to run, as if the model could follow it.
    pub anchor: usize,
    /// Offsets keep their direction, but lengths far beyond this are replaced by their logarithm.
    /// Otherwise a few wild runs would set the variance everywhere.
    pub knee: f64,
    pub form: Form,
}

#[derive(Debug, Clone)]
pub(super) struct Patch {
    pub recipe: Recipe,
    pub members: Vec<usize>,
    pub kriging: VectorKriging,
    /// Each block's columns.
    pub ranges: Vec<Range<usize>>,
    /// For each block, the directions in which the errors are independent.
    rotations: Vec<Option<Mat<f64>>>,
    /// The anchor's residuals in those directions.
    origin: Vec<f64>,
    /// The process variance in each direction.
    pub variances: Vec<f64>,
    /// The logarithm of each member's leave-one-out error.
    pub ln_errors: Vec<f64>,
}

/// A column of residuals for each site, and what turns the process variances into their errors'.
pub(super) struct Prediction {
    pub residuals: Mat<f64>,
    pub scales: Vec<f64>,
    pub stretches: Vec<f64>,
}

/// The members' inputs and compressed residuals.
struct Table {
    inputs: Vec<f64>,
    outputs: Mat<f64>,
    flat: Vec<f64>,
    ranges: Vec<Range<usize>>,
}

impl Table {
    fn new(runs: &Runs<'_>, members: &[usize], frame: &Frame, anchor: usize, knee: f64) -> Self {
        let mut columns = 0;
        let range = |block: usize| {
            let width = members
                .iter()
                .map(|&run| runs.coordinates[run][block].len())
                .max()
                .unwrap_or(0)
                .max(1);
            columns += width;
            columns - width..columns
        };
        let ranges: Vec<_> = (0..runs.blocks().len()).map(range).collect();
        let mut outputs = Mat::zeros(members.len(), columns);
        for (row, &run) in members.iter().enumerate() {
            for (range, own) in ranges.iter().zip(compressed(runs, run, anchor, knee)) {
                range.clone().zip(own).for_each(|(column, value)| outputs[(row, column)] = value);
            }
        }
        let flat = outputs.col_iter().flat_map(|column| column.iter().copied()).collect();
        let inputs = frame.inputs(&gather(&runs.training.sites, frame.dimension(), members));
        Self { inputs, outputs, flat, ranges }
    }

    /// In the residuals' own units, so that knees can be compared.
    fn ln_errors(&self, kriging: &VectorKriging, knee: f64) -> Vec<f64> {
        let error = |member: usize| {
            let actual: Vec<f64> = self.outputs.row(member).iter().copied().collect();
            let predicted: Vec<f64> = actual
                .iter()
                .zip(kriging.held_out_errors(member))
                .map(|(value, error)| value - error)
                .collect();
            let [a, p] = [&actual, &predicted].map(|own| stretch(dot(own, own).sqrt(), knee));
            let squares: f64 = actual
                .iter()
                .zip(&predicted)
                .map(|(actual, predicted)| (a * actual - p * predicted).powi(2))
                .sum();
            // Errors at the level of rounding are equally good.
            0.5 * (squares + 1e-16 * (1.0 + a * a * dot(&actual, &actual))).ln()
        };
        (0..self.outputs.nrows()).map(error).collect()
    }
}

/// A run's offset from the anchor in each block.
fn compressed(
    runs: &Runs<'_>,
    run: usize,
    anchor: usize,
    knee: f64,
) -> impl Iterator<Item = Vec<f64>> {
    let shrink = shrinkage(runs, run, anchor, knee);
    let at = |own: &[f64], index: usize| own.get(index).copied().unwrap_or(0.0);
    let offset = move |(own, anchor): (&Vec<f64>, &Vec<f64>)| {
        (0..own.len().max(anchor.len()))
            .map(|index| shrink * (at(own, index) - at(anchor, index)))
            .collect()
    };
    runs.coordinates[run].iter().zip(&runs.coordinates[anchor]).map(offset)
}

fn shrinkage(runs: &Runs<'_>, run: usize, anchor: usize, knee: f64) -> f64 {
    let length = runs.separation(run, anchor, &vec![1.0; runs.blocks().len()]);
    let depth = length / knee;
    if depth > 1e-8 { depth.asinh() / depth } else { 1.0 }
}

fn stretch(length: f64, knee: f64) -> f64 {
    let depth = (length / knee).min(MAX_LN_STRETCH);
    if depth > 1e-8 { depth.sinh() / depth } else { 1.0 }
}

impl Patch {
    /// Chooses the knee, the trend and the kernel in turn, by the errors on runs left out.
    pub(super) fn chosen(
        runs: &Runs<'_>,
        members: Vec<usize>,
        frame: Frame,
        thorough: bool,
    ) -> Option<Self> {
        let (size, dimension) = (members.len(), frame.dimension());
        let anchor =
            members.iter().copied().max_by(|&a, &b| runs.scores[a].total_cmp(&runs.scores[b]))?;
        let trial = |knee: f64, form: Form| {
            let table = Table::new(runs, &members, &frame, anchor, knee);
            let form = form.optimised(&table.inputs, &table.flat)?;
            let errors =
                table.ln_errors(&VectorKriging::new(&form, &table.inputs, &table.flat)?, knee);
            Some((errors.iter().sum::<f64>() / size as f64, knee, form))
        };
        let first = |trend| trial(NO_KNEE, Form::new(Kernel::Matern52, trend, dimension));
        let mut best = first(Trend::Linear).or_else(|| first(Trend::Constant))?;
        let challenge = |best: &mut (f64, f64, Form), knee: f64, form: Form, margin: f64| {
            if let Some(rival) = trial(knee, form).filter(|rival| rival.0 + margin < best.0) {
                *best = rival;
            }
        };
        let margin = MARGIN / size as f64;
        for knee in knees(runs, &members) {
            let form = best.2.clone();
            challenge(&mut best, knee, form, margin);
        }
        if thorough {
            if size >= Trend::Quadratic.terms(dimension) + 3 {
                let (knee, form) = (best.1, Form { trend: Trend::Quadratic, ..best.2.clone() });
                challenge(&mut best, knee, form, 2.0 * margin);
            }
            if size >= dimension + 6 {
                let (knee, form) = (best.1, Form { kernel: Kernel::Gaussian, ..best.2.clone() });
                challenge(&mut best, knee, form, GAUSSIAN_MARGIN + 2.0 * margin);
            }
        }
        Self::new(runs, members, Recipe { frame, anchor, knee: best.1, form: best.2 })
    }

    pub(super) fn new(runs: &Runs<'_>, members: Vec<usize>, recipe: Recipe) -> Option<Self> {
        members.binary_search(&recipe.anchor).ok()?;
        let table = Table::new(runs, &members, &recipe.frame, recipe.anchor, recipe.knee);
        let mut kriging = VectorKriging::new(&recipe.form, &table.inputs, &table.flat)?;
        let (ln_errors, root) = (table.ln_errors(&kriging, recipe.knee), kriging.covariance_root());
        let (mut rotations, mut variances, mut origin) = (Vec::new(), Vec::new(), Vec::new());
        for ((block, range), anchor) in
            runs.blocks().iter().zip(&table.ranges).zip(&runs.coordinates[recipe.anchor])
        {
            let own = root.subcols(range.start, range.len());
            if block.is_gaussian() {
                let (spreads, rotation) =
                    principal_errors(own, kriging.freedom() as usize, block.outputs())?;
                kriging.rotate(range.start, rotation.as_ref());
                variances.extend(spreads);
                origin.extend(
                    (0..range.len()).map(|direction| dot(rotation.col_as_slice(direction), anchor)),
                );
                rotations.push(Some(rotation));
            } else {
                variances.extend(own.col_iter().map(|column| column.squared_norm_l2()));
                origin.extend(anchor);
                rotations.push(None);
            }
        }
        Some(Self {
            recipe,
            members,
            kriging,
            ranges: table.ranges,
            rotations,
            origin,
            variances,
            ln_errors,
        })
    }

    /// A column of residuals for each site.
    pub(super) fn residuals(&self, sites: &[f64]) -> Mat<f64> {
        let mut residuals = self.kriging.means(&self.recipe.frame.inputs(sites));
        self.restore(&mut residuals);
        residuals
    }

    pub(super) fn predict(&self, sites: &[f64]) -> Prediction {
        let (mut residuals, mut scales) = self.kriging.predict(&self.recipe.frame.inputs(sites));
        let caution = 1.0 + CAUTION / self.kriging.freedom();
        scales.iter_mut().for_each(|scale| *scale *= caution);
        let stretches = self.restore(&mut residuals);
        Prediction { residuals, scales, stretches }
    }

    /// One block of a column of residuals, in the coordinates of the runs.
    pub(super) fn unrotated(&self, residuals: &Mat<f64>, block: usize) -> Mat<f64> {
        let own = residuals.subrows(self.ranges[block].start, self.ranges[block].len());
        self.rotations[block]
            .as_ref()
            .map_or_else(|| own.to_owned(), |rotation| product(rotation.as_ref(), own))
    }

    /// The factor by which a run's offset is compressed.
    pub(super) fn shrinkage(&self, runs: &Runs<'_>, run: usize) -> f64 {
        shrinkage(runs, run, self.recipe.anchor, self.recipe.knee)
    }

    /// Undoes the compression, and returns its factors.
    fn restore(&self, residuals: &mut Mat<f64>) -> Vec<f64> {
        let sites = residuals.ncols();
        let restore = |column: usize| {
            let own = residuals.col_as_slice_mut(column);
            let factor = stretch(dot(own, own).sqrt(), self.recipe.knee);
            own.iter_mut()
                .zip(&self.origin)
                .for_each(|(value, origin)| *value = origin + factor * *value);
            factor
        };
        (0..sites).map(restore).collect()
    }

    /// For a run that this patch has not seen: the length of its prediction's error, the length
    /// that was expected, and that of the predicted residuals. All are in units of the noise `levels`.
    pub(super) fn test(&self, runs: &Runs<'_>, run: usize, levels: &[f64]) -> [f64; 3] {
        let Prediction { residuals, scales, stretches } = self.predict(runs.site(run));
        let offsets = Mat::from_fn(residuals.nrows(), 1, |i, _| {
            (residuals[(i, 0)] - self.origin[i]) / stretches[0]
        });
        let actual = compressed(runs, run, self.recipe.anchor, self.recipe.knee);
        let mut squares = [0.0; 3];
        for ((block, range), actual) in self.ranges.iter().enumerate().zip(actual) {
            let error =
                padded_squared_distance(self.unrotated(&offsets, block).col_as_slice(0), &actual);
            let length: f64 =
                range.clone().map(|i| (self.origin[i] + offsets[(i, 0)]).powi(2)).sum();
            let expected = scales[0] * self.variances[range.clone()].iter().sum::<f64>();
            for (sum, square) in squares.iter_mut().zip([error, expected, length]) {
                *sum += square / levels[block];
            }
        }
        squares.map(f64::sqrt)
    }
}

/// Knees that leave the best runs as they are, and compress the worst.
fn knees(runs: &Runs<'_>, members: &[usize]) -> Vec<f64> {
    let misfits: Vec<f64> = members.iter().map(|&run| runs.misfit(run)).collect();
    let noise = max(&runs.fitted_levels(runs.best())).sqrt();
    let lowest = 2.0 * misfits.iter().copied().fold(f64::INFINITY, f64::min).max(3.0 * noise);
    let range = max(&misfits) / lowest;
    let rungs = (range / 2.0).log(10.0).ceil().clamp(0.0, 3.0);
    (0..rungs as u32)
        .rev()
        .map(|rung| lowest * range.min(1e8).powf(f64::from(rung) / rungs))
        .collect()
}

/// The eigenvalues, rising, and eigenvectors of `rootᵀ root`, for a block with this many `outputs`.
///
/// Few degrees of `freedom` make the small ones far too small, so the lower half of those that can
/// be estimated is raised to the upper half's least. As much variance again is spread evenly over all
/// directions in which no error was seen. Given to the data's direction alone, it would explain the noise away.
fn principal_errors(
    root: MatRef<'_, f64>,
    freedom: usize,
    outputs: usize,
) -> Option<(Vec<f64>, Mat<f64>)> {
    let covariance = product(root.transpose(), root);
    let size = covariance.nrows();
    let (values, vectors) =
        symmetric_eigen(&DMatrix::from_fn(size, size, |i, j| covariance[(i, j)]))?;
    let floor = values[size.saturating_sub(freedom.div_ceil(2))].max(0.0);
    let unseen = floor * (0.5 * freedom as f64 / outputs.saturating_sub(freedom) as f64).min(1.0);
    let raised = |(index, value): (usize, f64)| {
        if index + freedom < size { unseen } else { value.max(floor) }
    };
    Some((values.into_iter().enumerate().map(raised).collect(), vectors))
}
