//! Which of several models the data support.

use std::fmt;

use crate::error::{Error, count_within, positive, same_length};
use crate::numerics::weights::normalised;
use crate::posterior::{Posterior, printable, write_table};
use crate::prior::{check_distinct, position};

/// Posterior probabilities and Bayes factors of models that were updated on the same data.
///
/// The standard errors follow from those of the evidences. `Display` prints a table.
///
/// ```
/// use bayesbus::prelude::*;
///
/// let prior = JointPrior::builder().parameter("a", Marginal::normal(1.0, 1.0)?).build()?;
/// let update = |power: i32| {
///     let model = move |x: &[f64]| [1.0, 2.0, 3.0].map(|time: f64| x[0] * time.powi(power));
///     let likelihood = Observations::new(model, vec![1.1, 3.9, 9.2], Noise::gaussian(0.3)?)?;
///     Update::new(&prior, &likelihood).run(Auto::default())
/// };
/// let comparison = Comparison::new([("linear", &update(1)?), ("quadratic", &update(2)?)])?;
/// assert!(comparison.probability("quadratic")? > 0.999);
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Comparison {
    names: Vec<String>,
    /// `ln Z` and its error.
    evidences: Vec<(f64, f64)>,
    converged: Vec<bool>,
    ln_priors: Vec<f64>,
}

impl Comparison {
    /// Compares the named models, which are equally probable beforehand.
    pub fn new<'p>(
        models: impl IntoIterator<Item = (impl Into<String>, &'p Posterior)>,
    ) -> Result<Self, Error> {
        let (names, posteriors): (Vec<String>, Vec<&Posterior>) =
            models.into_iter().map(|(name, posterior)| (name.into(), posterior)).unzip();
        count_within("the number of models", names.len(), 1..=usize::MAX)?;
        check_distinct(&names)?;
        Ok(Self {
            ln_priors: vec![0.0; names.len()],
            names,
            evidences: posteriors
                .iter()
                .map(|own| (own.ln_evidence(), own.ln_evidence_error()))
                .collect(),
            converged: posteriors.iter().map(|own| own.is_converged()).collect(),
        })
    }

    /// Sets the models' probabilities beforehand, in their order. They must be positive, and need not sum to one.
    pub fn prior_probabilities(self, probabilities: &[f64]) -> Result<Self, Error> {
        same_length("the list of prior probabilities", self.names.len(), probabilities.len())?;
        let ln_prior =
            |&probability: &f64| positive("a model's prior probability", probability).map(f64::ln);
        Ok(Self {
            ln_priors: probabilities.iter().map(ln_prior).collect::<Result<_, _>>()?,
            ..self
        })
    }

    /// A model's posterior probability.
    pub fn probability(&self, model: &str) -> Result<f64, Error> {
        Ok(self.probability_at(self.place(model)?).0)
    }

    /// One standard error of [`probability`](Self::probability), to first order.
    pub fn probability_error(&self, model: &str) -> Result<f64, Error> {
        Ok(self.probability_at(self.place(model)?).1)
    }

    /// The natural logarithm of the Bayes factor for one model against another.
    pub fn ln_bayes_factor(&self, model: &str, against: &str) -> Result<f64, Error> {
        Ok(self.ln_factor(self.place(model)?, self.place(against)?).0)
    }

    /// One standard error of [`ln_bayes_factor`](Self::ln_bayes_factor).
    pub fn ln_bayes_factor_error(&self, model: &str, against: &str) -> Result<f64, Error> {
        Ok(self.ln_factor(self.place(model)?, self.place(against)?).1)
    }

    /// Whether every model's update converged.
    pub fn is_converged(&self) -> bool {
        self.converged.iter().all(|&converged| converged)
    }

    fn place(&self, model: &str) -> Result<usize, Error> {
        position(&self.names, model)
    }

    fn probability_at(&self, place: usize) -> (f64, f64) {
        let shares = normalised(
            &self
                .evidences
                .iter()
                .zip(&self.ln_priors)
                .map(|(evidence, ln_prior)| evidence.0 + ln_prior)
                .collect::<Vec<_>>(),
        );
        let term = |other: usize| {
            shares[place] * (f64::from(other == place) - shares[other]) * self.evidences[other].1
        };
        (shares[place], (0..shares.len()).map(term).fold(0.0, f64::hypot))
    }

    fn ln_factor(&self, place: usize, against: usize) -> (f64, f64) {
        let (first, second) = (self.evidences[place], self.evidences[against]);
        if place == against { (0.0, 0.0) } else { (first.0 - second.0, first.1.hypot(second.1)) }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let best = (0..self.names.len())
            .max_by(|&a, &b| self.evidences[a].0.total_cmp(&self.evidences[b].0))
            .unwrap_or(0);
        let pair = |(value, error): (f64, f64)| format!("{value:.3} ± {error:.3}");
        let row = |place: usize| {
            vec![
                printable(&self.names[place]),
                pair(self.evidences[place]),
                pair(self.ln_factor(place, best)),
                pair(self.probability_at(place)),
            ]
        };
        let header =
            ["model", "ln evidence", "ln Bayes factor", "probability"].map(str::to_owned).to_vec();
        write_table(
            f,
            &[header].into_iter().chain((0..self.names.len()).map(row)).collect::<Vec<_>>(),
        )?;
        let mut unfinished = self.names.iter().zip(&self.converged).filter(|pair| !pair.1);
        unfinished.try_for_each(|(name, _)| write!(f, "\nwarning: the update of {name:?} did not converge, so these figures cannot be relied on; its status says what to do"))
    }
}
