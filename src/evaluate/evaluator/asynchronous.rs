//! The evaluator's count and budget, for runs that are handed back one at a time.

use std::sync::Arc;

use super::{Evaluator, Halt, tell};
use crate::error::{Error, all_finite};
use crate::evaluate::flight::{Flight, Workers};
use crate::evaluate::{Lesson, Progress};

impl<'a> Evaluator<'a> {
    /// Several models, which take turns, go on in batches.
    pub(crate) fn employ(&mut self, workers: Option<Workers<'a>>) {
        self.flight = workers
            .filter(|_| self.sources.len() == 1)
            .map(|own| Flight::new(own, Arc::clone(&self.sources[0].runner)));
    }

    /// The asynchronous runs that can go at once, if runs are asynchronous.
    pub(crate) fn workers(&self) -> Option<usize> {
        self.flight.as_ref().map(|own| own.workers)
    }

    pub(crate) fn pending(&self) -> usize {
        self.flight.as_ref().map_or(0, Flight::len)
    }

    /// Asks for runs at as many of the `points` as the budget allows, and returns that number.
    pub(crate) fn submit(&mut self, points: &[f64]) -> Result<usize, Error> {
        all_finite("points", points)?;
        let used = self.calls() + self.pending();
        if used == 0 {
            self.notify();
        }
        let left = if self.stop_requested {
            0
        } else {
            self.limits.max_calls.map_or(usize::MAX, |budget| budget - used)
        };
        let (wanted, Some(flight)) = (points.len() / self.dimension, &mut self.flight) else {
            return Ok(0);
        };
        let runner = &self.sources[0].runner;
        for point in points.chunks_exact(self.dimension).take(left) {
            let mut parameters = vec![0.0; runner.names.len()];
            runner.transform(&self.free.expanded(point), &mut parameters)?;
            flight.submit(point.to_vec(), parameters);
        }
        self.batches += usize::from(wanted.min(left) > 0);
        // The runs that are still going may be enough.
        if wanted > left && flight.len() == 0 {
            self.halt = Some(if self.stop_requested { Halt::Observer } else { Halt::Budget });
        }
        Ok(wanted.min(left))
    }

    /// Waits for the next run to end, if any is pending.
    pub(crate) fn collect(&mut self) -> Result<Option<Lesson>, Error> {
        let progress = self.progress();
        let (Some(flight), source) = (&mut self.flight, &mut self.sources[0]) else {
            return Ok(None);
        };
        if self.stop_requested {
            flight.drop_queued();
        }
        let announce = |waiting_for| {
            self.stop_requested |= tell(&Progress { waiting_for, ..progress }, &mut self.observers)
        };
        let Some((point, mut value, report)) =
            flight.next(&source.runner, &source.failures, announce)?
        else {
            return Ok(None);
        };
        let mut outputs = [Vec::new()];
        source.count(1, vec![(0, report)], Some(&mut outputs))?;
        self.note(&mut value);
        self.notify();
        let [outputs] = outputs;
        Ok(Some(Lesson { point, value, outputs }))
    }

    /// Waits for the runs that are going, which are paid for, and forgets those that are not.
    pub(crate) fn settle(&mut self) -> Result<(), Error> {
        self.flight.iter_mut().for_each(Flight::drop_queued);
        while self.pending() > 0 {
            self.collect()?;
        }
        Ok(())
    }
}
