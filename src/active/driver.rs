//! The one loop of every surrogate method: fit, estimate the error, choose, run, validate.

use std::collections::VecDeque;
use std::ops::Range;

use super::design::Design;
use super::emulator::{AnySurrogate, Emulator};
use super::goal::{Goal, Standing, failed_fit};
use super::roughness::{self, Stagnation};
use super::space::{InputTransform, Space};
use super::subspace::jacobian::chained;
use crate::error::Error;
use crate::evaluate::{Evaluator, Lesson};
use crate::numerics::random::Streams;
use crate::surrogate::Autoencoder;
use crate::tuning::{conclusion::LEAST_ROUGHNESS, papers::AUTOENCODER_DRAWS, roughness as tuning};

/// A goal may take this many steps in a row that need no run, as from one subset level to the next.
const MAX_IDLE_STEPS: usize = 100;

/// Why learning ends early. What was learned still counts, unless it is an error.
#[derive(Debug)]
pub(crate) enum Interruption {
    Error(Error),
    /// No more runs can be made or used, for this reason.
    Stalled(String),
    /// The model's numerical noise, of this size, is more than the surrogate can work with.
    Rough(f64),
}

impl Interruption {
    /// Why a goal was not met, if it was not.
    pub(crate) fn reason(outcome: Result<(), Self>) -> Result<Option<String>, Error> {
        match outcome {
            Ok(()) => Ok(None),
            Err(Self::Stalled(reason)) => Ok(Some(reason)),
            Err(Self::Rough(_)) => Ok(Some("the model is too rough for a surrogate; print more digits, or tighten the solver's tolerances".to_owned())),
            Err(Self::Error(error)) => Err(error),
        }
    }
}

impl From<Error> for Interruption {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

pub(crate) struct Driver<'e, 'a> {
    pub evaluator: &'e mut Evaluator<'a>,
    pub emulator: Emulator<'e>,
    pub streams: Streams,
    /// The most runs that it makes.
    pub limit: usize,
    /// That of each source, in the order of [`Emulator::each_source`].
    stagnation: VecDeque<Stagnation>,
}

/// An empty design, with what the evaluator knows before the first run.
fn started<'e>(evaluator: &mut Evaluator<'_>, mut design: Design<'e>) -> Result<Design<'e>, Error> {
    let transform = &design.transform;
    if let Some((choice, _)) = transform.read_discrete().find(|own| own.0.is_choice()) {
        let reason = "is a choice, across which no surrogate may interpolate: sample the model itself, or analyse each alternative as a constant";
        return Err(Error::parameter(&transform.prior.names()[choice.place], reason));
    }
    evaluator.settle()?;
    evaluator.focus(design.source);
    (design.given_bound, design.ln_evidence_floor) =
        (evaluator.given_bound(), evaluator.ln_evidence_floor());
    design.inherit(evaluator.take_lessons())?;
    evaluator.focus(None);
    Ok(design)
}

impl<'e, 'a> Driver<'e, 'a> {
    /// The `design` is empty. The runs that were paid for earlier go into it.
    pub(crate) fn new(
        evaluator: &'e mut Evaluator<'a>,
        design: Design<'e>,
        given: Option<&'e dyn AnySurrogate<'e>>,
        limit: usize,
    ) -> Result<Self, Error> {
        let stagnation = [Stagnation::new(design.transform.dimension())].into();
        let emulator = Emulator::new(started(evaluator, design)?, given);
        Ok(Self { streams: Streams::new(evaluator.seed()), evaluator, emulator, limit, stagnation })
    }

    /// Adds the empty design of another source.
    pub(crate) fn add_source(&mut self, design: Design<'e>) -> Result<(), Error> {
        self.stagnation.push_back(Stagnation::new(design.transform.dimension()));
        self.emulator.others.push(Emulator::new(started(self.evaluator, design)?, None));
        Ok(())
    }

    /// The runs of [`Auto`](crate::Auto)'s first design: just enough for the simplest model, in whole batches.
    pub(crate) fn first_design_size(&self) -> usize {
        let design = &self.emulator.design;
        let spare = if design.response.has_outputs() { 2 } else { 1 };
        (design.terms() + spare).next_multiple_of(self.evaluator.batch_size().min(self.limit / 4))
    }

    /// From now on the surrogate works on a code of the parameters, which is trained on draws of the prior and on the runs so far.
    pub(crate) fn encode_inputs(&mut self, autoencoder: &Autoencoder) -> Result<(), Interruption> {
        let design = &mut self.emulator.design;
        let mut transform = InputTransform::new(design.transform.prior, Space::Parameters);
        let draws = transform
            .sites_of(&self.streams.normal_points(AUTOENCODER_DRAWS, design.dimension()))?;
        let (runs, highest) = (design.working().map(|run| &design.runs[run]), design.highest());
        let signals = transform
            .sites_of(&runs.clone().flat_map(|run| run.point.clone()).collect::<Vec<_>>())?;
        // The length of the misfit, since its square would leave only the worst runs to shape the code.
        let misfits: Vec<f64> = runs.map(|run| (highest - run.ln_likelihood).sqrt()).collect();
        let encoder = autoencoder.encoder(
            transform.dimension(),
            &draws,
            (&signals, &misfits),
            &mut self.streams.stream(),
        );
        transform.encoder = Some(encoder.ok_or_else(|| {
            Interruption::Stalled(
                "the autoencoder's code does not vary; run Qak without it".to_owned(),
            )
        })?);
        design.move_to(transform)?;
        self.emulator.confine(Vec::new());
        self.emulator.fit().map_err(|error| Interruption::Stalled(failed_fit(&error)))
    }

    /// Turns to the next source.
    pub(crate) fn rotate(&mut self) -> Result<(), Error> {
        self.stagnation.rotate_left(1);
        self.emulator.rotate();
        self.emulator.rescore()
    }

    /// Runs the model until the goal needs no more. Each step makes a run or is idle, and both are limited.
    pub(crate) fn pursue(&mut self, goal: &mut impl Goal<'e>) -> Result<(), Interruption> {
        self.stagnation[0].restart(self.emulator.design.made());
        let mut idle = 0;
        while !self.step(goal, &mut idle)? {}
        Ok(())
    }

    /// One pass of the loop. Returns whether the goal was done before it. `idle` counts the passes in a row without a run.
    pub(crate) fn step(
        &mut self,
        goal: &mut impl Goal<'e>,
        idle: &mut usize,
    ) -> Result<bool, Interruption> {
        let workers = self.evaluator.workers().filter(|_| goal.is_asynchronous());
        if workers.is_none() {
            self.collect(0)?;
        }
        goal.fit(&mut self.emulator).map_err(|error| Interruption::Stalled(failed_fit(&error)))?;
        let Standing { is_done, level } = goal.estimate(&self.emulator, &mut self.streams)?;
        let made = self.emulator.design.made();
        let is_stuck = goal.measures_roughness()
            && level.as_ref().is_some_and(|own| self.is_stuck(own.distance));
        level.into_iter().for_each(|level| self.evaluator.record(level));
        if is_done {
            return Ok(true);
        }
        if made < self.limit && is_stuck {
            self.measure_roughness()?;
        } else if let Some(workers) = workers.filter(|_| made < self.limit) {
            let runs = self.refill(goal, workers)?;
            *idle = if runs.is_empty() { *idle + 1 } else { 0 };
            goal.validate(&self.emulator, runs)?;
        } else if made < self.limit {
            // Half of the runs that are left are kept back, so that the checks get theirs.
            let wanted = self.evaluator.given_batch_size().unwrap_or(goal.batch_size());
            let size = wanted.min((self.limit - made).div_ceil(2));
            let points = goal.choose(&self.emulator, size, &mut self.streams)?;
            *idle = if points.is_empty() { *idle + 1 } else { 0 };
            let runs = self.run(&points)?;
            goal.validate(&self.emulator, runs)?;
        }
        if made >= self.limit || *idle >= MAX_IDLE_STEPS || self.evaluator.halt().is_some() {
            return Err(Interruption::Stalled(goal.shortfall(&self.emulator.design)));
        }
        Ok(false)
    }

    /// The same for a goal with a `limit` of its own, whose runs do not count towards the driver's.
    pub(crate) fn pursue_apart(
        &mut self,
        goal: &mut impl Goal<'e>,
        limit: usize,
    ) -> Result<(), Interruption> {
        let (own, before) = (self.limit, self.emulator.design.made());
        self.limit = before + limit;
        let outcome = self.pursue(goal);
        self.limit = own + self.emulator.design.made() - before;
        outcome
    }

    /// Gives the free workers new runs, and waits until one is free again. Returns the runs that have ended.
    fn refill(&mut self, goal: &mut impl Goal<'e>, workers: usize) -> Result<Range<usize>, Error> {
        let (design, pending) = (&self.emulator.design, self.evaluator.pending());
        let size = workers
            .saturating_sub(pending)
            .min(self.limit.saturating_sub(design.made() + pending).div_ceil(2));
        let points = if size > 0 {
            goal.choose(&self.emulator, size, &mut self.streams)?
        } else {
            Vec::new()
        };
        let (accepted, design) = (self.evaluator.submit(&points)?, &mut self.emulator.design);
        design.submit(&points[..accepted * design.dimension()])?;
        if size > 0 && points.is_empty() && !goal.is_waiting(design) {
            return Ok(0..0);
        }
        self.collect((pending + accepted).min(workers).saturating_sub(1))
    }

    /// Takes in asynchronous runs as they end, until only so many are `left`.
    fn collect(&mut self, left: usize) -> Result<Range<usize>, Error> {
        let (design, mut finished) = (&mut self.emulator.design, Vec::new());
        while self.evaluator.pending() > left {
            finished.extend(self.evaluator.collect()?);
        }
        if self.evaluator.pending() == 0 {
            design.abandon_pending();
        }
        if finished.is_empty() {
            return Ok(0..0);
        }
        let runs = design.receive(finished)?;
        design.inherit(self.evaluator.take_lessons())?;
        self.emulator.rescore()?;
        Ok(runs)
    }

    /// Runs the model, and returns the new runs' indices. There are fewer if calls were refused.
    fn run(&mut self, points: &[f64]) -> Result<Range<usize>, Error> {
        let (design, mut outputs) = (&mut self.emulator.design, Vec::new());
        design.submit(points)?;
        self.evaluator.focus(design.source);
        let kept = design.response.has_outputs().then_some(&mut outputs);
        let values = self.evaluator.evaluate_keeping(points, kept)?;
        outputs.resize(values.len(), Vec::new());
        let finished = points.chunks_exact(design.dimension()).zip(values).zip(outputs);
        let runs = design.receive(finished.map(|((point, value), outputs)| Lesson {
            point: point.to_vec(),
            value,
            outputs,
        }))?;
        design.abandon_pending();
        if design.has_jacobians {
            let worked: Vec<usize> =
                runs.clone().filter(|&run| design.runs[run].worked()).collect();
            let points: Vec<f64> =
                worked.iter().flat_map(|&run| design.runs[run].point.clone()).collect();
            for (run, jacobian) in worked.into_iter().zip(self.evaluator.jacobians(&points)?) {
                design.runs[run].jacobian =
                    chained(&design.transform, &design.runs[run].point, &jacobian);
            }
        }
        design.inherit(self.evaluator.take_lessons())?;
        self.evaluator.focus(None);
        self.emulator.rescore()?;
        Ok(runs)
    }

    /// Averaging out much noise lowers the error too slowly to count as headway.
    fn is_stuck(&mut self, distance: f64) -> bool {
        let is_slow = distance > 0.0 && self.emulator.roughness() > self.most_roughness();
        self.stagnation[0]
            .is_stuck(if is_slow { f64::INFINITY } else { distance }, self.emulator.design.made())
    }

    /// The most that the emulator can work with.
    fn most_roughness(&self) -> f64 {
        if self.emulator.can_smooth() {
            tuning::MOST_SMOOTHED
        } else {
            tuning::MOST_IN_LN_LIKELIHOOD
        }
    }

    fn measure_roughness(&mut self) -> Result<(), Interruption> {
        let points = roughness::line(&self.emulator, &mut self.streams.stream())?;
        self.collect(0)?;
        let runs = self.run(&points)?;
        match roughness::measured(&self.emulator.design, runs) {
            Some(size) if size > self.most_roughness() => Err(Interruption::Rough(size)),
            Some(size) if size > LEAST_ROUGHNESS => {
                self.emulator.expect_roughness();
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::active::testing::{design_of, evaluator, standard_normal};
    use crate::likelihood::LogLikelihood;

    /// Asks for so many runs a step, and is never content.
    struct Insatiable(usize);

    impl Goal<'_> for Insatiable {
        fn fit(&mut self, _: &mut Emulator<'_>) -> Result<(), Error> {
            Ok(())
        }

        fn estimate(&mut self, _: &Emulator<'_>, _: &mut Streams) -> Result<Standing, Error> {
            Ok(Standing { is_done: false, level: None })
        }

        fn choose(
            &mut self,
            _: &Emulator<'_>,
            _: usize,
            streams: &mut Streams,
        ) -> Result<Vec<f64>, Error> {
            Ok(streams.normal_points(self.0, 1))
        }
    }

    #[test]
    fn the_limit_the_budget_and_idleness_each_end_the_loop() {
        let (prior, likelihood) = (standard_normal(1), LogLikelihood::new(|x: &[f64]| x[0]));
        for (per_step, budget, calls) in [(1, 99, 7), (2, 5, 5), (0, 99, 0)] {
            let mut evaluator = evaluator(&prior, &likelihood, budget);
            let mut driver =
                Driver::new(&mut evaluator, design_of(&prior, &[], |_| 0.0), None, 7).unwrap();
            assert!(matches!(
                driver.pursue(&mut Insatiable(per_step)),
                Err(Interruption::Stalled(_))
            ));
            assert_eq!((driver.emulator.design.made(), driver.evaluator.calls()), (calls, calls));
        }
    }
}
