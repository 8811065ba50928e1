//! A model's outputs over a set of weighted draws as the goal, for a prediction from few runs.
//!
//! The error is the largest over the outputs of `√(Σᵢ wᵢ σᵢ²) / s`, for the surrogate's sd `σ` at each
//! draw and the output's own sd `s` over the draws.

use std::ops::Range;

use faer::Mat;

use super::confirmation::Confirmation;
use super::{Goal, Standing};
use crate::active::acquisition::posterior::VarianceReduction;
use crate::active::acquisition::{Batch, Spacing};
use crate::active::design::Design;
use crate::active::emulator::Emulator;
use crate::active::space::ScaledInputs;
use crate::error::Error;
use crate::evaluate::Level;
use crate::numerics::points::{dot, gather};
use crate::numerics::random::{Stream, Streams};
use crate::numerics::weights::{distinct_draws, equal, mean_and_sd};
use crate::surrogate::{Form, Kernel, Trend, VectorKriging};
use crate::tuning::{
    design::RUNS_TO_BELIEVE_FLAT, emulator::MARGIN, failure::SHORTLIST, limit_state,
    prediction as tuning,
};

/// Kriging of the outputs, each less its mean and over its sd among the runs.
struct Fit {
    kriging: VectorKriging,
    scales: Vec<(f64, f64)>,
    /// Each output's process sd, in its own units.
    sds: Vec<f64>,
}

impl Fit {
    fn of(design: &Design<'_>, inputs: &ScaledInputs<'_>) -> Result<Self, Error> {
        let runs: Vec<_> = design.working().map(|run| &design.runs[run]).collect();
        let sites = inputs
            .of(&runs.iter().flat_map(|run| run.point.iter().copied()).collect::<Vec<_>>())?;
        let (mut scales, mut table) = (Vec::new(), Vec::new());
        for output in 0..runs[0].outputs.len() {
            let values: Vec<f64> = runs.iter().map(|run| run.outputs[output]).collect();
            let (mean, sd) = mean_and_sd(&values, &equal(runs.len()));
            table.extend(
                values.iter().map(|value| if sd > 0.0 { (value - mean) / sd } else { 0.0 }),
            );
            scales.push((mean, sd));
        }
        let fitted = |trend: Trend| {
            let form =
                Form::new(Kernel::Matern52, trend, inputs.dimension()).optimised(&sites, &table)?;
            let kriging = VectorKriging::new(&form, &sites, &table)?;
            let ln_error = |run| kriging.held_out_errors(run).fold(1e-8, f64::hypot).ln();
            Some(((0..runs.len()).map(ln_error).sum::<f64>(), kriging))
        };
        let plain = fitted(Trend::Linear).or_else(|| fitted(Trend::Constant));
        let plain = plain.ok_or_else(|| Error::surrogate("the runs do not determine its trend"))?;
        let is_better = |own: &(f64, VectorKriging)| {
            own.1.freedom() >= limit_state::FREEDOM_TO_CHOOSE && own.0 + 2.0 * MARGIN < plain.0
        };
        let kriging = fitted(Trend::Quadratic).filter(is_better).unwrap_or(plain).1;
        let caution = kriging.caution().sqrt();
        let sds = kriging
            .covariance_root()
            .col_iter()
            .zip(&scales)
            .map(|(own, scale)| caution * own.norm_l2() * scale.1)
            .collect();
        Ok(Self { kriging, scales, sds })
    }

    /// A column of outputs for each site, and each site's share of the process variances.
    fn predict(&self, sites: &[f64]) -> (Mat<f64>, Vec<f64>) {
        let (mut means, shares) = self.kriging.predict(sites);
        for column in means.col_iter_mut() {
            column
                .iter_mut()
                .zip(&self.scales)
                .for_each(|(own, (mean, sd))| *own = mean + sd * *own);
        }
        (means, shares)
    }
}

pub(crate) struct AccurateOutputs<'g> {
    inputs: ScaledInputs<'g>,
    points: &'g [f64],
    sites: Vec<f64>,
    weights: &'g [f64],
    fit: Option<Fit>,
    /// The weight of each draw's variance.
    shares: Vec<f64>,
    pub error: f64,
    confirmation: Confirmation,
}

impl<'g> AccurateOutputs<'g> {
    pub(crate) fn new(
        inputs: ScaledInputs<'g>,
        points: &'g [f64],
        weights: &'g [f64],
    ) -> Result<Self, Error> {
        let (sites, confirmation) = (inputs.of(points)?, Confirmation::default());
        Ok(Self {
            inputs,
            points,
            sites,
            weights,
            fit: None,
            shares: weights.to_vec(),
            error: f64::INFINITY,
            confirmation,
        })
    }

    /// The draws at which a run is expected to give an answer.
    fn answerable(&self, design: &Design<'_>) -> Result<Vec<usize>, Error> {
        let chances = design.regional_chances(self.points)?;
        let likely: Vec<usize> = (0..chances.len()).filter(|&draw| chances[draw] <= 0.5).collect();
        Ok(if likely.is_empty() { (0..chances.len()).collect() } else { likely })
    }

    /// Those draws, and outputs for each that include the surrogate's error. There are none before the first fit.
    pub(crate) fn simulated(
        &self,
        design: &Design<'_>,
        stream: &mut Stream,
    ) -> Result<(Vec<usize>, Vec<f64>), Error> {
        let Some(fit) = &self.fit else { return Ok(Default::default()) };
        let (draws, mut outputs) = (self.answerable(design)?, Vec::new());
        let (means, shares) = fit.predict(&gather(&self.sites, self.inputs.dimension(), &draws));
        for (column, share) in means.col_iter().zip(shares) {
            let factor = self.confirmation.calibration() * share.sqrt();
            outputs.extend(
                column.iter().zip(&fit.sds).map(|(mean, sd)| mean + factor * sd * stream.normal()),
            );
        }
        Ok((draws, outputs))
    }
}

impl<'e> Goal<'e> for AccurateOutputs<'_> {
    fn fit(&mut self, emulator: &mut Emulator<'e>) -> Result<(), Error> {
        emulator.design.classify();
        if emulator.design.working().count() >= self.inputs.dimension() + 2 {
            self.fit = Some(Fit::of(&emulator.design, &self.inputs)?);
        }
        Ok(())
    }

    fn estimate(&mut self, emulator: &Emulator<'e>, _: &mut Streams) -> Result<Standing, Error> {
        let Some(fit) = &self.fit else { return Ok(Standing { is_done: false, level: None }) };
        let draws = self.answerable(&emulator.design)?;
        let (means, shares) = fit.predict(&gather(&self.sites, self.inputs.dimension(), &draws));
        let mut weights = gather(self.weights, 1, &draws);
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        self.shares.fill(0.0);
        draws
            .iter()
            .zip(&weights)
            .zip(&shares)
            .for_each(|((&draw, weight), share)| self.shares[draw] = weight * share);
        let relative = |(values, sd): (faer::RowRef<'_, f64>, &f64)| {
            sd / mean_and_sd(&values.iter().copied().collect::<Vec<_>>(), &weights).1
        };
        // `max` passes over the NaN of a constant output.
        let largest = means.row_iter().zip(&fit.sds).map(relative).fold(0.0, f64::max);
        self.error = largest * dot(&weights, &shares).sqrt() * self.confirmation.calibration();
        let error = self.error / tuning::TOLERANCE;
        let level = Level::new(f64::NEG_INFINITY, error.ln());
        // An output that has been constant so far may only have missed where it is not.
        let is_seen = fit.scales.iter().all(|own| own.1 > 0.0)
            || emulator.design.made() >= RUNS_TO_BELIEVE_FLAT.min(draws.len());
        Ok(Standing {
            is_done: is_seen && error <= 1.0 && self.confirmation.is_met(error),
            level: Some(level),
        })
    }

    fn choose(
        &mut self,
        emulator: &Emulator<'e>,
        size: usize,
        streams: &mut Streams,
    ) -> Result<Vec<f64>, Error> {
        let (design, mut batch) = (&emulator.design, Batch::new(&emulator.design));
        let (chosen, shares): (Vec<usize>, Vec<f64>) =
            distinct_draws(&self.shares, SHORTLIST.max(size), streams.stream().uniform())
                .into_iter()
                .unzip();
        let points = gather(self.points, design.dimension(), &chosen);
        let Some(fit) = &self.fit else {
            for _ in
                0..(self.inputs.dimension() + 2 - design.working().count()).next_multiple_of(size)
            {
                batch.add_best(&points, vec![0.0; chosen.len()], Spacing::Gap)?;
            }
            return Ok(batch.points);
        };
        let (correlations, noise_ratios) =
            fit.kriging.error_correlations(&gather(&self.sites, self.inputs.dimension(), &chosen));
        let mut reduction = VarianceReduction { shares, correlations, noise_ratios };
        for _ in 0..size {
            let scores = (0..chosen.len())
                .map(|own| reduction.reduction(own).max(f64::MIN_POSITIVE).ln())
                .collect();
            if let Some(best) = batch.add_best(&points, scores, Spacing::None)? {
                reduction.condition_on(best);
            }
        }
        Ok(batch.points)
    }

    fn validate(&mut self, emulator: &Emulator<'e>, runs: Range<usize>) -> Result<(), Error> {
        let Some(fit) = &self.fit else { return Ok(()) };
        let error = self.error / self.confirmation.calibration() / tuning::TOLERANCE;
        for run in emulator.design.runs[runs].iter().filter(|run| run.worked()) {
            let (means, shares) = fit.predict(&self.inputs.of(&run.point)?);
            let misses = run.outputs.iter().zip(means.col(0).iter()).zip(&fit.sds);
            // An output that was constant so far has no sd, and any change in it is a miss.
            let squares: f64 = misses
                .filter(|own| own.0.0 != own.0.1)
                .map(|((actual, mean), sd)| ((actual - mean) / sd).powi(2))
                .sum();
            self.confirmation.note(
                (squares / (shares[0] * fit.sds.len() as f64)).sqrt(),
                error.max(f64::MIN_POSITIVE),
            );
        }
        Ok(())
    }

    fn shortfall(&self, design: &Design<'_>) -> String {
        format!(
            "the surrogate was not accurate enough after {} runs; predict fewer or smoother outputs, or leave out active_learning",
            design.made()
        )
    }

    fn measures_roughness(&self) -> bool {
        false
    }
}
