//! The tables of Kitahara, Dang and Beer for PBOQ.

mod papers;

use std::f64::consts::TAU;

use bayesbus::prelude::*;
use clap::Parser;
use papers::Figure::{Batches, Calls, Evidence, EvidenceBound, Mean, Sd};
use papers::{Pair, Study, UNPUBLISHED, defaults};

fn main() -> Result<(), bayesbus::Error> {
    let study = Study::parse();
    let method: Pair<'_> = [&Pboq::default().as_published(), &Pboq::default()];
    // The paper gives moments as ratios to its own true ones.
    let unimodal = [
        ("Table 1", "peak-1d", [37.6, 7.9, 0.023, 0.9997 * 1.942, 0.9833 * 0.134]),
        ("Table 2", "unimodal-2d", [26.8, 6.1, 2.68e-4, 1.0032 * 2.659, 0.9649 * 0.1961]),
        ("Table 3", "unimodal-10d", [125.2, 38.8, 3.2e-5, 1.0266 * 0.6542, 0.9899 * 0.1961]),
    ];
    for (title, problem, [calls, batches, evidence, mean, sd]) in unimodal {
        let rows = [
            (Calls, calls),
            (Batches, batches),
            (Evidence(1.0), evidence),
            (EvidenceBound, UNPUBLISHED),
            (Mean(0), mean),
            (Sd(0), sd),
        ];
        study.table(title, problem, method, defaults, &rows)?;
    }
    let frame = [
        (Calls, 66.0),
        (Batches, 24.0),
        (Evidence(256.0 / TAU), 0.00149),
        (EvidenceBound, UNPUBLISHED),
        (Mean(0), 0.9868 * 1.125),
        (Sd(0), 0.9985 * 0.659),
        (Mean(1), 1.0232 * 0.583),
        (Sd(1), 1.0001 * 0.326),
    ];
    study.table("Tables 4 and 5", "two-storey", method, defaults, &frame)?;
    let pier =
        [(Calls, 36.4), (Batches, 7.6), (Mean(0), 1.2019), (Mean(1), 1.0187), (Mean(2), 1.029)];
    study.table(
        "Table 7, on a stand-in with its own data",
        "isolated-pier",
        method,
        defaults,
        &pier,
    )?;
    Ok(())
}
