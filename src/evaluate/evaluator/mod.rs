//! The count of calls, the budget, and the observers.

mod asynchronous;

use std::ops::Range;

use super::derivatives::DerivativeSource;
use super::earlier::Lesson;
use super::flight::Flight;
use super::limits::Limits;
use super::progress::{Level, Observer, Progress};
use super::source::{Records, Source};
use crate::debug::debug_by_fields;
use crate::error::{Error, all_finite, same_length};
use crate::likelihood::{Density, JacobianRuns, Likelihood};
use crate::numerics::points::zeros;
use crate::prior::{Prior, Restricted};

/// Why runs were refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Halt {
    Budget,
    Observer,
}

/// A [`Method`](crate::Method)'s view of the problem: `ln L` as a function of standard normal points.
pub struct Evaluator<'a> {
    sources: Vec<Source<'a>>,
    /// The one source that is run. Otherwise all are, and their `ln L` add.
    focus: Option<usize>,
    derivatives: Option<DerivativeSource<'a>>,
    flight: Option<Flight<'a>>,
    /// The prior of the points, which leave out the axes of held choices.
    free: Restricted<'a>,
    dimension: usize,
    /// The evidence under that prior below which the present alternative hardly counts.
    ln_evidence_floor: f64,
    limits: Limits,
    observers: Vec<Observer<'a>>,
    stop_requested: bool,
    halt: Option<Halt>,
    batches: usize,
    best: f64,
    worst: f64,
    levels: Vec<Level>,
}

debug_by_fields!(Evaluator<'_>: dimension, limits, batches);

/// Returns whether one of them asks to stop.
fn tell(progress: &Progress, observers: &mut [Observer<'_>]) -> bool {
    observers.iter_mut().fold(false, |stops, observer| observer(progress).is_break() | stops)
}

impl<'a> Evaluator<'a> {
    pub(crate) fn new(
        prior: &'a dyn Prior,
        likelihood: &'a dyn Likelihood,
        limits: Limits,
        records: &Records<'_>,
        observers: Vec<Observer<'a>>,
    ) -> Result<Self, Error> {
        Ok(Self {
            sources: vec![Source::new(prior, likelihood, &limits, records)?],
            focus: None,
            derivatives: None,
            flight: None,
            free: Restricted { whole: prior, held: Vec::new() },
            dimension: prior.dimension(),
            ln_evidence_floor: f64::NEG_INFINITY,
            limits,
            observers,
            stop_requested: false,
            halt: None,
            batches: 0,
            best: f64::NEG_INFINITY,
            worst: f64::INFINITY,
            levels: Vec::new(),
        })
    }

    /// Multiplies the likelihood by that of another model.
    pub(crate) fn add_source(
        &mut self,
        likelihood: &'a dyn Likelihood,
        records: &Records<'_>,
    ) -> Result<(), Error> {
        self.sources.push(Source::new(self.free.whole, likelihood, &self.limits, records)?);
        Ok(())
    }

    /// The number of coordinates of a point.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The seed from which all of the method's randomness must come.
    pub fn seed(&self) -> u64 {
        self.limits.seed
    }

    /// How many points a method that chooses its runs should choose at once.
    pub fn batch_size(&self) -> usize {
        self.limits.batch_size.unwrap_or(1)
    }

    /// The model calls made so far.
    pub fn calls(&self) -> usize {
        self.sources.iter().map(|own| own.calls).sum()
    }

    /// The budget, if there is one.
    pub fn max_calls(&self) -> Option<usize> {
        self.limits.max_calls
    }

    /// The largest `ln L` known, `-ln c`: the user's bound, or the best run if that is higher. With neither, `-inf`.
    pub fn max_ln_likelihood(&self) -> f64 {
        self.limits.max_ln_likelihood.map_or(self.best, |given| given.max(self.best))
    }

    /// Runs the model at `points`, which holds one point after another, and returns each `ln L`.
    ///
    /// With [several likelihoods](crate::Update::and), a point costs a call of each model.
    /// A failed run gives `-inf`. Once the budget is spent or an observer has stopped the update,
    /// the answer covers only the first points, or none: the method then returns its best estimate.
    ///
    /// # Errors
    ///
    /// A coordinate that is not finite, a last point that is not whole, or a run that ends the update.
    pub fn evaluate(&mut self, points: &[f64]) -> Result<Vec<f64>, Error> {
        self.evaluate_keeping(points, None)
    }

    /// Also adds each run's outputs to `kept`. They are empty for a failed run.
    pub(crate) fn evaluate_keeping(
        &mut self,
        points: &[f64],
        mut kept: Option<&mut Vec<Vec<f64>>>,
    ) -> Result<Vec<f64>, Error> {
        let count = points.len() / self.dimension;
        same_length("the list of coordinates", count * self.dimension, points.len())?;
        all_finite("points", points)?;
        self.settle()?;
        if self.calls() == 0 {
            self.notify();
        }
        let expanded = (!self.free.held.is_empty()).then(|| self.free.expanded(points));
        let (points, width) =
            (expanded.as_deref().unwrap_or(points), self.dimension + self.free.held.len());
        let (mut values, mut done) = (zeros(count), 0);
        while done < count {
            let left = self.limits.max_calls.map_or(usize::MAX, |budget| budget - self.calls());
            let allowed = left / self.in_focus().len();
            if self.stop_requested || allowed == 0 {
                self.halt = Some(if self.stop_requested { Halt::Observer } else { Halt::Budget });
                break;
            }
            let size = self.next_batch_size().min(allowed).min(count - done);
            let outputs = kept.as_mut().map(|kept| {
                let first = kept.len();
                kept.resize(first + size, Vec::new());
                &mut kept[first..]
            });
            self.run_batch(
                &points[done * width..][..size * width],
                &mut values[done..][..size],
                outputs,
            )?;
            done += size;
            self.notify();
        }
        values.truncate(done);
        Ok(values)
    }

    /// Adds a level to the history and tells the observers. See [`Level`] for the arguments.
    pub fn finish_level(&mut self, ln_evidence: f64, distance: f64) {
        self.record(Level::new(ln_evidence, distance));
    }

    pub(crate) fn record(&mut self, level: Level) {
        self.levels.push(Level { calls: self.calls(), ..level });
        self.notify();
    }

    /// Small at first, so that observers hear early; then large, so that threads stay busy.
    fn next_batch_size(&self) -> usize {
        let size = self.limits.batch_size.unwrap_or(
            (self.calls() / 4).clamp(64, 4096).max(self.limits.runs_in_flight.unwrap_or(1)),
        );
        // A broken model is then given up at the same call, whatever the batch size.
        self.sources[self.in_focus()]
            .iter()
            .map(|own| own.tries_left().max(1))
            .fold(size, usize::min)
    }

    fn run_batch(
        &mut self,
        points: &[f64],
        values: &mut [f64],
        mut outputs: Option<&mut [Vec<f64>]>,
    ) -> Result<(), Error> {
        let Range { start, end } = self.in_focus();
        self.batches += 1;
        self.sources[start].run(points, values, outputs.as_deref_mut())?;
        for source in &mut self.sources[start + 1..end] {
            let mut terms = zeros(values.len());
            source.run(points, &mut terms, outputs.as_deref_mut())?;
            values.iter_mut().zip(terms).for_each(|(value, term)| *value += term);
        }
        for (index, value) in values.iter_mut().enumerate() {
            if !self.note(value) {
                outputs.iter_mut().for_each(|outputs| outputs[index].clear());
            }
        }
        Ok(())
    }

    /// Takes in a run's `ln L`, and returns whether it had one. NaN becomes `-inf`.
    fn note(&mut self, value: &mut f64) -> bool {
        if value.is_nan() {
            *value = f64::NEG_INFINITY;
            return false;
        }
        if !(self.worst..=self.best).contains(value) && self.in_focus().len() == self.sources.len()
        {
            (self.best, self.worst) = (self.best.max(*value), self.worst.min(*value));
        }
        true
    }

    fn in_focus(&self) -> Range<usize> {
        self.focus.map_or(0..self.sources.len(), |own| own..own + 1)
    }

    fn progress(&self) -> Progress {
        Progress {
            waiting_for: 0,
            calls: self.calls(),
            replayed: self.sources.iter().map(Source::replayed).sum(),
            failed_runs: self.failed_runs(),
            max_calls: self.limits.max_calls,
            finished_levels: self.levels.len(),
            last_level: self.levels.last().cloned(),
        }
    }

    fn notify(&mut self) {
        self.stop_requested |= tell(&self.progress(), &mut self.observers);
    }

    /// Lets a method ask for the Jacobian of the only model, which has these `records`.
    pub(crate) fn add_derivatives(&mut self, runs: &'a JacobianRuns<'a>, records: &Records<'_>) {
        self.derivatives = Some(DerivativeSource::new(runs, records));
    }

    pub(crate) fn has_derivatives(&self) -> bool {
        self.derivatives.is_some() && self.limits.max_derivative_calls != Some(0)
    }

    /// The calls that a Jacobian of so many outputs takes, if one can be had. It comes before [`jacobians`](Self::jacobians).
    pub(crate) fn calls_per_jacobian(&mut self, outputs: usize) -> Option<usize> {
        self.derivatives.as_mut()?.prepare(outputs, self.sources[0].runner.names.len())
    }

    /// The Jacobian by the parameters at each point. There are fewer once their budget is spent.
    pub(crate) fn jacobians(&mut self, points: &[f64]) -> Result<Vec<Vec<f64>>, Error> {
        let Some(source) = self.derivatives.as_mut().filter(|_| !self.stop_requested) else {
            return Ok(Vec::new());
        };
        let found = source.run(self.free.whole, &self.limits, &self.free.expanded(points))?;
        if found.len() * self.dimension < points.len() {
            self.halt = Some(Halt::Budget);
        }
        Ok(found)
    }

    pub(crate) fn derivative_calls(&self) -> usize {
        self.derivatives.as_ref().map_or(0, DerivativeSource::calls)
    }

    /// Has later points run one source alone, or all.
    pub(crate) fn focus(&mut self, source: Option<usize>) {
        self.focus = source;
    }

    /// Holds these axes of the prior, in rising order, and frees all others. Later points leave them out.
    pub(crate) fn hold(&mut self, held: Vec<(usize, f64)>, ln_evidence_floor: f64) {
        (self.free.held, self.ln_evidence_floor) = (held, ln_evidence_floor);
        self.dimension = self.free.dimension();
        self.sources.iter_mut().for_each(Source::renew_tries);
    }

    pub(crate) fn ln_evidence_floor(&self) -> f64 {
        self.ln_evidence_floor
    }

    /// The runs that were paid for but that the method did not ask for. Several sources have none in common.
    pub(crate) fn take_lessons(&mut self) -> Vec<Lesson> {
        let range = self.in_focus();
        match &mut self.sources[range] {
            [only] => only.take_lessons(&self.free),
            _ => Vec::new(),
        }
    }

    pub(crate) fn unused_runs(&self) -> usize {
        self.sources.iter().map(|own| own.unused_runs(self.halt.is_some())).sum()
    }

    /// Makes sure that every run is on disk.
    pub(crate) fn sync(&self) -> Result<(), Error> {
        self.sources.iter().try_for_each(Source::sync)
    }

    /// The error for an update in which no run had a likelihood above zero.
    pub(crate) fn nothing_found(&self) -> Error {
        match self.sources.iter().find(|own| own.calls > 0 && own.failures.count == own.calls) {
            Some(broken) => broken.all_failed(),
            None if self.sources.iter().any(|own| own.calls == 0) => Error::NoRuns,
            None => Error::ZeroLikelihood { calls: self.calls() },
        }
    }

    /// The highest `ln L` of any run.
    pub(crate) fn best(&self) -> f64 {
        self.best
    }

    /// Whether several runs worked, and all gave the same `ln L`.
    pub(crate) fn is_flat(&self) -> bool {
        self.best == self.worst && self.calls() > self.failed_runs() + self.sources.len()
    }

    pub(crate) fn prior(&self) -> &'a dyn Prior {
        self.free.whole
    }

    /// The prior of the points that it takes now.
    pub(crate) fn free_prior(&self) -> Restricted<'a> {
        self.free.clone()
    }

    /// That of the first source. An analysis has no other.
    pub(crate) fn likelihood(&self) -> &'a dyn Likelihood {
        self.sources[0].runner.likelihood
    }

    pub(crate) fn likelihoods(&self) -> Vec<&'a dyn Likelihood> {
        self.sources.iter().map(|own| own.runner.likelihood).collect()
    }

    /// The places of the parameters that no model in focus reads.
    pub(crate) fn unread(&self) -> Vec<usize> {
        let of = |own: &Source<'_>| {
            own.runner.likelihood.output_view().map(|own| own.unread()).unwrap_or_default()
        };
        let shared = |mut first: Vec<usize>, second: Vec<usize>| {
            first.retain(|place| second.contains(place));
            first
        };
        self.sources[self.in_focus()].iter().map(of).reduce(shared).unwrap_or_default()
    }

    /// `ln L` of the outputs that a run keeps, if every model has outputs and it is known where each one's end.
    pub(crate) fn density(&self) -> Option<Density<'a>> {
        if let [only] = &self.sources[..] {
            return Some(only.runner.likelihood.output_view()?.density());
        }
        let part = |Source { runner, .. }: &Source<'a>| {
            let view = runner.likelihood.output_view()?;
            Some((view.density(), view.output_count().or(runner.output_count.get().copied())?))
        };
        self.sources.iter().map(part).collect::<Option<_>>().map(Density::Product)
    }

    /// Each source's calls and failed runs.
    pub(crate) fn counts(&self) -> Vec<(usize, usize)> {
        self.sources.iter().map(|own| (own.calls, own.failures.count)).collect()
    }

    pub(crate) fn batches(&self) -> usize {
        self.batches
    }

    pub(crate) fn given_batch_size(&self) -> Option<usize> {
        self.limits.batch_size
    }

    pub(crate) fn given_bound(&self) -> Option<f64> {
        self.limits.max_ln_likelihood.filter(|_| self.in_focus().len() == self.sources.len())
    }

    pub(crate) fn halt(&self) -> Option<Halt> {
        self.halt
    }

    pub(crate) fn failed_runs(&self) -> usize {
        self.sources.iter().map(|own| own.failures.count).sum()
    }

    /// The message of a source's first failed run.
    pub(crate) fn first_failure(&self) -> Option<String> {
        self.sources
            .iter()
            .find(|own| own.failures.count > 0)
            .map(|own| own.failures.first_message.clone())
    }

    pub(crate) fn level_count(&self) -> usize {
        self.levels.len()
    }

    pub(crate) fn into_levels(self) -> Vec<Level> {
        self.levels
    }
}
