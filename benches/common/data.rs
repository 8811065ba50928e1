//! The data on which the surrogates are timed: 300 points of 10 inputs.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

pub const DIMENSION: usize = 10;
pub const TRAINING: usize = 300;
pub const PREDICTIONS: usize = 100_000;

pub fn points(count: usize, seed: u64) -> Vec<f64> {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    (0..count * DIMENSION).map(|_| generator.random()).collect()
}

pub fn outputs(points: &[f64]) -> Vec<f64> {
    let function = |x: &[f64]| {
        (1..).zip(x).map(|(rank, x)| (3.0 * x).sin() / f64::from(rank)).sum::<f64>() + x[0] * x[1]
    };
    points.chunks(DIMENSION).map(function).collect()
}
