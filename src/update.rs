//! The entry point: a prior, a likelihood, and the settings that all methods share.

use std::ops::ControlFlow;
use std::path::Path;

use crate::debug::debug_by_fields;
use crate::error::{Error, count_within};
use crate::evaluate::{
    EarlierRuns, Evaluator, FailedRunPolicy, Limits, MAX_THREADS, Observer, Progress, Records,
    thread_pool, with_workers,
};
use crate::likelihood::{Likelihood, jacobian_runs};
use crate::method::Method;
use crate::posterior::Posterior;
use crate::prior::{self, Prior};

/// Each one's surrogate is predicted at every draw of every other's.
const MAX_SOURCES: usize = 16;

/// A Bayesian update, ready to [`run`](Self::run) by any [`Method`].
///
/// ```
/// use bayesbus::prelude::*;
///
/// let prior = JointPrior::builder().parameter("x", Marginal::normal(0.0, 1.0)?).build()?;
/// let likelihood = LogLikelihood::new(|x: &[f64]| -2.0 * (x[0] - 1.0).powi(2));
/// let posterior = Update::new(&prior, &likelihood).seed(7).max_calls(50).run(Auto::default())?;
/// assert!(posterior.is_converged() && posterior.calls() <= 50);
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[must_use]
pub struct Update<'a> {
    prior: &'a dyn Prior,
    likelihood: &'a dyn Likelihood,
    limits: Limits,
    records: Records<'a>,
    threads: Option<usize>,
    observers: Vec<Observer<'a>>,
    /// The likelihoods before the latest, each with its records.
    others: Vec<(&'a dyn Likelihood, Records<'a>)>,
}

debug_by_fields!(Update<'_>: limits, threads);

impl<'a> Update<'a> {
    /// An update with the default settings.
    pub fn new(prior: &'a dyn Prior, likelihood: &'a dyn Likelihood) -> Self {
        Self {
            prior,
            likelihood,
            limits: Limits::default(),
            records: Records::default(),
            threads: None,
            observers: Vec::new(),
            others: Vec::new(),
        }
    }

    /// Multiplies the likelihood by that of another model, whose data are independent of the others. There may be 16 in all.
    ///
    /// [`Auto`](crate::Auto) gives each model its own surrogate and its own runs. Other methods run
    /// all at every point. The budget counts the calls of all, and [`Posterior::sources`] gives each one's.
    /// [`journal`](Self::journal), [`model_tag`](Self::model_tag) and [`earlier_runs`](Self::earlier_runs)
    /// apply to the likelihood that was added last.
    ///
    /// ```
    /// use bayesbus::prelude::*;
    ///
    /// let prior = JointPrior::builder().parameter("stiffness", Marginal::lognormal(1.0, 0.3)?).build()?;
    /// let deflection = Observations::new(|x: &[f64]| 1.0 / x[0], vec![0.8], Noise::gaussian(0.05)?)?;
    /// let frequency = Observations::new(|x: &[f64]| x[0].sqrt(), vec![1.1], Noise::gaussian(0.03)?)?;
    /// let posterior = Update::new(&prior, &deflection).and(&frequency).run(Auto::default())?;
    /// assert!(posterior.is_converged() && posterior.sources().iter().all(|own| own.calls < 20));
    /// # Ok::<(), bayesbus::Error>(())
    /// ```
    pub fn and(mut self, likelihood: &'a dyn Likelihood) -> Self {
        self.others.push((self.likelihood, std::mem::take(&mut self.records)));
        Self { likelihood, ..self }
    }

    /// One seed gives one answer, bit for bit, on any number of threads of one machine. Default: 0.
    pub fn seed(mut self, seed: u64) -> Self {
        self.limits.seed = seed;
        self
    }

    /// The budget of model calls, at least 1. Default: none, but every method has limits of its own.
    ///
    /// It is never exceeded. When it is spent, the result is the best estimate so far, with
    /// [`Status::BudgetSpent`](crate::Status::BudgetSpent).
    pub fn max_calls(mut self, calls: usize) -> Self {
        self.limits.max_calls = Some(calls);
        self
    }

    /// The budget of calls of a [`Differentiable`](crate::Differentiable) model's derivatives, apart from
    /// [`max_calls`](Self::max_calls). With zero they are not used. Default: none.
    pub fn max_derivative_calls(mut self, calls: usize) -> Self {
        self.limits.max_derivative_calls = Some(calls);
        self
    }

    /// The most runs started together, at least 1. Observers are called between batches.
    ///
    /// A surrogate method also chooses this many points per step, in place of its own number, or
    /// fewer where that would leave no runs for its checks. The other methods' results do not depend on it, and their batches by default grow from 64 to 4,096.
    pub fn batch_size(mut self, runs: usize) -> Self {
        self.limits.batch_size = Some(runs);
        self
    }

    /// Runs on a pool of its own with 1 to 1,024 threads. Default: rayon's current pool.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Keeps up to this many runs going at once, from 1 to 1,024, on threads apart from those of
    /// the numerics. Default: one for each of those.
    ///
    /// It is for models that wait on a program, a server or a cluster, and does not change the
    /// result. A surrogate method needs a [`batch_size`](Self::batch_size) as large to use them.
    pub fn runs_in_flight(mut self, runs: usize) -> Self {
        self.limits.runs_in_flight = Some(runs);
        self
    }

    /// Keeps this many runs going, and chooses the next one whenever one ends, in the light of those that
    /// are pending. It sets [`batch_size`](Self::batch_size) and [`runs_in_flight`](Self::runs_in_flight) too.
    ///
    /// This saves time if run times differ widely. The result then depends on the order in which runs end,
    /// which a [`journal`](Self::journal) records and replays. It serves [`Auto`](crate::Auto) with one model
    /// of up to 30 random variables. Anything else goes on in batches.
    pub fn asynchronous(mut self, runs: usize) -> Self {
        self.limits.set_asynchronous(runs);
        self
    }

    /// Appends each finished run to this file, and answers from it any run that it already holds.
    ///
    /// After a crash, the same program then carries on to the result of an unbroken update, and a
    /// larger budget extends a finished one. Replayed runs count as calls. A file that is damaged, in
    /// use, or for another problem gives [`Error::Journal`], and is left as it is.
    ///
    /// The library cannot see a change to the model, or to a log-likelihood closure: set a
    /// [`model_tag`](Self::model_tag).
    pub fn journal(mut self, path: impl AsRef<Path>) -> Self {
        self.records.journal = Some(path.as_ref().to_owned());
        self
    }

    /// Names this version of the model. A journal with another tag is refused. Default: empty.
    pub fn model_tag(mut self, tag: impl Into<String>) -> Self {
        self.records.model_tag = tag.into();
        self
    }

    /// Adds runs from which a surrogate method starts. They do not count as calls.
    ///
    /// Up to 1,000 are used. The rest, those that the prior excludes, and all under a method with no
    /// surrogate, are counted in [`Warning::UnusedRuns`](crate::Warning::UnusedRuns).
    pub fn earlier_runs(mut self, runs: &'a EarlierRuns) -> Self {
        self.records.earlier.push(runs);
        self
    }

    /// What a failed run does. Default: [`FailedRunPolicy::ZeroLikelihood`].
    pub fn on_failed_run(mut self, policy: FailedRunPolicy) -> Self {
        self.limits.on_failed_run = policy;
        self
    }

    /// The largest log-likelihood, `-ln c` in the papers. Default: learned from the runs.
    ///
    /// If a run exceeds it, the method adapts and the posterior carries a warning.
    pub fn max_ln_likelihood(mut self, bound: f64) -> Self {
        self.limits.max_ln_likelihood = Some(bound);
        self
    }

    /// Adds a function that is called at the start, and after each batch and each level.
    ///
    /// If it returns `ControlFlow::Break`, no further run starts and the result is the best
    /// estimate so far, with [`Status::Stopped`](crate::Status::Stopped).
    pub fn observer(
        mut self,
        observer: impl FnMut(&Progress) -> ControlFlow<()> + Send + 'a,
    ) -> Self {
        self.observers.push(Box::new(observer));
        self
    }

    /// Shows the calls, the level and the distance to the stopping rule on standard error, if that
    /// is a terminal. Needs the feature `progress`.
    #[cfg(feature = "progress")]
    pub fn progress_bar(mut self) -> Self {
        self.observers.extend(crate::evaluate::bar::observer().map(|bar| bar as Observer<'a>));
        self
    }

    /// Checks the problem and the settings, and then runs the method.
    ///
    /// # Errors
    ///
    /// Before the first call: an invalid setting, prior, likelihood or journal. Later: a fatal error of
    /// the model or the disk, the wrong number of outputs, or no run with a likelihood above zero.
    pub fn run(self, method: impl Method) -> Result<Posterior, Error> {
        self.validate()?;
        method.validate(self.prior.dimension())?;
        let work = || {
            let mut sources = self.others;
            sources.push((self.likelihood, self.records));
            let (first, records) = &sources[0];
            let jacobians = jacobian_runs(*first).filter(|_| sources.len() == 1);
            let mut evaluator =
                Evaluator::new(self.prior, *first, self.limits, records, self.observers)?;
            sources[1..]
                .iter()
                .try_for_each(|(own, records)| evaluator.add_source(*own, records))?;
            jacobians.iter().for_each(|runs| evaluator.add_derivatives(runs, records));
            let estimate = with_workers(&self.limits, |workers| {
                evaluator.employ(workers);
                let estimate = method.run(&mut evaluator)?;
                evaluator.settle().map(|()| estimate)
            })?;
            evaluator.sync()?;
            Posterior::assemble(estimate, self.prior, evaluator)
        };
        match self.threads {
            Some(threads) => thread_pool(threads)?.install(work),
            // Entering the pool once spares every small batch a hand-over between threads.
            None => rayon::scope(|_| work()),
        }
    }

    fn validate(&self) -> Result<(), Error> {
        self.limits.validate()?;
        count_within("threads", self.threads.unwrap_or(1), 1..=MAX_THREADS)?;
        prior::validate(self.prior)?;
        count_within("the number of likelihoods", self.others.len() + 1, 1..=MAX_SOURCES)?;
        let names = self.prior.names();
        self.others
            .iter()
            .map(|own| own.0)
            .chain([self.likelihood])
            .try_for_each(|own| own.validate(&names))
    }
}
