//! A system's margins as the runs suggest them, with a surrogate for each.

use faer::Mat;
use rayon::prelude::*;

use super::margin::{MarginRuns, MarginSurrogate};
use crate::active::background::Background;
use crate::active::design::Design;
use crate::active::space::{ScaledInputs, Space};
use crate::error::Error;
use crate::numerics::points::{column, dot};
use crate::prior::{self, Prior};
use crate::system::System;
use crate::tuning::limit_state as tuning;

/// The points predicted together, whose correlations with a few hundred runs fit in cache.
const BLOCK: usize = 128;

/// The margins of a run, from its outputs and its parameters.
pub(crate) type MarginsOf<'m> = dyn Fn(&[f64], &[f64]) -> Result<Vec<f64>, Error> + Sync + 'm;

/// The margin that decides at a point, on its surrogate's scale.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct MarginPrediction {
    pub margin: usize,
    pub mean: f64,
    pub sd: f64,
}

impl MarginPrediction {
    /// The sds by which the point is safe: `U` of Echard, Gayton and Lemaire (2011), with its sign.
    pub(crate) fn distance(self) -> f64 {
        self.mean / self.sd
    }
}

pub(crate) struct LimitStateEmulator<'a> {
    prior: &'a dyn Prior,
    pub system: &'a System,
    margins_of: &'a MarginsOf<'a>,
    /// Standard normal space, and the parameters' values if those differ from it.
    spaces: Vec<ScaledInputs<'a>>,
    /// The runs that it learns from: their indices in the design, their points and their margins.
    pub members: Vec<usize>,
    pub points: Vec<f64>,
    pub margins: Vec<f64>,
    /// The design's runs that it has seen, and its members at the last fit and the last selection.
    seen: usize,
    fitted: usize,
    selected: usize,
    surrogates: Vec<MarginSurrogate>,
}

impl<'a> LimitStateEmulator<'a> {
    pub(crate) fn new(
        prior: &'a dyn Prior,
        (system, margins_of): (&'a System, &'a MarginsOf<'a>),
        background: &Background,
    ) -> Result<Self, Error> {
        let typical = background.typical_points();
        let [standard, values] = [Space::Standard, Space::Parameters]
            .map(|space| ScaledInputs::new(prior, space, &typical));
        let mut spaces = vec![standard?];
        if let Some(values) =
            values.ok().filter(|own| (1..=prior.dimension()).contains(&own.dimension()))
        {
            let (first, second) = (spaces[0].of(&typical)?, values.of(&typical)?);
            if first.len() != second.len()
                || first.iter().zip(second).any(|(a, b)| (a - b).abs() > 1e-6)
            {
                spaces.push(values);
            }
        }
        let (members, points, margins, surrogates) = Default::default();
        Ok(Self {
            prior,
            system,
            margins_of,
            spaces,
            members,
            points,
            margins,
            seen: 0,
            fitted: 0,
            selected: 0,
            surrogates,
        })
    }

    pub(crate) fn is_fitted(&self) -> bool {
        !self.surrogates.is_empty()
    }

    /// Whether the runs call for a quadratic trend in some margin.
    pub(crate) fn is_curved(&self) -> bool {
        self.surrogates.iter().any(MarginSurrogate::is_quadratic)
    }

    /// The margins of a run, unless it failed.
    pub(crate) fn margins_of(
        &self,
        design: &Design<'_>,
        run: usize,
    ) -> Result<Option<Vec<f64>>, Error> {
        let run = &design.runs[run];
        if run.outputs.is_empty() {
            return Ok(None);
        }
        let parameters =
            prior::parameters(self.prior, design.transform.parameter_count, &run.point);
        (self.margins_of)(&run.outputs, &parameters).map(Some)
    }

    /// Takes in the new runs. Those of an update that lie far from its posterior would only spoil the fit.
    pub(crate) fn receive(
        &mut self,
        design: &Design<'_>,
        background: &Background,
    ) -> Result<(), Error> {
        let farthest =
            tuning::FARTHEST_RUN * (background.dimension as f64).sqrt() + background.reach();
        for run in self.seen..design.runs.len() {
            let Some(margins) = self.margins_of(design, run)? else { continue };
            let offsets = background.whitened(&design.runs[run].point);
            if dot(&offsets, &offsets) <= farthest * farthest {
                self.members.push(run);
                self.points.extend(&design.runs[run].point);
                self.margins.extend(margins);
            }
        }
        self.seen = design.runs.len();
        Ok(())
    }

    /// Fits the members: cheaply if few are new, and by a new selection otherwise.
    pub(crate) fn fit(&mut self) -> Result<(), Error> {
        let (size, count) = (self.members.len(), self.system.margins());
        if size == self.fitted {
            return Ok(());
        }
        let sites: Vec<_> =
            self.spaces.iter().map(|own| own.of(&self.points)).collect::<Result<_, _>>()?;
        let is_due = size as f64 >= tuning::RESELECT_GROWTH * self.selected as f64;
        let fit = |margin: usize| {
            let runs = MarginRuns { sites: &sites, values: &column(&self.margins, count, margin) };
            let earlier = self.surrogates.get(margin).filter(|_| !is_due);
            earlier.and_then(|own| own.updated(runs)).or_else(|| runs.select())
        };
        let fits: Option<Vec<_>> = (0..count).into_par_iter().map(fit).collect();
        self.surrogates =
            fits.ok_or_else(|| Error::surrogate("the runs do not determine its trend"))?;
        (self.fitted, self.selected) = (size, if is_due { size } else { self.selected });
        Ok(())
    }

    /// Has the next fit choose everything anew.
    pub(crate) fn reselect(&mut self) {
        (self.fitted, self.selected) = (0, 0);
    }

    /// What `read` makes of each point's row of what `predict` gives for each margin.
    fn in_blocks<P: Copy, T: Clone + Send>(
        &self,
        points: &[f64],
        predict: impl Fn(&MarginSurrogate, &[f64]) -> Vec<P> + Sync,
        read: impl Fn(&[P]) -> T + Sync,
    ) -> Result<Vec<T>, Error> {
        let block = |points: &[f64]| {
            let is_used = |space: usize| self.surrogates.iter().any(|own| own.space == space);
            let sites = self.spaces.iter().enumerate();
            let sites = sites.map(|(space, own)| own.of(if is_used(space) { points } else { &[] }));
            let sites: Vec<_> = sites.collect::<Result<_, _>>()?;
            let columns: Vec<_> =
                self.surrogates.iter().map(|own| predict(own, &sites[own.space])).collect();
            let mut row = Vec::with_capacity(columns.len());
            let one = |point: usize| {
                row.clear();
                row.extend(columns.iter().map(|column| column[point]));
                read(&row)
            };
            Ok((0..points.len() / self.prior.dimension()).map(one).collect::<Vec<_>>())
        };
        let blocks = points.par_chunks(BLOCK * self.prior.dimension()).map(block);
        Ok(blocks.collect::<Result<Vec<_>, Error>>()?.concat())
    }

    /// Each point's row of predicted margins, each on its surrogate's scale.
    pub(crate) fn means(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.in_blocks(points, MarginSurrogate::means, <[f64]>::to_vec)?.concat())
    }

    /// A score that is zero or more where the system fails, if each margin is lowered by so many `sds`.
    pub(crate) fn scores(&self, points: &[f64], sds: f64) -> Result<Vec<f64>, Error> {
        if sds == 0.0 {
            return self.in_blocks(points, MarginSurrogate::means, |row| {
                -self.system.critical(|own| row[own]).1
            });
        }
        let lowered =
            |row: &[(f64, f64)]| -self.system.critical(|own| row[own].0 - sds * row[own].1).1;
        self.in_blocks(points, MarginSurrogate::predict, lowered)
    }

    /// The margin that decides is the one whose sign is most likely to change the verdict (Fauriat
    /// and Gayton, 2014).
    pub(crate) fn predict(&self, points: &[f64]) -> Result<Vec<MarginPrediction>, Error> {
        self.in_blocks(points, MarginSurrogate::predict, |row| {
            let (margin, _) = self.system.critical(|own| row[own].0 / row[own].1);
            MarginPrediction { margin, mean: row[margin].0, sd: row[margin].1 }
        })
    }

    /// The sds by which a run's `margins` exceed their prediction.
    pub(crate) fn surprise(&self, predicted: MarginPrediction, margins: &[f64]) -> f64 {
        let surrogate = &self.surrogates[predicted.margin];
        (surrogate.scaled(margins[predicted.margin]) - predicted.mean)
            / predicted.sd.hypot(surrogate.noise())
    }

    /// The correlations of one margin's errors at the points, and its noise over each error.
    pub(crate) fn error_correlations(
        &self,
        margin: usize,
        points: &[f64],
    ) -> Result<(Mat<f64>, Vec<f64>), Error> {
        let surrogate = &self.surrogates[margin];
        Ok(surrogate.kriging.error_correlations(&self.spaces[surrogate.space].of(points)?))
    }
}
