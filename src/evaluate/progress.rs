//! What an update tells its observers, and keeps as its history.

use std::ops::ControlFlow;

pub(crate) type Observer<'a> = Box<dyn FnMut(&Progress) -> ControlFlow<()> + Send + 'a>;

/// One finished step of a method: a subset, a round of sampling, or a refinement of the surrogate.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Level {
    /// The model calls made so far.
    pub calls: usize,
    /// The estimate of `ln Z` at this point, or `-inf` if there is none yet.
    pub ln_evidence: f64,
    /// The logarithm of the factor by which the stopping rule is missed: zero once it is met, and
    /// infinite while it cannot be judged.
    pub distance: f64,
    /// A subset's probability, given the one before.
    pub probability: Option<f64>,
    /// The 95% band that a surrogate's uncertainty puts around that probability.
    pub probability_band: Option<(f64, f64)>,
    /// The share of proposals that were accepted, in methods that accept and reject.
    pub acceptance_rate: Option<f64>,
}

impl Level {
    pub(crate) fn new(ln_evidence: f64, distance: f64) -> Self {
        Self {
            calls: 0,
            // This also turns NaN into a number.
            ln_evidence: ln_evidence.max(f64::NEG_INFINITY),
            distance: if distance.is_nan() { f64::INFINITY } else { distance.max(0.0) },
            probability: None,
            probability_band: None,
            acceptance_rate: None,
        }
    }
}

/// The state of a running update, as an [observer](crate::Update::observer) sees it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The model calls made so far.
    pub calls: usize,
    /// How many of them were answered from the [journal](crate::Update::journal).
    pub replayed: usize,
    /// How many of them failed.
    pub failed_runs: usize,
    /// The budget, if there is one.
    pub max_calls: Option<usize>,
    /// The number of finished levels.
    pub finished_levels: usize,
    /// The last finished level.
    pub last_level: Option<Level>,
}
