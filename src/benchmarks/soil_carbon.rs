//! Two pools of soil carbon with feedback, fitted to the CO₂ that an incubated sample gave off.

use std::path::Path;

use super::posteriordb::{ANY, POSITIVE, read_lists};
use super::{Problem, Reference, half_cauchy, named};
use crate::{Error, Marginal, Noise, NoiseLevel};

const INITIAL_CARBON: f64 = 7.7;

pub(super) fn problem(data: &Path) -> Result<Problem, Error> {
    let path = data.join("posteriordb/soil_carbon.json");
    let [times, measured] = read_lists(&path, [("ts", POSITIVE), ("eCO2mean", ANY)])?;
    let half_normal = Marginal::normal(0.0, 1.0)?.truncated(0.0, f64::INFINITY)?;
    let prior = named([
        ("k1", half_normal),
        ("k2", half_normal),
        ("alpha21", half_normal),
        ("alpha12", half_normal),
        ("gamma", Marginal::beta(10.0, 1.0)?),
        ("sigma", half_cauchy()?),
    ])?;
    let noise = Noise::gaussian(NoiseLevel::unknown_sd(&prior, "sigma")?)?;
    let reference = Reference::new(
        Some(-16.825),
        &[0.3763641, 0.6301192, 0.983579, 0.5371688, 0.9143411, 0.3592731],
        &[0.3922, 0.5187, 0.3703, 0.4216, 0.08162, 0.05721],
    );
    Problem::observed(prior, move |x| evolved(x, &times), measured, noise, reference)
}

/// The system is linear, with the real eigenvalues `centre ± gap`.
fn evolved(x: &[f64], times: &[f64]) -> Vec<f64> {
    let (k1, k2, alpha21, alpha12, gamma) = (x[0], x[1], x[2], x[3], x[4]);
    let centre = -0.5 * (k1 + k2);
    // The floor gives the limit of equal eigenvalues without a case of its own.
    let gap = (0.25 * (k1 - k2).powi(2) + alpha12 * alpha21 * k1 * k2).sqrt().max(1e-100);
    let first_slope = (alpha21 - 1.0) * k1 * gamma + (alpha12 - 1.0) * k2 * (1.0 - gamma);
    let fast_share = 0.5 * (1.0 - (first_slope - centre) / gap);
    let left = |t: f64| ((centre + gap) * t).exp() * (1.0 + fast_share * (-2.0 * gap * t).exp_m1());
    times.iter().map(|&t| INITIAL_CARBON * (1.0 - left(t))).collect()
}
