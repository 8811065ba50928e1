//! The evaluators of an analysis, and what their runs add to its result.

use super::result::FailureProbability;
use crate::active::emulator::limit_state::MarginsOf;
use crate::analysis::StandIn;
use crate::error::{Error, same_length};
use crate::evaluate::{Evaluator, Limits, Observers, Records, with_workers};
use crate::likelihood::{
    Likelihood, LogLikelihood, Model, ModelError, Observations, all_finite_outputs,
};
use crate::numerics::points::gather;
use crate::posterior::Status;
use crate::prior::{self, Prior};
use crate::system::System;

/// An infinite margin is a valid one, and this size can still be squared.
const MAX_MARGIN: f64 = 1e99;

type OutputMargins<'a> = Box<dyn Fn(&[f64], &[f64]) -> Result<Vec<f64>, ModelError> + Sync + 'a>;

pub(super) enum Margins<'a> {
    Own(Box<dyn Model + 'a>),
    /// A function of the outputs and parameters of the likelihood's model.
    OfOutputs(&'a dyn Likelihood, OutputMargins<'a>),
}

#[derive(Clone, Copy)]
pub(super) enum Data<'a> {
    Likelihood(&'a dyn Likelihood),
    Surrogate(&'a StandIn<'a>),
}

/// Settings that have been checked.
pub(super) struct Plan<'p> {
    pub prior: &'p dyn Prior,
    pub system: &'p System,
    pub margins: &'p Margins<'p>,
    pub data: Option<Data<'p>>,
    pub limits: Limits,
    /// The limit state's and the likelihood's.
    pub records: [&'p Records<'p>; 2],
    pub observers: &'p Observers<'p>,
    pub tolerance: f64,
    pub also_before_data: bool,
}

pub(super) struct Models<'m> {
    pub limit_state: Evaluator<'m>,
    pub margins_of: &'m MarginsOf<'m>,
    /// The likelihood's, unless there is none or it is the limit state's.
    pub likelihood: Option<Evaluator<'m>>,
}

fn clamped(mut margins: Vec<f64>) -> Vec<f64> {
    margins.iter_mut().for_each(|margin| *margin = margin.clamp(-MAX_MARGIN, MAX_MARGIN));
    margins
}

impl Plan<'_> {
    /// Whether one run gives both the likelihood and the margins.
    pub(super) fn is_shared(&self) -> bool {
        matches!(self.margins, Margins::OfOutputs(..))
    }

    /// The places here of a stand-in's parameters.
    pub(super) fn places(&self, stand_in: &StandIn<'_>) -> Result<Vec<usize>, Error> {
        let names = self.prior.names();
        stand_in.names.iter().map(|name| prior::position(&names, name)).collect()
    }

    /// Opens the evaluators for an analysis, and adds their counts and halts to its result.
    pub(super) fn with_models(
        &self,
        analyse: impl FnOnce(&mut Models<'_>) -> Result<FailureProbability, Error>,
    ) -> Result<FailureProbability, Error> {
        let (count, name) = (self.system.margins(), "the list of margins");
        let margins_of = |outputs: &[f64], parameters: &[f64]| {
            let Margins::OfOutputs(_, margins) = self.margins else { return Ok(outputs.to_vec()) };
            let margins = margins(outputs, parameters).map(clamped).and_then(all_finite_outputs);
            let margins = margins.map_err(|error| Error::ModelFailed {
                parameters: parameters.to_vec(),
                message: format!("its outputs gave no margins: {error}"),
            })?;
            same_length(name, count, margins.len()).map(|()| margins)
        };
        let (unmeasured, predicted);
        let limit_state: &dyn Likelihood = match self.margins {
            Margins::OfOutputs(likelihood, _) => *likelihood,
            Margins::Own(model) => {
                let checked = move |x: &[f64]| {
                    let margins = clamped(model.evaluate(x)?);
                    same_length(name, count, margins.len())
                        .map_err(|error| ModelError::Fatal(error.to_string()))?;
                    Ok::<_, ModelError>(margins)
                };
                unmeasured = Observations::without_data(checked, Some(count));
                &unmeasured
            }
        };
        let open = |likelihood, model: usize| {
            Evaluator::new(
                self.prior,
                likelihood,
                self.limits,
                self.records[model],
                self.observers.of_model(model),
            )
        };
        let likelihood = match self.data {
            Some(Data::Likelihood(likelihood)) => Some(open(likelihood, 1)?),
            Some(Data::Surrogate(stand_in)) => {
                let places = self.places(stand_in)?;
                predicted = LogLikelihood::new(move |x: &[f64]| {
                    stand_in.ln_likelihood(&gather(x, 1, &places))
                });
                Some(Evaluator::new(
                    self.prior,
                    &predicted,
                    Limits::default(),
                    &Records::default(),
                    Vec::new(),
                )?)
            }
            None => None,
        };
        let mut models =
            Models { limit_state: open(limit_state, 0)?, margins_of: &margins_of, likelihood };
        let found = with_workers(&self.limits, |workers| {
            if let (Some(Data::Likelihood(_)), Some(likelihood)) =
                (self.data, &mut models.likelihood)
            {
                likelihood.employ(workers.clone());
            }
            models.limit_state.employ(workers);
            let found = analyse(&mut models)?;
            models
                .likelihood
                .iter_mut()
                .chain([&mut models.limit_state])
                .try_for_each(Evaluator::settle)
                .map(|()| found)
        })?;
        self.with_counts(found, models)
    }

    fn with_counts(
        &self,
        mut found: FailureProbability,
        models: Models<'_>,
    ) -> Result<FailureProbability, Error> {
        let Models { limit_state, likelihood, .. } = models;
        let counted =
            likelihood.as_ref().filter(|_| matches!(self.data, Some(Data::Likelihood(_))));
        for own in likelihood.iter().chain([&limit_state]) {
            own.sync()?;
            if own.calls() > 0 && own.best() == f64::NEG_INFINITY {
                return Err(own.nothing_found());
            }
        }
        let halt = counted.into_iter().chain([&limit_state]).find_map(Evaluator::halt);
        let count = |found: &mut FailureProbability| {
            (found.calls, found.failed_runs) = (limit_state.calls(), limit_state.failed_runs());
            found.status = std::mem::replace(&mut found.status, Status::Converged).after(halt);
        };
        count(&mut found);
        found.before_data.as_deref_mut().map(count);
        found.likelihood_calls = counted.map_or(0, Evaluator::calls);
        found.failed_likelihood_runs = likelihood.map_or(0, |own| own.failed_runs());
        found.levels = limit_state.into_levels();
        let later = found.levels.split_off(found.level_count);
        found.levels.retain(|level| level.probability.is_some());
        if let Some(before) = &mut found.before_data {
            before.levels = later.into_iter().filter(|level| level.probability.is_some()).collect();
        }
        Ok(found)
    }
}
