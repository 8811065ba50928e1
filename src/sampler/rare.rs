//! Subset simulation of a rare event (Au and Beck, 2001), under the prior or under a posterior.
//!
//! With data, the levels of BUS first reach the posterior. Chains that keep to it then go on into
//! the event (Straub, Papaioannou and Betz, 2016).

use super::Target;
use super::conditional::ConditionalSampler;
use super::subset::Subset;
use crate::error::Error;
use crate::numerics::points::{gather, nth_largest, row};
use crate::numerics::random::Streams;
use crate::numerics::weights::{effective_size, systematic};

const LEVEL_PROBABILITY: f64 = 0.1;
/// The levels end at this probability, so that an impossible event ends too.
const LEAST_PROBABILITY: f64 = 1e-30;
/// A level that closes less than this share of the gap to the event has met a dead end.
const DEAD_END: f64 = 1e-6;
const MAX_LEVELS: usize = 100;
const MAX_DATA_LEVELS: usize = 200;

/// Why a pass found no estimate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Shortfall {
    /// A target refused points, or the levels of the data did not reach the posterior.
    CutShort,
    /// The levels could go no further, or grew too improbable.
    NoEvent,
}

/// One descent from the prior.
#[derive(Debug, Clone, Default)]
pub(super) struct Pass {
    pub ln_evidence: f64,
    pub probability: f64,
    /// A bound on the probability, if the pass fell short.
    pub shortfall: Option<(Shortfall, f64)>,
    /// Each first draw's share of the evidence, and of the event's probability, through its descendants.
    pub shares: Vec<[f64; 2]>,
    /// The last level's points in the event.
    pub hits: Vec<f64>,
    /// Whether a move on the way to the event met zero likelihood.
    pub met_zero: bool,
    /// The effective number of the first level's samples from which the last level descends, as a
    /// share of what independent samples would leave.
    pub mixing: f64,
}

/// The samples of one level. The event is a `score` of zero or more.
struct Chains {
    points: Vec<f64>,
    values: Vec<f64>,
    scores: Vec<f64>,
    /// The sample of the first level that each descends from.
    origins: Vec<usize>,
    met_zero: bool,
}

/// The chains' proposals, and the number that they make from one sample to the next.
struct Moves {
    sampler: ConditionalSampler,
    steps: usize,
}

impl Pass {
    /// `data` gives `ln L`, and `event` the score. A chain takes `steps` from one sample to the next.
    pub(super) fn run(
        mut data: Option<&mut impl Target>,
        event: &mut impl Target,
        size: usize,
        steps: usize,
        streams: &mut Streams,
    ) -> Result<Self, Error> {
        let dimension = event.dimension();
        let mut pass = Self { shares: vec![[0.0; 2]; size], ..Self::default() };
        let (points, values, families): (_, _, Vec<usize>) = match &mut data {
            None => (streams.normal_points(size, dimension), vec![0.0; size], (0..size).collect()),
            Some(data) => {
                let mut subset = Subset::from_prior(*data, size, streams)?;
                if !subset.descend(*data, LEVEL_PROBABILITY, MAX_DATA_LEVELS, streams)? {
                    return Ok(Self { shortfall: Some((Shortfall::CutShort, 1.0)), ..pass });
                }
                let (values, sample) = (subset.values().to_vec(), subset.into_sample());
                let mut chosen = systematic(&sample.weights(), size, streams.stream().uniform());
                streams.stream().shuffle(&mut chosen);
                pass.ln_evidence = sample.ln_evidence();
                let families = chosen.iter().map(|&index| sample.families[index]).collect();
                (gather(&sample.points, dimension, &chosen), gather(&values, 1, &chosen), families)
            }
        };
        let mut chains = Chains {
            points,
            values,
            scores: Vec::new(),
            origins: (0..size).collect(),
            met_zero: false,
        };
        chains.scores = event.evaluate(&chains.points)?;
        let seen = &families[..chains.scores.len()];
        seen.iter().for_each(|&family| pass.shares[family][0] += 1.0 / seen.len() as f64);

        let (mut moves, mut level_probability) =
            (Moves { sampler: ConditionalSampler::new(dimension), steps }, 1.0);
        let mut shortfall = (chains.scores.len() < size).then_some(Shortfall::CutShort);
        let (first_bound, mut last_threshold, mut is_dead_end) =
            (chains.bound_if_none(&families), f64::NEG_INFINITY, false);
        // Independent samples would leave about the inverse of this in ancestors.
        let mut thinning = 0.0;
        for level in 0.. {
            if shortfall.is_some() {
                break;
            }
            let Some(threshold) = chains.next_threshold() else { break };
            let seeds: Vec<usize> =
                (0..size).filter(|&index| chains.scores[index] > threshold).collect();
            is_dead_end = seeds.is_empty()
                || threshold - std::mem::replace(&mut last_threshold, threshold)
                    < DEAD_END * -threshold;
            if is_dead_end || level == MAX_LEVELS || level_probability < LEAST_PROBABILITY {
                // A plateau may still hide a small event.
                shortfall = (!chains.scores.iter().any(|&score| score >= 0.0))
                    .then_some(Shortfall::NoEvent);
                break;
            }
            let kept = seeds.len() as f64 / size as f64;
            thinning += 1.0 / seeds.len() as f64;
            match chains.grown(seeds, threshold, data.as_deref_mut(), event, &mut moves, streams)? {
                Some(next) => (chains, level_probability) = (next, level_probability * kept),
                None => shortfall = Some(Shortfall::CutShort),
            }
        }

        let hits: Vec<usize> =
            (0..chains.scores.len()).filter(|&index| chains.scores[index] >= 0.0).collect();
        hits.iter().for_each(|&hit| {
            pass.shares[families[chains.origins[hit]]][1] += 1.0 / hits.len() as f64
        });
        pass.probability =
            level_probability * hits.len() as f64 / chains.scores.len().max(1) as f64;
        // Past a dead end the event may lie anywhere, and only the first level has looked there.
        let bound = if is_dead_end {
            first_bound
        } else {
            (2.0 * pass.probability + level_probability * chains.bound_if_none(&families))
                .min(level_probability)
        };
        Ok(Self {
            shortfall: shortfall.map(|shortfall| (shortfall, bound)),
            hits: gather(&chains.points, dimension, &hits),
            met_zero: chains.met_zero,
            mixing: if thinning > 0.0 { chains.ancestors() * thinning } else { 1.0 },
            ..pass
        })
    }
}

impl Chains {
    /// The event's largest likely share of this level if no sample is in it: the rule of three, with a
    /// family for an independent trial.
    fn bound_if_none(&self, families: &[usize]) -> f64 {
        let families: std::collections::HashSet<_> =
            self.origins[..self.scores.len()].iter().map(|&origin| families[origin]).collect();
        (3.0 / families.len() as f64).min(1.0)
    }

    fn ancestors(&self) -> f64 {
        let mut descendants = vec![0.0; self.origins.len()];
        self.origins.iter().for_each(|&origin| descendants[origin] += 1.0);
        effective_size(&descendants)
    }

    /// The score that the next level exceeds, or `None` if enough of this one is in the event.
    fn next_threshold(&self) -> Option<f64> {
        let threshold = nth_largest(
            self.scores.clone(),
            (LEVEL_PROBABILITY * self.scores.len() as f64) as usize,
        );
        (threshold < 0.0).then_some(threshold)
    }

    /// The next level, or `None` if a target ran dry.
    fn grown(
        &self,
        mut seeds: Vec<usize>,
        threshold: f64,
        mut data: Option<&mut impl Target>,
        event: &mut impl Target,
        Moves { sampler, steps }: &mut Moves,
        streams: &mut Streams,
    ) -> Result<Option<Self>, Error> {
        let (size, dimension, mut stream) =
            (self.scores.len(), event.dimension(), streams.stream());
        stream.shuffle(&mut seeds);
        let origins = seeds.iter().cycle().take(size).map(|&seed| self.origins[seed]).collect();
        let mut next = Self {
            points: gather(&self.points, dimension, &seeds),
            values: gather(&self.values, 1, &seeds),
            scores: gather(&self.scores, 1, &seeds),
            origins,
            met_zero: self.met_zero,
        };
        sampler.start_level(&next.points);
        while next.scores.len() < size {
            let (first, count) =
                (next.scores.len() - seeds.len(), seeds.len().min(size - next.scores.len()));
            let start = next.scores.len();
            next.points.extend_from_within(first * dimension..(first + count) * dimension);
            next.values.extend_from_within(first..first + count);
            next.scores.extend_from_within(first..first + count);
            let mut candidates = vec![0.0; count * dimension];
            for _ in 0..*steps {
                sampler.propose(&next.points[start * dimension..], &mut candidates, streams);
                let values = data
                    .as_mut()
                    .map_or(Ok(vec![0.0; count]), |data| data.evaluate(&candidates))?;
                // The limit state is asked only about moves that the data allow.
                let allowed: Vec<usize> = (0..values.len())
                    .filter(|&chain| {
                        values[chain] > next.values[start + chain] - stream.exponential()
                    })
                    .collect();
                let scores = event.evaluate(&gather(&candidates, dimension, &allowed))?;
                if values.len() < count || scores.len() < allowed.len() {
                    return Ok(None);
                }
                next.met_zero |= values.contains(&f64::NEG_INFINITY);
                let mut accepted = 0;
                for (chain, score) in
                    allowed.into_iter().zip(scores).filter(|&(_, score)| score > threshold)
                {
                    next.points[(start + chain) * dimension..][..dimension].copy_from_slice(row(
                        &candidates,
                        dimension,
                        chain,
                    ));
                    (next.values[start + chain], next.scores[start + chain]) =
                        (values[chain], score);
                    accepted += 1;
                }
                sampler.adapt(f64::from(accepted) / count as f64);
            }
        }
        Ok(Some(next))
    }
}
