//! Sampling along a thin, bent ridge, which a fitted mixture of a few Gaussians cannot follow.
//!
//! Each of many posterior draws is moved by a normal step, and gets a Gaussian for the posterior
//! times that step's density. Their mixture is the posterior again (Lee, Shen and Tian, 2021), and
//! a short step makes each of them nearly exact.

use rayon::prelude::*;

use super::ascent::{Levels, Slope};
use super::emulator::Emulator;
use crate::error::Error;
use crate::numerics::matrix::moments;
use crate::numerics::normal::ln_density;
use crate::numerics::points::{gather, max, row};
use crate::numerics::random::Streams;
use crate::numerics::weights::{equal, flattened, systematic};
use crate::sampler::cross_entropy::Plan;
use crate::sampler::mixture::{Component, Mixture};
use crate::sampler::{MAX_COORDINATES, Sample, Target};

const COMPONENTS: usize = 256;
/// The share of the ordinary mixture, which also covers the doubt away from the ridge.
const ORDINARY_SHARE: f64 = 0.25;
/// The step is adapted so that this share of the Gaussians leave the ridge at their ends.
const BENT_SHARE: f64 = 0.3;
/// One draw in so many first leaps along the ridge, whose ends short steps would take long to reach.
const LEAP_EVERY: usize = 8;
/// The draws follow the posterior to this power, so that its tails have enough of them.
const POWER: f64 = 0.5;
const MAX_ROUNDS: usize = 25;

#[derive(Debug)]
pub(super) struct Ridge {
    draws: Vec<f64>,
    /// The sd of the step.
    step: f64,
}

impl Ridge {
    pub(super) fn new(sample: &Sample, streams: &mut Streams) -> Self {
        Self { draws: resampled(&sample.points, &sample.ln_weights, streams), step: 0.5 }
    }

    /// Moves the draws `moves` times, and then samples up to this effective size.
    pub(super) fn sample(
        &mut self,
        emulator: &Emulator<'_>,
        target: &mut impl Target,
        ordinary: &Mixture,
        (moves, size): (usize, f64),
        streams: &mut Streams,
    ) -> Result<Sample, Error> {
        let dimension = target.dimension();
        let mut pool = Sample::default();
        for round in 0..moves + MAX_ROUNDS {
            let mut components = self.components(emulator, streams)?;
            components.extend(ordinary.components(ORDINARY_SHARE));
            let mixture = Mixture::new(dimension, components);
            let count =
                Plan::default_samples(dimension).max(if round < moves { 0 } else { size as usize });
            let draws = mixture.sample(target, count, streams)?;
            if draws.weight_balance() == 0.0 {
                return Ok(draws);
            }
            self.draws = resampled(&draws.points, &widened(&draws, &mixture), streams);
            if round >= moves {
                pool.merge(draws);
                if pool.weight_balance() >= size || pool.points.len() > MAX_COORDINATES / 2 {
                    break;
                }
            }
        }
        Ok(pool)
    }

    /// A Gaussian for each draw. Also adapts the step.
    fn components(
        &mut self,
        emulator: &Emulator<'_>,
        streams: &mut Streams,
    ) -> Result<Vec<Component>, Error> {
        let (runs, dimension) = (&emulator.runs, emulator.runs.training.dimension);
        let steps = streams.normal_points(self.draws.len() / dimension, dimension);
        let leaps = streams.normal_points(self.draws.len() / dimension, dimension);
        let spread = moments(&self.draws, &equal(COMPONENTS)).1.diagonal().max().sqrt();
        let component = |(index, draw): (usize, &[f64])| {
            let patch = emulator.speaker(&runs.training.chart.sites_of(draw)?);
            let mut draw = draw.to_vec();
            if index % LEAP_EVERY == 0 && spread > self.step {
                let target: Vec<f64> = draw
                    .iter()
                    .zip(row(&leaps, dimension, index))
                    .map(|(x, z)| x + spread * z)
                    .collect();
                draw = Slope {
                    runs,
                    patch,
                    levels: Levels::Sampled,
                    tether: Some((&target, 0.3 * spread)),
                }
                .ascend(&target, 8.0)?
                .point;
            }
            let draw = draw.as_slice();
            let anchor: Vec<f64> = draw
                .iter()
                .zip(row(&steps, dimension, index))
                .map(|(x, z)| x + self.step * z)
                .collect();
            let patch = emulator.speaker(&runs.training.chart.sites_of(draw)?);
            let slope =
                Slope { runs, patch, levels: Levels::Sampled, tether: Some((&anchor, self.step)) };
            let summit = slope.ascend(draw, 8.0)?;
            let Some(shape) = summit.shape() else { return Ok(None) };
            let mut probe =
                row(&steps, dimension, (index + 1) % (steps.len() / dimension)).to_vec();
            let expected_fall = 0.5 * probe.iter().map(|z| z * z).sum::<f64>();
            shape.colour(&mut probe);
            let is_bent = summit.height - slope.height(&probe)? > expected_fall + 1.0;
            Ok(Some((shape, is_bent)))
        };
        let found: Vec<_> = self
            .draws
            .par_chunks_exact(dimension)
            .enumerate()
            .map(component)
            .collect::<Result<_, Error>>()?;
        let bent =
            found.iter().flatten().filter(|own| own.1).count() as f64 / found.len().max(1) as f64;
        self.step = (self.step * (2.0 * (BENT_SHARE - bent)).exp()).clamp(1e-6, 2.0);
        let share = (1.0 - ORDINARY_SHARE) / found.len() as f64;
        Ok(found.into_iter().flatten().map(|(shape, _)| Component { share, shape }).collect())
    }
}

/// The log weights that turn draws from `mixture` into draws from a power of the target.
fn widened(draws: &Sample, mixture: &Mixture) -> Vec<f64> {
    let ln_priors = draws.points.chunks_exact(mixture.dimension()).map(ln_density);
    let heights: Vec<f64> = draws
        .ln_weights
        .iter()
        .zip(mixture.ln_ratios(&draws.points))
        .zip(ln_priors)
        .map(|((weight, ratio), prior)| weight - ratio + prior)
        .collect();
    let (top, deepest) = (max(&heights), 8.0 + mixture.dimension() as f64);
    draws
        .ln_weights
        .iter()
        .zip(heights)
        .map(|(weight, height)| weight + (1.0 - POWER) * (top - height).min(deepest))
        .collect()
}

/// Weights that a few points dominate are flattened first, or the draws would collapse onto those.
fn resampled(points: &[f64], ln_weights: &[f64], streams: &mut Streams) -> Vec<f64> {
    let weights = flattened(ln_weights, 0.25 * COMPONENTS as f64);
    gather(
        points,
        points.len() / weights.len(),
        &systematic(&weights, COMPONENTS, streams.stream().uniform()),
    )
}
