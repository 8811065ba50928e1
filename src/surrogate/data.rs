//! Training data on a standard scale, so that units cannot matter.

use rayon::prelude::*;

use crate::error::{Error, all_finite, count_within, same_length};
use crate::numerics::points::column;
use crate::numerics::weights::{equal, mean_and_sd};

/// Fitting takes memory in the square of this, and time in its cube.
const MAX_POINTS: usize = 10_000;
const MAX_DIMENSION: usize = 10_000;
/// Points farther out, in standard deviations of the data, are drawn in so that no square overflows.
const MAX_STANDARD: f64 = 1e30;

#[derive(Debug, Clone, Copy)]
pub(super) struct Scale {
    pub mean: f64,
    pub sd: f64,
}

impl Scale {
    fn of(values: &[f64]) -> Self {
        let (mean, sd) = mean_and_sd(values, &equal(values.len()));
        Self { mean, sd: if sd > 0.0 { sd } else { 1.0 } }
    }

    fn standardise(self, value: f64) -> f64 {
        ((value - self.mean) / self.sd).clamp(-MAX_STANDARD, MAX_STANDARD)
    }
}

#[derive(Debug, Clone)]
pub(super) struct Data {
    pub input_scales: Vec<Scale>,
    pub output_scale: Scale,
    pub points: Vec<f64>,
    pub outputs: Vec<f64>,
}

impl Data {
    pub(super) fn new(inputs: &[f64], outputs: &[f64]) -> Result<Self, Error> {
        let dimension = check(inputs, outputs)?;
        let scales: Vec<Scale> =
            (0..dimension).map(|axis| Scale::of(&column(inputs, dimension, axis))).collect();
        Ok(Self::on_scales(scales, Scale::of(outputs), inputs, outputs))
    }

    /// Other data with the same input scales, so that the length scales keep their meaning.
    pub(super) fn replaced(&self, inputs: &[f64], outputs: &[f64]) -> Result<Self, Error> {
        same_length("a training point", self.dimension(), check(inputs, outputs)?)?;
        Ok(Self::on_scales(self.input_scales.clone(), Scale::of(outputs), inputs, outputs))
    }

    pub(super) fn extended(&self, input: &[f64], output: f64) -> Result<Self, Error> {
        same_length("the new point", self.dimension(), input.len())?;
        all_finite("the new point", input)?;
        all_finite("the new output", &[output])?;
        count_within("the number of training points", self.outputs.len() + 1, 2..=MAX_POINTS)?;
        let mut data = self.clone();
        data.points.extend(self.standardise(input));
        data.outputs.push(self.output_scale.standardise(output));
        Ok(data)
    }

    fn on_scales(
        input_scales: Vec<Scale>,
        output_scale: Scale,
        inputs: &[f64],
        outputs: &[f64],
    ) -> Self {
        let outputs = outputs.iter().map(|&y| output_scale.standardise(y)).collect();
        let data = Self { input_scales, output_scale, points: Vec::new(), outputs };
        Self { points: data.standardise(inputs), ..data }
    }

    /// Checks a user's inputs, and runs `predict` in parallel on standardised blocks of this size.
    pub(super) fn predict_in_blocks(
        &self,
        inputs: &[f64],
        means: &mut [f64],
        variances: &mut [f64],
        block: usize,
        predict: impl Fn(&[f64], &mut [f64], &mut [f64]) -> Result<(), Error> + Sync,
    ) -> Result<(), Error> {
        same_length("the list of variances", means.len(), variances.len())?;
        self.check_queries(inputs, means.len())?;
        let results = means.par_chunks_mut(block).zip(variances.par_chunks_mut(block));
        inputs.par_chunks(block * self.dimension()).zip(results).try_for_each(
            |(inputs, (means, variances))| {
                predict(&self.standardise(inputs), means, variances)?;
                self.restore_units(means, variances);
                Ok(())
            },
        )
    }

    pub(super) fn predict_means_in_blocks(
        &self,
        inputs: &[f64],
        means: &mut [f64],
        block: usize,
        predict: impl Fn(&[f64], &mut [f64]) + Sync,
    ) -> Result<(), Error> {
        self.check_queries(inputs, means.len())?;
        inputs.par_chunks(block * self.dimension()).zip(means.par_chunks_mut(block)).for_each(
            |(inputs, means)| {
                predict(&self.standardise(inputs), means);
                self.restore_units(means, &mut []);
            },
        );
        Ok(())
    }

    fn check_queries(&self, inputs: &[f64], points: usize) -> Result<(), Error> {
        same_length("the list of inputs to predict at", points * self.dimension(), inputs.len())?;
        all_finite("inputs", inputs)
    }

    fn restore_units(&self, means: &mut [f64], variances: &mut [f64]) {
        let Scale { mean, sd } = self.output_scale;
        means.iter_mut().for_each(|value| *value = mean + sd * *value);
        variances.iter_mut().for_each(|variance| *variance = *variance * sd * sd);
    }

    /// Leave-one-out residuals and variances in the outputs' units.
    pub(super) fn held_out_in_units(
        &self,
        held_out: impl Iterator<Item = (f64, f64)>,
    ) -> Vec<(f64, f64)> {
        let sd = self.output_scale.sd;
        held_out.map(|(residual, variance)| (residual * sd, variance * sd * sd)).collect()
    }

    pub(super) fn dimension(&self) -> usize {
        self.input_scales.len()
    }

    pub(super) fn standardise(&self, inputs: &[f64]) -> Vec<f64> {
        let mut points = inputs.to_vec();
        for point in points.chunks_exact_mut(self.dimension()) {
            point
                .iter_mut()
                .zip(&self.input_scales)
                .for_each(|(x, scale)| *x = scale.standardise(*x));
        }
        points
    }
}

/// Returns the dimension.
fn check(inputs: &[f64], outputs: &[f64]) -> Result<usize, Error> {
    count_within("the number of training points", outputs.len(), 2..=MAX_POINTS)?;
    let dimension = inputs.len().div_ceil(outputs.len());
    count_within("the number of inputs per point", dimension, 1..=MAX_DIMENSION)?;
    same_length("the list of training inputs", dimension * outputs.len(), inputs.len())?;
    all_finite("inputs", inputs)?;
    all_finite("outputs", outputs)?;
    Ok(dimension)
}
