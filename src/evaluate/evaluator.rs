//! The count of calls, the budget, and the observers.

use std::path::PathBuf;
use std::sync::OnceLock;

use rayon::ThreadPool;

use super::earlier::{EarlierRuns, Lesson, lessons};
use super::failures::{FailedRunPolicy, Failures};
use super::journal::Journal;
use super::journal::header::Header;
use super::progress::{Level, Observer, Progress};
use super::run::Run;
use super::runner::{Report, Runner};
use crate::debug::debug_by_fields;
use crate::error::{Error, all_finite, count_within, finite, same_length};
use crate::likelihood::Likelihood;
use crate::numerics::points::zeros;
use crate::prior::Prior;

/// If this many runs fail before one works, the model is taken to be broken.
const MAX_OPENING_FAILURES: usize = 100;
pub(crate) const MAX_THREADS: usize = 1024;
/// The earlier runs that a surrogate can take on top of its own.
const MAX_LESSONS: usize = 1000;

/// The user's settings for the runs.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Limits {
    pub seed: u64,
    pub max_calls: Option<usize>,
    pub batch_size: Option<usize>,
    pub runs_in_flight: Option<usize>,
    pub on_failed_run: FailedRunPolicy,
    pub max_ln_likelihood: Option<f64>,
}

impl Limits {
    pub(crate) fn validate(&self) -> Result<(), Error> {
        count_within("max_calls", self.max_calls.unwrap_or(1), 1..=usize::MAX)?;
        count_within("batch_size", self.batch_size.unwrap_or(1), 1..=usize::MAX)?;
        count_within("runs_in_flight", self.runs_in_flight.unwrap_or(1), 1..=MAX_THREADS)?;
        finite("max_ln_likelihood", self.max_ln_likelihood.unwrap_or(0.0)).map(drop)
    }
}

/// Where runs are stored, and where earlier ones come from.
#[derive(Debug, Default)]
pub(crate) struct Records<'a> {
    pub journal: Option<PathBuf>,
    pub model_tag: String,
    pub earlier: Vec<&'a EarlierRuns>,
}

pub(crate) fn thread_pool(threads: usize) -> Result<ThreadPool, Error> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|error| Error::Threads { reason: error.to_string() })
}

/// Why runs were refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Halt {
    Budget,
    Observer,
}

/// A [`Method`](crate::Method)'s view of the problem: `ln L` as a function of standard normal points.
pub struct Evaluator<'a> {
    runner: Runner<'a>,
    dimension: usize,
    limits: Limits,
    observers: Vec<Observer<'a>>,
    stop_requested: bool,
    halt: Option<Halt>,
    calls: usize,
    batches: usize,
    failures: Failures,
    best: f64,
    worst: f64,
    levels: Vec<Level>,
    /// The earlier runs that no method has taken yet, and the numbers that were taken and left.
    earlier: Vec<Run>,
    lessons: usize,
    passed_over: usize,
}

debug_by_fields!(Evaluator<'_>: dimension, limits, calls);

impl<'a> Evaluator<'a> {
    pub(crate) fn new(
        prior: &'a dyn Prior,
        likelihood: &'a dyn Likelihood,
        limits: Limits,
        records: &Records<'_>,
        observers: Vec<Observer<'a>>,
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
        Ok(Self {
            runner: Runner {
                output_count: first.map_or_else(OnceLock::new, OnceLock::from),
                prior,
                likelihood,
                names: prior.names(),
                on_failed_run: limits.on_failed_run,
                pool: limits.runs_in_flight.map(thread_pool).transpose()?,
                journal,
            },
            dimension: prior.dimension(),
            limits,
            observers,
            stop_requested: false,
            halt: None,
            calls: 0,
            batches: 0,
            failures: Failures::default(),
            best: f64::NEG_INFINITY,
            worst: f64::INFINITY,
            levels: Vec::new(),
            earlier,
            lessons: 0,
            passed_over: 0,
        })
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
        self.calls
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
        if self.calls == 0 {
            self.notify();
        }
        let (mut values, mut done) = (zeros(count), 0);
        while done < count {
            let allowed = self.limits.max_calls.map_or(usize::MAX, |budget| budget - self.calls);
            if self.stop_requested || allowed == 0 {
                self.halt = Some(if self.stop_requested { Halt::Observer } else { Halt::Budget });
                break;
            }
            let size = self.next_batch_size().min(allowed).min(count - done);
            let batch = &points[done * self.dimension..][..size * self.dimension];
            self.batches += 1;
            let found = &mut values[done..][..size];
            let reports = self.runner.run_batch(batch, found, &self.failures, kept.is_some());
            (self.calls, done) = (self.calls + size, done + size);
            // NaN stands for no value, and passes neither test.
            for &value in &*found {
                if value > self.best {
                    self.best = value;
                }
                if value < self.worst {
                    self.worst = value;
                }
            }
            for (index, report) in reports {
                found[index] = found[index].max(f64::NEG_INFINITY);
                let outputs = self.account(report)?;
                if let Some(kept) = &mut kept {
                    kept.push(outputs);
                }
            }
            if self.calls >= MAX_OPENING_FAILURES && self.failures.count == self.calls {
                return Err(self.nothing_found());
            }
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
        self.levels.push(Level { calls: self.calls, ..level });
        self.notify();
    }

    /// Small at first, so that observers hear early; then large, so that threads stay busy.
    fn next_batch_size(&self) -> usize {
        let size = self.limits.batch_size.unwrap_or(
            (self.calls / 4).clamp(64, 4096).max(self.limits.runs_in_flight.unwrap_or(1)),
        );
        // A broken model is then given up at the same call, whatever the batch size.
        if self.failures.count == self.calls {
            size.min(MAX_OPENING_FAILURES.saturating_sub(self.calls).max(1))
        } else {
            size
        }
    }

    /// Returns the run's outputs.
    fn account(&mut self, report: Report) -> Result<Vec<f64>, Error> {
        match report {
            Report::Outputs(outputs) => return Ok(outputs),
            Report::NotRun => self.calls -= 1,
            Report::Failed(parameters, message) => self.failures.record(&parameters, message),
            Report::Fatal(error) => return Err(*error),
        }
        Ok(Vec::new())
    }

    fn notify(&mut self) {
        let progress = Progress {
            calls: self.calls,
            replayed: self.replayed(),
            failed_runs: self.failures.count,
            max_calls: self.limits.max_calls,
            finished_levels: self.levels.len(),
            last_level: self.levels.last().cloned(),
        };
        for observer in &mut self.observers {
            self.stop_requested |= observer(&progress).is_break();
        }
    }

    fn replayed(&self) -> usize {
        self.runner.journal.as_ref().map_or(0, Journal::replayed)
    }

    /// The runs that were paid for but that the method did not ask for: the user's earlier ones, and
    /// any that it has passed over in the journal. Each is handed out once.
    pub(crate) fn take_lessons(&mut self) -> Vec<Lesson> {
        let (earlier, Runner { prior, likelihood, journal, .. }) =
            (std::mem::take(&mut self.earlier), &self.runner);
        let runs: Vec<&Run> =
            earlier.iter().chain(journal.iter().flat_map(Journal::take_skipped)).collect();
        let taken = lessons(&runs, *prior, *likelihood, MAX_LESSONS - self.lessons);
        self.lessons += taken.len();
        self.passed_over += runs.len() - taken.len();
        taken
    }

    /// The earlier runs that served nothing. Those in the journal count only if others were paid for in their place.
    pub(crate) fn unused_runs(&self) -> usize {
        let journal = self
            .runner
            .journal
            .as_ref()
            .filter(|_| self.calls > self.replayed() && self.halt.is_none());
        self.earlier.len() + self.passed_over + journal.map_or(0, Journal::unused)
    }

    /// Makes sure that every run is on disk.
    pub(crate) fn sync(&self) -> Result<(), Error> {
        self.runner.journal.as_ref().map_or(Ok(()), Journal::sync)
    }

    /// The error for an update in which no run had a likelihood above zero.
    pub(crate) fn nothing_found(&self) -> Error {
        if self.calls == 0 {
            Error::NoRuns
        } else if self.failures.count == self.calls {
            Error::AllRunsFailed { calls: self.calls, message: self.failures.first_message.clone() }
        } else {
            Error::ZeroLikelihood { calls: self.calls }
        }
    }

    /// The highest `ln L` of any run.
    pub(crate) fn best(&self) -> f64 {
        self.best
    }

    /// Whether several runs worked, and all gave the same `ln L`.
    pub(crate) fn is_flat(&self) -> bool {
        self.best == self.worst && self.calls > self.failures.count + 1
    }

    pub(crate) fn prior(&self) -> &'a dyn Prior {
        self.runner.prior
    }

    pub(crate) fn likelihood(&self) -> &'a dyn Likelihood {
        self.runner.likelihood
    }

    pub(crate) fn batches(&self) -> usize {
        self.batches
    }

    pub(crate) fn given_batch_size(&self) -> Option<usize> {
        self.limits.batch_size
    }

    pub(crate) fn given_bound(&self) -> Option<f64> {
        self.limits.max_ln_likelihood
    }

    pub(crate) fn halt(&self) -> Option<Halt> {
        self.halt
    }

    pub(crate) fn failures(&self) -> &Failures {
        &self.failures
    }

    pub(crate) fn level_count(&self) -> usize {
        self.levels.len()
    }

    pub(crate) fn into_levels(self) -> Vec<Level> {
        self.levels
    }
}
