//! The posterior that the emulator implies, and how much its doubt could change it.

use super::belief::{Belief, HEADROOM};
use crate::numerics::incomplete::softplus;
use crate::numerics::points::{column, descending, dot};
use crate::numerics::weights::{ln_sum_exp, mean_and_sd, normalised};
use crate::sampler::Sample;

/// The share of the posterior that may lie above the bound.
const SUMMIT_SHARE: f64 = 0.01;
/// The sd of a normal variable over its mean absolute deviation.
const SD_PER_DEVIATION: f64 = 1.253;

pub(crate) struct Assessment {
    /// Candidate points, weighted as the posterior of the surrogate's mean.
    pub posterior: Sample,
    pub beliefs: Vec<Belief>,
    /// The candidates' weights by their chance of being accepted.
    pub plausibility: Vec<f64>,
    /// The candidates' shares of the error.
    pub doubt: Vec<f64>,
    /// The candidates' shares of the posterior's moments.
    pub influence: Vec<f64>,
    /// `-ln c`: the known bound, or the surrogate's summit if that is higher.
    pub bound: f64,
    /// Whether the surrogate is sure of a summit that no run has come near.
    pub summit_unseen: bool,
    /// The logarithm of the larger of Song et al.'s (2022) errors, Eq. 50 and 51.
    pub ln_error: f64,
    ln_misclassified_share: f64,
}

impl Assessment {
    /// `plausible` is weighted by the `beliefs`' chance of acceptance under the `known` bound.
    /// `best` is the best run, which is lower if the user gave that bound.
    pub(crate) fn new(plausible: Sample, beliefs: Vec<Belief>, known: f64, best: f64) -> Self {
        let plausibility = plausible.weights();
        let prior_weight = |(weight, belief): (&f64, &Belief)| {
            if weight.is_finite() { weight - belief.ln_acceptance(known) } else { *weight }
        };
        let ln_prior_weights: Vec<f64> =
            plausible.ln_weights.iter().zip(&beliefs).map(prior_weight).collect();
        let values: Vec<f64> = beliefs.iter().map(|belief| belief.credible(best)).collect();
        let posterior = Sample {
            ln_weights: ln_prior_weights.iter().zip(&values).map(|(w, value)| w + value).collect(),
            ..plausible
        };

        let weights = posterior.weights();
        let mut above = 0.0;
        let summit = descending(&values).into_iter().find(|&candidate| {
            above += weights[candidate];
            above > SUMMIT_SHARE
        });
        let bound = summit.map_or(known, |candidate| known.max(values[candidate]));

        let misclassified = |((weight, belief), value): ((&f64, &Belief), &f64)| {
            weight + belief.ln_misclassification(bound) + bound.max(*value)
        };
        let ln_misclassified: Vec<f64> =
            ln_prior_weights.iter().zip(&beliefs).zip(&values).map(misclassified).collect();
        let ln_misclassified_share = if summit.is_some() {
            ln_sum_exp(&ln_misclassified) - ln_sum_exp(&posterior.ln_weights)
        } else {
            f64::INFINITY
        };
        let misclassified = normalised(&ln_misclassified);
        let (leverage, distances) = leverage(&posterior.points, &weights, &misclassified);
        let levered = |shares: &[f64]| {
            shares.iter().zip(&distances).map(|(share, distance)| share * distance).collect()
        };
        Self {
            posterior,
            beliefs,
            plausibility,
            doubt: levered(&misclassified),
            influence: levered(&weights),
            bound,
            summit_unseen: summit.is_some_and(|candidate| values[candidate] > best + HEADROOM),
            ln_error: ln_misclassified_share + leverage.ln(),
            ln_misclassified_share,
        }
    }

    /// The standard error of `ln Z` if the surrogate's errors all had the same sign.
    pub(crate) fn surrogate_error(&self) -> f64 {
        softplus(self.ln_misclassified_share + SD_PER_DEVIATION.ln())
    }
}

/// How far the misclassified mass lies from the mean, in posterior sds along the worst axis and at
/// least one. Also each candidate's own distance. `shares` divides that mass among the candidates.
///
/// This is Eq. 50 for standardised variables, which makes it independent of origin and units. Beyond
/// two sds the distance is `z²/2`, since there the mass moves the sd more than the mean.
fn leverage(points: &[f64], weights: &[f64], shares: &[f64]) -> (f64, Vec<f64>) {
    let dimension = points.len() / weights.len().max(1);
    let (mut worst, mut farthest) = (1.0_f64, vec![1.0_f64; weights.len()]);
    for axis in 0..dimension {
        let coordinates = column(points, dimension, axis);
        let (mean, sd) = mean_and_sd(&coordinates, weights);
        let distances: Vec<f64> = coordinates
            .iter()
            .map(|x| (x - mean).abs() / sd.max(1e-12))
            .map(|z| z.max(0.5 * z * z))
            .collect();
        worst = worst.max(dot(&distances, shares));
        farthest
            .iter_mut()
            .zip(distances)
            .for_each(|(farthest, distance)| *farthest = farthest.max(distance));
    }
    (worst, farthest)
}
