//! The likelihood as the runs' outputs suggest it: one patch over the whole prior, and smaller ones
//! around the best runs wherever those predict better.

use rayon::prelude::*;

use super::ascent::{Levels, Slope, information, stencil};
use super::frame::Frame;
use super::patch::Patch;
use super::runs::Runs;
use crate::error::Error;
use crate::numerics::points::{descending, dot, gather, nth_largest};

/// Recipes are kept until the runs have grown by this factor.
const REFIT_GROWTH: f64 = 1.07;
const MAX_CENTRES: usize = 4;
/// A run this far below the best gets no patch of its own.
const CENTRE_DEPTH: f64 = 15.0;
/// A smaller patch must leave out at least this share of the runs of the one around it.
const NARROWING: f64 = 0.15;
/// A smaller patch must lower the log errors of the runs near its centre by this much in all.
const CLEAR_GAIN: f64 = 4.0;
/// How far the ceiling lies above the best fit.
const HEADROOM: f64 = 3.0;

/// If the best fit is poor, a perfect one elsewhere would be so likely that it would outweigh any
/// odds against it. What matters is only the chance of a better fit. So `L` is capped just above
/// the best, and its mean is bounded by that of a `power` of it, as Chernoff did.
#[derive(Debug, Clone, Copy)]
pub(super) struct Ceiling {
    pub ln_likelihood: f64,
    pub power: f64,
}

pub(crate) struct Emulator<'a> {
    pub(super) runs: Runs<'a>,
    /// At a site, the last one that holds it speaks.
    pub(super) patches: Vec<Patch>,
    runs_at_fit: usize,
    pub(super) ceiling: Option<Ceiling>,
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

    pub(super) fn speakers(&self, sites: &[f64]) -> Vec<usize> {
        let mut speakers = vec![0; sites.len() / self.runs.training.chart.dimension()];
        for (index, patch) in self.patches.iter().enumerate().skip(1) {
            patch.recipe.frame.select(sites).into_iter().for_each(|site| speakers[site] = index);
        }
        speakers
    }

    pub(super) fn speaker(&self, site: &[f64]) -> &Patch {
        &self.patches[self.speakers(site)[0]]
    }
}
