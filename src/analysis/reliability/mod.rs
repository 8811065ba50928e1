//! The probability of failure, before and after the data: the settings.

mod learned;
mod models;
mod regions;
mod result;
mod sampled;
pub(crate) mod sketch;

use std::ops::ControlFlow;
use std::path::Path;

pub use regions::FailureRegion;
pub use result::FailureProbability;

use self::models::{Data, Margins, Plan};
use super::StandIn;
use crate::debug::debug_by_fields;
use crate::error::{Error, count_within, require};
use crate::evaluate::{EarlierRuns, FailedRunPolicy, Limits, Observers, Progress, Records};
use crate::likelihood::{Likelihood, Model, ModelOutput, ScalarOutput};
use crate::prior::{self, Prior};
use crate::sampler::MAX_COORDINATES;
use crate::system::System;
use crate::tuning;

/// Kriging needs more runs than inputs before it can start.
const MAX_LEARNED_INPUTS: usize = 100;

/// The probability that a limit state is zero or less.
///
/// By default it samples the limit state itself, in tens of thousands of calls, and reaches 1e-30. With
/// [`active_learning`](Self::active_learning) it takes tens of calls, and reaches 1e-9.
///
/// ```
/// use bayesbus::prelude::*;
///
/// let prior = JointPrior::builder()
///     .parameter("strength", Marginal::normal(10.0, 1.5)?)
///     .parameter("load", Marginal::normal(4.0, 0.8)?)
///     .build()?;
/// let margin = |x: &[f64]| x[0] - x[1];
/// let test = Observations::new(|x: &[f64]| x[0], vec![9.5], Noise::gaussian(0.5)?)?;
///
/// let before = Reliability::new(&prior, margin).active_learning().run()?;
/// let after = Reliability::new(&prior, margin).given(&test).run()?;
/// assert!(before.probability() > 1e-4 && before.calls() < 20);
/// assert!(after.probability() < 1e-8 && after.reliability_index() > 5.8);
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[must_use]
pub struct Reliability<'a> {
    prior: &'a dyn Prior,
    margins: Margins<'a>,
    system: System,
    data: Option<Data<'a>>,
    limits: Limits,
    records: Records<'a>,
    earlier_likelihood_runs: Vec<&'a EarlierRuns>,
    observers: Observers<'a>,
    samples_per_level: Option<usize>,
    coefficient_of_variation: Option<f64>,
    learns: bool,
    also_before_data: bool,
}

debug_by_fields!(Reliability<'_>: system, limits, samples_per_level, coefficient_of_variation, learns);

impl<'a> Reliability<'a> {
    /// The `limit_state` receives the prior's parameters, and returns an `f64` or a `Result` of one.
    /// NaN or an error is a failed run.
    ///
    /// If it is the least or the largest of several margins, [`of_system`](Self::of_system) is safer and cheaper.
    pub fn new<R: ScalarOutput>(
        prior: &'a dyn Prior,
        limit_state: impl Fn(&[f64]) -> R + Sync + 'a,
    ) -> Self {
        let margins = Margins::Own(Box::new(move |x: &[f64]| limit_state(x).into_scalar()));
        Self::of(prior, margins, System::single())
    }

    /// Any [`Model`] whose outputs are the margins of a [`System`], such as an external program or a
    /// UM-Bridge server. For one margin, take [`System::single`].
    pub fn of_system(prior: &'a dyn Prior, model: &'a dyn Model, system: System) -> Self {
        Self::of(prior, Margins::Own(Box::new(move |x: &[f64]| model.evaluate(x))), system)
    }

    /// For one model that gives both the measured outputs and the margins, so that a run is paid for once.
    ///
    /// The probability is given the data of the `likelihood`, which must have [`Observations`](crate::Observations).
    /// `margins` receives a run's outputs, [unmeasured](crate::Observations::unmeasured_outputs) ones
    /// included, and its parameters. It must be cheap, and is no model call.
    ///
    /// ```
    /// use bayesbus::prelude::*;
    ///
    /// let prior = JointPrior::builder().parameter("stiffness", Marginal::lognormal(4.0, 1.0)?).build()?;
    /// // A frequency, which was measured, and a deflection, which was not.
    /// let model = |x: &[f64]| [x[0].sqrt(), 10.0 / x[0]];
    /// let likelihood = Observations::new(model, vec![2.0], Noise::gaussian(0.1)?)?.unmeasured_outputs(1)?;
    /// let margin = |outputs: &[f64], _: &[f64]| 3.5 - outputs[1];
    /// let found = Reliability::of_outputs(&prior, &likelihood, margin, System::single()).active_learning().run()?;
    /// assert!(found.is_converged() && found.calls() < 40 && found.likelihood_calls() == 0);
    /// # Ok::<(), bayesbus::Error>(())
    /// ```
    pub fn of_outputs<R: ModelOutput>(
        prior: &'a dyn Prior,
        likelihood: &'a dyn Likelihood,
        margins: impl Fn(&[f64], &[f64]) -> R + Sync + 'a,
        system: System,
    ) -> Self {
        let margins =
            Box::new(move |outputs: &[f64], x: &[f64]| margins(outputs, x).into_outputs());
        Self::of(prior, Margins::OfOutputs(likelihood, margins), system)
    }

    fn of(prior: &'a dyn Prior, margins: Margins<'a>, system: System) -> Self {
        Self {
            prior,
            margins,
            system,
            data: None,
            limits: Limits::default(),
            records: Records::default(),
            earlier_likelihood_runs: Vec::new(),
            observers: Observers::default(),
            samples_per_level: None,
            coefficient_of_variation: None,
            learns: false,
            also_before_data: false,
        }
    }

    /// Learns each margin by Kriging, for a costly model of up to 100 random variables.
    ///
    /// It stops when the probability itself is accurate, runs that it predicted beforehand bear that out,
    /// and runs far out in all directions have found no other way to fail. With [`given`](Self::given)
    /// it learns the likelihood too, within the limits of [`Auto`](crate::Auto)'s surrogates.
    pub fn active_learning(self) -> Self {
        Self { learns: true, ..self }
    }

    /// Conditions on the data. Without active learning, that takes slightly more calls of the
    /// likelihood than of the limit state.
    pub fn given(self, likelihood: &'a dyn Likelihood) -> Self {
        Self { data: Some(Data::Likelihood(likelihood)), ..self }
    }

    /// Conditions on the data through a trained surrogate, at no calls.
    ///
    /// Its parameters are found by name, so the prior here may have more, such as a future load. The
    /// surrogate's uncertainty where failure lies is added to the coefficient of variation. If that is large,
    /// or none of its runs lies there, the result is not converged: use [`given`](Self::given) with active learning.
    /// As in the posterior, parameters at which it expects a run to fail are left out.
    pub fn given_stand_in(self, stand_in: &'a StandIn<'a>) -> Self {
        Self { data: Some(Data::Surrogate(stand_in)), ..self }
    }

    /// Also finds the probability [before the data](FailureProbability::before_data), which takes more calls.
    pub fn also_before_data(self) -> Self {
        Self { also_before_data: true, ..self }
    }

    /// One seed gives one answer on any number of threads. Default: 0.
    pub fn seed(mut self, seed: u64) -> Self {
        self.limits.seed = seed;
        self
    }

    /// A budget for the limit state, and another as large for the likelihood. Default: none.
    pub fn max_calls(mut self, calls: usize) -> Self {
        self.limits.max_calls = Some(calls);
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

    /// As [`Update::asynchronous`](crate::Update::asynchronous), under [active learning](Self::active_learning).
    pub fn asynchronous(mut self, runs: usize) -> Self {
        self.limits.set_asynchronous(runs);
        self
    }

    /// As [`Update::journal`](crate::Update::journal). The runs of a [`given`](Self::given) likelihood
    /// go to a second file, whose name has `.likelihood` added.
    pub fn journal(mut self, path: impl AsRef<Path>) -> Self {
        self.records.journal = Some(path.as_ref().to_owned());
        self
    }

    /// As [`Update::model_tag`](crate::Update::model_tag), for the limit state and the likelihood alike.
    pub fn model_tag(mut self, tag: impl Into<String>) -> Self {
        self.records.model_tag = tag.into();
        self
    }

    /// Adds runs from which active learning starts. Their outputs are the margins, or under
    /// [`of_outputs`](Self::of_outputs) the model's, as in the journal of an update.
    pub fn earlier_runs(mut self, runs: &'a EarlierRuns) -> Self {
        self.records.earlier.push(runs);
        self
    }

    /// The same for a [`given`](Self::given) likelihood.
    pub fn earlier_likelihood_runs(mut self, runs: &'a EarlierRuns) -> Self {
        self.earlier_likelihood_runs.push(runs);
        self
    }

    /// Whether a failed run ends the analysis. By default it does not, and widens the
    /// [`interval`](FailureProbability::interval).
    pub fn on_failed_run(mut self, policy: FailedRunPolicy) -> Self {
        self.limits.on_failed_run = policy;
        self
    }

    /// As [`Update::observer`](crate::Update::observer). It is told the sum of both models' calls.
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

    /// The samples in each level or round without active learning: at least 100, and at most 2e7
    /// coordinates. Default: 5,000, if that allows.
    pub fn samples_per_level(self, samples: usize) -> Self {
        Self { samples_per_level: Some(samples), ..self }
    }

    /// The work goes on until the standard error is at most this share of the probability: above 0 and
    /// below 1. Default: 0.1, or 0.05 with active learning.
    pub fn coefficient_of_variation(self, coefficient_of_variation: f64) -> Self {
        Self { coefficient_of_variation: Some(coefficient_of_variation), ..self }
    }

    /// Checks the settings, and runs the analysis. If runs of the limit state fail, it is made
    /// again for the [upper bound](FailureProbability::upper_bound).
    ///
    /// # Errors
    ///
    /// An invalid setting or journal, a parameter of the stand-in that the prior lacks, a fatal error of the
    /// limit state or the model, the wrong number of margins, 100 failed runs before one works, or no
    /// likelihood above zero.
    pub fn run(self) -> Result<FailureProbability, Error> {
        let (size, tolerance) = self.validate()?;
        let mut journal = self.records.journal.clone();
        journal.iter_mut().for_each(|path| path.as_mut_os_string().push(".likelihood"));
        let (model_tag, earlier) =
            (self.records.model_tag.clone(), self.earlier_likelihood_runs.clone());
        let plan = Plan {
            prior: self.prior,
            system: &self.system,
            margins: &self.margins,
            data: self.data,
            limits: self.limits,
            records: [&self.records, &Records { journal, model_tag, earlier }],
            observers: &self.observers,
            tolerance,
            also_before_data: self.also_before_data,
        };
        // Entering the pool once spares every small batch a hand-over between threads.
        rayon::scope(|_| {
            plan.with_models(|models| {
                if self.learns {
                    learned::analyse(&plan, models)
                } else {
                    sampled::analyse(&plan, models, size)
                }
            })
        })
    }

    /// Returns the samples per level and the coefficient of variation.
    fn validate(&self) -> Result<(usize, f64), Error> {
        prior::validate(self.prior)?;
        let likelihood = match (&self.margins, self.data) {
            (Margins::OfOutputs(own, _), None) if own.output_view().is_some() => Some(*own),
            (Margins::OfOutputs(..), _) => {
                let reason =
                    "of_outputs needs Observations or an OutputLikelihood, and takes no other data";
                return Err(Error::unavailable(reason));
            }
            (_, Some(Data::Likelihood(likelihood))) => Some(likelihood),
            _ => None,
        };
        likelihood.map_or(Ok(()), |own| own.validate(&self.prior.names()))?;
        if self.also_before_data && likelihood.is_none() && self.data.is_none() {
            return Err(Error::unavailable("also_before_data needs data: add given"));
        }
        let has_earlier =
            !self.records.earlier.is_empty() || !self.earlier_likelihood_runs.is_empty();
        if has_earlier && !self.learns {
            return Err(Error::unavailable(
                "earlier runs serve only a surrogate: add active_learning",
            ));
        }
        self.limits.validate()?;
        let share = self.coefficient_of_variation.unwrap_or(if self.learns {
            tuning::failure::TOLERANCE
        } else {
            0.1
        });
        require(
            share > 0.0 && share < 1.0,
            "coefficient_of_variation",
            share,
            "above 0 and below 1",
        )?;
        if self.learns {
            let name = "the number of random variables for active learning";
            count_within(name, self.prior.dimension(), 1..=MAX_LEARNED_INPUTS)?;
        }
        let most = MAX_COORDINATES / self.prior.dimension();
        let size = self.samples_per_level.unwrap_or(most.min(5000));
        count_within("samples_per_level", size, 100..=most).map(|()| (size, share))
    }
}
