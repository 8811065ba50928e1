//! Updates a cantilever's modulus and support stiffness through a solver that is another process.
//!
//! The solver is this same program, started with `--solve`. It reads an input file and writes its
//! results as a Fortran code would. Put your own solver's command and input deck in its place.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use bayesbus::external::{Program, read_numbers};
use bayesbus::prelude::*;
use clap::Parser;

type Failure = Box<dyn std::error::Error>;

const DECK: &str = "# modulus in Pa, support stiffness in N m/rad\n{{modulus}}\n{{support}}\n";
const GAUGES: [f64; 3] = [1.0, 2.0, 3.0]; // m from the support; the load is at the last
const LOAD: f64 = 1e4; // N
const SECOND_MOMENT: f64 = 8e-5; // m⁴
/// Made-up deflections in mm.
const MEASURED: [f64; 3] = [2.35, 5.90, 10.15];

/// Updates a cantilever through a child process, here or on a cluster.
#[derive(Parser)]
struct Arguments {
    /// A command that starts each run, such as srun or "sbatch --mem=1G"
    #[arg(long, allow_hyphen_values = true, default_value = "")]
    launcher: String,
    /// A file that keeps every run, so that the update can be interrupted
    #[arg(long)]
    journal: Option<PathBuf>,
    /// Act as the solver, on this input file
    #[arg(long, hide = true)]
    solve: Option<PathBuf>,
}

fn solve(input: &Path) -> Result<(), Failure> {
    let [modulus, support] = read_numbers(&std::fs::read_to_string(input)?)?[..] else {
        return Err("the input needs two numbers".into());
    };
    let length = GAUGES[2];
    let deflection = |x: f64| {
        LOAD * (length * x / support + x * x * (3.0 * length - x) / (6.0 * modulus * SECOND_MOMENT))
    };
    let lines = GAUGES.map(|x| format!("{:.12E}\r\n", 1e3 * deflection(x)).replace('E', "D"));
    Ok(std::fs::write("deflections.out", lines.concat())?)
}

fn update(arguments: Arguments) -> Result<(), Failure> {
    let prior = JointPrior::builder()
        .parameter("modulus", Marginal::lognormal(2.0e11, 2.0e10)?)
        .parameter("support", Marginal::lognormal(3.0e7, 1.5e7)?)
        .build()?;
    let solver =
        Program::builder(&prior, [std::env::current_exe()?, "--solve".into(), "beam.in".into()])
            .template("beam.in", DECK)
            .output_file("deflections.out")
            .time_limit(Duration::from_secs(60))
            .launcher(arguments.launcher.split_whitespace())
            .build()?;
    let likelihood = Observations::new(solver, MEASURED.to_vec(), Noise::gaussian(0.05)?)?;

    let mut update =
        Update::new(&prior, &likelihood).max_calls(100).batch_size(4).runs_in_flight(4);
    if let Some(journal) = arguments.journal {
        update = update.journal(journal).model_tag("cantilever 1");
    }
    println!("{}", update.run(Auto::default())?);
    Ok(())
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let outcome = match &arguments.solve {
        Some(input) => solve(input),
        None => update(arguments),
    };
    outcome
        .inspect_err(|error| eprintln!("error: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
