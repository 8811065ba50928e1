//! Pushing a prior or a posterior through a model.

mod runs;

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::OnceLock;

use self::runs::{Outputs, Samples};
use super::Bands;
use crate::active::space::Space;
use crate::debug::debug_by_fields;
use crate::error::{Error, count_within, same_length};
use crate::evaluate::{Evaluator, Limits, Observers, Progress, Records};
use crate::likelihood::{Likelihood, Model, ModelError, Noise, Observations, all_finite_outputs};
use crate::numerics::design::Sobol;
use crate::numerics::points::gather;
use crate::numerics::random::{Stream, Streams};
use crate::numerics::weights::{distinct_draws, equal};
use crate::posterior::Posterior;
use crate::prior::{self, Prior};
use crate::sampler::MAX_COORDINATES;
use crate::tuning::prediction::DRAWS;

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
    limits: Limits,
    records: Records<'a>,
    observers: Observers<'a>,
    learns: bool,
    /// The outputs that may follow those with a noise.
    unmeasured: usize,
    /// Each noise with the number of outputs that it covers, or `None` for all.
    noises: Option<Vec<(Noise, Option<usize>)>>,
}

debug_by_fields!(Prediction<'_>: max_calls, limits, learns);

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
        let (limits, records, observers) = Default::default();
        Self {
            source,
            max_calls: 1000,
            limits,
            records,
            observers,
            learns: false,
            unmeasured: 0,
            noises: None,
        }
    }

    /// The runs to make, each at another draw: from 1 to 2e7 over the number of parameters. A posterior
    /// with fewer samples takes fewer. Default: 1,000.
    pub fn max_calls(self, max_calls: usize) -> Self {
        Self { max_calls, ..self }
    }

    /// Learns the outputs by Kriging, for a costly model of up to 100 parameters that vary.
    ///
    /// It stops when the surrogate's error is under a twentieth of each output's sd, and runs that it
    /// predicted beforehand bear that out. [`max_calls`](Self::max_calls) is then a budget, of which it
    /// takes 400 at most. The bands are of 2,000 draws, and include the surrogate's error.
    pub fn active_learning(self) -> Self {
        Self { learns: true, ..self }
    }

    /// Default: 0.
    pub fn seed(mut self, seed: u64) -> Self {
        self.limits.seed = seed;
        self
    }

    /// As [`Update::batch_size`](crate::Update::batch_size).
    pub fn batch_size(mut self, runs: usize) -> Self {
        self.limits.batch_size = Some(runs);
        self
    }

    /// As [`Update::runs_in_flight`](crate::Update::runs_in_flight).
    pub fn runs_in_flight(mut self, runs: usize) -> Self {
        self.limits.runs_in_flight = Some(runs);
        self
    }

    /// As [`Update::journal`](crate::Update::journal).
    pub fn journal(mut self, path: impl AsRef<Path>) -> Self {
        self.records.journal = Some(path.as_ref().to_owned());
        self
    }

    /// As [`Update::model_tag`](crate::Update::model_tag).
    pub fn model_tag(mut self, tag: impl Into<String>) -> Self {
        self.records.model_tag = tag.into();
        self
    }

    /// As [`Update::observer`](crate::Update::observer). If it stops the work, the bands are of the runs so far.
    pub fn observer(
        mut self,
        observer: impl FnMut(&Progress) -> ControlFlow<()> + Send + 'a,
    ) -> Self {
        self.observers.add(observer);
        self
    }

    /// As [`Update::progress_bar`](crate::Update::progress_bar). Needs the feature `progress`.
    #[cfg(feature = "progress")]
    pub fn progress_bar(mut self) -> Self {
        self.observers.add_progress_bar();
        self
    }

    /// The noise of a new measurement of each output, for [`Bands::predictive_intervals`].
    pub fn noise(self, noise: Noise) -> Self {
        Self { noises: Some(vec![(noise, None)]), ..self }
    }

    /// The noise of these [`Observations`](crate::Observations), for a model with the same outputs.
    /// Unmeasured ones get none.
    ///
    /// A likelihood without observations has none, and makes [`run`](Self::run) fail.
    pub fn noise_of(self, likelihood: &dyn Likelihood) -> Self {
        let noises = likelihood.observations().into_iter().flat_map(|own| own.noises());
        Self {
            noises: Some(noises.map(|(noise, outputs)| (noise.clone(), Some(outputs))).collect()),
            unmeasured: likelihood.observations().map_or(0, Observations::unmeasured_count),
            ..self
        }
    }

    /// Failed runs are left out, and counted in [`Bands::failed_runs`].
    ///
    /// # Errors
    ///
    /// An invalid setting or journal, a fatal error of the model, outputs that vary in number or pass 1e8 values in all, or no run that works among the first 100.
    pub fn run(self, model: &dyn Model) -> Result<Bands, Error> {
        let names = match self.source {
            Source::Prior(prior) => prior::validate(prior).map(|()| prior.names())?,
            Source::Posterior(posterior) => posterior.names().to_vec(),
        };
        count_within("max_calls", self.max_calls, 1..=MAX_COORDINATES / names.len())?;
        self.limits.validate()?;
        if self.noises.as_ref().is_some_and(Vec::is_empty) {
            return Err(Error::unavailable(
                "noise_of needs Observations: this likelihood has no noise",
            ));
        }
        self.noises.iter().flatten().try_for_each(|(noise, _)| noise.check_prior(&names))?;

        let samples;
        let mut stream = Streams::new(self.limits.seed).stream();
        let size =
            if self.learns { DRAWS.min(MAX_COORDINATES / names.len()) } else { self.max_calls };
        let (prior, space, (points, weights)): (&dyn Prior, _, _) = match self.source {
            Source::Prior(prior) => (
                prior,
                Space::Standard,
                (Sobol::new(prior.dimension(), &mut stream).take(size, 1.0), equal(size)),
            ),
            Source::Posterior(posterior) => {
                samples = Samples(posterior);
                let draws = distinct_draws(posterior.weights(), size, stream.uniform());
                (
                    &samples,
                    Space::Parameters,
                    draws.into_iter().map(|(own, weight)| (samples.point_of(own), weight)).unzip(),
                )
            }
        };
        let mut order: Vec<usize> = (0..weights.len()).collect();
        if matches!(self.source, Source::Posterior(_)) {
            // The runs so far are then a fair sample at any moment, as a Sobol sequence's are.
            Streams::new(!self.limits.seed).stream().shuffle(&mut order);
        }
        let outputs = self.outputs(model, prior, weights.len(), |evaluator| match self.learns {
            true => runs::learn(evaluator, (&points, &weights), space),
            false => {
                runs::run_all(evaluator, &points, &order, self.limits.runs_in_flight.unwrap_or(0))
            }
        })?;
        let noisy = self.noises.as_ref().map(|noises| {
            let draws = prior::parameters(
                prior,
                names.len(),
                &gather(&points, prior.dimension(), &outputs.draws),
            );
            with_noise(noises, &outputs.values, &draws, outputs.draws.len(), &mut stream)
        });
        let Outputs { draws, values, calls, failed, surrogate_error, status } = outputs;
        let total: f64 = draws.iter().map(|&draw| weights[draw]).sum();
        let weights = draws.iter().map(|&draw| weights[draw] / total).collect();
        Ok(Bands {
            outputs: values,
            noisy,
            weights,
            calls,
            failed_runs: failed,
            surrogate_error,
            status,
        })
    }

    /// Checks a number of outputs against the noise, and against the memory for so many draws.
    fn check_count(&self, count: usize, draws: usize) -> Result<(), Error> {
        count_within("the number of outputs", count, 1..=MAX_VALUES / draws)?;
        let Some(noises) = &self.noises else { return Ok(()) };
        let covered: usize = noises.iter().map(|(_, outputs)| outputs.unwrap_or(count)).sum();
        if count != covered + self.unmeasured {
            same_length("the model's list of outputs", covered, count)?;
        }
        noises.iter().try_for_each(|(noise, outputs)| noise.check_length(outputs.unwrap_or(count)))
    }

    /// What `work` makes of an evaluator of the model.
    fn outputs(
        &self,
        model: &dyn Model,
        prior: &dyn Prior,
        draws: usize,
        work: impl FnOnce(&mut Evaluator<'_>) -> Result<Outputs, Error>,
    ) -> Result<Outputs, Error> {
        let refusal = OnceLock::new();
        let checked = |parameters: &[f64]| {
            let outputs = model.evaluate(parameters).and_then(all_finite_outputs)?;
            // The first run that works is checked. The evaluator holds the others to its number of outputs.
            match refusal.get_or_init(|| self.check_count(outputs.len(), draws).err()) {
                Some(error) => Err(ModelError::Fatal(error.to_string())),
                None => Ok(outputs),
            }
        };
        let (likelihood, limits) = (
            Observations::without_data(checked, None),
            Limits { max_calls: Some(self.max_calls), ..self.limits },
        );
        let mut evaluator =
            Evaluator::new(prior, &likelihood, limits, &self.records, self.observers.of_model(0))?;
        let mut outputs = work(&mut evaluator)
            .map_err(|error| refusal.get().cloned().flatten().unwrap_or(error))?;
        evaluator.sync()?;
        if outputs.draws.is_empty() {
            return Err(evaluator.nothing_found());
        }
        // A journal may have answered every call.
        self.check_count(outputs.values.len() / outputs.draws.len(), draws)?;
        outputs.status = outputs.status.after(evaluator.halt());
        Ok(outputs)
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
