//! The Lotka-Volterra equations, fitted to the Hudson's Bay Company's pelts of 1900 to 1920.

use std::path::Path;

use serde_json::Value;

use super::text::TextFile;
use super::{Counter, Problem, Reference, named};
use crate::{DataGroup, Error, Marginal, Noise, NoiseLevel, Observations};

const YEARS: usize = 20;
const STEPS_PER_YEAR: usize = 20;

pub(super) fn problem(data: &Path) -> Result<Problem, Error> {
    let counts = read_counts(&data.join("hudson_lynx_hare.data.json"))?;
    let rate = Marginal::normal(1.0, 0.5)?.truncated(0.0, f64::INFINITY)?;
    let coupling = Marginal::normal(0.05, 0.05)?.truncated(0.0, f64::INFINITY)?;
    let (start, noise) =
        (Marginal::lognormal_from_ln(10.0_f64.ln(), 1.0)?, Marginal::lognormal_from_ln(-1.0, 1.0)?);
    let names = ["a", "b", "c", "d", "u0", "v0", "sigma_u", "sigma_v"];
    let prior =
        named(names.into_iter().zip([rate, coupling, rate, coupling, start, start, noise, noise]))?;
    let group = |species: usize, sd| {
        DataGroup::new(
            counts.iter().map(|year| year[species]).collect(),
            Noise::lognormal(NoiseLevel::unknown_sd(&prior, sd)?)?,
        )
    };
    let counter = Counter::default();
    let likelihood = Box::new(Observations::grouped(
        counter.wrap(populations),
        vec![group(0, "sigma_u")?, group(1, "sigma_v")?],
    )?);
    let reference = Reference::new(
        None,
        &[0.546864, 0.0277473, 0.800095, 0.0240859, 34.0352, 5.9359, 0.248057, 0.251017],
        &[0.063055, 0.0041547, 0.08937, 0.0035281, 2.9169, 0.53055, 0.043263, 0.04359],
    );
    Ok(Problem { prior, likelihood, reference, counter })
}

/// Hares and lynxes in each year, in posteriordb's layout.
fn read_counts(path: &Path) -> Result<Vec<[f64; 2]>, Error> {
    let file = TextFile::read(path)?;
    let json: Value =
        serde_json::from_str(&file.text).map_err(|error| file.error(error.to_string()))?;
    let years = std::iter::once(&json["y_init"]).chain(json["y"].as_array().into_iter().flatten());
    let counts: Option<Vec<_>> =
        years.map(|pair| Some([pair[0].as_f64()?, pair[1].as_f64()?])).collect();
    let complete = counts.filter(|counts| counts.len() == YEARS + 1);
    complete.ok_or_else(|| {
        file.error(format!("it needs one pair of numbers in \"y_init\" and {YEARS} pairs in \"y\""))
    })
}

/// Every year's hares, then every year's lynxes. Runge-Kutta steps on the logarithms keep them positive.
fn populations(x: &[f64]) -> Vec<f64> {
    let step = 1.0 / STEPS_PER_YEAR as f64;
    let growth = |ln: [f64; 2]| [x[0] - x[1] * ln[1].exp(), x[3] * ln[0].exp() - x[2]];
    let moved =
        |ln: [f64; 2], slope: [f64; 2], by: f64| [ln[0] + by * slope[0], ln[1] + by * slope[1]];
    let mut ln = [x[4].ln(), x[5].ln()];
    let mut outputs = vec![0.0; 2 * (YEARS + 1)];
    for year in 0..=YEARS {
        (outputs[year], outputs[YEARS + 1 + year]) = (ln[0].exp(), ln[1].exp());
        for _ in 0..STEPS_PER_YEAR {
            let k1 = growth(ln);
            let k2 = growth(moved(ln, k1, 0.5 * step));
            let k3 = growth(moved(ln, k2, 0.5 * step));
            let k4 = growth(moved(ln, k3, step));
            ln = moved(ln, [0, 1].map(|i| k1[i] + 2.0 * (k2[i] + k3[i]) + k4[i]), step / 6.0);
        }
    }
    outputs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_orbit_keeps_its_invariant() {
        let x = [0.55, 0.028, 0.8, 0.024, 34.0, 5.9];
        let invariant = |u: f64, v: f64| x[3] * u - x[2] * u.ln() + x[1] * v - x[0] * v.ln();
        let outputs = populations(&x);
        let (hares, lynxes) = outputs.split_at(YEARS + 1);
        assert!(hares[2] > 60.0);
        assert!(
            hares
                .iter()
                .zip(lynxes)
                .all(|(&u, &v)| (invariant(u, v) - invariant(34.0, 5.9)).abs() < 1e-6)
        );
    }
}
