//! Adaptive conditional sampling, aCS (Papaioannou, Betz, Zwirglmaier and Straub, 2015).

use crate::numerics::points::{column, row};
use crate::numerics::random::Streams;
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

    pub(super) fn adapt(&mut self, acceptance_rate: f64) {
        self.adaptations += 1;
        self.scale *=
            ((acceptance_rate - TARGET_ACCEPTANCE) / f64::from(self.adaptations).sqrt()).exp();
    }
}
