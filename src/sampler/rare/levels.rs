//! One pass of subset simulation (Au and Beck, 2001), which chooses its levels or follows given ones.

use std::collections::HashSet;

use super::Event;
use super::chains::{Chains, LEVEL_PROBABILITY, Moves, Start};
use crate::error::Error;
use crate::numerics::points::{gather, nth_largest};
use crate::numerics::random::Streams;
use crate::sampler::Sample;
use crate::sampler::conditional::ConditionalSampler;

/// The levels end at this probability, so that an impossible event ends too.
const LEAST_PROBABILITY: f64 = 1e-30;
/// A level that closes less than this share of the gap to the event has met a dead end.
const DEAD_END: f64 = 1e-6;
const MAX_LEVELS: usize = 100;

/// Why a pass found no estimate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Shortfall {
    /// A target refused points.
    CutShort,
    /// The levels could go no further, or grew too improbable.
    NoEvent,
}

/// Each level's threshold and proposals, and the steps of a chain from one sample to the next.
pub(super) struct Schedule {
    levels: Vec<(f64, ConditionalSampler)>,
    pub steps: usize,
}

impl Schedule {
    pub(super) fn new(steps: usize) -> Self {
        Self { levels: Vec::new(), steps }
    }
}

/// One descent from the start to the event.
#[derive(Debug, Clone, Default)]
pub(super) struct Pass {
    pub ln_evidence: f64,
    pub probability: f64,
    /// A bound on the probability, if the pass fell short.
    pub shortfall: Option<(Shortfall, f64)>,
    /// Each family's share of the evidence, and of the event's probability, through its descendants.
    pub shares: Vec<[f64; 2]>,
    /// The last level's points in the event, and their families.
    pub hits: Vec<f64>,
    pub families: Vec<usize>,
    /// Whether a move on the way to the event met zero likelihood.
    pub met_zero: bool,
    /// The effective number of the first level's samples from which the last level descends, as a
    /// share of what independent samples would leave.
    pub mixing: f64,
}

/// A pass on its way.
pub(super) struct Descent {
    pub chains: Chains,
    /// That of the present level.
    pub probability: f64,
    /// Independent samples would leave about the inverse of this in ancestors.
    thinning: f64,
    pub is_cut: bool,
}

impl Descent {
    pub(super) fn new(chains: Chains) -> Self {
        Self { is_cut: chains.is_cut(), chains, probability: 1.0, thinning: 0.0 }
    }

    /// Goes on to the level above this threshold. Returns whether it got there.
    pub(super) fn step(
        &mut self,
        threshold: f64,
        event: &mut impl Event,
        moves: Moves<'_>,
        streams: &mut Streams,
    ) -> Result<bool, Error> {
        let seeds = self.chains.above(threshold).len() as f64;
        if self.is_cut || seeds == 0.0 {
            return Ok(false);
        }
        let Some(next) = self.chains.grown(threshold, event, moves, streams)? else {
            self.is_cut = true;
            return Ok(false);
        };
        self.probability *= seeds / next.scores.len() as f64;
        (self.chains, self.thinning) = (next, self.thinning + 1.0 / seeds);
        Ok(true)
    }

    /// The event's largest likely share of this level if no sample is in it: the rule of three, with a
    /// family for an independent trial.
    fn bound_if_none(&self, start: &Start) -> f64 {
        let origins = self.chains.origins[..self.chains.scores.len()].iter();
        let families: HashSet<_> = origins.map(|&origin| start.families[origin]).collect();
        (3.0 / families.len() as f64).min(1.0)
    }

    pub(super) fn finish(self, start: &Start) -> Pass {
        let (hits, size) = (self.chains.hits(), start.families.len());
        let families: Vec<usize> =
            hits.iter().map(|&hit| start.families[self.chains.origins[hit]]).collect();
        let mut shares = start.shares();
        families.iter().for_each(|&family| shares[family][1] += 1.0 / hits.len() as f64);
        let probability =
            self.probability * hits.len() as f64 / self.chains.scores.len().max(1) as f64;
        let bound = (2.0 * probability + self.probability * self.bound_if_none(start))
            .min(self.probability);
        let shortfall = match (self.is_cut, hits.is_empty()) {
            (true, _) => Some((Shortfall::CutShort, bound)),
            (_, true) => Some((Shortfall::NoEvent, bound)),
            _ => None,
        };
        Pass {
            ln_evidence: start.ln_evidence,
            probability,
            shortfall,
            shares,
            hits: gather(&self.chains.points, start.points.len() / size, &hits),
            families,
            met_zero: self.chains.met_zero,
            mixing: if self.thinning > 0.0 { self.chains.ancestors() * self.thinning } else { 1.0 },
        }
    }
}

impl Pass {
    /// A pass that chooses its levels, and writes them into the empty `schedule`.
    pub(super) fn adapting(
        event: &mut impl Event,
        start: &Start,
        schedule: &mut Schedule,
        streams: &mut Streams,
    ) -> Result<Self, Error> {
        let mut descent = Descent::new(Chains::first(event, start)?);
        let (first_bound, mut is_dead_end) = (descent.bound_if_none(start), false);
        let mut sampler = ConditionalSampler::new(event.dimension());
        while !descent.is_cut
            && schedule.levels.len() < MAX_LEVELS
            && descent.probability >= LEAST_PROBABILITY
        {
            let scores = descent.chains.scores.clone();
            let rank = (LEVEL_PROBABILITY * scores.len() as f64) as usize;
            let threshold = nth_largest(scores, rank);
            if threshold >= 0.0 {
                break;
            }
            let last = schedule.levels.last().map_or(f64::NEG_INFINITY, |level| level.0);
            let moves = Moves { sampler: &mut sampler, steps: schedule.steps, adapts: true };
            if threshold - last < DEAD_END * -threshold
                || !descent.step(threshold, event, moves, streams)?
            {
                is_dead_end = !descent.is_cut;
                break;
            }
            schedule.levels.push((threshold, sampler.clone()));
        }
        let mut pass = descent.finish(start);
        // Past a dead end the event may lie anywhere, and only the first level has looked there.
        if let Some((_, bound)) = pass.shortfall.as_mut().filter(|_| is_dead_end) {
            *bound = first_bound;
        }
        Ok(pass)
    }

    /// A pass that adapts nothing, so that its estimate is unbiased (Del Moral, 2004).
    pub(super) fn following(
        event: &mut impl Event,
        start: &Start,
        schedule: &mut Schedule,
        streams: &mut Streams,
    ) -> Result<Self, Error> {
        let mut descent = Descent::new(Chains::first(event, start)?);
        for (threshold, sampler) in &mut schedule.levels {
            let moves = Moves { sampler, steps: schedule.steps, adapts: false };
            if !descent.step(*threshold, event, moves, streams)? {
                break;
            }
        }
        Ok(descent.finish(start))
    }

    pub(super) fn is_cut(&self) -> bool {
        matches!(self.shortfall, Some((Shortfall::CutShort, _)))
    }

    /// The hits, with weights whose mean over the draws is the probability.
    pub(super) fn sample(&self) -> Sample {
        let (count, draws) = (self.families.len(), self.shares.len());
        Sample {
            points: self.hits.clone(),
            ln_weights: vec![(self.probability * draws as f64 / count.max(1) as f64).ln(); count],
            families: self.families.clone(),
            draws,
        }
    }
}
