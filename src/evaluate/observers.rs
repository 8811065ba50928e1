//! Observers of an analysis, which may run two models.

use std::ops::ControlFlow;
use std::sync::{Mutex, PoisonError};

use super::progress::{Observer, Progress};

type SharedObserver<'a> = Box<dyn Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'a>;

#[derive(Default)]
pub(crate) struct Observers<'a> {
    observers: Vec<SharedObserver<'a>>,
    /// What each model's evaluator reported last, and whether an observer has asked to stop.
    state: Mutex<([Option<Progress>; 2], bool)>,
}

impl<'a> Observers<'a> {
    pub(crate) fn add(&mut self, observer: impl FnMut(&Progress) -> ControlFlow<()> + Send + 'a) {
        let observer = Mutex::new(observer);
        self.observers.push(Box::new(move |progress| {
            observer.lock().unwrap_or_else(PoisonError::into_inner)(progress)
        }));
    }

    #[cfg(feature = "progress")]
    pub(crate) fn add_progress_bar(&mut self) {
        super::bar::observer().into_iter().for_each(|bar| self.add(bar));
    }

    /// The observers for the first or the second model's evaluator. They are told the sum of both.
    pub(crate) fn of_model(&self, model: usize) -> Vec<Observer<'_>> {
        let observe = move |progress: &Progress| {
            let (latest, stops) = &mut *self.state.lock().unwrap_or_else(PoisonError::into_inner);
            latest[model] = Some(progress.clone());
            let mut total = progress.clone();
            if let Some(other) = &latest[1 - model] {
                total.calls += other.calls;
                total.replayed += other.replayed;
                total.failed_runs += other.failed_runs;
                total.finished_levels += other.finished_levels;
                total.max_calls =
                    total.max_calls.zip(other.max_calls).map(|(a, b)| a.saturating_add(b));
            }
            self.observers.iter().for_each(|observer| *stops |= observer(&total).is_break());
            if *stops { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        if self.observers.is_empty() { Vec::new() } else { vec![Box::new(observe)] }
    }
}
