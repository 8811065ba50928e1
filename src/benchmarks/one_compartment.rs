//! A drug in one compartment, with first-order absorption and Michaelis-Menten elimination.

use std::path::Path;

use super::posteriordb::{POSITIVE, read_lists, steps_between};
use super::{Problem, Reference, half_cauchy, named};
use crate::{Error, Noise, NoiseLevel};

const DOSE: f64 = 30.0;
const VOLUME: f64 = 2.0;
const STEP: f64 = 0.0125;

pub(super) fn problem(data: &Path) -> Result<Problem, Error> {
    let path = data.join("posteriordb/one_comp_mm_elim_abs.json");
    let [times, measured] = read_lists(&path, [("times", POSITIVE), ("C_hat", POSITIVE)])?;
    let steps = steps_between(&path, &times, STEP)?;
    let prior = named(["ka", "Km", "Vm", "sigma"].into_iter().zip([half_cauchy()?; 4]))?;
    let noise = Noise::lognormal(NoiseLevel::unknown_sd(&prior, "sigma")?)?;
    let reference = Reference::new(
        Some(-41.138),
        &[-0.2759078, -0.09327943, -0.07701561, -2.061804],
        &[0.1005, 1.448, 0.292, 0.1774],
    );
    let model = move |x: &[f64]| concentrations(x, &steps);
    Problem::observed(prior, model, measured, noise, reference.of_logarithms())
}

/// Each step adds the dose exactly, and eliminates by backward Euler, which is stable for any rate.
fn concentrations(x: &[f64], steps: &[usize]) -> Vec<f64> {
    let (kept, half_saturation, most) = ((-x[0] * STEP).exp(), x[1], STEP * x[2] / VOLUME);
    let (mut absorbed, mut concentration) = (-DOSE / VOLUME * (-x[0] * STEP).exp_m1(), 0.0);
    let advance = |&count: &usize| {
        for _ in 0..count {
            let before = concentration + absorbed;
            let (half, product) =
                (0.5 * (before - half_saturation - most), before * half_saturation);
            let root = (half * half + product).sqrt();
            // The quadratic's positive root, in the form that does not cancel.
            concentration = if half > 0.0 { half + root } else { product / (root - half) };
            absorbed *= kept;
        }
        concentration
    };
    steps.iter().map(advance).collect()
}
