//! PBOQ: parallel Bayesian optimisation and quadrature (Kitahara, Dang and Beer, section 3.4).

use super::Method;
use super::shared::{MAX_DIMENSION, Shared, check_samples, gaussian_kriging, shared_setters};
use crate::error::{Error, within};
use crate::evaluate::Evaluator;
use crate::learning::batch::Pick;
use crate::learning::descent::{Levels, Review, Rule};
use crate::learning::learner::{FinalSampler, Interruption, Learner};
use crate::learning::population::{Population, expected_improvement};
use crate::learning::training::TrainingSet;
use crate::numerics::points::{max, range};
use crate::posterior::Estimate;
use crate::surrogate::{Kriging, Surrogate};

const BATCH: (usize, Pick) = (4, Pick::Centroid);

/// A search for `c` by expected improvement, then Bayesian quadrature over subset levels, both in
/// batches of four by default (Kitahara et al.).
///
/// See [`Posterior::evidence_variation_bound`](crate::Posterior::evidence_variation_bound) and
/// [`Posterior::batches`](crate::Posterior::batches). If `c` is given, the search is skipped.
///
/// It has the limits of [`BuakAis`](crate::BuakAis): 30 random variables, and the same on runs.
///
#[doc = example!("Pboq::default().initial_runs(8)")]
#[derive(Debug, Clone)]
#[must_use]
pub struct Pboq<S = Kriging> {
    surrogate: S,
    shared: Shared,
    settings: Settings,
}

#[derive(Debug, Clone, Copy)]
struct Settings {
    candidates: usize,
    samples_per_level: usize,
    search_tolerance: f64,
    level_tolerance: f64,
    refines: bool,
}

impl Default for Pboq {
    fn default() -> Self {
        let settings = Settings {
            candidates: 100_000,
            samples_per_level: 10_000,
            search_tolerance: 0.01,
            level_tolerance: 0.1,
            refines: true,
        };
        Self { surrogate: gaussian_kriging(), shared: Shared::default(), settings }
    }
}

shared_setters!(Pboq, surrogate: "[`Kriging`] with the Gaussian kernel", initial_runs: "10");

impl<S> Pboq<S> {
    /// The prior draws among which `c` is sought: at least 100, and at most 2e7 coordinates. Default: 100,000.
    pub fn candidates(mut self, candidates: usize) -> Self {
        self.settings.candidates = candidates;
        self
    }

    /// The samples of the quadrature: at least 100, and at most 2e7 coordinates. Default: 10,000.
    pub fn samples_per_level(mut self, samples: usize) -> Self {
        self.settings.samples_per_level = samples;
        self
    }

    /// The limit on the expected improvement over the range of `ln L`, from 1e-6 to 1. Default: 0.01.
    pub fn search_tolerance(mut self, tolerance: f64) -> Self {
        self.settings.search_tolerance = tolerance;
        self
    }

    /// The limit on the bound of a level probability's coefficient of variation, from 0.0001 to 1. Default: 0.1.
    pub fn level_tolerance(mut self, tolerance: f64) -> Self {
        self.settings.level_tolerance = tolerance;
        self
    }
}

impl Settings {
    /// Steps 1.1 to 1.6.
    fn search<S: Surrogate + Clone>(
        &self,
        learner: &mut Learner<'_, '_, S>,
    ) -> Result<(), Interruption> {
        let candidates =
            learner.streams.normal_points(self.candidates, learner.evaluator.dimension());
        let mut met_in_succession = 0;
        loop {
            let training = &learner.emulator.training;
            let (best, spread) = (training.best(), range(&training.values));
            let gains: Vec<f64> = learner
                .emulator
                .beliefs(&candidates)?
                .into_iter()
                .map(|belief| expected_improvement(belief, best))
                .collect();
            // Eq. 25. A range below one, as of a flat likelihood, would make rounding look like a gain.
            met_in_succession = if max(&gains) < self.search_tolerance * spread.max(1.0) {
                met_in_succession + 1
            } else {
                0
            };
            if met_in_succession == 2 || !learner.run_clusters(&candidates, &gains, BATCH)? {
                return Ok(());
            }
        }
    }
}

impl Rule for Settings {
    /// Steps 2.4 to 2.6.
    fn review(&self, population: &Population<'_>, bound: f64) -> Review {
        let threshold = Levels::Nested.threshold(population, bound);
        let upvc: Vec<f64> =
            population.indicator_variances(threshold).into_iter().map(f64::sqrt).collect();
        let sd_bound = upvc.iter().sum::<f64>() / upvc.len() as f64;
        let variation =
            sd_bound / population.acceptance_rate(threshold).mean.max(f64::MIN_POSITIVE);
        Review { threshold, excess: variation / self.level_tolerance, weights: upvc }
    }

    fn batch(&self) -> (usize, Pick) {
        BATCH
    }

    fn max_runs(&self) -> usize {
        if self.refines { usize::MAX } else { 0 }
    }

    fn bound(&self, _: &Population<'_>, training: &TrainingSet<'_>) -> Result<f64, Error> {
        Ok(training.bound())
    }
}

impl<S: Surrogate + Clone> Method for Pboq<S> {
    fn validate(&self, dimension: usize) -> Result<(), Error> {
        self.shared.validate(&self.surrogate, dimension, MAX_DIMENSION)?;
        within("search_tolerance", self.settings.search_tolerance, 1e-6..=1.0)?;
        within("level_tolerance", self.settings.level_tolerance, 1e-4..=1.0)?;
        check_samples("candidates", self.settings.candidates, dimension)?;
        check_samples("samples_per_level", self.settings.samples_per_level, dimension)
    }

    fn run(&self, evaluator: &mut Evaluator<'_>) -> Result<Estimate, Error> {
        self.validate(evaluator.dimension())?;
        let settings = &self.settings;
        let mut evidence_variation_bound = None;
        let learn = |learner: &mut Learner<'_, '_, S>| {
            if learner.evaluator.given_bound().is_none() {
                settings.search(learner)?;
            }
            learner.descend(settings, settings.samples_per_level).map(drop)
        };
        // Later runs may have raised `c` and changed the surrogate, so the levels are integrated once more.
        let integrate = |learner: &mut Learner<'_, '_, S>| {
            let excesses = learner
                .descend(&Settings { refines: false, ..*settings }, settings.samples_per_level)?;
            // The levels' errors may all have one sign, so their bounds add.
            evidence_variation_bound =
                Some(settings.level_tolerance * excesses.iter().sum::<f64>());
            Ok(())
        };
        let frame = self.shared.frame(10, FinalSampler::Subsets);
        let (estimate, _) = frame.run_and_keep(evaluator, &self.surrogate, learn, integrate)?;
        Ok(Estimate { evidence_variation_bound, ..estimate })
    }
}
