//! The likelihood of any measurements under any noise.

use std::borrow::Cow;
use std::f64::consts::LN_2;

use super::dependence::Dependence;
use super::measurement::Measurement;
use super::noise::{Law, Noise};
use super::plain::{Shape, ln_normal_density};
use crate::error::{Error, finite, require};
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::incomplete::beta_tails;
use crate::numerics::ln_product::LnProduct;
use crate::numerics::normal::{LN_SQRT_TAU, Tails, ln_cdf, quantile};
use crate::numerics::random::Stream;

/// Sums of its square stay finite.
const MAX_RESIDUAL: f64 = 1e100;

/// One set of measurements at one draw of the parameters.
pub(crate) struct Replicate {
    pub measured: Vec<Measurement>,
    pub outputs: Vec<f64>,
    /// Simulated measurements of those outputs.
    pub values: Vec<f64>,
    /// The residuals of the real measurements, and of the simulated ones.
    pub residuals: [Vec<Option<f64>>; 2],
}

/// Sets of measurements that all have their gaps in the same places.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Record {
    outputs: usize,
    /// One set after another.
    measured: Vec<Measurement>,
    /// The outputs that have a value.
    valued: Vec<usize>,
    /// The terms of `ln L` that depend on the data alone.
    ln_constant: f64,
    /// The covariance of those outputs' errors, if the noise has one that is known.
    covariance: Option<Ellipsoid>,
}

/// Checks one set of measurements against the noise.
pub(super) fn check(name: &str, measured: &[Measurement], noise: &Noise) -> Result<(), Error> {
    noise.check_length(measured.len())?;
    let is_count = matches!(noise.law, Law::Poisson | Law::Binomial(_));
    let check_one = |index: usize, name: &str| {
        let (number, is_bound) = match measured[index] {
            Measurement::Missing => return Ok(()),
            Measurement::Value(value) => (finite(name, value)?, false),
            Measurement::Below(limit) | Measurement::Above(limit) => (finite(name, limit)?, true),
        };
        let most = noise.trials(index).map_or(f64::INFINITY, |trials| trials as f64);
        let rules = [
            (noise.shape() == Shape::Lognormal && number <= 0.0, "positive under lognormal noise"),
            (
                is_bound && (is_count || noise.has_matrix() || noise.dependence.is_some()),
                "no bound under counts or correlated errors: give the bounds a group of their own",
            ),
            (!is_bound && noise.law == Law::Exact, "a bound, since the noise is exact"),
            (is_count && (number < 0.0 || number.fract() != 0.0), "a whole number from 0 up"),
            (number > most, "no more than its number of trials"),
        ];
        rules
            .into_iter()
            .try_for_each(|(breaks, rule)| require(!breaks, name, number, rule).map(drop))
    };
    // A name is made only for the measurement that is at fault.
    let fault = (0..measured.len()).find(|&index| check_one(index, "").is_err());
    fault.map_or(Ok(()), |index| check_one(index, &format!("{name}[{index}]")))
}

impl Record {
    pub(super) fn new(outputs: usize, measured: Vec<Measurement>, noise: &Noise) -> Self {
        let ln_factorial = |count: f64| libm::lgamma(count + 1.0);
        let constant = |(index, own): (usize, &Measurement)| {
            let value = own.value()?;
            match (&noise.law, noise.trials(index % outputs).map(|trials| trials as f64)) {
                (_, Some(trials)) => {
                    Some(ln_factorial(trials) - ln_factorial(value) - ln_factorial(trials - value))
                }
                (Law::Poisson, _) => Some(-ln_factorial(value)),
                _ => (noise.shape() == Shape::Lognormal).then(|| -value.ln()),
            }
        };
        let ln_constant = measured.iter().enumerate().filter_map(constant).sum();
        let valued: Vec<usize> =
            (0..outputs).filter(|&at| measured[at].value().is_some()).collect();
        let is_known = noise.has_matrix() && noise.parameters().next().is_none();
        let covariance = is_known.then(|| noise.covariance(&valued, &[])).flatten();
        Self { outputs, measured, valued, ln_constant, covariance }
    }

    /// Does the work that depends on the parameters alone.
    pub(super) fn given<'g>(&'g self, noise: &'g Noise, parameters: &'g [f64]) -> Given<'g> {
        let covariance = match &self.covariance {
            Some(known) => Some(Cow::Borrowed(known)),
            None if noise.has_matrix() => {
                noise.covariance(&self.valued, parameters).map(Cow::Owned)
            }
            None => None,
        };
        Given { record: self, noise, parameters, covariance }
    }
}

/// A record's likelihood as a function of the outputs alone.
pub(super) struct Given<'g> {
    record: &'g Record,
    noise: &'g Noise,
    parameters: &'g [f64],
    covariance: Option<Cow<'g, Ellipsoid>>,
}

impl Given<'_> {
    /// `ln L`. If the model fits, the `residual`s that it reports are about independent and standard
    /// normal. Gaps, bounds and Student's noise have none.
    pub(super) fn ln_likelihood(&self, outputs: &[f64], mut residual: impl FnMut(f64)) -> f64 {
        let of_set = |set| match self.noise.law {
            Law::Poisson | Law::Binomial(_) => self.of_counts(set, outputs, &mut residual),
            _ if self.noise.has_matrix() => self.of_correlated(set, outputs, &mut residual),
            _ => self.of_sequence(set, outputs, &mut residual),
        };
        let total: f64 = self.record.measured.chunks_exact(self.record.outputs).map(of_set).sum();
        // An sd of zero, or overflow, gives NaN or +inf where no density exists.
        if total < f64::INFINITY { total + self.record.ln_constant } else { f64::NEG_INFINITY }
    }

    /// One set's residuals by output, which are about independent and standard normal if the model fits. Gaps and bounds have none.
    fn residuals(&self, set: &[Measurement], outputs: &[f64]) -> Vec<Option<f64>> {
        let (noise, shape, mut found) = (self.noise, self.noise.shape(), Vec::new());
        let mut push = |residual| found.push(residual);
        match noise.law {
            Law::Poisson | Law::Binomial(_) => {
                let most = if noise.law == Law::Poisson { f64::MAX } else { 1.0 };
                self.of_counts(
                    set,
                    &outputs.iter().map(|own| own.clamp(0.0, most)).collect::<Vec<_>>(),
                    &mut push,
                )
            }
            _ if noise.has_matrix() => self.of_correlated(set, outputs, &mut push),
            _ => self.of_sequence(set, outputs, &mut push),
        };
        let mut found = found.into_iter();
        let residual = |(index, (measured, &output)): (usize, (&Measurement, &f64))| {
            let value = measured.value()?;
            let Shape::StudentT { .. } = shape else { return found.next() };
            let tail = ln_chance_below(
                shape,
                -(value - output).abs(),
                noise.sd(index, output, self.parameters),
            );
            Some(quantile(Tails::from_lower(tail.exp())).copysign(value - output))
        };
        // An output that no noise could turn into its measurement is as far off as any.
        let bounded =
            |own: f64| if own.is_nan() { 0.0 } else { own.clamp(-MAX_RESIDUAL, MAX_RESIDUAL) };
        set.iter().zip(outputs).enumerate().map(residual).map(|own| own.map(bounded)).collect()
    }

    /// Each set against the `outputs`, beside a replicate that the noise makes of them.
    pub(super) fn replicate<'r>(
        &'r self,
        outputs: &'r [f64],
        stream: &'r mut Stream,
    ) -> impl Iterator<Item = Replicate> {
        self.record.measured.chunks_exact(self.record.outputs).map(move |set| {
            let mut values = outputs.to_vec();
            self.noise.perturb(&mut values, self.parameters, stream);
            let twin: Vec<Measurement> = set
                .iter()
                .zip(&values)
                .map(|(own, &value)| own.value().map_or(*own, |_| value.into()))
                .collect();
            Replicate {
                measured: set.to_vec(),
                outputs: outputs.to_vec(),
                values,
                residuals: [set, &twin].map(|own| self.residuals(own, outputs)),
            }
        })
    }

    /// Each measurement given those before it.
    fn of_sequence(
        &self,
        set: &[Measurement],
        outputs: &[f64],
        residual: &mut impl FnMut(f64),
    ) -> f64 {
        let (noise, shape) = (self.noise, self.noise.shape());
        let mut walk = match &noise.dependence {
            Some(Dependence::Autoregression(own)) => Some(own.walk(self.parameters)),
            _ => None,
        };
        let (mut total, mut ln_sds) = (0.0, LnProduct::default());
        for (index, (&measured, &output)) in set.iter().zip(outputs).enumerate() {
            let sd = noise.sd(index, output, self.parameters);
            total += match measured {
                Measurement::Missing => 0.0,
                Measurement::Below(limit) => ln_chance_below(shape, shape.error(limit, output), sd),
                Measurement::Above(limit) => {
                    ln_chance_below(shape, -shape.error(limit, output), sd)
                }
                Measurement::Value(value) if matches!(shape, Shape::StudentT { .. }) => {
                    ln_sds.multiply(sd);
                    shape.ln_kernel(value, output, sd)
                }
                Measurement::Value(value) => {
                    let error = shape.error(value, output) / sd;
                    let (innovation, spread) = walk.as_mut().map_or((error, 1.0), |walk| {
                        let (mean, spread) = walk.expected(index);
                        walk.record(index, error);
                        ((error - mean) / spread, spread)
                    });
                    ln_sds.multiply(sd * spread);
                    residual(innovation);
                    -0.5 * innovation * innovation - LN_SQRT_TAU
                }
            };
        }
        total - ln_sds.ln()
    }

    fn of_correlated(
        &self,
        set: &[Measurement],
        outputs: &[f64],
        residual: &mut impl FnMut(f64),
    ) -> f64 {
        let error = |&at: &usize| Some(self.noise.shape().error(set[at].value()?, outputs[at]));
        let errors: Vec<f64> = self.record.valued.iter().filter_map(error).collect();
        let Some(shape) = &self.covariance else { return f64::NEG_INFINITY };
        let mut whitened = vec![0.0; errors.len()];
        let density = ln_normal_density(shape, &errors, &mut whitened);
        whitened.into_iter().for_each(residual);
        density
    }

    /// The residuals are those of the transforms that steady a count's variance (Anscombe, 1948).
    fn of_counts(
        &self,
        set: &[Measurement],
        outputs: &[f64],
        residual: &mut impl FnMut(f64),
    ) -> f64 {
        let times = |count: f64, ln_chance: f64| if count > 0.0 { count * ln_chance } else { 0.0 };
        let mut total = 0.0;
        for &at in &self.record.valued {
            let (count, output) = (set[at].value().unwrap_or(0.0), outputs[at]);
            total += match self.noise.trials(at).map(|trials| trials as f64) {
                None if output >= 0.0 => {
                    residual(2.0 * ((count + 0.375).sqrt() - (output + 0.375).sqrt()));
                    times(count, output.ln()) - output
                }
                Some(trials) if (0.0..=1.0).contains(&output) => {
                    let angle = |count: f64| ((count + 0.375) / (trials + 0.75)).sqrt().asin();
                    residual(2.0 * trials.sqrt() * (angle(count) - angle(trials * output)));
                    times(count, output.ln()) + times(trials - count, (-output).ln_1p())
                }
                _ => f64::NEG_INFINITY,
            };
        }
        total
    }
}

/// The log probability that an error of this shape and scale is under the `limit`.
fn ln_chance_below(shape: Shape, limit: f64, scale: f64) -> f64 {
    let z = limit / scale;
    match shape {
        // An exact bound holds on the bound itself.
        _ if scale == 0.0 || z.is_infinite() => f64::from(limit >= 0.0).ln(),
        Shape::StudentT { degrees_of_freedom: freedom, .. } => {
            let both_tails =
                beta_tails(0.5 * freedom, 0.5, freedom.ln() - 2.0 * z.abs().ln()).lower;
            if z < 0.0 { both_tails.ln() - LN_2 } else { (-0.5 * both_tails).ln_1p() }
        }
        _ => ln_cdf(z),
    }
}
