//! Nonlinear regressions from NIST's Statistical Reference Datasets.

use std::f64::consts::TAU;
use std::path::Path;

use super::text::{TextFile, cells, starts_with};
use super::{Problem, Reference, numbered};
use crate::{Error, Marginal, Noise};

struct Regression {
    name: &'static str,
    curve: fn(&[f64], f64) -> f64,
    priors: Priors,
    ln_evidence: f64,
    mean: &'static [f64],
    sd: &'static [f64],
    /// Each mode's mass and centre, if there are several.
    modes: &'static [(f64, &'static [f64])],
}

enum Priors {
    Uniform(&'static [(f64, f64)]),
    AroundStart,
}

const REGRESSIONS: [Regression; 10] = [
    Regression {
        name: "Misra1a",
        curve: |b, x| -b[0] * (-b[1] * x).exp_m1(),
        priors: Priors::Uniform(&[(100.0, 600.0), (1e-4, 1e-3)]),
        ln_evidence: 1.9052,
        mean: &[239.003, 5.50089e-4],
        sd: &[2.7131, 7.2764e-6],
        modes: &[],
    },
    Regression {
        name: "Chwirut2",
        curve: |b, x| (-b[0] * x).exp() / (b[1] + b[2] * x),
        priors: Priors::Uniform(&[(0.0, 0.5), (0.001, 0.02), (0.001, 0.03)]),
        ln_evidence: -146.1695,
        mean: &[0.169064, 0.00515737, 0.0121525],
        sd: &[0.039631, 0.0006736, 0.0015592],
        modes: &[],
    },
    Regression {
        name: "Eckerle4",
        curve: |b, x| b[0] / b[1] * (-0.5 * ((x - b[2]) / b[1]).powi(2)).exp(),
        priors: Priors::Uniform(&[(0.5, 3.0), (1.0, 15.0), (400.0, 500.0)]),
        ln_evidence: 110.8195,
        mean: &[1.55452, 4.09035, 451.541],
        sd: &[0.015489, 0.047499, 0.046847],
        modes: &[],
    },
    Regression {
        name: "Thurber",
        curve: |b, x| {
            (b[0] + x * (b[1] + x * (b[2] + x * b[3]))) / (1.0 + x * (b[4] + x * (b[5] + x * b[6])))
        },
        priors: Priors::AroundStart,
        ln_evidence: -172.929,
        mean: &[1288.808, 1458.291, 559.9928, 70.9381, 0.9418926, 0.3873952, 0.04440324],
        sd: &[4.707, 41.19, 30.41, 5.906, 0.03407, 0.01627, 0.005971],
        modes: &[],
    },
    Regression {
        name: "Kirby2",
        curve: |b, x| (b[0] + x * (b[1] + x * b[2])) / (1.0 + x * (b[3] + x * b[4])),
        priors: Priors::AroundStart,
        ln_evidence: 41.035,
        mean: &[1.67447, -0.1393942, 0.00259805, -0.001720102, 2.167074e-05],
        sd: &[0.08498, 0.003931, 3.978e-05, 5.614e-05, 1.927e-07],
        modes: &[],
    },
    Regression {
        name: "MGH10",
        curve: |b, x| b[0] * (b[1] / (x + b[2])).exp(),
        priors: Priors::AroundStart,
        ln_evidence: -62.14,
        mean: &[0.005619414, 6180.243, 345.1858],
        sd: &[0.0001571, 23.3, 0.7846],
        modes: &[],
    },
    Regression {
        name: "MGH17",
        curve: |b, x| b[0] + b[1] * (-x * b[3]).exp() + b[2] * (-x * b[4]).exp(),
        priors: Priors::AroundStart,
        ln_evidence: 147.828,
        mean: &[0.3743111, 1.843616, -1.371608, 0.01264255, 0.02260406],
        sd: &[0.001724, 0.1468, 0.1479, 0.0003257, 0.0006832],
        modes: &[],
    },
    Regression {
        name: "Gauss1",
        curve: two_peaks,
        priors: Priors::AroundStart,
        ln_evidence: -596.699,
        mean: &[98.77655, 0.01050058, 100.4898, 67.48126, 23.13562, 71.98314, 178.9963, 18.39984],
        sd: &[0.5752, 0.0001136, 0.5875, 0.1055, 0.1727, 0.6216, 0.1241, 0.1999],
        modes: &[],
    },
    Regression {
        name: "Gauss3",
        curve: two_peaks,
        priors: Priors::AroundStart,
        ln_evidence: -588.999,
        mean: &[98.9445, 0.01094813, 94.52536, 119.7851, 22.48249, 79.80163, 139.5562, 20.51416],
        sd: &[0.5275, 0.0001254, 11.27, 15.11, 1.544, 11.3, 15.12, 1.545],
        // The peaks can change places.
        modes: &[
            (0.774, &[98.9, 0.011, 100.7, 111.6, 23.3, 73.7, 147.8, 19.7]),
            (0.226, &[98.9, 0.011, 73.7, 147.8, 19.7, 100.7, 111.6, 23.3]),
        ],
    },
    Regression {
        name: "ENSO",
        curve: three_cycles,
        priors: Priors::AroundStart,
        ln_evidence: -381.902,
        mean: &[
            10.51251,
            3.070127,
            0.5100795,
            44.32181,
            -1.569676,
            0.5027173,
            26.76889,
            0.001807759,
            1.472189,
        ],
        sd: &[0.1725, 0.2347, 0.1277, 0.505, 0.2291, 0.1454, 0.2594, 0.2576, 0.2185],
        modes: &[],
    },
];

fn two_peaks(b: &[f64], x: f64) -> f64 {
    let peak = |b: &[f64]| b[0] * (-((x - b[1]) / b[2]).powi(2)).exp();
    b[0] * (-b[1] * x).exp() + peak(&b[2..]) + peak(&b[5..])
}

fn three_cycles(b: &[f64], x: f64) -> f64 {
    let cycle = |period: f64, b: &[f64]| {
        let (sin, cos) = (TAU * x / period).sin_cos();
        b[0] * cos + b[1] * sin
    };
    b[0] + cycle(12.0, &b[1..]) + cycle(b[3], &b[4..]) + cycle(b[6], &b[7..])
}

pub(super) fn problem(path: &Path) -> Result<Problem, Error> {
    let file = TextFile::read(path)?;
    let name = entry(&file, "Dataset Name")?;
    let regression = REGRESSIONS
        .iter()
        .find(|known| known.name.eq_ignore_ascii_case(name))
        .ok_or_else(|| {
            let known = REGRESSIONS.map(|known| known.name).join(", ");
            file.error(format!(
                "the suite has no prior for the data set {name:?}, only for {known}"
            ))
        })?;
    let number = |label| {
        let text = entry(&file, label)?;
        text.parse::<f64>()
            .map_err(|_| file.error(format!("its {label:?} is {text:?}, which is no number")))
    };
    let rows = file.table::<2>("Data: y x", |cells| starts_with(cells, &["Data:", "y", "x"]))?;
    let stated = number("Number of Observations")?;
    if rows.len() as f64 != stated {
        return Err(
            file.error(format!("it states {stated} observations, but holds {}", rows.len()))
        );
    }

    let marginals: Result<Vec<_>, _> = match regression.priors {
        Priors::Uniform(bounds) => {
            bounds.iter().map(|&(low, high)| Marginal::uniform(low, high)).collect()
        }
        Priors::AroundStart => {
            (1..=regression.mean.len()).map(|b| around_start(&file, b)).collect()
        }
    };
    let reference = Reference::new(Some(regression.ln_evidence), regression.mean, regression.sd);
    let (measured, curve) = (rows.iter().map(|row| row[0]).collect(), regression.curve);
    Problem::observed(
        numbered("b", marginals?)?,
        move |b| rows.iter().map(|row| curve(b, row[1])).collect(),
        measured,
        Noise::gaussian(number("Residual Standard Deviation")?)?,
        regression.modes.iter().fold(reference, |all, (mass, centre)| all.with_mode(*mass, centre)),
    )
}

/// A normal prior on the file's second start, wide enough to hold the certified value.
fn around_start(file: &TextFile<'_>, number: usize) -> Result<Marginal, Error> {
    let name = format!("b{number}");
    let line = file.text.lines().map(cells).find(|cells| starts_with(cells, &[&name, "="]));
    let value = |place: usize| line.as_ref()?.get(place)?.parse::<f64>().ok();
    let (start, certified) = value(3).zip(value(4)).ok_or_else(|| {
        file.error(format!("it has no line \"{name} = ...\" with two starts and a certified value"))
    })?;
    Marginal::normal(start, (0.3 * start.abs()).max((start - certified).abs()))
        .map_err(|error| file.error(format!("the values of {name} give no prior: {error}")))
}

/// The first word after `label:`.
fn entry<'a>(file: &'a TextFile<'_>, label: &str) -> Result<&'a str, Error> {
    let mut labelled = file.text.lines().filter_map(|line| line.split_once(':'));
    let found = labelled.find(|(before, _)| before.trim().eq_ignore_ascii_case(label));
    found
        .and_then(|(_, after)| after.split_whitespace().next())
        .ok_or_else(|| file.error(format!("it has no line \"{label}: ...\"")))
}
