//! Importance sampling with a mixture that cross-entropy steps carry from the prior to the posterior.
//!
//! The steps follow the likelihood raised to a growing power. A smooth path uses every point,
//! where a moving threshold would use only the best (Papaioannou, Geyer and Straub, 2019).

use super::mixture::Mixture;
use super::{Sample, Target, mixture_fit};
use crate::error::Error;
use crate::evaluate::Level;
use crate::numerics::random::Streams;
use crate::numerics::weights::{effective_size, largest_power, normalised};

/// The share of the effective size that raising the power may cost in one round.
const TEMPERING_LOSS: f64 = 0.65;
/// Rounds with a smaller effective share of their draws only serve to improve the mixture.
const POOR_BALANCE: f64 = 0.1;
const MAX_POOR_ROUNDS: usize = 4;
/// A round this many times as effective as all before it replaces them. The mixture has by then
/// been fitted to their few large weights, which would only swamp the better draws.
const OUTCLASSED: f64 = 4.0;
/// Rounds that find no likelihood at all before the search is given up.
const MAX_EMPTY_ROUNDS: usize = 5;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Plan {
    pub samples_per_round: usize,
    pub max_components: usize,
    pub max_rounds: usize,
    /// The effective sample size at which to stop.
    pub effective_size: f64,
}

impl Plan {
    /// Enough for the covariances of a mixture in this many dimensions.
    pub(crate) fn default_samples(dimension: usize) -> usize {
        (8 * dimension * dimension).max(2000)
    }
}

/// A mixture on its way to the posterior, and the draws made with it.
#[derive(Debug, Clone)]
pub(crate) struct CrossEntropy {
    proposal: Mixture,
    power: f64,
    poor_rounds: usize,
    /// The draws that count. Each was made before its own weight could shape the mixture.
    pool: Sample,
    /// The best of the other rounds, in case the calls run out.
    fallback: Sample,
}

impl CrossEntropy {
    pub(crate) fn from_prior(dimension: usize) -> Self {
        Self { power: 0.0, ..Self::from_mixture(Mixture::prior(dimension)) }
    }

    /// Starts from a mixture that already covers the posterior.
    pub(crate) fn from_mixture(proposal: Mixture) -> Self {
        Self {
            proposal,
            power: 1.0,
            poor_rounds: 0,
            pool: Sample::default(),
            fallback: Sample::default(),
        }
    }

    pub(crate) fn proposal(&self) -> &Mixture {
        &self.proposal
    }

    pub(crate) fn sample(&self) -> &Sample {
        if self.pool.weight_balance() >= self.fallback.weight_balance() {
            &self.pool
        } else {
            &self.fallback
        }
    }

    /// Draws and refits by turns. Returns whether the effective size was reached.
    pub(crate) fn run(
        &mut self,
        target: &mut impl Target,
        plan: Plan,
        streams: &mut Streams,
    ) -> Result<bool, Error> {
        for round in 1..=plan.max_rounds {
            let mut points = self.proposal.draw(plan.samples_per_round, streams);
            let values = target.evaluate(&points)?;
            points.truncate(values.len() * target.dimension());
            let ln_ratios = self.proposal.ln_ratios(&points);
            let tempered = |power: f64| -> Vec<f64> {
                let weight = |(value, ratio): (&f64, &f64)| {
                    if value.is_finite() { power * value + ratio } else { *value }
                };
                values.iter().zip(&ln_ratios).map(weight).collect()
            };
            let draws = Sample::independent(points, tempered(1.0));
            let interrupted = values.len() < plan.samples_per_round;

            let poor = draws.weight_balance() < POOR_BALANCE * values.len() as f64;
            let counts = self.power == 1.0
                && (!poor || self.pool.draws > 0 || self.poor_rounds == MAX_POOR_ROUNDS);
            let refitted = if counts {
                if draws.weight_balance() > OUTCLASSED * self.pool.weight_balance() {
                    self.pool = Sample::default();
                }
                self.pool.merge(draws);
                mixture_fit::fit(
                    &self.pool.points,
                    &self.pool.ln_weights,
                    plan.max_components,
                    &mut streams.stream(),
                )
            } else {
                self.poor_rounds += usize::from(self.power == 1.0);
                let balance = |power| effective_size(&normalised(&tempered(power)));
                let floor = (1.0 - TEMPERING_LOSS) * balance(self.power);
                if floor > 0.0 {
                    self.power = largest_power(self.power, |power| balance(power) - floor);
                }
                let refitted = mixture_fit::fit(
                    &draws.points,
                    &tempered(self.power),
                    plan.max_components,
                    &mut streams.stream(),
                );
                if draws.weight_balance() >= self.fallback.weight_balance() {
                    self.fallback = draws;
                }
                refitted
            };
            if interrupted || (round >= MAX_EMPTY_ROUNDS && self.sample().weight_balance() == 0.0) {
                break;
            }
            if let Some(mixture) = refitted {
                self.proposal = mixture;
            }
            let distance = (plan.effective_size / self.pool.effective_size().max(1.0)).ln()
                - self.power.max(1e-110).ln();
            target.record(Level::new(self.sample().ln_evidence(), distance));
            if distance <= 0.0 {
                self.fallback = Sample::default();
                return Ok(true);
            }
        }
        Ok(false)
    }
}
