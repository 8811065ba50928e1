//! The distribution families: tails and quantiles.

use crate::numerics::incomplete::{
    beta_tails, gamma_tails, ln_gamma_quantile, logistic, logit_beta_quantile,
};
use crate::numerics::normal::{self, Tails};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Family {
    Constant(f64),
    Normal { mean: f64, sd: f64 },
    Lognormal { ln_mean: f64, ln_sd: f64 },
    Uniform { low: f64, high: f64 },
    Gumbel { location: f64, scale: f64 },
    Weibull { shape: f64, scale: f64 },
    Gamma { shape: f64, scale: f64 },
    InverseGamma { shape: f64, scale: f64 },
    Beta { a: f64, b: f64, low: f64, high: f64 },
    StudentT { degrees_of_freedom: f64, location: f64, scale: f64 },
}

impl Family {
    pub(super) fn support(self) -> (f64, f64) {
        match self {
            Self::Constant(value) => (value, value),
            Self::Uniform { low, high } | Self::Beta { low, high, .. } => (low, high),
            Self::Normal { .. } | Self::Gumbel { .. } | Self::StudentT { .. } => {
                (f64::NEG_INFINITY, f64::INFINITY)
            }
            _ => (0.0, f64::INFINITY),
        }
    }

    /// Whether an unbounded tail is light enough for a variance.
    pub(super) fn has_variance(self) -> bool {
        match self {
            Self::InverseGamma { shape: order, .. }
            | Self::StudentT { degrees_of_freedom: order, .. } => order > 2.0,
            _ => true,
        }
    }

    pub(super) fn tails(self, x: f64) -> Tails {
        let (lowest, highest) = self.support();
        match self {
            Self::Constant(_) if x < lowest => Tails::BELOW_ALL,
            Self::Constant(_) => Tails::ABOVE_ALL,
            _ if x <= lowest => Tails::BELOW_ALL,
            _ if x >= highest => Tails::ABOVE_ALL,
            Self::Normal { mean, sd } => normal::tails((x - mean) / sd),
            Self::Lognormal { ln_mean, ln_sd } => normal::tails((x.ln() - ln_mean) / ln_sd),
            Self::Uniform { low, high } => {
                Tails { lower: (x - low) / (high - low), upper: (high - x) / (high - low) }
            }
            Self::Gumbel { location, scale } => {
                Tails::from_hazard(((location - x) / scale).exp()).mirrored()
            }
            Self::Weibull { shape, scale } => Tails::from_hazard((x / scale).powf(shape)),
            Self::Gamma { shape, scale } => gamma_tails(shape, (x / scale).ln()),
            Self::InverseGamma { shape, scale } => gamma_tails(shape, (scale / x).ln()).mirrored(),
            Self::Beta { a, b, low, high } => beta_tails(a, b, ((x - low) / (high - x)).ln()),
            Self::StudentT { degrees_of_freedom, location, scale } => {
                let logit = degrees_of_freedom.ln() - 2.0 * ((x - location) / scale).abs().ln();
                let far =
                    Tails::from_lower(0.5 * beta_tails(0.5 * degrees_of_freedom, 0.5, logit).lower);
                if x > location { far.mirrored() } else { far }
            }
        }
    }

    /// May overflow; the caller clamps.
    pub(super) fn quantile(self, probability: Tails) -> f64 {
        let p = Tails {
            lower: probability.lower.max(f64::MIN_POSITIVE),
            upper: probability.upper.max(f64::MIN_POSITIVE),
        };
        // Measuring from the nearer end keeps the precision there.
        let between = |low: f64, high: f64, share: Tails| {
            if share.lower < 0.5 {
                low + (high - low) * share.lower
            } else {
                high - (high - low) * share.upper
            }
        };
        match self {
            Self::Constant(value) => value,
            Self::Normal { .. } | Self::Lognormal { .. } => self.transform(normal::quantile(p)),
            Self::Uniform { low, high } => between(low, high, p),
            Self::Gumbel { location, scale } => location - scale * p.mirrored().hazard().ln(),
            Self::Weibull { shape, scale } => scale * p.hazard().powf(1.0 / shape),
            Self::Gamma { shape, scale } => scale * ln_gamma_quantile(shape, p).exp(),
            Self::InverseGamma { shape, scale } => {
                scale * (-ln_gamma_quantile(shape, p.mirrored())).exp()
            }
            Self::Beta { a, b, low, high } => {
                let logit = logit_beta_quantile(a, b, p);
                between(low, high, Tails { lower: logistic(logit), upper: logistic(-logit) })
            }
            Self::StudentT { degrees_of_freedom, location, scale } => {
                let both_tails = 2.0 * p.lower.min(p.upper);
                if both_tails >= 1.0 {
                    return location;
                }
                let logit = logit_beta_quantile(
                    0.5 * degrees_of_freedom,
                    0.5,
                    Tails::from_lower(both_tails),
                );
                location
                    + (scale * degrees_of_freedom.sqrt() * (-0.5 * logit).exp())
                        .copysign(p.lower - p.upper)
            }
        }
    }

    pub(super) fn transform(self, standard: f64) -> f64 {
        match self {
            Self::Normal { mean, sd } => mean + sd * standard,
            Self::Lognormal { ln_mean, ln_sd } => (ln_mean + ln_sd * standard).exp(),
            _ => self.quantile(normal::tails(standard)),
        }
    }
}
