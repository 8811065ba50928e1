//! A Gaussian process with fixed length scales, conditioned on standardised data.

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::correlation::Correlation;
use super::kernel::Block;
use crate::numerics::lanes::LANES;
use crate::numerics::matrix::{product, thin_qr};
use crate::numerics::points::dot;
use crate::surrogate::basis::Basis;

/// Keeps the likelihood finite when the trend alone fits the data exactly.
const MIN_VARIANCE: f64 = 1e-28;
/// A trend term that differs from the others by a smaller share of its length is not determined.
const RANK_TOLERANCE: f64 = 1e-9;

/// With `R = L Lᵀ` the correlations and `F` the trend's terms, the algebra runs on `L⁻¹ F = Q T`.
/// That avoids the squared condition number of the normal equations.
#[derive(Debug, Clone)]
pub(in crate::surrogate) struct Process {
    pub correlation: Correlation,
    pub basis: Basis,
    orthonormal: Mat<f64>,
    triangle: Mat<f64>,
    /// The trend's coefficients, with a column for each output.
    pub(super) coefficients: Mat<f64>,
    /// `R⁻¹` times the trend's residuals.
    pub(super) weights: Mat<f64>,
    /// The sum of the outputs' process variances.
    pub variance: f64,
}

impl Process {
    /// Generalised least squares (Song et al., 2022, Eq. 15 and 16). `None` if the points do not
    /// determine the trend. Several `outputs` come one after another, each with a value per point.
    pub(super) fn new(
        correlation: Correlation,
        basis: &Basis,
        points: &[f64],
        outputs: &[f64],
    ) -> Option<Self> {
        let mut trend = basis.matrix(points, correlation.inverse_lengths.len());
        let (size, terms) = trend.shape();
        if size <= terms {
            return None;
        }
        correlation.whiten(trend.as_mut());
        let (orthonormal, triangle) = thin_qr(trend);
        if !(0..terms).all(|j| triangle[(j, j)].abs() > RANK_TOLERANCE * triangle.col(j).norm_l2())
        {
            return None;
        }
        let mut weights = Mat::from_fn(size, outputs.len() / size, |i, j| outputs[j * size + i]);
        correlation.whiten(weights.as_mut());
        let mut coefficients = project_out(&orthonormal, weights.as_mut());
        solve_upper_triangular_in_place(triangle.as_ref(), coefficients.as_mut(), Par::Seq);
        let variance = (weights.squared_norm_l2() / (size - terms) as f64).max(MIN_VARIANCE);
        correlation.whiten_transposed(weights.as_mut());
        Some(Self {
            correlation,
            basis: basis.clone(),
            orthonormal,
            triangle,
            coefficients,
            weights,
            variance,
        })
    }

    pub(super) fn freedom(&self) -> f64 {
        (self.orthonormal.nrows() - self.orthonormal.ncols()) as f64
    }

    /// Minus twice the restricted log-likelihood, up to a constant.
    ///
    /// The restricted form allows for the fitted trend. The plain one takes a rich trend's small
    /// residuals at face value, and is overconfident on few points.
    pub(super) fn deviance(&self) -> f64 {
        let ln_trend_determinant: f64 =
            self.triangle.diagonal().column_vector().iter().map(|t| 2.0 * t.abs().ln()).sum();
        self.freedom() * self.variance.ln()
            + self.correlation.ln_determinant()
            + ln_trend_determinant
    }

    /// The deviance's derivatives by the log length scales.
    pub(super) fn deviance_gradient(&self, points: &[f64]) -> Vec<f64> {
        let Correlation { kernel, inverse_lengths, centres, .. } = &self.correlation;
        let (size, dimension) = (self.correlation.size(), inverse_lengths.len());
        let inverse = self.correlation.inverse_factor();
        let mut directions = self.orthonormal.clone();
        self.correlation.whiten_transposed(directions.as_mut());
        // The strict lower triangle counts each pair once, hence the factors of two.
        let mut pairs = Mat::zeros(size, size);
        let mut add = |left: MatRef<'_, f64>, shape: BlockStructure, scale: f64| {
            let (lower, right) = (BlockStructure::StrictTriangularLower, left.transpose());
            triangular::matmul(
                &mut pairs,
                lower,
                Accum::Add,
                left,
                shape,
                right,
                shape.transpose(),
                scale,
                Par::Seq,
            );
        };
        add(inverse.transpose(), BlockStructure::TriangularUpper, 2.0);
        add(directions.as_ref(), BlockStructure::Rectangular, -2.0);
        add(self.weights.as_ref(), BlockStructure::Rectangular, -2.0 / self.variance);

        let mut gradient = vec![0.0; dimension];
        for (block, points) in points.chunks(LANES * dimension).enumerate() {
            let (first, count) = (block * LANES, points.len() / dimension);
            let pair_weights = |column| {
                let mut lanes = [0.0; LANES];
                lanes[..count].copy_from_slice(&pairs.col_as_slice(column)[first..first + count]);
                lanes
            };
            let earlier = &centres[..(first + count) * dimension];
            Block::new(points, inverse_lengths).add_gradient(
                *kernel,
                earlier,
                pair_weights,
                &mut gradient,
            );
        }
        gradient
    }

    /// For each point, the process variance over the variance of its prediction from all the others.
    pub(super) fn precisions(&self) -> Vec<f64> {
        let mut root = self.correlation.inverse_factor();
        project_out(&self.orthonormal, root.as_mut());
        root.col_iter().map(|column| column.squared_norm_l2().max(1e-100)).collect()
    }

    /// Each output minus its prediction from all the others, and the variance of that (Dubrule, 1983).
    pub(super) fn leave_one_out(&self) -> Vec<(f64, f64)> {
        let precisions = self.precisions();
        let held_out =
            |(weight, precision): (&f64, f64)| (weight / precision, self.variance / precision);
        self.weights.col_as_slice(0).iter().zip(precisions).map(held_out).collect()
    }

    /// How many of the trend's leading terms give the least leave-one-out error at these length scales.
    ///
    /// Each term lowers the residuals' precision by rank one, so all counts together cost as much as one.
    pub(in crate::surrogate) fn best_leading_terms(&self, outputs: &[f64]) -> usize {
        let inverse = self.correlation.inverse_factor();
        let mut precisions: Vec<f64> =
            inverse.col_iter().map(|column| column.squared_norm_l2()).collect();
        let directions = product(inverse.transpose(), self.orthonormal.as_ref());
        let mut weights = Mat::from_fn(outputs.len(), 1, |i, _| outputs[i]);
        self.correlation.whiten(weights.as_mut());
        self.correlation.whiten_transposed(weights.as_mut());
        let errors = (0..directions.ncols()).map(|term| {
            let direction = directions.col_as_slice(term);
            let explained = dot(direction, outputs);
            let held_out =
                weights.col_as_slice_mut(0).iter_mut().zip(&mut precisions).zip(direction).map(
                    |((weight, precision), x)| {
                        (*weight, *precision) = (*weight - explained * x, *precision - x * x);
                        (*weight / precision.max(1e-100)).powi(2)
                    },
                );
            held_out.sum::<f64>()
        });
        (1..).zip(errors).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(1, |(terms, _)| terms)
    }

    /// Writes the means (Song et al., 2022, Eq. 17). `keep` receives the correlations: the first
    /// point of a block, the training point, and the values.
    #[inline(always)]
    fn means(&self, points: &[f64], means: &mut [f64], mut keep: impl FnMut(usize, usize, &[f64])) {
        let Correlation { kernel, inverse_lengths, centres, .. } = &self.correlation;
        let (weights, dimension) = (self.weights.col_as_slice(0), inverse_lengths.len());
        let mut scratch = Vec::new();
        for (block, (points, means)) in
            points.chunks(LANES * dimension).zip(means.chunks_mut(LANES)).enumerate()
        {
            let mut sums = [0.0; LANES];
            Block::new(points, inverse_lengths).correlations(
                *kernel,
                centres,
                #[inline(always)]
                |centre, lanes| {
                    // A copy cannot overlap the lanes, which lets the sum be vectorised.
                    let (weight, mut copy) = (weights[centre], sums);
                    copy.iter_mut().zip(lanes).for_each(|(sum, lane)| *sum += weight * lane);
                    sums = copy;
                    keep(block * LANES, centre, &lanes[..means.len()]);
                },
            );
            for ((mean, point), sum) in
                means.iter_mut().zip(points.chunks_exact(dimension)).zip(sums)
            {
                let mut coefficients = self.coefficients.col_as_slice(0).iter();
                *mean = sum;
                self.basis.for_each_term(point, &mut scratch, |term| {
                    *mean += term * coefficients.next().unwrap_or(&0.0)
                });
            }
        }
    }

    pub(super) fn predict_mean(&self, points: &[f64], means: &mut [f64]) {
        self.means(points, means, |_, _, _| {});
    }

    /// Also writes the variances (Song et al., 2022, Eq. 18). Memory is points times training points.
    pub(super) fn predict(&self, points: &[f64], means: &mut [f64], variances: &mut [f64]) {
        let mut explained = Mat::zeros(means.len(), self.correlation.size());
        self.means(points, means, |first, centre, values| {
            explained.col_as_slice_mut(centre)[first..first + values.len()].copy_from_slice(values);
        });
        let trend = self.basis.matrix(points, self.correlation.inverse_lengths.len());
        self.error_covariance(explained, trend).write_shares(variances);
        variances.iter_mut().for_each(|share| *share *= self.variance);
    }

    /// From a row per point of its correlations with the training points, and of the trend's terms.
    pub(super) fn error_covariance(
        &self,
        mut explained: Mat<f64>,
        mut trend: Mat<f64>,
    ) -> ErrorCovariance {
        self.correlation.whiten(explained.as_mut().transpose_mut());
        solve_lower_triangular_in_place(
            self.triangle.transpose(),
            trend.as_mut().transpose_mut(),
            Par::Seq,
        );
        matmul(&mut trend, Accum::Add, &explained, &self.orthonormal, -1.0, Par::Seq);
        ErrorCovariance { explained, trend }
    }
}

/// The errors at some points have the covariance `K - explained explainedᵀ + trend trendᵀ`, in units
/// of the process variance, where `K` holds the points' correlations.
pub(super) struct ErrorCovariance {
    pub explained: Mat<f64>,
    pub trend: Mat<f64>,
}

impl ErrorCovariance {
    /// The diagonal of that covariance.
    pub(super) fn write_shares(&self, shares: &mut [f64]) {
        shares.fill(1.0);
        for (matrix, sign) in [(&self.explained, -1.0), (&self.trend, 1.0)] {
            for column in 0..matrix.ncols() {
                shares
                    .iter_mut()
                    .zip(matrix.col_as_slice(column))
                    .for_each(|(sum, x)| *sum += sign * x * x);
            }
        }
        shares.iter_mut().for_each(|share| *share = share.max(0.0));
    }
}

/// Removes from `columns` their part in the span of `orthonormal`, and returns its coordinates.
fn project_out(orthonormal: &Mat<f64>, columns: MatMut<'_, f64>) -> Mat<f64> {
    let coordinates = product(orthonormal.transpose(), columns.as_ref());
    matmul(columns, Accum::Add, orthonormal, &coordinates, -1.0, Par::Seq);
    coordinates
}
