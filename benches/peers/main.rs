//! Our side of `compare`. It writes the data for the peers, and prints its figures as JSON, with times in seconds.

mod calls;
#[path = "../common/data.rs"]
mod data;
#[path = "../common/memory.rs"]
mod memory;
mod pyvbmc;

use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use bayesbus::benchmarks::Problem;
use bayesbus::prelude::*;
use data::{PREDICTIONS, TRAINING, outputs, points};
use faer::{Accum, Mat, Par};
use memory::{Failure, peak_megabytes};

/// The times of `rounds` runs on each number of threads. They take turns, so that a busy spell
/// of the machine falls on all alike.
fn times<const N: usize, T>(
    threads: [usize; N],
    rounds: usize,
    mut work: impl FnMut() -> T + Send,
) -> Result<Vec<[f64; N]>, Failure> {
    let pool = |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    let pools = threads.into_iter().map(pool).collect::<Result<Vec<_>, _>>()?;
    let mut time = |turn: usize| {
        let start = Instant::now();
        pools[turn].install(|| drop(black_box(work())));
        start.elapsed().as_secs_f64()
    };
    Ok((0..rounds).map(|_| std::array::from_fn(&mut time)).collect())
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn timed<T>(work: impl FnMut() -> T + Send) -> Result<f64, Failure> {
    Ok(median(times([1], 5, work)?.into_iter().flatten()))
}

/// How many times faster two threads are than one.
fn speed_up<T>(work: impl FnMut() -> T + Send) -> Result<f64, Failure> {
    Ok(median(times([1, 2], 25, work)?.into_iter().map(|[one, two]| one / two)))
}

fn measure(folder: &Path) -> Result<serde_json::Value, Failure> {
    let (x, many) = (points(TRAINING, 0), points(10 * PREDICTIONS, 1));
    let (y, unfitted) = (outputs(&x), Kriging::default().trend(Trend::Constant));
    let mut fitted = unfitted.clone();
    fitted.fit(&x, &y)?;
    let (mut means, mut variances) = (vec![1.0; 10 * PREDICTIONS], vec![1.0; 10 * PREDICTIONS]);
    let before = peak_megabytes()?;
    fitted.predict(&many, &mut means, &mut variances)?;
    let megabytes = peak_megabytes()? - before;

    let (queries, means, variances) =
        (&many[..many.len() / 10], &mut means[..PREDICTIONS], &mut variances[..PREDICTIONS]);
    let truth = outputs(queries);
    // Each peer's fit is held against ours with that peer's kernel.
    let mut fit = |kernel| -> Result<_, Failure> {
        let mut kriging = unfitted.clone().kernel(kernel);
        let seconds = timed(|| kriging.clone().fit(&x, &y))?;
        kriging.fit(&x, &y)?;
        kriging.predict_mean(queries, means)?;
        let squares = means.iter().zip(&truth).map(|(mean, truth)| (mean - truth).powi(2));
        Ok((seconds, (squares.sum::<f64>() / PREDICTIONS as f64).sqrt()))
    };
    let (radial, product_kernel) = (fit(Kernel::Matern52)?, fit(Kernel::ProductMatern52)?);
    for (name, values) in [("x", &x[..]), ("y", &y), ("queries", queries), ("truth", &truth)] {
        std::fs::write(
            folder.join(name),
            values.iter().flat_map(|value| value.to_ne_bytes()).collect::<Vec<u8>>(),
        )?;
    }
    let (factor, mut product) = (Mat::full(1000, 1000, 0.5), Mat::<f64>::zeros(1000, 1000));
    let product_rate = 2e9
        / timed(|| {
            faer::linalg::matmul::matmul(
                &mut product,
                Accum::Replace,
                &factor,
                &factor,
                1.0,
                Par::Seq,
            )
        })?;
    let variance = timed(|| fitted.predict(queries, means, variances))?;

    // The model's own time, its prior's transform included, is taken off.
    let problem = Problem::load("two-storey", None)?;
    let subsets = || problem.update().run(SubsetSimulation::default());
    let calls = subsets()?.calls();
    let bare = |call: usize| {
        let mut parameters = [0.0; 2];
        problem.prior().transform(&[call as f64 / calls as f64, 0.3], &mut parameters);
        problem.likelihood().ln_likelihood(&parameters).unwrap_or_default()
    };
    let (model, whole) = (timed(|| (0..calls).map(bare).sum::<f64>())?, timed(subsets)?);
    let diffusion = Problem::load("diffusion", None)?;
    let call = (whole - model) / calls as f64;
    Ok(serde_json::json!({
        "sklearn_fit": radial.0,
        "sklearn_error": radial.1,
        "egobox_fit": product_kernel.0,
        "egobox_error": product_kernel.1,
        "mean": timed(|| fitted.predict_mean(queries, means))?,
        "variance": variance,
        "prediction_speed_up": speed_up(|| fitted.predict(queries, means, variances))?,
        "rate_share": (PREDICTIONS * TRAINING * TRAINING) as f64 / variance / product_rate,
        "megabytes": megabytes,
        "auto": timed(|| problem.update().run(Auto::default()))?,
        "call": call,
        "subsets_speed_up": speed_up(subsets)?,
        "diffusion_speed_up": speed_up(|| diffusion.update().run(SubsetSimulation::default()))?,
    }))
}

fn main() -> Result<(), Failure> {
    let option = |name: &str| std::env::args().skip_while(|argument| argument != name).nth(1);
    match (option("--folder"), option("--python").zip(option("--problem"))) {
        (Some(folder), _) => println!("{}", measure(Path::new(&folder))?),
        (None, Some((python, name))) => {
            let seeds = option("--seeds").map_or(Ok(1), |seeds| seeds.parse())?;
            let data = option("--data");
            println!("{}", calls::measure(&python, &name, data.as_ref().map(Path::new), seeds)?);
        }
        (None, None) => println!("Run benches/peers/compare to use this."),
    }
    Ok(())
}
