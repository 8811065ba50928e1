//! Updates a steel cantilever's stiffness from its natural frequencies, with CalculiX as the model,
//! and goes on to the probability that a load bends it too far.
//!
//! The quarter at the clamp may be damaged, so it has a modulus of its own. Needs `ccx` on the path.
//! Given a folder, it keeps its journals there, and carries on from them after a kill.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use bayesbus::external::{Program, read_numbers};
use bayesbus::prelude::*;

const ELEMENTS: usize = 20;
const MODES: usize = 4;
/// Made up: the model's frequencies in Hz at 150 and 205 GPa, each moved by a few tenths of a percent.
const MEASURED: [f64; MODES] = [7.42, 50.1, 140.0, 273.6];
/// The largest deflection of the tip that is allowed, in m.
const ALLOWED: f64 = 0.04;

/// A beam of 1 m with a section of 10 by 50 mm, in quadratic beam elements, that bends in one plane.
fn deck() -> Result<String, std::fmt::Error> {
    let mut deck = "*NODE, NSET=ALL\n".to_owned();
    for node in 0..=2 * ELEMENTS {
        writeln!(deck, "{}, {:?}, 0.0, 0.0", node + 1, node as f64 / (2 * ELEMENTS) as f64)?;
    }
    writeln!(deck, "*NSET, NSET=TIP\n{}", 2 * ELEMENTS + 1)?;
    for (part, elements) in [("root", 0..ELEMENTS / 4), ("span", ELEMENTS / 4..ELEMENTS)] {
        writeln!(deck, "*ELEMENT, TYPE=B32R, ELSET={part}")?;
        for element in elements {
            writeln!(
                deck,
                "{}, {}, {}, {}",
                element + 1,
                2 * element + 1,
                2 * element + 2,
                2 * element + 3
            )?;
        }
        // CalculiX reads only the first 20 characters of a number.
        writeln!(
            deck,
            "*MATERIAL, NAME={part}\n*ELASTIC\n{{{{{part}:20}}}}, 0.3\n*DENSITY\n7850.0"
        )?;
        writeln!(
            deck,
            "*BEAM SECTION, ELSET={part}, MATERIAL={part}, SECTION=RECT\n0.01, 0.05\n0.0, 0.0, 1.0"
        )?;
    }
    writeln!(deck, "*BOUNDARY\n1, 1, 6\nALL, 2, 2\n*STEP\n*FREQUENCY\n{MODES}\n*END STEP")?;
    let tip = 2 * ELEMENTS + 1;
    writeln!(
        deck,
        "*STEP\n*STATIC\n*CLOAD\n{tip}, 3, {{{{load:20}}}}\n*NODE PRINT, NSET=TIP\nU\n*END STEP"
    )?;
    Ok(deck)
}

/// The fourth column of the first table in the `.dat` file, and the last number of its last row.
fn frequencies_and_deflection(text: &str) -> Vec<f64> {
    let rows: Vec<Vec<f64>> = text.lines().filter_map(|line| read_numbers(line).ok()).collect();
    let frequencies = rows.iter().filter(|row| row.len() == 5).map(|row| row[3]).take(MODES);
    frequencies.chain(rows.iter().rfind(|row| row.len() == 4).map(|row| row[3])).collect()
}

fn assess(folder: &Path) -> Result<bool, Box<dyn std::error::Error>> {
    let prior = JointPrior::builder()
        .parameter("root", Marginal::uniform(0.8e11, 2.2e11)?)
        .parameter("span", Marginal::lognormal(2.1e11, 1.0e10)?)
        .parameter("load", Marginal::gumbel(35.0, 7.0)?)
        .build()?;
    let calculix = Program::builder(&prior, ["ccx", "-i", "beam"])
        .template("beam.inp", deck()?)
        .output_file("beam.dat")
        .read_outputs(|text| Ok(frequencies_and_deflection(text)))
        .output_count(MODES + 1)
        .env("OMP_NUM_THREADS", "1")
        .time_limit(Duration::from_secs(120))
        .build()?;
    let likelihood = Observations::new(calculix, MEASURED.to_vec(), Noise::lognormal(0.005)?)?
        .unmeasured_outputs(1)?;
    let journal = folder.join("update.journal");
    let posterior =
        Update::new(&prior, &likelihood).journal(&journal).max_calls(60).run(Auto::default())?;
    println!("{posterior}\n");

    // Each run of the update also gave the deflection, so none is paid for twice.
    let earlier = EarlierRuns::from_journal(&journal)?;
    let margin = |outputs: &[f64], _: &[f64]| ALLOWED - outputs[MODES];
    let failure = Reliability::of_outputs(&prior, &likelihood, margin, System::single())
        .active_learning()
        .also_before_data()
        .earlier_runs(&earlier)
        .journal(folder.join("failure.journal"))
        .max_calls(120 - posterior.calls())
        .run()?;
    println!("{failure}\n\n{} runs of CalculiX in all", posterior.calls() + failure.calls());
    Ok(posterior.is_converged() && failure.is_converged())
}

fn main() -> ExitCode {
    let outcome = match std::env::args_os().nth(1).map(PathBuf::from) {
        Some(folder) => {
            std::fs::create_dir_all(&folder).map_err(Into::into).and_then(|()| assess(&folder))
        }
        None => tempfile::tempdir().map_err(Into::into).and_then(|folder| assess(folder.path())),
    };
    let outcome = outcome.inspect_err(|error| eprintln!("error: {error}"));
    if matches!(outcome, Ok(true)) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
