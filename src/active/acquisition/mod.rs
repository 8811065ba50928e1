//! Acquisition functions, which say how much a run at each candidate is worth, and batches chosen by them.

mod batch;
pub(crate) mod bus;
pub(crate) mod directions;
pub(crate) mod integral;
pub(crate) mod posterior;

pub(crate) use batch::{Batch, Pick, Spacing};

use super::emulator::Prediction;

pub(crate) trait Acquisition {
    /// The worth of a run at the candidate with this index. More is better.
    fn score(&self, index: usize, prediction: Prediction) -> f64;

    fn scores(&self, predictions: &[Prediction]) -> Vec<f64> {
        predictions.iter().enumerate().map(|(index, &own)| self.score(index, own)).collect()
    }
}
