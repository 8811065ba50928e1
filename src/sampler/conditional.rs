//! Adaptive conditional sampling, aCS (Papaioannou, Betz, Zwirglmaier and Straub, 2015).

use rayon::prelude::*;

use super::Target;
use crate::error::Error;
use crate::numerics::points::{column, row};
use crate::numerics::random::{CHUNK, Streams};
use crate::numerics::weights::{equal, mean_and_sd};

const TARGET_ACCEPTANCE: f64 = 0.44;
const INITIAL_SCALE: f64 = 0.6;

/// Proposals that leave the standard normal distribution unchanged.
#[derive(Debug, Clone)]
pub(super) struct ConditionalSampler {
    scale: f64,
    spreads: Vec<f64>,
    adaptations: u32,
}

impl ConditionalSampler {
    pub(super) fn new(dimension: usize) -> Self {
        Self { scale: INITIAL_SCALE, spreads: vec![1.0; dimension], adaptations: 0 }
    }

    /// Shapes the steps like the seeds' scatter. An axis on which they coincide keeps its shape.
    pub(super) fn start_level(&mut self, seeds: &[f64]) {
        let dimension = self.spreads.len();
        let weights = equal(seeds.len() / dimension);
        for (axis, spread) in self.spreads.iter_mut().enumerate() {
            let (_, sd) = mean_and_sd(&column(seeds, dimension, axis), &weights);
            if sd > 0.0 {
                *spread = sd;
            }
        }
        self.adaptations = 0;
    }

    /// Writes a candidate for each of the first `states`.
    pub(super) fn propose(&self, states: &[f64], candidates: &mut [f64], streams: &mut Streams) {
        let dimension = self.spreads.len();
        let sds = self.spreads.iter().map(|spread| (self.scale * spread).min(1.0));
        let steps: Vec<(f64, f64)> = sds.map(|sd| ((1.0 - sd * sd).sqrt(), sd)).collect();
        streams.fill(candidates, dimension, |stream, chain, candidate| {
            for ((new, old), (correlation, sd)) in
                candidate.iter_mut().zip(row(states, dimension, chain)).zip(&steps)
            {
                *new = correlation * old + sd * stream.normal();
            }
        });
    }

    /// Fills a level of BUS with chains from the first `seeds` of its `points` and their `values`.
    /// Returns the moves accepted, or `None` if the target ran dry.
    pub(super) fn grow(
        &mut self,
        points: &mut [f64],
        values: &mut [f64],
        seeds: usize,
        threshold: f64,
        target: &mut impl Target,
        streams: &mut Streams,
    ) -> Result<Option<usize>, Error> {
        // All chains step together, so each block of samples follows the block before it.
        let mut steps = points.chunks_mut(seeds * self.spreads.len()).zip(values.chunks_mut(seeds));
        let (mut states, mut accepted) = (steps.next().unwrap_or_default(), 0);
        self.start_level(states.0);
        for (candidates, values) in steps {
            self.propose(states.0, candidates, streams);
            let found = target.evaluate(candidates)?;
            if found.len() < values.len() {
                return Ok(None);
            }
            values.copy_from_slice(&found);
            let moved = settle((states.0, states.1), (candidates, values), threshold, streams);
            self.adapt(moved as f64 / found.len() as f64);
            (states, accepted) = ((candidates, values), accepted + moved);
        }
        Ok(Some(accepted))
    }

    pub(super) fn adapt(&mut self, acceptance_rate: f64) {
        self.adaptations += 1;
        self.scale *=
            ((acceptance_rate - TARGET_ACCEPTANCE) / f64::from(self.adaptations).sqrt()).exp();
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
