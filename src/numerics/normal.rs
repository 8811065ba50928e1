//! The standard normal distribution, accurate in both tails.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

/// `ln √(2π)`.
pub(crate) const LN_SQRT_TAU: f64 = 0.918_938_533_204_672_8;

/// A probability and its complement, each at full relative precision.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Tails {
    pub lower: f64,
    pub upper: f64,
}

impl Tails {
    pub(crate) const BELOW_ALL: Self = Self { lower: 0.0, upper: 1.0 };
    pub(crate) const ABOVE_ALL: Self = Self { lower: 1.0, upper: 0.0 };

    pub(crate) fn from_lower(lower: f64) -> Self {
        Self { lower, upper: 1.0 - lower }
    }

    /// From `-ln` of the upper tail.
    pub(crate) fn from_hazard(hazard: f64) -> Self {
        Self { lower: -(-hazard).exp_m1(), upper: (-hazard).exp() }
    }

    /// `-ln` of the upper tail.
    pub(crate) fn hazard(self) -> f64 {
        if self.lower < 0.5 { -(-self.lower).ln_1p() } else { -self.upper.ln() }
    }

    pub(crate) fn mirrored(self) -> Self {
        Self { lower: self.upper, upper: self.lower }
    }
}

pub(crate) fn cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z * FRAC_1_SQRT_2)
}

pub(crate) fn tails(z: f64) -> Tails {
    let smaller = Tails::from_lower(cdf(-z.abs()));
    if z > 0.0 { smaller.mirrored() } else { smaller }
}

/// `ln(Φ(-z) exp(z²/2))`, which stays moderate where `Φ(-z)` underflows.
pub(crate) fn ln_scaled_tail(z: f64) -> f64 {
    if z < 30.0 {
        return cdf(-z).ln() + 0.5 * z * z;
    }
    let t = 1.0 / (z * z);
    let series = t * (-1.0 + t * (3.0 + t * (-15.0 + t * (105.0 - 945.0 * t))));
    series.ln_1p() - z.ln() - LN_SQRT_TAU
}

pub(crate) fn ln_cdf(z: f64) -> f64 {
    if z > -30.0 { -tails(-z).hazard() } else { ln_scaled_tail(-z) - 0.5 * z * z }
}

pub(crate) fn quantile(probability: Tails) -> f64 {
    let depth = |tail: f64| SQRT_2 * statrs::function::erf::erfc_inv(2.0 * tail);
    if probability.lower < 0.5 { -depth(probability.lower) } else { depth(probability.upper) }
}

/// The log density of independent standard normal variables.
pub(crate) fn ln_density(point: &[f64]) -> f64 {
    point.iter().map(|z| -0.5 * z * z - LN_SQRT_TAU).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use approx::assert_relative_eq;

    #[test]
    fn quantile_inverts_both_tails() {
        for step in -360..=360 {
            let z = f64::from(step) / 10.0;
            assert_relative_eq!(quantile(tails(z)), z, epsilon = 1e-14, max_relative = 1e-14);
        }
    }

    #[test]
    fn asymptotic_log_cdf_agrees_with_erfc_where_both_work() {
        for z in [-30.0, -33.0, -37.0] {
            assert_relative_eq!(ln_cdf(z), cdf(z).ln(), max_relative = 1e-14);
        }
        assert_relative_eq!(ln_cdf(10.0), -cdf(-10.0), max_relative = 1e-14, epsilon = 0.0);
    }
}
