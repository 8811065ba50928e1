//! Workers whose runs take simulated time, so that ways of keeping them busy can be compared without waiting.

use std::ops::ControlFlow;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use crate::Progress;
use crate::numerics::random::Streams;

/// A simulated clock. A run's time is lognormal with median 1, and the library's own time counts as none.
///
/// The model must call [`run`](Self::run), and an observer [`observe`](Self::observe). Asynchronous runs then end
/// in the order of their simulated times, whatever the machine does.
#[derive(Debug)]
pub struct SimulatedCluster {
    workers: usize,
    ln_sd: f64,
    seed: u64,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Debug, Default)]
struct State {
    now: f64,
    /// The asynchronous runs that the update waits for, and the times at which those that have begun will end.
    awaited: usize,
    ends: Vec<f64>,
    /// The times that the runs of the present batch take.
    batch: Vec<(u64, f64)>,
}

impl SimulatedCluster {
    /// `ln_sd` is the sd of the logarithm of a run's time.
    pub fn new(workers: usize, ln_sd: f64, seed: u64) -> Self {
        Self {
            workers: workers.max(1),
            ln_sd,
            seed,
            state: Mutex::default(),
            changed: Condvar::new(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns once it is the turn of the run at these parameters to end.
    pub fn run(&self, parameters: &[f64]) {
        let key = parameters.iter().fold(self.seed, |key, own| key.rotate_left(7) ^ own.to_bits());
        let (time, mut state) =
            ((self.ln_sd * Streams::new(key).stream().normal()).exp(), self.state());
        if state.awaited == 0 {
            return state.batch.push((key, time));
        }
        let end = state.now + time;
        state.ends.push(end);
        self.changed.notify_all();
        let is_held = |own: &mut State| {
            own.ends.len() != own.awaited || own.ends.iter().any(|&other| other < end)
        };
        let mut state =
            self.changed.wait_while(state, is_held).unwrap_or_else(PoisonError::into_inner);
        let place = state.ends.iter().position(|&own| own == end).unwrap_or(0);
        state.ends.swap_remove(place);
        (state.now, state.awaited) = (end, 0);
    }

    /// Ends the present batch, whose runs each took the first worker that was free.
    pub fn observe(&self, progress: &Progress) -> ControlFlow<()> {
        let (mut state, mut free) = (self.state(), vec![0.0; self.workers]);
        state.batch.sort_by_key(|own| own.0);
        for (_, time) in state.batch.drain(..) {
            free[0] += time;
            free.sort_by(f64::total_cmp);
        }
        state.now += free[self.workers - 1];
        state.awaited = progress.waiting_for;
        self.changed.notify_all();
        ControlFlow::Continue(())
    }

    /// The simulated time so far.
    pub fn time(&self) -> f64 {
        self.state().now
    }
}
