//! Products, factors and moments.

use faer::linalg::matmul::matmul;
use faer::linalg::solvers::LltError;
use faer::{Accum, Mat, MatRef, Par, Side};
use nalgebra::DMatrix;

use crate::error::{Error, finite, require, same_length};

pub(crate) fn view(matrix: &DMatrix<f64>) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

/// A product on the calling thread, whatever faer's global setting is.
pub(crate) fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Mat<f64> {
    let mut result = Mat::zeros(left.nrows(), right.ncols());
    matmul(&mut result, Accum::Replace, left, right, 1.0, Par::Seq);
    result
}

/// The lower Cholesky factor, or the first row at which there is none.
pub(crate) fn cholesky(matrix: &DMatrix<f64>) -> Result<DMatrix<f64>, usize> {
    let factor =
        view(matrix).llt(Side::Lower).map_err(|LltError::NonPositivePivot { index }| index)?;
    let (size, lower) = (matrix.nrows(), factor.L());
    // A pivot that is only rounding error belongs to a singular matrix.
    let sound = |i: usize| lower[(i, i)].powi(2) > 16.0 * f64::EPSILON * matrix[(i, i)];
    match (0..size).find(|&i| !sound(i)) {
        Some(index) => Err(index),
        None => Ok(DMatrix::from_fn(size, size, |i, j| if j <= i { lower[(i, j)] } else { 0.0 })),
    }
}

/// Checks that a user's matrix is square, finite and symmetric.
pub(crate) fn check_symmetric(name: &str, matrix: &DMatrix<f64>) -> Result<(), Error> {
    same_length(&format!("a row of {name}"), matrix.nrows(), matrix.ncols())?;
    for i in 0..matrix.nrows() {
        for j in 0..=i {
            let (entry, mirror) = (matrix[(i, j)], matrix[(j, i)]);
            let tolerance = 1e-9 * matrix[(j, j)].abs().sqrt() * matrix[(i, i)].abs().sqrt();
            if !entry.is_finite() || !mirror.is_finite() || (entry - mirror).abs() > tolerance {
                let place = format!("{name} at ({i}, {j})");
                finite(&place, entry)?;
                require(false, &place, entry, &format!("equal to its mirror image, {mirror}"))?;
            }
        }
    }
    Ok(())
}

/// The mean and covariance of points under weights with a positive sum.
pub(crate) fn moments(points: &[f64], weights: &[f64]) -> (Vec<f64>, DMatrix<f64>) {
    let dimension = points.len() / weights.len();
    let total: f64 = weights.iter().sum();
    let weighted =
        || points.chunks_exact(dimension).zip(weights.iter().map(|weight| weight / total));
    let mut mean = vec![0.0; dimension];
    for (point, weight) in weighted() {
        mean.iter_mut().zip(point).for_each(|(mean, x)| *mean += weight * x);
    }
    let mut covariance = DMatrix::zeros(dimension, dimension);
    let mut deviations = vec![0.0; dimension];
    for (point, weight) in weighted() {
        deviations
            .iter_mut()
            .zip(point)
            .zip(&mean)
            .for_each(|((deviation, x), mean)| *deviation = x - mean);
        for (j, column) in covariance.as_mut_slice().chunks_exact_mut(dimension).enumerate() {
            let factor = weight * deviations[j];
            column
                .iter_mut()
                .zip(&deviations[..=j])
                .for_each(|(entry, deviation)| *entry += factor * deviation);
        }
    }
    covariance.fill_lower_triangle_with_upper_triangle();
    (mean, covariance)
}
