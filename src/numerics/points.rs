//! Helpers for flat sets of points.

use rayon::prelude::*;

/// The fewest cheap steps that are worth handing to another thread.
pub(crate) const GRAIN: usize = 2048;

/// A list of zeros. The first touch of fresh memory costs more than most arithmetic, so all threads share it.
pub(crate) fn zeros(length: usize) -> Vec<f64> {
    rayon::iter::repeat_n(0.0, length).with_min_len(4 * GRAIN).collect()
}

/// The indices below `count` for which `holds` is true, in order.
///
/// rayon's own filter frees small lists on other threads than made them. Under glibc, a model that
/// allocates then has the threads wait on one lock, and loses most of its speed-up.
pub(crate) fn indices_where(count: usize, holds: impl Fn(usize) -> bool + Sync) -> Vec<usize> {
    const BITS: usize = u64::BITS as usize;
    let mask = |word: usize| {
        let indices = word * BITS..count.min((word + 1) * BITS);
        indices.fold(0, |mask, index| mask | u64::from(holds(index)) << (index % BITS))
    };
    let words = (0..count.div_ceil(BITS)).into_par_iter().with_min_len(GRAIN / BITS);
    let masks: Vec<u64> = words.map(mask).collect();
    let mut indices = Vec::with_capacity(masks.iter().map(|mask| mask.count_ones() as usize).sum());
    for (word, mut mask) in masks.into_iter().enumerate() {
        while mask != 0 {
            indices.push(word * BITS + mask.trailing_zeros() as usize);
            mask &= mask - 1;
        }
    }
    indices
}

pub(crate) fn row(points: &[f64], dimension: usize, index: usize) -> &[f64] {
    &points[index * dimension..][..dimension]
}

pub(crate) fn gather(points: &[f64], dimension: usize, indices: &[usize]) -> Vec<f64> {
    let mut gathered = Vec::with_capacity(indices.len() * dimension);
    for &index in indices {
        gathered.extend_from_slice(row(points, dimension, index));
    }
    gathered
}

pub(crate) fn column(points: &[f64], dimension: usize, axis: usize) -> Vec<f64> {
    points.iter().skip(axis).step_by(dimension).copied().collect()
}

/// Eight interleaved folds, which do not wait for each other as one long fold's steps do.
#[inline(always)]
fn fold(values: &[f64], start: f64, step: impl Fn(f64, f64) -> f64) -> [f64; 8] {
    let ((blocks, rest), mut states) = (values.as_chunks::<8>(), [start; 8]);
    let mut take = |values: &[f64]| {
        states.iter_mut().zip(values).for_each(|(state, &value)| *state = step(*state, value))
    };
    blocks.iter().for_each(|block| take(block));
    take(rest);
    states
}

pub(crate) fn sum(values: &[f64]) -> f64 {
    fold(values, 0.0, |sum, value| sum + value).iter().sum()
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(crate) fn scale_to(vector: &mut [f64], length: f64) {
    let factor = length / dot(vector, vector).sqrt().max(1e-100);
    vector.iter_mut().for_each(|entry| *entry *= factor);
}

pub(crate) fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

/// The index of the nearest of `others` and its squared distance, which is infinite if there is none.
pub(crate) fn nearest(point: &[f64], others: &[f64]) -> (usize, f64) {
    let distances = others.chunks_exact(point.len()).map(|other| squared_distance(point, other));
    distances
        .enumerate()
        .fold((0, f64::INFINITY), |best, next| if next.1 < best.1 { next } else { best })
}

pub(crate) fn max(values: &[f64]) -> f64 {
    let larger = |best: f64, value: f64| if value > best { value } else { best };
    fold(values, f64::NEG_INFINITY, larger).into_iter().fold(f64::NEG_INFINITY, larger)
}

/// The value that `rank` others exceed or equal, for a rank below their number. It reorders them.
pub(crate) fn nth_largest(mut values: impl AsMut<[f64]>, rank: usize) -> f64 {
    *values.as_mut().select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1
}

/// How far the values fall below their largest.
pub(crate) fn range(values: &[f64]) -> f64 {
    let top = max(values);
    values.iter().fold(0.0, |range, value| range.max(top - value))
}

/// Indices from the largest value to the smallest, ties in their given order.
pub(crate) fn descending(values: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indices_match_a_plain_filter() {
        for (count, every) in [(0, 1), (63, 1), (64, 1), (65, 64), (10_000, 7), (100, 101)] {
            let holds = |index: usize| (index + 1).is_multiple_of(every);
            let plain: Vec<usize> = (0..count).filter(|&index| holds(index)).collect();
            assert_eq!(indices_where(count, holds), plain);
        }
    }
}
