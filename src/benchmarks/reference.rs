//! True answers, and the verdict on a run.

use std::fmt;

use crate::Posterior;
use crate::numerics::points::{max, nearest};
use crate::numerics::weights::mean_and_sd;

/// A problem's true answer.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Reference {
    /// `ln Z`, where it is known.
    pub ln_evidence: Option<f64>,
    /// Each parameter's posterior mean, or its logarithm's on korendijk, one-compartment and cholera.
    pub mean: Vec<f64>,
    /// Each parameter's posterior standard deviation, or its logarithm's.
    pub sd: Vec<f64>,
    /// Each mode's mass, and a point whose nearest neighbours are its samples.
    pub(super) modes: Vec<(f64, Vec<f64>)>,
    /// For each parameter, whether `mean` and `sd` are those of its logarithm.
    pub(super) logarithms: Vec<bool>,
    /// Whether the distance to a mode is in sds, for parameters whose units lie decades apart.
    pub(super) modes_in_sds: bool,
}

/// How far a posterior is from the truth.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Verdict {
    /// The estimate of `ln Z` minus the truth, or zero if that is unknown.
    pub ln_evidence_difference: f64,
    /// The largest error of a mean, in true standard deviations.
    pub mean_error: f64,
    /// The largest relative error of a standard deviation.
    pub sd_error: f64,
    /// The largest error of a mode's mass.
    pub mass_error: f64,
    /// Whether a mode of mass 0.1 or more got under a tenth of it.
    pub misses_a_mode: bool,
    /// Whether the run called itself converged.
    pub converged: bool,
}

impl Reference {
    /// An answer with one mode.
    pub fn new(ln_evidence: Option<f64>, mean: &[f64], sd: &[f64]) -> Self {
        Self {
            ln_evidence,
            mean: mean.to_vec(),
            sd: sd.to_vec(),
            modes: Vec::new(),
            logarithms: vec![false; mean.len()],
            modes_in_sds: false,
        }
    }

    /// Declares the means and sds to be those of the parameters' natural logarithms, which can be
    /// estimated even where the tails are heavy. The centres of modes stay in the parameters' units.
    #[must_use]
    pub(super) fn of_logarithms(mut self) -> Self {
        self.logarithms.fill(true);
        self
    }

    /// Adds a mode of this mass. A sample belongs to the mode with the nearest `centre`.
    #[must_use]
    pub fn with_mode(mut self, mass: f64, centre: &[f64]) -> Self {
        self.modes.push((mass, centre.to_vec()));
        self
    }

    /// Compares a posterior with the truth. If their parameters differ in number, the errors are infinite.
    pub fn judge(&self, posterior: &Posterior) -> Verdict {
        let centres: Vec<f64> =
            self.modes.iter().flat_map(|(_, centre)| self.located(centre)).collect();
        let masses: Vec<(f64, f64)> = (0..)
            .zip(&self.modes)
            .map(|(mode, (mass, _))| {
                (*mass, posterior.probability(|x| nearest(&self.located(x), &centres).0 == mode))
            })
            .collect();
        let worst = |found: &[f64], truth: &[f64]| {
            if found.len() != truth.len() || found.len() != self.sd.len() {
                return f64::INFINITY;
            }
            let errors = found
                .iter()
                .zip(truth)
                .zip(&self.sd)
                .map(|((found, truth), sd)| (found - truth).abs() / sd)
                // A truth that is NaN must not pass.
                .map(|error| error.min(f64::INFINITY));
            max(&errors.collect::<Vec<_>>())
        };
        let (mean, sd) = self.moments(posterior);
        Verdict {
            ln_evidence_difference: self
                .ln_evidence
                .map_or(0.0, |truth| posterior.ln_evidence() - truth),
            mean_error: worst(&mean, &self.mean),
            sd_error: worst(&sd, &self.sd),
            mass_error: masses
                .iter()
                .fold(0.0, |worst, (truth, found)| (found - truth).abs().max(worst)),
            misses_a_mode: masses.iter().any(|&(truth, found)| truth >= 0.1 && found < 0.1 * truth),
            converged: posterior.is_converged(),
        }
    }

    /// The parameters in the coordinates in which the nearest mode is found.
    pub(super) fn located(&self, parameters: &[f64]) -> Vec<f64> {
        if !self.modes_in_sds {
            return parameters.to_vec();
        }
        let scales = self.logarithms.iter().zip(&self.sd);
        parameters
            .iter()
            .zip(scales)
            .map(|(&x, (&ln, sd))| if ln { x.ln() } else { x } / sd)
            .collect()
    }

    /// The posterior's means and sds, on the scales of this answer.
    fn moments(&self, posterior: &Posterior) -> (Vec<f64>, Vec<f64>) {
        let (mut mean, mut sd) = (posterior.mean(), posterior.sd());
        for place in (0..mean.len()).filter(|&place| self.logarithms.get(place) == Some(&true)) {
            let logarithms: Vec<f64> = posterior.samples().map(|x| x[place].ln()).collect();
            (mean[place], sd[place]) = mean_and_sd(&logarithms, posterior.weights());
        }
        (mean, sd)
    }
}

impl Verdict {
    /// `ln Z` within 0.25, every mean within 0.15 sd, every sd within 10%, every mode's mass within 0.05.
    pub fn is_right(&self) -> bool {
        self.ln_evidence_difference.abs() <= 0.25
            && self.mean_error <= 0.15
            && self.sd_error <= 0.1
            && self.mass_error <= 0.05
    }

    /// Converged, yet `ln Z` is off by more than 1, a mean by 0.5 sd or an sd by 30%, or a mode is missing.
    pub fn is_confidently_wrong(&self) -> bool {
        self.converged
            && (self.ln_evidence_difference.abs() > 1.0
                || self.mean_error > 0.5
                || self.sd_error > 0.3
                || self.misses_a_mode)
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = match (self.is_right(), self.is_confidently_wrong()) {
            (true, _) => "right",
            (_, true) => "CONFIDENTLY WRONG",
            _ => "not right",
        };
        write!(
            f,
            "{word} (errors: ln Z {:+.3}, mean {:.3}, sd {:.3}, mass {:.3}{})",
            self.ln_evidence_difference,
            self.mean_error,
            self.sd_error,
            self.mass_error,
            if self.misses_a_mode { "; a mode is missing" } else { "" },
        )
    }
}
