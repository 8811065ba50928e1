//! A curve with its priors and data, and its density in standard normal space.

use super::priors::Input;
use super::terms::Curve;
use crate::benchmarks::{Problem, Reference};
use crate::numerics::normal::{self, LN_SQRT_TAU, Tails};
use crate::numerics::points::dot;
use crate::{Error, JointPrior, Noise, NoiseLevel};

pub(super) struct CurveFit {
    pub curve: Curve,
    pub inputs: Vec<Input>,
    /// The parameters that the data were made with.
    pub truth: Vec<f64>,
    measured: Vec<f64>,
    /// The logarithms of the data, if the noise is lognormal.
    ln_measured: Option<Vec<f64>>,
    /// Without it, the noise's sd is the last parameter.
    known_noise: Option<f64>,
}

impl CurveFit {
    pub(super) fn new(
        curve: Curve,
        inputs: Vec<Input>,
        measured: Vec<f64>,
        lognormal_noise: bool,
        known_noise: Option<f64>,
        truth: Vec<f64>,
    ) -> Self {
        let ln_measured = lognormal_noise.then(|| measured.iter().map(|y| y.ln()).collect());
        Self { curve, inputs, truth, measured, ln_measured, known_noise }
    }

    pub(super) fn dimension(&self) -> usize {
        self.inputs.len()
    }

    pub(super) fn parameters(&self, point: &[f64]) -> Vec<f64> {
        self.inputs.iter().zip(point).map(|(input, &u)| input.marginal.transform(u)).collect()
    }

    /// The point of these parameters, moved well inside the prior's support.
    pub(super) fn point(&self, parameters: &[f64]) -> Vec<f64> {
        let standard = |(input, &x): (&Input, &f64)| {
            let below = input.marginal.cdf(x).unwrap_or(0.5);
            normal::quantile(Tails::from_lower(below.clamp(1e-4, 1.0 - 1e-4)))
        };
        self.inputs.iter().zip(parameters).map(standard).collect()
    }

    /// The residuals, and the sd of their noise.
    pub(super) fn residuals(&self, point: &[f64]) -> (Vec<f64>, f64) {
        let parameters = self.parameters(point);
        let mut values = self.curve.at(&parameters);
        match &self.ln_measured {
            Some(data) => values.iter_mut().zip(data).for_each(|(y, data)| *y = y.ln() - data),
            None => values.iter_mut().zip(&self.measured).for_each(|(y, data)| *y -= data),
        }
        (values, self.known_noise.unwrap_or(parameters[parameters.len() - 1]))
    }

    /// The logarithm of the prior's density times the likelihood to this `power`.
    pub(super) fn ln_density(&self, point: &[f64], power: f64) -> f64 {
        let (residuals, sd) = self.residuals(point);
        let ln_likelihood = -0.5 * dot(&residuals, &residuals) / (sd * sd)
            - residuals.len() as f64 * (sd.ln() + LN_SQRT_TAU)
            - self.ln_measured.iter().flatten().sum::<f64>();
        // A run that fails has no likelihood.
        (power * ln_likelihood + normal::ln_density(point)).max(f64::NEG_INFINITY)
    }

    /// A number that depends on the curve, the data and the priors.
    pub(super) fn fingerprint(&self) -> f64 {
        let beside: Vec<f64> = self.point(&self.truth).iter().map(|u| u + 0.01).collect();
        self.ln_density(&beside, 1.0)
    }

    pub(super) fn into_problem(self, reference: Reference) -> Result<Problem, Error> {
        let roles = (1..).zip(self.curve.terms).flat_map(|(number, term)| {
            let name =
                move |(place, role)| format!("{term:?}{number}_{role:?}{place}").to_lowercase();
            (1..).zip(term.roles()).map(name)
        });
        let prior = (roles.chain(["sigma".to_owned()]).zip(&self.inputs))
            .fold(JointPrior::builder(), |prior, (name, input)| {
                prior.parameter(name, input.marginal)
            })
            .build()?;
        let level = match self.known_noise {
            Some(sd) => sd.into(),
            None => NoiseLevel::unknown_sd(&prior, "sigma")?,
        };
        let noise = if self.ln_measured.is_some() {
            Noise::lognormal(level)
        } else {
            Noise::gaussian(level)
        }?;
        let curve = self.curve;
        Problem::observed(prior, move |x| curve.at(x), self.measured, noise, reference)
    }
}
