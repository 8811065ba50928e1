//! What a method hands back.

use super::Status;
use crate::sampler::Sample;

/// A [`Method`](crate::Method)'s result, still in standard normal space.
#[derive(Debug, Clone)]
pub struct Estimate {
    pub(crate) sample: Sample,
    pub(crate) ln_evidence: f64,
    pub(crate) ln_evidence_error: f64,
    pub(crate) status: Status,
}

impl Estimate {
    /// From independent `points`, one after another, and their log importance weights: `ln L` plus
    /// the log of the prior's density over the one that they were drawn from.
    ///
    /// The mean weight is the evidence. If calls were refused, any status but
    /// [`Converged`](Status::Converged) is replaced by the reason for that.
    pub fn new(points: Vec<f64>, ln_weights: Vec<f64>, status: Status) -> Self {
        Self::from_sample(Sample::independent(points, ln_weights), status)
    }

    /// Replaces the evidence that the weights give, and its standard error.
    #[must_use]
    pub fn with_ln_evidence(self, ln_evidence: f64, ln_evidence_error: f64) -> Self {
        Self { ln_evidence, ln_evidence_error, ..self }
    }

    pub(crate) fn from_sample(sample: Sample, status: Status) -> Self {
        Self {
            ln_evidence: sample.ln_evidence(),
            ln_evidence_error: sample.ln_evidence_error(),
            sample,
            status,
        }
    }
}
