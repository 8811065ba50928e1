//! Failure probabilities with known answers.

use super::numbered;
use crate::debug::debug_by_fields;
use crate::{Error, JointPrior, Likelihood, Marginal, Noise, Observations, Reliability};

/// A prior, a limit state, perhaps data, and the true probability of failure.
///
/// ```
/// let problem = bayesbus::benchmarks::ReliabilityProblem::load("exponential-sum")?;
/// let ratio = problem.analysis().run()?.probability() / problem.probability();
/// assert!(ratio.ln().abs() < 0.45);
/// # Ok::<(), bayesbus::Error>(())
/// ```
pub struct ReliabilityProblem {
    prior: JointPrior,
    limit_state: fn(&[f64]) -> f64,
    data: Option<Box<dyn Likelihood + Send>>,
    probability: f64,
}

debug_by_fields!(ReliabilityProblem: prior, probability);

impl ReliabilityProblem {
    /// The problems. `capacity-n` is `capacity` given data on `n` factors.
    pub const NAMES: &[&str] = &[
        "linear",
        "four-corners",
        "exponential-sum",
        "capacity",
        "capacity-2",
        "capacity-10",
        "capacity-100",
    ];

    /// The problem of this name.
    pub fn load(name: &str) -> Result<Self, Error> {
        let plain = |marginal, count, limit_state, probability| {
            Ok(Self {
                prior: numbered("x", vec![marginal; count])?,
                limit_state,
                data: None,
                probability,
            })
        };
        let normal = Marginal::normal(0.0, 1.0)?;
        match name {
            "linear" => {
                plain(normal, 10, |x| 5.0 * 10.0_f64.sqrt() - x.iter().sum::<f64>(), 2.86652e-7)
            }
            "four-corners" => plain(normal, 2, |x| 12.5 - (x[0] * x[1]).abs(), 8.03509e-7),
            "exponential-sum" => plain(
                Marginal::exponential(1.0)?,
                20,
                |x| x.iter().sum::<f64>() - 8.951,
                9.90603e-4,
            ),
            "capacity" => Ok(Self { data: None, ..Self::capacity(2, 1.61405e-5)? }),
            "capacity-2" => Self::capacity(2, 1.67680e-4),
            "capacity-10" => Self::capacity(10, 6.90262e-5),
            "capacity-100" => Self::capacity(100, 2.12625e-5),
            _ => Err(Error::UnknownName { name: name.to_owned() }),
        }
    }

    /// A Gumbel load on a capacity of mean 12 and sd 2 that is a product of lognormal factors, each measured.
    fn capacity(factors: usize, probability: f64) -> Result<Self, Error> {
        let (count, ln_variance) = (factors as f64, (1.0_f64 / 36.0).ln_1p());
        let factor = Marginal::lognormal_from_ln(
            (12.0_f64.ln() - 0.5 * ln_variance) / count,
            (ln_variance / count).sqrt(),
        )?;
        let model = |x: &[f64]| x[1..].iter().map(|factor| factor.ln()).collect::<Vec<_>>();
        Ok(Self {
            prior: numbered(
                "x",
                [Marginal::gumbel(2.0, 1.0)?].into_iter().chain(vec![factor; factors]),
            )?,
            limit_state: |x| x[1..].iter().product::<f64>() - x[0],
            data: Some(Box::new(Observations::new(
                model,
                vec![8.0_f64.ln() / count; factors],
                Noise::gaussian(0.05)?,
            )?)),
            probability,
        })
    }

    /// An analysis of this problem, with default settings.
    pub fn analysis(&self) -> Reliability<'_> {
        self.data.iter().fold(Reliability::new(&self.prior, self.limit_state), |analysis, data| {
            analysis.given(data.as_ref())
        })
    }

    /// The true probability of failure.
    pub fn probability(&self) -> f64 {
        self.probability
    }
}
