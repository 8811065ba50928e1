//! The settings that all surrogate methods have.

use crate::error::{Error, count_within};
use crate::learning::learner::{FinalSampler, Frame};
use crate::learning::space::Space;
use crate::learning::verification::Standard;
use crate::sampler::MAX_COORDINATES;
use crate::surrogate::{Kernel, Kriging, Surrogate};

pub(super) const MAX_DIMENSION: usize = 30;

#[derive(Debug, Clone, Copy)]
pub(super) struct Shared {
    pub initial_runs: Option<usize>,
    pub standard: Standard,
}

impl Default for Shared {
    /// The verification after a paper's own rule is a net, so its mesh is wider than `BuakAis`'s.
    fn default() -> Self {
        Self {
            initial_runs: None,
            standard: Standard { surrogate_tolerance: 0.1, sampling_tolerance: 0.04, checks: 5 },
        }
    }
}

impl Shared {
    pub(super) fn validate(
        &self,
        surrogate: &impl Surrogate,
        dimension: usize,
        max_dimension: usize,
    ) -> Result<(), Error> {
        surrogate.validate()?;
        count_within(
            "the number of random variables for this method",
            dimension,
            1..=max_dimension,
        )?;
        count_within("initial_runs", self.initial_runs.unwrap_or(2), 2..=1000)?;
        count_within("checks", self.standard.checks, 0..=1000)
    }

    pub(super) fn frame(&self, default_runs: usize, sampler: FinalSampler) -> Frame {
        Frame {
            initial_runs: self.initial_runs.unwrap_or(default_runs),
            max_runs: None,
            space: Space::Standard,
            standard: self.standard,
            sampler,
        }
    }
}

/// One more than a quadratic trend has terms.
pub(super) fn quadratic_design(dimension: usize) -> usize {
    (dimension + 1) * (dimension + 2) / 2 + 1
}

pub(super) fn gaussian_kriging() -> Kriging {
    Kriging::default().kernel(Kernel::Gaussian)
}

pub(super) fn check_samples(name: &str, samples: usize, dimension: usize) -> Result<(), Error> {
    count_within(name, samples, 100..=MAX_COORDINATES / dimension)
}

/// The setters of a method with the fields `surrogate`, `shared` and `settings`.
macro_rules! shared_setters {
    ($method:ident, surrogate: $surrogate:literal, initial_runs: $runs:literal) => {
        impl<S> $method<S> {
            #[doc = concat!("The surrogate of the log-likelihood. Default: ", $surrogate, ".")]
            pub fn surrogate<T: $crate::Surrogate + Clone>(self, surrogate: T) -> $method<T> {
                $method { surrogate, shared: self.shared, settings: self.settings }
            }

            #[doc = concat!("The size of the first design, from 2 to 1,000. Default: ", $runs, ".")]
            pub fn initial_runs(mut self, runs: usize) -> Self {
                self.shared.initial_runs = Some(runs);
                self
            }

            /// The fewest runs that must match their predictions before the method stops, up to
            /// 1,000. Those past the sixth fill the prior evenly, in search of hidden modes. Default: 5.
            pub fn checks(mut self, runs: usize) -> Self {
                self.shared.standard.checks = runs;
                self
            }
        }
    };
}
pub(super) use shared_setters;
