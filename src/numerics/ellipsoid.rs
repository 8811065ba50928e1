//! A centre and a covariance, as a change of coordinates.

use nalgebra::DMatrix;

use super::lanes::{Arithmetic, LANES, Lanes};
use super::matrix::cholesky;
use super::points::dot;

/// Maps between a space and the coordinates in which a covariance is the identity.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Ellipsoid {
    centre: Vec<f64>,
    /// The rows of the Cholesky factor, packed.
    factor: Vec<f64>,
}

impl Ellipsoid {
    /// Fails with the first row at which the covariance is not positive definite.
    pub(crate) fn new(centre: Vec<f64>, covariance: &DMatrix<f64>) -> Result<Self, usize> {
        let lower = cholesky(covariance)?;
        Ok(Self::packed(centre, |i, j| lower[(i, j)]))
    }

    pub(crate) fn sphere(centre: Vec<f64>, radius: f64) -> Self {
        Self::packed(centre, |i, j| if i == j { radius } else { 0.0 })
    }

    fn packed(centre: Vec<f64>, entry: impl Fn(usize, usize) -> f64) -> Self {
        let places = (0..centre.len()).flat_map(|i| (0..=i).map(move |j| (i, j)));
        Self { factor: places.map(|(i, j)| entry(i, j)).collect(), centre }
    }

    pub(crate) fn moved_to(&self, centre: &[f64]) -> Self {
        Self { centre: centre.to_vec(), factor: self.factor.clone() }
    }

    pub(crate) fn dimension(&self) -> usize {
        self.centre.len()
    }

    pub(crate) fn centre(&self) -> &[f64] {
        &self.centre
    }

    fn factor_row(&self, i: usize) -> &[f64] {
        &self.factor[i * (i + 1) / 2..][..=i]
    }

    /// The shape, about zero, of some of its coordinates.
    pub(crate) fn marginal(&self, axes: &[usize]) -> Option<Self> {
        let entry = |i: usize, j: usize| dot(self.factor_row(axes[i]), self.factor_row(axes[j]));
        Self::new(vec![0.0; axes.len()], &DMatrix::from_fn(axes.len(), axes.len(), entry)).ok()
    }

    /// Half the log determinant of the covariance.
    pub(crate) fn ln_volume(&self) -> f64 {
        (0..self.dimension()).map(|i| self.factor_row(i)[i].ln()).sum()
    }

    /// Writes the whitened point, and returns its squared length.
    pub(crate) fn whiten(&self, point: &[f64], whitened: &mut [f64]) -> f64 {
        for (i, (x, centre)) in point.iter().zip(&self.centre).enumerate() {
            let row = self.factor_row(i);
            whitened[i] = (x - centre - dot(&row[..i], whitened)) / row[i];
        }
        dot(whitened, whitened)
    }

    /// The same for a block of points.
    #[inline(always)]
    pub(crate) fn whiten_lanes(
        &self,
        arithmetic: Arithmetic,
        axes: &[Lanes],
        whitened: &mut [Lanes],
    ) -> Lanes {
        let mut squares = [0.0; LANES];
        for (i, (axis, centre)) in axes.iter().zip(&self.centre).enumerate() {
            let (row, mut rest) = (self.factor_row(i), [0.0; LANES]);
            for lane in 0..LANES {
                rest[lane] = axis[lane] - centre;
            }
            for (earlier, entry) in whitened.iter().zip(&row[..i]) {
                for lane in 0..LANES {
                    rest[lane] = arithmetic.mul_add(-entry, earlier[lane], rest[lane]);
                }
            }
            let inverse = row[i].recip();
            for lane in 0..LANES {
                rest[lane] *= inverse;
                squares[lane] = arithmetic.mul_add(rest[lane], rest[lane], squares[lane]);
            }
            whitened[i] = rest;
        }
        squares
    }

    pub(crate) fn whiten_all(&self, points: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; points.len()];
        let dimension = self.dimension();
        for (point, whitened) in points.chunks_exact(dimension).zip(all.chunks_exact_mut(dimension))
        {
            self.whiten(point, whitened);
        }
        all
    }

    /// The inverse of [`whiten`](Self::whiten), in place.
    pub(crate) fn colour(&self, point: &mut [f64]) {
        for i in (0..self.dimension()).rev() {
            point[i] = self.centre[i] + dot(self.factor_row(i), point);
        }
    }
}
