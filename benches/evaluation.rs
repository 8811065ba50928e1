//! The evaluation layer: runs that wait side by side, and the cost of the journal.

use std::time::Duration;

use bayesbus::prelude::*;
use criterion::{Criterion, criterion_group, criterion_main};

fn prior() -> JointPrior {
    JointPrior::builder().parameter("x", Marginal::normal(0.0, 1.0).unwrap()).build().unwrap()
}

/// 64 runs of a model that sleeps for 20 ms.
fn runs_in_flight(criterion: &mut Criterion) {
    let prior = prior();
    let likelihood = LogLikelihood::new(|x: &[f64]| {
        std::thread::sleep(Duration::from_millis(20));
        -x[0] * x[0]
    });
    let mut group = criterion.benchmark_group("sleeping model");
    for runs in [1, 32] {
        let update = || Update::new(&prior, &likelihood).max_calls(64).runs_in_flight(runs);
        group.sample_size(10).bench_function(format!("{runs} in flight"), |bench| {
            bench.iter(|| update().run(MonteCarlo::default()))
        });
    }
}

/// 10,000 runs of a model that takes no time.
fn journal(criterion: &mut Criterion) {
    let (prior, likelihood) = (prior(), LogLikelihood::new(|x: &[f64]| -1e4 * x[0] * x[0]));
    let update = || Update::new(&prior, &likelihood).max_calls(10_000);
    let mut group = criterion.benchmark_group("10,000 calls");
    group.bench_function("no journal", |bench| bench.iter(|| update().run(MonteCarlo::default())));
    group.bench_function("journal", |bench| {
        bench.iter(|| {
            update()
                .journal(tempfile::tempdir().unwrap().path().join("runs"))
                .run(MonteCarlo::default())
        })
    });
}

criterion_group!(benches, runs_in_flight, journal);
criterion_main!(benches);
