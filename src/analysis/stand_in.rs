//! A trained surrogate in the place of the model.

use crate::active::design::Design;
use crate::active::emulator::EmulatorOf;
use crate::active::emulator::region::Region;
use crate::debug::debug_by_fields;
use crate::error::Error;
use crate::evaluate::LOWEST_LN_LIKELIHOOD;
use crate::likelihood::{Density, Likelihood, Model, ModelError, OutputView};
use crate::numerics::matrix::moments;
use crate::numerics::points::row;
use crate::numerics::rounding::agree;
use crate::posterior::TrainedSurrogate;
use crate::prior::{self, Prior};

/// With a larger mean sd of `ln L` in a region, a surrogate does not know it. No run has tested that
/// sd there, and the true error has been four times as large.
const MAX_SD: f64 = 0.05;
/// Added to the root of the dimension, this is the radius in sds that holds about 98% of a normal sample.
const AMONG: f64 = 1.4;

/// A [`TrainedSurrogate`] as a [`Likelihood`], and as a [`Model`] of the observed outputs if it has them.
///
/// It is accurate where the posterior has mass. Far from there it is a guess, so do not push the
/// prior through it. Outside the prior's support, its runs fail.
pub struct StandIn<'a> {
    prior: &'a dyn Prior,
    pub(super) names: Vec<String>,
    emulator: EmulatorOf<'a, 'static>,
    knows_likelihood: bool,
}

debug_by_fields!(StandIn<'_>: names);

impl TrainedSurrogate {
    /// Joins the surrogate to the prior and the likelihood of its update. The model is not run.
    ///
    /// With an [`OutputLikelihood`](crate::OutputLikelihood) it gives the outputs alone. For its `ln L`,
    /// use [`stand_in_borrowing`](Self::stand_in_borrowing).
    ///
    /// # Errors
    ///
    /// Another prior, or other outputs, measurements or noise. A surrogate of `ln L` cannot see that
    /// the likelihood has changed, and stands for the one that it was trained on.
    ///
    /// # Example
    ///
    /// ```
    /// use bayesbus::prelude::*;
    ///
    /// let prior = JointPrior::builder().parameter("x", Marginal::normal(0.0, 1.0)?).build()?;
    /// let likelihood = Observations::new(|x: &[f64]| x[0].exp(), vec![2.0], Noise::gaussian(0.1)?)?;
    /// let posterior = Update::new(&prior, &likelihood).run(Auto::default())?;
    /// let fast = posterior.surrogate()?.stand_in(&prior, &likelihood)?;
    /// assert!((fast.evaluate(&[0.7]).unwrap()[0] - 0.7_f64.exp()).abs() < 0.01);
    /// # Ok::<(), bayesbus::Error>(())
    /// ```
    pub fn stand_in<'a>(
        &self,
        prior: &'a dyn Prior,
        likelihood: &dyn Likelihood,
    ) -> Result<StandIn<'a>, Error> {
        self.joined(prior, likelihood, |view| view.owned_density())
    }

    /// As [`stand_in`](Self::stand_in), but it keeps the likelihood, and so can call the function of an
    /// [`OutputLikelihood`](crate::OutputLikelihood).
    pub fn stand_in_borrowing<'a>(
        &self,
        prior: &'a dyn Prior,
        likelihood: &'a dyn Likelihood,
    ) -> Result<StandIn<'a>, Error> {
        let stand_in = self.joined(prior, likelihood, OutputView::density)?;
        Ok(StandIn { knows_likelihood: true, ..stand_in })
    }

    fn joined<'a, 'l>(
        &self,
        prior: &'a dyn Prior,
        likelihood: &'l dyn Likelihood,
        density: impl Fn(OutputView<'l>) -> Density<'a>,
    ) -> Result<StandIn<'a>, Error> {
        let foreign = |what: &str| Error::surrogate(format!("it was trained with {what}"));
        let (names, runs) = (prior.names(), self.values.len());
        let same_prior = || {
            let (now, scales) =
                (prior::parameters(prior, names.len(), &self.points), prior::scales(prior));
            now.iter()
                .zip(&self.parameters)
                .zip(scales.iter().cycle())
                .all(|((&now, &then), scale)| agree(then, now, scale.1))
        };
        if names != self.names || self.points.len() != runs * prior.dimension() || !same_prior() {
            return Err(foreign("another prior"));
        }
        let count = self.outputs.len() / runs;
        let view = likelihood
            .output_view()
            .filter(|own| count > 0 && own.output_count().is_none_or(|own| own == count));
        let design = match view {
            Some(view) => {
                let is_same = |run: usize| {
                    let value = view.score(
                        row(&self.outputs, count, run),
                        row(&self.parameters, names.len(), run),
                    );
                    agree(
                        self.values[run],
                        value.max(self.values[run].min(LOWEST_LN_LIKELIHOOD)),
                        1.0,
                    )
                };
                if !(0..runs).all(is_same) {
                    return Err(foreign("other measurements or noise"));
                }
                Design::of_outputs(prior, view, density(view))
            }
            None if self.has_outputs() => return Err(foreign("other outputs")),
            None => Design::of(prior, None),
        };
        let knows_likelihood = view.is_none_or(|own| own.observations().is_some());
        Ok(StandIn {
            prior,
            names,
            emulator: EmulatorOf::restored(design, self)?,
            knows_likelihood,
        })
    }
}

impl StandIn<'_> {
    fn point(&self, parameters: &[f64]) -> Result<Vec<f64>, ModelError> {
        if parameters.len() != self.names.len() {
            return Err(ModelError::Fatal(format!(
                "the surrogate has {} parameters, and got {}",
                self.names.len(),
                parameters.len()
            )));
        }
        let wanted: Vec<(usize, f64)> = parameters.iter().copied().enumerate().collect();
        prior::standard_point(self.prior, wanted.len(), &wanted).ok_or_else(|| {
            ModelError::Failed("the parameters lie outside the surrogate's prior".to_owned())
        })
    }

    /// Its mean sd of `ln L` among these weighted parameters, and why it cannot be trusted there, if so.
    ///
    /// A surrogate's own sd says little where it has never run, so a run must lie among them too.
    pub(super) fn error_among(
        &self,
        parameters: &[f64],
        weights: &[f64],
    ) -> (f64, Option<&'static str>) {
        let (design, mut points, mut shares, mut sd) =
            (&self.emulator.design, Vec::new(), Vec::new(), 0.0);
        for (row, &weight) in parameters.chunks_exact(self.names.len()).zip(weights) {
            let Ok(point) = self.point(row) else { continue };
            sd += weight * self.emulator.extrapolated(&point).map_or(f64::INFINITY, |own| own.1);
            points.extend(design.transform.project(&point));
            shares.push(weight);
        }
        let runs =
            design.working().flat_map(|run| design.transform.project(&design.runs[run].point));
        let has_run = !shares.is_empty() && {
            let (centre, covariance) = moments(&points, &shares);
            let radius = (centre.len() as f64).sqrt() + AMONG;
            let distances = Region::shaped(centre, &covariance)
                .map(|own| own.distances(&runs.collect::<Vec<_>>()));
            distances.into_iter().flatten().any(|distance| distance <= radius)
        };
        let unsure = "the surrogate is too unsure of the likelihood where failure lies: use given with active_learning";
        (sd, (sd > MAX_SD || !has_run).then_some(unsure))
    }

    /// `ln L` and its standard deviation.
    fn ln_likelihood_and_sd(&self, parameters: &[f64]) -> Result<(f64, f64), ModelError> {
        if !self.knows_likelihood {
            return Err(fatal(
                "the ln L of an OutputLikelihood needs stand_in_borrowing, not stand_in",
            ));
        }
        self.emulator.extrapolated(&self.point(parameters)?).map_err(fatal)
    }
}

impl Likelihood for StandIn<'_> {
    fn ln_likelihood(&self, parameters: &[f64]) -> Result<f64, ModelError> {
        Ok(self.ln_likelihood_and_sd(parameters)?.0)
    }
}

impl Model for StandIn<'_> {
    fn evaluate(&self, parameters: &[f64]) -> Result<Vec<f64>, ModelError> {
        let outputs = self.emulator.outputs(&self.point(parameters)?).map_err(fatal)?;
        outputs.ok_or_else(|| fatal("this surrogate knows only ln L, and no outputs"))
    }
}

fn fatal(reason: impl ToString) -> ModelError {
    ModelError::Fatal(reason.to_string())
}
