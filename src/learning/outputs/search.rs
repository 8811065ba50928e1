//! Climbs from several starts, since one may end on a lesser summit.

use super::climb::Climb;
use super::patch::Patch;
use super::runs::Runs;
use crate::numerics::points::{descending, max, squared_distance};
use crate::posterior::Warning;

/// The fewest climbs: if a summit fits the data to within a known noise, so that no other can top
/// it by much, and otherwise.
const CLIMBS_IF_FIT: usize = 3;
const CLIMBS_OTHERWISE: usize = 6;
/// Up to this many, each further summit asks for two more, and the highest of those that do not
/// fit must be reached twice.
const MAX_CLIMBS: usize = 9;
/// The climbs while the highest summit puts most of the data down to an unknown noise. Such a summit
/// is easy to reach and fits by definition, whatever the model could do elsewhere.
const CLIMBS_IF_NOISE: usize = 18;
/// A climb may join a summit from afar once it has closed all but this share of the first design's gap to it.
const NEARLY_THERE: f64 = 0.25;
/// Residuals that the noise leaves less often than this do not fit.
pub(super) const PLAUSIBLE_FIT: f64 = 1e-3;
/// A run this much above every summit is on the way to a new one.
const HIGHER: f64 = 3.0;
/// A climb joins a higher summit from this near, as a root mean square over the axes.
const NEAR: f64 = 0.15;
/// A new climb starts, and takes its runs, this far from the summits that are known.
const APART: f64 = 0.6;
/// The share of the way to a summit's outputs by which a climb's model may miss them, and still be bound there.
const FORESEEN: f64 = 0.3;
/// A climb is given up if its last runs closed less than this share of the gap to the highest summit.
const SLOW: f64 = 0.1;

#[derive(Debug, Default)]
pub(super) struct Search {
    /// Multiplies the number of climbs.
    effort: f64,
    /// Each summit's run, and how many climbs reached it.
    summits: Vec<(usize, usize)>,
    starts: Vec<usize>,
    /// The runs that climbs made.
    climbed: Vec<usize>,
    first_of_climb: usize,
    /// The summits of climbs that ended before they had made enough runs to know a slope.
    false_starts: usize,
}

fn distance(runs: &Runs<'_>, first: usize, second: usize) -> f64 {
    let site = runs.site(first);
    (squared_distance(site, runs.site(second)) / site.len() as f64).sqrt()
}

impl Search {
    pub(super) fn new(effort: f64) -> Self {
        Self { effort, ..Self::default() }
    }

    pub(super) fn warning(&self) -> Option<Warning> {
        let (summits, climbs) = (self.summits.len() - self.false_starts, self.starts.len());
        (summits > 1).then_some(Warning::SeveralSummits { summits, climbs })
    }

    pub(super) fn has_begun(&self) -> bool {
        !self.starts.is_empty()
    }

    fn highest(&self, runs: &Runs<'_>) -> Option<(usize, usize)> {
        self.summits.iter().copied().max_by(|a, b| runs.scores[a.0].total_cmp(&runs.scores[b.0]))
    }

    /// The run from which to climb next, unless there have been enough climbs.
    pub(super) fn next_start(&self, runs: &Runs<'_>) -> Option<usize> {
        let best = runs.best();
        let Some((summit, arrivals)) = self
            .highest(runs)
            .filter(|(summit, _)| runs.scores[best] - runs.scores[*summit] < HIGHER)
        else {
            return Some(best);
        };
        let fits = runs
            .fit_probability(runs.coordinates[summit].iter().map(Vec::as_slice))
            .is_some_and(|probability| probability > PLAUSIBLE_FIT);
        let needed =
            if fits { CLIMBS_IF_FIT + 2 * (self.summits.len() - 1) } else { CLIMBS_OTHERWISE };
        let made =
            |climbs: usize| self.starts.len() >= (self.effort * climbs as f64).round() as usize;
        let is_enough = if runs
            .blocks()
            .iter()
            .zip(&runs.coordinates[summit])
            .any(|(block, own)| block.swallows_signal(own))
        {
            made(CLIMBS_IF_NOISE)
        } else {
            made(MAX_CLIMBS) || (made(needed) && (fits || arrivals > 1))
        };
        if is_enough {
            return None;
        }
        let visited =
            || self.starts.iter().copied().chain(self.summits.iter().map(|summit| summit.0));
        let room = |run: usize| {
            visited().map(|other| distance(runs, run, other)).fold(f64::INFINITY, f64::min)
        };
        // The best of the half that lie farthest from where climbs have been.
        let fresh: Vec<usize> = (0..runs.count())
            .filter(|run| !self.climbed.contains(run) && room(*run) > APART)
            .collect();
        let farthest = descending(&fresh.iter().map(|&run| room(run)).collect::<Vec<_>>())
            .into_iter()
            .take(fresh.len().div_ceil(2));
        farthest
            .map(|place| fresh[place])
            .max_by(|&a, &b| runs.scores[a].total_cmp(&runs.scores[b]))
    }

    pub(super) fn begin(&mut self, runs: &Runs<'_>) -> Option<Climb> {
        let start = self.next_start(runs)?;
        self.starts.push(start);
        self.first_of_climb = runs.count();
        let resumes = self.summits.iter().all(|summit| runs.scores[start] > runs.scores[summit.0]);
        let is_apart = |&run: &usize| {
            !self.climbed.contains(&run)
                && self.summits.iter().all(|summit| distance(runs, run, summit.0) > APART)
        };
        Some(Climb::new(start, (0..runs.count()).filter(|run| resumes || is_apart(run)).collect()))
    }

    /// The place of a higher summit that the climb is bound for: its own `model` already predicts the outputs there.
    pub(super) fn destination(
        &self,
        runs: &Runs<'_>,
        climb: &Climb,
        model: &Patch,
    ) -> Option<usize> {
        self.summits.iter().position(|&(summit, _)| {
            let levels = runs.fitted_levels(summit);
            let design = max(&runs.scores[..Runs::design_size(&runs.training.chart)]);
            let nearly_there = runs.scores[summit] - runs.scores[climb.centre]
                < NEARLY_THERE * (runs.scores[summit] - design);
            let foreseen = || {
                nearly_there
                    && model.test(runs, summit, &levels)[0]
                        < FORESEEN
                            * runs.separation(summit, climb.centre, &levels)
                            * model.shrinkage(runs, climb.centre)
            };
            runs.scores[summit] > runs.scores[climb.centre]
                && (distance(runs, summit, climb.centre) < NEAR || foreseen())
        })
    }

    /// Whether a climb rises too slowly to matter.
    pub(super) fn is_hopeless(&self, runs: &Runs<'_>, climb: &Climb) -> bool {
        let deficit = self
            .highest(runs)
            .map_or(0.0, |(summit, _)| runs.scores[summit] - runs.scores[climb.centre]);
        climb.gain_over(2 * (runs.training.chart.dimension() + 2)) < (SLOW * deficit).max(1.0)
    }

    pub(super) fn end(&mut self, runs: &Runs<'_>, climb: &Climb, destination: Option<usize>) {
        self.climbed.extend(self.first_of_climb..runs.count());
        match destination.or_else(|| {
            self.summits.iter().position(|summit| distance(runs, summit.0, climb.centre) < NEAR)
        }) {
            Some(place) => {
                let (summit, arrivals) = &mut self.summits[place];
                if runs.scores[climb.centre] > runs.scores[*summit] {
                    *summit = climb.centre;
                }
                *arrivals += 1;
            }
            None => {
                let is_short =
                    runs.count() - self.first_of_climb <= runs.training.chart.dimension();
                self.false_starts += usize::from(is_short && !self.summits.is_empty());
                self.summits.push((climb.centre, 1));
            }
        }
    }
}
