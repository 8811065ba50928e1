//! Each method from end to end on the two-storey frame, and the two samplers on a model that takes no time.

use bayesbus::benchmarks::Problem;
use bayesbus::prelude::*;
use criterion::Criterion;

fn main() -> Result<(), bayesbus::Error> {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let problem = Problem::load("two-storey", None)?;
    let methods: [(&str, &dyn Method); 11] = [
        ("Auto", &Auto::default()),
        ("MonteCarlo", &MonteCarlo::default()),
        ("SubsetSimulation", &SubsetSimulation::default()),
        ("ImportanceSampling", &ImportanceSampling::default()),
        ("BuakMcs", &BuakMcs::default()),
        ("BuakSus", &BuakSus::default()),
        ("BuakAis", &BuakAis::default()),
        ("BusSsak", &BusSsak::default()),
        ("Pboq", &Pboq::default()),
        ("BusPck", &BusPck::default()),
        ("Qak", &Qak::default()),
    ];
    for (name, method) in methods {
        criterion.bench_function(&format!("two-storey/{name}"), |bench| {
            bench.iter(|| problem.update().run(method))
        });
    }

    // Nearly all the time here is that of aCS, and of drawing from and fitting the mixture.
    let normal = Marginal::normal(0.0, 1.0)?;
    let prior = (0..10)
        .fold(JointPrior::builder(), |prior, axis| prior.parameter(format!("x{axis}"), normal))
        .build()?;
    let likelihood =
        LogLikelihood::new(|x: &[f64]| -10.0 * x.iter().map(|x| (x - 0.5).powi(2)).sum::<f64>());
    let update = || Update::new(&prior, &likelihood);
    criterion.bench_function("ten inputs/aCS", |bench| {
        bench.iter(|| update().run(SubsetSimulation::default().max_passes(1)))
    });
    criterion.bench_function("ten inputs/mixture", |bench| {
        bench.iter(|| update().run(ImportanceSampling::default()))
    });
    criterion.final_summary();
    Ok(())
}
