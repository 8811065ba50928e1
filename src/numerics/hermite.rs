//! Hermite polynomials, orthonormal under the standard normal density, and their quadrature.

use nalgebra::DMatrix;

/// The polynomials of degree 0, 1, 2, ... at `z`.
pub(crate) fn polynomials(z: f64) -> impl Iterator<Item = f64> {
    (0_u32..).scan((0.0, 1.0), move |(previous, current), degree| {
        let value = *current;
        let degree = f64::from(degree);
        *current = (z * value - degree.sqrt() * *previous) / (degree + 1.0).sqrt();
        *previous = value;
        Some(value)
    })
}

/// Nodes and weights for expectations over a standard normal variable (Golub and Welsch, 1969).
pub(crate) fn quadrature(nodes: usize) -> Vec<(f64, f64)> {
    let entry =
        |i: usize, j: usize| if i.abs_diff(j) == 1 { (i.max(j) as f64).sqrt() } else { 0.0 };
    let roots = DMatrix::from_fn(nodes, nodes, entry).symmetric_eigenvalues();
    // Unlike the eigenvectors, this formula keeps the tiny outer weights accurate.
    let weight = |z| 1.0 / polynomials(z).take(nodes).map(|h| h * h).sum::<f64>();
    roots.iter().map(|&z| (z, weight(z))).collect()
}
