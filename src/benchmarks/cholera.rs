//! An epidemic that spreads through water, fitted to weekly cases and counts of bacteria.

use std::f64::consts::TAU;
use std::path::Path;

use super::posteriordb::{POSITIVE, Rule, read_lists, steps_between};
use super::{Counter, Problem, Reference, lognormal, named};
use crate::{Error, Likelihood, LogLikelihood, OutputLikelihood};

const STEP: f64 = 0.25;
const HALF_SATURATION: f64 = 1e6;
/// The sd of the logarithm of a count of bacteria.
const NOISE: f64 = 0.15;
const COUNT: Rule = ("a whole number from 0 up", |x| x >= 0.0 && x.fract() == 0.0);

pub(super) fn problem(data: &Path, shows_outputs: bool) -> Result<Problem, Error> {
    let path = data.join("posteriordb/sir.json");
    let [times, cases, bacteria] =
        read_lists(&path, [("t", POSITIVE), ("stoi_hat", COUNT), ("B_hat", POSITIVE)])?;
    let steps = steps_between(&path, &times, STEP)?;
    let prior = named([
        ("beta", lognormal(0.3, 1.0)?),
        ("gamma", lognormal(0.2, 1.0)?),
        ("xi", lognormal(10.0, 1.0)?),
        ("delta", lognormal(0.3, 1.0)?),
    ])?;
    let (counter, score) = (Counter::default(), score(cases, bacteria));
    let model = counter.wrap(move |x: &[f64]| outbreak(x, &steps));
    let likelihood: Box<dyn Likelihood + Send> = if shows_outputs {
        Box::new(OutputLikelihood::new(model, move |outputs: &[f64], _: &[f64]| score(outputs)))
    } else {
        Box::new(LogLikelihood::new(move |x: &[f64]| score(&model(x))))
    };
    let reference = Reference::new(
        Some(-243.299),
        &[0.009120363, -1.609138, 2.350649, -1.0419],
        &[0.04224, 0.0432, 0.06789, 0.07097],
    );
    Ok(Problem { prior, likelihood, reference: reference.of_logarithms(), counter })
}

/// `ln L` of the outputs: the cases are Poisson, and the bacteria lognormal.
fn score(cases: Vec<f64>, bacteria: Vec<f64>) -> impl Fn(&[f64]) -> f64 {
    let ln_factorials: f64 = cases.iter().map(|count| libm::lgamma(count + 1.0)).sum();
    let ln_scales: f64 = bacteria.iter().map(|count| (count * NOISE * TAU.sqrt()).ln()).sum();
    move |outputs| {
        // The steps are unstable at rates far above the prior's, which the data rule out anyway.
        if !outputs.iter().all(|&output| output > 0.0 && output.is_finite()) {
            return f64::NEG_INFINITY;
        }
        let (falls, levels) = outputs.split_at(cases.len());
        let poisson = cases.iter().zip(falls).map(|(count, fall)| count * fall.ln() - fall);
        let squares = bacteria
            .iter()
            .zip(levels)
            .map(|(count, level)| ((count / level).ln() / NOISE).powi(2));
        poisson.sum::<f64>() - ln_factorials - 0.5 * squares.sum::<f64>() - ln_scales
    }
}

/// Each week's fall of the susceptible, then each week's bacteria, by Runge-Kutta steps.
fn outbreak(x: &[f64], steps: &[usize]) -> Vec<f64> {
    let slope = |[susceptible, infected, bacteria]: [f64; 3]| {
        let infections = x[0] * susceptible * bacteria / (bacteria + HALF_SATURATION);
        [-infections, infections - x[1] * infected, x[2] * infected - x[3] * bacteria]
    };
    let moved =
        |state: [f64; 3], slope: [f64; 3], by: f64| [0, 1, 2].map(|i| state[i] + by * slope[i]);
    let (mut state, mut outputs) = ([1e4, 0.0, 1e4], vec![0.0; 2 * steps.len()]);
    for (week, &count) in steps.iter().enumerate() {
        for _ in 0..count {
            let k1 = slope(state);
            let k2 = slope(moved(state, k1, 0.5 * STEP));
            let k3 = slope(moved(state, k2, 0.5 * STEP));
            let k4 = slope(moved(state, k3, STEP));
            let total = [0, 1, 2].map(|i| k1[i] + 2.0 * (k2[i] + k3[i]) + k4[i]);
            state = moved(state, total, STEP / 6.0);
            // Summed step by step, since a small fall is lost in the difference of two large numbers.
            outputs[week] -= STEP / 6.0 * total[0];
        }
        outputs[steps.len() + week] = state[2];
    }
    outputs
}
