//! Sampling the emulator wherever its likelihood or its doubt matters.

use super::emulator::Emulator;
use super::forecast::Forecast;
use super::moments::Moments;
use super::review::Review;
use super::ridge::Ridge;
use super::summits::summits;
use crate::error::Error;
use crate::learning::survey::{Survey, anchors, plan};
use crate::numerics::random::Streams;
use crate::numerics::weights::ln_sum_exp;
use crate::sampler::cross_entropy::Plan;
use crate::sampler::mixture::Mixture;
use crate::sampler::{MAX_COORDINATES, Sample, Target};

/// The shares of the normal approximations at the summits: in the first mixture, and in the last.
const FIRST_SUMMIT_SHARE: f64 = 0.4;
const LAST_SUMMIT_SHARE: f64 = 0.15;
/// Posterior mass with more leverage than this is sampled more densely.
const USUAL_LEVERAGE: f64 = 20.0;
const MAX_FINAL_ROUNDS: usize = 12;
const RIDGE_PAUSE: usize = 10;
/// Below this effective share of its draws, a mixture is taken to have met a thin ridge.
const POOR_EFFICIENCY: f64 = 0.05;

/// The likelihood plus its doubt, so that the samples fall wherever either matters.
struct Interest<'e, 'a>(&'e Emulator<'a>, &'e Moments);

impl Interest<'_, '_> {
    fn at(&self, points: &[f64], forecasts: &[Forecast]) -> Vec<f64> {
        let interest = |(forecast, leverage): (&Forecast, f64)| {
            let remoteness = (leverage / USUAL_LEVERAGE).max(1.0).ln();
            ln_sum_exp(&[
                forecast.ln_likelihood() + remoteness,
                forecast.ln_output_doubt() + leverage.ln(),
                forecast.ln_failure_doubt() + leverage.ln(),
            ])
        };
        forecasts.iter().zip(self.1.leverages(&self.0.runs, points)).map(interest).collect()
    }
}

impl Target for Interest<'_, '_> {
    fn dimension(&self) -> usize {
        self.0.runs.training.dimension
    }

    fn evaluate(&mut self, points: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.at(points, &self.0.forecasts(points)?))
    }
}

#[derive(Debug, Default)]
pub(super) struct Reviewer {
    survey: Survey,
    ridge: Option<Ridge>,
    /// The quick reviews that do without the ridge, because it last did not help.
    pause: usize,
    moments: Moments,
}

impl Reviewer {
    /// A rough look, or with an `effective_size` a thorough one that also searches from the prior.
    pub(super) fn review(
        &mut self,
        emulator: &Emulator<'_>,
        effective_size: Option<f64>,
        streams: &mut Streams,
    ) -> Result<Review, Error> {
        let (runs, dimension) = (&emulator.runs, emulator.runs.training.dimension);
        let summits = summits(emulator, effective_size.is_some(), &mut streams.stream())?;
        let first = anchors(&runs.training, &runs.scores)
            .into_iter()
            .chain(summits.components(FIRST_SUMMIT_SHARE))
            .collect();
        let mut interest = Interest(emulator, &self.moments);
        let effort = if effective_size.is_some() {
            plan(dimension, 1000.0, 5)
        } else {
            plan(dimension, 100.0, 3)
        };
        let mut sample =
            self.survey.sample(&mut interest, first, effective_size.is_some(), effort, streams)?;
        // A fit drops a mode that few draws have hit.
        let fitted = self
            .survey
            .proposal()
            .into_iter()
            .flat_map(|fitted| fitted.components(1.0 - LAST_SUMMIT_SHARE));
        let ordinary =
            Mixture::new(dimension, fitted.chain(summits.components(LAST_SUMMIT_SHARE)).collect());
        if let Some(size) = effective_size {
            sample = Sample::default();
            for _ in 0..MAX_FINAL_ROUNDS {
                sample.merge(ordinary.sample(
                    &mut interest,
                    Plan::default_samples(dimension).max(size as usize),
                    streams,
                )?);
                if !(POOR_EFFICIENCY * sample.draws as f64..size).contains(&sample.weight_balance())
                    || sample.points.len() > MAX_COORDINATES / 2
                {
                    break;
                }
            }
        }
        self.pause = self.pause.saturating_sub(1);
        let is_poor =
            (1.0..POOR_EFFICIENCY * sample.draws as f64).contains(&sample.weight_balance());
        if is_poor && (self.pause == 0 || effective_size.is_some()) {
            let moves = if self.ridge.is_none() || effective_size.is_some() { 5 } else { 0 };
            let ridge = self.ridge.get_or_insert_with(|| Ridge::new(&sample, streams));
            let along = ridge.sample(
                emulator,
                &mut interest,
                &ordinary,
                (moves, effective_size.unwrap_or(0.0)),
                streams,
            )?;
            if along.weight_balance() < 3.0 * sample.weight_balance() {
                self.pause = RIDGE_PAUSE;
            }
            if along.weight_balance() > sample.weight_balance() {
                sample = along;
            }
        }
        let forecasts = emulator.forecasts(&sample.points)?;
        let drawn = interest.at(&sample.points, &forecasts).into_iter().zip(&sample.ln_weights);
        let ln_ratios: Vec<f64> = drawn
            .map(
                |(interest, &weight)| {
                    if weight.is_finite() { weight - interest } else { f64::NEG_INFINITY }
                },
            )
            .collect();
        sample.ln_weights = ln_ratios
            .iter()
            .zip(&forecasts)
            .map(|(ratio, forecast)| ratio + forecast.ln_likelihood())
            .collect();
        let review = Review::new(emulator, sample, &ln_ratios, &forecasts, &mut streams.stream())?;
        self.moments = review.moments.clone();
        Ok(review)
    }
}
