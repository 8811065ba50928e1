//! The default method: the cheapest route that the problem and the budget allow.

use super::shared::{MAX_DIMENSION, gaussian_kriging, quadratic_design};
use super::{ImportanceSampling, Method, SubsetSimulation};
use crate::error::{Error, count_within, within};
use crate::evaluate::Evaluator;
use crate::learning::correction::{FEWEST_RUNS, correct};
use crate::learning::learner::{FinalSampler, Frame};
use crate::learning::outputs::learner::Plan;
use crate::learning::space::Space;
use crate::learning::targets::Credible;
use crate::learning::verification::Standard;
use crate::likelihood::residuals::Residuals;
use crate::posterior::{Estimate, Route, Status, Warning};
use crate::sampler::{Target, cross_entropy};

const DEFAULT_TOLERANCE: f64 = 0.04;
/// A surrogate of `ln L` needs runs in the square of the inputs before it can start.
const MAX_INPUTS_WITHOUT_OUTPUTS: usize = 20;
/// The most that subset simulation takes with its default settings.
const MAX_INPUTS: usize = 10_000;
/// Every run's outputs are kept. Under Student's noise, each is also predicted at every sample.
const MAX_OUTPUTS: usize = 1_000_000;
const MAX_STUDENT_OUTPUTS: usize = 20_000;
const MAX_CORRECTION: usize = 10_000;
const EFFECTIVE_SIZE: f64 = 4000.0;
/// About the fewest rounds of importance sampling, and calls of subset simulation, that converge.
const FEWEST_ROUNDS: usize = 5;
const FEWEST_SUBSET_CALLS: usize = 50_000;
/// A sampler that was cut short with fewer effective samples is rougher than a stalled surrogate.
const ROUGH_SAMPLE: f64 = 100.0;
/// The standard errors by which the sampler's `ln Z` may fall short of the stalled surrogate's.
const DISAGREEMENT: f64 = 5.0;

/// The default method. It needs the fewest model calls, and checks itself before it stops.
///
/// - With [`Observations`](crate::Observations) of up to 30 random variables, it learns the model's outputs.
/// - With only a log-likelihood of up to 20, it learns that.
/// - Beyond those, or if the surrogate has not converged after `300 + 100 d` runs (at most 1,200) for `d`
///   random variables, it samples the true model, provided that the budget allows.
///
/// [`Posterior::route`](crate::Posterior::route) tells which it was.
///
/// ```
/// use bayesbus::prelude::*;
///
/// let prior = JointPrior::builder().parameter("x", Marginal::normal(0.0, 1.0)?).build()?;
/// let likelihood = Observations::new(|x: &[f64]| x[0].exp(), vec![2.0], Noise::gaussian(0.1)?)?;
/// let posterior = Update::new(&prior, &likelihood).run(Auto::default().correction(50))?;
/// assert!(posterior.is_converged() && posterior.calls() < 80);
/// assert!(posterior.correction().unwrap().effective_sample_size > 45.0);
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Auto {
    tolerance: f64,
    correction: Option<usize>,
}

impl Default for Auto {
    fn default() -> Self {
        Self { tolerance: DEFAULT_TOLERANCE, correction: None }
    }
}

impl Auto {
    /// The error that the surrogate may cause: in a mean, in posterior sds; in an sd, as a share of
    /// it; and twice that in `ln Z`. From 0.004 to 0.4. Default: 0.04.
    ///
    /// A smaller one costs more calls, and also searches longer for other modes.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// After convergence, makes this many more runs at draws from the posterior, from 20 to 10,000,
    /// and corrects the result by their importance weights. Default: none.
    ///
    /// They count against the budget. It is made only if a surrogate has converged, and
    /// [`Posterior::correction`](crate::Posterior::correction) then reports it. The runs test the posterior that
    /// was found, and cannot reveal a mode that it lacks.
    pub fn correction(self, runs: usize) -> Self {
        Self { correction: Some(runs), ..self }
    }

    /// Learns a surrogate, unless there are too many inputs for one.
    fn learn(&self, evaluator: &mut Evaluator<'_>) -> Result<Option<Estimate>, Error> {
        let dimension = evaluator.dimension();
        let tightening = DEFAULT_TOLERANCE / self.tolerance;
        let plan = Plan {
            tolerance: self.tolerance,
            effort: tightening.sqrt().max(0.5),
            effective_size: (EFFECTIVE_SIZE * tightening.powi(2).clamp(1.0, 25.0))
                .max(2.0 * self.correction.unwrap_or(0) as f64),
            max_runs: (300 + 100 * dimension).min(1200),
        };
        match evaluator.likelihood().observations() {
            Some(observations) if dimension <= MAX_DIMENSION => {
                count_within(
                    "the number of outputs for Auto",
                    observations.output_count(),
                    1..=MAX_OUTPUTS,
                )?;
                count_within(
                    "the number of outputs with Student's noise for Auto",
                    observations.student_output_count(),
                    0..=MAX_STUDENT_OUTPUTS,
                )?;
                let (estimate, emulator) =
                    plan.run(evaluator, Residuals::new(observations, evaluator.prior()))?;
                let estimate = Estimate { surrogate: emulator.stored(), ..estimate };
                self.corrected(estimate, Route::OutputSurrogate, &mut &emulator, evaluator)
            }
            None if dimension <= MAX_INPUTS_WITHOUT_OUTPUTS => {
                let frame = Frame {
                    initial_runs: quadratic_design(dimension),
                    max_runs: Some(plan.max_runs),
                    space: Space::Standard,
                    // This measure takes all the errors to have one sign, so it reads higher.
                    standard: Standard {
                        surrogate_tolerance: 2.0 * self.tolerance,
                        sampling_tolerance: plan.effective_size.sqrt().recip(),
                        checks: (5.0 * plan.effort).round() as usize,
                    },
                    sampler: FinalSampler::Importance,
                };
                let (estimate, emulator) =
                    frame.run_and_keep(evaluator, &gaussian_kriging(), |_| Ok(()), |_| Ok(()))?;
                let estimate = Estimate {
                    surrogate: emulator.is_fitted().then(|| emulator.training.stored()),
                    ..estimate
                };
                self.corrected(
                    estimate,
                    Route::LikelihoodSurrogate,
                    &mut Credible(&emulator),
                    evaluator,
                )
            }
            _ => return Ok(None),
        }
        .map(Some)
    }

    fn corrected(
        &self,
        estimate: Estimate,
        route: Route,
        surrogate: &mut impl Target,
        evaluator: &mut Evaluator<'_>,
    ) -> Result<Estimate, Error> {
        let estimate = Estimate { route: Some(route), ..estimate };
        match self.correction.filter(|_| estimate.status == Status::Converged) {
            Some(runs) => correct(estimate, surrogate, evaluator, runs),
            None => Ok(estimate),
        }
    }
}

/// Samples the true model if the budget allows. `learned` is the result of a surrogate that fell short.
fn sample(evaluator: &mut Evaluator<'_>, learned: Option<Estimate>) -> Result<Estimate, Error> {
    let dimension = evaluator.dimension();
    let (route, sampler, cost): (_, &dyn Method, _) = if dimension <= MAX_DIMENSION {
        (
            Route::ImportanceSampling,
            &ImportanceSampling::default(),
            FEWEST_ROUNDS * cross_entropy::Plan::default_samples(dimension),
        )
    } else {
        (Route::SubsetSimulation, &SubsetSimulation::default(), FEWEST_SUBSET_CALLS)
    };
    let needed = evaluator.calls() + cost;
    if let Some(budget) = evaluator.max_calls().filter(|&budget| budget < needed) {
        let Some(mut learned) = learned else {
            return Err(Error::BudgetTooSmall { budget, needed, dimension });
        };
        if let Status::Unfinished(reason) = &mut learned.status {
            *reason +=
                &format!(", and sampling the model itself needs max_calls of at least {needed}");
        }
        return Ok(learned);
    }
    let mut sampled = Estimate { route: Some(route), ..sampler.run(evaluator)? };
    let shortfall = |learned: &Estimate| {
        (learned.ln_evidence - sampled.ln_evidence)
            / learned.ln_evidence_error.hypot(sampled.ln_evidence_error)
    };
    if sampled.status == Status::Converged
        && learned.as_ref().is_some_and(|learned| shortfall(learned) > DISAGREEMENT)
    {
        sampled.status = Status::Unfinished(
            "sampling found less evidence than the surrogate, and may have missed a mode"
                .to_owned(),
        );
    }
    let is_rough =
        sampled.status != Status::Converged && sampled.sample.effective_size() < ROUGH_SAMPLE;
    Ok(learned.filter(|learned| is_rough && learned.ln_evidence.is_finite()).unwrap_or(sampled))
}

impl Method for Auto {
    fn validate(&self, dimension: usize) -> Result<(), Error> {
        count_within("the number of random variables for Auto", dimension, 1..=MAX_INPUTS)?;
        within("tolerance", self.tolerance, 0.004..=0.4)?;
        count_within(
            "correction",
            self.correction.unwrap_or(FEWEST_RUNS),
            FEWEST_RUNS..=MAX_CORRECTION,
        )
    }

    fn run(&self, evaluator: &mut Evaluator<'_>) -> Result<Estimate, Error> {
        self.validate(evaluator.dimension())?;
        let mut estimate = match self.learn(evaluator)? {
            Some(learned) if learned.is_verified || evaluator.halt().is_some() => learned,
            learned => sample(evaluator, learned)?,
        };
        estimate.warnings.extend(Warning::prior_conflict(&estimate.sample));
        Ok(estimate)
    }
}
