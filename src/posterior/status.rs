//! Whether a result can be trusted, and what to know about it.

use std::fmt;

/// How an update ended. Under any status but `Converged`, the result is only the best so far.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The method's stopping rule was met and its checks passed.
    Converged,
    /// [`Update::max_calls`](crate::Update::max_calls) was reached first.
    BudgetSpent,
    /// An [observer](crate::Update::observer) stopped the update.
    Stopped,
    /// The method reached a limit of its own, which the text names.
    Unfinished(String),
}

impl Status {
    /// Converged, unless there is a reason why not.
    pub(crate) fn unless(reason: Option<String>) -> Self {
        reason.map_or(Self::Converged, Self::Unfinished)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Converged => f.write_str("converged"),
            Self::BudgetSpent => f.write_str("NOT CONVERGED: the budget of calls was spent"),
            Self::Stopped => f.write_str("NOT CONVERGED: stopped by an observer"),
            Self::Unfinished(reason) => write!(f, "NOT CONVERGED: {reason}"),
        }
    }
}

/// Something that a user should know before relying on a result.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// Runs failed and were taken as zero likelihood, so the posterior leaves out where they lie.
    #[non_exhaustive]
    FailedRuns {
        /// How many.
        count: usize,
        /// The first failure's message.
        first_message: String,
    },
    /// A run exceeded [`Update::max_ln_likelihood`](crate::Update::max_ln_likelihood), and its value was used instead.
    #[non_exhaustive]
    BoundExceeded {
        /// The user's bound.
        given: f64,
        /// The highest log-likelihood of any run.
        found: f64,
    },
    /// Every run that worked gave the same log-likelihood. Either the data say nothing of the
    /// parameters, or the runs missed the region that the data point to.
    FlatLikelihood,
    /// Too few effective samples for the summaries or the error of `ln Z` to mean much.
    #[non_exhaustive]
    FewEffectiveSamples {
        /// The effective sample size.
        size: f64,
    },
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FailedRuns { count, first_message } => {
                write!(
                    f,
                    "{count} of the runs failed and count as zero likelihood, the first with {first_message:?}"
                )
            }
            Self::BoundExceeded { given, found } => {
                write!(
                    f,
                    "a run reached ln L = {found}, above the given bound of {given}, which was raised"
                )
            }
            Self::FlatLikelihood => f.write_str("every run gave the same ln L: the data say nothing, or the runs missed where they point"),
            Self::FewEffectiveSamples { size } => {
                write!(
                    f,
                    "the effective sample size is only {size:.0}, so the summaries and their errors are rough"
                )
            }
        }
    }
}
