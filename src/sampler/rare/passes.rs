//! Passes through fixed levels, pooled until their error is small, with longer chains if they mix badly.

use super::chains::Start;
use super::levels::{Pass, Schedule};
use super::{CUT_SHORT, Event, Outcome, TOO_ROUGH};
use crate::error::Error;
use crate::evaluate::Level;
use crate::numerics::random::Streams;
use crate::numerics::weights::normalised;

/// The most work, in passes of one step from sample to sample.
const MAX_WORK: usize = 300;
/// Below this mixing, most passes fall short and a rare one far exceeds the truth, so their scatter
/// understates the error.
const LEAST_MIXING: f64 = 0.3;
pub(super) const STEP_GROWTH: usize = 3;
const MAX_STEPS: usize = 27;
/// The passes that must agree if even the longest chains mix badly.
const UNMIXED_PASSES: usize = 5;
/// The families that must share the evidence before their scatter is believed.
const FEWEST_FAMILIES: f64 = 20.0;

pub(super) fn repeat(
    event: &mut impl Event,
    schedule: &mut Schedule,
    size: usize,
    tolerance: f64,
    streams: &mut Streams,
) -> Result<Outcome, Error> {
    let (mut outcome, mut passes, mut work) = (Outcome::default(), Vec::new(), 0);
    while work + schedule.steps <= MAX_WORK {
        let start = Start::draw(event, size, streams)?;
        let pass = start.map(|own| Pass::following(event, &own, schedule, streams)).transpose()?;
        // A pass that finds no event is a valid estimate of zero.
        let Some(mut pass) = pass.filter(|own| !own.is_cut()) else {
            return Ok(Outcome { shortfall: Some(CUT_SHORT), ..outcome });
        };
        if passes.is_empty() || outcome.hits.families.is_empty() {
            outcome.hits = pass.sample();
        }
        (pass.hits, outcome.met_zero) = (Vec::new(), outcome.met_zero || pass.met_zero);
        passes.push(pass);
        let (probability, error) = pooled(&passes);
        (outcome.probability, outcome.bound) = (probability, probability);
        outcome.coefficient_of_variation = error;
        event.record(Level::of_probability(probability, error, (error / tolerance).ln()));
        work += schedule.steps;
        let mixing = passes.iter().map(|pass| pass.mixing).sum::<f64>() / passes.len() as f64;
        if mixing < LEAST_MIXING && schedule.steps < MAX_STEPS {
            schedule.steps *= STEP_GROWTH;
            passes.clear();
        } else if error <= tolerance && (mixing >= LEAST_MIXING || passes.len() >= UNMIXED_PASSES) {
            return Ok(outcome);
        }
    }
    Ok(Outcome { shortfall: Some(TOO_ROUGH), ..outcome })
}

/// The probability that whole passes give together, and its coefficient of variation.
///
/// It is a ratio of two sums over independent families, so each family's two shares give its error.
pub(super) fn pooled(passes: &[Pass]) -> (f64, f64) {
    let evidences = normalised(&passes.iter().map(|pass| pass.ln_evidence).collect::<Vec<_>>());
    let probability: f64 =
        passes.iter().zip(&evidences).map(|(pass, weight)| weight * pass.probability).sum();
    if probability == 0.0 {
        return (0.0, f64::INFINITY);
    }
    let squares = |(pass, weight): (&Pass, &f64)| {
        let pull = |[of_evidence, of_event]: &[f64; 2]| {
            weight * (of_event * pass.probability / probability - of_evidence)
        };
        pass.shares.iter().map(|shares| pull(shares).powi(2)).sum::<f64>()
    };
    let concentration: f64 = passes
        .iter()
        .zip(&evidences)
        .flat_map(|(pass, weight)| {
            pass.shares.iter().map(move |shares| (weight * shares[0]).powi(2))
        })
        .sum();
    let variance = passes.iter().zip(&evidences).map(squares).sum::<f64>() / (1.0 - concentration);
    // A lone family has no scatter, since its two shares are both one.
    (
        probability.min(1.0),
        if concentration * FEWEST_FAMILIES <= 1.0 { variance.sqrt() } else { 1.0 },
    )
}
