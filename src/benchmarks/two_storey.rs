//! A two-storey shear frame with two measured frequencies (Beck and Au, 2002).

use std::f64::consts::TAU;

use super::{Problem, Reference, numbered};
use crate::{Error, Marginal, Noise};

const MASSES: [f64; 2] = [16_531.0, 16_131.0];
const NOMINAL_STIFFNESS: f64 = 29.7e6;
const MEASURED_FREQUENCIES: [f64; 2] = [3.13, 9.83];

pub(super) fn problem() -> Result<Problem, Error> {
    let prior = numbered(
        "x",
        [Marginal::lognormal_from_mode(1.3, 1.0)?, Marginal::lognormal_from_mode(0.8, 1.0)?],
    )?;
    // The two centres only divide the plane at x1 = 1.
    let reference = Reference::new(Some(-2.7797), &[1.11791, 0.595126], &[0.66349, 0.33053])
        .with_mode(0.5317, &[0.0, 0.0])
        .with_mode(0.4683, &[2.0, 0.0]);
    Problem::observed(
        prior,
        squared_frequency_ratios,
        vec![1.0; 2],
        Noise::gaussian(1.0 / 16.0)?,
        reference,
    )
}

fn squared_frequency_ratios(factors: &[f64]) -> Vec<f64> {
    let (lower, upper) = (NOMINAL_STIFFNESS * factors[0], NOMINAL_STIFFNESS * factors[1]);
    let half_trace = 0.5 * ((lower + upper) / MASSES[0] + upper / MASSES[1]);
    let determinant = lower * upper / (MASSES[0] * MASSES[1]);
    let second = half_trace + (half_trace * half_trace - determinant).sqrt();
    let eigenvalues = [determinant / second, second];
    eigenvalues
        .iter()
        .zip(MEASURED_FREQUENCIES)
        .map(|(eigenvalue, measured)| eigenvalue / (TAU * measured).powi(2))
        .collect()
}
