//! BUS by plain Monte Carlo (Straub and Papaioannou, 2015).

use super::Method;
use crate::error::{Error, count_within};
use crate::evaluate::Evaluator;
use crate::numerics::random::Streams;
use crate::posterior::Estimate;
use crate::sampler::MAX_COORDINATES;
use crate::sampler::rejection::{DEFAULT_MAX_DRAWS, DEFAULT_SAMPLES, Rejection};

/// Rejection sampling on the true model: exact, independent samples at the highest cost.
///
/// It takes about `samples × max L / Z` calls, and stores only the samples.
///
#[doc = example!("MonteCarlo::default().samples(4000)")]
#[derive(Debug, Clone)]
#[must_use]
pub struct MonteCarlo {
    samples: usize,
    max_draws: usize,
}

impl Default for MonteCarlo {
    fn default() -> Self {
        Self { samples: DEFAULT_SAMPLES, max_draws: DEFAULT_MAX_DRAWS }
    }
}

impl MonteCarlo {
    /// The number of accepted samples at which to stop: at least 100, and at most 2e7 coordinates.
    /// Default: 1,000.
    pub fn samples(self, samples: usize) -> Self {
        Self { samples, ..self }
    }

    /// The draws after which to give up, at least `samples`. Default: 1e8.
    pub fn max_draws(self, max_draws: usize) -> Self {
        Self { max_draws, ..self }
    }
}

impl Method for MonteCarlo {
    fn validate(&self, dimension: usize) -> Result<(), Error> {
        count_within("samples", self.samples, 100..=MAX_COORDINATES / dimension.max(1))?;
        count_within("max_draws", self.max_draws, self.samples..=usize::MAX)
    }

    fn run(&self, evaluator: &mut Evaluator<'_>) -> Result<Estimate, Error> {
        self.validate(evaluator.dimension())?;
        let mut streams = Streams::new(evaluator.seed());
        Rejection::run(evaluator, self.samples, self.max_draws, &mut streams)
            .map(Estimate::from_rejection)
    }
}
