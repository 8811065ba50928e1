//! Universal Kriging.

mod correlation;
mod data;
mod kernel;
mod process;
mod search;
#[cfg(test)]
mod tests;
mod trend;

use rayon::prelude::*;

pub use kernel::Kernel;
pub use trend::Trend;

use self::data::Data;
use self::process::Process;
use super::Surrogate;
use crate::error::{Error, all_finite, same_length};

/// The points predicted together. Their correlations with a few hundred training points fit in cache.
const BLOCK: usize = 128;
/// Warm starts can stay in a poor optimum, so each growth of the data by this factor adds a cold one.
const COLD_START_GROWTH: f64 = 1.15;
/// Leave-one-out errors below this share of the outputs' spread are equally exact.
const EXACT_ERROR: f64 = 1e-10;

/// Gaussian process regression that interpolates its data, for up to 10,000 points.
///
/// It has one length scale per input, found by restricted maximum likelihood, and the smallest
/// nugget that keeps the algebra sound.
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
    fitted: Option<Fitted>,
}

#[derive(Debug, Clone)]
struct Fitted {
    data: Data,
    process: Process,
    /// Each trend's log length scales, as warm starts.
    optima: Vec<(Trend, Vec<f64>)>,
    size_at_cold_start: usize,
}

impl Kriging {
    /// Sets the kernel, and forgets any fit. Default: [`Kernel::Matern52`].
    pub fn kernel(self, kernel: Kernel) -> Self {
        Self { kernel, fitted: None, ..self }
    }

    /// Fixes the trend, and forgets any fit. A trend needs more points than it has terms.
    ///
    /// By default each fit takes the trend with the least leave-one-out error.
    pub fn trend(self, trend: Trend) -> Self {
        Self { trend: Some(trend), fitted: None, ..self }
    }

    /// Adds one training point in O(n²), keeping the trend and the length scales.
    pub fn add_point(&mut self, input: &[f64], output: f64) -> Result<(), Error> {
        let data = self.fitted()?.data.extended(input, output)?;
        self.recondition(data)
    }

    /// The trend of the fit.
    pub fn fitted_trend(&self) -> Result<Trend, Error> {
        Ok(self.fitted()?.process.trend)
    }

    /// The fitted length scales, in the inputs' units.
    pub fn length_scales(&self) -> Result<Vec<f64>, Error> {
        let Fitted { data, process, .. } = self.fitted()?;
        let inverses = &process.correlation.inverse_lengths;
        Ok(data
            .input_scales
            .iter()
            .zip(inverses)
            .map(|(scale, inverse)| scale.sd / inverse)
            .collect())
    }

    fn fitted(&self) -> Result<&Fitted, Error> {
        self.fitted
            .as_ref()
            .ok_or_else(|| Error::surrogate("Kriging was used before it was fitted"))
    }

    /// Moves to new data with the same hyperparameters, extending the factor where it can.
    fn recondition(&mut self, data: Data) -> Result<(), Error> {
        let old = self.fitted()?;
        let (trend, mut correlation) = (old.process.trend, old.process.correlation.clone());
        let added = data.points.strip_prefix(old.data.points.as_slice());
        let process = if added.is_some_and(|added| {
            added.chunks_exact(data.dimension()).all(|point| correlation.push(point))
        }) {
            Process::new(correlation, trend, &data.points, &data.outputs)
        } else {
            let ln_lengths: Vec<f64> =
                correlation.inverse_lengths.iter().map(|inverse| -inverse.ln()).collect();
            search::process(self.kernel, trend, &data, &ln_lengths)
        };
        let process = process.ok_or_else(|| undetermined(trend, &data))?;
        self.fitted = self.fitted.take().map(|old| Fitted { data, process, ..old });
        Ok(())
    }

    fn checked(&self, inputs: &[f64], points: usize) -> Result<&Fitted, Error> {
        let fitted = self.fitted()?;
        same_length(
            "the list of inputs to predict at",
            points * fitted.data.dimension(),
            inputs.len(),
        )?;
        all_finite("inputs", inputs)?;
        Ok(fitted)
    }
}

impl Surrogate for Kriging {
    fn fit(&mut self, inputs: &[f64], outputs: &[f64]) -> Result<(), Error> {
        let data = Data::new(inputs, outputs)?;
        let (size, dimension) = (outputs.len(), data.dimension());
        let earlier = self.fitted.as_ref().filter(|earlier| earlier.data.dimension() == dimension);
        let recent_cold_start = earlier
            .map(|earlier| earlier.size_at_cold_start)
            .filter(|&then| then < size && (size as f64) < COLD_START_GROWTH * then as f64);

        let trends = self.trend.as_ref().map_or(&Trend::ALL[..], std::slice::from_ref);
        let fit_trend = |&trend: &Trend| {
            let warm = earlier
                .and_then(|earlier| earlier.optima.iter().find(|optimum| optimum.0 == trend));
            let warm = warm.map(|optimum| optimum.1.as_slice());
            let ln_lengths =
                search::ln_lengths(self.kernel, trend, &data, warm, recent_cold_start.is_none())?;
            let process = search::process(self.kernel, trend, &data, &ln_lengths)?;
            let error =
                if trends.len() > 1 { leave_one_out_error(&process).max(EXACT_ERROR) } else { 0.0 };
            Some(((trend, ln_lengths), (error, process)))
        };
        let (optima, fits): (Vec<_>, Vec<_>) = trends
            .par_iter()
            .filter(|trend| trend.terms(dimension) < size)
            .filter_map(fit_trend)
            .unzip();
        let (_, process) = fits
            .into_iter()
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .ok_or_else(|| undetermined(trends[0], &data))?;
        self.fitted = Some(Fitted {
            data,
            process,
            optima,
            size_at_cold_start: recent_cold_start.unwrap_or(size),
        });
        Ok(())
    }

    fn predict(
        &self,
        inputs: &[f64],
        means: &mut [f64],
        variances: &mut [f64],
    ) -> Result<(), Error> {
        same_length("the list of variances", means.len(), variances.len())?;
        let Fitted { data, process, .. } = self.checked(inputs, means.len())?;
        let results = means.par_chunks_mut(BLOCK).zip(variances.par_chunks_mut(BLOCK));
        inputs.par_chunks(BLOCK * data.dimension()).zip(results).for_each(
            |(inputs, (means, variances))| {
                process.predict(&data.standardise(inputs), means, variances);
                restore_units(data, means, variances);
            },
        );
        Ok(())
    }

    fn predict_mean(&self, inputs: &[f64], means: &mut [f64]) -> Result<(), Error> {
        let Fitted { data, process, .. } = self.checked(inputs, means.len())?;
        inputs.par_chunks(BLOCK * data.dimension()).zip(means.par_chunks_mut(BLOCK)).for_each(
            |(inputs, means)| {
                process.predict_mean(&data.standardise(inputs), means);
                restore_units(data, means, &mut []);
            },
        );
        Ok(())
    }

    fn leave_one_out(&self) -> Option<Vec<(f64, f64)>> {
        let Fitted { data, process, .. } = self.fitted.as_ref()?;
        let sd = data.output_scale.sd;
        Some(
            process
                .leave_one_out()
                .iter()
                .map(|(residual, variance)| (residual * sd, variance * sd * sd))
                .collect(),
        )
    }

    fn update(&mut self, inputs: &[f64], outputs: &[f64]) -> Result<(), Error> {
        match &self.fitted {
            Some(fitted) => self.recondition(fitted.data.replaced(inputs, outputs)?),
            None => self.fit(inputs, outputs),
        }
    }
}

fn restore_units(data: &Data, means: &mut [f64], variances: &mut [f64]) {
    let scale = data.output_scale;
    means.iter_mut().for_each(|mean| *mean = scale.mean + scale.sd * *mean);
    variances.iter_mut().for_each(|variance| *variance = *variance * scale.sd * scale.sd);
}

fn leave_one_out_error(process: &Process) -> f64 {
    let held_out = process.leave_one_out();
    (held_out.iter().map(|(residual, _)| residual * residual).sum::<f64>() / held_out.len() as f64)
        .sqrt()
}

fn undetermined(trend: Trend, data: &Data) -> Error {
    let (size, terms) = (data.outputs.len(), trend.terms(data.dimension()));
    Error::surrogate(format!(
        "a {trend:?} trend needs more than {terms} points in general position, and there are {size}"
    ))
}
