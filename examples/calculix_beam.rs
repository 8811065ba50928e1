//! Updates a steel cantilever's stiffness from its natural frequencies, with CalculiX as the model.
//!
//! The quarter at the clamp may be damaged, so it has a modulus of its own. Needs `ccx` on the path.

use std::fmt::Write;
use std::process::ExitCode;
use std::time::Duration;

use bayesbus::external::{Program, read_numbers};
use bayesbus::prelude::*;

const ELEMENTS: usize = 20;
const MODES: usize = 4;
/// Made up: the model's frequencies in Hz at 150 and 205 GPa, each moved by a few tenths of a percent.
const MEASURED: [f64; MODES] = [7.42, 50.1, 140.0, 273.6];

/// A beam of 1 m with a section of 10 by 200 mm, in quadratic beam elements, that bends in one plane.
fn deck() -> Result<String, std::fmt::Error> {
    let mut deck = "*NODE, NSET=ALL\n".to_owned();
    for node in 0..=2 * ELEMENTS {
        writeln!(deck, "{}, {:?}, 0.0, 0.0", node + 1, node as f64 / (2 * ELEMENTS) as f64)?;
    }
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
    Ok(deck)
}

/// The fourth column of the first table in the `.dat` file.
fn frequencies(text: &str) -> Vec<f64> {
    let rows = text.lines().filter_map(|line| read_numbers(line).ok()).filter(|row| row.len() == 5);
    rows.map(|row| row[3]).take(MODES).collect()
}

fn update() -> Result<bool, Box<dyn std::error::Error>> {
    let prior = JointPrior::builder()
        .parameter("root", Marginal::uniform(0.8e11, 2.2e11)?)
        .parameter("span", Marginal::lognormal(2.1e11, 1.0e10)?)
        .build()?;
    let calculix = Program::builder(&prior, ["ccx", "-i", "beam"])
        .template("beam.inp", deck()?)
        .output_file("beam.dat")
        .read_outputs(|text| Ok(frequencies(text)))
        .output_count(MODES)
        .env("OMP_NUM_THREADS", "1")
        .time_limit(Duration::from_secs(120))
        .build()?;
    let likelihood = Observations::new(calculix, MEASURED.to_vec(), Noise::lognormal(0.005)?)?;
    let posterior = Update::new(&prior, &likelihood).max_calls(100).run(Auto::default())?;
    println!("{posterior}");
    Ok(posterior.is_converged())
}

fn main() -> ExitCode {
    let outcome = update().inspect_err(|error| eprintln!("error: {error}"));
    if matches!(outcome, Ok(true)) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
