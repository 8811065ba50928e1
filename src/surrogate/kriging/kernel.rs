//! Correlation functions, and their vectorised evaluation on blocks of points.

use crate::numerics::lanes::{LANES, Lanes, vectorised};
use crate::numerics::vector_exp::exp_nonpositive;

const SQRT_3: f64 = 1.732_050_807_568_877_2;
const SQRT_5: f64 = 2.236_067_977_499_79;

/// How the correlation falls with `r`, the distance measured in each input's own length scale.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Kernel {
    /// `exp(-r²/2)`, for very smooth functions.
    Gaussian,
    /// `(1 + √5 r + 5r²/3) exp(-√5 r)`, for twice differentiable functions.
    #[default]
    Matern52,
    /// `(1 + √3 r) exp(-√3 r)`, for once differentiable functions.
    Matern32,
    /// `exp(-r)`, for rough functions.
    Exponential,
}

impl Kernel {
    /// Replaces squared distances by correlations.
    #[inline(always)]
    fn correlate(self, lanes: &mut Lanes) {
        match self {
            Self::Gaussian => apply(lanes, |r2| exp_nonpositive(-0.5 * r2)),
            Self::Matern52 => apply(lanes, |r2| {
                let s = SQRT_5 * r2.sqrt();
                (1.0 + s + (5.0 / 3.0) * r2) * exp_nonpositive(-s)
            }),
            Self::Matern32 => apply(lanes, |r2| {
                let s = SQRT_3 * r2.sqrt();
                (1.0 + s) * exp_nonpositive(-s)
            }),
            Self::Exponential => apply(lanes, |r2| exp_nonpositive(-r2.sqrt())),
        }
    }

    /// Replaces squared distances by `-k'(r) / r`. Times one axis's part of `r²`, that is the
    /// correlation's derivative by the logarithm of that axis's length scale.
    #[inline(always)]
    fn differentiate(self, lanes: &mut Lanes) {
        match self {
            Self::Gaussian => self.correlate(lanes),
            Self::Matern52 => apply(lanes, |r2| {
                let s = SQRT_5 * r2.sqrt();
                (5.0 / 3.0) * (1.0 + s) * exp_nonpositive(-s)
            }),
            Self::Matern32 => apply(lanes, |r2| 3.0 * exp_nonpositive(-SQRT_3 * r2.sqrt())),
            Self::Exponential => {
                apply(lanes, |r2| exp_nonpositive(-r2.sqrt()) / (r2.sqrt() + 1e-150))
            }
        }
    }
}

#[inline(always)]
fn apply(lanes: &mut Lanes, function: impl Fn(f64) -> f64) {
    for lane in lanes {
        *lane = function(*lane);
    }
}

/// Up to [`LANES`] points in units of the length scales, stored axis by axis.
pub(super) struct Block(Vec<Lanes>);

impl Block {
    pub(super) fn new(points: &[f64], inverse_lengths: &[f64]) -> Self {
        let mut axes = vec![[0.0; LANES]; inverse_lengths.len()];
        for (lane, point) in points.chunks_exact(inverse_lengths.len()).enumerate() {
            for ((axis, x), inverse) in axes.iter_mut().zip(point).zip(inverse_lengths) {
                axis[lane] = x * inverse;
            }
        }
        Self(axes)
    }

    /// Differences are taken directly: expanding the square would lose nearby points to rounding.
    #[inline(always)]
    fn squared_distances(&self, centre: &[f64]) -> Lanes {
        let mut sums = [0.0; LANES];
        for (axis, c) in self.0.iter().zip(centre) {
            for (sum, x) in sums.iter_mut().zip(axis) {
                *sum += (x - c) * (x - c);
            }
        }
        sums
    }

    /// Visits the block's correlations with each of the scaled `centres`.
    #[inline(always)]
    pub(super) fn correlations(
        &self,
        kernel: Kernel,
        centres: &[f64],
        mut visit: impl FnMut(usize, &Lanes),
    ) {
        vectorised(
            #[inline(always)]
            || {
                for (index, centre) in centres.chunks_exact(self.0.len()).enumerate() {
                    let mut lanes = self.squared_distances(centre);
                    kernel.correlate(&mut lanes);
                    visit(index, &lanes);
                }
            },
        );
    }

    /// Adds, per axis, the weighted derivatives of those correlations by the log length scale.
    pub(super) fn add_gradient(
        &self,
        kernel: Kernel,
        centres: &[f64],
        weights: impl Fn(usize) -> Lanes,
        gradient: &mut [f64],
    ) {
        let mut sums = vec![[0.0; LANES]; self.0.len()];
        vectorised(
            #[inline(always)]
            || {
                for (index, centre) in centres.chunks_exact(self.0.len()).enumerate() {
                    let mut slopes = self.squared_distances(centre);
                    kernel.differentiate(&mut slopes);
                    for (slope, weight) in slopes.iter_mut().zip(weights(index)) {
                        *slope *= weight;
                    }
                    for ((sums, axis), c) in sums.iter_mut().zip(&self.0).zip(centre) {
                        for lane in 0..LANES {
                            sums[lane] += slopes[lane] * ((axis[lane] - c) * (axis[lane] - c));
                        }
                    }
                }
            },
        );
        gradient.iter_mut().zip(sums).for_each(|(slope, sums)| *slope += sums.iter().sum::<f64>());
    }
}
