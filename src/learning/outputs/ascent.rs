//! Gauss-Newton ascent of the posterior on a patch. It makes no run of the model.

use faer::Mat;
use nalgebra::{DMatrix, DVector};

use super::patch::Patch;
use super::runs::Runs;
use crate::error::Error;
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::matrix::{product, symmetric_eigen};
use crate::numerics::points::{descending, dot, row, squared_distance};
use crate::numerics::roots::bisect;

const DIFFERENCE: f64 = 1e-4;
const MAX_STEPS: usize = 25;
const LINE_STEPS: i32 = 8;
const SMALL_GAIN: f64 = 0.01;

/// Where an unknown noise level comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Levels {
    /// From the point, like any parameter.
    Sampled,
    /// From the residuals, as in the runs' scores.
    Fitted,
}

pub(super) struct Summit {
    pub point: Vec<f64>,
    /// The log posterior density.
    pub height: f64,
    pub precision: DMatrix<f64>,
}

impl Summit {
    /// The normal approximation there.
    pub(super) fn shape(&self) -> Option<Ellipsoid> {
        Ellipsoid::new(self.point.clone(), &self.precision.clone().cholesky()?.inverse()).ok()
    }
}

pub(super) struct Slope<'s, 'a> {
    pub runs: &'s Runs<'a>,
    pub patch: &'s Patch,
    pub levels: Levels,
    /// The centre and sd of a round normal density that multiplies the posterior.
    pub tether: Option<(&'s [f64], f64)>,
}

/// Residuals and levels at some points, and the log posterior density there.
struct Probe {
    residuals: Mat<f64>,
    levels: Vec<f64>,
    heights: Vec<f64>,
}

impl Slope<'_, '_> {
    fn probe(&self, points: &[f64]) -> Result<Probe, Error> {
        let (chart, blocks) = (&self.runs.training.chart, self.runs.blocks());
        let residuals = self.patch.residuals(&chart.sites_of(points)?);
        let (mut levels, mut heights) = (self.runs.levels(points), Vec::new());
        for (index, (point, levels)) in points
            .chunks_exact(self.runs.training.dimension)
            .zip(levels.chunks_exact_mut(blocks.len()))
            .enumerate()
        {
            let counted =
                if self.levels == Levels::Fitted { chart.project(point) } else { point.to_vec() };
            let mut height = -0.5 * dot(&counted, &counted);
            if let Some((centre, sd)) = self.tether {
                height -= 0.5 * squared_distance(point, centre) / (sd * sd);
            }
            for ((block, range), level) in blocks.iter().zip(&self.patch.ranges).zip(levels) {
                let own = &residuals.col_as_slice(index)[range.clone()];
                if self.levels == Levels::Fitted {
                    *level = block.fitted_level(own);
                }
                height += block.ln_likelihood(own, *level);
            }
            heights.push(height);
        }
        Ok(Probe { residuals, levels, heights })
    }

    pub(super) fn height(&self, point: &[f64]) -> Result<f64, Error> {
        Ok(self.probe(point)?.heights[0])
    }

    /// The height at a point, its gradient, and the Fisher information plus the prior's precision.
    fn survey(&self, point: &[f64]) -> Result<(Summit, DVector<f64>), Error> {
        let (dimension, blocks) = (point.len(), self.runs.blocks());
        let probe = self.probe(&stencil(point))?;
        let gradient = DVector::from_fn(dimension, |axis, _| {
            (probe.heights[2 * axis + 1] - probe.heights[2 * axis + 2]) / (2.0 * DIFFERENCE)
        });
        let mut precision =
            information(self.runs, self.patch, &probe.residuals, &probe.levels[..blocks.len()]);
        if let Some((_, sd)) = self.tether {
            precision += DMatrix::identity(dimension, dimension) / (sd * sd);
        }
        if self.levels == Levels::Sampled {
            for (index, block) in blocks.iter().enumerate() {
                let level = |place: usize| probe.levels[place * blocks.len() + index];
                let slopes = DVector::from_fn(dimension, |axis, _| {
                    (level(2 * axis + 1) / level(2 * axis + 2)).ln() / (2.0 * DIFFERENCE)
                });
                precision += &slopes * slopes.transpose() * (0.5 * block.measurements());
            }
        }
        Ok((Summit { point: point.to_vec(), height: probe.heights[0], precision }, gradient))
    }

    /// The highest point that it finds within `radius` of `start`.
    pub(super) fn ascend(&self, start: &[f64], radius: f64) -> Result<Summit, Error> {
        let origin = DVector::from_column_slice(start);
        let (mut summit, mut gradient) = self.survey(start)?;
        for _ in 0..MAX_STEPS {
            let here = DVector::from_column_slice(&summit.point);
            let pull = &summit.precision * (&here - &origin) + &gradient;
            let Some(aim) = bounded_solution(&summit.precision, &pull, radius) else { break };
            let step = &origin + aim - &here;
            let line: Vec<f64> = (0..LINE_STEPS)
                .flat_map(|halvings| (&here + &step * 0.5_f64.powi(halvings)).as_slice().to_vec())
                .collect();
            let heights = self.probe(&line)?.heights;
            let best = descending(&heights)[0];
            let gain = heights[best] - summit.height;
            if gain > 0.0 {
                (summit, gradient) = self.survey(row(&line, start.len(), best))?;
            }
            if gain.is_nan() || gain < SMALL_GAIN {
                break;
            }
        }
        Ok(summit)
    }
}

/// The place itself, and then a small step up and down each axis.
pub(super) fn stencil(place: &[f64]) -> Vec<f64> {
    let mut places = place.repeat(2 * place.len() + 1);
    for axis in 0..place.len() {
        places[(2 * axis + 1) * place.len() + axis] += DIFFERENCE;
        places[(2 * axis + 2) * place.len() + axis] -= DIFFERENCE;
    }
    places
}

/// The Gauss-Newton precision, with the identity for the prior, from the `residuals` on a stencil.
pub(super) fn information(
    runs: &Runs<'_>,
    patch: &Patch,
    residuals: &Mat<f64>,
    levels: &[f64],
) -> DMatrix<f64> {
    let dimension = residuals.ncols() / 2;
    let mut weights = Vec::new();
    for ((block, range), &level) in runs.blocks().iter().zip(&patch.ranges).zip(levels) {
        let own = residuals.col_as_slice(0)[range.clone()].iter().enumerate();
        weights.extend(own.map(|(output, &residual)| {
            block.slope_and_curvature(output, residual, level).1.sqrt()
        }));
    }
    let jacobian = Mat::from_fn(weights.len(), dimension, |output, axis| {
        weights[output] * (residuals[(output, 2 * axis + 1)] - residuals[(output, 2 * axis + 2)])
            / (2.0 * DIFFERENCE)
    });
    let square = product(jacobian.transpose(), jacobian.as_ref());
    DMatrix::from_fn(dimension, dimension, |i, j| square[(i, j)] + f64::from(i == j))
}

/// Solves `(precision + damping) x = pull` with the least damping that keeps `x` within `radius`.
fn bounded_solution(
    precision: &DMatrix<f64>,
    pull: &DVector<f64>,
    radius: f64,
) -> Option<DVector<f64>> {
    if !precision.iter().chain(pull.iter()).all(|entry| entry.is_finite()) {
        return None;
    }
    let (values, vectors) = symmetric_eigen(precision)?;
    let parts: Vec<f64> =
        (0..values.len()).map(|axis| dot(vectors.col_as_slice(axis), pull.as_slice())).collect();
    let solution = |damping: f64| {
        parts.iter().zip(&values).map(move |(part, value)| part / (value.max(1.0) + damping))
    };
    let room =
        |ln_damping: f64| radius - solution(ln_damping.exp()).map(|x| x * x).sum::<f64>().sqrt();
    let damped: Vec<f64> = solution(bisect(room, -20.0, 250.0, 0.01).exp()).collect();
    let solution = DVector::from_fn(values.len(), |i, _| {
        (0..values.len()).map(|axis| vectors[(i, axis)] * damped[axis]).sum::<f64>()
    });
    (solution.norm() <= 2.0 * radius).then_some(solution)
}
