//! A failure probability as the goal: an accurate boundary, no direction left unseen, and runs that
//! were predicted beforehand.

mod confirmation;
pub(crate) mod draws;
mod error;
pub(crate) mod tail;

use std::ops::Range;

use self::confirmation::Confirmation;
use self::draws::{Draws, Emulated, Tracker};
use self::error::ProbabilityError;
use super::{Goal, Standing};
use crate::active::acquisition::directions::Directions;
use crate::active::acquisition::{Batch, Spacing};
use crate::active::background::{Background, LnLikelihoods};
use crate::active::design::Design;
use crate::active::emulator::Emulator;
use crate::active::emulator::limit_state::LimitStateEmulator;
use crate::error::Error;
use crate::evaluate::Level;
use crate::numerics::design::Sobol;
use crate::numerics::normal::{self, Tails};
use crate::numerics::points::{gather, row};
use crate::numerics::random::Streams;
use crate::numerics::weights::{distinct_draws, normalised};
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
        let outcome = Outcome::of(
            event,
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

        let unseen =
            tuning::UNSEEN_PROBABILITY * self.error.probability.max(tuning::LEAST_PROBABILITY);
        self.open = self.directions.clone();
        self.open.distance = -normal::quantile(Tails::from_lower(unseen));
        let margins = emulator.margins.chunks_exact(emulator.system.margins());
        let safe: Vec<usize> = margins
            .enumerate()
            .filter(|own| !emulator.system.fails(own.1))
            .map(|own| own.0)
            .collect();
        self.open.rule_out(&background.whitened(&gather(
            &emulator.points,
            background.dimension,
            &safe,
        )));
        // A run that gave no answer cannot be bettered, and the upper bound counts it as a failure.
        let unanswered = design.runs.iter().filter(|run| !run.worked());
        self.open.rule_out(
            &background.whitened(&unanswered.flat_map(|run| run.point.clone()).collect::<Vec<_>>()),
        );
        // Failure that the surrogate predicts is not unseen.
        let scores = emulator.scores(&background.points(&self.open.design_points()), 0.0)?;
        self.open.retain(|direction, _| scores[direction] < 0.0);
        Ok(())
    }

    fn is_covered(&self) -> bool {
        self.open.unseen_share() <= tuning::UNSEEN_SHARE
    }

    /// Whether neither failure nor doubt is left to learn from.
    fn finds_nothing(&self) -> bool {
        self.draws.possible() < tuning::LEAST_PROBABILITY * tuning::UNSEEN_PROBABILITY
    }

    fn is_met(&self) -> bool {
        self.is_covered()
            && (self.finds_nothing()
                || (self.error.variation <= self.allowed() && self.confirmation.is_met()))
    }

    /// Adds the run that rules out most directions, among those predicted to be safe.
    fn add_exploring(
        &mut self,
        batch: &mut Batch<'_, '_>,
        streams: &mut Streams,
    ) -> Result<bool, Error> {
        let (offsets, dimension) = (self.open.candidates(streams), self.background.dimension);
        let points = self.background.points(&offsets);
        let pairs = offsets.chunks_exact(dimension).zip(self.emulator.predict(&points)?);
        let scores = pairs.map(|(offset, own)| {
            self.open.gain(offset).ln() + normal::ln_cdf(own.distance().max(-30.0))
        });
        let best = batch.add_best(&points, scores.collect(), Spacing::None)?;
        self.open.rule_out(best.map_or(&[], |best| row(&offsets, dimension, best)));
        Ok(best.is_some())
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

/// Runs of the limit state, for a model whose likelihood stays as it is meanwhile.
pub(crate) struct AccurateBoundary<'g, 'a> {
    pub model: &'g mut FailureModel<'a>,
    /// `None` for the driver's own emulator, if one run gives both the outputs and the margins.
    pub ln_likelihoods: Option<&'g LnLikelihoods<'g>>,
}

impl<'e> Goal<'e> for AccurateBoundary<'_, '_> {
    fn fit(&mut self, emulator: &mut Emulator<'e>) -> Result<(), Error> {
        let FailureModel { emulator: own, background, outcome, .. } = &mut *self.model;
        *outcome = None;
        emulator.design.classify();
        own.receive(&emulator.design, background)?;
        if emulator.is_fitted() && self.ln_likelihoods.is_none() {
            emulator.fit()?;
        }
        if own.members.len() >= tuning::first_runs(background.dimension) {
            own.fit()
        } else {
            Ok(())
        }
    }

    fn estimate(
        &mut self,
        emulator: &Emulator<'e>,
        streams: &mut Streams,
    ) -> Result<Standing, Error> {
        let (model, design) = (&mut *self.model, &emulator.design);
        if !model.emulator.is_fitted() {
            return Ok(Standing { is_done: false, level: None });
        }
        let own = |points: &[f64]| emulator.best_guesses(points);
        let ln_likelihoods = self.ln_likelihoods.unwrap_or(&own);
        model.look(design, ln_likelihoods, streams)?;
        if model.is_met() {
            model.outcome = Some(model.conclude(design, ln_likelihoods, streams)?);
        }
        let ProbabilityError { probability, variation, .. } = model.error;
        let level =
            Level::of_probability(probability, variation, (variation / model.allowed()).ln());
        Ok(Standing { is_done: model.is_met(), level: Some(level) })
    }

    fn choose(
        &mut self,
        emulator: &Emulator<'e>,
        size: usize,
        streams: &mut Streams,
    ) -> Result<Vec<f64>, Error> {
        let (model, mut batch) = (&mut *self.model, Batch::new(&emulator.design));
        let dimension = model.background.dimension;
        if !model.emulator.is_fitted() {
            let count = (tuning::first_runs(dimension) - model.emulator.members.len())
                .next_multiple_of(size);
            let mut offsets = model.sequence.take(count, tuning::FIRST_SPREAD);
            if emulator.design.runs.is_empty() {
                offsets[..dimension].fill(0.0);
            }
            return Ok(model.background.points(&offsets));
        }
        // Another region would change the accuracy that is needed, so the directions come before the last digits.
        let is_rough = model.error.variation > tuning::ROUGH && !model.finds_nothing();
        for place in 0..size {
            let is_turn = (emulator.design.made() + place).is_multiple_of(tuning::EXPLORING_TURN);
            let explores = !model.is_covered() && (!is_rough || is_turn);
            let _ = (explores && model.add_exploring(&mut batch, streams)?)
                || model.error.integral.add_best(&mut batch)?
                || model.add_failing(&mut batch, streams)?;
            model.confirmation.chosen.push(!explores);
        }
        Ok(batch.points)
    }

    fn validate(&mut self, emulator: &Emulator<'e>, runs: Range<usize>) -> Result<(), Error> {
        let (model, design) = (&mut *self.model, &emulator.design);
        for (run, is_on_boundary) in runs.zip(std::mem::take(&mut model.confirmation.chosen)) {
            let Some(margins) = model.emulator.margins_of(design, run)? else { continue };
            let predicted = model.emulator.predict(&design.runs[run].point)?[0];
            let surprise = model.emulator.surprise(predicted, &margins);
            let is_misjudged = model.emulator.system.fails(&margins) != (predicted.mean <= 0.0);
            if is_misjudged && (!is_on_boundary || predicted.distance().abs() > tuning::BAND) {
                model.tracker.runs_at_search = 0;
                model.emulator.reselect();
                model.confirmation.reset();
            } else if is_on_boundary {
                model.confirmation.note(surprise, model.error.variation / model.allowed());
            }
        }
        Ok(())
    }

    fn batch_size(&self) -> usize {
        1 + self.model.emulator.members.len() / tuning::RUNS_PER_EXTRA_POINT
    }

    fn measures_roughness(&self) -> bool {
        false
    }

    fn shortfall(&self, design: &Design<'_>) -> String {
        let what = if self.model.is_covered() {
            "accurate enough"
        } else {
            "accurate, with every direction seen,"
        };
        format!(
            "the limit state's surrogate was not {what} after {} runs: if it is the least or the largest of several margins, give them as a System",
            design.made()
        )
    }
}
