//! Asynchronous runs against batches, on workers whose run times are lognormal. The time is simulated.

use std::path::PathBuf;

use bayesbus::Error;
use bayesbus::benchmarks::{Problem, SimulatedCluster};
use bayesbus::prelude::*;
use clap::Parser;
use rayon::prelude::*;

/// Prints medians over seeds, with the time in units of the median run's.
#[derive(Parser)]
struct Arguments {
    /// Problems, separated by commas
    #[arg(long, value_delimiter = ',', default_value = "diffusion,building-20")]
    problem: Vec<String>,
    /// The number of seeds
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u64).range(1..))]
    seeds: u64,
    /// The first seed
    #[arg(long, default_value_t = 0)]
    first_seed: u32,
    /// The runs that go at once
    #[arg(long, default_value_t = 8)]
    workers: usize,
    /// The folder of the data files
    #[arg(long)]
    data: Option<PathBuf>,
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    0.5 * (values[(values.len() - 1) / 2] + values[values.len() / 2])
}

fn main() -> Result<(), Error> {
    let Arguments { problem, seeds, first_seed, workers, data } = Arguments::parse();
    println!("| Problem | Runs | Calls | Time | Converged and right |\n|---|---|--:|--:|--:|");
    for (name, is_asynchronous) in problem.iter().flat_map(|name| [(name, false), (name, true)]) {
        let run = |seed: u64| {
            let (problem, seed) =
                (Problem::load(name, data.as_deref())?, seed + u64::from(first_seed));
            let cluster = problem.run_on(SimulatedCluster::new(workers, 1.0, seed));
            let update = problem
                .update()
                .seed(seed)
                .max_calls(1500)
                .threads(1)
                .observer(|own| cluster.observe(own));
            let update = if is_asynchronous {
                update.asynchronous(workers)
            } else {
                update.batch_size(workers)
            };
            let posterior = update.run(Auto::default())?;
            assert_eq!(posterior.calls(), problem.calls(), "a run was not counted");
            let is_right =
                posterior.is_converged() && problem.reference().judge(&posterior).is_right();
            Ok((posterior.calls() as f64, cluster.time(), is_right))
        };
        let found: Vec<_> = (0..seeds).into_par_iter().map(run).collect::<Result<_, Error>>()?;
        println!(
            "| {name} | {} | {} | {:.1} | {} |",
            if is_asynchronous { "Asynchronous" } else { "In batches" },
            median(found.iter().map(|own| own.0).collect()),
            median(found.iter().map(|own| own.1).collect()),
            found.iter().filter(|own| own.2).count()
        );
    }
    Ok(())
}
