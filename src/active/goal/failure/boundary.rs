//! The steps of the driver's loop for the runs of a limit state.

use std::ops::Range;

use super::FailureModel;
use super::error::ProbabilityError;
use super::tracing::{Traced, View};
use crate::active::acquisition::Batch;
use crate::active::background::LnLikelihoods;
use crate::active::design::Design;
use crate::active::emulator::Emulator;
use crate::active::goal::plans::Plans;
use crate::active::goal::{Goal, Standing};
use crate::error::Error;
use crate::evaluate::Level;
use crate::numerics::random::Streams;
use crate::tuning::failure as tuning;
use crate::tuning::tracing::{DIP, DIP_SHARE};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Aim {
    /// To rule out directions, by the run's sign.
    Explore,
    /// The run in this place among those that a local search wants.
    Trace(usize),
    Refine,
}

/// Runs of the limit state, for a model whose likelihood stays as it is meanwhile.
pub(crate) struct AccurateBoundary<'g, 'a> {
    model: &'g mut FailureModel<'a>,
    /// `None` for the driver's own emulator, if one run gives both the outputs and the margins.
    ln_likelihoods: Option<&'g LnLikelihoods<'g>>,
    planned: Plans<Aim>,
    /// The local search's runs that have ended, while it waits for its others.
    traced: Vec<Traced>,
}

impl<'g, 'a> AccurateBoundary<'g, 'a> {
    pub(crate) fn new(
        model: &'g mut FailureModel<'a>,
        ln_likelihoods: Option<&'g LnLikelihoods<'g>>,
    ) -> Self {
        Self { model, ln_likelihoods, planned: Plans::default(), traced: Vec::new() }
    }

    fn is_tracing(&self) -> bool {
        self.planned.iter().any(|own| matches!(own.1, Aim::Trace(_)))
    }
}

impl<'e> Goal<'e> for AccurateBoundary<'_, '_> {
    fn fit(&mut self, emulator: &mut Emulator<'e>) -> Result<(), Error> {
        let FailureModel { emulator: own, background, outcome, .. } = &mut *self.model;
        *outcome = None;
        self.planned.keep_pending(&emulator.design);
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
        if model.is_met() && self.planned.is_empty() {
            model.outcome = Some(model.conclude(design, ln_likelihoods, streams)?);
        }
        let ProbabilityError { probability, variation, .. } = model.error;
        let level =
            Level::of_probability(probability, variation, (variation / model.allowed()).ln());
        Ok(Standing { is_done: model.is_met() && self.planned.is_empty(), level: Some(level) })
    }

    fn choose(
        &mut self,
        emulator: &Emulator<'e>,
        size: usize,
        streams: &mut Streams,
    ) -> Result<Vec<f64>, Error> {
        let (design, is_tracing, mut aims) = (&emulator.design, self.is_tracing(), Vec::new());
        let (model, mut batch, pending) =
            (&mut *self.model, Batch::new(design), design.pending().len());
        let dimension = model.background.dimension;
        model.outcome = None;
        if !model.emulator.is_fitted() {
            let count = tuning::first_runs(dimension)
                .saturating_sub(model.emulator.members.len() + pending)
                .next_multiple_of(size);
            let mut offsets = model.sequence.take(count, tuning::FIRST_SPREAD);
            if design.runs.len() + pending == 0 {
                offsets[..dimension].fill(0.0);
            }
            if model.emulator.members.len() + pending == 0 {
                offsets.extend(model.background.minor_modes());
            }
            return Ok(model.background.points(&offsets));
        }
        if model.is_met() {
            return Ok(Vec::new());
        }
        for (point, _) in self.planned.iter().filter(|own| *own.1 == Aim::Explore) {
            model.open.rule_out(&model.background.whitened(point));
        }
        let wanted =
            if is_tracing { Vec::new() } else { model.background.points(&model.tracing.wanted()) };
        for (place, point) in wanted.chunks_exact(dimension).enumerate() {
            aims.extend(batch.add(point)?.then_some(Aim::Trace(place)));
        }
        // Another region would change the accuracy that is needed, so the directions come before the last digits.
        for place in pending + aims.len()..pending + size {
            let is_turn = (emulator.design.made() + place).is_multiple_of(tuning::EXPLORING_TURN);
            let explores = !model.is_explored() && (!model.is_rough() || is_turn);
            if explores && model.add_exploring(&emulator.design, &mut batch, streams)? {
                aims.push(Aim::Explore);
            } else if model.add_refining(&mut batch, place, streams)? {
                aims.push(Aim::Refine);
            }
        }
        self.planned.add(design, &batch.points, aims);
        Ok(batch.points)
    }

    fn is_asynchronous(&self) -> bool {
        true
    }

    fn validate(&mut self, emulator: &Emulator<'e>, runs: Range<usize>) -> Result<(), Error> {
        let ended = self.planned.take(&emulator.design, runs);
        let (is_tracing, model, design) = (self.is_tracing(), &mut *self.model, &emulator.design);
        for (run, aim) in ended {
            let (point, Some(margins)) =
                (&design.runs[run].point, model.emulator.margins_of(design, run)?)
            else {
                continue;
            };
            let (predicted, fails) =
                (model.emulator.predict(point)?[0], model.emulator.system.fails(&margins));
            let surprise = model.emulator.surprise(predicted, &margins);
            if fails != (predicted.mean <= 0.0) && predicted.distance().abs() > tuning::BAND {
                model.tracker.runs_at_search = 0;
                model.emulator.reselect();
                model.confirmation.passed = 0;
            } else if aim == Aim::Refine {
                model.confirmation.note(
                    surprise.abs(),
                    model.error.variation / model.confirmation.calibration() / model.allowed(),
                );
            }

            match aim {
                Aim::Trace(place) => self.traced.push(Traced { place, run, margins }),
                Aim::Explore
                    if !fails
                        && surprise < -DIP
                        && -surprise * predicted.sd > DIP_SHARE * predicted.mean =>
                {
                    model.tracing.note_dip(model.background.whitened(point), margins);
                }
                Aim::Explore if fails && predicted.distance() < -tuning::BAND => {
                    model.foreseen.extend(model.background.whitened(point))
                }
                _ => {}
            }
        }
        let view = View {
            emulator: &model.emulator,
            background: &model.background,
            distance: model.open.distance,
        };
        if is_tracing {
            Ok(())
        } else {
            model.tracing.receive(view, &std::mem::take(&mut self.traced))
        }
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
            "the limit state's surrogate was not {what} after {} runs: if it is the least or the largest of several margins, give them as a System; otherwise leave out active_learning",
            design.made()
        )
    }
}
