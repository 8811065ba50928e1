//! A random field's values before and after the data.

use crate::error::{Error, within};
use crate::numerics::points::column;
use crate::numerics::random::Streams;
use crate::numerics::weights::{equal, mean_and_sd, quantiles};
use crate::posterior::Posterior;
use crate::prior::{self, Prior};
use crate::sampler::MAX_COORDINATES;

/// The prior's bands are then good to about a twentieth of its sd.
const PRIOR_DRAWS: usize = 4000;

/// One distribution of a field. Each list has an entry for each of its points.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FieldBands {
    /// The mean.
    pub mean: Vec<f64>,
    /// The standard deviation.
    pub sd: Vec<f64>,
    /// The interval with equal tails at each point by itself.
    pub intervals: Vec<(f64, f64)>,
}

/// The result of [`Posterior::field`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FieldSummary {
    /// The probability that each interval holds.
    pub probability: f64,
    /// Before the data, from 4,000 draws.
    pub prior: FieldBands,
    /// After the data.
    pub posterior: FieldBands,
}

fn bands(samples: &[f64], weights: &[f64], places: &[usize], tail: f64) -> FieldBands {
    let at = |&place: &usize| {
        let values = column(samples, samples.len() / weights.len(), place);
        (
            mean_and_sd(&values, weights),
            <(f64, f64)>::from(quantiles(&values, weights, [tail, 1.0 - tail])),
        )
    };
    let ((mean, sd), intervals) = places.iter().map(at).unzip();
    FieldBands { mean, sd, intervals }
}

impl Posterior {
    /// The parameters `name[0]`, `name[1]` and so on as a field, beside their `prior`, with intervals of this `probability`.
    ///
    /// ```
    /// use bayesbus::prelude::*;
    ///
    /// let places: Vec<f64> = (0..50).map(|i| f64::from(i) / 49.0).collect();
    /// let depth = RandomField::exponential(Marginal::lognormal(0.3, 0.03)?, 0.0..=1.0, &places, 0.4, 40)?;
    /// let prior = JointPrior::builder().field("depth", depth).build()?;
    /// let likelihood = Observations::new(|x: &[f64]| x[10], vec![0.26], Noise::gaussian(0.005)?)?;
    /// let posterior = Update::new(&prior, &likelihood).max_calls(300).run(Auto::default())?;
    /// let depth = posterior.field(&prior, "depth", 0.95)?;
    /// assert!(posterior.is_converged() && depth.posterior.sd[10] < 0.2 * depth.prior.sd[10]);
    /// # Ok::<(), bayesbus::Error>(())
    /// ```
    pub fn field(
        &self,
        prior: &dyn Prior,
        name: &str,
        probability: f64,
    ) -> Result<FieldSummary, Error> {
        let tail = 0.5 * (1.0 - within("the interval's probability", probability, 0.0..=1.0)?);
        prior::validate(prior)?;
        if prior.names() != self.names {
            return Err(Error::unavailable("the prior has other parameters than the posterior"));
        }
        let first = prior::position(&self.names, &format!("{name}[0]"))?;
        let is_next = |&place: &usize| self.names[place] == format!("{name}[{}]", place - first);
        let places: Vec<usize> = (first..self.names.len()).take_while(is_next).collect();
        let count =
            PRIOR_DRAWS.min(5 * MAX_COORDINATES / self.names.len().max(prior.dimension())).max(1);
        let draws = prior::parameters(
            prior,
            self.names.len(),
            &Streams::new(0).normal_points(count, prior.dimension()),
        );
        Ok(FieldSummary {
            probability,
            prior: bands(&draws, &equal(count), &places, tail),
            posterior: bands(&self.samples, &self.weights, &places, tail),
        })
    }
}
