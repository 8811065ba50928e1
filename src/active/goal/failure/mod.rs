//! A failure probability as the goal: an accurate boundary, no direction left unseen, and runs that
//! were predicted beforehand.

pub(crate) mod boundary;
pub(crate) mod draws;
mod error;
pub(crate) mod tail;
mod tracing;

use self::draws::{Draws, Emulated, Tracker};
use self::error::ProbabilityError;
use self::tracing::{Tracing, View};
use super::confirmation::Confirmation;
use crate::active::acquisition::directions::Directions;
use crate::active::acquisition::{Batch, Spacing};
use crate::active::background::{Background, LnLikelihoods};
use crate::active::design::Design;
use crate::active::emulator::limit_state::LimitStateEmulator;
use crate::error::Error;
use crate::numerics::design::Sobol;
use crate::numerics::normal::{self, Tails};
use crate::numerics::points::{gather, row};
use crate::numerics::random::Streams;
use crate::numerics::weights::{distinct_draws, normalised};
use crate::sampler::Sample;
use crate::sampler::rare::Outcome;
use crate::tuning::failure as tuning;

/// What is known of a failure probability. It outlasts the goals that work on it.
pub(crate) struct FailureModel<'a> {
    pub emulator: LimitStateEmulator<'a>,
    pub background: Background,
    /// The coefficient of variation to reach, sampling error included.
    tolerance: f64,
    tracker: Tracker,
    draws: Draws,
    error: ProbabilityError,
    /// All directions, and those that are open.
    directions: Directions,
    open: Directions,
    /// The offsets of exploring runs that failed as predicted. They are chosen only where the known
    /// boundary leaves no room for a safe one, and rule out directions in its place.
    foreseen: Vec<f64>,
    tracing: Tracing,
    confirmation: Confirmation,
    sequence: Sobol,
    /// The last thorough estimate, if the fits have not changed since.
    outcome: Option<Outcome>,
}

impl<'a> FailureModel<'a> {
    pub(crate) fn new(
        emulator: LimitStateEmulator<'a>,
        background: Background,
        tolerance: f64,
        streams: &mut Streams,
    ) -> Self {
        let dimension = background.dimension;
        let directions = Directions::new(dimension, streams);
        Self {
            emulator,
            background,
            tolerance,
            tracker: Tracker::new(dimension),
            draws: Draws::default(),
            error: ProbabilityError::default(),
            open: directions.clone(),
            directions,
            foreseen: Vec::new(),
            tracing: Tracing::default(),
            confirmation: Confirmation::default(),
            sequence: Sobol::new(dimension, &mut streams.stream()),
            outcome: None,
        }
    }

    /// The error that the margins' surrogates cause, over the probability.
    pub(crate) fn variation(&self) -> f64 {
        self.error.variation
    }

    /// The share of the directions in which an unseen way to fail is not ruled out.
    pub(crate) fn unseen_share(&self) -> f64 {
        self.open.unseen_share().clamp(0.0, 1.0)
    }

    /// The most that a probability too small to check is taken to be.
    pub(crate) fn bound(&self) -> f64 {
        if self.is_covered() {
            self.draws.possible().clamp(tuning::LEAST_PROBABILITY, 1.0)
        } else {
            1.0
        }
    }

    /// What is left of the tolerance after sampling, and after the likelihood's surrogate if there is one.
    fn allowed(&self) -> f64 {
        let parts = if self.background.sample().is_some() { 2.0 } else { 1.0 };
        self.tolerance * ((1.0 - tuning::SAMPLING_SHARE.powi(2)) / parts).sqrt()
    }

    /// A thorough estimate under the present fits, and the error that goes with it.
    pub(crate) fn conclude(
        &mut self,
        design: &Design<'_>,
        ln_likelihoods: &LnLikelihoods<'_>,
        streams: &mut Streams,
    ) -> Result<Outcome, Error> {
        if let Some(outcome) = self.outcome.take() {
            return Ok(outcome);
        }
        let event = &mut Emulated::new(&self.emulator, &self.background, ln_likelihoods);
        let outcome = Outcome::knowing(
            event,
            Sample::independent(self.draws.offsets.clone(), self.draws.failing()).without_zeros(),
            tuning::FINAL_SAMPLES,
            tuning::SAMPLING_SHARE * self.tolerance,
            streams,
        )?;
        self.tracker.search(event, vec![outcome.hits.clone()], streams)?;
        self.look(design, ln_likelihoods, streams)?;
        Ok(outcome)
    }

    fn look(
        &mut self,
        design: &Design<'_>,
        ln_likelihoods: &LnLikelihoods<'_>,
        streams: &mut Streams,
    ) -> Result<(), Error> {
        let (emulator, background) = (&self.emulator, &self.background);
        self.draws = self
            .tracker
            .follow(&mut Emulated::new(emulator, background, ln_likelihoods), streams)?;
        self.error = ProbabilityError::of(
            &self.draws,
            (emulator, design),
            background,
            &mut streams.stream(),
        )?;
        self.error.variation *= self.confirmation.calibration();
        let doubt;
        (self.open, doubt) = self.open_directions(design)?;
        // A surrogate that fits every run exactly explains them all.
        if self.is_rough() || doubt < tuning::EXACT {
            return Ok(());
        }
        let view = View { emulator, background, distance: self.open.distance };
        self.tracing.look(view, &self.draws, &mut streams.stream())
    }

    /// The directions in which a way to fail that matters could lie unseen, and the surrogate's mean sd out there.
    fn open_directions(&self, design: &Design<'_>) -> Result<(Directions, f64), Error> {
        let (emulator, background, mut open) =
            (&self.emulator, &self.background, self.directions.clone());
        let unseen =
            tuning::UNSEEN_PROBABILITY * self.error.probability.max(tuning::LEAST_PROBABILITY);
        open.distance = -normal::quantile(Tails::from_lower(unseen));
        let predictions = emulator.predict(&background.points(&open.design_points()))?;
        let doubt = predictions.iter().map(|own| own.sd).sum::<f64>() / predictions.len() as f64;
        // A margin that is known to be linear gives no reason to expect curved ways to fail.
        let share =
            if emulator.is_curved() { 1.0 } else { (doubt / tuning::DOUBT_FOR_CURVATURE).min(1.0) };
        open.curvature = share * tuning::UNSEEN_CURVATURE;
        let margins = emulator.margins.chunks_exact(emulator.system.margins());
        let safe: Vec<usize> = margins
            .enumerate()
            .filter(|own| !emulator.system.fails(own.1))
            .map(|own| own.0)
            .collect();
        open.rule_out(&background.whitened(&gather(&emulator.points, background.dimension, &safe)));
        open.rule_out(&self.foreseen);
        // Failure that the surrogate predicts is not unseen, nor is a region whose runs give no answer.
        let points = background.points(&open.design_points());
        let (scores, chances) = (emulator.scores(&points, 0.0)?, design.regional_chances(&points)?);
        open.retain(|direction, _| scores[direction] < 0.0 && chances[direction] <= 0.5);
        Ok((open, doubt))
    }

    /// Whether the error is too large to tell at what distance an unseen region would matter.
    fn is_rough(&self) -> bool {
        self.error.variation > tuning::ROUGH && !self.finds_nothing()
    }

    fn is_covered(&self) -> bool {
        self.is_explored() && self.tracing.is_idle()
    }

    fn is_explored(&self) -> bool {
        self.open.unseen_share() <= tuning::UNSEEN_SHARE
    }

    /// Whether neither failure nor doubt is left to learn from.
    fn finds_nothing(&self) -> bool {
        self.draws.possible() < tuning::LEAST_PROBABILITY * tuning::UNSEEN_PROBABILITY
    }

    fn is_met(&self) -> bool {
        self.is_covered()
            && (self.finds_nothing()
                || (self.error.variation <= self.allowed()
                    && self.confirmation.is_met(self.error.variation / self.allowed())))
    }

    /// Adds the run that rules out most directions, among those predicted to be safe.
    fn add_exploring(
        &mut self,
        design: &Design<'_>,
        batch: &mut Batch<'_, '_>,
        streams: &mut Streams,
    ) -> Result<bool, Error> {
        let (offsets, dimension) = (self.open.candidates(streams), self.background.dimension);
        let points = self.background.points(&offsets);
        let pairs = offsets.chunks_exact(dimension).zip(self.emulator.predict(&points)?);
        let scores = pairs.zip(design.regional_chances(&points)?).map(|((offset, own), chance)| {
            (self.open.gain(offset) * (1.0 - chance)).ln()
                + normal::ln_cdf(own.distance().max(-30.0))
        });
        let best = batch.add_best(&points, scores.collect(), Spacing::None)?;
        self.open.rule_out(best.map_or(&[], |best| row(&offsets, dimension, best)));
        Ok(best.is_some())
    }

    /// Adds the run that lowers the error most. Once that is small, every other run is a typical failure,
    /// since a surrogate that is wrongly sure of a place would never choose it.
    fn add_refining(
        &mut self,
        batch: &mut Batch<'_, '_>,
        place: usize,
        streams: &mut Streams,
    ) -> Result<bool, Error> {
        let confirms = self.error.variation <= tuning::NEARLY_MET * self.allowed()
            && (self.confirmation.passed + place) % 2 == 1;
        Ok((!confirms && self.error.integral.add_best(batch)?)
            || self.add_failing(batch, streams)?)
    }

    /// Adds a draw of the failure region that lies far from the runs.
    fn add_failing(&self, batch: &mut Batch<'_, '_>, streams: &mut Streams) -> Result<bool, Error> {
        let chosen = distinct_draws(
            &normalised(&self.draws.failing()),
            tuning::CONFIRMING_DRAWS,
            streams.stream().uniform(),
        );
        let chosen: Vec<usize> = chosen.into_iter().map(|own| own.0).collect();
        let points = self.background.points(&gather(
            &self.draws.offsets,
            self.background.dimension,
            &chosen,
        ));
        Ok(batch.add_best(&points, vec![0.0; chosen.len()], Spacing::Gap)?.is_some())
    }
}
