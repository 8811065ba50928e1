//! Models that can give the slopes of their outputs.

use std::fmt;
use std::sync::OnceLock;

use super::{MAX_OUTPUTS, Model, ModelError, ModelOutput, all_finite_outputs};

/// What the library asks of such a model.
pub trait Derivatives: Sync {
    /// The calls that one Jacobian of so many outputs takes.
    fn calls(&self, outputs: usize) -> usize;

    /// A row for each output, with an entry for each parameter.
    fn jacobian(&self, parameters: &[f64], outputs: usize) -> Result<Vec<f64>, ModelError>;
}

type Slopes<'a> = dyn Fn(&[f64], &[f64]) -> Result<Vec<f64>, ModelError> + Send + Sync + 'a;

/// A [`Model`] with its Jacobian, or with the products with it that an adjoint solver gives.
///
/// [`Auto`](crate::Auto) uses them above 30 random variables, where it then needs tens of runs in place of
/// several for each variable. It first checks them by a finite difference. They are no model calls: see
/// [`Posterior::derivative_calls`](crate::Posterior::derivative_calls).
///
/// ```
/// use bayesbus::Differentiable;
/// use bayesbus::prelude::*;
///
/// let flexibility = Marginal::lognormal(1.0, 0.2)?;
/// let prior = (0..200).fold(JointPrior::builder(), |prior, i| prior.parameter(format!("f{i}"), flexibility)).build()?;
/// let extension = |x: &[f64]| x.iter().sum::<f64>();
/// let model = Differentiable::with_jacobian(extension, |x: &[f64]| vec![1.0; x.len()]);
/// let likelihood = Observations::new(model, vec![203.0], Noise::gaussian(1.0)?)?;
/// let posterior = Update::new(&prior, &likelihood).max_calls(100).run(Auto::default())?;
/// assert!(posterior.is_converged() && posterior.derivative_calls() < posterior.calls());
/// # Ok::<(), bayesbus::Error>(())
/// ```
pub struct Differentiable<'a, M> {
    model: M,
    slopes: Box<Slopes<'a>>,
    is_adjoint: bool,
}

impl<M> fmt::Debug for Differentiable<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Differentiable")
            .field("is_adjoint", &self.is_adjoint)
            .finish_non_exhaustive()
    }
}

impl<'a, M: Model> Differentiable<'a, M> {
    /// `jacobian` gives each output's slopes by all of the prior's parameters, one output after another.
    /// One of more than a million entries is not used.
    pub fn with_jacobian<R: ModelOutput>(
        model: M,
        jacobian: impl Fn(&[f64]) -> R + Send + Sync + 'a,
    ) -> Self {
        Self {
            model,
            slopes: Box::new(move |parameters, _| jacobian(parameters).into_outputs()),
            is_adjoint: false,
        }
    }

    /// `gradient` takes the parameters and a weight for each output, and gives the slopes of the weighted sum.
    ///
    /// A Jacobian takes a call for each output. So it is used only with five random variables or more to an output.
    pub fn with_adjoint<R: ModelOutput>(
        model: M,
        gradient: impl Fn(&[f64], &[f64]) -> R + Send + Sync + 'a,
    ) -> Self {
        Self {
            model,
            slopes: Box::new(move |parameters, weights| {
                gradient(parameters, weights).into_outputs()
            }),
            is_adjoint: true,
        }
    }
}

impl<M: Model> Model for Differentiable<'_, M> {
    fn evaluate(&self, parameters: &[f64]) -> Result<Vec<f64>, ModelError> {
        self.model.evaluate(parameters)
    }

    fn supplied_derivatives(&self) -> Option<&dyn Derivatives> {
        Some(self)
    }
}

impl<M: Model> Derivatives for Differentiable<'_, M> {
    fn calls(&self, outputs: usize) -> usize {
        if self.is_adjoint { outputs } else { 1 }
    }

    fn jacobian(&self, parameters: &[f64], outputs: usize) -> Result<Vec<f64>, ModelError> {
        if !self.is_adjoint {
            return (self.slopes)(parameters, &[]);
        }
        let row = |output: usize| {
            (self.slopes)(
                parameters,
                &(0..outputs).map(|own| f64::from(own == output)).collect::<Vec<_>>(),
            )
        };
        Ok((0..outputs).map(row).collect::<Result<Vec<_>, _>>()?.concat())
    }
}

/// A model whose outputs are another's Jacobian. It can then be run, counted and journalled like any.
pub(crate) struct JacobianModel<'a> {
    derivatives: &'a dyn Derivatives,
    outputs: OnceLock<usize>,
}

impl<'a> JacobianModel<'a> {
    pub(crate) fn new(derivatives: &'a dyn Derivatives) -> Self {
        Self { derivatives, outputs: OnceLock::new() }
    }

    /// Notes the other model's number of outputs. Returns the calls of one Jacobian, unless that is too large.
    pub(crate) fn prepare(&self, outputs: usize, parameters: usize) -> Option<usize> {
        let outputs = *self.outputs.get_or_init(|| outputs);
        (outputs.saturating_mul(parameters) <= MAX_OUTPUTS).then(|| self.derivatives.calls(outputs))
    }
}

impl Model for JacobianModel<'_> {
    fn evaluate(&self, parameters: &[f64]) -> Result<Vec<f64>, ModelError> {
        let outputs = self.outputs.get().copied().unwrap_or(0);
        let entries = self.derivatives.jacobian(parameters, outputs)?;
        if entries.len() != outputs * parameters.len() {
            return Err(ModelError::Fatal(format!(
                "its Jacobian has {} entries, and needs {outputs} outputs times {} parameters",
                entries.len(),
                parameters.len()
            )));
        }
        all_finite_outputs(entries)
    }
}

/// The likelihood under which Jacobians are run. It is flat.
pub(crate) type JacobianRuns<'a> =
    super::OutputLikelihood<JacobianModel<'a>, fn(&[f64], &[f64]) -> f64>;

/// That of a likelihood's model, if it has derivatives.
pub(crate) fn jacobian_runs(likelihood: &dyn super::Likelihood) -> Option<JacobianRuns<'_>> {
    let derivatives = likelihood.output_view()?.model().supplied_derivatives()?;
    Some(JacobianRuns::new(JacobianModel::new(derivatives), |_, _| 0.0))
}
