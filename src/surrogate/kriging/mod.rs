//! Universal Kriging.

pub(super) mod classifier;
mod conditioned;
mod correlation;
mod kernel;
mod process;
pub(super) mod search;
#[cfg(test)]
mod tests;
pub(super) mod vector;

use rayon::prelude::*;

pub(super) use conditioned::Conditioned;
pub use kernel::Kernel;

use super::Surrogate;
use super::basis::{Basis, Trend};
use super::data::Data;
use crate::error::Error;

/// Warm starts can stay in a poor optimum, so each growth of the data by this factor adds a cold one.
const COLD_START_GROWTH: f64 = 1.15;

/// Gaussian process regression that interpolates its data, for 2 to 10,000 points.
///
/// It has one length scale per input, found by restricted maximum likelihood, and the smallest
/// nugget that keeps the algebra sound. The default kernel is Matérn 5/2.
///
/// ```
/// use bayesbus::prelude::*;
///
/// let inputs: Vec<f64> = (0..8).map(f64::from).collect();
/// let outputs: Vec<f64> = inputs.iter().map(|x| x.sin()).collect();
/// let mut kriging = Kriging::default().kernel(Kernel::Gaussian);
/// kriging.fit(&inputs, &outputs)?;
///
/// let (mut mean, mut variance) = ([0.0], [0.0]);
/// kriging.predict(&[2.5], &mut mean, &mut variance)?;
/// assert!((mean[0] - 2.5_f64.sin()).abs() < 0.01);
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Kriging {
    kernel: Kernel,
    trend: Option<Trend>,
    fitted: Option<Conditioned>,
    /// Each trend's last log length scales, as warm starts.
    optima: Vec<(Trend, Vec<f64>)>,
    size_at_cold_start: usize,
}

impl Kriging {
    /// Sets the kernel, and forgets any fit. Default: [`Kernel::Matern52`].
    pub fn kernel(self, kernel: Kernel) -> Self {
        Self { kernel, trend: self.trend, ..Self::default() }
    }

    /// Fixes the trend, and forgets any fit. A trend needs more points than it has terms.
    ///
    /// By default each fit takes the trend with the least leave-one-out error.
    pub fn trend(self, trend: Trend) -> Self {
        Self { trend: Some(trend), kernel: self.kernel, ..Self::default() }
    }

    /// Adds one training point in O(n²), keeping the trend and the length scales.
    pub fn add_point(&mut self, input: &[f64], output: f64) -> Result<(), Error> {
        let fitted = Conditioned::of(self.fitted.as_mut())?;
        fitted.recondition(fitted.data.extended(input, output)?)
    }

    /// The trend of the fit.
    pub fn fitted_trend(&self) -> Result<Trend, Error> {
        let is_fitted = |&trend: &Trend| {
            self.fitted
                .as_ref()
                .is_some_and(|fitted| fitted.process.basis == Basis::Monomials(trend))
        };
        Conditioned::of(Trend::ALL.into_iter().find(is_fitted))
    }

    /// The fitted length scales, in the inputs' units.
    pub fn length_scales(&self) -> Result<Vec<f64>, Error> {
        let Conditioned { data, process } = Conditioned::of(self.fitted.as_ref())?;
        let inverses = &process.correlation.inverse_lengths;
        Ok(data
            .input_scales
            .iter()
            .zip(inverses)
            .map(|(scale, inverse)| scale.sd / inverse)
            .collect())
    }
}

impl Surrogate for Kriging {
    fn fit(&mut self, inputs: &[f64], outputs: &[f64]) -> Result<(), Error> {
        let data = Data::new(inputs, outputs)?;
        let (size, dimension) = (outputs.len(), data.dimension());
        let cold = size <= self.size_at_cold_start
            || size as f64 >= COLD_START_GROWTH * self.size_at_cold_start as f64;
        let trends = self.trend.as_ref().map_or(&Trend::ALL[..], std::slice::from_ref);
        let fit_trend = |&trend: &Trend| {
            let warm = self
                .optima
                .iter()
                .find(|optimum| optimum.0 == trend && optimum.1.len() == dimension);
            let process = search::fit(
                self.kernel,
                &Basis::Monomials(trend),
                &data,
                warm.map(|optimum| optimum.1.as_slice()),
                cold,
            )?;
            Some(((trend, process.correlation.ln_lengths()), process))
        };
        let (optima, fits): (Vec<_>, Vec<_>) = trends
            .par_iter()
            .filter(|trend| trend.terms(dimension) < size)
            .filter_map(fit_trend)
            .unzip();
        let process = search::best(fits).ok_or_else(|| {
            let (trend, terms) = (trends[0], trends[0].terms(dimension));
            Error::surrogate(format!("a {trend:?} trend needs more than {terms} points in general position, and there are {size}"))
        })?;
        (self.fitted, self.optima) = (Some(Conditioned { data, process }), optima);
        if cold {
            self.size_at_cold_start = size;
        }
        Ok(())
    }

    fn predict(
        &self,
        inputs: &[f64],
        means: &mut [f64],
        variances: &mut [f64],
    ) -> Result<(), Error> {
        Conditioned::of(self.fitted.as_ref())?.predict(inputs, means, variances)
    }

    fn predict_mean(&self, inputs: &[f64], means: &mut [f64]) -> Result<(), Error> {
        Conditioned::of(self.fitted.as_ref())?.predict_mean(inputs, means)
    }

    fn update(&mut self, inputs: &[f64], outputs: &[f64]) -> Result<(), Error> {
        match &mut self.fitted {
            Some(fitted) => fitted.recondition(fitted.data.replaced(inputs, outputs)?),
            None => self.fit(inputs, outputs),
        }
    }

    fn leave_one_out(&self) -> Option<Vec<(f64, f64)>> {
        self.fitted.as_ref().map(Conditioned::leave_one_out)
    }
}
