//! The posterior that the emulator implies, and how far the emulator's errors could move it.

use faer::Mat;

use super::emulator::Emulator;
use super::forecast::Forecast;
use super::moments::Moments;
use crate::error::Error;
use crate::numerics::matrix::product;
use crate::numerics::points::{dot, gather, max, row};
use crate::numerics::random::Stream;
use crate::numerics::weights::{ln_sum_exp, thinned};
use crate::sampler::Sample;

/// The candidates among which the errors' correlations are worked out.
const SHORTLIST: usize = 300;
/// An error of `ln Z` matters half as much as one of a mean in sds.
const EVIDENCE_WEIGHT: f64 = 0.5;

/// Candidates drawn by their share of the outputs' doubt.
#[derive(Debug, Clone)]
pub(super) struct Shortlist {
    pub points: Vec<f64>,
    pub shares: Vec<f64>,
    /// Of the outputs' errors. Different patches err independently.
    pub correlations: Mat<f64>,
}

pub(super) struct Review {
    /// Weighted as the posterior of the predicted outputs.
    pub posterior: Sample,
    pub moments: Moments,
    pub shortlist: Shortlist,
    /// The samples' shares of the doubt about failures.
    pub failure_doubt: Vec<f64>,
    /// The likely error that the outputs cause: in a mean, in sds; in an sd, as a share; or in `ln Z`, halved.
    pub output_error: f64,
    /// The same, for the doubt about failures.
    pub failure_error: f64,
    pub ln_evidence_error: f64,
    /// The share of the evidence that is in doubt, point by point.
    pub doubt: f64,
    /// The chance that the noise leaves residuals as large as those of the best sample that has weight.
    pub fit_probability: Option<f64>,
}

impl Review {
    pub(super) fn new(
        emulator: &Emulator<'_>,
        posterior: Sample,
        ln_ratios: &[f64],
        forecasts: &[Forecast],
        stream: &mut Stream,
    ) -> Result<Self, Error> {
        let dimension = emulator.runs.training.dimension;
        let (moments, points) = (Moments::of(&emulator.runs, &posterior), &posterior.points);
        let ln_masses = |of: fn(Forecast) -> f64| -> Vec<f64> {
            ln_ratios.iter().zip(forecasts).map(|(ratio, &forecast)| ratio + of(forecast)).collect()
        };
        let (doubts, failures) =
            (ln_masses(Forecast::ln_output_doubt), ln_masses(Forecast::ln_failure_doubt));
        // When the doubt dwarfs the evidence, only its shape matters.
        let ln_total = ln_sum_exp(&posterior.ln_weights)
            .max(max(&doubts).max(max(&failures)) - 30.0)
            .max(f64::MIN);
        let shares = |ln_masses: &[f64]| -> Vec<f64> {
            ln_masses.iter().map(|mass| (mass - ln_total).exp()).collect()
        };
        let (doubts, failures) = (shares(&doubts), shares(&failures));
        let excess: Vec<f64> = shares(&ln_masses(Forecast::ln_expected))
            .iter()
            .zip(shares(&posterior.ln_weights))
            .map(|(a, b)| a - b)
            .collect();
        let (influences, leverages, quantities) = (
            moments.influences(&emulator.runs, points),
            moments.leverages(&emulator.runs, points),
            moments.quantities(),
        );
        let levered = |shares: &[f64]| -> Vec<f64> {
            shares.iter().zip(&leverages).map(|(share, leverage)| share * leverage).collect()
        };
        let effects = |masses: &[f64], of: fn(f64) -> f64| {
            let mut sums = vec![0.0; quantities];
            for (own, mass) in
                influences.chunks_exact(quantities).zip(masses).filter(|pair| *pair.1 != 0.0)
            {
                sums.iter_mut().zip(own).for_each(|(sum, &influence)| *sum += mass * of(influence));
            }
            sums
        };

        let weighed = levered(&doubts);
        let (chosen, shares): (Vec<usize>, Vec<f64>) =
            thinned(&weighed, SHORTLIST, stream.uniform()).into_iter().unzip();
        let listed = gather(points, dimension, &chosen);
        let (correlations, coherence) = correlate(
            emulator,
            &listed,
            &chosen.iter().map(|&index| forecasts[index]).collect::<Vec<_>>(),
        )?;
        let total: f64 = weighed.iter().sum();
        let mut pulls = Mat::zeros(chosen.len(), quantities);
        for (place, (&index, share)) in chosen.iter().zip(&shares).enumerate() {
            for (quantity, influence) in row(&influences, quantities, index).iter().enumerate() {
                pulls[(place, quantity)] = total * share * influence / leverages[index];
            }
        }
        let spread = product(coherence.as_ref(), pulls.as_ref());
        let error = |(quantity, bias): (usize, &f64)| {
            (bias * bias
                + dot(pulls.col_as_slice(quantity), spread.col_as_slice(quantity)).max(0.0))
            .sqrt()
        };
        let mut output_errors: Vec<f64> =
            effects(&excess, |influence| influence).iter().enumerate().map(error).collect();
        // A boundary may err either way anywhere. A rate of scattered failures errs alike all over.
        let is_rate = emulator.runs.training.failure_rate_is_known();
        let mut failure_errors =
            effects(&failures, if is_rate { |influence| influence } else { f64::abs });
        failure_errors.iter_mut().for_each(|error| *error = error.abs());
        let ln_evidence_error = output_errors[0].hypot(failure_errors[0]).ln_1p();
        output_errors[0] *= EVIDENCE_WEIGHT;
        failure_errors[0] *= EVIDENCE_WEIGHT;
        Ok(Self {
            shortlist: Shortlist { points: listed, shares, correlations },
            failure_doubt: levered(&failures),
            output_error: max(&output_errors),
            failure_error: max(&failure_errors),
            ln_evidence_error,
            doubt: doubts.iter().sum(),
            fit_probability: best_fit(emulator, &posterior, forecasts)?,
            moments,
            posterior,
        })
    }

    pub(super) fn error(&self) -> f64 {
        // Without any weight there is nothing to be sure of.
        if self.posterior.weight_balance() > 0.0 {
            self.output_error.hypot(self.failure_error)
        } else {
            f64::MAX
        }
    }
}

fn best_fit(
    emulator: &Emulator<'_>,
    posterior: &Sample,
    forecasts: &[Forecast],
) -> Result<Option<f64>, Error> {
    let draws = thinned(&posterior.weights(), 1000, 0.5).into_iter().map(|(index, _)| index);
    let Some(best) = draws.max_by(|&a, &b| forecasts[a].value.total_cmp(&forecasts[b].value))
    else {
        return Ok(None);
    };
    let (runs, patch) = (&emulator.runs, &emulator.patches[forecasts[best].patch]);
    let residuals = patch.residuals(&runs.training.chart.sites_of(row(
        &posterior.points,
        runs.training.dimension,
        best,
    ))?);
    Ok(runs.fit_probability(
        patch.ranges.iter().map(|range| &residuals.col_as_slice(0)[range.clone()]),
    ))
}

/// The correlations of the outputs' errors among the points, and those of the errors of `ln L`.
fn correlate(
    emulator: &Emulator<'_>,
    points: &[f64],
    forecasts: &[Forecast],
) -> Result<(Mat<f64>, Mat<f64>), Error> {
    let (runs, count) = (&emulator.runs, forecasts.len());
    let (sites, levels) = (runs.training.chart.sites_of(points)?, runs.levels(points));
    let (mut of_outputs, mut of_likelihood) = (Mat::zeros(count, count), Mat::zeros(count, count));
    for (index, patch) in emulator.patches.iter().enumerate() {
        let own: Vec<usize> = (0..count).filter(|&point| forecasts[point].patch == index).collect();
        if own.is_empty() {
            continue;
        }
        let sites = gather(&sites, runs.training.chart.dimension(), &own);
        let (prediction, errors) = (
            patch.predict(&sites),
            patch.kriging.error_correlations(&patch.recipe.frame.inputs(&sites)),
        );
        let mut terms = [(); 2].map(|()| Mat::zeros(patch.variances.len(), own.len()));
        for (column, &point) in own.iter().enumerate() {
            let (levels, sd) = (
                row(&levels, runs.blocks().len(), point),
                forecasts[point].sd.max(f64::MIN_POSITIVE),
            );
            for (direction, (linear, quadratic)) in
                emulator.error_terms(patch, &prediction, column, levels).enumerate()
            {
                (terms[0][(direction, column)], terms[1][(direction, column)]) =
                    (linear / sd, quadratic / sd);
            }
        }
        let [linear, quadratic] = terms.map(|terms| product(terms.transpose(), terms.as_ref()));
        for (j, &second) in own.iter().enumerate() {
            for (i, &first) in own.iter().enumerate() {
                let correlation = errors[(i, j)];
                of_outputs[(first, second)] = correlation;
                of_likelihood[(first, second)] =
                    correlation * (linear[(i, j)] + 0.5 * correlation * quadratic[(i, j)]);
            }
        }
    }
    Ok((of_outputs, of_likelihood))
}
