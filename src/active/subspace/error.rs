//! How far the regression's errors could move the posterior.
//!
//! Let `g` be the slope of `ln L` by the outputs, once `ε` is averaged out. If the regression changes by `δ` and `Σ` by `Δ`,
//! `ln L` changes by `s = gᵀδ + (gᵀΔg - tr((I + Σ)⁻¹Δ)) / 2`, and any posterior mean by its covariance with `s`.
//! The changes are those of leaving out each fold, which gives a jackknife (Efron and Stein, 1981).

use faer::Mat;
use rayon::prelude::*;

use super::fit::{precision_with_noise, trace_of_product};
use super::latent::{Draws, Latent};
use crate::active::design::Design;
use crate::numerics::matrix::product;
use crate::numerics::points::{column, dot, max};
use crate::numerics::weights::{mean_and_sd, thinned};
use crate::reduction::ridge::{Ridge, column_means};
use crate::tuning::{auto::EVIDENCE_WEIGHT, subspace as tuning};

/// A step that is small beside the noise, and beside the prior.
const STEP: f64 = 1e-3;
/// The draws over which the polynomial's slopes are averaged.
const SLOPE_DRAWS: usize = 200;

pub(super) struct Errors {
    /// The largest standard error: of a mean, in sds; of an sd, as a share; or of `ln Z`, weighted.
    pub error: f64,
    pub ln_evidence_error: f64,
    /// The sd of the change in `ln L` from what the regression leaves, after the informed directions have
    /// made up for what they can. If that is no noise after all, no mean is off by more than so many sds.
    pub residual_effect: f64,
}

/// `g` at each draw. The likelihood's own slope and `Σ⁻¹ε` both have that mean, and under Gaussian noise this blend is exact.
fn smoothed_slopes(latent: &Latent<'_>, draws: &Draws, precision: &Mat<f64>) -> Mat<f64> {
    let size = precision.nrows();
    let slopes = latent.map(draws.variables.as_ref(), |at| {
        let slope =
            |direction| (at(Some((direction, STEP))) - at(Some((direction, -STEP)))) / (2.0 * STEP);
        (0..size).map(slope).map(|own| if own.is_finite() { own } else { 0.0 }).collect::<Vec<_>>()
    });
    product(
        (Mat::from_fn(slopes.len(), size, |i, j| slopes[i][j]) + &draws.residuals).as_ref(),
        precision.as_ref(),
    )
}

/// The covariance of the outputs under the prior, if the regression had its mean slopes in the posterior.
fn linearised_covariance(latent: &Latent<'_>, draws: &Draws, weights: &[f64]) -> Mat<f64> {
    let (chosen, bent) = (thinned(weights, SLOPE_DRAWS, 0.5), latent.fit.ridge.directions.ncols());
    let mut covariance = product(latent.loadings.as_ref(), latent.loadings.transpose());
    for axis in 0..bent {
        let [up, down] = [STEP, -STEP].map(|step| {
            let moved = Mat::from_fn(chosen.len(), bent, |i, j| {
                draws.variables[(chosen[i].0, j)] + step * f64::from(j == axis)
            });
            latent.along_directions(moved.as_ref())
        });
        let slopes = Mat::from_fn(up.nrows(), up.ncols(), |i, j| {
            chosen[i].1.sqrt() * (up[(i, j)] - down[(i, j)]) / (2.0 * STEP)
        });
        covariance += product(slopes.transpose(), slopes.as_ref());
    }
    covariance
}

fn row_products(first: &Mat<f64>, second: &Mat<f64>) -> Vec<f64> {
    let mut sums = vec![0.0; first.nrows()];
    for output in 0..first.ncols() {
        let pairs = first.col_as_slice(output).iter().zip(second.col_as_slice(output));
        sums.iter_mut().zip(pairs).for_each(|(sum, (a, b))| *sum += a * b);
    }
    sums
}

impl Errors {
    pub(super) fn new(design: &Design<'_>, latent: &Latent<'_>, draws: &Draws) -> Self {
        let (fit, weights) = (latent.fit, draws.sample.weights());
        if weights.is_empty() {
            return Self { error: f64::MAX, ln_evidence_error: 0.0, residual_effect: f64::MAX };
        }
        let precision = precision_with_noise(&fit.residual);
        let (slopes, predicted) =
            (smoothed_slopes(latent, draws, &precision), fit.ridge.predict(draws.inputs.as_ref()));
        let change = |(ridge, change): &(Ridge, Mat<f64>)| -> Vec<f64> {
            let moved = ridge.predict(draws.inputs.as_ref()) - &predicted
                + product(slopes.as_ref(), change.as_ref()) * 0.5;
            let offset = 0.5 * trace_of_product(&precision, change);
            row_products(&slopes, &moved).into_iter().map(|own| own - offset).collect()
        };
        let changes: Vec<Vec<f64>> = fit.replicates.par_iter().map(change).collect();
        let shifts: Vec<f64> = changes.iter().map(|own| dot(own, &weights)).collect();
        // The square of a weighted sum, less the part that is only the draws' own scatter.
        let jackknife = |influences: &[f64], centred: bool| {
            let square = |(changes, shift): (&Vec<f64>, &f64)| {
                let terms = changes
                    .iter()
                    .zip(influences)
                    .zip(&weights)
                    .map(|((change, own), weight)| weight * own * (change - shift));
                let (sum, scatter) =
                    terms.fold((0.0, 0.0), |sums, term| (sums.0 + term, sums.1 + term * term));
                (if centred { sum } else { *shift }).powi(2) - scatter
            };
            let variance = changes.iter().zip(&shifts).map(square).sum::<f64>()
                * (1.0 - 1.0 / tuning::FOLDS as f64);
            if variance.is_finite() { variance.max(0.0).sqrt() } else { f64::MAX }
        };
        let transform = &design.transform;
        let parameters = (transform.parameter_count <= tuning::MAX_PARAMETERS).then(|| {
            let blocks = draws.sample.points.par_chunks(64 * design.dimension());
            blocks.flat_map_iter(|own| transform.parameters(own)).collect::<Vec<_>>()
        });
        let values = parameters.as_ref().unwrap_or(&draws.sample.points);
        let count = values.len() / weights.len();
        let of_parameter = |place: usize| {
            let values = column(values, count, place);
            let (mean, sd) = mean_and_sd(&values, &weights);
            let standard: Vec<f64> =
                values.iter().map(|own| if sd > 0.0 { (own - mean) / sd } else { 0.0 }).collect();
            let squares: Vec<f64> = standard.iter().map(|z| 0.5 * (z * z - 1.0)).collect();
            jackknife(&standard, true).max(jackknife(&squares, true))
        };
        let errors: Vec<f64> = (0..count).into_par_iter().map(of_parameter).collect();
        let evidence = jackknife(&vec![1.0; weights.len()], false);

        let mean = column_means(slopes.as_ref(), &weights);
        let mean = Mat::from_fn(mean.len(), 1, |i, _| mean[i]);
        let share = product(
            precision_with_noise(&linearised_covariance(latent, draws, &weights)).as_ref(),
            fit.residual.as_ref(),
        );
        let variance = trace_of_product(&product(mean.as_ref(), mean.transpose()), &fit.residual)
            + 0.5 * trace_of_product(&share, &share);
        let variance = if variance.is_finite() { variance.max(0.0) } else { f64::MAX };
        Self {
            error: max(&errors).max(EVIDENCE_WEIGHT * evidence),
            // A residual that is not normal changes `ln Z` in the second order.
            ln_evidence_error: evidence.hypot(0.5 * variance).min(1e6),
            residual_effect: variance.sqrt(),
        }
    }
}
