//! How measurements scatter around a model's outputs.

use nalgebra::DMatrix;

use crate::error::{Error, all_finite, count_within, positive, same_length, within};
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::incomplete::ln_beta;
use crate::numerics::matrix::check_symmetric;
use crate::numerics::normal::LN_SQRT_TAU;
use crate::numerics::random::Stream;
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
enum Level {
    Shared(f64),
    PerOutput(Vec<f64>),
    Unknown { name: String, level: UnknownLevel },
}

/// A parameter that is the noise's sd or variance.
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
    fn sd(&self, output: usize, parameters: &[f64]) -> f64 {
        match self {
            Self::Shared(sd) => *sd,
            Self::PerOutput(sds) => sds[output],
            Self::Unknown { level, .. } => level.sd(parameters),
        }
    }
}

impl NoiseLevel {
    /// The named parameter is the standard deviation (for Student t noise, the scale).
    ///
    /// Its prior must be positive. The model receives it with the others, and must not depend on it.
    pub fn unknown_sd(prior: &dyn Prior, name: &str) -> Result<Self, Error> {
        Self::unknown(prior, name, false)
    }

    /// As [`unknown_sd`](Self::unknown_sd), but the parameter is its square.
    pub fn unknown_variance(prior: &dyn Prior, name: &str) -> Result<Self, Error> {
        Self::unknown(prior, name, true)
    }

    fn unknown(prior: &dyn Prior, name: &str, is_variance: bool) -> Result<Self, Error> {
        let place = prior::position(&prior.names(), name)?;
        prior::probe(prior, 1000, |values| {
            if values[place] >= 0.0 {
                return Ok(());
            }
            Err(Error::parameter(
                name,
                "is a noise level, but its prior allows negative values: truncate it at 0",
            ))
        })?;
        Ok(Self(Level::Unknown {
            name: name.to_owned(),
            level: UnknownLevel { place, is_variance },
        }))
    }

    fn checked(self) -> Result<Level, Error> {
        match &self.0 {
            Level::Shared(sd) => drop(positive("the noise sd", *sd)?),
            Level::PerOutput(sds) => {
                for (output, &sd) in sds.iter().enumerate() {
                    positive(&format!("the noise sd of output {output}"), sd)?;
                }
            }
            Level::Unknown { .. } => {}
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

/// The distribution of measurements around the model's outputs.
///
/// The densities are normalised, so evidences can be compared across kinds of noise.
///
/// ```
/// use bayesbus::prelude::*;
///
/// let outlier = |noise| Observations::new(|x: &[f64]| x[0], vec![9.0], noise);
/// let (strict, tolerant) = (outlier(Noise::gaussian(1.0)?)?, outlier(Noise::student_t(4.0, 1.0)?)?);
/// assert!(strict.ln_likelihood(&[0.0]).unwrap() < -40.0);
/// assert!(tolerant.ln_likelihood(&[0.0]).unwrap() > -10.0);
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Noise(Structure);

#[derive(Debug, Clone, PartialEq)]
enum Structure {
    Independent(Shape, Level),
    Correlated(Ellipsoid),
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Shape {
    Gaussian,
    Lognormal,
    StudentT { degrees_of_freedom: f64, ln_norm: f64 },
}

impl Noise {
    /// Independent, additive Gaussian noise of this standard deviation.
    pub fn gaussian(sd: impl Into<NoiseLevel>) -> Result<Self, Error> {
        Ok(Self(Structure::Independent(Shape::Gaussian, sd.into().checked()?)))
    }

    /// Additive Gaussian noise with a full covariance among the outputs.
    pub fn gaussian_with_covariance(covariance: &DMatrix<f64>) -> Result<Self, Error> {
        let name = "the noise covariance";
        check_symmetric(name, covariance)?;
        count_within("the size of the noise covariance", covariance.nrows(), 1..=usize::MAX)?;
        let shape = Ellipsoid::new(vec![0.0; covariance.nrows()], covariance).map_err(|row| {
            Error::NotPositiveDefinite { matrix: name.to_owned(), culprit: format!("output {row}") }
        })?;
        Ok(Self(Structure::Correlated(shape)))
    }

    /// Multiplicative noise: a measurement's logarithm is normal around the output's, with sd `ln_sd`.
    ///
    /// Measurements must be positive. An output that is not has zero likelihood.
    pub fn lognormal(ln_sd: impl Into<NoiseLevel>) -> Result<Self, Error> {
        Ok(Self(Structure::Independent(Shape::Lognormal, ln_sd.into().checked()?)))
    }

    /// Additive Student t noise, which tolerates outliers, with 0.001 to 10,000 degrees of freedom.
    pub fn student_t(degrees_of_freedom: f64, scale: impl Into<NoiseLevel>) -> Result<Self, Error> {
        within("the noise's degrees of freedom", degrees_of_freedom, 1e-3..=1e4)?;
        let ln_norm = ln_beta(0.5 * degrees_of_freedom, 0.5) + 0.5 * degrees_of_freedom.ln();
        Ok(Self(Structure::Independent(
            Shape::StudentT { degrees_of_freedom, ln_norm },
            scale.into().checked()?,
        )))
    }

    /// Checks one set of measurements against the noise.
    pub(super) fn check_data(&self, name: &str, measured: &[f64]) -> Result<(), Error> {
        all_finite(name, measured)?;
        if let Structure::Independent(Shape::Lognormal, _) = self.0
            && let Some(index) = measured.iter().position(|&value| value <= 0.0)
        {
            return Err(Error::invalid(
                &format!("{name}[{index}]"),
                measured[index],
                "positive under lognormal noise",
            ));
        }
        self.check_length(measured.len())
    }

    pub(crate) fn check_length(&self, outputs: usize) -> Result<(), Error> {
        match &self.0 {
            Structure::Independent(_, Level::PerOutput(sds)) => {
                same_length("the list of noise sds", outputs, sds.len())
            }
            Structure::Correlated(shape) => {
                same_length("a row of the noise covariance", outputs, shape.dimension())
            }
            Structure::Independent(..) => Ok(()),
        }
    }

    pub(crate) fn check_prior(&self, names: &[String]) -> Result<(), Error> {
        match &self.0 {
            Structure::Independent(_, Level::Unknown { name, level })
                if prior::position(names, name)? != level.place =>
            {
                Err(Error::parameter(
                    name,
                    "has another place in this prior than in the one its noise level was made from",
                ))
            }
            _ => Ok(()),
        }
    }

    /// The parameter that sets the level, if one does.
    pub(super) fn unknown_level(&self) -> Option<UnknownLevel> {
        match self.0 {
            Structure::Independent(_, Level::Unknown { level, .. }) => Some(level),
            _ => None,
        }
    }

    /// The degrees of freedom, if the noise is Student's.
    pub(super) fn degrees_of_freedom(&self) -> Option<f64> {
        match self.0 {
            Structure::Independent(Shape::StudentT { degrees_of_freedom, .. }, _) => {
                Some(degrees_of_freedom)
            }
            _ => None,
        }
    }

    /// Outputs or measurements on the scale where the noise is additive, independent and of size one.
    pub(super) fn standardise(&self, values: &[f64], parameters: &[f64]) -> Vec<f64> {
        match &self.0 {
            Structure::Correlated(shape) => shape.whiten_all(values),
            Structure::Independent(shape, level) => {
                let additive =
                    |value: f64| if *shape == Shape::Lognormal { value.ln() } else { value };
                let scaled = |(output, &value)| additive(value) / level.sd(output, parameters);
                values.iter().enumerate().map(scaled).collect()
            }
        }
    }

    /// The inverse of [`standardise`](Self::standardise), in place.
    pub(super) fn restore(&self, values: &mut [f64], parameters: &[f64]) {
        match &self.0 {
            Structure::Correlated(shape) => shape.colour(values),
            Structure::Independent(shape, level) => {
                for (output, value) in values.iter_mut().enumerate() {
                    let additive = *value * level.sd(output, parameters);
                    *value = if *shape == Shape::Lognormal { additive.exp() } else { additive };
                }
            }
        }
    }

    /// Turns outputs into one random set of measurements of them.
    pub(crate) fn perturb(&self, outputs: &mut [f64], parameters: &[f64], stream: &mut Stream) {
        let mut draw = || match self.degrees_of_freedom() {
            Some(freedom) => stream.student_t(freedom),
            None => stream.normal(),
        };
        let mut errors: Vec<f64> = outputs.iter().map(|_| draw()).collect();
        self.restore(&mut errors, parameters);
        let is_factor = matches!(self.0, Structure::Independent(Shape::Lognormal, _));
        for (output, error) in outputs.iter_mut().zip(errors) {
            let measured = if is_factor { *output * error.min(f64::MAX) } else { *output + error };
            *output = if measured.is_nan() { *output } else { measured.clamp(f64::MIN, f64::MAX) };
        }
    }

    /// The log density of one set of measurements.
    pub(super) fn ln_density(&self, measured: &[f64], outputs: &[f64], parameters: &[f64]) -> f64 {
        let pairs = measured.iter().zip(outputs);
        let shared = |shape: Shape, sd: f64| {
            if sd > 0.0 {
                pairs.clone().map(|(&y, &m)| shape.ln_kernel(y, m, sd)).sum::<f64>()
                    - measured.len() as f64 * sd.ln()
            } else {
                f64::NEG_INFINITY
            }
        };
        match &self.0 {
            Structure::Independent(shape, Level::PerOutput(sds)) => {
                pairs.zip(sds).map(|((&y, &m), &sd)| shape.ln_kernel(y, m, sd) - sd.ln()).sum()
            }
            Structure::Independent(shape, level) => shared(*shape, level.sd(0, parameters)),
            Structure::Correlated(shape) => {
                let residuals: Vec<f64> = pairs.map(|(y, m)| y - m).collect();
                // Overflow can make this NaN, which `min` turns into the infinity that it stands for.
                let misfit =
                    shape.whiten(&residuals, &mut vec![0.0; residuals.len()]).min(f64::INFINITY);
                -0.5 * misfit - shape.ln_volume() - measured.len() as f64 * LN_SQRT_TAU
            }
        }
    }
}

impl Shape {
    /// The log density of one measurement, but for the term `-ln sd`.
    fn ln_kernel(self, measured: f64, output: f64, sd: f64) -> f64 {
        let gaussian = |residual: f64| -0.5 * (residual / sd).powi(2) - LN_SQRT_TAU;
        match self {
            Self::Gaussian => gaussian(measured - output),
            Self::Lognormal if output > 0.0 => gaussian((measured / output).ln()) - measured.ln(),
            Self::Lognormal => f64::NEG_INFINITY,
            Self::StudentT { degrees_of_freedom, ln_norm } => {
                -0.5 * (degrees_of_freedom + 1.0)
                    * (((measured - output) / sd).powi(2) / degrees_of_freedom).ln_1p()
                    - ln_norm
            }
        }
    }
}
