//! Importance sampling from a mixture that is grown out of the optima.

use nalgebra::DMatrix;

use super::fit::CurveFit;
use super::mixture::{Component, Mixture};
use super::optima::Optimum;
use crate::benchmarks::dice::Dice;
use crate::numerics::points::{nth_largest, row};
use crate::numerics::weights::{normalised, systematic};

/// The share of the draws that stays with the optima, so that no mode is ever lost.
const OPTIMA_SHARE: f64 = 0.08;
const WIDE_SHARE: f64 = 0.25;
/// The share from about the prior, which bounds the weights.
const PRIOR_SHARE: f64 = 0.01;
const MAX_COMPONENTS: usize = 64;
const CHAIN_STEPS: usize = 10;

/// Points in standard normal space, with the logarithms of their importance weights.
#[derive(Default)]
pub(super) struct Draws {
    pub points: Vec<f64>,
    pub ln_weights: Vec<f64>,
}

pub(super) struct Sampler<'a> {
    fit: &'a CurveFit,
    optima: &'a [Optimum],
    fitted: Mixture,
    wide: Vec<Component>,
    dice: Dice,
}

impl<'a> Sampler<'a> {
    pub(super) fn new(fit: &'a CurveFit, optima: &'a [Optimum], dice: Dice) -> Self {
        Self { fit, optima, fitted: Mixture::new([]), wide: Vec::new(), dice }
    }

    /// Keeps the present components in all later mixtures. They bound the weights at a ridge's ends.
    pub(super) fn keep_for_the_tails(&mut self) {
        self.wide.clone_from(&self.fitted.components);
    }

    /// Adds `count` draws for the posterior with the likelihood to this `power`.
    pub(super) fn draw(&mut self, count: usize, power: f64, draws: &mut Draws) -> Mixture {
        let proposal = self.proposal(power);
        for chosen in systematic(&proposal.shares, count, self.dice.0.uniform()) {
            let point = proposal.components[chosen].draw(&mut self.dice);
            draws.ln_weights.push(self.fit.ln_density(&point, power) - proposal.ln_density(&point));
            draws.points.extend(point);
        }
        proposal
    }

    /// Fits the mixture to about `size` points of that posterior. They need only be roughly right,
    /// since the final weights are exact for any mixture.
    pub(super) fn adapt(&mut self, size: usize, power: f64) {
        let (dimension, mut draws) = (self.fit.dimension(), Draws::default());
        let proposal = self.draw(2 * size, power, &mut draws);
        // Clipped, or a few draws would be all that the next mixture knows.
        let ceiling = nth_largest(draws.ln_weights.clone(), size / 100);
        let clipped: Vec<f64> = draws.ln_weights.iter().map(|weight| weight.min(ceiling)).collect();
        let mut points = Vec::new();
        for start in systematic(&normalised(&clipped), size / 2, self.dice.0.uniform()) {
            let start = row(&draws.points, dimension, start);
            let shape = &proposal.components[proposal.owner(start, &mut self.dice)];
            self.walk(start, shape, power, &mut points);
        }
        let count = (size / (20 * dimension)).min(MAX_COMPONENTS);
        let first = proposal.refitted(&points, count, &mut self.dice);
        if !first.components.is_empty() {
            self.fitted = first.refitted(&points, 0, &mut self.dice);
        }
    }

    /// Adds two points of a Metropolis chain, which follows a ridge further than the mixture reaches.
    fn walk(&mut self, start: &[f64], shape: &Component, power: f64, points: &mut Vec<f64>) {
        let (mut point, mut height) = (start.to_vec(), self.fit.ln_density(start, power));
        let mut length = 2.0 / (start.len() as f64).sqrt();
        for step in 1..=CHAIN_STEPS {
            let trial = shape.step(&point, length, &mut self.dice);
            let reached = self.fit.ln_density(&trial, power);
            if reached > height - self.dice.0.exponential() {
                (point, height, length) = (trial, reached, 1.4 * length);
            } else {
                length *= 0.8;
            }
            if step % (CHAIN_STEPS / 2) == 0 {
                points.extend(&point);
            }
        }
    }

    fn proposal(&self, power: f64) -> Mixture {
        let dimension = self.fit.dimension();
        // Square roots of the shares favour the tails and the small modes, on which the sds rest.
        let total: f64 = self.fitted.shares.iter().map(|share| share.sqrt()).sum();
        let shares = self.fitted.shares.iter().map(|share| share.sqrt() / total);
        let share = OPTIMA_SHARE / self.optima.len() as f64;
        let optima = self
            .optima
            .iter()
            .filter_map(|optimum| Some((share, optimum.shape.widened(power.recip())?)));
        let prior = Component::new(vec![0.0; dimension], DMatrix::identity(dimension, dimension));
        let fitted = shares.zip(self.fitted.components.iter().cloned());
        let wide = self.wide.iter().map(|part| (WIDE_SHARE / self.wide.len() as f64, part.clone()));
        Mixture::new(
            fitted.chain(wide).chain(optima).chain(prior.map(|prior| (PRIOR_SHARE, prior))),
        )
    }
}
