//! Kriging's fit, update and prediction on 300 points of 10 inputs, and PC-Kriging's fit.

use std::hint::black_box;

use bayesbus::prelude::*;
use criterion::{BatchSize, Criterion, Throughput};

use data::{PREDICTIONS, TRAINING, points};

#[path = "common/data.rs"]
mod data;

fn main() -> Result<(), bayesbus::Error> {
    let (inputs, queries, extra) = (points(TRAINING, 0), points(PREDICTIONS, 1), points(1, 2));
    let (outputs, extra_output) = (data::outputs(&inputs), data::outputs(&extra)[0]);
    let unfitted = Kriging::default().trend(Trend::Constant);
    let mut fitted = unfitted.clone();
    fitted.fit(&inputs, &outputs)?;

    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let mut group = criterion.benchmark_group("kriging");
    group.bench_function("fit", |bench| {
        bench.iter(|| unfitted.clone().fit(black_box(&inputs), &outputs))
    });
    group.bench_function("pc_kriging_fit", |bench| {
        bench.iter(|| PcKriging::default().fit(black_box(&inputs), &outputs))
    });
    group.bench_function("add_point", |bench| {
        bench.iter_batched_ref(
            || fitted.clone(),
            |kriging| kriging.add_point(&extra, extra_output),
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
