//! One pass of transitional Markov chain Monte Carlo (Ching and Chen, 2007), in standard normal
//! space (Betz, Papaioannou and Straub, 2016).
//!
//! The particles follow `prior L^β` from the prior to the posterior. Each stage raises
//! `β`, resamples, and moves. Resampling keeps the particles' order, so relatives stay side by side,
//! and the two halves of the list are nearly unrelated. Each half moves with a kernel fitted to the
//! other: one fitted to the particles that it moves would bias `ln Z` at every stage.

use super::kernel::{self, Kernel};
use super::mixture::Mixture;
use super::opening::Opening;
use super::{Sample, Target};
use crate::error::Error;
use crate::evaluate::Level;
use crate::numerics::points::{gather, nth_largest, row};
use crate::numerics::random::Streams;
use crate::numerics::weights::{effective_size, largest_power, ln_sum_exp, normalised, systematic};

/// The share of the effective size that a stage keeps. A half is the papers' coefficient of
/// variation of 100%.
const KEPT_SHARE: f64 = 0.5;
/// The smallest rise that [`largest_power`] tries. What it cannot keep is as good as zero likelihood.
const LEAST_RISE: f64 = 1e-110;
/// Sweeps end once `ln L` and every coordinate are this little correlated with their first values.
const MAX_CORRELATION: f64 = 0.3;
/// The fringe is at most this share of the particles: those that the mixture explains worst. They
/// seldom move, and a tail whose particles stick dies out, which no error estimate shows.
const FRINGE_SHARE: f64 = 0.12;
/// With a smaller misfit, over a third of a particle's fresh draws are accepted.
const MIN_FRINGE_MISFIT: f64 = 1.0;
/// The fringe's own sweeps before each sweep of all. They at most about double its cost.
const FRINGE_SWEEPS: usize = 6;

/// How a pass ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Arrived,
    /// No draw had a likelihood above zero.
    InVain,
    /// The stages or the target's calls ran out.
    Short,
}

/// Equally weighted particles of one stage.
#[derive(Debug)]
pub(super) struct Particles {
    dimension: usize,
    points: Vec<f64>,
    /// `ln L`, which `β` multiplies.
    values: Vec<f64>,
    families: Vec<usize>,
    power: f64,
    /// The logarithm of the present stage's normalising constant.
    ln_constant: f64,
    is_cut: bool,
    /// For all particles, and for the fringe.
    kernels: [Kernel; 2],
}

impl Particles {
    /// Draws from the prior. They are fewer than `size` if the target ran dry.
    pub(super) fn draw(
        target: &mut impl Target,
        size: usize,
        streams: &mut Streams,
    ) -> Result<Self, Error> {
        let Opening { points, values, ln_share, is_cut } =
            Opening::draw(target, &Mixture::prior(target.dimension()), size, streams)?;
        Ok(Self {
            dimension: target.dimension(),
            families: (0..values.len()).collect(),
            values,
            points,
            power: 0.0,
            ln_constant: ln_share,
            is_cut,
            kernels: Default::default(),
        })
    }

    /// Adds stages until the posterior is reached.
    pub(super) fn temper(
        &mut self,
        target: &mut impl Target,
        max_stages: usize,
        max_sweeps: usize,
        streams: &mut Streams,
    ) -> Result<Ending, Error> {
        if self.is_cut {
            return Ok(Ending::Short);
        }
        if self.values.iter().all(|&value| value == f64::NEG_INFINITY) {
            return Ok(Ending::InVain);
        }
        for _ in 0..max_stages {
            let ln_weights = self.raise_power();
            let mixtures = self.resample(&ln_weights, streams);
            let Some(rate) = self.decorrelate(target, &mixtures, max_sweeps, streams)? else {
                break;
            };
            let ln_evidence = ln_sum_exp(&self.ln_weights()) - (self.families.len() as f64).ln();
            let level = Level::new(ln_evidence, -self.power.ln());
            target.record(Level { acceptance_rate: Some(rate), ..level });
            if self.power == 1.0 {
                return Ok(Ending::Arrived);
            }
        }
        Ok(Ending::Short)
    }

    /// Raises `β` as far as the weights allow, and returns their logarithms.
    fn raise_power(&mut self) -> Vec<f64> {
        let rest = 1.0 - self.power;
        let raised = |part: f64| self.values.iter().map(|x| part * rest * x).collect::<Vec<_>>();
        let kish_size = |part| effective_size(&normalised(&raised(part)));
        let floor = KEPT_SHARE * kish_size(LEAST_RISE);
        let part = largest_power(LEAST_RISE, |part| kish_size(part) - floor);
        let ln_weights = raised(part);
        self.power = if part == 1.0 { 1.0 } else { self.power + part * rest };
        self.ln_constant += ln_sum_exp(&ln_weights) - (ln_weights.len() as f64).ln();
        ln_weights
    }

    /// Makes the weights equal. Returns a mixture for each half, fitted to the other's parents.
    fn resample(&mut self, ln_weights: &[f64], streams: &mut Streams) -> [Mixture; 2] {
        let (dimension, count, mut stream) = (self.dimension, ln_weights.len(), streams.stream());
        let parents = systematic(&normalised(ln_weights), count, stream.uniform());
        let middle = parents[count / 2];
        let heights: Vec<f64> = self.values.iter().map(|x| self.power * x).collect();
        let mixtures = [middle + 1..count, 0..middle].map(|others| {
            let points = &self.points[others.start * dimension..others.end * dimension];
            let fitted =
                kernel::fit(points, &ln_weights[others.clone()], &heights[others], &mut stream);
            fitted.unwrap_or_else(|| Mixture::prior(dimension))
        });
        self.points = gather(&self.points, dimension, &parents);
        self.values = gather(&self.values, 1, &parents);
        self.families = parents.iter().map(|&parent| self.families[parent]).collect();
        mixtures
    }

    /// Sweeps until the particles have forgotten their parents. Returns the share of the moves that
    /// were accepted, or `None` if the target ran dry.
    fn decorrelate(
        &mut self,
        target: &mut impl Target,
        mixtures: &[Mixture; 2],
        max_sweeps: usize,
        streams: &mut Streams,
    ) -> Result<Option<f64>, Error> {
        let (dimension, count) = (self.dimension, self.values.len());
        let heights = |own: &Self| own.values.iter().map(|x| own.power * x).collect::<Vec<_>>();
        let (first_points, first_heights) = (self.points.clone(), heights(self));
        let mut misfits = self.misfits(mixtures, count / 2, &self.points, &self.values);
        let floor = nth_largest(misfits.clone(), (FRINGE_SHARE * count as f64) as usize)
            .max(MIN_FRINGE_MISFIT);
        let (mut accepted, mut tried) = (0, 0);
        for _ in 0..max_sweeps.max(1) {
            for _ in 0..FRINGE_SWEEPS {
                if self.sweep(target, mixtures, &mut misfits, Some(floor), streams)?.is_none() {
                    return Ok(None);
                }
            }
            let Some(moved) = self.sweep(target, mixtures, &mut misfits, None, streams)? else {
                return Ok(None);
            };
            (accepted, tried) = (accepted + moved, tried + count);
            if largest_correlation(&first_heights, &heights(self), 1) < MAX_CORRELATION
                && largest_correlation(&first_points, &self.points, dimension) < MAX_CORRELATION
            {
                break;
            }
        }
        Ok(Some(accepted as f64 / tried as f64))
    }

    /// One Metropolis-Hastings step of every particle, or of those with misfits above a `floor`, which
    /// they may not cross. Returns the number that moved.
    fn sweep(
        &mut self,
        target: &mut impl Target,
        mixtures: &[Mixture; 2],
        misfits: &mut [f64],
        floor: Option<f64>,
        streams: &mut Streams,
    ) -> Result<Option<usize>, Error> {
        let (dimension, count) = (self.dimension, misfits.len());
        let is_inside = |misfit: f64| floor.is_none_or(|floor| misfit > floor);
        let movers: Vec<usize> = (0..count).filter(|&i| is_inside(misfits[i])).collect();
        if movers.is_empty() {
            return Ok(Some(0));
        }
        let (split, kernel) =
            (movers.partition_point(|&i| i < count / 2), usize::from(floor.is_some()));
        let (mut candidates, mut moves) = (Vec::new(), Vec::new());
        for (mixture, half) in mixtures.iter().zip([&movers[..split], &movers[split..]]) {
            let states = gather(&self.points, dimension, half);
            let (points, kinds) = self.kernels[kernel].propose(mixture, &states, streams);
            candidates.extend(points);
            moves.extend(kinds);
        }
        let values = target.evaluate(&candidates)?;
        if values.len() < movers.len() {
            return Ok(None);
        }
        let proposed = self.misfits(mixtures, split, &candidates, &values);
        let (mut stream, mut accepted) = (streams.stream(), vec![false; movers.len()]);
        for (place, &i) in movers.iter().enumerate() {
            if proposed[place] - misfits[i] > -stream.exponential() && is_inside(proposed[place]) {
                self.points[i * dimension..][..dimension].copy_from_slice(row(
                    &candidates,
                    dimension,
                    place,
                ));
                (self.values[i], misfits[i]) = (values[place], proposed[place]);
                accepted[place] = true;
            }
        }
        self.kernels[kernel].adapt(&moves, &accepted);
        Ok(Some(accepted.iter().filter(|&&moved| moved).count()))
    }

    /// The logarithm of the stage's density over the mixture's, which is the first one for `split`
    /// points and the second for the rest.
    fn misfits(
        &self,
        mixtures: &[Mixture; 2],
        split: usize,
        points: &[f64],
        values: &[f64],
    ) -> Vec<f64> {
        let (first, second) = points.split_at(split * self.dimension);
        let mut misfits = [mixtures[0].ln_ratios(first), mixtures[1].ln_ratios(second)].concat();
        for (misfit, value) in misfits.iter_mut().zip(values) {
            *misfit += self.power * value - self.ln_constant;
        }
        misfits
    }

    /// The weights that take the particles the rest of the way.
    fn ln_weights(&self) -> Vec<f64> {
        self.values.iter().map(|value| self.ln_constant + (1.0 - self.power) * value).collect()
    }

    /// The particles as a posterior sample, which is valid at any stage and best at the last.
    pub(super) fn into_sample(self) -> Sample {
        let ln_weights = self.ln_weights();
        Sample { draws: ln_weights.len(), ln_weights, points: self.points, families: self.families }
    }
}

/// The largest correlation of a coordinate in `before` with itself in `after`, if both have the same
/// distribution. A coordinate that does not vary has none.
fn largest_correlation(before: &[f64], after: &[f64], dimension: usize) -> f64 {
    let (origin, mut sums) = (&before[..dimension], vec![[0.0; 3]; dimension]);
    for (before, after) in before.chunks_exact(dimension).zip(after.chunks_exact(dimension)) {
        for (axis, [sum, squares, jumps]) in sums.iter_mut().enumerate() {
            let (a, b) = (before[axis] - origin[axis], after[axis] - origin[axis]);
            *sum += a + b;
            *squares += a * a + b * b;
            *jumps += (a - b) * (a - b);
        }
    }
    let values = (2 * before.len() / dimension) as f64;
    let correlation =
        |&[sum, squares, jumps]: &[f64; 3]| 1.0 - jumps / (squares - sum * sum / values);
    // `max` passes over the NaN of a constant.
    sums.iter().map(correlation).fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn correlation_is_that_of_the_slowest_coordinate() {
        let (before, noise) =
            (Streams::new(0).normal_points(10_000, 2), Streams::new(1).normal_points(10_000, 2));
        let mut after = noise;
        after
            .iter_mut()
            .zip(&before)
            .step_by(2)
            .for_each(|(new, old)| *new = 0.8 * *new + 0.6 * old);
        // The standard error of a correlation is (1 - ρ²) / √n.
        assert!((largest_correlation(&before, &after, 2) - 0.6).abs() < 4.5 * 0.64 / 100.0);
        assert_eq!(largest_correlation(&[3.0; 4], &[3.0; 4], 1), 0.0);
    }
}
