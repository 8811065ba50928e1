//! Chloride ingress into partly carbonated concrete (Wang and Shafieezadeh, Eq. 43 to 45).

use super::{Problem, Reference, named};
use crate::numerics::normal::ln_scaled_tail;
use crate::{Error, Marginal, Noise};

const DEPTH: f64 = 0.005;
const YEARS: f64 = 5.0;

/// `solver` gives the concentration over the surface's, from `D1`, `D2` and the front's rate.
pub(super) fn problem(solver: fn(f64, f64, f64) -> f64) -> Result<Problem, Error> {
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
    let model = move |x: &[f64]| vec![x[0] * solver(x[1], x[2], x[3]), x[3] * YEARS.sqrt()];
    Problem::observed(
        prior,
        model,
        vec![1.823, 0.0057],
        Noise::gaussian([0.05, 0.0005])?,
        reference,
    )
}

/// The front moves as `√t`, so an erf profile before it and an erfc profile behind it are exact.
pub(super) fn exact(carbonated: f64, sound: f64, front_rate: f64) -> f64 {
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

/// Finite differences with the paper's steps. They are implicit, since its explicit scheme (Eq. 46)
/// is unstable there.
pub(super) fn finite_differences(carbonated: f64, sound: f64, front_rate: f64) -> f64 {
    const SPACING: f64 = 1e-4;
    const STEPS: usize = 100;
    // Five diffusion lengths at the prior means, where the far end no longer matters.
    const NODES: usize = 1500;
    let step = YEARS / STEPS as f64;
    let (mut concentrations, mut factors) = (vec![0.0; NODES + 1], vec![0.0; NODES]);
    concentrations[0] = 1.0;
    for time in (1..=STEPS).map(|done| done as f64 * step) {
        let front = front_rate * time.sqrt() / SPACING;
        // The cell that the front cuts is two resistances in series, which keeps the flux continuous.
        let coupling = |cell: usize| {
            let share = (front - cell as f64).clamp(0.0, 1.0);
            step / (SPACING * SPACING * (share / carbonated + (1.0 - share) / sound))
        };
        for node in 1..NODES {
            let (before, after) = (coupling(node - 1), coupling(node));
            let pivot = 1.0 + before * (1.0 - factors[node - 1]) + after;
            factors[node] = after / pivot;
            concentrations[node] =
                (concentrations[node] + before * concentrations[node - 1]) / pivot;
        }
        for node in (1..NODES).rev() {
            concentrations[node] += factors[node] * concentrations[node + 1];
        }
    }
    concentrations[(DEPTH / SPACING).round() as usize]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn concentration_at_the_prior_means_is_the_known_one() {
        assert!((1.52 * exact(2.5e-4, 1.5e-4, 0.004) - 1.41981).abs() < 5e-6);
    }

    #[test]
    fn finite_differences_agree_with_the_exact_solution() {
        // Backward Euler overstates the fall from the surface, about 0.07, by 3/8 over the number of steps.
        for (carbonated, sound, front_rate) in
            [(2.5e-4, 1.5e-4, 0.004), (3.2e-4, 1.1e-4, 0.003), (1.9e-4, 2e-4, 0.002)]
        {
            assert!(
                (finite_differences(carbonated, sound, front_rate)
                    - exact(carbonated, sound, front_rate))
                .abs()
                    < 5e-4
            );
        }
    }

    #[test]
    fn one_material_gives_the_erfc_profile_on_both_sides_of_the_front() {
        let plain = libm::erfc(DEPTH / (2.0 * (2e-4 * YEARS).sqrt()));
        for front_rate in [0.001, 0.004] {
            assert!((exact(2e-4, 2e-4, front_rate) - plain).abs() < 1e-14);
        }
    }
}
