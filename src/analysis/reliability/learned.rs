//! A failure probability by active learning: a sequence of goals on the drivers of one or two models.

use std::cell::RefCell;

use super::models::{Data, Models, Plan};
use super::regions::Failures;
use super::result::{FailureProbability, HIDDEN_BY_FAILED_RUNS};
use crate::active::background::{Background, LnLikelihoods};
use crate::active::design::Design;
use crate::active::driver::{Driver, Interruption};
use crate::active::emulator::Emulator;
use crate::active::emulator::limit_state::{LimitStateEmulator, MarginsOf};
use crate::active::goal::failure::FailureModel;
use crate::active::goal::failure::boundary::AccurateBoundary;
use crate::active::goal::failure::draws::Emulated;
use crate::active::goal::failure::tail::{AccurateTail, TailError};
use crate::error::Error;
use crate::evaluate::Evaluator;
use crate::method::{Auto, Method, TransitionalMcmc};
use crate::numerics::random::Streams;
use crate::posterior::{Estimate, Status};
use crate::sampler::rare::Outcome;
use crate::tuning::{auto::TOLERANCE, failure as tuning};

const NO_POSTERIOR: &str =
    "the posterior could not be learned; run an Update first, and follow its status";

struct Learning<'l> {
    plan: &'l Plan<'l>,
    margins_of: &'l MarginsOf<'l>,
    streams: Streams,
}

fn posterior_shortfall(estimate: &Estimate) -> Option<String> {
    let Status::Unfinished(reason) = &estimate.status else { return None };
    Some(format!("{NO_POSTERIOR}: {reason}"))
}

fn likelihood_driver<'e, 'a>(evaluator: &'e mut Evaluator<'a>) -> Result<Driver<'e, 'a>, Error> {
    let reason = "active learning of a likelihood takes up to 30 random variables with the model's outputs, and 20 without";
    let prior = evaluator.prior();
    Auto::driver(evaluator, prior)?.ok_or_else(|| Error::unavailable(reason))
}

pub(super) fn analyse(
    plan: &Plan<'_>,
    models: &mut Models<'_>,
) -> Result<FailureProbability, Error> {
    let Models { limit_state, margins_of, likelihood } = models;
    // The drivers number their streams from the seed itself.
    let mut learning =
        Learning { plan, margins_of: *margins_of, streams: Streams::new(!plan.limits.seed) };
    let mut driver = if plan.is_shared() {
        likelihood_driver(limit_state)?
    } else {
        let design = Design::of(plan.prior, limit_state.likelihood().output_view());
        Driver::new(limit_state, design, None, 0)?
    };
    let mut found = match (plan.data, likelihood) {
        (Some(Data::Surrogate(_)), Some(stand_in)) => {
            learning.given_stand_in(&mut driver, stand_in)?
        }
        (_, Some(likelihood)) => {
            learning.given(&mut driver, Some(&mut likelihood_driver(likelihood)?))?
        }
        _ if plan.is_shared() => learning.given(&mut driver, None)?,
        _ => return learning.without_data(&mut driver),
    };
    if plan.also_before_data {
        found.before_data = Some(Box::new(learning.without_data(&mut driver)?));
    }
    Ok(found)
}

impl<'l> Learning<'l> {
    fn model(&mut self, background: Background) -> Result<FailureModel<'l>, Error> {
        let emulator = LimitStateEmulator::new(
            self.plan.prior,
            (self.plan.system, self.margins_of),
            &background,
        )?;
        Ok(FailureModel::new(emulator, background, self.plan.tolerance, &mut self.streams))
    }

    fn background(&self, estimate: Estimate) -> Option<Background> {
        Background::posterior(estimate.sample, self.plan.prior.dimension())
    }

    fn max_runs(&self) -> usize {
        tuning::max_runs(self.plan.prior.dimension())
    }

    fn without_data(&mut self, driver: &mut Driver<'_, '_>) -> Result<FailureProbability, Error> {
        self.under(driver, Background::prior(self.plan.prior.dimension()), &|_| Ok(Vec::new()))
    }

    fn given_stand_in(
        &mut self,
        driver: &mut Driver<'_, '_>,
        stand_in: &mut Evaluator<'_>,
    ) -> Result<FailureProbability, Error> {
        let estimate = TransitionalMcmc::default().run(stand_in)?;
        let (reason, stand_in) = (posterior_shortfall(&estimate), RefCell::new(stand_in));
        let Some(background) = self.background(estimate) else { return Ok(self.unknown(reason)) };
        let mut found =
            self.under(driver, background, &|points| stand_in.borrow_mut().evaluate(points))?;
        found.doubt(reason);
        found.doubt(
            (found.met_zero && stand_in.borrow().failed_runs() > 0)
                .then_some(HIDDEN_BY_FAILED_RUNS),
        );
        Ok(found)
    }

    /// Learns the limit state alone.
    fn under(
        &mut self,
        driver: &mut Driver<'_, '_>,
        background: Background,
        ln_likelihoods: &LnLikelihoods<'_>,
    ) -> Result<FailureProbability, Error> {
        let mut model = self.model(background)?;
        let goal = &mut AccurateBoundary::new(&mut model, Some(ln_likelihoods));
        let reason = Interruption::reason(driver.pursue_apart(goal, self.max_runs()))?;
        self.conclude(model, driver, [ln_likelihoods; 2], reason)
    }

    /// Learns the posterior. The limit state and the likelihood's tail then take turns until neither
    /// needs a run. Without a `likelihood` driver, the limit state's runs give both.
    fn given<'e>(
        &mut self,
        driver: &mut Driver<'e, '_>,
        mut likelihood: Option<&mut Driver<'e, '_>>,
    ) -> Result<FailureProbability, Error> {
        let auto = Auto::default()
            .tolerance((tuning::POSTERIOR_SHARE * self.plan.tolerance).clamp(0.004, TOLERANCE));
        let estimate = match &mut likelihood {
            Some(own) => auto.learn(own)?,
            None => auto.learn(driver)?,
        };
        let sampling_error = estimate.sample.ln_evidence_error();
        let evidence_error =
            (estimate.ln_evidence_error.powi(2) - sampling_error.powi(2)).max(0.0).sqrt();
        let emulator = likelihood.as_mut().map_or(&mut driver.emulator, |own| &mut own.emulator);
        let mut reason = posterior_shortfall(&estimate);
        let Some(background) = self.background(estimate).filter(|_| emulator.is_fitted()) else {
            return Ok(self.unknown(reason));
        };
        emulator.widen_modes(tuning::MODE_WIDENING)?;
        let (mut model, mut tail) =
            (self.model(background)?, TailError::new(self.plan.prior.dimension()));
        let last_call = driver.emulator.design.made() + self.max_runs();
        for turn in 1..=tuning::MAX_TURNS {
            let other =
                likelihood.as_ref().map(|own| |points: &[f64]| own.emulator.best_guesses(points));
            let goal = &mut AccurateBoundary::new(&mut model, other.as_ref().map(|own| own as _));
            let left = last_call.saturating_sub(driver.emulator.design.made());
            let stalled = Interruption::reason(driver.pursue_apart(goal, left))?;
            if stalled.is_some() {
                reason = reason.or(stalled);
                break;
            }
            let goal = &mut AccurateTail { model: &mut model, error: &mut tail };
            let (stalled, made) = match &mut likelihood {
                Some(own) => learn_tail(own, goal)?,
                None => learn_tail(driver, goal)?,
            };
            let restless = "the failure region kept moving as the likelihood was learned there; leave out active_learning, to sample the models themselves";
            reason = reason
                .or(stalled)
                .or((made > 0 && turn == tuning::MAX_TURNS).then(|| restless.to_owned()));
            if made == 0 || reason.is_some() {
                break;
            }
        }
        let emulator = likelihood.as_ref().map_or(&driver.emulator, |own| &own.emulator);
        reason = reason.or(tail.doubt.map(str::to_owned));
        let best = |points: &[f64]| emulator.best_guesses(points);
        // If a run that gives no margins gives no likelihood either, the bound takes the surrogate's.
        let if_answered =
            |points: &[f64]| Ok(emulator.predict(points)?.iter().map(|own| own.value).collect());
        let mut found = self.conclude(
            model,
            driver,
            [&best, if likelihood.is_none() { &if_answered } else { &best }],
            reason,
        )?;
        found.add_surrogate_error(tail.variation.hypot(evidence_error));
        found.doubt(hides_failure(emulator, &found)?.then_some(HIDDEN_BY_FAILED_RUNS));
        Ok(found)
    }

    /// The result when nothing could be estimated.
    fn unknown(&self, reason: Option<String>) -> FailureProbability {
        let outcome =
            Outcome { coefficient_of_variation: f64::INFINITY, bound: 1.0, ..Outcome::default() };
        let mut found = FailureProbability::of(&outcome, self.plan.prior);
        found.doubt(Some(reason.unwrap_or_else(|| NO_POSTERIOR.to_owned())));
        found
    }

    /// The second likelihood is for the upper bound.
    fn conclude(
        &mut self,
        mut model: FailureModel<'_>,
        driver: &Driver<'_, '_>,
        [ln_likelihoods, for_bound]: [&LnLikelihoods<'_>; 2],
        reason: Option<String>,
    ) -> Result<FailureProbability, Error> {
        let (plan, design) = (self.plan, &driver.emulator.design);
        if reason.is_some() {
            model.emulator.receive(design, &model.background)?;
            // If this fit fails, the last one stands.
            let _ = model.emulator.members.len() >= tuning::first_runs(plan.prior.dimension())
                && model.emulator.fit().is_ok();
        }
        if !model.emulator.is_fitted() {
            return Ok(self.unknown(reason));
        }
        let streams = &mut self.streams;
        let outcome = model.conclude(design, ln_likelihoods, streams)?;

        let mut found = FailureProbability::of(&outcome, plan.prior);
        (found.level_count, found.unseen_share) =
            (driver.evaluator.level_count(), Some(model.unseen_share()));
        found.add_surrogate_error(model.variation());
        if let Some(reason) = reason {
            found.status = Status::Unfinished(reason);
        }
        if outcome.probability < tuning::LEAST_PROBABILITY {
            found.upper_bound = model.bound();
            found.doubt(Some(
                "the probability is below 1e-12, where runs cannot check the surrogate; read upper_bound, and check that the limit state is negative at failure",
            ));
        }

        let (failures, FailureModel { emulator, background, .. }) =
            (Failures::of(&outcome, streams), &model);
        let event = &mut Emulated::new(emulator, background, ln_likelihoods);
        let (offsets, weights) = failures.thinned(streams);
        found.margin_shares =
            plan.system.shares(&emulator.means(&background.points(&offsets))?, &weights);
        failures.describe(&mut found, event, (plan, background), streams)?;
        found.sketch.add_runs(emulator, design)?;
        let failed = design.runs.len() - design.working().count();
        if design.failures_are_scattered() {
            let bound = (outcome.probability + failed as f64 / design.runs.len() as f64).min(1.0);
            found.upper_bound = found.upper_bound.max(bound);
        } else if failed > 0 {
            let event = &mut Emulated::new(emulator, background, for_bound);
            event.failed_runs = Some(design);
            found.widen_to(&Outcome::of(event, tuning::FINAL_SAMPLES, plan.tolerance, streams)?);
        }
        Ok(found)
    }
}

/// Why the goal was not met, and the runs that it took.
fn learn_tail(
    driver: &mut Driver<'_, '_>,
    goal: &mut AccurateTail<'_, '_>,
) -> Result<(Option<String>, usize), Error> {
    let before = driver.emulator.design.made();
    let stalled = Interruption::reason(driver.pursue_apart(goal, tuning::MAX_TAIL_RUNS))?;
    Ok((stalled, driver.emulator.design.made() - before))
}

/// Whether runs of the likelihood may give no answer just beyond a design point, so that failures there are left out.
fn hides_failure(emulator: &Emulator<'_>, found: &FailureProbability) -> Result<bool, Error> {
    let (design, beyond) = (&emulator.design, found.sketch.beyond_design_points(tuning::BEYOND));
    Ok(design.regional_chances(&beyond)?.iter().any(|&chance| chance > 0.5))
}
