//! A family restricted to an interval.

use super::family::Family;
use crate::error::{Error, require};
use crate::numerics::normal::{self, Tails};

/// With less probability than this, a point 30 standard deviations out would underflow.
const MIN_MASS: f64 = 1e-100;
/// The share of the probability next to a cut over which the density is taken as constant.
const SLIVER: f64 = 1e-7;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Truncation {
    low: Cut,
    high: Cut,
    mass: f64,
}

/// One end of the interval.
///
/// Adding a tiny probability to the one that was cut off would round it away, so quantiles within
/// a sliver of the cut are interpolated.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Cut {
    at: f64,
    removed: f64,
    sliver_mass: f64,
    sliver_end: f64,
}

impl Cut {
    fn new(at: f64, removed: f64, mass: f64, quantile: impl Fn(f64) -> f64) -> Self {
        let sliver_mass = SLIVER * removed.min(mass);
        Self {
            at,
            removed,
            sliver_mass,
            sliver_end: quantile(sliver_mass).clamp(f64::MIN, f64::MAX),
        }
    }

    fn interpolate(self, mass: f64) -> Option<f64> {
        (mass < self.sliver_mass)
            .then(|| self.at + (self.sliver_end - self.at) * (mass / self.sliver_mass))
    }
}

impl Truncation {
    pub(super) fn new(family: Family, low: f64, high: f64) -> Result<Self, Error> {
        let (below, above) = (family.tails(low), family.tails(high));
        let mass = mass_between(below, above);
        require(
            mass >= MIN_MASS,
            "the probability between the truncation bounds",
            mass,
            "at least 1e-100",
        )?;
        let from_low =
            |step| family.quantile(Tails { lower: below.lower + step, upper: below.upper - step });
        let from_high =
            |step| family.quantile(Tails { lower: above.lower - step, upper: above.upper + step });
        Ok(Self {
            low: Cut::new(low, below.lower, mass, from_low),
            high: Cut::new(high, above.upper, mass, from_high),
            mass,
        })
    }

    pub(super) fn bounds(&self) -> (f64, f64) {
        (self.low.at, self.high.at)
    }

    pub(super) fn quantile(&self, family: Family, probability: Tails) -> f64 {
        let (below, above) = (probability.lower * self.mass, probability.upper * self.mass);
        self.low.interpolate(below).or_else(|| self.high.interpolate(above)).unwrap_or_else(|| {
            family.quantile(Tails {
                lower: self.low.removed + below,
                upper: self.high.removed + above,
            })
        })
    }

    /// The standard normal variable that gives the same value without the truncation.
    pub(super) fn untruncated_standard(&self, probability: Tails) -> f64 {
        let tail = |cut: Cut, share: f64| (cut.removed + share * self.mass).max(f64::MIN_POSITIVE);
        normal::quantile(Tails {
            lower: tail(self.low, probability.lower),
            upper: tail(self.high, probability.upper),
        })
    }

    pub(super) fn cdf(&self, family: Family, x: f64) -> f64 {
        (mass_between(family.tails(self.low.at), family.tails(x)) / self.mass).clamp(0.0, 1.0)
    }
}

fn mass_between(low: Tails, high: Tails) -> f64 {
    if low.lower < 0.5 { high.lower - low.lower } else { low.upper - high.upper }
}
