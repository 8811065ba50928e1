//! The model calls of `Auto` and of PyVBMC on one problem.

use std::path::Path;
use std::time::Instant;

use bayesbus::benchmarks::{Problem, Verdict};
use bayesbus::prelude::*;
use serde_json::{Value, json};

use crate::memory::Failure;
use crate::pyvbmc::PyVbmc;

const BUDGET: usize = 1500;

/// Both get `ln L` alone, which is all that PyVBMC can use.
pub fn measure(
    python: &str,
    name: &str,
    data: Option<&Path>,
    seeds: u64,
) -> Result<Value, Failure> {
    let problem = Problem::load(name, data)?.without_outputs();
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for seed in 0..seeds {
        ours.push(run(&problem, &Auto::default(), seed));
        theirs.push(run(
            &problem,
            &PyVbmc::start(python, problem.prior().dimension(), seed)?,
            seed,
        ));
    }
    Ok(json!({ "Auto": ours, "PyVBMC": theirs }))
}

/// The model's microseconds are left in the time, which counts against the faster tool.
fn run(problem: &Problem, method: &dyn Method, seed: u64) -> Value {
    let (before, start) = (problem.calls(), Instant::now());
    let outcome = problem.update().seed(seed).max_calls(BUDGET).run(method);
    let seconds = start.elapsed().as_secs_f64();
    let posterior = outcome.inspect_err(|error| eprintln!("seed {seed}: {error}")).ok();
    let verdict = posterior.map(|posterior| problem.reference().judge(&posterior));
    let holds = |claim: fn(&Verdict) -> bool| verdict.as_ref().is_some_and(claim);
    json!({
        "calls": problem.calls() - before,
        "seconds": seconds,
        "converged": holds(|verdict| verdict.converged),
        "right": holds(Verdict::is_right),
        "confidently_wrong": holds(Verdict::is_confidently_wrong),
    })
}
