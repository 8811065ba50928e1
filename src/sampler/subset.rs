//! Subset simulation of the BUS limit state (Betz, Papaioannou, Beck and Straub, 2018).
//!
//! A level is the set `ln L - ln p > threshold`. It does not mention `c`, so a raised bound
//! changes only where the levels end.

use std::f64::consts::LN_2;

use super::conditional::ConditionalSampler;
use super::{Sample, Target};
use crate::error::Error;
use crate::evaluate::Level;
use crate::numerics::points::{gather, max, nth_largest, row};
use crate::numerics::random::Streams;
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
        let mut stream = streams.stream();
        // Under a threshold of `-inf` the difference may be NaN, which `min` also turns into zero.
        self.values
            .iter()
            .map(|value| (value - self.threshold).min(0.0) - stream.exponential())
            .collect()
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
        let Some(level) = self.move_to(threshold, self.values.clone(), &ln_ps, target, streams)?
        else {
            return Ok(false);
        };
        target.record(level);
        Ok(true)
    }

    /// Grows chains from the samples above `threshold`. A refined surrogate may have changed their `values`.
    pub(crate) fn move_to(
        &mut self,
        threshold: f64,
        values: Vec<f64>,
        ln_ps: &[f64],
        target: &mut impl Target,
        streams: &mut Streams,
    ) -> Result<Option<Level>, Error> {
        let mut seeds: Vec<usize> =
            (0..values.len()).filter(|&i| values[i] - ln_ps[i] > threshold).collect();
        if seeds.is_empty() {
            return Ok(None);
        }
        // The first chains may get one step more than the others.
        streams.stream().shuffle(&mut seeds);
        let (size, dimension) = (values.len(), target.dimension());
        let mut points = gather(&self.points, dimension, &seeds);
        let mut values = gather(&values, 1, &seeds);
        self.sampler.start_level(&points);

        // All chains step together, so sample `i` follows sample `i - seeds.len()`.
        let mut stream = streams.stream();
        let mut accepted = 0;
        while values.len() < size {
            let (first, chains) =
                (values.len() - seeds.len(), seeds.len().min(size - values.len()));
            let candidates =
                self.sampler.propose(&points[first * dimension..][..chains * dimension], streams);
            let candidate_values = target.evaluate(&candidates)?;
            if candidate_values.len() < chains {
                return Ok(None);
            }
            let before = accepted;
            for (chain, &value) in candidate_values.iter().enumerate() {
                let state = first + chain;
                // `p` is drawn afresh, uniformly over the values that keep the state in the level.
                if value > values[state].min(threshold) - stream.exponential() {
                    points.extend_from_slice(row(&candidates, dimension, chain));
                    values.push(value);
                    accepted += 1;
                } else {
                    points.extend_from_within(state * dimension..(state + 1) * dimension);
                    values.push(values[state]);
                }
            }
            self.sampler.adapt((accepted - before) as f64 / chains as f64);
        }

        // With ties, the share actually kept differs from the one asked for.
        let kept = seeds.len() as f64 / size as f64;
        self.families = seeds.iter().cycle().take(size).map(|&seed| self.families[seed]).collect();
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
