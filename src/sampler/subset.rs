//! Subset simulation of the BUS limit state (Betz, Papaioannou, Beck and Straub, 2018).
//!
//! A level is the set `ln L - ln p > threshold`. It does not mention `c`, so a raised bound
//! changes only where the levels end.

use std::f64::consts::LN_2;

use rayon::prelude::*;

use super::conditional::ConditionalSampler;
use super::{Sample, Target};
use crate::error::Error;
use crate::evaluate::Level;
use crate::numerics::points::{gather, max, nth_largest, row};
use crate::numerics::random::{CHUNK, Streams};
use crate::numerics::weights::ln_sum_exp;

/// The samples of one level.
#[derive(Debug, Clone)]
pub(crate) struct Subset {
    points: Vec<f64>,
    values: Vec<f64>,
    families: Vec<usize>,
    threshold: f64,
    ln_probability: f64,
    bound: f64,
    sampler: ConditionalSampler,
}

impl Subset {
    /// The prior's level. It is smaller than `size` if the target ran dry.
    pub(crate) fn from_prior(
        target: &mut impl Target,
        size: usize,
        streams: &mut Streams,
    ) -> Result<Self, Error> {
        let dimension = target.dimension();
        let mut points = streams.normal_points(size, dimension);
        let values = target.evaluate(&points)?;
        points.truncate(values.len() * dimension);
        Ok(Self {
            points,
            families: (0..values.len()).collect(),
            threshold: f64::NEG_INFINITY,
            ln_probability: 0.0,
            bound: max(&values).max(target.bound()),
            values,
            sampler: ConditionalSampler::new(dimension),
        })
    }

    /// Adds levels of about `probability` each. Returns whether they reached the posterior.
    pub(crate) fn descend(
        &mut self,
        target: &mut impl Target,
        probability: f64,
        max_levels: usize,
        streams: &mut Streams,
    ) -> Result<bool, Error> {
        for _ in 0..max_levels {
            if !self.advance(target, probability, streams)? {
                break;
            }
            if self.distance() == 0.0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Adds levels until the posterior holds at least `probability` of the present one.
    pub(crate) fn approach(
        &mut self,
        target: &mut impl Target,
        probability: f64,
        max_levels: usize,
        streams: &mut Streams,
    ) -> Result<(), Error> {
        for _ in 0..max_levels {
            let ln_share = self.ln_evidence() - self.bound - self.ln_probability;
            if ln_share >= probability.ln() || !self.advance(target, probability, streams)? {
                break;
            }
        }
        Ok(())
    }

    /// The weights correct exactly for a bound above the threshold, so a factor of two is let pass.
    fn distance(&self) -> f64 {
        (self.bound - self.threshold - LN_2).max(0.0)
    }

    pub(crate) fn points(&self) -> &[f64] {
        &self.points
    }

    pub(super) fn values(&self) -> &[f64] {
        &self.values
    }

    /// For each sample, a fresh `ln p` from those that keep it in the level.
    pub(crate) fn draw_ln_ps(&self, streams: &mut Streams) -> Vec<f64> {
        // Under a threshold of `-inf` the difference may be NaN, which `min` also turns into zero.
        streams.points(self.values.len(), 1, |stream, sample, ln_p| {
            ln_p[0] = (self.values[sample] - self.threshold).min(0.0) - stream.exponential();
        })
    }

    /// Moves to the next level, or stays and returns false if there are no seeds or no more calls.
    fn advance(
        &mut self,
        target: &mut impl Target,
        probability: f64,
        streams: &mut Streams,
    ) -> Result<bool, Error> {
        let ln_ps = self.draw_ln_ps(streams);
        let scores: Vec<f64> =
            self.values.iter().zip(&ln_ps).map(|(value, ln_p)| value - ln_p).collect();
        let rank = (probability * scores.len() as f64).round() as usize;
        if rank >= scores.len() {
            return Ok(false);
        }
        let threshold = nth_largest(scores, rank).min(self.bound);
        let Some(level) = self.move_to(threshold, None, &ln_ps, target, streams)? else {
            return Ok(false);
        };
        target.record(level);
        Ok(true)
    }

    /// Grows chains from the samples above `threshold`. A refined surrogate may have changed their `values`.
    pub(crate) fn move_to(
        &mut self,
        threshold: f64,
        values: Option<&[f64]>,
        ln_ps: &[f64],
        target: &mut impl Target,
        streams: &mut Streams,
    ) -> Result<Option<Level>, Error> {
        let values = values.unwrap_or(&self.values);
        let mut seeds: Vec<usize> =
            (0..values.len()).filter(|&i| values[i] - ln_ps[i] > threshold).collect();
        if seeds.is_empty() {
            return Ok(None);
        }
        // The first chains may get one step more than the others.
        streams.stream().shuffle(&mut seeds);
        let (size, dimension) = (values.len(), target.dimension());
        let (seed_values, mut points, mut values) =
            (gather(values, 1, &seeds), vec![0.0; size * dimension], vec![0.0; size]);
        points[..seeds.len() * dimension].copy_from_slice(&gather(&self.points, dimension, &seeds));
        values[..seeds.len()].copy_from_slice(&seed_values);
        self.sampler.start_level(&points[..seeds.len() * dimension]);

        // All chains step together, so each block of samples follows the block before it.
        let mut steps =
            points.chunks_mut(seeds.len() * dimension).zip(values.chunks_mut(seeds.len()));
        let (mut states, mut accepted) = (steps.next().unwrap_or_default(), 0);
        for (candidates, candidate_values) in steps {
            self.sampler.propose(states.0, candidates, streams);
            let found = target.evaluate(candidates)?;
            if found.len() < candidate_values.len() {
                return Ok(None);
            }
            candidate_values.copy_from_slice(&found);
            let moved =
                settle((states.0, states.1), (candidates, candidate_values), threshold, streams);
            self.sampler.adapt(moved as f64 / found.len() as f64);
            (states, accepted) = ((candidates, candidate_values), accepted + moved);
        }

        // With ties, the share actually kept differs from the one asked for.
        let kept = seeds.len() as f64 / size as f64;
        let families: Vec<usize> = seeds.iter().map(|&seed| self.families[seed]).collect();
        self.families
            .chunks_mut(seeds.len())
            .for_each(|step| step.copy_from_slice(&families[..step.len()]));
        self.ln_probability += kept.ln();
        self.bound = self.bound.max(max(&values)).max(target.bound());
        (self.points, self.values, self.threshold) = (points, values, threshold);
        let moves = size - seeds.len();
        Ok(Some(Level {
            probability: Some(kept),
            acceptance_rate: (moves > 0).then(|| accepted as f64 / moves as f64),
            ..Level::new(self.ln_evidence(), self.distance())
        }))
    }

    /// The evidence if the samples had these `values`, as under a refined surrogate.
    pub(crate) fn ln_evidence_with(&self, values: &[f64]) -> f64 {
        let ln_weight = |(new, old): (&f64, &f64)| new - (old - self.threshold).min(0.0);
        let ln_weights: Vec<f64> = values.iter().zip(&self.values).map(ln_weight).collect();
        ln_sum_exp(&ln_weights) + self.ln_probability - (values.len() as f64).ln()
    }

    fn ln_evidence(&self) -> f64 {
        ln_sum_exp(&self.ln_weights()) - (self.values.len() as f64).ln()
    }

    /// The level's density is the prior times `min(1, L / exp(threshold))`.
    fn ln_weights(&self) -> Vec<f64> {
        self.values.iter().map(|value| value.max(self.threshold) + self.ln_probability).collect()
    }

    /// The level as a posterior sample, which is valid at any level and best at the last.
    pub(crate) fn into_sample(self) -> Sample {
        Sample {
            ln_weights: self.ln_weights(),
            draws: self.values.len(),
            points: self.points,
            families: self.families,
        }
    }
}

/// Puts each rejected candidate back to its chain's state, and returns the number accepted. Both come
/// as points and their values.
fn settle(
    states: (&[f64], &[f64]),
    candidates: (&mut [f64], &mut [f64]),
    threshold: f64,
    streams: &mut Streams,
) -> usize {
    let (count, dimension) = (candidates.1.len(), states.0.len() / states.1.len());
    let chunks =
        candidates.0.par_chunks_mut(CHUNK * dimension).zip(candidates.1.par_chunks_mut(CHUNK));
    let accepted = chunks.zip(streams.per_chunk(count)).enumerate().map(
        |(chunk, ((points, values), mut stream))| {
            let mut accepted = 0;
            for ((point, value), chain) in
                points.chunks_exact_mut(dimension).zip(values).zip(chunk * CHUNK..)
            {
                // `p` is drawn afresh, uniformly over the values that keep the state in the level.
                if *value > states.1[chain].min(threshold) - stream.exponential() {
                    accepted += 1;
                } else {
                    point.copy_from_slice(row(states.0, dimension, chain));
                    *value = states.1[chain];
                }
            }
            accepted
        },
    );
    accepted.sum()
}
