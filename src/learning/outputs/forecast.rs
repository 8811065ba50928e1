//! From predicted residuals and their doubt to the likelihood and its doubt.

use rayon::prelude::*;

use super::emulator::{Ceiling, Emulator};
use super::patch::{Patch, Prediction};
use crate::error::Error;
use crate::likelihood::residuals::Spread;
use crate::numerics::points::gather;
use crate::numerics::weights::ln_sum_exp;
use crate::sampler::Target;
use crate::surrogate::Chance;

/// With this chance an error is three times its stated size. A mode is ruled out by the tail alone,
/// and Kriging's errors have heavier tails than the normal distribution.
const OUTLIER_CHANCE: f64 = 0.1;
const OUTLIER_VARIANCE: f64 = 9.0;
const BLOCK: usize = 128;

/// What the emulator says of the likelihood at a point, if the run there works.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Forecast {
    /// `ln L` of the predicted outputs.
    pub value: f64,
    /// `ln E[L]`, which adds the outputs' doubt to the noise.
    pub expected: f64,
    /// The standard deviation of `ln L`.
    pub sd: f64,
    pub chance: Chance,
    pub patch: usize,
}

impl Forecast {
    fn ln_working(self) -> f64 {
        (-self.chance.failure).ln_1p()
    }

    /// The best guess of `ln L`, failures included.
    pub(super) fn ln_likelihood(self) -> f64 {
        self.value + self.ln_working()
    }

    pub(super) fn ln_expected(self) -> f64 {
        self.expected + self.ln_working()
    }

    /// The logarithm of the likely error of `L` that the outputs cause.
    pub(super) fn ln_output_doubt(self) -> f64 {
        self.value.max(self.expected) + (-(-self.sd).exp_m1()).ln() + self.ln_working()
    }

    /// The same, for the doubt whether the run works.
    pub(super) fn ln_failure_doubt(self) -> f64 {
        self.value.max(self.expected) + self.chance.doubt.ln()
    }
}

impl Target for &Emulator<'_> {
    fn dimension(&self) -> usize {
        self.runs.training.dimension
    }

    fn evaluate(&mut self, points: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.forecasts(points)?.into_iter().map(Forecast::ln_likelihood).collect())
    }
}

impl Emulator<'_> {
    pub(super) fn forecasts(&self, points: &[f64]) -> Result<Vec<Forecast>, Error> {
        let blocks = points.par_chunks(BLOCK * self.runs.training.dimension);
        Ok(blocks
            .map(|points| self.forecast_block(points))
            .collect::<Result<Vec<_>, _>>()?
            .concat())
    }

    pub(super) fn forecast_block(&self, points: &[f64]) -> Result<Vec<Forecast>, Error> {
        let (chart, blocks) = (&self.runs.training.chart, self.runs.blocks().len());
        let (sites, levels) = (chart.sites_of(points)?, self.runs.levels(points));
        let unknown = |(chance, patch)| Forecast { chance, patch, ..Forecast::default() };
        let mut forecasts: Vec<Forecast> = self
            .runs
            .training
            .chances(&sites)
            .into_iter()
            .zip(self.speakers(&sites))
            .map(unknown)
            .collect();
        for (index, patch) in self.patches.iter().enumerate() {
            let own: Vec<usize> =
                (0..forecasts.len()).filter(|&point| forecasts[point].patch == index).collect();
            if own.is_empty() {
                continue;
            }
            let prediction = patch.predict(&gather(&sites, chart.dimension(), &own));
            for (column, &point) in own.iter().enumerate() {
                self.judge(
                    patch,
                    &prediction,
                    column,
                    &levels[point * blocks..][..blocks],
                    &mut forecasts[point],
                );
            }
        }
        Ok(forecasts)
    }

    fn judge(
        &self,
        patch: &Patch,
        prediction: &Prediction,
        column: usize,
        levels: &[f64],
        forecast: &mut Forecast,
    ) {
        let (scale, stretch) = (prediction.scales[column], prediction.stretches[column]);
        let blocks = || {
            let residuals = prediction.residuals.col_as_slice(column);
            self.runs.blocks().iter().zip(&patch.ranges).zip(levels).map(
                |((block, range), &level)| {
                    (block, &residuals[range.clone()], &patch.variances[range.clone()], level)
                },
            )
        };
        let ln_moment = |power: f64| {
            let given = |factor: f64| {
                blocks()
                    .map(|(block, own, variances, level)| {
                        block.ln_expected(
                            own,
                            variances,
                            Spread { scale: factor * scale, stretch, knee: patch.recipe.knee },
                            level,
                            power,
                        )
                    })
                    .sum::<f64>()
            };
            ln_sum_exp(&[
                (1.0 - OUTLIER_CHANCE).ln() + given(1.0),
                OUTLIER_CHANCE.ln() + given(OUTLIER_VARIANCE),
            ])
        };
        forecast.value =
            blocks().map(|(block, own, _, level)| block.ln_likelihood(own, level)).sum();
        let bound = self.ceiling.map_or(f64::INFINITY, |Ceiling { ln_likelihood, power }| {
            ln_moment(power) + (1.0 - power) * ln_likelihood
        });
        forecast.expected = ln_moment(1.0).min(bound);
        let terms = self.error_terms(patch, prediction, column, levels);
        forecast.sd = terms
            .map(|(linear, quadratic)| linear * linear + 0.5 * quadratic * quadratic)
            .sum::<f64>()
            .sqrt();
    }

    /// For each direction, the slope and curvature of `-ln L` by a standard normal error in it.
    pub(super) fn error_terms<'p>(
        &'p self,
        patch: &'p Patch,
        prediction: &'p Prediction,
        column: usize,
        levels: &'p [f64],
    ) -> impl Iterator<Item = (f64, f64)> + 'p {
        let scale = prediction.scales[column] * prediction.stretches[column].powi(2);
        let residuals = prediction.residuals.col_as_slice(column);
        self.runs.blocks().iter().zip(&patch.ranges).zip(levels).flat_map(
            move |((block, range), &level)| {
                range.clone().enumerate().map(move |(output, direction)| {
                    let (slope, curvature) =
                        block.slope_and_curvature(output, residuals[direction], level);
                    let variance = scale * patch.variances[direction];
                    (slope * variance.sqrt(), curvature * variance)
                })
            },
        )
    }
}
