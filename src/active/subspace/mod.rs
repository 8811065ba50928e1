//! A posterior of many inputs, of which the data inform few directions.
//!
//! The outputs are regressed on the inputs, and what the regression leaves counts as further noise. The next
//! runs are draws of the posterior that this gives (iterated posterior linearisation; García-Fernández et al., 2015).

mod error;
mod fit;
pub(crate) mod jacobian;
mod latent;
mod locality;
mod table;

use std::ops::Range;

use self::error::Errors;
use self::fit::Fit;
use self::latent::{Draws, Latent};
use self::table::Table;
use super::design::Design;
use super::emulator::Emulator;
use super::goal::initial::as_sample;
use super::goal::{Goal, Standing, failed_fit};
use crate::error::Error;
use crate::evaluate::Level;
use crate::likelihood::Density;
use crate::numerics::points::gather;
use crate::numerics::random::Streams;
use crate::numerics::weights::distinct_draws;
use crate::posterior::{Accuracy, Coverage, Estimate, Route, Status};
use crate::tuning::{auto::EFFECTIVE_SIZE, subspace as tuning};

/// The last fit, its posterior, and their errors.
struct Learned {
    table: Table,
    fit: Fit,
    draws: Draws,
    errors: Errors,
}

pub(crate) struct InformedPosterior<'a> {
    density: Density<'a>,
    tolerance: f64,
    /// The runs that one fit needs near the posterior, and those that a round adds after that.
    needed: usize,
    step: usize,
    /// Each run's weight in the regression, by its index: one near the posterior, and less further off.
    weights: Vec<f64>,
    learned: Option<Learned>,
    /// The rounds of draws from the prior, their runs, and the largest share of an output's variance there that a fit has left.
    prior_rounds: usize,
    explored: usize,
    unexplained: f64,
    /// The last round's number of draws from the posterior, and those runs if they matched their predictions and left it as it was.
    drawn: usize,
    confirming: Range<usize>,
    /// The fits in a row that had enough runs, and yet left too much unexplained, and the effect of that at the first.
    setbacks: (usize, f64),
    /// Why no more runs can help.
    obstacle: Option<String>,
}

impl<'a> InformedPosterior<'a> {
    pub(crate) fn new(design: &Design<'_>, density: Density<'a>, tolerance: f64) -> Self {
        let (needed, step) = tuning::round_sizes(design.transform.axes.len(), design.has_jacobians);
        Self {
            density,
            tolerance,
            needed,
            step,
            weights: Vec::new(),
            learned: None,
            prior_rounds: 0,
            explored: 0,
            unexplained: 1.0,
            drawn: 0,
            confirming: 0..0,
            setbacks: (0, f64::INFINITY),
            obstacle: None,
        }
    }

    fn is_exploring(&self) -> bool {
        self.learned.is_none() && self.prior_rounds > 0
    }

    fn local_runs(&self, table: &Table) -> f64 {
        table.runs.iter().map(|&run| self.weights[run]).sum()
    }

    /// A model that is all but linear needs no runs near the posterior, apart from the checks.
    fn has_enough_runs(&self, learned: &Learned) -> bool {
        learned.fit.is_exact()
            || self.local_runs(&learned.table) >= tuning::ENOUGH_LOCAL * self.needed as f64
    }

    fn confirmed(&self) -> usize {
        self.confirming
            .clone()
            .filter(|&run| self.weights.get(run).is_some_and(|&own| own >= 1.0))
            .count()
    }

    fn is_accurate(&self) -> bool {
        self.learned.as_ref().is_some_and(|own| {
            self.has_enough_runs(own)
                && own.errors.error <= self.tolerance
                && own.errors.residual_effect <= tuning::MAX_RESIDUAL_EFFECT
                && self.confirmed() >= tuning::CONFIRMING
        })
    }

    /// Fits the runs, samples the posterior, and weighs the runs by that. Returns how far their weights have moved.
    fn learn(&mut self, design: &Design<'_>, streams: &mut Streams) -> Result<f64, Error> {
        self.weights.resize(design.runs.len(), 1.0);
        let Some(table) = Table::new(design, &self.density, &self.weights, self.needed)? else {
            return Ok(0.0);
        };
        let weights = gather(&self.weights, 1, &table.runs);
        let fit = Fit::new(&table, &weights)
            .ok_or_else(|| Error::surrogate("the regression on the inputs is singular"))?;
        if self.learned.is_none() {
            (self.unexplained, self.explored) = (fit.unexplained_share(&table), table.runs.len());
            if self.unexplained > tuning::MAX_UNEXPLAINED
                && self.prior_rounds < tuning::MAX_PRIOR_ROUNDS
            {
                return Ok(0.0);
            }
        }
        let latent = Latent::new(design, &self.density, &table, &fit);
        let draws = latent.draw(EFFECTIVE_SIZE, streams)?;
        let errors = Errors::new(design, &latent, &draws);
        let new = locality::run_weights(&table, &fit, &draws);
        let moved: f64 = new.iter().zip(&weights).map(|(new, old)| (new - old).abs()).sum();
        table.runs.iter().zip(new).for_each(|(&run, weight)| self.weights[run] = weight);
        let local = self.local_runs(&table);
        if self.learned.as_ref().is_some_and(|earlier| {
            errors.drift(&earlier.errors) > tuning::SAMPLING_DRIFT + self.tolerance
        }) {
            self.confirming = 0..0;
        }
        self.learned = Some(Learned { table, fit, draws, errors });
        Ok(moved / local)
    }

    /// The share of the last round's runs that failed. Those lie in the posterior.
    fn failed_share(&self, design: &Design<'_>) -> f64 {
        let later = &design.runs[(design.inherited + self.explored).min(design.runs.len())..];
        let recent = &later[later.len().saturating_sub(self.needed)..];
        recent.iter().filter(|run| !run.worked()).count() as f64 / recent.len().max(1) as f64
    }

    /// The result, with the `reason` if the runs ended early.
    pub(crate) fn conclude(
        mut self,
        design: &Design<'_>,
        reason: Option<String>,
        streams: &mut Streams,
    ) -> Estimate {
        if reason.is_some() && (self.weights.len() < design.runs.len() || self.learned.is_none()) {
            // If this fit fails, the last one stands.
            self.prior_rounds = tuning::MAX_PRIOR_ROUNDS;
            let _ = self.learn(design, streams);
        }
        let (is_met, is_covered) =
            (self.is_accurate(), self.unexplained <= tuning::MAX_UNEXPLAINED);
        let uncovered = format!(
            "over the prior, {:.0}% of an output's variance follows no few directions, so another mode cannot be ruled out; give the model's Jacobian through Differentiable, or use 30 terms or fewer",
            100.0 * self.unexplained
        );
        let failures = (self.failed_share(design) > self.tolerance)
            .then(|| "runs fail within the posterior, which the subspace cannot map; mend the model there, or use 30 terms or fewer".to_owned());
        let confirming_runs = self.confirmed();
        let reason = self.obstacle.or(reason).or(failures).or((!is_covered).then_some(uncovered));
        let Some(Learned { draws, errors, .. }) =
            self.learned.filter(|own| own.draws.sample.ln_evidence().is_finite())
        else {
            let runs = design
                .working()
                .map(|run| (&design.runs[run].point[..], design.runs[run].ln_likelihood));
            let reason = reason.unwrap_or_else(|| {
                "no draw of the regression had a likelihood above zero; check the prior against the data".to_owned()
            });
            return Estimate::from_sample(
                as_sample(runs.collect(), design.runs.len(), 1.0),
                Status::Unfinished(reason),
            );
        };
        let status = Status::unless(reason.or(draws.shortfall));
        Estimate {
            route: Some(Route::InformedSubspace),
            is_verified: status == Status::Converged,
            accuracy: Some(Accuracy {
                is_met,
                error: errors.error,
                tolerance: self.tolerance,
                confirming_runs,
                roughness: None,
            }),
            coverage: Some(Coverage {
                is_met: is_covered,
                exploring_runs: self.explored,
                searches: 0,
                modes: 0,
                unseen_share: None,
            }),
            ..Estimate::from_sample(draws.sample, status)
                .with_surrogate_error(errors.ln_evidence_error)
        }
    }
}

impl<'a> Goal<'a> for InformedPosterior<'_> {
    fn fit(&mut self, _: &mut Emulator<'a>) -> Result<(), Error> {
        Ok(())
    }

    fn estimate(
        &mut self,
        emulator: &Emulator<'a>,
        streams: &mut Streams,
    ) -> Result<Standing, Error> {
        let design = &emulator.design;
        let mut outcome = self.learn(design, streams);
        // The weights belong to the posterior before. If that has moved, and they still suffice, fit once more.
        if outcome.as_ref().is_ok_and(|&moved| moved > tuning::SETTLED_WEIGHTS)
            && self
                .learned
                .as_ref()
                .is_some_and(|own| !own.fit.is_exact() && self.has_enough_runs(own))
        {
            outcome = self.learn(design, streams);
        }
        self.obstacle = outcome.as_ref().err().map(failed_fit);
        let Some(learned) = &self.learned else {
            return Ok(Standing { is_done: self.obstacle.is_some(), level: None });
        };
        let is_setback = self.has_enough_runs(learned)
            && learned.errors.residual_effect > tuning::MAX_RESIDUAL_EFFECT;
        let has_gained = learned.errors.residual_effect < tuning::HEADWAY * self.setbacks.1;
        self.setbacks = match (is_setback, has_gained) {
            (false, _) => (0, f64::INFINITY),
            (true, true) => (1, learned.errors.residual_effect),
            (true, false) => (self.setbacks.0 + 1, self.setbacks.1),
        };
        if self.setbacks.0 >= tuning::MAX_SETBACKS {
            self.obstacle = Some(format!(
                "the posterior has no structure of few directions: what they leave of the outputs moves ln L by {:.2}; give the model's Jacobian through Differentiable, or use 30 terms or fewer",
                learned.errors.residual_effect
            ));
        }
        let level = Level::new(
            learned.draws.sample.ln_evidence(),
            (learned.errors.error / self.tolerance).ln(),
        );
        Ok(Standing { is_done: self.obstacle.is_some() || self.is_accurate(), level: Some(level) })
    }

    fn choose(
        &mut self,
        emulator: &Emulator<'a>,
        size: usize,
        streams: &mut Streams,
    ) -> Result<Vec<f64>, Error> {
        let dimension = emulator.design.dimension();
        let Some(learned) = &self.learned else {
            let count = if self.is_exploring() {
                self.needed / 2
            } else {
                self.needed.saturating_sub(emulator.design.working().count())
            };
            self.prior_rounds += 1;
            return Ok(streams.normal_points(count.next_multiple_of(size), dimension));
        };
        let is_ready = learned.fit.is_exact()
            || (self.has_enough_runs(learned)
                && learned.errors.error <= self.tolerance
                && self.setbacks.0 == 0);
        let missing = (self.needed as f64 - self.local_runs(&learned.table)).max(0.0) as usize;
        let count = if is_ready { tuning::CHECKS } else { missing.max(self.step) };
        let sample = &learned.draws.sample;
        let probes = locality::beyond_the_ends(
            &learned.fit,
            &learned.draws,
            &emulator.design.transform.axes,
        );
        let count =
            (count + probes.len() / dimension).next_multiple_of(size) - probes.len() / dimension;
        let chosen = distinct_draws(
            &locality::run_chances(&learned.fit, &learned.draws),
            count,
            streams.stream().uniform(),
        );
        let points =
            gather(&sample.points, dimension, &chosen.iter().map(|own| own.0).collect::<Vec<_>>());
        self.drawn = chosen.len();
        Ok([points, probes].concat())
    }

    fn validate(&mut self, emulator: &Emulator<'a>, runs: Range<usize>) -> Result<(), Error> {
        let (design, runs) = (&emulator.design, runs.start..runs.end.min(runs.start + self.drawn));
        let came_true = self
            .learned
            .as_ref()
            .is_some_and(|own| own.fit.has_predicted(&own.table, design, runs.clone()));
        self.confirming = if came_true { runs } else { 0..0 };
        Ok(())
    }

    fn measures_roughness(&self) -> bool {
        false
    }
}
