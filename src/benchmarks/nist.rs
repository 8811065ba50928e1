//! Nonlinear regressions on measured data from NIST's Statistical Reference Datasets.

use std::path::Path;

use super::text::{TextFile, starts_with};
use super::{Problem, Reference, numbered};
use crate::{Error, Marginal, Noise};

struct Regression {
    name: &'static str,
    curve: fn(&[f64], f64) -> f64,
    bounds: &'static [(f64, f64)],
    ln_evidence: f64,
    mean: &'static [f64],
    sd: &'static [f64],
}

const REGRESSIONS: [Regression; 3] = [
    Regression {
        name: "Misra1a",
        curve: |b, x| -b[0] * (-b[1] * x).exp_m1(),
        bounds: &[(100.0, 600.0), (1e-4, 1e-3)],
        ln_evidence: 1.9052,
        mean: &[239.003, 5.50089e-4],
        sd: &[2.7131, 7.2764e-6],
    },
    Regression {
        name: "Chwirut2",
        curve: |b, x| (-b[0] * x).exp() / (b[1] + b[2] * x),
        bounds: &[(0.0, 0.5), (0.001, 0.02), (0.001, 0.03)],
        ln_evidence: -146.1695,
        mean: &[0.169064, 0.00515737, 0.0121525],
        sd: &[0.039631, 0.0006736, 0.0015592],
    },
    Regression {
        name: "Eckerle4",
        curve: |b, x| b[0] / b[1] * (-0.5 * ((x - b[2]) / b[1]).powi(2)).exp(),
        bounds: &[(0.5, 3.0), (1.0, 15.0), (400.0, 500.0)],
        ln_evidence: 110.8195,
        mean: &[1.55452, 4.09035, 451.541],
        sd: &[0.015489, 0.047499, 0.046847],
    },
];

pub(super) fn problem(path: &Path) -> Result<Problem, Error> {
    let file = TextFile::read(path)?;
    let name = entry(&file, "Dataset Name")?;
    let regression = REGRESSIONS.iter().find(|known| known.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
        file.error(format!("the suite has no prior for the data set {name:?}, only for Misra1a, Chwirut2 and Eckerle4"))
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

    let marginals: Vec<_> = regression
        .bounds
        .iter()
        .map(|&(low, high)| Marginal::uniform(low, high))
        .collect::<Result<_, _>>()?;
    let (measured, curve) = (rows.iter().map(|row| row[0]).collect(), regression.curve);
    Problem::observed(
        numbered("b", marginals)?,
        move |b| rows.iter().map(|row| curve(b, row[1])).collect(),
        measured,
        Noise::gaussian(number("Residual Standard Deviation")?)?,
        Reference::new(Some(regression.ln_evidence), regression.mean, regression.sd),
    )
}

/// The first word after `label:`.
fn entry<'a>(file: &'a TextFile<'_>, label: &str) -> Result<&'a str, Error> {
    let mut labelled = file.text.lines().filter_map(|line| line.split_once(':'));
    let found = labelled.find(|(before, _)| before.trim().eq_ignore_ascii_case(label));
    found
        .and_then(|(_, after)| after.split_whitespace().next())
        .ok_or_else(|| file.error(format!("it has no line \"{label}: ...\"")))
}
