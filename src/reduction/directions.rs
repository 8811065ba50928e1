//! The directions in which a set of vectors is largest.

use faer::{Mat, MatRef};
use nalgebra::DMatrix;

use crate::numerics::matrix::{product, symmetric_eigen, thin_qr};
use crate::numerics::random::Streams;

/// Subspace iteration carries this many spare directions, for this many passes (Halko, Martinsson and Tropp, 2011).
const SPARE: usize = 6;
const PASSES: usize = 3;

/// A symmetric matrix's eigenvalues above a `floor`, the largest first, and their eigenvectors as columns.
pub(crate) fn spectrum(matrix: &Mat<f64>, floor: f64) -> (Vec<f64>, Mat<f64>) {
    let size = matrix.nrows();
    let symmetric = DMatrix::from_fn(size, size, |i, j| 0.5 * (matrix[(i, j)] + matrix[(j, i)]));
    let is_sound = size > 0 && symmetric.iter().all(|entry| entry.is_finite());
    let Some((values, vectors)) = is_sound.then(|| symmetric_eigen(&symmetric)).flatten() else {
        return (Vec::new(), Mat::zeros(size, 0));
    };
    let floor = floor.max(1e-14 * values[size - 1]);
    let kept: Vec<f64> = values.into_iter().rev().take_while(|&value| value > floor).collect();
    let columns = Mat::from_fn(size, kept.len(), |i, j| vectors[(i, size - 1 - j)]);
    (kept, columns)
}

/// Orthonormal columns that span the `rows`, but for directions whose singular value is under `least`.
pub(crate) fn principal(rows: MatRef<'_, f64>, least: f64) -> Mat<f64> {
    if rows.ncols() <= rows.nrows() {
        return spectrum(&product(rows.transpose(), rows), least * least).1;
    }
    thin_qr(product(
        rows.transpose(),
        spectrum(&product(rows, rows.transpose()), least * least).1.as_ref(),
    ))
    .0
}

/// Up to `count` leading right singular vectors of the `rows`, as columns.
pub(crate) fn leading(rows: MatRef<'_, f64>, count: usize) -> Mat<f64> {
    let width = (count + SPARE).min(rows.ncols());
    let mut stream = Streams::new(0).stream();
    let mut basis = Mat::from_fn(rows.ncols(), width, |_, _| stream.normal());
    for _ in 0..PASSES {
        basis = thin_qr(product(rows.transpose(), product(rows, basis.as_ref()).as_ref())).0;
    }
    let images = product(rows, basis.as_ref());
    let (values, turn) = spectrum(&product(images.transpose(), images.as_ref()), 0.0);
    product(basis.as_ref(), turn.subcols(0, count.min(values.len())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_directions_come_first_and_small_ones_are_dropped() {
        let sizes = [1e-3, 5.0, 0.0, 20.0];
        let rows = Mat::from_fn(4, 30, |i, j| sizes[i] * f64::from(j == 2 * i));
        for found in [leading(rows.as_ref(), 2), principal(rows.as_ref(), 0.01)] {
            assert_eq!(found.ncols(), 2);
            assert!((found[(6, 0)].abs() - 1.0).abs() + (found[(2, 1)].abs() - 1.0).abs() < 1e-9);
        }
    }
}
