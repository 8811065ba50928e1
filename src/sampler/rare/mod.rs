//! The probability of a rare event, under the prior or under a posterior.
//!
//! Two searches with different blind spots look for the event: subset levels, which follow the
//! score's slope, and widened draws, which read only its sign. Importance sampling about all that they
//! found then gives an unbiased estimate. Where no mixture fits, passes through fixed levels give it.

mod chains;
pub(crate) mod design_point;
pub(crate) mod importance;
mod levels;
mod passes;
mod widening;

pub(crate) use chains::posterior_sample;

use self::chains::Start;
use self::importance::Importance;
use self::levels::{Pass, Schedule};
use super::{Sample, Target};
use crate::error::Error;
use crate::evaluate::Level;
use crate::numerics::points::gather;
use crate::numerics::random::Streams;

/// A search only has to find the event, so its levels have this share of the usual samples.
const SEARCH_SHARE: f64 = 0.4;
const FEWEST_SAMPLES: usize = 100;
/// A density of the mixture costs the square of the dimension, and its fit needs ever more samples.
const MAX_MIXTURE_DIMENSION: usize = 128;
/// The standard errors by which an estimate may fall short of a search's.
const DISAGREEMENT: f64 = 4.0;
/// With a larger error, a search's estimate rests on a few lucky samples.
const SURE_SEARCH: f64 = 0.5;
/// As the only check on the levels, widening is repeated up to so many times, until it has this error.
const MAX_WIDENINGS: usize = 16;
const WIDENING_ERROR: f64 = 0.1;

/// An event in standard normal space, with the data that condition it.
pub(crate) trait Event {
    fn dimension(&self) -> usize;

    /// A score for each point, which is zero or more in the event. A shorter answer means that no
    /// more are to be had.
    fn scores(&mut self, points: &[f64]) -> Result<Vec<f64>, Error>;

    fn data(&mut self) -> Option<&mut dyn Target> {
        None
    }

    /// A sample of the posterior, if there is one already.
    fn posterior(&self) -> Option<&Sample> {
        None
    }

    fn record(&mut self, _level: Level) {}

    /// `ln L` at each point, which is zero without data.
    fn ln_likelihoods(&mut self, points: &[f64]) -> Result<Vec<f64>, Error> {
        let count = points.len() / self.dimension();
        self.data().map_or_else(|| Ok(vec![0.0; count]), |data| data.evaluate(points))
    }
}

/// `ln L` in the event, and zero likelihood outside. It notes whether the data ruled out a point in it.
pub(crate) struct Restricted<'e, E>(pub &'e mut E, pub bool);

impl<E: Event> Target for Restricted<'_, E> {
    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    fn evaluate(&mut self, points: &[f64]) -> Result<Vec<f64>, Error> {
        let scores = self.0.scores(points)?;
        let hits: Vec<usize> = (0..scores.len()).filter(|&index| scores[index] >= 0.0).collect();
        let found = self.0.ln_likelihoods(&gather(points, self.0.dimension(), &hits))?;
        self.1 |= found.contains(&f64::NEG_INFINITY);
        let mut values =
            vec![f64::NEG_INFINITY; hits.get(found.len()).copied().unwrap_or(scores.len())];
        hits.iter().zip(found).for_each(|(&hit, value)| values[hit] = value);
        Ok(values)
    }
}

/// The estimate of an event's probability.
#[derive(Debug, Default)]
pub(crate) struct Outcome {
    pub probability: f64,
    pub coefficient_of_variation: f64,
    /// The probability, or what it is at most if the event was not reached.
    pub bound: f64,
    pub shortfall: Option<&'static str>,
    /// Weighted points in the event.
    pub hits: Sample,
    /// Equally weighted points of the prior or the posterior.
    pub background: Vec<f64>,
    /// Whether the data ruled out a point on the way to the event.
    pub met_zero: bool,
}

/// What both searches found.
pub(crate) struct Searches {
    start: Start,
    schedule: Schedule,
    along_levels: Pass,
    by_widening: Pass,
}

impl Searches {
    /// `None` if the levels of the data did not reach the posterior.
    pub(crate) fn run(
        event: &mut impl Event,
        size: usize,
        streams: &mut Streams,
    ) -> Result<Option<Self>, Error> {
        let Some(start) = Start::draw(event, size, streams)? else { return Ok(None) };
        // The data refuse many moves, so chains then take more steps.
        let mut schedule =
            Schedule::new(if event.data().is_some() { passes::STEP_GROWTH } else { 1 });
        let along_levels = Pass::adapting(event, &start, &mut schedule, streams)?;
        event.record(Level::of_probability(along_levels.probability, f64::INFINITY, f64::INFINITY));
        let by_widening = widening::search(event, &start, schedule.steps, streams)?;
        Ok(Some(Self { start, schedule, along_levels, by_widening }))
    }

    /// The points in the event that each search found.
    pub(crate) fn hits(&self) -> Vec<Sample> {
        let found = [&self.along_levels, &self.by_widening].into_iter();
        found.filter(|own| own.probability > 0.0).map(Pass::sample).collect()
    }

    /// Whether more widened draws find clearly more than passes through the levels did.
    fn widening_refutes(
        &self,
        outcome: &Outcome,
        event: &mut impl Event,
        streams: &mut Streams,
    ) -> Result<bool, Error> {
        let mut passes = vec![self.by_widening.clone()];
        while passes.len() < MAX_WIDENINGS {
            let (found, error) = passes::pooled(&passes);
            if error <= WIDENING_ERROR || found * (2.0 * error.min(1.0)).exp() < outcome.probability
            {
                break;
            }
            let start = Start::draw(event, self.start.values.len(), streams)?;
            let pass = start
                .map(|own| widening::search(event, &own, self.schedule.steps, streams))
                .transpose()?;
            // A check that could not be finished has not been passed.
            let Some(pass) = pass.filter(|own| !own.is_cut()) else { return Ok(true) };
            passes.push(pass);
        }
        Ok(refutes(&passes, outcome))
    }

    /// The larger of the two estimates, for want of a better one.
    fn as_outcome(&self, shortfall: &'static str) -> Outcome {
        let (levels, widened) = (&self.along_levels, &self.by_widening);
        let best = if widened.probability > levels.probability { widened } else { levels };
        let (probability, coefficient_of_variation) = passes::pooled(std::slice::from_ref(best));
        let mut bound = best.shortfall.map_or(probability, |(_, bound)| bound);
        if widened.is_cut() {
            // Only the first level has then looked where the slope does not lead.
            bound = bound
                .max(3.0 / self.start.families.iter().max().map_or(1.0, |&last| last as f64 + 1.0))
                .min(1.0);
        }
        Outcome {
            probability,
            coefficient_of_variation,
            bound,
            shortfall: Some(shortfall),
            hits: best.sample(),
            ..Outcome::default()
        }
    }

    fn estimate(
        &mut self,
        event: &mut impl Event,
        known: Sample,
        size: usize,
        tolerance: f64,
        streams: &mut Streams,
    ) -> Result<Outcome, Error> {
        if self.along_levels.is_cut() || self.by_widening.is_cut() {
            return Ok(self.as_outcome(CUT_SHORT));
        }

        let mut hits = self.hits();
        hits.extend(Some(known).filter(|own| !own.points.is_empty()));
        if hits.is_empty() {
            return Ok(self.as_outcome("no failure was found, so there is only an upper bound; check that the limit state is negative at failure"));
        }
        if self.along_levels.probability == 1.0 {
            return Ok(Outcome { shortfall: None, ..self.as_outcome("") });
        }
        if event.dimension() <= MAX_MIXTURE_DIMENSION {
            let importance = match event.data() {
                Some(data) => Importance::about(&self.start.points, data.dimension()),
                None => Importance::standard(event.dimension()),
            };
            let found =
                importance.probability(event, &self.start, &hits, (size, tolerance), streams)?;
            // The mixture covers a search's hits, so only a search that is sure of its own estimate can object.
            let mut searches =
                [&self.along_levels, &self.by_widening].map(std::slice::from_ref).to_vec();
            searches.retain(|search| passes::pooled(search).1 < SURE_SEARCH);
            if let Some(outcome) =
                found.filter(|own| !searches.iter().any(|search| refutes(search, own)))
            {
                return Ok(outcome);
            }
        }
        let missed = "the levels miss a way to fail that widened draws found: give each margin on its own, as a System";
        if self.along_levels.probability == 0.0 {
            return Ok(self.as_outcome(missed));
        }
        let outcome = passes::repeat(event, &mut self.schedule, size, tolerance, streams)?;
        Ok(match outcome.shortfall {
            Some(shortfall) if outcome.probability == 0.0 => self.as_outcome(shortfall),
            None if self.widening_refutes(&outcome, event, streams)? => self.as_outcome(missed),
            _ => outcome,
        })
    }
}

/// Whether these passes found clearly more than this estimate.
fn refutes(passes: &[Pass], outcome: &Outcome) -> bool {
    let (found, error) = passes::pooled(passes);
    (found / outcome.probability).ln()
        > DISAGREEMENT * error.hypot(outcome.coefficient_of_variation)
}

const TOO_ROUGH: &str = "the passes reached their limit before the coefficient of variation; raise coefficient_of_variation, or give the margins as a System";
const CUT_SHORT: &str = "the levels did not reach the posterior; check the prior against the data";

impl Outcome {
    /// Levels have `size` samples, and `tolerance` is the coefficient of variation to reach.
    pub(crate) fn of(
        event: &mut impl Event,
        size: usize,
        tolerance: f64,
        streams: &mut Streams,
    ) -> Result<Self, Error> {
        Self::knowing(event, Sample::default(), size, tolerance, streams)
    }

    /// The same, with weighted points that are `known` to be in the event.
    pub(crate) fn knowing(
        event: &mut impl Event,
        known: Sample,
        size: usize,
        tolerance: f64,
        streams: &mut Streams,
    ) -> Result<Self, Error> {
        let searched = ((SEARCH_SHARE * size as f64) as usize).max(FEWEST_SAMPLES);
        let Some(mut searches) = Searches::run(event, searched, streams)? else {
            let (bound, shortfall) = (1.0, Some(CUT_SHORT));
            return Ok(Self {
                coefficient_of_variation: f64::INFINITY,
                bound,
                shortfall,
                ..Self::default()
            });
        };
        let outcome = searches.estimate(event, known, size, tolerance, streams)?;
        let error = outcome.coefficient_of_variation;
        event.record(Level::of_probability(outcome.probability, error, (error / tolerance).ln()));
        Ok(Self {
            met_zero: outcome.met_zero || searches.along_levels.met_zero,
            background: searches.start.points,
            ..outcome
        })
    }
}

#[cfg(test)]
mod tests;
