//! BUAK-AIS (Song, Wang, Shafieezadeh and Xiao, 2022, Algorithm 1).

use std::iter;

use super::Method;
use crate::error::{Error, count_within, within};
use crate::evaluate::Evaluator;
use crate::learning::assessment::Assessment;
use crate::learning::checks::Checks;
use crate::learning::choice::{Aim, choose};
use crate::learning::emulator::Emulator;
use crate::learning::survey::Survey;
use crate::learning::training::TrainingSet;
use crate::numerics::random::Streams;
use crate::posterior::{Estimate, Status};
use crate::surrogate::{Kernel, Kriging, Surrogate};

const MAX_DIMENSION: usize = 30;
/// The runs after the first design if there is no budget.
const DEFAULT_RUNS: usize = 400;
/// A fit takes time in the cube of the runs.
const MAX_RUNS: usize = 2000;

/// A surrogate of the log-likelihood, refined under adaptive importance sampling (Song et al., 2022).
///
/// It needs tens to a few hundred calls for a smooth likelihood of a few inputs, and refuses more
/// than 30. It gives up 400 runs after the first design or, if there is a budget, at 2,000 runs.
///
/// ```
/// use bayesbus::prelude::*;
///
/// let method = BuakAis::default().surrogate(Kriging::default().kernel(Kernel::Matern52)).checks(10);
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct BuakAis<S = Kriging> {
    surrogate: S,
    settings: Settings,
}

#[derive(Debug, Clone, Copy)]
struct Settings {
    initial_runs: Option<usize>,
    surrogate_tolerance: f64,
    sampling_tolerance: f64,
    checks: usize,
}

impl Default for BuakAis {
    fn default() -> Self {
        let settings = Settings {
            initial_runs: None,
            surrogate_tolerance: 0.05,
            sampling_tolerance: 0.02,
            checks: 5,
        };
        Self { surrogate: Kriging::default().kernel(Kernel::Gaussian), settings }
    }
}

impl<S> BuakAis<S> {
    /// The surrogate. Default: [`Kriging`] with the Gaussian kernel.
    pub fn surrogate<T: Surrogate + Clone>(self, surrogate: T) -> BuakAis<T> {
        BuakAis { surrogate, settings: self.settings }
    }

    /// The size of the first design, from 2 to 1,000. Default: `(d + 1)(d + 2) / 2 + 1` for `d` inputs.
    pub fn initial_runs(mut self, runs: usize) -> Self {
        self.settings.initial_runs = Some(runs);
        self
    }

    /// The first stopping rule: the error that misclassification may cause in the evidence, as a
    /// share, and in any mean, in posterior sds. From 0.001 to 0.5. Default: 0.05.
    pub fn surrogate_tolerance(mut self, tolerance: f64) -> Self {
        self.settings.surrogate_tolerance = tolerance;
        self
    }

    /// The second stopping rule: the standard error that sampling may leave in the same quantities.
    /// It costs no model calls. From 0.002 to 0.2. Default: 0.02.
    pub fn sampling_tolerance(mut self, tolerance: f64) -> Self {
        self.settings.sampling_tolerance = tolerance;
        self
    }

    /// The fewest runs that must match their predictions before the method stops, up to 1,000.
    /// More make a missed mode less likely. Default: 5.
    pub fn checks(mut self, runs: usize) -> Self {
        self.settings.checks = runs;
        self
    }
}

impl Settings {
    fn initial_runs(self, dimension: usize) -> usize {
        self.initial_runs.unwrap_or((dimension + 1) * (dimension + 2) / 2 + 1)
    }

    /// Step 6, as the logarithm of the factor by which it is missed.
    fn surrogate_distance(self, assessment: &Assessment) -> f64 {
        assessment.ln_error - self.surrogate_tolerance.ln()
    }

    fn trusts(self, assessment: &Assessment) -> bool {
        self.surrogate_distance(assessment) <= 0.0 && !assessment.summit_unseen
    }

    /// Step 8.
    fn has_enough_samples(self, assessment: &Assessment) -> bool {
        let sample = &assessment.posterior;
        sample.ln_evidence_error().max(sample.effective_size().sqrt().recip())
            <= self.sampling_tolerance
    }

    /// Steps 8 and 9: more samples until there are enough, or until they show that step 6 fails.
    fn sample_fully<S: Surrogate + Clone>(
        self,
        survey: &mut Survey,
        emulator: &Emulator<'_, S>,
        streams: &mut Streams,
    ) -> Result<Assessment, Error> {
        let mut size = 1.3 * self.sampling_tolerance.powi(-2);
        let mut assessment = survey.thorough(emulator, size, streams)?;
        for _ in 0..2 {
            if self.has_enough_samples(&assessment) || !self.trusts(&assessment) {
                break;
            }
            size *= 2.0;
            assessment = survey.thorough(emulator, size, streams)?;
        }
        Ok(assessment)
    }
}

impl<S: Surrogate + Clone> Method for BuakAis<S> {
    fn validate(&self, dimension: usize) -> Result<(), Error> {
        count_within("the number of random variables for BuakAis", dimension, 1..=MAX_DIMENSION)?;
        count_within("initial_runs", self.settings.initial_runs(dimension), 2..=1000)?;
        within("surrogate_tolerance", self.settings.surrogate_tolerance, 0.001..=0.5)?;
        within("sampling_tolerance", self.settings.sampling_tolerance, 0.002..=0.2)?;
        count_within("checks", self.settings.checks, 0..=1000)
    }

    fn run(&self, evaluator: &mut Evaluator<'_>) -> Result<Estimate, Error> {
        let settings = self.settings;
        let mut streams = Streams::new(evaluator.seed());
        let initial_runs = settings.initial_runs(evaluator.dimension());
        let limit =
            if evaluator.max_calls().is_some() { MAX_RUNS } else { initial_runs + DEFAULT_RUNS };
        let exhausted = |runs| {
            Status::Unfinished(format!("the surrogate was not accurate enough after {runs} runs"))
        };

        // Steps 1 and 2.
        let training =
            TrainingSet::from_design(evaluator, initial_runs, limit, &mut streams.stream())?;
        if !training.can_be_fitted() {
            return Ok(Estimate::from_sample(training.as_sample(), exhausted(training.runs())));
        }
        let mut emulator = Emulator::new(self.surrogate.clone(), training);
        let (mut survey, mut checks) = (Survey::default(), Checks::new(settings.checks));

        // Every pass makes a run or ends the loop.
        let status = loop {
            // Steps 3 to 6.
            if let Err(error) = emulator.refresh() {
                // Failed runs may have left the design too small for this surrogate.
                if !emulator.is_fitted()
                    && emulator.training.extend_design(evaluator, 2 * initial_runs)?
                {
                    continue;
                }
                break Status::Unfinished(error.to_string());
            }
            let mut assessment = survey.quick(&emulator, &mut streams)?;
            if settings.trusts(&assessment) && (!checks.have_begun() || checks.remaining() == 0) {
                assessment = settings.sample_fully(&mut survey, &emulator, &mut streams)?;
            }
            let (trusted, ln_evidence) =
                (settings.trusts(&assessment), assessment.posterior.ln_evidence());
            evaluator.finish_level(ln_evidence, settings.surrogate_distance(&assessment));
            if trusted {
                checks.vouch_for(ln_evidence);
            }
            if trusted && checks.remaining() == 0 && evaluator.halt().is_none() {
                let status = super::status(settings.has_enough_samples(&assessment), || {
                    "sampling_tolerance was not reached".to_owned()
                });
                return Ok(estimate(assessment, &emulator.training, status));
            }

            // Step 7.
            let size = evaluator.batch_size().min(limit - emulator.training.runs());
            let aims: Vec<Aim> = if trusted {
                checks.aims().take(size.min(checks.remaining())).collect()
            } else {
                assessment
                    .summit_unseen
                    .then_some(Aim::Climb)
                    .into_iter()
                    .chain(iter::repeat(Aim::Refine))
                    .take(size)
                    .collect()
            };
            let batch = choose(aims.into_iter(), &emulator, &assessment, &mut streams.stream())?;
            let points: Vec<f64> = batch.iter().flat_map(|run| &run.point).copied().collect();
            let values = emulator.training.run(evaluator, &points)?;
            if values.is_empty() {
                break exhausted(emulator.training.runs());
            }
            checks.record(&batch, &values, emulator.training.best());
        };
        if !emulator.is_fitted() {
            return Ok(Estimate::from_sample(emulator.training.as_sample(), status));
        }
        Ok(estimate(
            settings.sample_fully(&mut survey, &emulator, &mut streams)?,
            &emulator.training,
            status,
        ))
    }
}

fn estimate(assessment: Assessment, training: &TrainingSet<'_>, status: Status) -> Estimate {
    let (ln_evidence, error) = (assessment.posterior.ln_evidence(), assessment.ln_evidence_error());
    if ln_evidence.is_finite() {
        Estimate::from_sample(assessment.posterior, status).with_ln_evidence(ln_evidence, error)
    } else {
        Estimate::from_sample(training.as_sample(), status)
    }
}
