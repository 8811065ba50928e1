//! Kriging's polynomial mean.

use faer::Mat;

/// The polynomial around which a [`Kriging`](crate::Kriging) model varies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Trend {
    /// An unknown constant: ordinary Kriging.
    Constant,
    /// A constant and a slope along each input.
    Linear,
    /// Every term up to degree two, products of inputs included.
    Quadratic,
}

impl Trend {
    pub(super) const ALL: [Self; 3] = [Self::Constant, Self::Linear, Self::Quadratic];

    pub(super) fn terms(self, dimension: usize) -> usize {
        match self {
            Self::Constant => 1,
            Self::Linear => dimension + 1,
            Self::Quadratic => (dimension + 1) * (dimension + 2) / 2,
        }
    }

    /// Visits each term's value at a point, in a fixed order.
    #[inline(always)]
    pub(super) fn for_each_term(self, point: &[f64], mut visit: impl FnMut(f64)) {
        visit(1.0);
        if self != Self::Constant {
            point.iter().for_each(|&x| visit(x));
        }
        if self == Self::Quadratic {
            for (i, x) in point.iter().enumerate() {
                point[i..].iter().for_each(|y| visit(x * y));
            }
        }
    }

    /// A row of terms for each point.
    pub(super) fn basis(self, points: &[f64], dimension: usize) -> Mat<f64> {
        let mut basis = Mat::zeros(points.len() / dimension, self.terms(dimension));
        for (row, point) in points.chunks_exact(dimension).enumerate() {
            let mut term = 0;
            self.for_each_term(point, |value| {
                basis[(row, term)] = value;
                term += 1;
            });
        }
        basis
    }
}
