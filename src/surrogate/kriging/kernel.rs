//! Correlation functions, and their vectorised evaluation on blocks of points.

use crate::numerics::lanes::{Arithmetic, LANES, Lanes, transposed, vectorised};
use crate::numerics::vector_exp::{FLOOR, exp_nonpositive};

const SQRT_3: f64 = 1.732_050_807_568_877_2;
const SQRT_5: f64 = 2.236_067_977_499_79;
/// The factors of a product kernel that share one exponential. Where that reaches its floor, their
/// product is below 1e-79.
const FACTORS_PER_EXPONENTIAL: usize = 32;

/// How the correlation falls with `r`, the distance measured in each input's own length scale.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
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
    /// The product of [`Matern52`](Self::Matern52) over the single inputs. It suits a function
    /// that is nearly a sum of terms in few inputs each.
    ProductMatern52,
}

#[inline(always)]
fn apply(lanes: &mut Lanes, function: impl Fn(f64) -> f64) {
    for lane in lanes {
        *lane = function(*lane);
    }
}

/// The polynomial of Matérn 5/2 at a distance that is not negative.
#[inline(always)]
fn matern_polynomial(arithmetic: Arithmetic, r: f64) -> f64 {
    arithmetic.mul_add(r, arithmetic.mul_add(r, 5.0 / 3.0, SQRT_5), 1.0)
}

/// Up to [`LANES`] points in units of the length scales, stored axis by axis.
pub(super) struct Block(Vec<Lanes>);

impl Block {
    pub(super) fn new(points: &[f64], inverse_lengths: &[f64]) -> Self {
        let mut axes = transposed(points, inverse_lengths.len());
        axes.iter_mut()
            .zip(inverse_lengths)
            .for_each(|(axis, inverse)| apply(axis, |x| x * inverse));
        Self(axes)
    }

    /// Differences are taken directly: expanding the square would lose nearby points to rounding.
    #[inline(always)]
    fn squared_distances(&self, arithmetic: Arithmetic, centre: &[f64]) -> Lanes {
        let mut sums = [0.0; LANES];
        for (axis, c) in self.0.iter().zip(centre) {
            for (sum, x) in sums.iter_mut().zip(axis) {
                *sum = arithmetic.mul_add(x - c, x - c, *sum);
            }
        }
        sums
    }

    #[inline(always)]
    fn matern_products(&self, arithmetic: Arithmetic, centre: &[f64]) -> Lanes {
        let mut products = [1.0; LANES];
        for (axes, centre) in
            self.0.chunks(FACTORS_PER_EXPONENTIAL).zip(centre.chunks(FACTORS_PER_EXPONENTIAL))
        {
            let (mut sums, mut polynomials) = ([0.0; LANES], [1.0; LANES]);
            for (axis, c) in axes.iter().zip(centre) {
                let mut distances = *axis;
                apply(&mut distances, |x| (x - c).abs());
                sums.iter_mut().zip(distances).for_each(|(sum, r)| *sum += r);
                apply(&mut distances, |r| matern_polynomial(arithmetic, r));
                polynomials.iter_mut().zip(distances).for_each(|(product, own)| *product *= own);
            }
            for lane in 0..LANES {
                let exponent = -SQRT_5 * sums[lane];
                let factor = polynomials[lane] * exp_nonpositive(arithmetic, exponent);
                products[lane] *= if exponent > FLOOR { factor } else { 0.0 };
            }
        }
        products
    }

    /// The correlations with one scaled `centre`.
    #[inline(always)]
    fn correlate(&self, arithmetic: Arithmetic, kernel: Kernel, centre: &[f64]) -> Lanes {
        if kernel == Kernel::ProductMatern52 {
            return self.matern_products(arithmetic, centre);
        }
        let (mut lanes, exp) =
            (self.squared_distances(arithmetic, centre), |x| exp_nonpositive(arithmetic, x));
        if kernel != Kernel::Gaussian {
            apply(&mut lanes, f64::sqrt);
        }
        match kernel {
            Kernel::Gaussian => apply(&mut lanes, |r2| exp(-0.5 * r2)),
            Kernel::Matern32 => apply(&mut lanes, |r| (1.0 + SQRT_3 * r) * exp(-SQRT_3 * r)),
            Kernel::Exponential => apply(&mut lanes, |r| exp(-r)),
            Kernel::Matern52 | Kernel::ProductMatern52 => {
                apply(&mut lanes, |r| matern_polynomial(arithmetic, r) * exp(-SQRT_5 * r))
            }
        }
        lanes
    }

    /// What the correlations' derivatives by all log length scales have in common: `-k'(r) / r`, or
    /// for the product, `k`.
    #[inline(always)]
    fn common_slopes(&self, arithmetic: Arithmetic, kernel: Kernel, centre: &[f64]) -> Lanes {
        let exp = |x| exp_nonpositive(arithmetic, x);
        let mut lanes = match kernel {
            Kernel::ProductMatern52 => self.matern_products(arithmetic, centre),
            _ => self.squared_distances(arithmetic, centre),
        };
        match kernel {
            Kernel::Matern52 => apply(&mut lanes, |r2| {
                let s = SQRT_5 * r2.sqrt();
                (5.0 / 3.0) * (1.0 + s) * exp(-s)
            }),
            Kernel::Matern32 => apply(&mut lanes, |r2| 3.0 * exp(-SQRT_3 * r2.sqrt())),
            Kernel::Exponential => apply(&mut lanes, |r2| exp(-r2.sqrt()) / (r2.sqrt() + 1e-150)),
            Kernel::Gaussian => apply(&mut lanes, |r2| exp(-0.5 * r2)),
            Kernel::ProductMatern52 => {}
        }
        lanes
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
            |arithmetic| {
                for (index, centre) in centres.chunks_exact(self.0.len()).enumerate() {
                    visit(index, &self.correlate(arithmetic, kernel, centre));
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
            |arithmetic| {
                for (index, centre) in centres.chunks_exact(self.0.len()).enumerate() {
                    let mut slopes = self.common_slopes(arithmetic, kernel, centre);
                    for (slope, weight) in slopes.iter_mut().zip(weights(index)) {
                        *slope *= weight;
                    }
                    for ((sums, axis), c) in sums.iter_mut().zip(&self.0).zip(centre) {
                        let mut own = *axis;
                        if kernel == Kernel::ProductMatern52 {
                            apply(&mut own, |x| {
                                let r = (x - c).abs();
                                (5.0 / 3.0) * r * r * (1.0 + SQRT_5 * r)
                                    / matern_polynomial(arithmetic, r)
                            });
                        } else {
                            apply(&mut own, |x| (x - c) * (x - c));
                        }
                        for lane in 0..LANES {
                            sums[lane] = arithmetic.mul_add(slopes[lane], own[lane], sums[lane]);
                        }
                    }
                }
            },
        );
        gradient.iter_mut().zip(sums).for_each(|(slope, sums)| *slope += sums.iter().sum::<f64>());
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::super::tests::{KERNELS, correlation};
    use super::*;
    use crate::numerics::random::Streams;

    #[test]
    fn vector_and_plain_arithmetic_match_the_formulas_near_and_far() {
        let mut streams = Streams::new(0);
        for (dimension, spread) in
            [(1, 1.0), (10, 1e-6), (10, 3.0), (70, 0.3), (70, 1e3), (1000, 0.2)]
        {
            let lengths = vec![1.0 / spread; dimension];
            let (points, centre) = (streams.normal_points(LANES, dimension), vec![0.0; dimension]);
            let block = Block::new(&points, &vec![spread; dimension]);
            for kernel in KERNELS {
                let (plain, mut vector) =
                    (block.correlate(Arithmetic::Plain, kernel, &centre), [0.0; LANES]);
                block.correlations(kernel, &centre, |_, lanes| vector = *lanes);
                for (lane, point) in points.chunks(dimension).enumerate() {
                    let expected = correlation(kernel, &lengths, point, &centre);
                    for found in [plain[lane], vector[lane]] {
                        assert_relative_eq!(found, expected, epsilon = 1e-79, max_relative = 1e-12);
                    }
                }
            }
        }
    }
}
