//! Kriging's fit, update and prediction on 300 points of 10 inputs.

use std::hint::black_box;

use bayesbus::prelude::*;
use criterion::{BatchSize, Criterion, Throughput};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

const DIMENSION: usize = 10;
const TRAINING: usize = 300;
const PREDICTIONS: usize = 100_000;

fn function(x: &[f64]) -> f64 {
    (1..).zip(x).map(|(rank, x)| (3.0 * x).sin() / f64::from(rank)).sum::<f64>() + x[0] * x[1]
}

fn main() -> Result<(), bayesbus::Error> {
    let mut generator = ChaCha8Rng::seed_from_u64(0);
    let mut points =
        |count: usize| (0..count * DIMENSION).map(|_| generator.random()).collect::<Vec<f64>>();
    let (inputs, extra, queries) = (points(TRAINING), points(1), points(PREDICTIONS));
    let outputs: Vec<f64> = inputs.chunks(DIMENSION).map(function).collect();
    let unfitted = Kriging::default().trend(Trend::Constant);
    let mut fitted = unfitted.clone();
    fitted.fit(&inputs, &outputs)?;

    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let mut group = criterion.benchmark_group("kriging");
    group.bench_function("fit", |bench| {
        bench.iter(|| unfitted.clone().fit(black_box(&inputs), &outputs))
    });
    group.bench_function("add_point", |bench| {
        bench.iter_batched_ref(
            || fitted.clone(),
            |kriging| kriging.add_point(&extra, function(&extra)),
            BatchSize::LargeInput,
        );
    });
    let (mut means, mut variances) = (vec![0.0; PREDICTIONS], vec![0.0; PREDICTIONS]);
    group.throughput(Throughput::Elements(PREDICTIONS as u64));
    group.bench_function("mean", |bench| {
        bench.iter(|| fitted.predict_mean(black_box(&queries), &mut means))
    });
    group.bench_function("mean_and_variance", |bench| {
        bench.iter(|| fitted.predict(black_box(&queries), &mut means, &mut variances))
    });
    group.finish();
    criterion.final_summary();
    Ok(())
}
