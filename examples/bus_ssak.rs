//! The results of Wang and Shafieezadeh for BUS-SSAK. There `c` is given; here it is learned.

mod papers;

use bayesbus::prelude::*;
use clap::Parser;
use papers::Figure::{Calls, Mean, ModeMean, ModeSd, Sd};
use papers::{Pair, Study, UNPUBLISHED, defaults};

fn main() -> Result<(), bayesbus::Error> {
    let study = Study::parse();
    let method: Pair<'_> = [&BusSsak::default().as_published(), &BusSsak::default()];
    // The paper gives the first example's moments as ratios to the true ones.
    let tail = [(Calls, 98.0), (Mean(0), 1.031 * 2.75229), (Sd(0), 0.9723 * 0.28735)];
    study.table("Section 4.1", "tail-1d", method, defaults, &tail)?;
    study.table(
        "Table 1",
        "unimodal-2d",
        method,
        defaults,
        &[(Calls, 34.0), (Mean(0), 2.7067), (Sd(0), 0.1978)],
    )?;
    let modes = [
        (Calls, 141.0),
        (ModeMean(true, 0), 0.499),
        (ModeSd(true, 0), 0.035),
        (ModeMean(false, 0), 1.832),
        (ModeSd(false, 0), 0.134),
    ];
    study.table("Table 2", "two-storey", method, defaults, &modes)?;
    let chloride = [
        (Calls, 199.0),
        (Mean(0), UNPUBLISHED),
        (Sd(0), UNPUBLISHED),
        (Mean(3), UNPUBLISHED),
        (Sd(3), UNPUBLISHED),
    ];
    study.table(
        "Section 4.4, by finite differences",
        "chloride-fd",
        method,
        defaults,
        &chloride,
    )?;
    Ok(())
}
