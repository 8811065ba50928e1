//! Importance sampling with a mixture that cross-entropy steps carry from the prior to the posterior.
//!
//! The steps follow the likelihood raised to a growing power. A smooth path uses every point,
//! where a moving threshold would use only the best (Papaioannou, Geyer and Straub, 2019).

use super::defensive::DefensiveComponents;
use super::mixture::Mixture;
use super::opening::Opening;
use super::{MAX_COORDINATES, Sample, Target, mixture_fit};
use crate::error::Error;
use crate::evaluate::Level;
use crate::numerics::random::Streams;
use crate::numerics::weights::{effective_size, largest_power, normalised, pareto_shape};

/// The share of the effective size that raising the power may cost in one round.
const TEMPERING_LOSS: f64 = 0.65;
/// Rounds with a smaller effective share of their draws only serve to improve the mixture.
const POOR_EFFICIENCY: f64 = 0.1;
const MAX_POOR_ROUNDS: usize = 4;
/// A round this many times as effective as all before it replaces them, since their few large
/// weights would swamp it. Those draws are kept for defensive components.
const OUTCLASSED: f64 = 4.0;
/// Rounds that find no likelihood at all before the search is given up.
const MAX_EMPTY_ROUNDS: usize = 5;
/// Heavier weights betray a tail that the mixture does not reach, and that the effective size cannot
/// see. The variance is infinite from a half on, and the estimate scatters by about a tenth of itself.
const MAX_TAIL_INDEX: f64 = 0.45;
const MAX_POOL_COORDINATES: usize = 4 * MAX_COORDINATES;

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
    defensive: DefensiveComponents,
    /// Whether the pool was drawn from a mixture that has since been found to miss something.
    pool_is_stale: bool,
    checks_tails: bool,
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
            defensive: DefensiveComponents::default(),
            pool_is_stale: false,
            checks_tails: false,
        }
    }

    /// Also goes on while the weights have a heavy tail.
    pub(crate) fn checking_tails(self) -> Self {
        Self { checks_tails: true, ..self }
    }

    pub(crate) fn proposal(&self) -> &Mixture {
        &self.proposal
    }

    pub(crate) fn sample(&self) -> &Sample {
        if OUTCLASSED * self.pool.kish_size() >= self.fallback.kish_size() {
            &self.pool
        } else {
            &self.fallback
        }
    }

    /// Draws and refits by turns. Returns whether the stopping rule was met.
    pub(crate) fn run(
        &mut self,
        target: &mut impl Target,
        plan: Plan,
        streams: &mut Streams,
    ) -> Result<bool, Error> {
        for round in 1..=plan.max_rounds {
            let Opening { points, values, ln_share, is_cut } =
                Opening::draw(target, &self.proposal, plan.samples_per_round, streams)?;
            let mut ln_ratios = self.proposal.ln_ratios(&points);
            ln_ratios.iter_mut().for_each(|ratio| *ratio += ln_share);
            let draws = Sample::independent(points, tempered(&values, &ln_ratios, 1.0));
            self.defensive.note(&draws, &values);
            let ln_weights = self.absorb(draws.clone(), &values, &ln_ratios);
            // A round that searched has done all that more rounds could.
            let empty =
                (round >= MAX_EMPTY_ROUNDS || ln_share < 0.0) && self.sample().kish_size() == 0.0;
            if empty || is_cut || self.pool.points.len() > MAX_POOL_COORDINATES {
                break;
            }

            let (points, ln_weights) = match &ln_weights {
                Some(own) => (&draws.points, own),
                None => (&self.pool.points, &self.pool.ln_weights),
            };
            if let Some(fitted) =
                mixture_fit::fit(points, ln_weights, plan.max_components, &mut streams.stream())
            {
                self.pool_is_stale = self.pool.kish_size() > 0.0
                    && self.defensive.grow_for(&fitted, self.pool.ln_evidence());
                self.proposal = self.defensive.added_to(&fitted);
            }
            let size = if self.pool_is_stale { 1.0 } else { self.pool.effective_size().max(1.0) };
            let mut distance = (plan.effective_size / size).ln() - self.power.max(1e-110).ln();
            if self.checks_tails && distance <= 0.0 {
                distance = (pareto_shape(&self.pool.ln_weights) / MAX_TAIL_INDEX).ln();
            }
            target.record(Level::new(self.sample().ln_evidence(), distance));
            if distance <= 0.0 {
                self.fallback = Sample::default();
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Pools a round, or else raises the power and returns the round's weights under it.
    fn absorb(&mut self, draws: Sample, values: &[f64], ln_ratios: &[f64]) -> Option<Vec<f64>> {
        let own_size = draws.kish_size();
        if std::mem::take(&mut self.pool_is_stale) {
            self.retire_pool();
            self.poor_rounds = 0;
        }
        let poor = own_size < POOR_EFFICIENCY * values.len() as f64;
        if self.power == 1.0
            && (!poor || self.pool.draws > 0 || self.poor_rounds == MAX_POOR_ROUNDS)
        {
            if own_size > OUTCLASSED * self.pool.kish_size() {
                self.retire_pool();
            }
            self.pool.merge(draws);
            return None;
        }
        self.keep_as_fallback(draws);
        self.poor_rounds += usize::from(self.power == 1.0);
        let kish_size = |power| effective_size(&normalised(&tempered(values, ln_ratios, power)));
        let floor = (1.0 - TEMPERING_LOSS) * kish_size(self.power);
        if floor > 0.0 {
            self.power = largest_power(self.power, |power| kish_size(power) - floor);
        }
        Some(tempered(values, ln_ratios, self.power))
    }

    fn retire_pool(&mut self) {
        let pool = std::mem::take(&mut self.pool);
        self.keep_as_fallback(pool);
    }

    fn keep_as_fallback(&mut self, draws: Sample) {
        if draws.kish_size() >= self.fallback.kish_size() {
            self.fallback = draws;
        }
    }
}

/// Log weights for the likelihood raised to `power`. Zero likelihood stays zero, also at power zero.
fn tempered(values: &[f64], ln_ratios: &[f64], power: f64) -> Vec<f64> {
    let weight = |(&value, ratio): (&f64, &f64)| {
        if value.is_finite() { power * value + ratio } else { value }
    };
    values.iter().zip(ln_ratios).map(weight).collect()
}
