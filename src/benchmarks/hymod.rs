//! The rainfall-runoff model HYMOD, fitted to four years of a small catchment's daily discharge.

use std::path::Path;

use super::text::{TextFile, cells};
use super::{Problem, Reference, lognormal, named};
use crate::{Error, Marginal, Noise, NoiseLevel};

/// The days in which the stores fill, which are not compared.
const WARM_UP: usize = 366;
/// From millimetres a day on 1.783 km² to litres a second.
const TO_DISCHARGE: f64 = 1783.0 / 86.4;

/// A day's rainfall and potential evaporation.
type Weather = [f64; 2];

pub(super) fn problem(data: &Path) -> Result<Problem, Error> {
    let (days, measured) = read_record(&data.join("hymod_input.csv"))?;
    let prior = named([
        ("cmax", Marginal::uniform(1.0, 500.0)?),
        ("b", Marginal::uniform(0.1, 2.0)?),
        ("alpha", Marginal::uniform(0.1, 0.99)?),
        ("Ks", Marginal::uniform(0.001, 0.1)?),
        ("Kq", Marginal::uniform(0.1, 0.99)?),
        ("sigma", lognormal(8.0, 0.7)?),
    ])?;
    let noise = Noise::gaussian(NoiseLevel::unknown_sd(&prior, "sigma")?)?;
    let reference = Reference::new(
        Some(-5040.578),
        &[194.7967, 0.102567, 0.4386432, 0.04594079, 0.526484, 7.523342],
        &[2.947, 0.002429, 0.03056, 0.005711, 0.01386, 0.1381],
    );
    let model = move |x: &[f64]| hymod([x[0], x[1], x[2], x[3], x[4]], &days).split_off(WARM_UP);
    Problem::observed(prior, model, measured, noise, reference)
}

/// Every day's weather, and the discharges after the warm-up.
fn read_record(path: &Path) -> Result<(Vec<Weather>, Vec<f64>), Error> {
    let file = TextFile::read(path)?;
    let mut lines = (1..).zip(file.text.lines().map(cells)).filter(|(_, cells)| !cells.is_empty());
    if !lines.next().is_some_and(|(_, cells)| cells[0].eq_ignore_ascii_case("Date")) {
        return Err(file.error("it has no header line that starts with \"Date\""));
    }
    let (mut days, mut measured) = (Vec::new(), Vec::new());
    for (line, cells) in lines {
        let [_, rain, evaporation, discharge] = cells[..] else {
            return Err(file.error(format!(
                "line {line} should hold a date and 3 numbers with decimal points, but holds {cells:?}"
            )));
        };
        let amount = |name: &str, cell: &str| {
            cell.parse().ok().filter(|x| (0.0..f64::INFINITY).contains(x)).ok_or_else(|| {
                file.error(format!("the {name} on line {line} is {cell:?}, not a number from 0 up"))
            })
        };
        if days.len() >= WARM_UP {
            measured.push(amount("discharge", discharge)?);
        }
        days.push([amount("rainfall", rain)?, amount("evaporation", evaporation)?]);
    }
    if measured.is_empty() {
        let count = days.len();
        return Err(file.error(format!("it holds {count} days, but the warm-up takes {WARM_UP}")));
    }
    Ok((days, measured))
}

/// HYMOD's daily discharge from the benchmark's catchment, in litres a second, starting from empty stores.
///
/// The parameters are `cmax`, `b`, `alpha`, `Ks` and `Kq`. Each day has its rainfall and potential evaporation in millimetres.
pub fn hymod(parameters: [f64; 5], days: &[[f64; 2]]) -> Vec<f64> {
    let [capacity, shape, quick_share, slow_rate, quick_rate] = parameters;
    let power = shape + 1.0;
    let (most, per_most, root) = (capacity / power, power / capacity, power.recip());
    let release = |content: &mut f64, inflow: f64, rate: f64| {
        let full = *content + inflow;
        *content = (1.0 - rate) * full;
        rate * full
    };
    let (mut soil, mut slow, mut quick) = (0.0_f64, 0.0, [0.0; 3]);
    let mut outputs = Vec::with_capacity(days.len());
    for &[rain, evaporation] in days {
        // The two powers take most of the time, and on a dry day they cancel.
        let filled = if rain > 0.0 {
            let room = (1.0 - soil * per_most).max(0.0).powf(root) - rain / capacity;
            most * (1.0 - room.max(0.0).powf(power))
        } else {
            soil
        };
        let excess = rain - (filled - soil);
        soil = (filled * (1.0 - evaporation * per_most)).max(0.0);
        let quick_flow = quick
            .iter_mut()
            .fold(quick_share * excess, |flow, store| release(store, flow, quick_rate));
        let slow_flow = release(&mut slow, (1.0 - quick_share) * excess, slow_rate);
        outputs.push(TO_DISCHARGE * (quick_flow + slow_flow));
    }
    outputs
}
