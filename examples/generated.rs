//! Runs `Auto` on generated problems, and prints in Markdown how far it can be trusted.

use bayesbus::benchmarks::{Difficulty, Problem, Verdict};
use bayesbus::prelude::*;
use clap::Parser;
use rayon::prelude::*;

/// Runs Auto on random problems of one to three inputs, whose answers come from quadrature.
#[derive(Parser)]
struct Arguments {
    /// The number of problems
    #[arg(long, default_value_t = 16)]
    problems: u32,
    /// The first problem's seed. Auto was tuned on seeds below 30,000
    #[arg(long, default_value_t = 30_000)]
    first_seed: u32,
    /// The budget of each run
    #[arg(long, default_value_t = 400)]
    max_calls: usize,
    /// Hide the model's outputs, and give Auto only the log-likelihood
    #[arg(long)]
    without_outputs: bool,
    /// Also describe each run that is not both converged and right, on standard error
    #[arg(long)]
    verbose: bool,
}

struct Run {
    difficulty: Difficulty,
    calls: usize,
    verdict: Verdict,
    /// Whether the 95% interval on `ln Z` holds the truth.
    covers: bool,
}

fn run(arguments: &Arguments, seed: u64) -> Result<Run, bayesbus::Error> {
    let problem = Problem::generated(seed)?;
    let problem = if arguments.without_outputs { problem.without_outputs() } else { problem };
    let posterior =
        problem.update().seed(seed).max_calls(arguments.max_calls).run(Auto::default())?;
    let (difficulty, verdict) = (Difficulty::of_seed(seed), problem.reference().judge(&posterior));
    if arguments.verbose && !(verdict.converged && verdict.is_right()) {
        eprintln!("seed {seed}, {difficulty:?}: {} calls, {verdict:.4?}", problem.calls());
    }
    let covers = verdict.ln_evidence_difference.abs() <= 1.96 * posterior.ln_evidence_error();
    Ok(Run { difficulty, calls: problem.calls(), verdict, covers })
}

fn print_row(name: &str, runs: &[&Run]) {
    let mut calls: Vec<usize> = runs.iter().map(|run| run.calls).collect();
    calls.sort_unstable();
    let Some(median) = calls.get(calls.len() / 2) else { return };
    let count = |holds: fn(&Run) -> bool| runs.iter().filter(|run| holds(run)).count();
    println!(
        "| {name} | {} | {median} | {} | {} | {} | {} |",
        runs.len(),
        count(|run| run.verdict.converged),
        count(|run| run.verdict.is_right()),
        count(|run| run.verdict.is_confidently_wrong()),
        count(|run| run.covers),
    );
}

fn main() -> Result<(), bayesbus::Error> {
    let arguments = Arguments::parse();
    let seeds = (0..arguments.problems).into_par_iter().with_max_len(1);
    let runs: Vec<Run> = seeds
        .map(|index| run(&arguments, u64::from(arguments.first_seed) + u64::from(index)))
        .collect::<Result<_, _>>()?;
    println!(
        "| Difficulty | Problems | Median calls | Converged | Right | Confidently wrong | ln Z covered |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for &difficulty in Difficulty::ALL {
        print_row(
            &format!("{difficulty:?}"),
            &runs.iter().filter(|run| run.difficulty == difficulty).collect::<Vec<_>>(),
        );
    }
    print_row("All", &runs.iter().collect::<Vec<_>>());
    Ok(())
}
