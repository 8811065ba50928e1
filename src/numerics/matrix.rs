//! Products, factors and moments.
//!
//! faer's short-hand calls follow a global thread setting that another crate can change. These stay
//! on the calling thread, so that results do not depend on it.

use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::matmul::matmul;
use faer::linalg::qr::no_pivoting::factor as qr;
use faer::linalg::{evd, householder};
use faer::{Accum, Conj, Mat, MatMut, MatRef, Par};
use nalgebra::DMatrix;

use crate::error::{Error, finite, require, same_length};

fn view(matrix: &DMatrix<f64>) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

pub(crate) fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Mat<f64> {
    let mut result = Mat::zeros(left.nrows(), right.ncols());
    matmul(&mut result, Accum::Replace, left, right, 1.0, Par::Seq);
    result
}

/// Replaces the lower triangle by its Cholesky factor, or fails with the first row that has none.
pub(crate) fn factor_in_place(matrix: MatMut<'_, f64>) -> Result<(), usize> {
    let mut scratch = MemBuffer::new(llt::cholesky_in_place_scratch::<f64>(
        matrix.nrows(),
        Par::Seq,
        Default::default(),
    ));
    let outcome = llt::cholesky_in_place(
        matrix,
        Default::default(),
        Par::Seq,
        MemStack::new(&mut scratch),
        Default::default(),
    );
    outcome.map(drop).map_err(|llt::LltError::NonPositivePivot { index }| index)
}

/// The lower Cholesky factor, or the first row at which there is none.
pub(crate) fn cholesky(matrix: &DMatrix<f64>) -> Result<DMatrix<f64>, usize> {
    let (size, mut lower) = (matrix.nrows(), view(matrix).to_owned());
    factor_in_place(lower.as_mut())?;
    // A pivot that is only rounding error belongs to a singular matrix.
    let sound = |i: usize| lower[(i, i)].powi(2) > 16.0 * f64::EPSILON * matrix[(i, i)];
    match (0..size).find(|&i| !sound(i)) {
        Some(index) => Err(index),
        None => Ok(DMatrix::from_fn(size, size, |i, j| if j <= i { lower[(i, j)] } else { 0.0 })),
    }
}

/// Orthonormal columns and an upper triangle whose product is the tall `matrix`.
pub(crate) fn thin_qr(mut matrix: Mat<f64>) -> (Mat<f64>, Mat<f64>) {
    let (rows, columns) = matrix.shape();
    let block = qr::recommended_block_size::<f64>(rows, columns);
    let needs = qr::qr_in_place_scratch::<f64>(rows, columns, block, Par::Seq, Default::default())
        .or(householder::apply_block_householder_sequence_on_the_left_in_place_scratch::<f64>(
            rows, block, columns,
        ));
    let (mut scratch, mut reflections) = (MemBuffer::new(needs), Mat::zeros(block, columns));
    let stack = MemStack::new(&mut scratch);
    qr::qr_in_place(matrix.as_mut(), reflections.as_mut(), Par::Seq, stack, Default::default());
    let mut orthonormal = Mat::identity(rows, columns);
    householder::apply_block_householder_sequence_on_the_left_in_place_with_conj(
        matrix.as_ref(),
        reflections.as_ref(),
        Conj::No,
        orthonormal.as_mut(),
        Par::Seq,
        stack,
    );
    (orthonormal, Mat::from_fn(columns, columns, |i, j| if i <= j { matrix[(i, j)] } else { 0.0 }))
}

/// A symmetric matrix's eigenvalues in ascending order, and its eigenvectors as columns.
pub(crate) fn symmetric_eigen(matrix: &DMatrix<f64>) -> Option<(Vec<f64>, Mat<f64>)> {
    let size = matrix.nrows();
    let (mut values, mut vectors) = (Diag::zeros(size), Mat::zeros(size, size));
    let needs = evd::self_adjoint_evd_scratch::<f64>(
        size,
        evd::ComputeEigenvectors::Yes,
        Par::Seq,
        Default::default(),
    );
    let mut scratch = MemBuffer::new(needs);
    evd::self_adjoint_evd(
        view(matrix),
        values.as_mut(),
        Some(vectors.as_mut()),
        Par::Seq,
        MemStack::new(&mut scratch),
        Default::default(),
    )
    .ok()?;
    Some((values.column_vector().iter().copied().collect(), vectors))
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
