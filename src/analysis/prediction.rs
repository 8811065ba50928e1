//! Pushing a prior or a posterior through a model.

use super::Bands;
use crate::debug::debug_by_fields;
use crate::error::{Error, count_within, same_length};
use crate::evaluate::{MAX_THREADS, run_model};
use crate::likelihood::{Likelihood, Model, Noise};
use crate::numerics::design::Sobol;
use crate::numerics::points::gather;
use crate::numerics::random::{Stream, Streams};
use crate::numerics::weights::{distinct_draws, equal};
use crate::posterior::Posterior;
use crate::prior::{self, Prior};
use crate::sampler::MAX_COORDINATES;

/// The simulated measurements of each output, as far as the memory allows.
const NOISY_DRAWS: usize = 20_000;
const MAX_VALUES: usize = 100_000_000;

#[derive(Clone, Copy)]
enum Source<'a> {
    Prior(&'a dyn Prior),
    Posterior(&'a Posterior),
}

/// Runs any [`Model`] at draws from a prior or a posterior, in parallel, for [`Bands`] on its outputs.
///
/// ```
/// use bayesbus::prelude::*;
///
/// let prior = JointPrior::builder().parameter("rate", Marginal::lognormal(0.5, 0.3)?).build()?;
/// let likelihood = Observations::new(|x: &[f64]| (-x[0]).exp(), vec![0.7], Noise::gaussian(0.02)?)?;
/// let posterior = Update::new(&prior, &likelihood).run(Auto::default())?;
///
/// let later = |x: &[f64]| [2.0, 5.0].map(|time: f64| (-x[0] * time).exp());
/// let bands = Prediction::from_posterior(&posterior).max_calls(200).noise(Noise::gaussian(0.02)?).run(&later)?;
/// let (credible, predictive) = (bands.credible_intervals(0.95)?, bands.predictive_intervals(0.95)?);
/// assert!(predictive[1].0 < credible[1].0 && credible[1].1 < 0.25);
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[must_use]
pub struct Prediction<'a> {
    source: Source<'a>,
    max_calls: usize,
    seed: u64,
    runs_in_flight: Option<usize>,
    /// Each noise with the number of outputs that it covers, or `None` for all.
    noises: Option<Vec<(Noise, Option<usize>)>>,
}

debug_by_fields!(Prediction<'_>: max_calls, seed, runs_in_flight);

impl<'a> Prediction<'a> {
    /// A prediction before the data.
    pub fn from_prior(prior: &'a dyn Prior) -> Self {
        Self::new(Source::Prior(prior))
    }

    /// A prediction after the data.
    pub fn from_posterior(posterior: &'a Posterior) -> Self {
        Self::new(Source::Posterior(posterior))
    }

    fn new(source: Source<'a>) -> Self {
        Self { source, max_calls: 1000, seed: 0, runs_in_flight: None, noises: None }
    }

    /// The runs to make, each at another draw: from 1 to 2e7 over the number of parameters. A posterior
    /// with fewer samples takes fewer. Default: 1,000.
    pub fn max_calls(self, max_calls: usize) -> Self {
        Self { max_calls, ..self }
    }

    /// Default: 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// As [`Update::runs_in_flight`](crate::Update::runs_in_flight).
    pub fn runs_in_flight(self, runs: usize) -> Self {
        Self { runs_in_flight: Some(runs), ..self }
    }

    /// The noise of a new measurement of each output, for [`Bands::predictive_intervals`].
    pub fn noise(self, noise: Noise) -> Self {
        Self { noises: Some(vec![(noise, None)]), ..self }
    }

    /// The noise of these [`Observations`](crate::Observations), for a model with the same outputs.
    ///
    /// A likelihood without observations has none, and makes [`run`](Self::run) fail.
    pub fn noise_of(self, likelihood: &dyn Likelihood) -> Self {
        let noises = likelihood.observations().into_iter().flat_map(|own| own.noises());
        Self {
            noises: Some(noises.map(|(noise, outputs)| (noise.clone(), Some(outputs))).collect()),
            ..self
        }
    }

    /// Failed runs are left out, and counted in [`Bands::failed_runs`].
    ///
    /// # Errors
    ///
    /// An invalid setting, a fatal error of the model, outputs that vary in number or pass 1e8 values in all, or no run that works.
    pub fn run(self, model: &dyn Model) -> Result<Bands, Error> {
        let names = match self.source {
            Source::Prior(prior) => prior::validate(prior).map(|()| prior.names())?,
            Source::Posterior(posterior) => posterior.names().to_vec(),
        };
        count_within("max_calls", self.max_calls, 1..=MAX_COORDINATES / names.len())?;
        count_within("runs_in_flight", self.runs_in_flight.unwrap_or(1), 1..=MAX_THREADS)?;
        if self.noises.as_ref().is_some_and(Vec::is_empty) {
            return Err(Error::unavailable(
                "noise_of needs Observations: this likelihood has no noise",
            ));
        }
        self.noises.iter().flatten().try_for_each(|(noise, _)| noise.check_prior(&names))?;

        let mut stream = Streams::new(self.seed).stream();
        let (draws, weights) = self.draws(names.len(), &mut stream);
        let check = |count: usize| {
            count_within("the number of outputs", count, 1..=MAX_VALUES / weights.len())?;
            let Some(noises) = &self.noises else { return Ok(()) };
            same_length(
                "the model's list of outputs",
                noises.iter().map(|(_, outputs)| outputs.unwrap_or(count)).sum(),
                count,
            )?;
            noises
                .iter()
                .try_for_each(|(noise, outputs)| noise.check_length(outputs.unwrap_or(count)))
        };
        let (worked, outputs) = run_model(model, &draws, names.len(), self.runs_in_flight, check)?;
        let noisy = self.noises.as_ref().map(|noises| {
            with_noise(
                noises,
                &outputs,
                &gather(&draws, names.len(), &worked),
                worked.len(),
                &mut stream,
            )
        });
        Ok(Bands::new(outputs, noisy, gather(&weights, 1, &worked), weights.len()))
    }

    fn draws(&self, count: usize, stream: &mut Stream) -> (Vec<f64>, Vec<f64>) {
        match self.source {
            Source::Prior(prior) => (
                prior::parameters(
                    prior,
                    count,
                    &Sobol::new(prior.dimension(), stream).take(self.max_calls, 1.0),
                ),
                equal(self.max_calls),
            ),
            Source::Posterior(posterior) => {
                let (chosen, weights): (Vec<usize>, _) =
                    distinct_draws(posterior.weights(), self.max_calls, stream.uniform())
                        .into_iter()
                        .unzip();
                (gather(&posterior.samples, count, &chosen), weights)
            }
        }
    }
}

/// Several rounds of simulated measurements, each with one for every run and output.
fn with_noise(
    noises: &[(Noise, Option<usize>)],
    outputs: &[f64],
    draws: &[f64],
    runs: usize,
    stream: &mut Stream,
) -> Vec<f64> {
    let count = outputs.len() / runs;
    let mut noisy =
        outputs.repeat(NOISY_DRAWS.div_ceil(runs).min(MAX_COORDINATES / outputs.len()).max(1));
    for (mut rest, parameters) in
        noisy.chunks_exact_mut(count).zip(draws.chunks_exact(draws.len() / runs).cycle())
    {
        for (noise, own) in noises {
            let (covered, later) = rest.split_at_mut(own.unwrap_or(count));
            noise.perturb(covered, parameters, stream);
            rest = later;
        }
    }
    noisy
}
