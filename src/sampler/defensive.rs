//! Draws that a mixture must go on explaining.
//!
//! One draw in a small mode is too little for a fit, and the rounds after it will seldom hit the mode
//! again. Left at that, a mode that was seen would be lost, and the result would look converged.

use super::Sample;
use super::mixture::{Component, Mixture};
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::normal::{LN_SQRT_TAU, ln_density};
use crate::numerics::points::{descending, row};

/// A draw is unexplained if the mixture would now give it this many times the mean weight.
const UNEXPLAINED: f64 = 200.0;
const DEFENSIVE_SHARE: f64 = 0.1;

/// Each round's heaviest draw.
#[derive(Debug, Clone, Default)]
pub(super) struct DefensiveComponents {
    /// Points and their `ln L`.
    explained: Vec<(Vec<f64>, f64)>,
    /// A component for each one that was ever unexplained.
    shapes: Vec<Ellipsoid>,
}

impl DefensiveComponents {
    pub(super) fn note(&mut self, draws: &Sample, values: &[f64]) {
        if let Some(&heaviest) = descending(&draws.ln_weights).first() {
            let point = row(&draws.points, draws.points.len() / values.len(), heaviest);
            self.explained.push((point.to_vec(), values[heaviest]));
        }
    }

    /// Adds a component for each kept draw that `fitted` does not explain. Returns whether there was one.
    pub(super) fn grow_for(&mut self, fitted: &Mixture, ln_evidence: f64) -> bool {
        let known = self.shapes.len();
        for (point, value) in std::mem::take(&mut self.explained) {
            if value + self.added_to(fitted).ln_ratios(&point)[0] - ln_evidence > UNEXPLAINED.ln() {
                // As wide as a peak of this height would be if it held all the evidence.
                let ln_radius =
                    (ln_evidence - value - ln_density(&point)) / point.len() as f64 - LN_SQRT_TAU;
                self.shapes.push(Ellipsoid::sphere(point, ln_radius.exp().clamp(1e-6, 1.0)));
            } else {
                self.explained.push((point, value));
            }
        }
        self.shapes.len() > known
    }

    pub(super) fn added_to(&self, fitted: &Mixture) -> Mixture {
        let share = DEFENSIVE_SHARE / self.shapes.len() as f64;
        let shapes = self.shapes.iter().map(|shape| Component { share, shape: shape.clone() });
        Mixture::new(fitted.dimension(), fitted.components(1.0).chain(shapes).collect())
    }
}
