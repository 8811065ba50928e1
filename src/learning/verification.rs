//! Steps 4 to 9 of Song et al.'s (2022) Algorithm 1, and checks against new runs.
//!
//! It is all of BUAK-AIS. The other methods end with it, under a looser tolerance, because their own
//! rules look only at samples of the surrogate's mean and cannot see a mode that it lacks.

use std::iter;

use super::assessment::Assessment;
use super::checks::Checks;
use super::choice::{Aim, choose};
use super::learner::{Interruption, Learner};
use crate::error::Error;
use crate::surrogate::Surrogate;

/// What a surrogate and its sample must meet.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Standard {
    pub surrogate_tolerance: f64,
    pub sampling_tolerance: f64,
    pub checks: usize,
}

impl Standard {
    /// Step 6, as the logarithm of the factor by which it is missed.
    fn distance(self, assessment: &Assessment) -> f64 {
        assessment.ln_error - self.surrogate_tolerance.ln()
    }

    fn trusts(self, assessment: &Assessment) -> bool {
        self.distance(assessment) <= 0.0 && !assessment.summit_unseen
    }

    /// Step 8.
    pub(super) fn has_enough_samples(self, assessment: &Assessment) -> bool {
        let sample = &assessment.posterior;
        sample.ln_evidence_error().max(sample.effective_size().sqrt().recip())
            <= self.sampling_tolerance
    }
}

impl<S: Surrogate + Clone> Learner<'_, '_, S> {
    /// Refines until the standard is met and the checks have passed.
    pub(super) fn verify(&mut self, standard: Standard) -> Result<Assessment, Interruption> {
        let mut checks = Checks::new(
            standard.checks,
            self.emulator.training.runs().saturating_sub(self.initial_runs),
        );
        loop {
            // Steps 4 to 6.
            let mut assessment = self.survey.quick(&self.emulator, &mut self.streams)?;
            if standard.trusts(&assessment) && (!checks.have_begun() || checks.remaining() == 0) {
                assessment = self.sample_fully(standard)?;
            }
            let (trusted, ln_evidence) =
                (standard.trusts(&assessment), assessment.posterior.ln_evidence());
            self.evaluator.finish_level(ln_evidence, standard.distance(&assessment));
            if trusted {
                checks.vouch_for(ln_evidence);
                if checks.remaining() == 0 && self.evaluator.halt().is_none() {
                    return Ok(assessment);
                }
            }

            // Step 7, and step 3 again.
            let size = self.batch_size(1);
            let aims: Vec<Aim> = if trusted {
                checks.aims().take(size.min(checks.remaining())).collect()
            } else {
                assessment
                    .summit_unseen
                    .then_some(Aim::Climb)
                    .into_iter()
                    .chain(iter::repeat(Aim::Refine))
                    .take(size)
                    .collect()
            };
            let batch =
                choose(aims.into_iter(), &self.emulator, &assessment, &mut self.streams.stream())?;
            let values =
                self.run(&batch.iter().flat_map(|run| &run.point).copied().collect::<Vec<_>>())?;
            checks.record(&batch, &values, self.emulator.training.best());
        }
    }

    /// Steps 8 and 9: more samples until there are enough, or until they show that step 6 fails.
    pub(super) fn sample_fully(&mut self, standard: Standard) -> Result<Assessment, Error> {
        let mut size = 1.3 * standard.sampling_tolerance.powi(-2);
        let mut assessment = self.survey.thorough(&self.emulator, size, &mut self.streams)?;
        for _ in 0..2 {
            if standard.has_enough_samples(&assessment) || !standard.trusts(&assessment) {
                break;
            }
            size *= 2.0;
            assessment = self.survey.thorough(&self.emulator, size, &mut self.streams)?;
        }
        Ok(assessment)
    }
}
