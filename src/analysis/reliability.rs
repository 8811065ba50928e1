//! The probability of failure, before and after the data.

use super::{FailureProbability, StandIn};
use crate::debug::debug_by_fields;
use crate::error::{Error, count_within, require};
use crate::evaluate::{Evaluator, Limits, Records};
use crate::likelihood::{Likelihood, LogLikelihood, ModelError, ScalarOutput};
use crate::numerics::points::gather;
use crate::numerics::random::Streams;
use crate::posterior::Status;
use crate::prior::{self, Prior};
use crate::sampler::rare_passes::Outcome;
use crate::sampler::{MAX_COORDINATES, Target};

/// The evaluator takes a larger size for an infinity.
const MAX_MARGIN: f64 = 1e99;
/// With a larger mean sd of `ln L` where failure lies, a surrogate does not know that region.
const MAX_SD: f64 = 0.3;

type LimitState<'a> = Box<dyn Fn(&[f64]) -> Result<f64, ModelError> + Sync + 'a>;

#[derive(Clone, Copy)]
enum Data<'a> {
    Likelihood(&'a dyn Likelihood),
    Surrogate(&'a StandIn<'a>),
}

/// The probability that a limit state is zero or less, by subset simulation. It reaches 1e-30.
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
/// let before = Reliability::new(&prior, margin).run()?;
/// let after = Reliability::new(&prior, margin).given(&test).run()?;
/// assert!(before.probability() > 1e-4 && after.probability() < 1e-8 && after.reliability_index() > 5.8);
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[must_use]
pub struct Reliability<'a> {
    prior: &'a dyn Prior,
    limit_state: LimitState<'a>,
    data: Option<Data<'a>>,
    limits: Limits,
    samples_per_level: Option<usize>,
    coefficient_of_variation: f64,
}

debug_by_fields!(Reliability<'_>: limits, samples_per_level, coefficient_of_variation);

/// The limit state's negative, with this score for a failed run.
struct Event<'e, 'a>(&'e mut Evaluator<'a>, f64);

impl Target for Event<'_, '_> {
    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    fn evaluate(&mut self, points: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self
            .0
            .evaluate(points)?
            .into_iter()
            .map(|score| if score.is_finite() { score } else { self.1 })
            .collect())
    }
}

impl<'a> Reliability<'a> {
    /// The `limit_state` receives the prior's parameters, and returns an `f64` or a `Result` of one.
    /// NaN or an error is a failed run.
    pub fn new<R: ScalarOutput>(
        prior: &'a dyn Prior,
        limit_state: impl Fn(&[f64]) -> R + Sync + 'a,
    ) -> Self {
        let limit_state = Box::new(move |parameters: &[f64]| limit_state(parameters).into_scalar());
        Self {
            prior,
            limit_state,
            data: None,
            limits: Limits::default(),
            samples_per_level: None,
            coefficient_of_variation: 0.1,
        }
    }

    /// Conditions on the data. That takes about twice as many calls of the likelihood as of the limit state.
    pub fn given(self, likelihood: &'a dyn Likelihood) -> Self {
        Self { data: Some(Data::Likelihood(likelihood)), ..self }
    }

    /// Conditions on the data through a trained surrogate, at no calls.
    ///
    /// Its parameters are found by name, so the prior here may have more, such as a future load. The
    /// surrogate's uncertainty where failure lies is added to the coefficient of variation. If it is large,
    /// the result is not converged: update again with a smaller [tolerance](crate::Auto::tolerance).
    /// As in the posterior, parameters at which it expects a run to fail are left out.
    pub fn given_stand_in(self, stand_in: &'a StandIn<'a>) -> Self {
        Self { data: Some(Data::Surrogate(stand_in)), ..self }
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

    /// As [`Update::runs_in_flight`](crate::Update::runs_in_flight).
    pub fn runs_in_flight(mut self, runs: usize) -> Self {
        self.limits.runs_in_flight = Some(runs);
        self
    }

    /// The samples in each level: at least 100, and at most 2e7 coordinates. Default: 5,000, if that allows.
    pub fn samples_per_level(self, samples: usize) -> Self {
        Self { samples_per_level: Some(samples), ..self }
    }

    /// Independent passes are pooled, up to 300, until the sampling error is this share of the probability:
    /// above 0 and below 1. Default: 0.1.
    pub fn coefficient_of_variation(self, coefficient_of_variation: f64) -> Self {
        Self { coefficient_of_variation, ..self }
    }

    /// Checks the settings, and runs the analysis. If runs of the limit state fail, it is made
    /// again for the [upper bound](FailureProbability::upper_bound).
    ///
    /// # Errors
    ///
    /// An invalid setting, a parameter of the stand-in that the prior lacks, a fatal error of the limit
    /// state or the model, 100 failed runs before one works, or no likelihood above zero.
    pub fn run(self) -> Result<FailureProbability, Error> {
        let (size, names) = (self.validate()?, self.prior.names());
        let places: Vec<usize> = match self.data {
            Some(Data::Surrogate(surrogate)) => surrogate
                .names
                .iter()
                .map(|name| prior::position(&names, name))
                .collect::<Result<_, _>>()?,
            _ => Vec::new(),
        };
        let ln_likelihood_and_sd = |parameters: &[f64]| match self.data {
            Some(Data::Surrogate(surrogate)) => {
                surrogate.ln_likelihood_and_sd(&gather(parameters, 1, &places))
            }
            _ => Ok((0.0, 0.0)),
        };
        let predicted = LogLikelihood::new(|parameters: &[f64]| {
            ln_likelihood_and_sd(parameters).map(|(value, _)| value)
        });
        let negated = LogLikelihood::new(|parameters: &[f64]| {
            (self.limit_state)(parameters).map(|margin| -margin.clamp(-MAX_MARGIN, MAX_MARGIN))
        });
        let evaluator = |likelihood, limits| {
            Evaluator::new(self.prior, likelihood, limits, &Records::default(), Vec::new())
        };
        let mut event = evaluator(&negated, self.limits)?;
        let mut data = match self.data {
            Some(Data::Likelihood(likelihood)) => Some(evaluator(likelihood, self.limits)?),
            Some(Data::Surrogate(_)) => Some(evaluator(&predicted, Limits::default())?),
            None => None,
        };

        let mut streams = Streams::new(self.limits.seed);
        let mut outcome = |failed_score, event: &mut Evaluator<'_>| {
            let (event, tolerance) =
                (&mut Event(event, failed_score), self.coefficient_of_variation);
            rayon::scope(|_| Outcome::of(data.as_mut(), event, size, tolerance, &mut streams))
        };
        let lower = outcome(f64::NEG_INFINITY, &mut event)?;
        let upper =
            (event.failures().count > 0).then(|| outcome(MAX_MARGIN, &mut event)).transpose()?;
        if let Some(data) = data.as_ref().filter(|data| data.best() == f64::NEG_INFINITY) {
            return Err(data.nothing_found());
        }

        let hits = prior::parameters(self.prior, names.len(), &lower.hits);
        let sds: Vec<f64> = hits
            .chunks_exact(names.len())
            .filter_map(|hit| Some(ln_likelihood_and_sd(hit).ok()?.1))
            .collect();
        let uncertainty = sds.iter().sum::<f64>() / sds.len().max(1) as f64;
        let unknown = (uncertainty > MAX_SD)
            .then_some("the surrogate is too unsure of the likelihood where failure lies");
        let failed_likelihood_runs = data.as_ref().map_or(0, |data| data.failures().count);
        let hidden = "runs of the likelihood failed on the way to failure, and the probability leaves those parameters out";
        let unknown = unknown.or((failed_likelihood_runs > 0 && lower.met_zero).then_some(hidden));
        let shortfall =
            lower.shortfall.or(upper.as_ref().and_then(|upper| upper.shortfall)).or(unknown);
        let counted = data.as_ref().filter(|_| places.is_empty());
        let is_spent = shortfall.is_some()
            && counted.into_iter().chain([&event]).any(|own| own.halt().is_some());
        Ok(FailureProbability {
            probability: lower.probability,
            coefficient_of_variation: lower.coefficient_of_variation.hypot(uncertainty),
            upper_bound: upper.map_or(0.0, |upper| upper.bound).max(lower.bound),
            calls: event.calls(),
            failed_runs: event.failures().count,
            likelihood_calls: counted.map_or(0, Evaluator::calls),
            failed_likelihood_runs,
            status: if is_spent {
                Status::BudgetSpent
            } else {
                Status::unless(shortfall.map(str::to_owned))
            },
        })
    }

    /// Returns the samples per level.
    fn validate(&self) -> Result<usize, Error> {
        prior::validate(self.prior)?;
        if let Some(Data::Likelihood(likelihood)) = self.data {
            likelihood.validate(&self.prior.names())?;
        }
        self.limits.validate()?;
        let share = self.coefficient_of_variation;
        require(
            share > 0.0 && share < 1.0,
            "coefficient_of_variation",
            share,
            "above 0 and below 1",
        )?;
        let most = MAX_COORDINATES / self.prior.dimension();
        let size = self.samples_per_level.unwrap_or(most.min(5000));
        count_within("samples_per_level", size, 100..=most).map(|()| size)
    }
}
