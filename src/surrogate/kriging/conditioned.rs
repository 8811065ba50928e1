//! A fitted process together with its data's units.

use super::process::Process;
use super::search;
use crate::error::Error;
use crate::surrogate::data::Data;

/// The points predicted together. Their correlations with a few hundred training points fit in cache.
pub(super) const BLOCK: usize = 128;

#[derive(Debug, Clone)]
pub(in crate::surrogate) struct Conditioned {
    pub data: Data,
    pub process: Process,
}

impl Conditioned {
    pub(in crate::surrogate) fn of<T>(fitted: Option<T>) -> Result<T, Error> {
        fitted.ok_or_else(|| Error::surrogate("Kriging was used before it was fitted"))
    }

    /// Moves to new data with the same hyperparameters, extending the factor where it can.
    pub(in crate::surrogate) fn recondition(&mut self, data: Data) -> Result<(), Error> {
        let (basis, mut correlation) = (&self.process.basis, self.process.correlation.clone());
        let added = data.points.strip_prefix(self.data.points.as_slice());
        let process = if added.is_some_and(|added| {
            added.chunks_exact(data.dimension()).all(|point| correlation.push(point))
        }) {
            Process::new(correlation, basis, &data.points, &data.outputs)
        } else {
            search::process(correlation.kernel, basis, &data, &correlation.ln_lengths())
        };
        let process = process
            .ok_or_else(|| Error::surrogate("the new points do not determine the fitted trend"))?;
        *self = Self { data, process };
        Ok(())
    }

    pub(in crate::surrogate) fn predict(
        &self,
        inputs: &[f64],
        means: &mut [f64],
        variances: &mut [f64],
    ) -> Result<(), Error> {
        self.data.predict_in_blocks(inputs, means, variances, BLOCK, |points, means, variances| {
            self.process.predict(points, means, variances);
            Ok(())
        })
    }

    pub(in crate::surrogate) fn predict_mean(
        &self,
        inputs: &[f64],
        means: &mut [f64],
    ) -> Result<(), Error> {
        self.data.predict_means_in_blocks(inputs, means, BLOCK, |points, means| {
            self.process.predict_mean(points, means)
        })
    }

    pub(in crate::surrogate) fn leave_one_out(&self) -> Vec<(f64, f64)> {
        self.data.held_out_in_units(self.process.leave_one_out().into_iter())
    }
}
