//! Problems whose models are formulas.

use std::f64::consts::TAU;

use super::{Counter, Problem, Reference, numbered};
use crate::numerics::points::squared_distance;
use crate::numerics::weights::{equal, ln_sum_exp, mean_and_sd};
use crate::{Error, LogLikelihood, Marginal, Noise};

/// Standard normal parameters, each observed directly, for which the posterior is normal.
pub(super) fn direct(dimension: usize, observed: f64, noise: f64) -> Result<Problem, Error> {
    let total = 1.0 + noise * noise;
    let ln_evidence = -0.5 * dimension as f64 * (observed * observed / total + (TAU * total).ln());
    let reference = Reference::new(
        Some(ln_evidence),
        &vec![observed / total; dimension],
        &vec![noise / total.sqrt(); dimension],
    );
    let prior = numbered("x", vec![Marginal::normal(0.0, 1.0)?; dimension])?;
    Problem::observed(
        prior,
        <[f64]>::to_vec,
        vec![observed; dimension],
        Noise::gaussian(noise)?,
        reference,
    )
}

/// A narrow peak in the prior's tail (Rossat et al., 2022).
pub(super) fn peak() -> Result<Problem, Error> {
    let model =
        |x: &[f64]| vec![1.0 + (0.5 * x[0]).cos() + 3.0 * (-4.0 * (x[0] - 2.0).powi(2)).exp()];
    let reference = Reference::new(Some(-3.7263), &[1.942], &[0.13435]);
    Problem::observed(
        numbered("x", [Marginal::normal(0.0, 1.0)?])?,
        model,
        model(&[2.0]),
        Noise::gaussian(0.4)?,
        reference,
    )
}

/// Ten equal, separate modes, after Rossat et al. (2022), who do not give their centres.
pub(super) fn ten_modes() -> Result<Problem, Error> {
    let centres = [
        [0.9, 1.2],
        [2.3, 6.1],
        [1.4, 8.8],
        [3.9, 3.0],
        [4.8, 7.7],
        [5.6, 0.8],
        [6.7, 4.9],
        [8.1, 9.0],
        [8.6, 2.2],
        [9.3, 6.4],
    ];
    bumps(0.0, 10.0, centres.map(|centre| (centre, 0.1)))
}

/// Half of the mass lies in a mode that nothing around it hints at.
pub(super) fn narrow_mode() -> Result<Problem, Error> {
    bumps(-10.0, 10.0, [([-5.0; 2], 1.0), ([5.0; 2], 0.05)])
}

/// A uniform square, and the mean of normal densities well inside it, each with its centre and sd.
fn bumps<const N: usize>(
    low: f64,
    high: f64,
    modes: [([f64; 2], f64); N],
) -> Result<Problem, Error> {
    let ln_likelihood = move |x: &[f64]| {
        let ln_density = |(centre, sd): ([f64; 2], f64)| {
            -0.5 * squared_distance(x, &centre) / (sd * sd) - (TAU * sd * sd).ln()
        };
        ln_sum_exp(&modes.map(ln_density)) - (N as f64).ln()
    };
    let between = [0, 1].map(|axis| mean_and_sd(&modes.map(|mode| mode.0[axis]), &equal(N)));
    let within = (modes.iter().map(|(_, sd)| sd * sd).sum::<f64>() / N as f64).sqrt();
    let overall = Reference::new(
        Some(-2.0 * (high - low).ln()),
        &between.map(|m| m.0),
        &between.map(|m| m.1.hypot(within)),
    );
    let counter = Counter::default();
    Ok(Problem {
        prior: numbered("x", [Marginal::uniform(low, high)?; 2])?,
        likelihood: Box::new(LogLikelihood::new(counter.wrap(ln_likelihood))),
        reference: modes
            .iter()
            .fold(overall, |reference, mode| reference.with_mode(1.0 / N as f64, &mode.0)),
        counter,
    })
}
