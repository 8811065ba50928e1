//! Chloride ingress into partly carbonated concrete (Wang and Shafieezadeh, Eq. 43 to 45).

use super::{Problem, Reference, named};
use crate::numerics::normal::ln_scaled_tail;
use crate::{Error, Marginal, Noise};

const DEPTH: f64 = 0.005;
const YEARS: f64 = 5.0;

pub(super) fn problem() -> Result<Problem, Error> {
    let around = |mean: f64| Marginal::lognormal(mean, 0.1 * mean);
    let prior = named([
        ("cs", around(1.52)?),
        ("D1", around(2.5e-4)?),
        ("D2", around(1.5e-4)?),
        ("kc", around(0.004)?),
    ])?;
    let reference = Reference::new(
        Some(-2.1587),
        &[1.91184, 2.53685e-4, 1.49037e-4, 3.00827e-3],
        &[0.053378, 2.5134e-5, 1.4853e-5, 1.7062e-4],
    );
    let model =
        |x: &[f64]| vec![x[0] * relative_concentration(x[1], x[2], x[3]), x[3] * YEARS.sqrt()];
    Problem::observed(
        prior,
        model,
        vec![1.823, 0.0057],
        Noise::gaussian([0.05, 0.0005])?,
        reference,
    )
}

/// The front moves as `√t`, so an erf profile before it and an erfc profile behind it are exact.
fn relative_concentration(carbonated: f64, sound: f64, front_rate: f64) -> f64 {
    let similarity = |rate: f64, diffusivity: f64| rate / (2.0 * diffusivity.sqrt());
    let (before, behind) = (similarity(front_rate, carbonated), similarity(front_rate, sound));
    // Equal fluxes at the front give its concentration as a multiple of the erf profile's amplitude.
    let scaled_erfc = 2.0 * ln_scaled_tail(behind * std::f64::consts::SQRT_2).exp();
    let at_front = (carbonated / sound).sqrt() * (-before * before).exp() * scaled_erfc;
    let amplitude = 1.0 / (libm::erf(before) + at_front);
    let rate = DEPTH / YEARS.sqrt();
    if rate <= front_rate {
        1.0 - amplitude * libm::erf(similarity(rate, carbonated))
    } else {
        amplitude * at_front * libm::erfc(similarity(rate, sound)) / libm::erfc(behind)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn concentration_at_the_prior_means_is_the_known_one() {
        assert!((1.52 * relative_concentration(2.5e-4, 1.5e-4, 0.004) - 1.41981).abs() < 5e-6);
    }

    #[test]
    fn one_material_gives_the_erfc_profile_on_both_sides_of_the_front() {
        let plain = libm::erfc(DEPTH / (2.0 * (2e-4 * YEARS).sqrt()));
        for front_rate in [0.001, 0.004] {
            assert!((relative_concentration(2e-4, 2e-4, front_rate) - plain).abs() < 1e-14);
        }
    }
}
