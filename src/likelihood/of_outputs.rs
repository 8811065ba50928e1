//! The user's own likelihood of a model's outputs.

use super::view::{OutputView, Unread};
use super::{Likelihood, Model, ModelError};
use crate::error::Error;
use crate::prior::Prior;

/// A [`Likelihood`] that is any cheap function of a [`Model`]'s outputs and of the parameters.
///
/// Only the model's runs count as calls. [`Auto`](crate::Auto) learns the outputs, and calls the
/// function millions of times on its predictions. Those may be outputs that the model never gives,
/// such as a negative rate: return `-inf` or NaN for them, and do not panic.
///
/// ```
/// use bayesbus::prelude::*;
///
/// let prior = JointPrior::builder()
///     .parameter("rate", Marginal::lognormal(0.5, 0.3)?)
///     .parameter("scale", Marginal::lognormal(0.05, 0.03)?)
///     .build()?;
/// let model = |x: &[f64]| [1.0, 2.0, 4.0].map(|time: f64| (-x[0] * time).exp());
/// let measured = [0.68, 0.44, 0.21];
/// let laplace = |outputs: &[f64], x: &[f64]| -> f64 {
///     let term = |(output, y): (&f64, f64)| -(output - y).abs() / x[1] - (2.0 * x[1]).ln();
///     outputs.iter().zip(measured).map(term).sum()
/// };
/// let likelihood = OutputLikelihood::new(model, laplace).unread_parameters(&prior, &["scale"])?;
/// let posterior = Update::new(&prior, &likelihood).run(Auto::default())?;
/// assert!(posterior.is_converged() && posterior.calls() < 20);
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct OutputLikelihood<M, F> {
    model: M,
    ln_likelihood: F,
    unread: Unread,
}

impl<M: Model, F: Fn(&[f64], &[f64]) -> f64 + Sync> OutputLikelihood<M, F> {
    /// `ln_likelihood` takes the outputs and then the parameters. Both closures may borrow.
    ///
    /// The model must return the same number of outputs in every run, up to a million.
    pub fn new(model: M, ln_likelihood: F) -> Self {
        Self { model, ln_likelihood, unread: Unread::default() }
    }

    /// Names the parameters on which the model's outputs do not depend, such as those of the noise.
    ///
    /// They are then no inputs of `Auto`'s surrogate, and cost no calls. The model still receives them.
    pub fn unread_parameters(
        self,
        prior: &dyn Prior,
        names: &[impl AsRef<str>],
    ) -> Result<Self, Error> {
        Ok(Self { unread: Unread::new(prior, names)?, ..self })
    }

    /// The model, as for a [`Prediction`](crate::Prediction).
    pub fn model(&self) -> &M {
        &self.model
    }

    fn view(&self) -> OutputView<'_> {
        OutputView::Scored(&self.model, &self.ln_likelihood, &self.unread)
    }
}

impl<M: Model, F: Fn(&[f64], &[f64]) -> f64 + Sync> Likelihood for OutputLikelihood<M, F> {
    fn ln_likelihood(&self, parameters: &[f64]) -> Result<f64, ModelError> {
        Ok((self.ln_likelihood)(&self.view().run(parameters)?, parameters))
    }

    fn validate(&self, names: &[String]) -> Result<(), Error> {
        self.unread.check_prior(names)
    }

    fn output_view(&self) -> Option<OutputView<'_>> {
        Some(self.view())
    }
}
