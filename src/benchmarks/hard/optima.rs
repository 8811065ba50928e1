//! The posterior's local optima, by Levenberg-Marquardt from many starts.

use nalgebra::{DMatrix, DVector};

use super::fit::CurveFit;
use super::mixture::Component;
use crate::benchmarks::dice::Dice;

const RANDOM_STARTS: usize = 60;
const MAX_STARTS: usize = 150;
const MAX_STEPS: usize = 80;
const MAX_OPTIMA: usize = 12;
/// An optimum whose Laplace mass is this far below the largest, in its logarithm, moves no moment.
const NEGLIGIBLE: f64 = 20.0;

/// Laplace's approximation at an optimum.
pub(super) struct Optimum {
    pub ln_mass: f64,
    pub shape: Component,
}

/// The heaviest distinct optima, in that order. The starts are the generating parameters, draws
/// of the prior, and every swap of an optimum found.
pub(super) fn optima(fit: &CurveFit, dice: &mut Dice) -> Vec<Optimum> {
    let mut starts: Vec<_> = (0..RANDOM_STARTS).map(|_| dice.normals(fit.dimension())).collect();
    starts.push(fit.point(&fit.truth));
    let (mut found, mut largest) = (Vec::<Optimum>::new(), f64::NEG_INFINITY);
    for _ in 0..MAX_STARTS {
        let Some(start) = starts.pop() else { break };
        let Some(optimum) = descend(fit, start) else { continue };
        let centre = &optimum.shape.centre;
        largest = largest.max(optimum.ln_mass);
        if optimum.ln_mass > largest - NEGLIGIBLE
            && found.iter().all(|known| known.shape.squared_distance(centre) > 1.0)
        {
            starts.extend(fit.curve.swapped(&fit.parameters(centre)).iter().map(|x| fit.point(x)));
            found.push(optimum);
        }
    }
    found.retain(|optimum| optimum.ln_mass > largest - NEGLIGIBLE);
    found.sort_by(|a, b| b.ln_mass.total_cmp(&a.ln_mass));
    found.truncate(MAX_OPTIMA);
    found
}

fn descend(fit: &CurveFit, start: Vec<f64>) -> Option<Optimum> {
    let mut point = DVector::from_vec(start);
    let (mut height, mut damping) = (fit.ln_density(point.as_slice(), 1.0), 10.0_f64);
    let identity = DMatrix::identity(point.len(), point.len());
    for _ in 0..MAX_STEPS {
        let (slope, curvature) = slope_and_curvature(fit, &point);
        let before = height;
        for _ in 0..25 {
            if let Some(factor) = (&curvature + damping * &identity).cholesky() {
                let trial = &point + factor.solve(&slope);
                let reached = fit.ln_density(trial.as_slice(), 1.0);
                if reached > height {
                    (point, height, damping) = (trial, reached, damping / 5.0);
                    break;
                }
            }
            damping = 4.0 * damping.max(0.1);
        }
        if !height.is_finite() || height - before < 1e-4 {
            break;
        }
    }
    let covariance = slope_and_curvature(fit, &point).1.cholesky()?.inverse();
    let shape = Component::new(point.as_slice().to_vec(), covariance)?;
    let ln_mass = height + shape.ln_volume;
    ln_mass.is_finite().then_some(Optimum { ln_mass, shape })
}

/// The gradient of the log density, and Gauss and Newton's stand-in for minus its Hessian.
fn slope_and_curvature(fit: &CurveFit, point: &DVector<f64>) -> (DVector<f64>, DMatrix<f64>) {
    const STEP: f64 = 1e-7;
    let (residuals, sd) = fit.residuals(point.as_slice());
    let (residuals, dimension) = (DVector::from_vec(residuals) / sd, point.len());
    let mut jacobian = DMatrix::zeros(residuals.len(), dimension);
    let mut ln_sd_slope = DVector::zeros(dimension);
    for axis in 0..dimension {
        let mut moved = point.clone();
        moved[axis] += STEP;
        let (there, sd_there) = fit.residuals(moved.as_slice());
        jacobian.set_column(axis, &((DVector::from_vec(there) / sd - &residuals) / STEP));
        ln_sd_slope[axis] = (sd_there / sd).ln() / STEP;
    }
    let (squares, count) = (residuals.norm_squared(), residuals.len() as f64);
    let slope = (squares - count) * &ln_sd_slope - jacobian.tr_mul(&residuals) - point;
    let curvature = jacobian.tr_mul(&jacobian)
        + 2.0 * squares.max(count) * &ln_sd_slope * ln_sd_slope.transpose()
        + DMatrix::identity(dimension, dimension);
    (slope, curvature)
}
