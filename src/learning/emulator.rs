//! The log-likelihood as the runs suggest it, from the whole prior down to a narrow peak.
//!
//! One stationary surrogate cannot follow a fall of millions and also resolve the last tenth. So the
//! first layer sees every run, and each further layer only those in an ellipsoid around the best
//! ones. At each point, the layer with the least doubt speaks.

use super::belief::Belief;
use super::layer::{Layer, Region};
use super::training::TrainingSet;
use crate::error::Error;
use crate::numerics::points::{descending, gather, range};
use crate::surrogate::Surrogate;

/// A further layer must narrow the range of `ln L` by this factor.
const NARROWING: f64 = 10.0;
/// A layer with a smaller range resolves the posterior by itself.
const RESOLVED_RANGE: f64 = 100.0;
/// Hyperparameters, warps and regions are kept until the runs have grown by this factor.
const REFIT_GROWTH: f64 = 1.03;
const SETTLING_FITS: usize = 6;
/// Bounds the memory of a prediction, since a site may be far longer than its point.
const BLOCK_COORDINATES: usize = 1 << 18;

pub(crate) struct Emulator<'a, S> {
    pub training: TrainingSet<'a>,
    unfitted: Layer<S>,
    layers: Vec<Layer<S>>,
    runs_at_fit: usize,
    /// The direction in which warps are challenged, which alternates.
    challenge: i32,
}

impl<'a, S: Surrogate + Clone> Emulator<'a, S> {
    pub(crate) fn new(surrogate: S, training: TrainingSet<'a>) -> Self {
        let unfitted = Layer::unfitted(surrogate, training.chart.dimension());
        Self { training, unfitted, layers: Vec::new(), runs_at_fit: 0, challenge: 1 }
    }

    /// An emulator of finished runs. Each fit moves a warp by one rung at most, so it takes several.
    pub(crate) fn settled(surrogate: S, training: TrainingSet<'a>) -> Result<Self, Error> {
        let mut emulator = Self::new(surrogate, training);
        for _ in 0..SETTLING_FITS {
            emulator.runs_at_fit = 0;
            emulator.refresh()?;
        }
        Ok(emulator)
    }

    /// Takes in the runs made since the last call: cheaply if they are few, by a full fit otherwise.
    pub(crate) fn refresh(&mut self) -> Result<(), Error> {
        self.training.classify();
        let growth = self.training.values.len() as f64 / self.runs_at_fit as f64;
        let few = (1.0..REFIT_GROWTH).contains(&growth);
        if few && self.layers.iter_mut().all(|layer| layer.update(&self.training).is_ok()) {
            return Ok(());
        }
        let mut layers = Vec::new();
        for (depth, region) in self.regions().into_iter().enumerate() {
            match self.layers.get(depth).unwrap_or(&self.unfitted).refitted(
                region,
                &self.training,
                self.challenge,
            ) {
                Ok(layer) => layers.push(layer),
                Err(error) if depth == 0 => return Err(error),
                // The runs in a small region may not suit the surrogate; the wider layers still serve.
                Err(_) => break,
            }
        }
        (self.layers, self.runs_at_fit, self.challenge) =
            (layers, self.training.values.len(), -self.challenge);
        Ok(())
    }

    pub(crate) fn is_fitted(&self) -> bool {
        !self.layers.is_empty()
    }

    fn regions(&self) -> Vec<Region> {
        let TrainingSet { chart, sites, values, .. } = &self.training;
        let dimension = chart.dimension();
        let best_first = descending(values);
        // Twice the terms of a quadratic, and a little more.
        let fewest = (dimension + 1) * (dimension + 2) + 2;
        let mut regions = vec![Region::Everywhere { dimension }];
        let (mut outer_range, mut count) = (range(values), values.len() * 4 / 5);
        while outer_range > RESOLVED_RANGE && count >= fewest {
            let Some(region) =
                Region::around(&gather(sites, dimension, &best_first[..count]), dimension)
            else {
                break;
            };
            let inner_range = range(&gather(values, 1, &region.select(sites).0));
            if inner_range * NARROWING <= outer_range {
                regions.push(region);
                outer_range = inner_range;
            }
            count = count * 4 / 5;
        }
        regions
    }

    /// The belief at each standard normal point.
    ///
    /// A large sd is doubled. Away from its runs a surrogate's errors have heavier tails than the
    /// normal distribution, and there a mode is ruled out by the tail alone.
    pub(crate) fn beliefs(&self, points: &[f64]) -> Result<Vec<Belief>, Error> {
        let block =
            (BLOCK_COORDINATES / self.training.chart.dimension()).max(1) * self.training.dimension;
        let mut beliefs = Vec::with_capacity(points.len() / self.training.dimension);
        for points in points.chunks(block) {
            beliefs.extend(self.beliefs_of_block(points)?);
        }
        Ok(beliefs)
    }

    fn beliefs_of_block(&self, points: &[f64]) -> Result<Vec<Belief>, Error> {
        let sites = self.training.chart.sites_of(points)?;
        let mut beliefs: Vec<Belief> = self
            .training
            .chances(&sites)
            .into_iter()
            .map(|chance| Belief { mean: 0.0, sd: f64::INFINITY, void: chance.failure })
            .collect();
        for layer in &self.layers {
            for (index, (mean, sd)) in layer.predict(&sites)? {
                if sd < beliefs[index].sd {
                    beliefs[index] = Belief { mean, sd, ..beliefs[index] };
                }
            }
        }
        beliefs.iter_mut().for_each(|belief| belief.sd *= 1.0 + belief.sd / (1.0 + belief.sd));
        if self.training.failures_are_scattered() {
            // No run could tell which points fail, so they only thin the likelihood.
            beliefs
                .iter_mut()
                .for_each(|belief| belief.mean += (-std::mem::take(&mut belief.void)).ln_1p());
        }
        Ok(beliefs)
    }
}
