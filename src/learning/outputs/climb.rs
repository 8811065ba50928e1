//! A trust-region search for a summit of the posterior, on a local model of the residuals
//! (after Cartis and Roberts, 2019).
//!
//! A posterior that is a speck in the prior is beyond a surrogate of the whole prior.

use nalgebra::{DMatrix, DVector};

use super::ascent::{Levels, Slope};
use super::frame::Frame;
use super::patch::Patch;
use super::runs::Runs;
use crate::error::Error;
use crate::learning::choice::SAME_SITE;
use crate::numerics::matrix::symmetric_eigen;
use crate::numerics::points::{descending, gather, nearest, squared_distance};
use crate::numerics::random::Stream;

const MAX_RADIUS: f64 = 3.0;
const MIN_RADIUS: f64 = 1e-7;
/// A summit this little above the centre is near enough for sampling to take over.
const SMALL_GAIN: f64 = 1.0;
/// The cover of a direction that fixes the slope along it. One nearby run in that direction gives one.
const ENOUGH_COVER: f64 = 0.15;

pub(super) struct Climb {
    /// The best run of this climb.
    pub centre: usize,
    radius: f64,
    /// Whether the last step fell short, so that the model may need runs in other directions.
    doubted: bool,
    /// Each proposed run's predicted gain and length, if it is a step.
    steps: Vec<Option<(f64, f64)>>,
    /// The centre's score after each run.
    history: Vec<f64>,
    /// The runs that its models may use. Those of other climbs would draw it to their summits.
    known: Vec<usize>,
}

impl Climb {
    pub(super) fn new(centre: usize, known: Vec<usize>) -> Self {
        Self { centre, known, radius: 1.0, doubted: false, steps: Vec::new(), history: Vec::new() }
    }

    /// Up to `size` points to run, or none if the summit is reached.
    pub(super) fn propose(
        &mut self,
        runs: &Runs<'_>,
        patch: &Patch,
        size: usize,
        stream: &mut Stream,
    ) -> Result<Vec<f64>, Error> {
        self.steps.clear();
        if self.radius < MIN_RADIUS {
            return Ok(Vec::new());
        }
        let (slope, start) =
            (Slope { runs, patch, levels: Levels::Fitted, tether: None }, runs.point(self.centre));
        let mut batch = Vec::new();
        let step = |radius: f64| {
            let summit = slope.ascend(start, radius)?;
            Ok::<_, Error>((
                summit.height - runs.scores[self.centre],
                squared_distance(&summit.point, start).sqrt(),
                summit.point,
            ))
        };
        let (gain, length, point) = step(self.radius)?;
        if gain < SMALL_GAIN && self.gain_over(runs.training.chart.dimension() + 2) < SMALL_GAIN {
            return Ok(batch);
        }
        let arrived = gain < SMALL_GAIN && (length < 0.9 * self.radius || gain < 0.02);
        let mut sideways = None;
        if self.doubted || arrived {
            sideways = self.sideways(runs, &batch, ENOUGH_COVER, stream);
            if arrived && sideways.is_none() {
                return Ok(batch);
            }
        }
        if sideways.is_none() || (size > 1 && !arrived) {
            batch.extend(point);
            self.steps.push(Some((gain, length)));
        }
        for factor in [0.4, 2.5].into_iter().take(size / 3) {
            let (gain, other, point) = step(factor * length)?;
            if !arrived && (other / length).ln().abs() > 0.3 {
                batch.extend(point);
                self.steps.push(Some((gain, other)));
            }
        }
        while self.steps.len() < size.min(start.len() + 3) {
            let Some(point) =
                sideways.take().or_else(|| self.sideways(runs, &batch, f64::INFINITY, stream))
            else {
                break;
            };
            batch.extend(point);
            self.steps.push(None);
        }
        // A failed run leaves the model as it was, which may then propose the same point again.
        let chart = &runs.training.chart;
        if nearest(&chart.sites_of(&batch[..start.len()])?, &runs.training.all_sites()).1.sqrt()
            < SAME_SITE
        {
            batch.clear();
        }
        Ok(batch)
    }

    /// The rise of the score in so many runs, or infinity if there were fewer.
    pub(super) fn gain_over(&self, runs: usize) -> f64 {
        self.history
            .len()
            .checked_sub(runs + 1)
            .map_or(f64::INFINITY, |then| self.history[then + runs] - self.history[then])
    }

    pub(super) fn local_model(&self, runs: &Runs<'_>) -> Option<Patch> {
        let frame = Frame::round(runs.site(self.centre).to_vec());
        let (distances, dimension) = (frame.distances(&runs.training.sites), frame.dimension());
        let mut members: Vec<usize> = descending(&distances)
            .into_iter()
            .rev()
            .filter(|run| self.known.contains(run))
            .take(3 * dimension + 4)
            .collect();
        let unit = distances[members[members.len() / 2]].max(1e-12) / (dimension as f64).sqrt();
        members.sort_unstable();
        Patch::chosen(runs, members, frame.rescaled(unit), false)
    }

    /// A point in the direction that the nearby runs cover least, if they cover it less than `enough`.
    fn sideways(
        &self,
        runs: &Runs<'_>,
        planned: &[f64],
        enough: f64,
        stream: &mut Stream,
    ) -> Option<Vec<f64>> {
        let (axes, start) = (&runs.training.chart.axes, runs.point(self.centre));
        let mut cover = DMatrix::zeros(axes.len(), axes.len());
        for point in
            self.known.iter().map(|&run| runs.point(run)).chain(planned.chunks_exact(start.len()))
        {
            let offset = DVector::from_vec(gather(point, 1, axes))
                - DVector::from_vec(gather(start, 1, axes));
            let length = offset.norm() / self.radius;
            // A far run says less of the slope here, and a very near one nothing of this radius.
            let weight = 1.0
                / (self.radius.powi(2) * (0.01 + length * length) * (1.0 + (length / 2.0).powi(4)));
            cover += &offset * offset.transpose() * weight;
        }
        let (values, vectors) = symmetric_eigen(&cover)?;
        let reach = self.radius
            * (0.4 + 0.2 * stream.uniform())
            * if stream.uniform() < 0.5 { -1.0 } else { 1.0 };
        let mut point = start.to_vec();
        axes.iter()
            .zip(vectors.col_as_slice(0))
            .for_each(|(&axis, direction)| point[axis] += reach * direction);
        (values[0] < enough).then_some(point)
    }

    /// Takes in the proposed runs, each with its index unless it failed.
    pub(super) fn record(&mut self, runs: &Runs<'_>, made: &[Option<usize>]) {
        let before = runs.scores[self.centre];
        let gain =
            |run: &Option<usize>| run.map_or(f64::NEG_INFINITY, |run| runs.scores[run] - before);
        let steps =
            made.iter().zip(&self.steps).filter_map(|(run, step)| Some((gain(run), (*step)?)));
        match steps.max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((actual, (predicted, length))) => {
                let ratio = actual / predicted.max(1e-12);
                self.radius = match ratio {
                    0.7.. => (2.0 * length).max(0.5 * self.radius).min(MAX_RADIUS),
                    0.1.. => length.max(0.5 * self.radius),
                    f64::NEG_INFINITY => 0.5 * length,
                    _ => 0.6 * self.radius.min(2.0 * length),
                };
                self.doubted = ratio < 0.1;
            }
            None if made.contains(&None) => self.radius *= 0.7,
            None => self.doubted = false,
        }
        for &run in made.iter().flatten() {
            if runs.scores[run] > runs.scores[self.centre] {
                self.centre = run;
            }
        }
        self.known.extend(made.iter().flatten());
        self.history.extend(made.iter().map(|_| runs.scores[self.centre]));
    }
}
