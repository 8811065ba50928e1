//! The likelihood as the runs' outputs suggest it: one patch over the whole prior, and smaller ones
//! around the best runs wherever those predict better.

use rayon::prelude::*;

use super::ascent::{Levels, Slope, information, stencil};
use super::frame::Frame;
use super::patch::{Patch, Prediction};
use super::runs::Runs;
use crate::error::Error;
use crate::likelihood::residuals::Spread;
use crate::numerics::points::{descending, dot, gather, nth_largest};
use crate::numerics::weights::ln_sum_exp;
use crate::sampler::Target;
use crate::surrogate::Chance;

/// Recipes are kept until the runs have grown by this factor.
const REFIT_GROWTH: f64 = 1.07;
const MAX_CENTRES: usize = 4;
/// A run this far below the best gets no patch of its own.
const CENTRE_DEPTH: f64 = 15.0;
/// A smaller patch must leave out at least this share of the runs of the one around it.
const NARROWING: f64 = 0.15;
/// With this chance an error is three times its stated size. A mode is ruled out by the tail alone,
/// and Kriging's errors have heavier tails than the normal distribution.
const OUTLIER_CHANCE: f64 = 0.1;
const OUTLIER_VARIANCE: f64 = 9.0;
/// A smaller patch must lower the log errors of the runs near its centre by this much in all.
const CLEAR_GAIN: f64 = 4.0;
/// How far the ceiling lies above the best fit.
const HEADROOM: f64 = 3.0;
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

/// If the best fit is poor, a perfect one elsewhere would be so likely that it would outweigh any
/// odds against it. What matters is only the chance of a better fit. So `L` is capped just above
/// the best, and its mean is bounded by that of a `power` of it, as Chernoff did.
#[derive(Debug, Clone, Copy)]
struct Ceiling {
    ln_likelihood: f64,
    power: f64,
}

pub(crate) struct Emulator<'a> {
    pub(super) runs: Runs<'a>,
    /// At a site, the last one that holds it speaks.
    pub(super) patches: Vec<Patch>,
    runs_at_fit: usize,
    ceiling: Option<Ceiling>,
}

impl Target for &Emulator<'_> {
    fn dimension(&self) -> usize {
        self.runs.training.dimension
    }

    fn evaluate(&mut self, points: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.forecasts(points)?.into_iter().map(Forecast::ln_likelihood).collect())
    }
}

impl<'a> Emulator<'a> {
    pub(super) fn new(runs: Runs<'a>) -> Self {
        Self { runs, patches: Vec::new(), runs_at_fit: 0, ceiling: None }
    }

    /// Takes in the new runs. Returns false, and keeps the last fit, if no patch can be fitted.
    pub(super) fn refresh(&mut self, choose_anew: bool) -> Result<bool, Error> {
        self.runs.training.classify();
        if !self.fit(choose_anew) {
            return Ok(false);
        }
        let (runs, best) = (&self.runs, self.runs.best());
        let patch = self.speaker(runs.site(best));
        let summit = Slope { runs, patch, levels: Levels::Fitted, tether: None }
            .ascend(runs.point(best), 3.0)?;
        let residuals = patch.residuals(&runs.training.chart.sites_of(&summit.point)?);
        let (mut ln_likelihood, mut squares, mut outputs) = (HEADROOM, 0.0, 0);
        for (block, range) in runs.blocks().iter().zip(&patch.ranges) {
            let own = &residuals.col_as_slice(0)[range.clone()];
            let level = block.fitted_level(own);
            ln_likelihood += block.ln_likelihood(own, level);
            (squares, outputs) = (squares + dot(own, own) / level, outputs + block.outputs());
        }
        let power = outputs as f64 / squares;
        self.ceiling = (power < 0.5).then_some(Ceiling { ln_likelihood, power });
        Ok(true)
    }

    fn fit(&mut self, choose_anew: bool) -> bool {
        let (runs, count) = (&self.runs, self.runs.count());
        if !choose_anew && (count as f64) < REFIT_GROWTH * self.runs_at_fit as f64 {
            let update = |patch: &Patch| {
                let members = patch.recipe.frame.select(&runs.training.sites);
                if members == patch.members {
                    Some(patch.clone())
                } else {
                    Patch::new(runs, members, patch.recipe.clone())
                }
            };
            if let Some(patches) = self.patches.par_iter().map(update).collect() {
                self.patches = patches;
                return true;
            }
        }
        let frame = Frame::everywhere(runs.training.chart.dimension());
        let Some(global) = Patch::chosen(runs, (0..count).collect(), frame, true) else {
            return false;
        };
        (self.patches, self.runs_at_fit) = (vec![global], count);
        self.add_local_patches();
        true
    }

    fn add_local_patches(&mut self) {
        let dimension = self.runs.training.chart.dimension();
        let (fewest, posterior_radius) =
            (2 * dimension + 4, 2.0 * ((dimension as f64).sqrt() + 2.0));
        let order = descending(&self.runs.scores);
        let floor = self.runs.scores[order[0]] - CENTRE_DEPTH;
        let mut served: Vec<Frame> = Vec::new();
        for centre in order {
            if self.runs.scores[centre] < floor || served.len() == MAX_CENTRES {
                break;
            }
            if served.iter().any(|frame| !frame.select(self.runs.site(centre)).is_empty()) {
                continue;
            }
            let mut innermost = None;
            for (least, radius) in
                [(2 * fewest, 5.0 * posterior_radius), (fewest, posterior_radius)]
            {
                let Some(frame) = self.frame_around(centre, least, radius) else { continue };
                self.offer(centre, &frame);
                innermost = Some(frame);
            }
            let Some(frame) = innermost else { break };
            served.push(frame);
        }
    }

    /// An ellipsoid shaped like the posterior at a run, of `radius` sds or enough to hold `least` runs.
    fn frame_around(&self, centre: usize, least: usize, radius: f64) -> Option<Frame> {
        let (site, count) = (self.runs.site(centre), self.runs.count());
        let patch = self.speaker(site);
        let precision = information(
            &self.runs,
            patch,
            &patch.residuals(&stencil(site)),
            &self.runs.fitted_levels(centre),
        );
        let mut frame = Frame::shaped(site.to_vec(), &precision)?;
        let needed =
            nth_largest(frame.distances(&self.runs.training.sites), count.checked_sub(least)?);
        frame.radius = radius.max(1.001 * needed);
        Some(frame)
    }

    /// Adds a patch on the frame, if it predicts the runs near the centre better than the present one.
    fn offer(&mut self, centre: usize, frame: &Frame) {
        let (sites, outer) = (&self.runs.training.sites, self.speaker(self.runs.site(centre)));
        let (members, distances) = (frame.select(sites), frame.distances(sites));
        if members.len() as f64 > (1.0 - NARROWING) * outer.members.len() as f64 {
            return;
        }
        let own = gather(&distances, 1, &members);
        let unit = (own.iter().map(|distance| distance * distance).sum::<f64>()
            / (own.len() * frame.dimension()) as f64)
            .sqrt();
        let inner = nth_largest(own, members.len() / 4);
        let Some(patch) = Patch::chosen(&self.runs, members, frame.clone().rescaled(unit), true)
        else {
            return;
        };
        let gain = |(run, ln_error): (&usize, &f64)| {
            let place =
                outer.members.binary_search(run).ok().filter(|_| distances[*run] <= inner)?;
            Some(outer.ln_errors[place] - ln_error)
        };
        if patch.members.iter().zip(&patch.ln_errors).filter_map(gain).sum::<f64>() > CLEAR_GAIN {
            self.patches.push(patch);
        }
    }

    /// How poorly the whole prior is known: the leave-one-out error over the distance from the best
    /// run's outputs, as a geometric mean over the runs that lie farthest from the others.
    pub(super) fn blur(&self) -> f64 {
        let (runs, best, units) =
            (&self.runs, self.runs.best(), vec![1.0; self.runs.blocks().len()]);
        let ln_ratios: Vec<f64> = descending(&runs.scores)
            .into_iter()
            .rev()
            .take(runs.training.chart.dimension() + 3)
            .filter(|&run| run != best)
            .map(|run| {
                self.patches[0].ln_errors[run] - runs.separation(run, best, &units).max(1.0).ln()
            })
            .collect();
        (ln_ratios.iter().sum::<f64>() / ln_ratios.len() as f64).exp()
    }

    fn speakers(&self, sites: &[f64]) -> Vec<usize> {
        let mut speakers = vec![0; sites.len() / self.runs.training.chart.dimension()];
        for (index, patch) in self.patches.iter().enumerate().skip(1) {
            patch.recipe.frame.select(sites).into_iter().for_each(|site| speakers[site] = index);
        }
        speakers
    }

    pub(super) fn speaker(&self, site: &[f64]) -> &Patch {
        &self.patches[self.speakers(site)[0]]
    }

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
