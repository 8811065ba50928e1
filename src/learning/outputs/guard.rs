//! What must be seen before the emulator's opinion of itself is believed.

use super::emulator::Emulator;
use super::forecast::Forecast;
use crate::learning::checks::{IRRELEVANT_DEPTH, MAX_DRIFT};
use crate::learning::choice::Aim;
use crate::numerics::points::dot;

/// An error is a surprise if it passes this many times its expected size, plus a slack.
const SURPRISE: f64 = 3.0;
/// The slack in noise sds, which grows by as much for each sd that the run lies outside the posterior.
const SLACK: f64 = 0.1;
const POSTERIOR_REACH: f64 = 3.0;
const UNLIKELY: f64 = 0.03;
/// The exploring runs for a model that has been linear so far.
const FEWEST_EXPLORED: f64 = 3.0;
/// They grow with the logarithm of the emulator's blur, from one that is sharp.
const EXPLORED_PER_LN_BLUR: f64 = 1.5;
const SHARP: f64 = 0.005;
/// One in so many must be a true exploring run, however many refining runs came true far from the posterior.
const RULED_OUT_PER_EXPLORED: usize = 9;
const OWED: usize = 2;
/// A surrogate that was hard to learn is tested longer: one exploring run for every so many others.
const RUNS_PER_EXPLORED: f64 = 12.0;

/// The count of runs that came true.
#[derive(Debug)]
pub(super) struct Guard {
    /// Multiplies the number of exploring runs.
    effort: f64,
    explored: usize,
    /// The refining runs that came true outside the posterior. They may stand for most exploring runs.
    ruled_out: usize,
    /// The exploring runs that are due anew after a surprise.
    owed: usize,
    /// The runs that searched for a better fit.
    searched: usize,
    /// The `ln Z` at the last confirming run, unless a surprise has come since.
    confirmed: Option<f64>,
}

impl Guard {
    pub(super) fn new(effort: f64) -> Self {
        Self { effort, explored: 0, ruled_out: 0, owed: 0, searched: 0, confirmed: None }
    }

    /// The runs that fill the prior's gaps while the model does not fit the data. A narrow peak
    /// may hide there. Beyond three inputs no such search could find it.
    pub(super) fn searches_due(&self, dimension: usize) -> usize {
        let runs = if dimension <= 3 { 10 * (dimension + 1) } else { 10 };
        ((self.effort * runs as f64) as usize).saturating_sub(self.searched)
    }

    /// The checks that are still due for this answer.
    pub(super) fn due(&self, emulator: &Emulator<'_>, ln_evidence: f64) -> Vec<Aim> {
        let runs = &emulator.runs.training;
        let for_blur = (EXPLORED_PER_LN_BLUR * (emulator.blur() / SHARP).ln())
            .clamp(0.0, 4.0 * runs.chart.dimension().min(3) as f64);
        let for_runs = (runs.runs() - self.explored) as f64 / RUNS_PER_EXPLORED;
        let needed = (self.effort * (FEWEST_EXPLORED + for_blur).max(for_runs)).round() as usize;
        let needed =
            needed.saturating_sub(self.ruled_out).max(needed.div_ceil(RULED_OUT_PER_EXPLORED));
        let is_confirmed =
            self.confirmed.is_some_and(|then| (ln_evidence - then).abs() <= MAX_DRIFT);
        let exploring = (self.explored..needed.max(self.explored + self.owed)).map(exploring_aim);
        exploring.chain((!is_confirmed).then_some(Aim::Confirm)).collect()
    }

    pub(super) fn record(
        &mut self,
        aim: Aim,
        is_search: bool,
        is_outside: bool,
        surprised: bool,
        ln_evidence: f64,
    ) {
        match aim {
            Aim::Explore | Aim::Fill => {
                self.explored += 1;
                self.searched += usize::from(is_search);
                self.owed = if surprised { OWED } else { self.owed.saturating_sub(1) };
            }
            Aim::Confirm => self.confirmed = Some(ln_evidence),
            Aim::Climb | Aim::Refine => self.ruled_out += usize::from(is_outside && !surprised),
        }
    }

    pub(super) fn withdraw_confirmation(&mut self) {
        self.confirmed = None;
    }
}

/// Every third exploring run ignores the emulator, which may be sure and wrong.
pub(super) fn exploring_aim(index: usize) -> Aim {
    if index.is_multiple_of(3) { Aim::Fill } else { Aim::Explore }
}

/// Whether a run, or its failure, contradicts what the emulator said before it. `best` is the best run before it.
pub(super) fn is_surprise(
    emulator: &Emulator<'_>,
    best: usize,
    run: Option<usize>,
    forecast: Forecast,
) -> bool {
    let runs = &emulator.runs;
    let unforeseen =
        if run.is_some() { 1.0 - forecast.chance.failure } else { forecast.chance.failure };
    if unforeseen < UNLIKELY && forecast.expected > runs.training.best() - IRRELEVANT_DEPTH {
        return true;
    }
    run.is_some_and(|run| {
        let levels = runs.fitted_levels(best);
        let floor: f64 = runs.coordinates[best]
            .iter()
            .zip(&levels)
            .map(|(own, level)| dot(own, own) / level)
            .sum();
        let [error, expected, length] = emulator.speaker(runs.site(run)).test(runs, run, &levels);
        let outside = ((length * length - floor).max(0.0).sqrt() - POSTERIOR_REACH).max(0.0);
        error > SURPRISE * expected + SLACK * (1.0 + outside)
    })
}
