//! The spread of a model's outputs.

use crate::error::{Error, within};
use crate::numerics::points::column;
use crate::numerics::weights::{mean_and_sd, quantiles};
use crate::posterior::Status;

/// The result of a [`Prediction`](crate::Prediction). Each list has an entry per output.
#[derive(Debug, Clone, PartialEq)]
pub struct Bands {
    pub(super) outputs: Vec<f64>,
    /// Rounds of simulated measurements, each laid out as `outputs`.
    pub(super) noisy: Option<Vec<f64>>,
    /// They sum to one.
    pub(super) weights: Vec<f64>,
    pub(super) calls: usize,
    pub(super) failed_runs: usize,
    pub(super) surrogate_error: Option<f64>,
    pub(super) status: Status,
}

impl Bands {
    /// The mean.
    pub fn mean(&self) -> Vec<f64> {
        self.each(&self.outputs, |values, weights| mean_and_sd(values, weights).0)
    }

    /// The standard deviation, without noise.
    pub fn sd(&self) -> Vec<f64> {
        self.each(&self.outputs, |values, weights| mean_and_sd(values, weights).1)
    }

    /// The median.
    pub fn median(&self) -> Vec<f64> {
        self.each(&self.outputs, |values, weights| quantiles(values, weights, [0.5])[0])
    }

    /// The interval that holds the output itself with this `probability`, with equal tails.
    pub fn credible_intervals(&self, probability: f64) -> Result<Vec<(f64, f64)>, Error> {
        self.intervals(&self.outputs, probability)
    }

    /// The interval that holds a new measurement of the output. It needs [`Prediction::noise`](crate::Prediction::noise).
    pub fn predictive_intervals(&self, probability: f64) -> Result<Vec<(f64, f64)>, Error> {
        let reason = "a predictive band needs the noise: give it to Prediction::noise";
        self.intervals(self.noisy.as_ref().ok_or_else(|| Error::unavailable(reason))?, probability)
    }

    /// Each run's outputs, or a surrogate's at each draw. Use them with their [`weights`](Self::weights).
    pub fn samples(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.outputs.chunks_exact(self.outputs.len() / self.weights.len())
    }

    /// The weights of the runs that worked, which sum to one.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The number of model calls, failed ones included.
    pub fn calls(&self) -> usize {
        self.calls
    }

    /// The calls that failed. The bands say nothing of those parameters.
    pub fn failed_runs(&self) -> usize {
        self.failed_runs
    }

    /// After [active learning](crate::Prediction::active_learning), the surrogate's error over the
    /// output's sd, for the output where that is largest. The bands include it.
    pub fn surrogate_error(&self) -> Option<f64> {
        self.surrogate_error
    }

    /// It has converged if every draw was run, or if the surrogate was accurate.
    pub fn status(&self) -> &Status {
        &self.status
    }

    /// Whether the [`status`](Self::status) is [`Converged`](Status::Converged).
    pub fn is_converged(&self) -> bool {
        self.status == Status::Converged
    }

    fn intervals(&self, values: &[f64], probability: f64) -> Result<Vec<(f64, f64)>, Error> {
        let tail = 0.5 * (1.0 - within("the interval's probability", probability, 0.0..=1.0)?);
        Ok(self
            .each(values, |values, weights| quantiles(values, weights, [tail, 1.0 - tail]).into()))
    }

    fn each<T>(&self, values: &[f64], summary: impl Fn(&[f64], &[f64]) -> T) -> Vec<T> {
        let (count, weights) = (
            self.outputs.len() / self.weights.len(),
            self.weights.repeat(values.len() / self.outputs.len()),
        );
        (0..count).map(|output| summary(&column(values, count, output), &weights)).collect()
    }
}
