//! Learning along the levels of a subset simulation of the surrogate. Monte Carlo is one level.

use super::batch::{Pick, clustered};
use super::learner::{FinalSampler, Interruption, Learner};
use super::population::Population;
use super::targets::Credible;
use super::training::TrainingSet;
use crate::error::Error;
use crate::evaluate::Level;
use crate::numerics::normal;
use crate::numerics::points::max;
use crate::sampler::subset::Subset;
use crate::surrogate::Surrogate;

/// The share of a level that seeds the next, in all the papers.
pub(crate) const LEVEL_PROBABILITY: f64 = 0.1;
const MAX_LEVELS: usize = 60;

/// A stopping rule's verdict on one level.
pub(crate) struct Review {
    pub threshold: f64,
    /// The rule's measure over its tolerance: at most one when it is met.
    pub excess: f64,
    /// The learning function at each sample.
    pub weights: Vec<f64>,
}

/// What a paper prescribes for a level.
pub(crate) trait Rule {
    /// The level's threshold, which is at most `bound`, with the learning function and the stopping rule.
    fn review(&self, population: &Population<'_>, bound: f64) -> Review;

    /// The default batch size, and what stands for a cluster.
    fn batch(&self) -> (usize, Pick);

    /// `-ln c`. By default it follows the surrogate's largest value among the samples.
    fn bound(&self, population: &Population<'_>, training: &TrainingSet<'_>) -> Result<f64, Error> {
        Ok(max(&population.values).max(training.bound()))
    }

    /// The runs after which a level is left even if its rule is not met.
    fn max_runs(&self) -> usize {
        usize::MAX
    }
}

/// Where a level's limit state lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Levels {
    /// At the posterior itself.
    One,
    /// At the posterior itself, which a fresh subset simulation reaches after every batch.
    Last,
    /// At the best tenth of the samples, until that is the posterior.
    Nested,
}

impl Levels {
    pub(crate) fn final_sampler(self) -> FinalSampler {
        match self {
            Self::One => FinalSampler::Rejection,
            Self::Last | Self::Nested => FinalSampler::Subsets,
        }
    }

    pub(crate) fn threshold(self, population: &Population<'_>, bound: f64) -> f64 {
        match self {
            Self::One | Self::Last => bound,
            Self::Nested => population.quantile(LEVEL_PROBABILITY).min(bound),
        }
    }
}

/// The rule `min U ≥ 2` (Echard et al., 2011), for samples with these chances of misclassification.
pub(crate) fn u_rule(threshold: f64, misclassification: Vec<f64>) -> Review {
    Review {
        threshold,
        excess: max(&misclassification) / normal::cdf(-2.0),
        weights: misclassification,
    }
}

impl<S: Surrogate + Clone> Learner<'_, '_, S> {
    /// Refines the surrogate on each level in turn. Returns every level's last `excess`.
    pub(crate) fn descend(
        &mut self,
        rule: &impl Rule,
        samples: usize,
    ) -> Result<Vec<f64>, Interruption> {
        let mut subset =
            Subset::from_prior(&mut Credible(&self.emulator), samples, &mut self.streams)?;
        let mut excesses = Vec::new();
        for _ in 0..MAX_LEVELS {
            let ln_ps = subset.draw_ln_ps(&mut self.streams);
            let runs_before = self.emulator.training.runs();
            let (values, threshold, bound) = loop {
                let (values, bound, review) = self.review(rule, &subset, &ln_ps)?;
                let settled = review.excess <= 1.0
                    || self.emulator.training.runs() - runs_before >= rule.max_runs();
                if settled || !self.run_clusters(subset.points(), &review.weights, rule.batch())? {
                    excesses.push(review.excess);
                    break (values, review.threshold, bound);
                }
            };
            let target = &mut Credible(&self.emulator);
            if threshold >= bound
                || subset
                    .move_to(threshold, Some(&values), &ln_ps, target, &mut self.streams)?
                    .is_none()
            {
                break;
            }
        }
        Ok(excesses)
    }

    /// Refines the surrogate on the level just above the posterior, which is found anew each time.
    pub(crate) fn refine_last_level(
        &mut self,
        rule: &impl Rule,
        samples: usize,
    ) -> Result<(), Interruption> {
        loop {
            let target = &mut Credible(&self.emulator);
            let mut subset = Subset::from_prior(target, samples, &mut self.streams)?;
            subset.approach(target, LEVEL_PROBABILITY, MAX_LEVELS, &mut self.streams)?;
            let ln_ps = subset.draw_ln_ps(&mut self.streams);
            let (_, _, review) = self.review(rule, &subset, &ln_ps)?;
            if review.excess <= 1.0
                || !self.run_clusters(subset.points(), &review.weights, rule.batch())?
            {
                return Ok(());
            }
        }
    }

    /// Applies the rule to a level under the present emulator. Also gives the samples' values, and the bound.
    fn review(
        &mut self,
        rule: &impl Rule,
        subset: &Subset,
        ln_ps: &[f64],
    ) -> Result<(Vec<f64>, f64, Review), Error> {
        let (beliefs, best) =
            (self.emulator.beliefs(subset.points())?, self.emulator.training.best());
        let values = beliefs.iter().map(|belief| belief.credible(best)).collect();
        let population = Population { points: subset.points(), beliefs, values, ln_ps };
        let bound = rule.bound(&population, &self.emulator.training)?;
        let review = rule.review(&population, bound);
        let rate = population.acceptance_rate(review.threshold);
        let level = Level::new(subset.ln_evidence_with(&population.values), review.excess.ln());
        self.evaluator.record(Level {
            probability: Some(rate.mean),
            probability_band: Some(rate.band()),
            ..level
        });
        Ok((population.values, bound, review))
    }

    /// Runs one point for each cluster of the weighted candidates. Returns whether there was any.
    pub(crate) fn run_clusters(
        &mut self,
        candidates: &[f64],
        weights: &[f64],
        (size, pick): (usize, Pick),
    ) -> Result<bool, Interruption> {
        let batch = (self.batch_size(size), pick);
        let points = clustered(
            &self.emulator.training,
            candidates,
            weights,
            batch,
            &mut self.streams.stream(),
        )?;
        if points.is_empty() {
            return Ok(false);
        }
        self.run(&points)?;
        Ok(true)
    }
}
