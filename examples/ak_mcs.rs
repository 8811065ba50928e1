//! A plain AK-MCS (Echard, Gayton and Lemaire, 2011), as a baseline for active learning of a failure probability.
//!
//! It prints a table in Markdown, to set beside that of the example `failure_probability`.

mod ratios;

use std::error::Error;

use bayesbus::benchmarks::ReliabilityProblem;
use bayesbus::prelude::*;
use clap::Parser;
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

/// The paper's first design and its two stopping rules.
const FIRST_RUNS: usize = 12;
const MIN_U: f64 = 2.0;
const MAX_VARIATION: f64 = 0.05;
const FIRST_POOL: usize = 10_000;
/// A probability under 4e-4 is then out of reach.
const MAX_POOL: usize = 1_000_000;
/// With more, one analysis takes minutes, so such a problem is run only if it is named.
const MAX_INPUTS: usize = 10;

/// Runs AK-MCS on limit states with known failure probabilities.
#[derive(Parser)]
struct Arguments {
    /// Problems without data, separated by commas [default: those of the literature within reach]
    #[arg(long, value_delimiter = ',', value_parser = ReliabilityProblem::LITERATURE.to_vec())]
    problem: Vec<String>,
    /// The number of seeds
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    seeds: u32,
    /// The budget of each analysis
    #[arg(long, default_value_t = 500)]
    max_calls: usize,
}

struct Outcome {
    calls: usize,
    /// `None` if the budget or the pool did not suffice.
    probability: Option<f64>,
}

fn pool_needed(probability: f64) -> f64 {
    (1.0 - probability) / (probability * MAX_VARIATION.powi(2))
}

/// Ordinary Kriging with a Gaussian kernel, in standard normal space.
fn ak_mcs(
    problem: &ReliabilityProblem,
    seed: u64,
    budget: usize,
) -> Result<Outcome, Box<dyn Error>> {
    let dimension = problem.prior().dimension();
    let mut normals = StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(seed));
    let mut pool: Vec<f64> = normals.by_ref().take(FIRST_POOL * dimension).collect();
    let mut kriging = Kriging::default().kernel(Kernel::Gaussian).trend(Trend::Constant);
    let mut chosen: Vec<usize> = (0..FIRST_RUNS.max(dimension + 2)).collect();
    let (mut points, mut margins) = (Vec::new(), Vec::new());
    while chosen.len() <= budget {
        for &draw in &chosen[margins.len()..] {
            let point = &pool[draw * dimension..][..dimension];
            margins.extend(problem.margins().evaluate(&problem.prior().values(point)?)?);
            points.extend(point);
        }
        kriging.fit(&points, &margins)?;
        let size = pool.len() / dimension;
        let (mut means, mut variances) = (vec![0.0; size], vec![0.0; size]);
        kriging.predict(&pool, &mut means, &mut variances)?;
        let mut u: Vec<f64> =
            means.iter().zip(variances).map(|(m, v)| m.abs() / v.sqrt()).collect();
        chosen.iter().for_each(|&draw| u[draw] = f64::INFINITY);
        let least = (0..size).min_by(|&a, &b| u[a].total_cmp(&u[b]));
        if let Some(draw) = least.filter(|&draw| u[draw] < MIN_U) {
            chosen.push(draw);
            continue;
        }
        let probability = means.iter().filter(|&&mean| mean <= 0.0).count() as f64 / size as f64;
        let needed = pool_needed(probability);
        if size as f64 >= needed {
            return Ok(Outcome { calls: margins.len(), probability: Some(probability) });
        }
        if size == MAX_POOL {
            break;
        }
        let grown = ((1.1 * needed) as usize).min(10 * size).min(MAX_POOL);
        pool.extend(normals.by_ref().take((grown - size) * dimension));
    }
    Ok(Outcome { calls: margins.len(), probability: None })
}

fn main() -> Result<(), Box<dyn Error>> {
    let Arguments { problem: asked, seeds, max_calls } = Arguments::parse();
    println!("| Problem | Median calls | Converged | Right | Confidently wrong |");
    println!("|---|--:|--:|--:|--:|");
    for &name in ReliabilityProblem::LITERATURE {
        let problem = ReliabilityProblem::load(name)?;
        let is_within_reach = problem.prior().dimension() <= MAX_INPUTS
            && pool_needed(problem.probability()) <= MAX_POOL as f64;
        if !(asked.iter().any(|own| own == name) || asked.is_empty() && is_within_reach) {
            continue;
        }
        let run = |seed: u32| ak_mcs(&problem, seed.into(), max_calls);
        let mut runs = (0..seeds).map(run).collect::<Result<Vec<_>, _>>()?;
        runs.sort_by_key(|run| run.calls);
        let ratios =
            || runs.iter().filter_map(|run| Some(run.probability? / problem.probability()));
        println!(
            "| {name} | {} | {} | {} | {} |",
            (runs[(runs.len() - 1) / 2].calls + runs[runs.len() / 2].calls) as f64 / 2.0,
            ratios().count(),
            ratios().filter(|&ratio| ratios::is_close(ratio)).count(),
            ratios().filter(|&ratio| ratios::is_far_off(ratio)).count(),
        );
    }
    Ok(())
}
