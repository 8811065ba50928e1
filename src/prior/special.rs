//! Parameters that no [`Marginal`] describes. Each has one standard normal axis of its own.

use std::panic::RefUnwindSafe;
use std::sync::Arc;

use super::Marginal;
use super::discrete::Discrete;
use super::tabulated::Tabulated;
use crate::debug::debug_by_fields;
use crate::error::Error;
use crate::numerics::circle::wrapped;
use crate::numerics::normal::{self, Tails};

type Rule = dyn Fn(&[f64]) -> Result<Marginal, Error> + Send + Sync + RefUnwindSafe;

/// A marginal that depends on the parameters before it.
#[derive(Clone)]
pub(crate) struct Conditional {
    pub(super) rule: Arc<Rule>,
    /// The one at the prior's centre, once the prior is built.
    pub(super) typical: Option<Marginal>,
}

debug_by_fields!(Conditional: typical);

impl PartialEq for Conditional {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.rule, &other.rule)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Law {
    WholeNumber(Arc<Discrete>),
    Choice(Arc<Discrete>),
    /// Uniform on a circle of this period.
    Angle(f64),
    Tabulated(Arc<Tabulated>),
    Conditional(Conditional),
}

/// How summaries must treat a parameter.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Kind {
    Continuous,
    WholeNumber,
    /// With its alternatives.
    Choice(Vec<f64>),
    /// With its period.
    Angle(f64),
}

/// Such a parameter's law, its place among the parameters, and its axis.
#[derive(Debug, Clone, PartialEq)]
pub struct Special {
    pub(crate) place: usize,
    pub(crate) axis: usize,
    pub(crate) law: Law,
}

impl Special {
    /// NaN if a conditional rule refuses the `earlier` parameters.
    pub(super) fn transform(&self, standard: f64, earlier: &[f64]) -> f64 {
        match &self.law {
            _ if standard.is_nan() => standard,
            Law::WholeNumber(own) | Law::Choice(own) => own.values[own.cell(standard)],
            Law::Angle(period) => wrapped(period * normal::cdf(standard), *period),
            Law::Tabulated(own) => own.transform(standard),
            Law::Conditional(own) => {
                (own.rule)(earlier).map_or(f64::NAN, |own| own.transform(standard))
            }
        }
    }

    /// The coordinate of a value, if that needs no search. That of a discrete one is its cell's centre.
    pub(super) fn inverse(&self, value: f64) -> Option<f64> {
        match &self.law {
            Law::WholeNumber(own) | Law::Choice(own) => {
                Some(own.centre(own.values.iter().position(|&own| own == value)?))
            }
            Law::Angle(period) => Some(normal::quantile(Tails::from_lower(
                (value / period).clamp(1e-16, 1.0 - 1e-16),
            ))),
            Law::Tabulated(own) => Some(own.inverse(value)),
            Law::Conditional(_) => None,
        }
    }

    /// Its coordinate in the surrogate's space.
    pub(crate) fn site(&self, standard: f64) -> f64 {
        match &self.law {
            Law::WholeNumber(own) => own.site(standard),
            Law::Choice(own) => own.centre(own.cell(standard)),
            Law::Angle(_) => 12.0_f64.sqrt() * (normal::cdf(standard) - 0.5),
            Law::Tabulated(own) => own.site(standard),
            Law::Conditional(own) => {
                own.typical.map_or(standard, |own| own.surrogate_coordinate(standard))
            }
        }
    }

    pub(crate) fn discrete(&self) -> Option<&Discrete> {
        if let Law::WholeNumber(own) | Law::Choice(own) = &self.law { Some(own) } else { None }
    }

    pub(crate) fn is_choice(&self) -> bool {
        matches!(self.law, Law::Choice(_))
    }

    pub(crate) fn period(&self) -> Option<f64> {
        if let Law::Angle(period) = self.law { Some(period) } else { None }
    }

    pub(crate) fn kind(&self) -> Kind {
        match &self.law {
            Law::WholeNumber(_) => Kind::WholeNumber,
            Law::Choice(own) => Kind::Choice(own.values.clone()),
            Law::Angle(period) => Kind::Angle(*period),
            Law::Tabulated(_) | Law::Conditional(_) => Kind::Continuous,
        }
    }
}
