//! The result of a reliability analysis.

use std::fmt;

use crate::numerics::normal::{self, Tails};
use crate::posterior::Status;

/// The result of a [`Reliability`](crate::Reliability) analysis. `Display` prints a summary.
#[derive(Debug, Clone, PartialEq)]
pub struct FailureProbability {
    pub(super) probability: f64,
    pub(super) coefficient_of_variation: f64,
    pub(super) upper_bound: f64,
    pub(super) calls: usize,
    pub(super) failed_runs: usize,
    pub(super) likelihood_calls: usize,
    pub(super) failed_likelihood_runs: usize,
    pub(super) status: Status,
}

impl FailureProbability {
    /// The probability of failure, with failed runs taken as safe. It is zero if no failure was found.
    pub fn probability(&self) -> f64 {
        self.probability
    }

    /// Its standard error over itself, a surrogate's share included.
    ///
    /// It is infinite if no failure was found, and at least 1 if too few chains were left to measure it.
    pub fn coefficient_of_variation(&self) -> f64 {
        self.coefficient_of_variation
    }

    /// `β = -Φ⁻¹(probability)`, which is infinite for a probability of 0 or 1.
    pub fn reliability_index(&self) -> f64 {
        -normal::quantile(Tails::from_lower(self.probability))
    }

    /// The most that the probability could be, sampling error aside. It is no confidence limit.
    ///
    /// It exceeds the [`probability`](Self::probability) if runs of the limit state failed, which it
    /// takes as failures of the structure; or if the levels ended before they reached failure.
    pub fn upper_bound(&self) -> f64 {
        self.upper_bound
    }

    /// The calls of the limit state.
    pub fn calls(&self) -> usize {
        self.calls
    }

    /// The calls of the limit state that gave no answer.
    pub fn failed_runs(&self) -> usize {
        self.failed_runs
    }

    /// The calls of the likelihood. A surrogate's are not counted.
    pub fn likelihood_calls(&self) -> usize {
        self.likelihood_calls
    }

    /// The calls of the likelihood that failed. They count as zero likelihood.
    pub fn failed_likelihood_runs(&self) -> usize {
        self.failed_likelihood_runs
    }

    /// How the analysis ended.
    pub fn status(&self) -> &Status {
        &self.status
    }

    /// Whether the status is [`Status::Converged`].
    pub fn is_converged(&self) -> bool {
        self.status == Status::Converged
    }
}

impl fmt::Display for FailureProbability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.probability == 0.0 {
            writeln!(f, "failure probability  below {:.1e}", self.upper_bound)?;
        } else {
            writeln!(
                f,
                "failure probability  {:.2e}, coefficient of variation {:.2}",
                self.probability, self.coefficient_of_variation
            )?;
            writeln!(f, "reliability index    {:.2}", self.reliability_index())?;
        }
        if self.failed_runs > 0 {
            writeln!(
                f,
                "upper bound          {:.2e}, if the {} failed runs are failures of the structure",
                self.upper_bound, self.failed_runs
            )?;
        }
        write!(f, "calls                {} of the limit state", self.calls)?;
        if self.likelihood_calls > 0 {
            write!(f, ", {} of the likelihood", self.likelihood_calls)?;
        }
        write!(f, "\nstatus               {}", self.status)?;
        if self.failed_likelihood_runs > 0 {
            write!(
                f,
                "\nwarning              {} runs of the likelihood failed and count as zero likelihood",
                self.failed_likelihood_runs
            )?;
        }
        Ok(())
    }
}
