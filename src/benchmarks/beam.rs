//! Euler-Bernoulli beam elements along a line. Each node has a deflection and a rotation.

use nalgebra::{DMatrix, Matrix4};

/// An element's length, flexural rigidity and mass per length.
pub(super) type Element = (f64, f64, f64);

/// The stiffness and consistent mass matrices, with `extra` empty rows and columns at the end.
pub(super) fn assemble(elements: &[Element], extra: usize) -> (DMatrix<f64>, DMatrix<f64>) {
    #[rustfmt::skip]
    let (bending, inertia) = (
        Matrix4::new(12.0, 6.0, -12.0, 6.0, 6.0, 4.0, -6.0, 2.0, -12.0, -6.0, 12.0, -6.0, 6.0, 2.0, -6.0, 4.0),
        Matrix4::new(156.0, 22.0, 54.0, -13.0, 22.0, 4.0, 13.0, -3.0, 54.0, 13.0, 156.0, -22.0, -13.0, -3.0, -22.0, 4.0),
    );
    let size = 2 * elements.len() + 2 + extra;
    let (mut stiffness, mut mass) = (DMatrix::zeros(size, size), DMatrix::zeros(size, size));
    for (index, &(length, rigidity, line_mass)) in elements.iter().enumerate() {
        for (i, j) in (0..16).map(|entry| (entry / 4, entry % 4)) {
            let (place, arms) =
                ((2 * index + i, 2 * index + j), length.powi((i % 2 + j % 2) as i32));
            stiffness[place] += rigidity / length.powi(3) * arms * bending[(i, j)];
            mass[place] += line_mass * length / 420.0 * arms * inertia[(i, j)];
        }
    }
    (stiffness, mass)
}

/// The natural frequencies in Hz, ascending, or none if the mass is not positive definite.
pub(super) fn frequencies(stiffness: &DMatrix<f64>, mass: DMatrix<f64>) -> Option<Vec<f64>> {
    let root = mass.cholesky()?.l().try_inverse()?;
    let eigenvalues = (&root * stiffness * root.transpose()).symmetric_eigenvalues();
    let mut frequencies: Vec<f64> =
        eigenvalues.iter().map(|value| value.sqrt() / std::f64::consts::TAU).collect();
    frequencies.sort_by(f64::total_cmp);
    Some(frequencies)
}

/// The matrix of a beam clamped at its first node.
pub(super) fn clamped(matrix: DMatrix<f64>) -> DMatrix<f64> {
    matrix.remove_rows(0, 2).remove_columns(0, 2)
}

#[cfg(test)]
mod tests {
    use super::*;
    use approx::assert_relative_eq;

    #[test]
    fn a_cantilever_has_the_textbook_flexibility_and_frequency() {
        let (stiffness, mass) = assemble(&[(0.5, 7.0, 3.0); 8], 0);
        let (stiffness, mass) = (clamped(stiffness), clamped(mass));
        assert_relative_eq!(
            stiffness.clone().try_inverse().unwrap()[(14, 14)],
            64.0 / 21.0,
            max_relative = 1e-9
        );
        let exact = 3.516_015 * (7.0_f64 / (3.0 * 256.0)).sqrt() / std::f64::consts::TAU;
        assert_relative_eq!(frequencies(&stiffness, mass).unwrap()[0], exact, max_relative = 1e-5);
    }
}
