//! The incomplete gamma and beta functions and their inverses, far into both tails.
//!
//! The inverses work on `ln x` and `logit x`. There the densities are log-concave, so Newton's
//! method on the log tail converges, and a root below the smallest float is still a number.

use statrs::function::beta::beta_reg;
use statrs::function::gamma::{gamma_lr, gamma_ur};

use super::normal::{self, Tails};
use super::roots::newton;

/// Below this logarithm of the argument, the first term of the series is exact to rounding.
const LN_NEGLIGIBLE: f64 = -50.0;

/// The tails of a unit-scale gamma variable at `exp(ln_x)`.
pub(crate) fn gamma_tails(shape: f64, ln_x: f64) -> Tails {
    if ln_x < LN_NEGLIGIBLE {
        return Tails::from_hazard(libm::lgamma(shape + 1.0) - shape * ln_x).mirrored();
    }
    let x = ln_x.exp();
    if x == f64::INFINITY {
        Tails::ABOVE_ALL
    } else if x <= shape.max(1.0) {
        Tails::from_lower(gamma_lr(shape, x))
    } else {
        Tails::from_lower(gamma_ur(shape, x)).mirrored()
    }
}

/// The logarithm of a unit-scale gamma quantile.
pub(crate) fn ln_gamma_quantile(shape: f64, target: Tails) -> f64 {
    let ln_norm = libm::lgamma(shape);
    let leftmost = (target.lower.ln() + ln_norm + shape.ln()) / shape;
    // Wilson and Hilferty (1931): the cube root is nearly normal.
    let root = 1.0 - 1.0 / (9.0 * shape) + normal::quantile(target) / (3.0 * shape.sqrt());
    let start = leftmost.max(shape.ln() + 3.0 * root.ln());
    let at = |y: f64| (gamma_tails(shape, y), shape * y - y.exp() - ln_norm);
    invert(at, target, start, leftmost - 1.0, (2.0 * shape + 2000.0).ln())
}

/// The tails of a beta variable at the point with this logit.
pub(crate) fn beta_tails(a: f64, b: f64, logit: f64) -> Tails {
    let near_tail = |a: f64, b: f64, logit: f64| {
        if logit < LN_NEGLIGIBLE {
            Tails::from_hazard(a.ln() + ln_beta(a, b) - a * logit).mirrored()
        } else {
            Tails::from_lower(beta_reg(a, b, logistic(logit)))
        }
    };
    if logit < ((a + 1.0) / (b + 1.0)).ln() {
        near_tail(a, b, logit)
    } else {
        near_tail(b, a, -logit).mirrored()
    }
}

/// The logit of a beta quantile.
pub(crate) fn logit_beta_quantile(a: f64, b: f64, target: Tails) -> f64 {
    let ln_norm = ln_beta(a, b);
    let leftmost = (target.lower.ln() + ln_norm + a.ln()) / a;
    let rightmost = -(target.upper.ln() + ln_norm + b.ln()) / b;
    let start = (a / b).ln() + normal::quantile(target) * (1.0 / a + 1.0 / b).sqrt();
    let at = |y: f64| (beta_tails(a, b, y), -a * softplus(-y) - b * softplus(y) - ln_norm);
    invert(at, target, start, leftmost - 1.0, rightmost + 1.0)
}

/// Solves on the smaller tail. `at` gives the tails and the log density.
fn invert(at: impl Fn(f64) -> (Tails, f64), target: Tails, start: f64, low: f64, high: f64) -> f64 {
    let mismatch = |y| {
        let (tails, ln_density) = at(y);
        let (ln_tail, value) = if target.lower < 0.5 {
            (tails.lower.ln(), (tails.lower / target.lower).ln())
        } else {
            (tails.upper.ln(), (target.upper / tails.upper).ln())
        };
        (value, (ln_density - ln_tail).exp())
    };
    newton(mismatch, start, low, high)
}

pub(crate) fn ln_beta(a: f64, b: f64) -> f64 {
    libm::lgamma(a) + libm::lgamma(b) - libm::lgamma(a + b)
}

pub(crate) fn logistic(y: f64) -> f64 {
    if y < 0.0 { y.exp() / (1.0 + y.exp()) } else { 1.0 / (1.0 + (-y).exp()) }
}

/// `ln(1 + exp(y))`.
pub(crate) fn softplus(y: f64) -> f64 {
    y.max(0.0) + (-y.abs()).exp().ln_1p()
}
