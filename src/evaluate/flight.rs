//! Asynchronous runs: each is handed back as it ends, while the others go on.
//!
//! They are handed back one at a time, in the order in which they enter the journal. That order alone
//! decides the update's course, so a replay follows it exactly, and asks again for the runs that were in flight.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use super::failures::Failures;
use super::limits::{Limits, thread_pool};
use super::runner::{Report, Runner};
use crate::error::Error;

type Job<'a> = Box<dyn FnOnce() + Send + 'a>;
type Dispatch<'a> = dyn Fn(usize, Vec<f64>) -> Result<(), Error> + Send + 'a;
/// A run's number, and its `ln L` with its report.
type Arrival = (usize, thread::Result<Result<(f64, Report), Error>>);

/// The threads that make asynchronous runs. `None` tells one of them to end.
#[derive(Clone)]
pub(crate) struct Workers<'a> {
    jobs: Sender<Option<Job<'a>>>,
    count: usize,
}

struct Dismissal<'a>(Workers<'a>);

impl Drop for Dismissal<'_> {
    fn drop(&mut self) {
        (0..self.0.count).for_each(|_| drop(self.0.jobs.send(None)));
    }
}

/// Gives `work` the workers that the limits ask for, if any. It returns only once every run that was started has ended.
pub(crate) fn with_workers<'a, T>(
    limits: &Limits,
    work: impl FnOnce(Option<Workers<'a>>) -> Result<T, Error>,
) -> Result<T, Error> {
    let Some(count) = limits.runs_in_flight.filter(|_| limits.is_asynchronous) else {
        return work(None);
    };
    // A pool of their own lets a model use rayon while the method's thread waits.
    let (pool, (jobs, queue)) = (thread_pool(count)?, channel::<Option<Job<'a>>>());
    let queue = Mutex::new(queue);
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).recv().ok().flatten();
    thread::scope(|scope| {
        let dismissal = Dismissal(Workers { jobs, count });
        let serve = || pool.broadcast(|_| std::iter::from_fn(next).for_each(|job| job()));
        thread::Builder::new()
            .spawn_scoped(scope, serve)
            .map_err(|error| Error::Threads { reason: error.to_string() })?;
        work(Some(dismissal.0.clone()))
    })
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Queued,
    /// It has a worker's place. Nothing is sent to the worker while the journal can still answer.
    Due,
    Sent,
}

struct Pending {
    number: usize,
    point: Vec<f64>,
    parameters: Vec<f64>,
    stage: Stage,
}

/// One model's runs that have been asked for, and not yet handed back.
pub(super) struct Flight<'a> {
    pub workers: usize,
    /// Sends a run's number and parameters to a worker.
    dispatch: Box<Dispatch<'a>>,
    pending: VecDeque<Pending>,
    submitted: usize,
    arrivals: Receiver<Arrival>,
}

impl<'a> Flight<'a> {
    pub(super) fn new(Workers { jobs, count }: Workers<'a>, runner: Arc<Runner<'a>>) -> Self {
        let (reports, arrivals) = channel();
        // A worker holds this from before it writes to the journal until it has reported.
        let reports = Arc::new(Mutex::new(reports));
        let dispatch = move |number, parameters: Vec<f64>| {
            let (runner, reports) = (Arc::clone(&runner), Arc::clone(&reports));
            let job = move || {
                let (lock, mut turn) =
                    (|| reports.lock().unwrap_or_else(PoisonError::into_inner), None);
                let run = || {
                    runner.report(&parameters, runner.make(&parameters, || turn = Some(lock()))?)
                };
                let outcome = catch_unwind(AssertUnwindSafe(run));
                let _ = turn.unwrap_or_else(lock).send((number, outcome));
            };
            jobs.send(Some(Box::new(job))).map_err(|_| gone())
        };
        Self {
            workers: count,
            dispatch: Box::new(dispatch),
            pending: VecDeque::new(),
            submitted: 0,
            arrivals,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.pending.len()
    }

    pub(super) fn submit(&mut self, point: Vec<f64>, parameters: Vec<f64>) {
        self.pending.push_back(Pending {
            number: self.submitted,
            point,
            parameters,
            stage: Stage::Queued,
        });
        self.submitted += 1;
    }

    /// Forgets the runs that no worker has taken.
    pub(super) fn drop_queued(&mut self) {
        self.pending.retain(|own| own.stage != Stage::Queued);
    }

    /// The point, `ln L` and report of the next run to end, if one is pending. `before_waiting` is told how many are going.
    pub(super) fn next(
        &mut self,
        runner: &Runner<'_>,
        failures: &Failures,
        before_waiting: impl FnOnce(usize),
    ) -> Result<Option<(Vec<f64>, f64, Report)>, Error> {
        let going = self.len().min(self.workers);
        self.pending.iter_mut().take(going).for_each(|own| own.stage = own.stage.max(Stage::Due));
        let turn = |(index, own): (usize, &Pending)| match &runner.journal {
            _ if own.stage != Stage::Due => None,
            _ if failures.contains(&own.parameters) => Some((None, index)),
            journal => Some((Some(journal.as_ref()?.place(&own.parameters)?), index)),
        };
        let known = self.pending.iter().enumerate().filter_map(turn).min();
        if let Some(Pending { point, parameters, .. }) =
            known.and_then(|own| self.pending.remove(own.1))
        {
            return runner
                .answer(&parameters, failures)
                .map(|(value, report)| Some((point, value, report)));
        }
        if going == 0 {
            return Ok(None);
        }
        before_waiting(going);
        for own in self.pending.iter_mut().filter(|own| own.stage == Stage::Due) {
            own.stage = Stage::Sent;
            (self.dispatch)(own.number, own.parameters.clone())?;
        }
        let (number, outcome) = self.arrivals.recv().map_err(|_| gone())?;
        let place = self.pending.iter().position(|own| own.number == number);
        let arrived = place.and_then(|own| self.pending.remove(own)).ok_or_else(gone)?;
        // This tells the journal that the update has gone past its end.
        runner.journal.iter().for_each(|own| drop(own.recall(&arrived.parameters)));
        let (value, report) = outcome.unwrap_or_else(|panic| resume_unwind(panic))?;
        Ok(Some((arrived.point, value, report)))
    }
}

fn gone() -> Error {
    Error::Threads { reason: "the workers of the asynchronous runs have ended".to_owned() }
}
