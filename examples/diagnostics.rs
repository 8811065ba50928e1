//! How often each diagnostic raises a false alarm on problems whose prior, model and noise are right.

use bayesbus::prelude::*;
use bayesbus::{Error, Finding};
use clap::Parser;
use rand::prelude::*;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Poisson, StandardNormal, StudentT};
use rayon::prelude::*;

const ALARMS: [&str; 8] = [
    "Residuals too large",
    "Residuals too small",
    "Autocorrelation",
    "Outliers",
    "Any of those",
    "Uninformed",
    "Combination",
    "At a bound",
];

/// Updates random curves of two to four parameters, each of which the data inform by itself.
#[derive(Parser)]
struct Arguments {
    /// The number of problems
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..))]
    problems: u64,
    /// The first problem's seed
    #[arg(long, default_value_t = 0)]
    first_seed: u32,
}

/// The truth is a draw of the prior, and the data are the model there with a draw of the noise.
fn alarms(seed: u64) -> Result<[bool; 8], Error> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let (terms, count, sd) = (
        random.random_range(2..=4),
        random.random_range(10..=100),
        random.random_range(0.02..0.15),
    );
    let marginals = [
        Marginal::normal(0.0, 0.4)?,
        Marginal::uniform(-0.7, 0.7)?,
        Marginal::lognormal(0.6, 0.3)?,
    ];
    let mut prior = JointPrior::builder();
    for term in 0..terms {
        prior = prior.parameter(format!("x{term}"), marginals[random.random_range(0..3)]);
    }
    let kind = seed % 5;
    let level =
        if kind == 1 { Marginal::lognormal(sd, 0.6 * sd)? } else { Marginal::constant(sd)? };
    let prior = prior.parameter("sd", level).build()?;
    let mut truth = vec![0.0; terms + 1];
    prior.transform(
        &(0..prior.dimension()).map(|_| random.sample(StandardNormal)).collect::<Vec<f64>>(),
        &mut truth,
    );

    let scale = if kind == 4 { 40.0 } else { 1.0 };
    let model = move |x: &[f64]| -> Vec<f64> {
        let wave = |time: f64| {
            (0..terms)
                .map(|term| x[term] * (std::f64::consts::PI * time * term as f64).cos())
                .sum::<f64>()
        };
        (0..count)
            .map(|step| wave((f64::from(step) + 0.5) / f64::from(count)))
            .map(|own| scale * (own + 0.5).exp().ln_1p())
            .collect()
    };
    let (mut error, sd): (f64, _) = (random.sample(StandardNormal), truth[terms]);
    let measure = |output: f64| match kind {
        2 => output + sd * StudentT::new(4.0).map_or(0.0, |own| random.sample(own)),
        3 => {
            error = 0.6 * error + 0.8 * random.sample::<f64, _>(StandardNormal);
            output + sd * error
        }
        4 => Poisson::new(output).map_or(0.0, |own| random.sample(own)),
        _ => output + sd * random.sample::<f64, _>(StandardNormal),
    };
    let noise = match kind {
        1 => Noise::gaussian(NoiseLevel::unknown_sd(&prior, "sd")?)?,
        2 => Noise::student_t(4.0, sd)?,
        3 => Noise::gaussian(sd)?.autocorrelated(0.6)?,
        4 => Noise::poisson(),
        _ => Noise::gaussian(sd)?,
    };
    let likelihood =
        Observations::new(model, model(&truth).into_iter().map(measure).collect(), noise)?;
    let posterior =
        Update::new(&prior, &likelihood).seed(seed).max_calls(200).run(Auto::default())?;
    let (fit, finds) = (posterior.fit(&prior, &likelihood)?, |kind: fn(&Finding) -> bool| {
        posterior.findings().iter().any(kind)
    });
    Ok([
        fit.misfit_p_value < 0.01,
        fit.misfit_p_value > 0.99,
        fit.autocorrelation_p_value < 0.01,
        !fit.outliers.is_empty(),
        !fit.is_plausible(),
        finds(|own| matches!(own, Finding::Uninformed { .. })),
        finds(|own| matches!(own, Finding::Combination { .. })),
        finds(|own| matches!(own, Finding::AtBound { .. })),
    ])
}

fn main() -> Result<(), Error> {
    let Arguments { problems, first_seed } = Arguments::parse();
    let found: Vec<_> = (0..problems)
        .into_par_iter()
        .map(|seed| alarms(seed + u64::from(first_seed)))
        .collect::<Result<_, _>>()?;
    println!("| Diagnostic | False alarms, of {problems} |\n|---|--:|");
    for (kind, name) in ALARMS.iter().enumerate() {
        println!("| {name} | {} |", found.iter().filter(|own| own[kind]).count());
    }
    Ok(())
}
