//! Compares three models of the errors of a rainfall-runoff model by their evidence.

use std::path::PathBuf;
use std::process::ExitCode;

use bayesbus::benchmarks::hymod;
use bayesbus::io::Table;
use bayesbus::prelude::*;
use bayesbus::{Error, JointPriorBuilder};
use clap::Parser;

const RAIN: &str = "rainfall[mm]";
const EVAPORATION: &str = "TURC [mm d-1]";
const DISCHARGE: &str = "Discharge[ls-1]";

/// Updates HYMOD under independent, proportional and AR(1) noise. Fails unless all three converge.
#[derive(Parser)]
struct Arguments {
    /// hymod_input.csv, as SPOTPY publishes it
    file: PathBuf,
    /// The budget of model calls of each update
    #[arg(long, default_value_t = 1000)]
    max_calls: usize,
    /// The seed
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

/// The model's five parameters, and the noise's sd.
fn shared_prior() -> Result<JointPriorBuilder, Error> {
    Ok(JointPrior::builder()
        .parameter("cmax", Marginal::uniform(1.0, 500.0)?)
        .parameter("b", Marginal::uniform(0.1, 2.0)?)
        .parameter("alpha", Marginal::uniform(0.1, 0.99)?)
        .parameter("Ks", Marginal::uniform(0.001, 0.1)?)
        .parameter("Kq", Marginal::uniform(0.1, 0.99)?)
        .parameter("sigma", Marginal::lognormal_from_ln(8.0_f64.ln(), 0.7)?))
}

fn noise_models() -> Result<[(&'static str, JointPrior, Noise); 3], Error> {
    let sd = |prior: &JointPrior| NoiseLevel::unknown_sd(prior, "sigma");
    let prior = shared_prior()?.build()?;
    let independent = Noise::gaussian(sd(&prior)?)?;

    let with_share = shared_prior()?.parameter("share", Marginal::uniform(0.0, 1.0)?).build()?;
    let proportional =
        Noise::proportional(sd(&with_share)?, NoiseLevel::unknown(&with_share, "share")?)?;

    let with_rho = shared_prior()?.parameter("rho", Marginal::uniform(0.0, 0.99)?).build()?;
    let dependent =
        Noise::gaussian(sd(&with_rho)?)?.autocorrelated(NoiseLevel::unknown(&with_rho, "rho")?)?;
    Ok([
        ("independent", prior, independent),
        ("proportional", with_share, proportional),
        ("AR(1)", with_rho, dependent),
    ])
}

fn compare(arguments: &Arguments) -> Result<bool, Error> {
    let table = Table::read(&arguments.file, &[RAIN, EVAPORATION, DISCHARGE])?;
    // The first year has no discharges. They are gaps, in which the stores fill.
    let (days, measured) =
        (table.complete_rows([RAIN, EVAPORATION])?, table.measurements(DISCHARGE)?);
    if days.len() != measured.len() {
        return Err(Error::custom("the model needs every day's rainfall and evaporation"));
    }
    let model = |x: &[f64]| hymod([x[0], x[1], x[2], x[3], x[4]], &days);

    let (mut posteriors, mut earlier) = (Vec::new(), None);
    for (name, prior, noise) in noise_models()? {
        let likelihood = Observations::from_measurements(model, measured.clone(), noise)?;
        let mut update =
            Update::new(&prior, &likelihood).seed(arguments.seed).max_calls(arguments.max_calls);
        if let Some(runs) = &earlier {
            update = update.earlier_runs(runs);
        }
        let posterior = update.run(Auto::default())?;
        let reused = earlier.as_ref().map_or(0, EarlierRuns::len);
        println!("{name} noise, from {reused} earlier runs\n\n{posterior}\n");
        // A surrogate keeps the earlier runs with its own, so each update hands on all.
        earlier = posterior.surrogate().map(|own| own.runs()).ok().or(earlier);
        posteriors.push((name, posterior));
    }
    println!("{}", Comparison::new(posteriors.iter().map(|(name, posterior)| (*name, posterior)))?);
    Ok(posteriors.iter().all(|own| own.1.is_converged()))
}

fn main() -> ExitCode {
    let outcome = compare(&Arguments::parse()).inspect_err(|error| eprintln!("error: {error}"));
    if outcome == Ok(true) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
