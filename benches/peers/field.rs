//! `Auto` on field problems given as `ln L` alone, and what the peer needs to be judged on the same.

use std::path::Path;
use std::time::Instant;

use bayesbus::benchmarks::Problem;
use bayesbus::prelude::*;
use serde_json::{Map, Value, json};

use crate::memory::Failure;

const PROBLEMS: [&str; 4] = ["korendijk", "cholera", "one-compartment", "nist-chwirut2"];
const BUDGET: usize = 1500;
/// Standard normal points at which the peer checks that it has the same prior and likelihood.
const PROBES: [[f64; 4]; 2] = [[0.3, -0.2, 0.1, -0.4], [-1.1, 0.9, 1.3, 0.6]];

pub fn measure(data: &Path, seeds: u64) -> Result<Value, Failure> {
    let mut all = Map::new();
    for name in PROBLEMS {
        let problem = Problem::load(name, Some(data))?.without_outputs();
        let mut probes = Vec::new();
        for point in &PROBES {
            let point = &point[..problem.prior().dimension()];
            let parameters = problem.prior().values(point)?;
            probes.push(json!([point, problem.likelihood().ln_likelihood(&parameters)?]));
        }
        let runs: Vec<Value> = (0..seeds).map(|seed| run(&problem, seed)).collect();
        let truth = problem.reference();
        let figures = json!({
            "probes": probes,
            "ln_evidence": truth.ln_evidence,
            "mean": truth.mean,
            "sd": truth.sd,
            "runs": runs,
        });
        all.insert(name.to_owned(), figures);
    }
    Ok(all.into())
}

/// The model's microseconds are left in the time, which counts against us.
fn run(problem: &Problem, seed: u64) -> Value {
    let (before, start) = (problem.calls(), Instant::now());
    let outcome = problem.update().seed(seed).max_calls(BUDGET).run(Auto::default());
    let seconds = start.elapsed().as_secs_f64();
    let posterior = outcome.inspect_err(|error| eprintln!("Auto, seed {seed}: {error}")).ok();
    let verdict = posterior.map(|posterior| problem.reference().judge(&posterior));
    json!({
        "calls": problem.calls() - before,
        "seconds": seconds,
        "converged": verdict.as_ref().is_some_and(|verdict| verdict.converged),
        "right": verdict.is_some_and(|verdict| verdict.is_right()),
    })
}
