//! Any likelihood of outputs in its two parts: a costly model, and a cheap density.

use std::fmt;
use std::sync::Arc;

use super::group::{DataGroup, shared_out};
use super::level::check_place;
use super::{Model, ModelError, Observations, all_finite_outputs};
use crate::error::Error;
use crate::prior::{self, Prior};

/// A surrogate keeps every run's outputs.
pub(crate) const MAX_OUTPUTS: usize = 1_000_000;

/// `ln L` of outputs and parameters.
type Function<'a> = dyn Fn(&[f64], &[f64]) -> f64 + Sync + 'a;
/// `ln L` of outputs, at fixed parameters.
pub(crate) type OfOutputs<'a> = Box<dyn Fn(&[f64]) -> f64 + 'a>;

/// The names and places of parameters that a model does not read.
#[derive(Debug, Clone, Default)]
pub struct Unread(Vec<(String, usize)>);

impl Unread {
    pub(super) fn new(prior: &dyn Prior, names: &[impl AsRef<str>]) -> Result<Self, Error> {
        let known = prior.names();
        let placed = |name: &str| Ok((name.to_owned(), prior::position(&known, name)?));
        names.iter().map(|name| placed(name.as_ref())).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn check_prior(&self, names: &[String]) -> Result<(), Error> {
        self.0.iter().try_for_each(|(name, place)| check_place(names, name, *place))
    }

    fn places(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|own| own.1)
    }
}

/// How the library sees [`Observations`] and an [`OutputLikelihood`](super::OutputLikelihood).
#[derive(Clone, Copy)]
pub enum OutputView<'a> {
    Measured(&'a Observations<dyn Model + 'a>),
    Scored(&'a dyn Model, &'a Function<'a>, &'a Unread),
}

impl fmt::Debug for OutputView<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OutputView").finish_non_exhaustive()
    }
}

impl<'a> OutputView<'a> {
    pub(crate) fn observations(self) -> Option<&'a Observations<dyn Model + 'a>> {
        if let Self::Measured(observations) = self { Some(observations) } else { None }
    }

    /// `None` if only a run can tell.
    pub(crate) fn output_count(self) -> Option<usize> {
        self.observations()?.output_count()
    }

    /// The places of the parameters that the model does not read.
    pub(crate) fn unread(self) -> Vec<usize> {
        match self {
            Self::Measured(own) => own.noise_parameters().chain(own.unread.places()).collect(),
            Self::Scored(_, _, unread) => unread.places().collect(),
        }
    }

    pub(crate) fn model(self) -> &'a dyn Model {
        match self {
            Self::Measured(own) => own.model(),
            Self::Scored(model, ..) => model,
        }
    }

    /// Runs the model, and checks its outputs.
    pub(crate) fn run(self, parameters: &[f64]) -> Result<Vec<f64>, ModelError> {
        let outputs = self.model().evaluate(parameters)?;
        match self.output_count() {
            Some(expected) if expected != outputs.len() => {
                Err(ModelError::OutputCount { expected, found: outputs.len() })
            }
            None if !(1..=MAX_OUTPUTS).contains(&outputs.len())
                && self.observations().is_none() =>
            {
                Err(ModelError::Fatal(format!(
                    "it gave {} outputs, and must give from 1 to {MAX_OUTPUTS}",
                    outputs.len()
                )))
            }
            _ => all_finite_outputs(outputs),
        }
    }

    /// `ln L` of a run that gave these `outputs`.
    pub(crate) fn score(self, outputs: &[f64], parameters: &[f64]) -> f64 {
        match self {
            Self::Measured(own) => shared_out(&own.groups, outputs)
                .fold(0.0, |sum, (group, own)| sum + group.ln_likelihood(own, parameters)),
            Self::Scored(_, function, _) => function(outputs, parameters),
        }
    }

    pub(crate) fn density(self) -> Density<'a> {
        match self {
            Self::Measured(own) => Density::Groups(own.groups.as_slice().into()),
            Self::Scored(_, function, _) => Density::Function(function),
        }
    }

    /// A density that borrows nothing. That of a user's function is then zero everywhere.
    pub(crate) fn owned_density(self) -> Density<'static> {
        match self.density() {
            Density::Groups(groups) => Density::Groups(groups),
            _ => Density::Function(&|_, _| f64::NEG_INFINITY),
        }
    }
}

/// The cheap part of a likelihood.
#[derive(Clone)]
pub(crate) enum Density<'a> {
    Groups(Arc<[DataGroup]>),
    Function(&'a Function<'a>),
    /// The product of several, each with the number of the outputs that it takes in turn.
    Product(Vec<(Self, usize)>),
}

impl Density<'_> {
    /// Where the density is NaN or infinite, the result is `-inf`.
    pub(crate) fn given<'g>(&'g self, parameters: &'g [f64]) -> OfOutputs<'g> {
        let sound = |value: f64| if value < f64::INFINITY { value } else { f64::NEG_INFINITY };
        match self {
            Self::Function(function) => {
                Box::new(move |outputs| sound(function(outputs, parameters)))
            }
            Self::Groups(groups) => {
                let given: Vec<_> = groups.iter().map(|group| group.given(parameters)).collect();
                Box::new(move |outputs| {
                    let pairs = given.iter().zip(shared_out(groups, outputs));
                    pairs.map(|(given, (_, own))| given.ln_likelihood(own, |_| ())).sum()
                })
            }
            Self::Product(parts) => {
                let given: Vec<_> =
                    parts.iter().map(|own| (own.0.given(parameters), own.1)).collect();
                Box::new(move |mut outputs| {
                    let terms = given
                        .iter()
                        .map(|(own, count)| own(outputs.split_off(..*count).unwrap_or_default()));
                    terms.sum()
                })
            }
        }
    }

    /// Each group's residuals, which are about independent and standard normal if the model fits, and
    /// whether its noise has unknown settings. A user's function has none.
    pub(crate) fn residuals(
        &self,
        mut outputs: &[f64],
        parameters: &[f64],
    ) -> Vec<(Vec<f64>, bool)> {
        let of_group = |(group, own): (&DataGroup, &[f64])| {
            let mut residuals = Vec::new();
            group.given(parameters).ln_likelihood(own, |residual| residuals.push(residual));
            (residuals, group.noise.parameters().next().is_some())
        };
        match self {
            Self::Groups(groups) => shared_out(groups, outputs).map(of_group).collect(),
            Self::Function(_) => Vec::new(),
            Self::Product(parts) => parts
                .iter()
                .flat_map(|(own, count)| {
                    own.residuals(outputs.split_off(..*count).unwrap_or_default(), parameters)
                })
                .collect(),
        }
    }
}
