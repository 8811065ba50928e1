//! A setting of the noise that is known, or is a parameter of the prior.

use std::cell::Cell;

use crate::error::{Error, positive, require, same_length};
use crate::prior::{self, Prior};

/// The size of the noise: one `f64`, a list with one per output, or a parameter of the prior.
///
/// ```
/// use bayesbus::prelude::*;
///
/// let prior = JointPrior::builder()
///     .parameter("slope", Marginal::normal(1.0, 0.5)?)
///     .parameter("sigma", Marginal::lognormal(0.1, 0.1)?)
///     .build()?;
/// let known = Noise::gaussian([0.1, 0.3])?;
/// let unknown = Noise::gaussian(NoiseLevel::unknown_sd(&prior, "sigma")?)?;
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct NoiseLevel(Level);

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Level {
    Shared(f64),
    PerOutput(Vec<f64>),
    /// `range` holds the lowest and the highest of many draws from its prior.
    Unknown {
        name: String,
        level: UnknownLevel,
        range: [f64; 2],
    },
}

/// A parameter that is the level or its square.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct UnknownLevel {
    pub place: usize,
    is_variance: bool,
}

impl UnknownLevel {
    pub(super) fn sd(self, parameters: &[f64]) -> f64 {
        let level = parameters.get(self.place).copied().unwrap_or(f64::NAN);
        if self.is_variance { level.sqrt() } else { level }
    }
}

impl Level {
    pub(super) fn at(&self, output: usize, parameters: &[f64]) -> f64 {
        match self {
            Self::Shared(value) => *value,
            Self::PerOutput(values) => values[output],
            Self::Unknown { level, .. } => level.sd(parameters),
        }
    }

    pub(super) fn unknown(&self) -> Option<UnknownLevel> {
        if let Self::Unknown { level, .. } = self { Some(*level) } else { None }
    }

    pub(super) fn check_length(&self, outputs: usize) -> Result<(), Error> {
        let Self::PerOutput(sds) = self else { return Ok(()) };
        same_length("the list of noise sds", outputs, sds.len())
    }

    pub(super) fn check_prior(&self, names: &[String]) -> Result<(), Error> {
        let Self::Unknown { name, level, .. } = self else { return Ok(()) };
        check_place(names, name, level.place)
    }
}

/// A place that was looked up in one prior must hold in the one that is used.
pub(super) fn check_place(names: &[String], name: &str, place: usize) -> Result<(), Error> {
    if prior::position(names, name)? == place {
        return Ok(());
    }
    let reason = "has another place in this prior than in the one its likelihood was made from";
    Err(Error::parameter(name, reason))
}

impl NoiseLevel {
    /// The named parameter is the standard deviation (for Student t noise, the scale).
    ///
    /// Its prior must be positive. The model receives it with the others, and must not depend on it.
    pub fn unknown_sd(prior: &dyn Prior, name: &str) -> Result<Self, Error> {
        Self::of_parameter(prior, name, false)?.not_negative("a noise level").map(Self)
    }

    /// As [`unknown_sd`](Self::unknown_sd), but the parameter is its square.
    pub fn unknown_variance(prior: &dyn Prior, name: &str) -> Result<Self, Error> {
        Self::of_parameter(prior, name, true)?.not_negative("a noise level").map(Self)
    }

    /// The named parameter is any other setting of the noise, such as a correlation or a length.
    ///
    /// The model receives it with the others, and must not depend on it.
    pub fn unknown(prior: &dyn Prior, name: &str) -> Result<Self, Error> {
        Self::of_parameter(prior, name, false)
    }

    fn of_parameter(prior: &dyn Prior, name: &str, is_variance: bool) -> Result<Self, Error> {
        let place = prior::position(&prior.names(), name)?;
        let range = Cell::new([f64::INFINITY, f64::NEG_INFINITY]);
        prior::probe(prior, 1000, |values| {
            range.update(|[low, high]| [low.min(values[place]), high.max(values[place])]);
            Ok(())
        })?;
        let level = UnknownLevel { place, is_variance };
        Ok(Self(Level::Unknown { name: name.to_owned(), level, range: range.get() }))
    }

    /// A standard deviation.
    pub(super) fn positive(self) -> Result<Level, Error> {
        match &self.0 {
            Level::Shared(sd) => drop(positive("the noise sd", *sd)?),
            Level::PerOutput(sds) => {
                for (output, &sd) in sds.iter().enumerate() {
                    positive(&format!("the noise sd of output {output}"), sd)?;
                }
            }
            Level::Unknown { .. } => {}
        }
        self.not_negative("a noise level")
    }

    pub(super) fn not_negative(self, role: &str) -> Result<Level, Error> {
        if let Level::Unknown { name, range: [low, _], .. } = &self.0
            && *low < 0.0
        {
            let reason =
                format!("is {role}, but its prior allows negative values: truncate it at 0");
            return Err(Error::parameter(name, reason));
        }
        self.within(role, "finite and not negative", |value| (0.0..f64::INFINITY).contains(&value))
    }

    /// A setting that has one value for all outputs.
    pub(super) fn single(
        self,
        role: &str,
        expected: &str,
        holds: fn(f64) -> bool,
    ) -> Result<Level, Error> {
        if let Level::PerOutput(values) = &self.0 {
            return Err(Error::invalid(
                role,
                values.len() as f64,
                "one number, not a list of so many",
            ));
        }
        self.within(role, expected, holds)
    }

    fn within(self, role: &str, expected: &str, holds: fn(f64) -> bool) -> Result<Level, Error> {
        let check = |&value: &f64| require(holds(value), role, value, expected).map(drop);
        match &self.0 {
            Level::Shared(value) => check(value)?,
            Level::PerOutput(values) => values.iter().try_for_each(check)?,
            Level::Unknown { name, range, .. } => {
                if let Some(value) = range.iter().find(|&&value| !holds(value)) {
                    let reason =
                        format!("is {role}, which must be {expected}, but its prior gave {value}");
                    return Err(Error::parameter(name, reason));
                }
            }
        }
        Ok(self.0)
    }
}

impl From<f64> for NoiseLevel {
    fn from(sd: f64) -> Self {
        Self(Level::Shared(sd))
    }
}

impl From<Vec<f64>> for NoiseLevel {
    fn from(sds: Vec<f64>) -> Self {
        Self(Level::PerOutput(sds))
    }
}

impl<const N: usize> From<[f64; N]> for NoiseLevel {
    fn from(sds: [f64; N]) -> Self {
        sds.to_vec().into()
    }
}
