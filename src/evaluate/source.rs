//! One model of an update: its runner, its counts, and the runs that were paid for earlier.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use super::earlier::{EarlierRuns, Lesson, lessons};
use super::failures::Failures;
use super::journal::Journal;
use super::journal::header::Header;
use super::limits::{Limits, thread_pool};
use super::run::Run;
use super::runner::{Report, Runner};
use crate::error::Error;
use crate::likelihood::Likelihood;
use crate::prior::{Prior, Restricted};

/// If this many runs fail before one works, the model is taken to be broken.
const MAX_OPENING_FAILURES: usize = 100;
/// The earlier runs that a surrogate can take on top of its own.
const MAX_LESSONS: usize = 1000;

/// Where runs are stored, and where earlier ones come from.
#[derive(Debug, Default)]
pub(crate) struct Records<'a> {
    pub journal: Option<PathBuf>,
    pub model_tag: String,
    pub earlier: Vec<&'a EarlierRuns>,
}

pub(super) struct Source<'a> {
    pub runner: Arc<Runner<'a>>,
    pub calls: usize,
    pub failures: Failures,
    /// The calls and the failures before the present alternative of a choice.
    before: (usize, usize),
    /// The earlier runs that have not been looked at, and those that wait for their alternative.
    earlier: Vec<Run>,
    waiting: Vec<Lesson>,
    /// The numbers of earlier runs that were taken and left.
    lessons: usize,
    passed_over: usize,
}

impl<'a> Source<'a> {
    pub(super) fn new(
        prior: &'a dyn Prior,
        likelihood: &'a dyn Likelihood,
        limits: &Limits,
        records: &Records<'_>,
    ) -> Result<Self, Error> {
        let adapted =
            records.earlier.iter().map(|runs| runs.adapted(prior, likelihood, &records.model_tag));
        let earlier: Vec<Run> =
            adapted.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect();
        let open = |path: &PathBuf| {
            Journal::open(
                path,
                &Header::new(prior, likelihood, limits.seed, &records.model_tag),
                likelihood,
            )
        };
        let journal = records.journal.as_ref().map(open).transpose()?;
        let mut known = earlier
            .iter()
            .chain(journal.iter().flat_map(Journal::runs))
            .filter_map(Run::output_count);
        let first = known.next();
        if let Some((first, other)) = first.zip(known.find(|&other| Some(other) != first)) {
            return Err(Error::EarlierRuns {
                reason: format!("some hold {first} outputs, and others {other}"),
            });
        }
        drop(known);

        let runner = Runner {
            output_count: first.map_or_else(OnceLock::new, OnceLock::from),
            prior,
            likelihood,
            names: prior.names(),
            on_failed_run: limits.on_failed_run,
            pool: limits.runs_in_flight.map(thread_pool).transpose()?,
            journal,
        };
        Ok(Self {
            runner: Arc::new(runner),
            calls: 0,
            failures: Failures::default(),
            before: (0, 0),
            earlier,
            waiting: Vec::new(),
            lessons: 0,
            passed_over: 0,
        })
    }

    /// Writes each `ln L`, or NaN for none, and adds each run's outputs to its list in `kept`.
    pub(super) fn run(
        &mut self,
        points: &[f64],
        values: &mut [f64],
        kept: Option<&mut [Vec<f64>]>,
    ) -> Result<(), Error> {
        let reports = self.runner.run_batch(points, values, &self.failures, kept.is_some());
        self.count(values.len(), reports, kept)
    }

    /// Takes in the `reports` on so many runs.
    pub(super) fn count(
        &mut self,
        runs: usize,
        reports: Vec<(usize, Report)>,
        mut kept: Option<&mut [Vec<f64>]>,
    ) -> Result<(), Error> {
        self.calls += runs;
        for (index, report) in reports {
            match report {
                Report::Outputs(outputs) => {
                    if let Some(kept) = &mut kept {
                        kept[index].extend(outputs);
                    }
                }
                Report::NotRun => self.calls -= 1,
                Report::Failed(parameters, message) => self.failures.record(&parameters, message),
                Report::Fatal(error) => return Err(*error),
            }
        }
        if self.tries_left() == 0 { Err(self.all_failed()) } else { Ok(()) }
    }

    /// The runs that may still fail before the model is given up. There is no limit once one has worked.
    pub(super) fn tries_left(&self) -> usize {
        let (calls, failed) = (self.calls - self.before.0, self.failures.count - self.before.1);
        if failed == calls { MAX_OPENING_FAILURES.saturating_sub(calls) } else { usize::MAX }
    }

    /// A model that fails under one alternative of a choice may work under the next.
    pub(super) fn renew_tries(&mut self) {
        self.before = (self.calls, self.failures.count);
    }

    pub(super) fn all_failed(&self) -> Error {
        Error::AllRunsFailed { calls: self.calls, message: self.failures.first_message.clone() }
    }

    pub(super) fn replayed(&self) -> usize {
        self.runner.journal.as_ref().map_or(0, Journal::replayed)
    }

    /// The runs under this prior that were paid for but not asked for: the user's earlier ones, and
    /// any that were passed over in the journal. Each is handed out once.
    pub(super) fn take_lessons(&mut self, free: &Restricted<'_>) -> Vec<Lesson> {
        let (earlier, Runner { prior, likelihood, journal, .. }) =
            (std::mem::take(&mut self.earlier), &*self.runner);
        let runs: Vec<&Run> =
            earlier.iter().chain(journal.iter().flat_map(Journal::take_skipped)).collect();
        let taken = lessons(&runs, *prior, *likelihood, MAX_LESSONS - self.lessons);
        self.lessons += taken.len();
        self.passed_over += runs.len() - taken.len();
        self.waiting.extend(taken);
        let own = self.waiting.extract_if(.., |lesson| free.contains(&lesson.point));
        own.map(|lesson| Lesson { point: free.reduced(&lesson.point), ..lesson }).collect()
    }

    /// The earlier runs that served nothing. Those in the journal count only if others were paid for in their place.
    pub(super) fn unused_runs(&self, was_halted: bool) -> usize {
        let journal =
            self.runner.journal.as_ref().filter(|_| self.calls > self.replayed() && !was_halted);
        self.earlier.len()
            + self.waiting.len()
            + self.passed_over
            + journal.map_or(0, Journal::unused)
    }

    pub(super) fn sync(&self) -> Result<(), Error> {
        self.runner.journal.as_ref().map_or(Ok(()), Journal::sync)
    }
}
