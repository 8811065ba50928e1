//! The frame of every surrogate method: a first design, the method's own learning, a verification
//! that all share, and a posterior whatever happens on the way.

use super::assessment::Assessment;
use super::emulator::Emulator;
use super::space::{Chart, Space};
use super::survey::Survey;
use super::targets::Credible;
use super::training::TrainingSet;
use super::verification::Standard;
use crate::error::Error;
use crate::evaluate::Evaluator;
use crate::numerics::random::Streams;
use crate::posterior::{Estimate, Status};
use crate::sampler::passes::Passes;
use crate::sampler::rejection::{DEFAULT_MAX_DRAWS, DEFAULT_SAMPLES, Rejection};
use crate::surrogate::Surrogate;

/// The runs after the first design if there is no budget.
const DEFAULT_RUNS: usize = 400;
/// A fit takes time in the cube of the runs.
const MAX_RUNS: usize = 2000;
/// Two samplers of one surrogate that differ by more standard errors than this cannot both be right.
const AGREEMENT: f64 = 6.0;
/// A rougher survey could neither have verified the surrogate, nor contradict another sampler.
const MAX_SURVEY_ERROR: f64 = 0.25;
const MIN_SURVEY_SIZE: f64 = 20.0;

/// Why learning ends early.
#[derive(Debug)]
pub(crate) enum Interruption {
    Error(Error),
    /// No more runs can be made or used, for this reason. What was learned still counts.
    Stalled(String),
}

impl Interruption {
    pub(super) fn inaccurate(runs: usize) -> Self {
        Self::Stalled(format!("the surrogate was not accurate enough after {runs} runs"))
    }

    pub(super) fn too_few_runs() -> Self {
        Self::Stalled("too few runs had a likelihood above zero".to_owned())
    }
}

impl From<Error> for Interruption {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

/// How the posterior is drawn from the finished surrogate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FinalSampler {
    Importance,
    Subsets,
    Rejection,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Frame {
    pub initial_runs: usize,
    /// In place of the limits that depend on whether there is a budget.
    pub max_runs: Option<usize>,
    pub space: Space,
    pub standard: Standard,
    pub sampler: FinalSampler,
}

pub(crate) struct Learner<'e, 'a, S> {
    pub evaluator: &'e mut Evaluator<'a>,
    pub emulator: Emulator<'a, S>,
    pub streams: Streams,
    pub(super) survey: Survey,
    pub(super) initial_runs: usize,
    limit: usize,
}

impl Frame {
    pub(crate) fn run<S: Surrogate + Clone>(
        self,
        evaluator: &mut Evaluator<'_>,
        surrogate: &S,
        learn: impl FnOnce(&mut Learner<'_, '_, S>) -> Result<(), Interruption>,
    ) -> Result<Estimate, Error> {
        Ok(self.run_and_keep(evaluator, surrogate, learn, |_| Ok(()))?.0)
    }

    /// Also returns the emulator. `inspect` sees it once it is verified, and must make no run.
    pub(crate) fn run_and_keep<'a, S: Surrogate + Clone>(
        self,
        evaluator: &mut Evaluator<'a>,
        surrogate: &S,
        learn: impl FnOnce(&mut Learner<'_, '_, S>) -> Result<(), Interruption>,
        inspect: impl FnOnce(&mut Learner<'_, '_, S>) -> Result<(), Interruption>,
    ) -> Result<(Estimate, Emulator<'a, S>), Error> {
        let mut streams = Streams::new(evaluator.seed());
        let initial_runs = self.initial_runs;
        let by_budget =
            if evaluator.max_calls().is_some() { MAX_RUNS } else { initial_runs + DEFAULT_RUNS };
        let limit = self.max_runs.unwrap_or(by_budget);
        let chart = Chart::new(evaluator.prior(), self.space);
        let training = TrainingSet::from_design(
            evaluator,
            chart,
            false,
            initial_runs,
            limit,
            &mut streams.stream(),
        )?;
        let emulator = Emulator::new(surrogate.clone(), training);
        let mut learner = Learner {
            evaluator,
            emulator,
            streams,
            survey: Survey::default(),
            initial_runs,
            limit,
        };
        let verified = learner
            .first_fit()
            .and_then(|()| learn(&mut learner))
            .and_then(|()| learner.verify(self.standard))
            .and_then(|assessment| inspect(&mut learner).map(|()| assessment));
        let estimate = match verified {
            Ok(assessment) => learner.conclude(assessment, self),
            Err(Interruption::Stalled(reason)) => learner.best_so_far(self.standard, reason),
            Err(Interruption::Error(error)) => Err(error),
        }?;
        Ok((estimate, learner.emulator))
    }
}

impl<S: Surrogate + Clone> Learner<'_, '_, S> {
    fn first_fit(&mut self) -> Result<(), Interruption> {
        if !self.emulator.training.can_be_fitted() {
            return Err(Interruption::too_few_runs());
        }
        // Failed runs may have left the design too small for this surrogate.
        let limit = (self.emulator.training.runs() + self.initial_runs.max(10)).min(self.limit);
        while let Err(error) = self.emulator.refresh() {
            if !self.emulator.training.extend_design(self.evaluator, limit)? {
                return Err(Interruption::Stalled(error.to_string()));
            }
        }
        Ok(())
    }

    /// The user's batch size or else the method's, but no more than half of the runs that are left,
    /// so that the checks get theirs.
    pub(crate) fn batch_size(&self, default: usize) -> usize {
        self.evaluator
            .given_batch_size()
            .unwrap_or(default)
            .min(self.limit.saturating_sub(self.emulator.training.runs()).div_ceil(2))
    }

    /// Runs the model at the points, and takes the results into the emulator. Each success adds a
    /// run towards the limit, which bounds every loop around this.
    pub(crate) fn run(&mut self, points: &[f64]) -> Result<Vec<f64>, Interruption> {
        let values = self.emulator.training.run(self.evaluator, points)?;
        if !values.is_empty() {
            self.emulator.refresh().map_err(|error| Interruption::Stalled(error.to_string()))?;
        }
        if values.is_empty() || self.evaluator.halt().is_some() {
            return Err(Interruption::inaccurate(self.emulator.training.runs()));
        }
        Ok(values)
    }

    fn conclude(&mut self, assessment: Assessment, frame: Frame) -> Result<Estimate, Error> {
        let (surveyed, survey_error) =
            (assessment.posterior.ln_evidence(), assessment.posterior.ln_evidence_error());
        let (target, streams) = (&mut Credible(&self.emulator), &mut self.streams);
        let surrogate_error = assessment.surrogate_error();
        let estimate = match frame.sampler {
            FinalSampler::Importance => {
                let enough = frame.standard.has_enough_samples(&assessment);
                Estimate::from_sample(
                    assessment.posterior.clone(),
                    Status::unless(
                        (!enough).then(|| "sampling_tolerance was not reached".to_owned()),
                    ),
                )
            }
            FinalSampler::Subsets => {
                let (sample, shortfall) =
                    Passes { ln_evidence_error: 0.06, ..Passes::default() }.run(target, streams)?;
                Estimate::from_sample(sample, Status::unless(shortfall))
            }
            // The survey has shown what share of the draws would be accepted.
            FinalSampler::Rejection
                if surveyed - assessment.bound
                    < (DEFAULT_SAMPLES as f64 / DEFAULT_MAX_DRAWS as f64).ln() =>
            {
                let reason = "Monte Carlo would accept under 1e-5 of its draws, so the samples are by importance sampling";
                Estimate::from_sample(
                    assessment.posterior.clone(),
                    Status::Unfinished(reason.to_owned()),
                )
            }
            FinalSampler::Rejection => Estimate::from_rejection(Rejection::run(
                target,
                DEFAULT_SAMPLES,
                DEFAULT_MAX_DRAWS,
                streams,
            )?),
        };
        let agrees = (estimate.ln_evidence - surveyed).abs()
            <= AGREEMENT * estimate.ln_evidence_error.hypot(survey_error);
        let surveyed_well = survey_error <= MAX_SURVEY_ERROR
            && assessment.posterior.effective_size() >= MIN_SURVEY_SIZE;
        let estimate = if agrees && surveyed_well {
            estimate
        } else {
            Estimate::from_sample(
                assessment.posterior,
                Status::Unfinished(
                    "two samplers of the surrogate did not confirm each other".to_owned(),
                ),
            )
        };
        Ok(Estimate { is_verified: true, ..estimate.with_surrogate_error(surrogate_error) })
    }

    fn best_so_far(&mut self, standard: Standard, reason: String) -> Result<Estimate, Error> {
        let status = Status::Unfinished(reason);
        if self.emulator.is_fitted() {
            let assessment = self.sample_fully(standard)?;
            if assessment.posterior.ln_evidence().is_finite() {
                let surrogate_error = assessment.surrogate_error();
                return Ok(Estimate::from_sample(assessment.posterior, status)
                    .with_surrogate_error(surrogate_error));
            }
        }
        Ok(Estimate::from_sample(self.emulator.training.as_sample(), status))
    }
}
