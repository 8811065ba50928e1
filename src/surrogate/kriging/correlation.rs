//! The Cholesky factor of the training points' correlation matrix.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::kernel::{Block, Kernel};
use crate::numerics::lanes::LANES;
use crate::numerics::matrix::factor_in_place;

/// The nuggets tried, in turn, until the matrix has a sound factor.
const NUGGETS: [f64; 5] = [1e-12, 1e-10, 1e-8, 1e-6, 1e-4];

#[derive(Debug, Clone)]
pub(in crate::surrogate) struct Correlation {
    pub kernel: Kernel,
    pub inverse_lengths: Vec<f64>,
    /// The training points in units of the length scales.
    pub centres: Vec<f64>,
    pub nugget: f64,
    /// Only the lower triangle has meaning.
    factor: Mat<f64>,
}

impl Correlation {
    pub(super) fn new(kernel: Kernel, points: &[f64], ln_lengths: &[f64]) -> Option<Self> {
        Self::with_noise(kernel, points, ln_lengths, 0.0)
    }

    /// `noise` is the variance of white noise on the data, over the process variance.
    pub(super) fn with_noise(
        kernel: Kernel,
        points: &[f64],
        ln_lengths: &[f64],
        noise: f64,
    ) -> Option<Self> {
        let dimension = ln_lengths.len();
        let size = points.len() / dimension;
        let inverse_lengths: Vec<f64> =
            ln_lengths.iter().map(|ln_length| (-ln_length).exp()).collect();
        let centres = scale(points, &inverse_lengths);
        let mut factor = Mat::zeros(size, size);
        let nugget = NUGGETS.into_iter().map(|nugget| nugget + noise).find(|&nugget| {
            for (block, points) in points.chunks(LANES * dimension).enumerate() {
                let (first, count) = (block * LANES, points.len() / dimension);
                let earlier = &centres[..(first + count) * dimension];
                Block::new(points, &inverse_lengths).correlations(
                    kernel,
                    earlier,
                    |column, lanes| {
                        factor.col_as_slice_mut(column)[first..first + count]
                            .copy_from_slice(&lanes[..count]);
                    },
                );
            }
            (0..size).for_each(|i| factor[(i, i)] = 1.0 + nugget);
            factor_in_place(factor.as_mut()).is_ok()
                && (0..size).all(|i| is_sound(factor[(i, i)].powi(2), nugget))
        })?;
        Some(Self { kernel, inverse_lengths, centres, nugget, factor })
    }

    pub(in crate::surrogate) fn ln_lengths(&self) -> Vec<f64> {
        self.inverse_lengths.iter().map(|inverse| -inverse.ln()).collect()
    }

    pub(super) fn size(&self) -> usize {
        self.factor.nrows()
    }

    /// Adds a row to the factor in O(n²). Returns false, and changes nothing, if rounding forbids it.
    pub(super) fn push(&mut self, point: &[f64]) -> bool {
        let size = self.size();
        let mut row = Mat::zeros(size, 1);
        Block::new(point, &self.inverse_lengths).correlations(
            self.kernel,
            &self.centres,
            |i, lanes| row[(i, 0)] = lanes[0],
        );
        self.whiten(row.as_mut());
        let pivot = 1.0 + self.nugget - row.squared_norm_l2();
        if !is_sound(pivot, self.nugget) {
            return false;
        }
        self.factor.resize_with(size + 1, size + 1, |_, j| {
            if j < size { row[(j, 0)] } else { pivot.sqrt() }
        });
        self.centres.extend(scale(point, &self.inverse_lengths));
        true
    }

    /// Multiplies by `L⁻¹`.
    pub(super) fn whiten(&self, columns: MatMut<'_, f64>) {
        solve_lower_triangular_in_place(self.factor.as_ref(), columns, Par::Seq);
    }

    /// Multiplies by `L⁻ᵀ`.
    pub(super) fn whiten_transposed(&self, columns: MatMut<'_, f64>) {
        solve_upper_triangular_in_place(self.factor.transpose(), columns, Par::Seq);
    }

    /// Multiplies by `Lᵀ`.
    pub(super) fn colour_transposed(&self, columns: MatRef<'_, f64>) -> Mat<f64> {
        let mut result = Mat::zeros(columns.nrows(), columns.ncols());
        let (upper, full) = (BlockStructure::TriangularUpper, BlockStructure::Rectangular);
        let factor = self.factor.transpose();
        matmul(&mut result, full, Accum::Replace, factor, upper, columns, full, 1.0, Par::Seq);
        result
    }

    pub(super) fn inverse_factor(&self) -> Mat<f64> {
        let mut inverse = Mat::zeros(self.size(), self.size());
        invert_lower_triangular(inverse.as_mut(), self.factor.as_ref(), Par::Seq);
        inverse
    }

    pub(super) fn ln_determinant(&self) -> f64 {
        (0..self.size()).map(|i| 2.0 * self.factor[(i, i)].ln()).sum()
    }
}

/// In exact arithmetic no pivot is below the nugget, so one well below it is rounding error.
fn is_sound(pivot: f64, nugget: f64) -> bool {
    pivot > 0.5 * nugget
}

/// A row for each point, of its correlations with the `centres`, which are in units of the length scales.
pub(super) fn correlations(
    kernel: Kernel,
    points: &[f64],
    inverse_lengths: &[f64],
    centres: &[f64],
) -> Mat<f64> {
    let dimension = inverse_lengths.len();
    let mut matrix = Mat::zeros(points.len() / dimension, centres.len() / dimension);
    for (block, points) in points.chunks(LANES * dimension).enumerate() {
        let (first, count) = (block * LANES, points.len() / dimension);
        Block::new(points, inverse_lengths).correlations(kernel, centres, |column, lanes| {
            matrix.col_as_slice_mut(column)[first..first + count].copy_from_slice(&lanes[..count]);
        });
    }
    matrix
}

pub(super) fn scale(points: &[f64], inverse_lengths: &[f64]) -> Vec<f64> {
    points.iter().zip(inverse_lengths.iter().cycle()).map(|(x, inverse)| x * inverse).collect()
}
