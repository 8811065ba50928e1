//! The loop: refine where the doubt moves the posterior, climb when lost, and check before stopping.

use std::iter;

use super::choice::Chooser;
use super::emulator::Emulator;
use super::guard::{Guard, exploring_aim, is_surprise};
use super::review::Review;
use super::reviewer::Reviewer;
use super::runs::Runs;
use super::search::{PLAUSIBLE_FIT, Search};
use crate::error::Error;
use crate::evaluate::Evaluator;
use crate::learning::checks::IRRELEVANT_DEPTH;
use crate::learning::choice::Aim;
use crate::learning::learner::Interruption;
use crate::learning::space::Chart;
use crate::learning::training::TrainingSet;
use crate::likelihood::residuals::Residuals;
use crate::numerics::random::Streams;
use crate::posterior::{Estimate, Status, Warning};

/// With this share of the evidence in doubt, the emulator does not know where the posterior is.
const LOST: f64 = 0.9;
/// The runs that it may stay lost before climbs take over.
const PATIENCE: usize = 10;
/// An emulator that knows the prior more poorly than this cannot rule out other modes in several
/// dimensions, and climbs must.
const MAX_BLUR: f64 = 0.25;
/// Up to this many runs, a surprise has the emulator's recipes chosen anew at once.
const CHEAP_REFIT: usize = 200;
/// The share of the planned effective sample size below which the result is not called converged.
const LEAST_SAMPLES: f64 = 0.15;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Plan {
    /// The error that the emulator may cause, as [`Review::error`] measures it.
    pub tolerance: f64,
    /// Multiplies the search for other modes.
    pub effort: f64,
    pub effective_size: f64,
    pub max_runs: usize,
}

struct Learner<'e, 'a> {
    evaluator: &'e mut Evaluator<'a>,
    plan: Plan,
    emulator: Emulator<'a>,
    reviewer: Reviewer,
    search: Search,
    guard: Guard,
    streams: Streams,
}

impl Plan {
    pub(crate) fn run<'a>(
        self,
        evaluator: &mut Evaluator<'a>,
        residuals: Residuals,
    ) -> Result<(Estimate, Emulator<'a>), Error> {
        let mut streams = Streams::new(evaluator.seed());
        let chart = Chart::without(evaluator.prior(), &residuals.noise_parameters());
        let design = Runs::design_size(&chart)
            .next_multiple_of(evaluator.batch_size().min(self.max_runs / 4));
        let training = TrainingSet::from_design(
            evaluator,
            chart,
            true,
            design,
            self.max_runs,
            &mut streams.stream(),
        )?;
        let mut learner = Learner {
            evaluator,
            plan: self,
            emulator: Emulator::new(Runs::new(training, residuals)),
            reviewer: Reviewer::default(),
            search: Search::new(self.effort),
            guard: Guard::new(self.effort),
            streams,
        };
        let estimate = match learner.converge() {
            Ok(review) => {
                let too_few =
                    review.posterior.effective_size() < LEAST_SAMPLES * self.effective_size;
                let reason = "the posterior is too thin and bent for the surrogate's sampler";
                let status = Status::unless(too_few.then(|| reason.to_owned()));
                Estimate { is_verified: true, ..learner.conclude(review, status) }
            }
            Err(Interruption::Stalled(reason)) => {
                learner.best_so_far(Status::Unfinished(reason))?
            }
            Err(Interruption::Error(error)) => return Err(error),
        };
        Ok((estimate, learner.emulator))
    }
}

impl Learner<'_, '_> {
    fn converge(&mut self) -> Result<Review, Interruption> {
        self.emulator.runs.complete_design(self.evaluator, self.plan.max_runs)?;
        let dimension = self.emulator.runs.training.chart.dimension();
        let (mut lost_for, mut refit) = (0, true);
        // Each pass makes a run or a climb, and both are limited.
        loop {
            if !self.emulator.refresh(refit)? {
                return Err(Interruption::Stalled(
                    "no surrogate could be fitted to the runs".to_owned(),
                ));
            }
            let mut review = self.review(false)?;
            if self.aims(&review).is_empty() {
                review = self.review(true)?;
            }
            let distance = (review.error() / self.plan.tolerance).ln();
            self.evaluator.finish_level(review.posterior.ln_evidence(), distance);
            let runs = &self.emulator.runs;

            lost_for = if review.doubt > LOST {
                lost_for + self.evaluator.batch_size().min(PATIENCE / 3)
            } else {
                0
            };
            let is_blind = review.doubt <= LOST && dimension > 2 && self.emulator.blur() > MAX_BLUR;
            if (lost_for > PATIENCE || is_blind || self.search.has_begun())
                && self.search.next_start(runs).is_some()
            {
                self.climb()?;
                self.guard.withdraw_confirmation();
                (lost_for, refit) = (0, true);
                continue;
            }
            if self.aims(&review).is_empty() {
                return Ok(review);
            }
            refit = self.run_batch(&review)? && self.emulator.runs.count() < CHEAP_REFIT;
        }
    }

    fn review(&mut self, thorough: bool) -> Result<Review, Error> {
        self.reviewer.review(
            &self.emulator,
            thorough.then_some(self.plan.effective_size),
            &mut self.streams,
        )
    }

    /// The runs that should fill the prior because no known point fits the data.
    fn searches_due(&self, review: &Review) -> usize {
        let misfits = review.doubt < LOST
            && review.fit_probability.is_some_and(|probability| probability < PLAUSIBLE_FIT);
        if misfits {
            self.guard.searches_due(self.emulator.runs.training.chart.dimension())
        } else {
            0
        }
    }

    /// What is still to be done, the most urgent first.
    fn aims(&self, review: &Review) -> Vec<Aim> {
        let searches = iter::repeat_n(Aim::Fill, self.searches_due(review));
        let refinements = (review.error() > self.plan.tolerance).then_some(Aim::Refine);
        searches
            .chain(refinements)
            .chain(self.guard.due(&self.emulator, review.posterior.ln_evidence()))
            .collect()
    }

    /// Chooses, predicts and makes one batch. Returns whether a run was a surprise.
    fn run_batch(&mut self, review: &Review) -> Result<bool, Interruption> {
        let size = self.evaluator.batch_size().min(self.plan.max_runs / 4);
        let trusted = review.error() <= self.plan.tolerance;
        let mut wanted = self.aims(review);
        // A prediction confirms only an emulator that claims to be good enough.
        wanted.retain(|&aim| trusted || aim != Aim::Confirm);
        if let Some(place) = wanted.iter().position(|&aim| aim == Aim::Confirm).filter(|_| size > 1)
        {
            wanted.swap(0, place);
        }
        let mut queue = wanted
            .into_iter()
            .chain((0..).map(exploring_aim).take(if trusted { 0 } else { size }))
            .peekable();
        let (mut chooser, mut stream) =
            (Chooser::new(&self.emulator, review), self.streams.stream());
        let (mut aims, mut points) = (Vec::new(), Vec::new());
        for _ in 0..size {
            let goes_on =
                queue.peek() == Some(&Aim::Refine) && chooser.error() > 0.5 * self.plan.tolerance;
            if !goes_on && !aims.is_empty() {
                queue.next_if_eq(&Aim::Refine);
            }
            let Some(aim) = (if goes_on { Some(Aim::Refine) } else { queue.next() }) else { break };
            if let Some(point) = chooser.next(aim, &mut stream)? {
                aims.push(aim);
                points.extend(point);
            }
        }

        let (forecasts, best, searches) = (
            self.emulator.forecasts(&points)?,
            self.emulator.runs.best(),
            self.searches_due(review),
        );
        let made = self.run(&points)?;
        let mut any_surprise = false;
        for ((aim, run), forecast) in aims.into_iter().zip(made).zip(forecasts) {
            let surprised = is_surprise(&self.emulator, best, run, forecast);
            let is_outside = run.is_some_and(|run| {
                self.emulator.runs.scores[run] < self.emulator.runs.scores[best] - IRRELEVANT_DEPTH
            });
            // A failure tests no output. Outside the posterior it tests the boundary, if there is one.
            if run.is_some()
                || surprised
                || (aim != Aim::Confirm && !self.emulator.runs.training.failures_are_scattered())
            {
                self.guard.record(
                    aim,
                    searches > 0,
                    is_outside,
                    surprised,
                    review.posterior.ln_evidence(),
                );
            }
            any_surprise |= surprised;
        }
        if any_surprise {
            self.guard.withdraw_confirmation();
        }
        Ok(any_surprise)
    }

    fn run(&mut self, points: &[f64]) -> Result<Vec<Option<usize>>, Interruption> {
        let runs = &mut self.emulator.runs;
        let made = if runs.training.runs() < self.plan.max_runs {
            runs.run(self.evaluator, points)?
        } else {
            Vec::new()
        };
        if made.is_empty() || self.evaluator.halt().is_some() {
            return Err(Interruption::inaccurate(runs.training.runs()));
        }
        Ok(made)
    }

    /// Climbs until the search has had enough.
    fn climb(&mut self) -> Result<(), Interruption> {
        while let Some(mut climb) = self.search.begin(&self.emulator.runs) {
            let mut destination = None;
            while let Some(model) = climb.local_model(&self.emulator.runs) {
                let runs = &self.emulator.runs;
                destination = self.search.destination(runs, &climb, &model);
                if destination.is_some() || self.search.is_hopeless(runs, &climb) {
                    break;
                }
                let points = climb.propose(
                    runs,
                    &model,
                    self.evaluator.batch_size(),
                    &mut self.streams.stream(),
                )?;
                if points.is_empty() {
                    break;
                }
                let made = self.run(&points)?;
                climb.record(&self.emulator.runs, &made);
            }
            self.search.end(&self.emulator.runs, &climb, destination);
        }
        Ok(())
    }

    fn conclude(&self, review: Review, status: Status) -> Estimate {
        let mut estimate = Estimate::from_sample(review.posterior, status)
            .with_surrogate_error(review.ln_evidence_error);
        let misfit = review.fit_probability.filter(|&probability| probability < PLAUSIBLE_FIT);
        estimate.warnings.extend(misfit.map(|probability| Warning::PoorFit { probability }));
        estimate.warnings.extend(self.search.warning());
        estimate
    }

    fn best_so_far(&mut self, status: Status) -> Result<Estimate, Error> {
        if self.emulator.runs.training.can_be_fitted() && self.emulator.refresh(true)? {
            let review = self.review(true)?;
            if review.posterior.ln_evidence().is_finite() {
                // A poor fit may only mean that the search was cut short.
                return Ok(self.conclude(Review { fit_probability: None, ..review }, status));
            }
        }
        Ok(Estimate::from_sample(self.emulator.runs.training.as_sample(), status))
    }
}
