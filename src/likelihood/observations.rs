//! A model, its measurements and their noise.

use super::{Likelihood, Model, ModelError, Noise, all_finite_outputs};
use crate::error::{Error, count_within, same_length};

/// Measurements of consecutive model outputs that share one [`Noise`].
#[derive(Debug, Clone, PartialEq)]
pub struct DataGroup {
    pub(super) outputs: usize,
    /// One set of measurements after another.
    pub(super) measured: Vec<f64>,
    pub(super) noise: Noise,
}

impl DataGroup {
    /// One measurement of each output.
    pub fn new(measured: Vec<f64>, noise: Noise) -> Result<Self, Error> {
        count_within("the number of measurements", measured.len(), 1..=usize::MAX)?;
        noise.check_data("measured", &measured)?;
        Ok(Self { outputs: measured.len(), measured, noise })
    }

    /// Independent repetitions, each with one measurement of each output.
    pub fn repeated(repetitions: Vec<Vec<f64>>, noise: Noise) -> Result<Self, Error> {
        let outputs = repetitions.first().map_or(0, Vec::len);
        count_within("the number of measurements", outputs, 1..=usize::MAX)?;
        for (index, measured) in repetitions.iter().enumerate() {
            let name = format!("repetitions[{index}]");
            same_length(&name, outputs, measured.len())?;
            noise.check_data(&name, measured)?;
        }
        Ok(Self { outputs, measured: repetitions.concat(), noise })
    }

    pub(super) fn repetitions(&self) -> f64 {
        (self.measured.len() / self.outputs) as f64
    }

    pub(super) fn ln_likelihood(&self, outputs: &[f64], parameters: &[f64]) -> f64 {
        self.measured
            .chunks_exact(self.outputs)
            .map(|set| self.noise.ln_density(set, outputs, parameters))
            .sum()
    }
}

/// The [`Likelihood`] of measurements of a [`Model`]'s outputs.
///
/// ```
/// use bayesbus::prelude::*;
///
/// // One run gives a deflection and two frequencies. The frequencies were measured twice.
/// let model = |x: &[f64]| [1.0 / x[0], x[0].sqrt(), 3.0 * x[0].sqrt()];
/// let deflection = DataGroup::new(vec![0.26], Noise::lognormal(0.1)?)?;
/// let frequencies = DataGroup::repeated(vec![vec![2.0, 6.1], vec![1.9, 5.9]], Noise::gaussian(0.1)?)?;
/// let likelihood = Observations::grouped(model, vec![deflection, frequencies])?;
/// assert!(likelihood.ln_likelihood(&[4.0]).unwrap() > likelihood.ln_likelihood(&[5.0]).unwrap());
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Observations<M: ?Sized> {
    pub(super) groups: Vec<DataGroup>,
    /// The outputs after the measured ones, or `None` for any number.
    unmeasured: Option<usize>,
    model: M,
}

impl<M: Model> Observations<M> {
    /// One measurement of each output.
    pub fn new(model: M, measured: Vec<f64>, noise: Noise) -> Result<Self, Error> {
        Self::grouped(model, vec![DataGroup::new(measured, noise)?])
    }

    /// Independent repetitions, each with one measurement of each output.
    pub fn repeated(model: M, repetitions: Vec<Vec<f64>>, noise: Noise) -> Result<Self, Error> {
        Self::grouped(model, vec![DataGroup::repeated(repetitions, noise)?])
    }

    /// Independent groups. The first takes the model's first outputs, the next those after, and so on.
    pub fn grouped(model: M, groups: Vec<DataGroup>) -> Result<Self, Error> {
        count_within("the number of data groups", groups.len(), 1..=usize::MAX)?;
        Ok(Self { model, groups, unmeasured: Some(0) })
    }

    /// The model returns this many more outputs after the measured ones, up to a million.
    ///
    /// They have no effect on the likelihood, but a journal keeps them. So the runs of an update can
    /// serve [`Reliability::of_outputs`](crate::Reliability::of_outputs) later.
    pub fn unmeasured_outputs(self, count: usize) -> Result<Self, Error> {
        count_within("unmeasured_outputs", count, 0..=1_000_000)?;
        Ok(Self { unmeasured: Some(count), ..self })
    }

    /// A model with nothing measured, so that it is run as a likelihood's model is. Its `ln L` is zero.
    pub(crate) fn without_data(model: M, outputs: Option<usize>) -> Self {
        Self { model, groups: Vec::new(), unmeasured: outputs }
    }
}

impl<M: Model + ?Sized> Observations<M> {
    /// The model, as for a [`Prediction`](crate::Prediction).
    pub fn model(&self) -> &M {
        &self.model
    }

    /// Runs the model, and checks its outputs.
    pub(crate) fn run(&self, parameters: &[f64]) -> Result<Vec<f64>, ModelError> {
        let outputs = self.model.evaluate(parameters)?;
        let expected = self.output_count();
        if outputs.len() != expected && self.unmeasured.is_some() {
            return Err(ModelError::OutputCount { expected, found: outputs.len() });
        }
        all_finite_outputs(outputs)
    }

    /// Each group's noise and number of outputs.
    pub(crate) fn noises(&self) -> impl Iterator<Item = (&Noise, usize)> {
        self.groups.iter().map(|group| (&group.noise, group.outputs))
    }

    pub(crate) fn output_count(&self) -> usize {
        self.groups.iter().map(|group| group.outputs).sum::<usize>() + self.unmeasured_count()
    }

    pub(crate) fn unmeasured_count(&self) -> usize {
        self.unmeasured.unwrap_or(0)
    }

    pub(crate) fn student_output_count(&self) -> usize {
        self.noises()
            .filter(|(noise, _)| noise.degrees_of_freedom().is_some())
            .map(|(_, outputs)| outputs)
            .sum()
    }

    /// The places of the parameters that are noise levels.
    pub(crate) fn noise_parameters(&self) -> Vec<usize> {
        self.groups.iter().filter_map(|group| Some(group.noise.unknown_level()?.place)).collect()
    }

    /// `ln L` of a run that gave these `outputs`.
    pub(crate) fn score(&self, outputs: &[f64], parameters: &[f64]) -> f64 {
        let mut remaining = outputs;
        let mut total = 0.0;
        for group in &self.groups {
            let (own, later) = remaining.split_at(group.outputs);
            total += group.ln_likelihood(own, parameters);
            remaining = later;
        }
        total
    }
}

impl<M: Model> Likelihood for Observations<M> {
    fn ln_likelihood(&self, parameters: &[f64]) -> Result<f64, ModelError> {
        if self.noise_parameters().iter().any(|&place| place >= parameters.len()) {
            return Err(ModelError::Fatal("the parameters lack the noise level".to_owned()));
        }
        Ok(self.score(&self.run(parameters)?, parameters))
    }

    fn validate(&self, names: &[String]) -> Result<(), Error> {
        self.groups.iter().try_for_each(|group| group.noise.check_prior(names))
    }

    fn observations(&self) -> Option<&Observations<dyn Model + '_>> {
        Some(self)
    }
}
