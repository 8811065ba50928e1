//! Where to run the model next.

use faer::linalg::matmul::matmul;
use faer::{Accum, Par};

use super::emulator::Emulator;
use super::review::{Review, Shortlist};
use crate::error::Error;
use crate::learning::choice::{Aim, SAME_SITE};
use crate::numerics::design::Sobol;
use crate::numerics::points::{descending, gather, nearest, row};
use crate::numerics::random::Stream;
use crate::numerics::weights::systematic;

const CANDIDATES: usize = 400;
/// Exploring gives no further preference to points that are nearer the best run's `ln L` than this.
const POSTERIOR_DEPTH: f64 = 5.0;
/// A point whose error the batch already explains this well adds nothing to it.
const EXPLAINED: f64 = 1e-4;

/// Chooses the runs of one batch, each knowing of those before.
pub(super) struct Chooser<'c, 'a> {
    emulator: &'c Emulator<'a>,
    review: &'c Review,
    shortlist: Shortlist,
    /// The two errors as they will roughly be after the runs chosen so far.
    errors: (f64, f64),
    taken: Vec<f64>,
}

impl<'c, 'a> Chooser<'c, 'a> {
    pub(super) fn new(emulator: &'c Emulator<'a>, review: &'c Review) -> Self {
        let (shortlist, errors) =
            (review.shortlist.clone(), (review.output_error, review.failure_error));
        Self { emulator, review, shortlist, errors, taken: emulator.runs.training.all_sites() }
    }

    /// The error that the runs chosen so far are expected to leave.
    pub(super) fn error(&self) -> f64 {
        self.errors.0.hypot(self.errors.1)
    }

    /// A new point for this aim, or else one in the largest gap.
    pub(super) fn next(
        &mut self,
        aim: Aim,
        stream: &mut Stream,
    ) -> Result<Option<Vec<f64>>, Error> {
        let point = match aim {
            Aim::Climb | Aim::Refine if self.errors.1 > self.errors.0 => {
                self.on_the_boundary(stream)?
            }
            Aim::Climb | Aim::Refine => self.most_informative()?,
            Aim::Confirm => self.confirming(stream)?,
            Aim::Explore => self.exploring(1.0, stream)?,
            Aim::Fill => None,
        };
        if point.is_some() { Ok(point) } else { self.exploring(0.0, stream) }
    }

    /// The candidate with the best merit, which depends on its index and its distance to the nearest run.
    fn best(
        &mut self,
        points: &[f64],
        merit: impl Fn(usize, f64) -> f64,
    ) -> Result<Option<usize>, Error> {
        let chart = &self.emulator.runs.training.chart;
        let sites = chart.sites_of(points)?;
        let score = |(index, site)| {
            let gap = nearest(site, &self.taken).1.sqrt();
            if gap > SAME_SITE { merit(index, gap) } else { f64::NEG_INFINITY }
        };
        let scores: Vec<f64> =
            sites.chunks_exact(chart.dimension()).enumerate().map(score).collect();
        let best = descending(&scores).into_iter().find(|&best| scores[best] > f64::NEG_INFINITY);
        self.taken.extend(best.into_iter().flat_map(|best| row(&sites, chart.dimension(), best)));
        Ok(best)
    }

    fn pick(
        &mut self,
        points: &[f64],
        merit: impl Fn(usize, f64) -> f64,
    ) -> Result<Option<Vec<f64>>, Error> {
        let dimension = self.emulator.runs.training.dimension;
        Ok(self.best(points, merit)?.map(|best| row(points, dimension, best).to_vec()))
    }

    /// The run that explains the most of the doubt, which then counts as made.
    fn most_informative(&mut self) -> Result<Option<Vec<f64>>, Error> {
        let Shortlist { points, shares, correlations } = self.shortlist.clone();
        let gain = |candidate: usize| {
            let own = correlations[(candidate, candidate)];
            let explained = correlations
                .col(candidate)
                .iter()
                .zip(&shares)
                .map(|(entry, share)| share * entry * entry);
            if own > EXPLAINED { explained.sum::<f64>() / own } else { f64::NEG_INFINITY }
        };
        let Some(best) = self.best(&points, |candidate, _| gain(candidate))? else {
            return Ok(None);
        };
        let column = correlations.col(best);
        matmul(
            &mut self.shortlist.correlations,
            Accum::Add,
            column.as_mat(),
            column.transpose().as_mat(),
            -1.0 / column[best],
            Par::Seq,
        );
        self.errors.0 *= (1.0 - gain(best)).max(0.0).sqrt();
        Ok(Some(row(&points, self.emulator.runs.training.dimension, best).to_vec()))
    }

    fn drawn(&self, weights: &[f64], stream: &mut Stream) -> Vec<f64> {
        let mut chosen = systematic(weights, CANDIDATES, stream.uniform());
        chosen.dedup();
        gather(&self.review.posterior.points, self.emulator.runs.training.dimension, &chosen)
    }

    /// Where it is open whether a run works, and the posterior depends on it.
    fn on_the_boundary(&mut self, stream: &mut Stream) -> Result<Option<Vec<f64>>, Error> {
        self.errors.1 *= 0.85;
        let points = self.drawn(&self.review.failure_doubt, stream);
        let (forecasts, reaches) = (self.emulator.forecasts(&points)?, self.ln_reaches(&points)?);
        let leverages = self.review.moments.leverages(&self.emulator.runs, &points);
        let merits: Vec<f64> = (0..forecasts.len())
            .map(|index| {
                forecasts[index].ln_failure_doubt()
                    + 2.0 * forecasts[index].chance.doubt.ln()
                    + leverages[index].ln()
            })
            .collect();
        self.pick(&points, |index, gap| merits[index] + reaches(index, gap))
    }

    /// In the posterior, as far from every run as can be.
    fn confirming(&mut self, stream: &mut Stream) -> Result<Option<Vec<f64>>, Error> {
        let points = self.drawn(&self.review.posterior.weights(), stream);
        self.pick(&points, |_, gap| gap)
    }

    /// In the gap that holds the most prior mass. With a `guidance` of one, a gap counts by its
    /// leverage, over the sds by which the emulator would have to be wrong for it to hold posterior mass.
    fn exploring(&mut self, guidance: f64, stream: &mut Stream) -> Result<Option<Vec<f64>>, Error> {
        let training = &self.emulator.runs.training;
        let points = Sobol::new(training.dimension, stream)
            .take(4 * CANDIDATES, 1.0 + 1.0 / training.dimension.max(2) as f64);
        let (forecasts, reaches) = (self.emulator.forecasts(&points)?, self.ln_reaches(&points)?);
        let (best, leverages) =
            (training.best(), self.review.moments.leverages(&self.emulator.runs, &points));
        let hope = |index: usize| {
            let forecast = forecasts[index];
            -0.5 * (best - forecast.expected).max(POSTERIOR_DEPTH).ln()
                + leverages[index].ln()
                + (1.0 - 0.9 * forecast.chance.failure).ln()
        };
        self.pick(&points, |index, gap| guidance * hope(index) + reaches(index, gap))
    }

    /// The log prior mass of the empty ball around a point, for which one run there would speak.
    fn ln_reaches(&self, points: &[f64]) -> Result<impl Fn(usize, f64) -> f64 + use<>, Error> {
        let chart = &self.emulator.runs.training.chart;
        let (ln_densities, dimension) =
            (chart.ln_densities(points, &chart.sites_of(points)?)?, chart.dimension() as f64);
        Ok(move |index: usize, gap: f64| ln_densities[index] + dimension * gap.ln())
    }
}
