//! The tables of Rossat, Baroth, Briffaut and Dufour (2022) for BUS-PCK.

mod papers;

use std::f64::consts::TAU;

use bayesbus::prelude::*;
use clap::Parser;
use papers::Figure::{Calls, Evidence, JensenShannon, Mean, ModeMean, ModeSd, Sd};
use papers::{Pair, Study, UNPUBLISHED, defaults};

fn main() -> Result<(), bayesbus::Error> {
    let study = Study::parse();
    let method: Pair<'_> = [&BusPck::default().as_published(), &BusPck::default()];
    // The paper mostly plots the divergence, and gives no number.
    let divergence = (JensenShannon, UNPUBLISHED);
    let peak =
        [(Calls, 100.0), (Mean(0), 1.942), (Sd(0), 0.138), (Evidence(1.0), 0.025), divergence];
    study.table("Table 1", "peak-1d", method, defaults, &peak)?;

    let mut frame = vec![(Calls, 320.0), (Evidence(256.0 / TAU), 1.509e-3), divergence];
    for (left, place, mean, sd) in [
        (true, 0, 0.501, 0.038),
        (true, 1, 0.9, 0.07),
        (false, 0, 1.814, 0.143),
        (false, 1, 0.247, 0.019),
    ] {
        frame.extend([(ModeMean(left, place), mean), (ModeSd(left, place), sd)]);
    }
    study.table("Tables 2 and 3", "two-storey", method, defaults, &frame)?;

    let moments =
        |count| (0..count).flat_map(|place| [(Mean(place), UNPUBLISHED), (Sd(place), UNPUBLISHED)]);
    let modes: Vec<_> =
        [(Calls, 400.0), (Evidence(1.0), 0.01), divergence].into_iter().chain(moments(2)).collect();
    study.table("Table 4, with other centres", "ten-modes", method, defaults, &modes)?;
    let field: Vec<_> = [(Calls, 730.0), (Evidence(1.0), UNPUBLISHED), (JensenShannon, 1e-3)]
        .into_iter()
        .chain(moments(6))
        .collect();
    study.table("Tables 5 to 7, with other data", "diffusion", method, defaults, &field)?;
    Ok(())
}
