//! Passes towards a rare event, pooled until their error is small, with longer chains if they mix badly.

use super::Target;
use super::rare::{Pass, Shortfall};
use crate::error::Error;
use crate::numerics::random::Streams;
use crate::numerics::weights::normalised;

/// The most work, in passes of one step from sample to sample.
const MAX_WORK: usize = 300;
/// Below this mixing, most passes fall short and a rare one far exceeds the truth, so their scatter
/// understates the error.
const LEAST_MIXING: f64 = 0.3;
const STEP_GROWTH: usize = 3;
const MAX_STEPS: usize = 27;
/// The passes that must agree if even the longest chains mix badly.
const UNMIXED_PASSES: usize = 5;
/// The families that must share the evidence before their scatter is believed.
const FEWEST_FAMILIES: f64 = 20.0;
/// The points in the event that are kept of each pass.
const KEPT_HITS: usize = 50;

/// What the passes gave together.
#[derive(Debug, Default)]
pub(crate) struct Outcome {
    pub probability: f64,
    pub coefficient_of_variation: f64,
    pub bound: f64,
    pub shortfall: Option<&'static str>,
    /// Some points in the event.
    pub hits: Vec<f64>,
    pub met_zero: bool,
}

impl Outcome {
    /// `data` gives `ln L`, and `event` a score that is zero or more in the event.
    pub(crate) fn of(
        mut data: Option<&mut impl Target>,
        event: &mut impl Target,
        size: usize,
        tolerance: f64,
        streams: &mut Streams,
    ) -> Result<Self, Error> {
        // The data refuse many moves, and further steps then gain more than further passes.
        let mut steps = if data.is_some() { STEP_GROWTH } else { 1 };
        let (mut outcome, mut passes, mut work) = (Self::default(), Vec::new(), 0);
        while work + steps <= MAX_WORK {
            let mut pass = Pass::run(data.as_deref_mut(), event, size, steps, streams)?;
            // After a pass that found the event, one that finds none is a valid estimate of zero.
            let last = pass.shortfall.filter(|&(kind, _)| work == 0 || kind == Shortfall::CutShort);
            if last.is_none() || work == 0 {
                let hits = std::mem::take(&mut pass.hits);
                outcome
                    .hits
                    .extend(hits.chunks_exact(event.dimension()).rev().take(KEPT_HITS).flatten());
                outcome.met_zero |= pass.met_zero;
                passes.push(pass);
                (outcome.probability, outcome.coefficient_of_variation) = pooled(&passes);
                // Longer chains that have found nothing yet do not rule out what shorter ones found.
                if outcome.probability > 0.0 {
                    outcome.bound = outcome.probability;
                }
            }
            if let Some((kind, most)) = last {
                outcome.shortfall = Some(match kind {
                    Shortfall::NoEvent => "no failure was found, so there is only an upper bound",
                    Shortfall::CutShort => "the levels did not reach the posterior",
                });
                return Ok(Self { bound: if work == 0 { most } else { outcome.bound }, ..outcome });
            }
            work += steps;
            let mixing = passes.iter().map(|pass| pass.mixing).sum::<f64>() / passes.len() as f64;
            if mixing < LEAST_MIXING && steps < MAX_STEPS {
                steps *= STEP_GROWTH;
                passes.clear();
            } else if outcome.coefficient_of_variation <= tolerance
                && (mixing >= LEAST_MIXING || passes.len() >= UNMIXED_PASSES)
            {
                return Ok(outcome);
            }
        }
        let shortfall = Some("the passes reached their limit before the coefficient of variation");
        Ok(Self { shortfall, ..outcome })
    }
}

/// The probability that whole passes give together, and its coefficient of variation.
///
/// It is a ratio of two sums over independent families, so each family's two shares give its error.
fn pooled(passes: &[Pass]) -> (f64, f64) {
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
