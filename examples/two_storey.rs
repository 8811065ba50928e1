//! Updates the storey stiffnesses of a two-storey frame from its two natural frequencies.
//!
//! Two quite different frames have those frequencies, so the posterior has two modes.

use std::f64::consts::TAU;

use bayesbus::nalgebra::Matrix2;
use bayesbus::prelude::*;

const MASSES: [f64; 2] = [16_531.0, 16_131.0]; // kg, from the ground up
const NOMINAL_STIFFNESS: f64 = 29.7e6; // N/m
const MEASURED: [f64; 2] = [3.13, 9.83]; // Hz

/// The frame's squared frequencies over the measured ones, for two stiffness factors.
fn frequency_ratios(factors: &[f64]) -> [f64; 2] {
    let stiffness = NOMINAL_STIFFNESS
        * Matrix2::new(factors[0] + factors[1], -factors[1], -factors[1], factors[1]);
    let eigenvalues = stiffness
        .map_with_location(|i, j, k| k / (MASSES[i] * MASSES[j]).sqrt())
        .symmetric_eigenvalues();
    [
        eigenvalues.min() / (TAU * MEASURED[0]).powi(2),
        eigenvalues.max() / (TAU * MEASURED[1]).powi(2),
    ]
}

fn main() -> Result<(), bayesbus::Error> {
    let prior = JointPrior::builder()
        .parameter("lower", Marginal::lognormal_from_mode(1.3, 1.0)?)
        .parameter("upper", Marginal::lognormal_from_mode(0.8, 1.0)?)
        .build()?;
    let likelihood =
        Observations::new(frequency_ratios, vec![1.0, 1.0], Noise::gaussian(1.0 / 16.0)?)?;

    let update = Update::new(&prior, &likelihood).max_calls(200);
    #[cfg(feature = "progress")]
    let update = update.progress_bar();
    let posterior = update.run(Auto::default())?;
    // The summary lists both modes, since the overall mean lies between them, where there is no mass.
    println!("{posterior}");
    Ok(())
}
