//! The ten-storey building of Prentzas and Fragiadakis: 220 calls, with and without the autoencoder.
//!
//! The paper accepts or rejects prior draws. Under the true noise, about 1e-16 of them are accepted. So the
//! likelihood here takes the noise for 30 times its size, which accepts about 3 in 1,000.

mod papers;

use bayesbus::benchmarks::{Problem, TEN_STOREY_TARGETS};
use bayesbus::prelude::*;
use clap::Parser;
use papers::Figure::{Calls, MeanOver};
use papers::{Pair, Study, UNPUBLISHED, cell, print_row};

/// The outputs that are measured accelerations. The eighth floor's displacements follow them.
const MEASURED: usize = 1000;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let study = Study::parse();
    let name = if study.data.is_some() { "ten-storey-x30" } else { "ten-storey-simulated-x30" };
    let problem = Problem::load(name, study.data.as_deref())?;
    let model = problem.likelihood().observations().ok_or("the problem has no model")?.model();
    let target = model.evaluate(&TEN_STOREY_TARGETS)?.split_off(MEASURED);
    let response_error = |stiffnesses: &[f64]| {
        let found = model.evaluate(stiffnesses)?.split_off(MEASURED);
        let squares: f64 = found.iter().zip(&target).map(|(a, b)| (a - b).powi(2)).sum();
        Ok::<_, ModelError>(
            100.0 * (squares / target.iter().map(|own| own * own).sum::<f64>()).sqrt(),
        )
    };

    // The paper plots the means over their targets, and gives no numbers.
    let ratios = TEN_STOREY_TARGETS
        .iter()
        .enumerate()
        .map(|(place, &own)| (MeanOver(place, own), UNPUBLISHED));
    let rows: Vec<_> = [(Calls, 220.0)].into_iter().chain(ratios).collect();
    let plain = Qak::default().candidates(100_000);
    let latent = Qak::default().autoencoder(Autoencoder::default()).candidates(50_000);
    let tables: [(&str, Pair<'_>); 2] = [
        ("Table 1 and Figure 7, 100,000 candidates", [&plain.clone().as_published(), &plain]),
        (
            "Table 1 and Figure 7, the autoencoder and 50,000",
            [&latent.clone().as_published(), &latent],
        ),
    ];
    for (title, methods) in tables {
        let [published, verified] =
            study.table(title, name, methods, |update| update.max_calls(220), &rows)?.map(|runs| {
                let errors = runs.iter().map(|posterior| response_error(&posterior.mean()));
                errors.sum::<Result<f64, _>>().map(|sum| sum / runs.len() as f64)
            });
        println!("The eighth floor's displacement, at the posterior mean");
        let errors =
            [UNPUBLISHED, published?, verified?, response_error(&problem.reference().mean)?];
        print_row("root mean square error, in %", errors.map(cell));
        println!("  At the prior's mean it is {:.1}%.\n", response_error(&[2e7; 10])?);
    }
    Ok(())
}
