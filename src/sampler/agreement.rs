//! Whether independent passes agree to within their own errors (after Gelman and Rubin, 1992).
//!
//! A pass that has lost a mode cannot tell: its families agree with each other. Only another pass can.

use super::Sample;
use crate::numerics::points::column;
use crate::numerics::weights::mean_and_sd;

/// Passes disagree beyond this many standard errors. The errors are themselves rough, and hundreds
/// of differences may be tested.
const MAX_STANDARD_ERRORS: f64 = 5.0;

/// What a pass found: `ln Z` and each coordinate's mean, with their standard errors.
#[derive(Debug, Clone)]
pub(super) struct Findings {
    ln_evidence: (f64, f64),
    means: Vec<(f64, f64)>,
}

impl Findings {
    /// For a pass with some weight.
    pub(super) fn of(pass: &Sample) -> Self {
        let (weights, size) = (pass.weights(), pass.effective_size());
        let dimension = pass.points.len() / weights.len();
        let mean = |axis| {
            let (mean, sd) = mean_and_sd(&column(&pass.points, dimension, axis), &weights);
            (mean, sd / size.sqrt())
        };
        Self {
            ln_evidence: (pass.ln_evidence(), pass.ln_evidence_error()),
            means: (0..dimension).map(mean).collect(),
        }
    }

    pub(super) fn agrees_with(&self, other: &Self) -> bool {
        // Under a flat likelihood the errors are zero, and the estimates differ by rounding.
        let close = |a: &(f64, f64), b: &(f64, f64)| {
            (a.0 - b.0).abs() <= MAX_STANDARD_ERRORS * a.1.hypot(b.1) + 1e-12 * (1.0 + a.0.abs())
        };
        close(&self.ln_evidence, &other.ln_evidence)
            && self.means.iter().zip(&other.means).all(|(a, b)| close(a, b))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Streams;

    #[test]
    fn another_evidence_or_another_place_is_noticed() {
        let mut streams = Streams::new(0);
        let mut pass = |shift: f64, ln_evidence: f64| {
            let points = streams.normal_points(1000, 1).iter().map(|x| x + shift).collect();
            let ln_weights = streams.normal_points(1000, 1);
            let ln_weights = ln_weights.iter().map(|x| 0.5 * x + ln_evidence).collect();
            Findings::of(&Sample::independent(points, ln_weights))
        };
        let first = pass(0.0, 0.0);
        assert!(first.agrees_with(&pass(0.0, 0.0)));
        assert!(!first.agrees_with(&pass(0.0, 0.5)) && !first.agrees_with(&pass(0.5, 0.0)));
    }
}
