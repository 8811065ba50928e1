//! Theis's solution for a confined aquifer, fitted to the Oude Korendijk pumping test.

use std::f64::consts::{EULER_GAMMA, PI};
use std::path::Path;

use super::text::TextFile;
use super::{Problem, Reference, lognormal, named};
use crate::{Error, Noise, NoiseLevel};

/// In cubic metres a day.
const DISCHARGE: f64 = 788.0;
const MINUTES_PER_DAY: f64 = 1440.0;

pub(super) fn problem(data: &Path) -> Result<Problem, Error> {
    // The solution depends on distance and time only through r² / 4t.
    let (mut similarities, mut drawdowns) = (Vec::new(), Vec::new());
    for distance in [30.0, 90.0] {
        let path = data.join(format!("pumping/piezometer_h{distance}.txt"));
        let file = TextFile::read(&path)?;
        let rows = file.table("# time (min), head (m)", |cells| {
            cells.first().is_some_and(|cell| cell.starts_with('#'))
        })?;
        if rows.is_empty() {
            return Err(file.error("it holds no readings"));
        }
        for [minutes, head] in rows {
            if minutes <= 0.0 {
                return Err(file.error(format!("the time {minutes} is not after pumping began")));
            }
            similarities.push(distance * distance * MINUTES_PER_DAY / (4.0 * minutes));
            drawdowns.push(-head);
        }
    }
    let prior = named([
        ("T", lognormal(200.0, 1.5)?),
        ("S", lognormal(1e-4, 2.0)?),
        ("sigma", lognormal(0.03, 1.0)?),
    ])?;
    let noise = Noise::gaussian(NoiseLevel::unknown_sd(&prior, "sigma")?)?;
    let model = move |x: &[f64]| {
        let (scale, ratio) = (DISCHARGE / (4.0 * PI * x[0]), x[1] / x[0]);
        similarities.iter().map(|similarity| scale * well_function(similarity * ratio)).collect()
    };
    let reference = Reference::new(
        Some(98.066),
        &[6.137822, -8.638049, -2.976416],
        &[0.02457, 0.09227, 0.08625],
    );
    Problem::observed(prior, model, drawdowns, noise, reference.of_logarithms())
}

/// The exponential integral `E1`: its series for small arguments, and else its continued fraction.
fn well_function(u: f64) -> f64 {
    if u > 3.0 {
        let tail =
            (1..=32).rev().map(f64::from).fold(0.0, |tail, k| k * k / (u + 2.0 * k + 1.0 - tail));
        return (-u).exp() / (u + 1.0 - tail);
    }
    let (mut sum, mut term) = (-EULER_GAMMA - u.ln(), -1.0);
    for k in (1..=32).map(f64::from) {
        term *= -u / k;
        sum += term / k;
        if term.abs() < 1e-16 {
            break;
        }
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_well_function_matches_its_table() {
        let table = [
            (0.01, 4.037_929_576_538),
            (1.0, 0.219_383_934_395_5),
            (3.0, 0.013_048_381_094_19),
            (5.0, 0.001_148_295_591_275),
        ];
        for (u, value) in table {
            assert!((well_function(u) / value - 1.0).abs() < 1e-11, "{u}");
        }
    }
}
