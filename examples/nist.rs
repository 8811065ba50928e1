//! Updates a model on measurements from NIST's Statistical Reference Datasets, and checks the result.

use std::path::PathBuf;
use std::process::ExitCode;

use bayesbus::benchmarks::Problem;
use bayesbus::prelude::*;
use clap::Parser;

/// Updates a NIST nonlinear regression by Auto. Fails unless the result is converged and right.
#[derive(Parser)]
struct Arguments {
    /// Misra1a.dat, Chwirut2.dat or Eckerle4.dat, as NIST publishes it
    file: PathBuf,
    /// The budget of model calls
    #[arg(long, default_value_t = 250)]
    max_calls: usize,
    /// The seed
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

fn update(arguments: &Arguments) -> Result<bool, bayesbus::Error> {
    let problem = Problem::nist(&arguments.file)?;
    let posterior =
        problem.update().seed(arguments.seed).max_calls(arguments.max_calls).run(Auto::default())?;
    println!("{posterior}\n");

    let verdict = problem.reference().judge(&posterior);
    println!(
        "{} against the reference: ln Z is off by {:.3}, the means by at most {:.3} sd, the sds by at most {:.1}%",
        if verdict.is_right() { "right" } else { "WRONG" },
        verdict.ln_evidence_difference.abs(),
        verdict.mean_error,
        100.0 * verdict.sd_error,
    );
    Ok(verdict.is_right() && posterior.is_converged())
}

fn main() -> ExitCode {
    let outcome = update(&Arguments::parse()).inspect_err(|error| eprintln!("error: {error}"));
    if outcome == Ok(true) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
