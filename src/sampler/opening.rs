//! A sampler's first draws, continued until enough of them have a likelihood above zero.
//!
//! This is inverse binomial sampling (Haldane, 1945). The plain share of live draws is used, whose
//! bias is at most one part in their number.

use super::Target;
use super::mixture::Mixture;
use crate::error::Error;
use crate::numerics::random::Streams;

/// The draws after which a search of the model for any likelihood ends, unless there is a budget.
pub(super) const MAX_SEARCH_DRAWS: usize = 1_000_000;
/// One in this many of the first points must be live. Of 2,000 that is 100, which are enough to fit
/// a proposal, and seldom miss a part of the support that holds a twentieth of it.
const POINTS_PER_LIVE_DRAW: usize = 20;

/// A fixed number of points: every live draw that was made, and dead ones to fill up.
#[derive(Debug)]
pub(super) struct Opening {
    pub points: Vec<f64>,
    pub values: Vec<f64>,
    /// The logarithm of the share of all draws that the points are, which every weight must carry.
    pub ln_share: f64,
    /// Whether the target ran dry.
    pub is_cut: bool,
}

impl Opening {
    /// Draws `size` points from `source`, and more in place of dead ones if the target allows a search.
    pub(super) fn draw(
        target: &mut impl Target,
        source: &Mixture,
        size: usize,
        streams: &mut Streams,
    ) -> Result<Self, Error> {
        Self::draw_with(target, size, |count| source.draw(count, streams))
    }

    /// These points as they are, as far as the target takes them.
    pub(super) fn first(target: &mut impl Target, mut points: Vec<f64>) -> Result<Self, Error> {
        let values = target.evaluate(&points)?;
        let is_cut = values.len() * target.dimension() < points.len();
        points.truncate(values.len() * target.dimension());
        Ok(Self { points, values, ln_share: 0.0, is_cut })
    }

    /// As [`Self::draw`], with any source of `count` independent points.
    pub(super) fn draw_with(
        target: &mut impl Target,
        size: usize,
        mut source: impl FnMut(usize) -> Vec<f64>,
    ) -> Result<Self, Error> {
        let dimension = target.dimension();
        let Self { mut points, mut values, mut is_cut, .. } = Self::first(target, source(size))?;
        let mut draws = values.len();
        let mut dead: Vec<usize> = (0..draws).filter(|&i| values[i] == f64::NEG_INFINITY).collect();
        let wanted = size.div_ceil(POINTS_PER_LIVE_DRAW);
        while !is_cut && size - dead.len() < wanted && draws < target.max_search_draws() {
            let more = source(size);
            let found = target.evaluate(&more)?;
            is_cut = found.len() < size;
            for (point, value) in more.chunks_exact(dimension).zip(found) {
                if value > f64::NEG_INFINITY {
                    let Some(slot) = dead.pop() else { break };
                    points[slot * dimension..][..dimension].copy_from_slice(point);
                    values[slot] = value;
                }
                draws += 1;
            }
        }
        let ln_share = (values.len().max(1) as f64 / draws.max(1) as f64).ln();
        Ok(Self { points, values, ln_share, is_cut })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sampler::testing::Formula;

    #[test]
    fn only_a_target_that_allows_it_is_searched() {
        // The chance of a standard normal value above this is 1e-3.
        let tail = |x: &[f64]| if x[0] > 3.090_232 { 0.0 } else { f64::NEG_INFINITY };
        let open = |target: &mut Formula<_>| {
            Opening::draw(target, &Mixture::prior(1), 2000, &mut Streams::new(0)).unwrap()
        };
        let mut target = Formula::new(1, tail);
        assert_eq!((open(&mut target).ln_share, target.calls), (0.0, 2000));

        target.max_search_draws = MAX_SEARCH_DRAWS;
        let opening = open(&mut target);
        let live = opening.values.iter().filter(|value| value.is_finite()).count() as f64;
        let ln_chance = (live / 2000.0).ln() + opening.ln_share;
        assert!(live >= 100.0 && (ln_chance - 1e-3_f64.ln()).abs() < 4.5 / live.sqrt());
    }
}
