//! Metropolis-Hastings proposals that leave a fitted Gaussian mixture unchanged.
//!
//! One kind is a fresh draw from the mixture. The other picks a Gaussian by its responsibility for
//! the particle, and makes a preconditioned Crank-Nicolson step about it (Cotter, Roberts, Stuart and
//! White, 2013). Both are reversible for the mixture, so both are accepted by the ratio of the
//! target to the mixture.

use super::informed;
use super::mixture::{Gaussian, Mixture};
use super::mixture_fit::{self, Detail};
use crate::numerics::points::row;
use crate::numerics::random::{Stream, Streams};
use crate::numerics::weights::{normalised, quantiles};

const MAX_COMPONENTS: usize = 32;
/// The components times the square of the dimension, which is the cost of a density. Two are always allowed.
const MAX_ENTRIES: usize = 30_000;
/// Above this, a thousand particles cannot support several full covariances.
const MAX_FULL_DIMENSION: usize = 12;
/// The weight of the worst explained points, and the share of the mixture that is fitted to them.
const TAIL_WEIGHT: f64 = 0.15;
const TAIL_SHARE: f64 = 0.2;
/// Near the best rate for a random walk in a few dimensions.
const TARGET_ACCEPTANCE: f64 = 0.3;
/// The sd of a step's logarithm. One step does not suit every part of a funnel, or every mode.
const STEP_SCATTER: f64 = 0.7;
/// A smaller step is lost in rounding.
const MIN_STEP: f64 = 1e-12;
/// With a larger median, nearly every step would be the full one, and it would take long to shrink.
const MAX_STEP: f64 = 1.5;
/// So many imagined moves at the aim keep a rare kind's step from jumping about.
const IMAGINED_MOVES: f64 = 3.0;
/// The limits of the share of fresh draws. Each kind of move shifts particles that the other cannot.
const MIN_FRESH_SHARE: f64 = 0.2;
const MAX_FRESH_SHARE: f64 = 0.5;

/// The mixture for a kernel that is to move other particles than these. `None` if they are too few.
///
/// `heights` are the logarithms of the target's density over the prior's. A fit by likelihood neglects
/// the tails, so more components are fitted to the points that it explains worst.
pub(super) fn fit(
    points: &[f64],
    ln_weights: &[f64],
    heights: &[f64],
    stream: &mut Stream,
) -> Option<Mixture> {
    let bulk = fit_once(points, ln_weights, Detail::FINE, stream)?;
    let misfits: Vec<f64> =
        bulk.ln_ratios(points).iter().zip(heights).map(|(a, b)| a + b).collect();
    let [edge] = quantiles(&misfits, &normalised(ln_weights), [1.0 - TAIL_WEIGHT]);
    let in_tail = |(&ln_weight, &misfit): (&f64, &f64)| {
        if misfit > edge { ln_weight } else { f64::NEG_INFINITY }
    };
    let ln_weights: Vec<f64> = ln_weights.iter().zip(&misfits).map(in_tail).collect();
    let Some(tails) = fit_once(points, &ln_weights, Detail::FINEST, stream) else {
        return Some(bulk);
    };
    let components = bulk.components(1.0 - TAIL_SHARE).chain(tails.components(TAIL_SHARE));
    Some(Mixture::new(bulk.dimension(), components.collect()))
}

fn fit_once(
    points: &[f64],
    ln_weights: &[f64],
    detail: Detail,
    stream: &mut Stream,
) -> Option<Mixture> {
    let dimension = (points.len() / ln_weights.len().max(1)).max(1);
    let components = (MAX_ENTRIES / dimension.pow(2)).clamp(2, MAX_COMPONENTS);
    let mut fit =
        |points: &[f64]| mixture_fit::fit_in_detail(points, ln_weights, components, detail, stream);
    if dimension > MAX_FULL_DIMENSION {
        informed::fit(points, ln_weights, fit)
    } else {
        fit(points)
    }
}

/// How a candidate was made: by a step about one of three kinds of Gaussian, or afresh.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Move {
    AboutFitted,
    AboutWidened,
    AboutPrior,
    Fresh,
}

/// The sizes of the steps and the share of fresh draws, adapted between sweeps.
#[derive(Debug, Clone)]
pub(super) struct Kernel {
    /// One for each kind of Gaussian. A particle that the fit does not explain needs far smaller
    /// steps than the rest. Without them it would stick, and its part of the posterior die out.
    steps: [f64; 3],
    fresh_share: f64,
}

impl Default for Kernel {
    fn default() -> Self {
        Self { steps: [0.7; 3], fresh_share: 0.5 }
    }
}

impl Kernel {
    /// A candidate for each of the `states`, and how it was made.
    pub(super) fn propose(
        &self,
        mixture: &Mixture,
        states: &[f64],
        streams: &mut Streams,
    ) -> (Vec<f64>, Vec<Move>) {
        let (dimension, mut stream) = (mixture.dimension(), streams.stream());
        let count = states.len() / dimension;
        let positions: Vec<f64> = (0..count).map(|_| stream.uniform()).collect();
        let gaussians = mixture.responsible(states, &positions);
        let choose = |gaussian: &Gaussian<'_>| match gaussian {
            _ if stream.uniform() < self.fresh_share => Move::Fresh,
            Gaussian::Fitted(_) => Move::AboutFitted,
            Gaussian::Widened(_) => Move::AboutWidened,
            Gaussian::Prior => Move::AboutPrior,
        };
        let moves: Vec<Move> = gaussians.iter().map(choose).collect();
        let candidates = streams.points(count, dimension, |stream, particle, candidate| {
            let Some(median) = self.steps.get(moves[particle] as usize) else {
                return mixture.draw_one(stream, candidate);
            };
            let step = (median * (STEP_SCATTER * stream.normal()).exp()).min(1.0);
            let (kept, state) = ((1.0 - step * step).sqrt(), row(states, dimension, particle));
            let spread = match gaussians[particle] {
                Gaussian::Widened(_) => step * mixture.widening(),
                _ => step,
            };
            candidate.fill_with(|| spread * stream.normal());
            if let Gaussian::Fitted(shape) | Gaussian::Widened(shape) = gaussians[particle] {
                shape.colour(candidate);
                for ((new, old), centre) in candidate.iter_mut().zip(state).zip(shape.centre()) {
                    *new += kept * (old - centre);
                }
            } else {
                candidate.iter_mut().zip(state).for_each(|(new, old)| *new += kept * old);
            }
        });
        (candidates, moves)
    }

    /// Learns from a sweep's `moves`, and which of them were `accepted`.
    pub(super) fn adapt(&mut self, moves: &[Move], accepted: &[bool]) {
        let mut counts = [(IMAGINED_MOVES * TARGET_ACCEPTANCE, IMAGINED_MOVES); 4];
        for (&kind, &accepted) in moves.iter().zip(accepted) {
            let (successes, trials) = &mut counts[kind as usize];
            (*successes, *trials) = (*successes + f64::from(accepted), *trials + 1.0);
        }
        let rates @ [step_rate, .., fresh_rate] =
            counts.map(|(successes, trials)| successes / trials);
        // Fresh draws and steps are used in proportion to how far they carry a particle.
        let share = fresh_rate / (fresh_rate + 0.5 * step_rate * self.steps[0].min(1.0));
        self.fresh_share = share.clamp(MIN_FRESH_SHARE, MAX_FRESH_SHARE);
        for (step, rate) in self.steps.iter_mut().zip(rates) {
            *step = (*step * (0.5 + 0.5 * rate / TARGET_ACCEPTANCE)).clamp(MIN_STEP, MAX_STEP);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::ellipsoid::Ellipsoid;
    use crate::numerics::weights::{equal, mean_and_sd};
    use crate::sampler::mixture::Component;

    #[test]
    fn small_steps_leave_the_mixture_unchanged() {
        const COUNT: usize = 50_000;
        let component = |share, centre, radius| Component {
            share,
            shape: Ellipsoid::sphere(vec![centre], radius),
        };
        let mixture = Mixture::new(1, vec![component(3.0, 0.5, 0.1), component(1.0, 1.0, 0.8)]);
        let (kernel, mut streams) =
            (Kernel { steps: [0.5, 0.3, 0.1], fresh_share: 0.0 }, Streams::new(0));
        let before = mixture.draw(COUNT, &mut streams);
        let after =
            (0..10).fold(before.clone(), |x, _| kernel.propose(&mixture, &x, &mut streams).0);
        for edge in [-0.5, 0.3, 0.5, 0.7, 1.5] {
            let crossed = |(a, b): (&f64, &f64)| f64::from(*a < edge) - f64::from(*b < edge);
            let flow: Vec<f64> = before.iter().zip(&after).map(crossed).collect();
            let (mean, sd) = mean_and_sd(&flow, &equal(COUNT));
            assert!(mean.abs() < 4.5 * sd / (COUNT as f64).sqrt());
        }
    }
}
