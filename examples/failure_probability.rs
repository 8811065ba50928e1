//! Estimates known failure probabilities over several seeds, and prints a table in Markdown.

use bayesbus::benchmarks::ReliabilityProblem;
use clap::Parser;
use rayon::prelude::*;

/// Compares subset simulation's estimates, and their stated errors, with the truth.
#[derive(Parser)]
struct Arguments {
    /// The number of seeds, from 0
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(2..))]
    seeds: u32,
}

fn main() -> Result<(), bayesbus::Error> {
    let seeds = Arguments::parse().seeds;
    let count = f64::from(seeds);
    println!(
        "| Problem | Truth | Mean over truth | Stated variation | Variation seen | Mean calls |\n|---|--:|--:|--:|--:|--:|"
    );
    for name in ReliabilityProblem::NAMES {
        let problem = ReliabilityProblem::load(name)?;
        let runs: Vec<_> = (0..seeds)
            .into_par_iter()
            .map(|seed| problem.analysis().seed(seed.into()).run())
            .collect::<Result<_, _>>()?;
        let mean = runs.iter().map(|run| run.probability()).sum::<f64>() / count;
        let seen = (runs.iter().map(|run| (run.probability() / mean - 1.0).powi(2)).sum::<f64>()
            / (count - 1.0))
            .sqrt();
        let stated = runs.iter().map(|run| run.coefficient_of_variation()).sum::<f64>() / count;
        let calls = runs.iter().map(|run| run.calls()).sum::<usize>() as f64 / count;
        let truth = problem.probability();
        println!(
            "| {name} | {truth:.2e} | {:.3} | {stated:.3} | {seen:.3} | {calls:.0} |",
            mean / truth
        );
    }
    Ok(())
}
