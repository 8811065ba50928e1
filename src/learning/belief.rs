//! What a surrogate believes of `ln L` at one point, and what follows for BUS.
//!
//! A point is accepted if `ln p ≤ ln L - bound`. Everything here is averaged over the uniform `p` in
//! closed form, so `p` is neither sampled nor a surrogate input.

use crate::numerics::normal::{ln_cdf, ln_scaled_tail};
use crate::numerics::weights::ln_sum_exp;

/// How far the surrogate may exceed the best run before a run must confirm it.
pub(super) const HEADROOM: f64 = 2.0;

/// `ln L` is `-inf` with probability `void`, and otherwise normal.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Belief {
    pub mean: f64,
    pub sd: f64,
    pub void: f64,
}

impl Belief {
    /// The best guess of `ln L`.
    pub(crate) fn value(self) -> f64 {
        if self.void > 0.5 { f64::NEG_INFINITY } else { self.mean }
    }

    /// The best guess, but a wild extrapolation above the `best` run is believed only as far as
    /// its own doubt allows.
    pub(crate) fn credible(self, best: f64) -> f64 {
        self.value().min((best + HEADROOM).max(self.mean - 3.0 * self.sd))
    }

    /// The log probability that the true model accepts the point.
    pub(crate) fn ln_acceptance(self, bound: f64) -> f64 {
        (-self.void).ln_1p() + self.ln_finite_acceptance(bound)
    }

    /// `ln E[min(1, L / exp(bound))]`.
    fn ln_finite_acceptance(self, bound: f64) -> f64 {
        let gap = self.mean - bound;
        if self.sd < 1e-9 {
            return gap.min(0.0);
        }
        let z = gap / self.sd;
        // Two forms of one term, each free of cancellation on its side.
        let below = if z + self.sd > 0.0 {
            ln_scaled_tail(z + self.sd) - 0.5 * z * z
        } else {
            gap + 0.5 * self.sd * self.sd + ln_cdf(-z - self.sd)
        };
        ln_sum_exp(&[ln_cdf(z), below])
    }

    /// The log probability that surrogate and true model classify the point differently: `Φ(-U)`
    /// (Song et al., 2022, Eq. 37), averaged over `p`.
    pub(crate) fn ln_misclassification(self, bound: f64) -> f64 {
        if self.void > 0.5 {
            return self.ln_acceptance(bound);
        }
        // Above the bound the sign is certain but the value is not, so the bound follows the mean.
        let bound = bound.max(self.mean);
        let (gap, accepted) = (self.mean - bound, self.ln_finite_acceptance(bound));
        let overlap = std::f64::consts::LN_2 + gap + ln_scaled_tail(self.sd);
        let finite = accepted + (-(overlap - accepted).min(0.0).exp_m1()).ln();
        ln_sum_exp(&[(-self.void).ln_1p() + finite, self.void.ln() + gap])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::normal::cdf;
    use approx::assert_relative_eq;

    /// The midpoint rule over `ln p`, with the bound at zero.
    fn over_p(function: impl Fn(f64) -> f64) -> f64 {
        (0..600_000)
            .map(|step| -(f64::from(step) + 0.5) * 1e-4)
            .map(|ln_p| 1e-4 * ln_p.exp() * function(ln_p))
            .sum()
    }

    #[test]
    fn closed_forms_match_quadrature_over_p() {
        for (mean, sd, void) in
            [(-1.0, 0.05, 0.0), (-8.0, 2.0, 0.2), (-300.0, 100.0, 0.0), (0.0, 1.0, 0.7)]
        {
            let belief = Belief { mean, sd, void };
            let accepts = |ln_p: f64| (1.0 - void) * cdf((mean - ln_p) / sd);
            let differs = |ln_p: f64| {
                if ln_p <= belief.value() { 1.0 - accepts(ln_p) } else { accepts(ln_p) }
            };
            assert_relative_eq!(
                belief.ln_acceptance(0.0).exp(),
                over_p(accepts),
                max_relative = 1e-6
            );
            assert_relative_eq!(
                belief.ln_misclassification(0.0).exp(),
                over_p(differs),
                max_relative = 1e-5
            );
        }
    }

    #[test]
    fn extreme_beliefs_give_no_nan() {
        for mean in [-1e100, -1e9, 0.0, 1e9] {
            for sd in [0.0, 1e-8, 1.0, 1e100] {
                for void in [0.0, 0.5, 1.0] {
                    let belief = Belief { mean, sd, void };
                    assert!(
                        belief.ln_acceptance(0.0) < 1e-12
                            && belief.ln_misclassification(0.0) < 1e-12,
                        "{belief:?}"
                    );
                }
            }
        }
    }
}
