//! The ten-storey building of Prentzas and Fragiadakis, and what the autoencoder brings on a field.

mod papers;

use bayesbus::prelude::*;
use clap::Parser;
use papers::Figure::{Calls, Mean, Sd};
use papers::{Study, UNPUBLISHED, defaults};

fn main() -> Result<(), bayesbus::Error> {
    let study = Study::parse();
    let (plain, latent) = (&Qak::default(), &Qak::default().autoencoder(Autoencoder::default()));
    let rows = |calls, first, last| {
        [
            (Calls, calls),
            (Mean(first), UNPUBLISHED),
            (Sd(first), UNPUBLISHED),
            (Mean(last), UNPUBLISHED),
            (Sd(last), UNPUBLISHED),
        ]
    };

    let building = if study.data.is_some() { "ten-storey" } else { "ten-storey-simulated" };
    study.table(
        "Table 1, at the published budget",
        building,
        plain,
        |update| update.max_calls(220),
        &rows(220.0, 0, 9),
    )?;

    // The published 5,000 calls are those of subset simulation.
    study.table(
        "Table 1, sampling the true model",
        building,
        ImportanceSampling::default(),
        defaults,
        &rows(5000.0, 0, 9),
    )?;

    let equal_budget: fn(Update<'_>) -> Update<'_> = |update| update.max_calls(300).batch_size(25);
    study.table(
        "Kriging on the 100 modes",
        "diffusion-field",
        plain,
        equal_budget,
        &rows(UNPUBLISHED, 0, 24),
    )?;
    study.table(
        "The autoencoder on the field's 48 values",
        "diffusion-field",
        latent,
        equal_budget,
        &rows(UNPUBLISHED, 0, 24),
    )
}
