//! True answers, and the verdict on a run.

use crate::Posterior;
use crate::numerics::points::{max, nearest};

/// A problem's true answer.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Reference {
    /// `ln Z`, where it is known.
    pub ln_evidence: Option<f64>,
    /// Each parameter's posterior mean.
    pub mean: Vec<f64>,
    /// Each parameter's posterior standard deviation.
    pub sd: Vec<f64>,
    /// Each mode's mass, and a point whose nearest neighbours are its samples.
    modes: Vec<(f64, Vec<f64>)>,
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
        Self { ln_evidence, mean: mean.to_vec(), sd: sd.to_vec(), modes: Vec::new() }
    }

    /// Adds a mode of this mass. A sample belongs to the mode with the nearest `centre`.
    #[must_use]
    pub fn with_mode(mut self, mass: f64, centre: &[f64]) -> Self {
        self.modes.push((mass, centre.to_vec()));
        self
    }

    /// Compares a posterior with the truth. If their parameters differ in number, the errors are infinite.
    pub fn judge(&self, posterior: &Posterior) -> Verdict {
        let centres: Vec<f64> = self.modes.iter().flat_map(|(_, centre)| centre).copied().collect();
        let masses: Vec<(f64, f64)> = (0..)
            .zip(&self.modes)
            .map(|(mode, (mass, _))| {
                (*mass, posterior.probability(|x| nearest(x, &centres).0 == mode))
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
        Verdict {
            ln_evidence_difference: self
                .ln_evidence
                .map_or(0.0, |truth| posterior.ln_evidence() - truth),
            mean_error: worst(&posterior.mean(), &self.mean),
            sd_error: worst(&posterior.sd(), &self.sd),
            mass_error: masses
                .iter()
                .fold(0.0, |worst, (truth, found)| (found - truth).abs().max(worst)),
            misses_a_mode: masses.iter().any(|&(truth, found)| truth >= 0.1 && found < 0.1 * truth),
            converged: posterior.is_converged(),
        }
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
