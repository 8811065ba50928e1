//! Runs that are predicted before they are made, and that must come true before a method may stop.
//!
//! A stopping rule rests on the surrogate's opinion of itself, and on few runs that opinion is too high.

use super::choice::{Aim, Planned};

/// A surrogate that was hard to learn is tested longer: one check for every so many runs.
const RUNS_PER_CHECK: usize = 6;
/// The first checks, which go inside the posterior and outside it by turns.
const ALTERNATING: usize = 6;
/// A run is a surprise if it is off by more than three sds and this.
const SLACK: f64 = 0.1;
/// A run this far below the best that falls short of its prediction changes nothing.
pub(super) const IRRELEVANT_DEPTH: f64 = 10.0;
/// Checks vouch for one answer. If `ln Z` moves by more than this, they start again.
pub(super) const MAX_DRIFT: f64 = 0.2;

#[derive(Debug)]
pub(crate) struct Checks {
    fewest: usize,
    passed: usize,
    other_runs: usize,
    /// The answer that the checks vouch for.
    ln_evidence: Option<f64>,
}

impl Checks {
    /// `other_runs` have been chosen before.
    pub(crate) fn new(fewest: usize, other_runs: usize) -> Self {
        Self { fewest, passed: 0, other_runs, ln_evidence: None }
    }

    pub(crate) fn have_begun(&self) -> bool {
        self.ln_evidence.is_some()
    }

    pub(crate) fn remaining(&self) -> usize {
        self.fewest.max(self.other_runs / RUNS_PER_CHECK).saturating_sub(self.passed)
    }

    /// The aims of the next checks: inside the posterior and outside it by turns, and then only
    /// outside. Further ones that the user asked for ignore the surrogate, which may be sure and wrong.
    pub(crate) fn aims(&self) -> impl Iterator<Item = Aim> + use<> {
        let fewest = self.fewest;
        (self.passed..).map(move |check| match check {
            ..ALTERNATING if check % 2 == 0 && check <= fewest => Aim::Confirm,
            ALTERNATING.. if check < fewest => Aim::Fill,
            _ => Aim::Explore,
        })
    }

    /// Notes the answer that the stopping rule now accepts.
    pub(crate) fn vouch_for(&mut self, ln_evidence: f64) {
        if (ln_evidence - *self.ln_evidence.get_or_insert(ln_evidence)).abs() > MAX_DRIFT {
            (self.passed, self.ln_evidence) = (0, Some(ln_evidence));
        }
    }

    /// Compares a batch with its predictions. One surprise cancels every check so far.
    pub(crate) fn record(&mut self, batch: &[Planned], values: &[f64], best: f64) {
        // A sharp prediction of a summit beyond all runs is as hard a test as any inside the
        // posterior, so it may stand for the first of several checks.
        let opening = self.passed == 0 && self.fewest > 1;
        let is_check = |run: &&Planned| match run.aim {
            Aim::Confirm | Aim::Explore | Aim::Fill => true,
            Aim::Climb => opening && run.belief.sd <= SLACK,
            Aim::Refine => false,
        };
        let checks = batch.iter().filter(is_check).count();
        self.other_runs += batch.len() - checks;
        self.passed += checks;
        if values.len() < batch.len()
            || batch.iter().zip(values).any(|(run, &value)| is_surprise(run, value, best))
        {
            (self.passed, self.ln_evidence) = (0, None);
        }
    }
}

fn is_surprise(run: &Planned, value: f64, best: f64) -> bool {
    let (predicted, relevant) = (run.belief.value(), best - IRRELEVANT_DEPTH);
    let margin = 3.0 * run.belief.sd + SLACK;
    if predicted == f64::NEG_INFINITY {
        return value > relevant;
    }
    value > predicted + margin || (value < predicted - margin && predicted > relevant)
}
