//! Measurements as they come, of the decay `A exp(-k t)`. The answers are by the midpoint rule.

use super::{Counter, Problem, Reference, lognormal};
use crate::{Error, JointPrior, Marginal, Measurement, Noise, NoiseLevel, Observations};

const TIMES: [f64; 6] = [1.0, 2.0, 3.0, 5.0, 7.0, 10.0];

/// The decay's parameters, and then those of the noise.
fn prior(of_noise: &[(&str, Marginal)]) -> Result<JointPrior, Error> {
    let own = [("A", lognormal(10.0, 0.5)?), ("k", lognormal(0.3, 0.5)?)];
    super::named(own.iter().chain(of_noise).copied())
}

fn decay(
    prior: JointPrior,
    record: impl IntoIterator<Item = (f64, impl Into<Measurement>)>,
    noise: Noise,
    reference: Reference,
) -> Result<Problem, Error> {
    let ((times, measured), counter): ((Vec<_>, Vec<_>), _) =
        (record.into_iter().unzip(), Counter::default());
    let model =
        move |x: &[f64]| times.iter().map(|time| x[0] * (-x[1] * time).exp()).collect::<Vec<_>>();
    let likelihood =
        Box::new(Observations::from_measurements(counter.wrap(model), measured, noise)?);
    Ok(Problem { prior, likelihood, reference, counter })
}

pub(super) fn gaps() -> Result<Problem, Error> {
    let measured = [Some(8.1), None, Some(3.7), Some(1.5), None, Some(0.2)];
    let reference = Reference::new(Some(-2.4265), &[12.176, 0.40544], &[0.2371, 0.01105]);
    decay(prior(&[])?, TIMES.into_iter().zip(measured), Noise::gaussian(0.1)?, reference)
}

pub(super) fn detection_limit() -> Result<Problem, Error> {
    let measured = [8.1, 5.3, 3.7, 1.5]
        .map(Measurement::Value)
        .into_iter()
        .chain([Measurement::Below(1.0); 2]);
    let reference = Reference::new(Some(-4.1912), &[12.145, 0.40839], &[0.7009, 0.03135]);
    decay(prior(&[])?, TIMES.into_iter().zip(measured), Noise::gaussian(0.3)?, reference)
}

pub(super) fn proportional_noise() -> Result<Problem, Error> {
    let prior = prior(&[("a", lognormal(0.05, 0.5)?), ("b", lognormal(0.05, 0.5)?)])?;
    let noise =
        Noise::proportional(NoiseLevel::unknown(&prior, "a")?, NoiseLevel::unknown(&prior, "b")?)?;
    let reference = Reference::new(
        Some(-3.2541),
        &[12.301, 0.40831, 0.05911, 0.05653],
        &[0.7702, 0.01849, 0.02579, 0.02288],
    );
    decay(prior, TIMES.into_iter().zip([8.4, 5.1, 3.8, 1.5, 0.8, 0.15]), noise, reference)
}

pub(super) fn correlated_errors() -> Result<Problem, Error> {
    let prior = prior(&[("sigma", lognormal(0.1, 0.5)?), ("rho", Marginal::uniform(0.0, 0.95)?)])?;
    let noise = Noise::gaussian(NoiseLevel::unknown_sd(&prior, "sigma")?)?
        .autocorrelated(NoiseLevel::unknown(&prior, "rho")?)?;
    let measured =
        |i: f64| 12.0 * (-0.1 * i).exp() + 0.12 * (0.5 * i).sin() + 0.05 * (2.3 * i).sin();
    let reference = Reference::new(
        Some(39.3227),
        &[12.109, 0.40344, 0.10447, 0.67679],
        &[0.122, 0.006829, 0.02399, 0.1199],
    );
    decay(prior, (1..=40).map(f64::from).map(|i| (i / 4.0, measured(i))), noise, reference)
}
