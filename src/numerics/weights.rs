//! Sums of logarithms, and statistics of weighted samples.

use super::lanes::{LANES, vectorised};
use super::points::{descending, dot, max, nth_largest, sum};
use super::roots::bisect;
use super::vector_exp::{FLOOR, exp_nonpositive};

/// `exp(term - largest)` for each term. Shares below 1e-130 become zero.
fn shares_of(largest: f64, terms: &[f64]) -> Vec<f64> {
    let mut shares = terms.to_vec();
    vectorised(
        #[inline(always)]
        |arithmetic| {
            for share in &mut shares {
                let gap = *share - largest;
                *share = if gap <= FLOOR { 0.0 } else { exp_nonpositive(arithmetic, gap) };
            }
        },
    );
    shares
}

pub(crate) fn ln_sum_exp(terms: &[f64]) -> f64 {
    let largest = max(terms);
    if largest.is_infinite() {
        return largest;
    }
    let total = if terms.len() < LANES {
        terms.iter().map(|term| (term - largest).exp()).sum()
    } else {
        sum(&shares_of(largest, terms))
    };
    largest + total.ln()
}

/// Weights that sum to one, or zeros if every weight is zero.
pub(crate) fn normalised(ln_weights: &[f64]) -> Vec<f64> {
    let largest = max(ln_weights);
    if largest == f64::NEG_INFINITY {
        return vec![0.0; ln_weights.len()];
    }
    let mut weights = shares_of(largest, ln_weights);
    let total = sum(&weights);
    weights.iter_mut().for_each(|weight| *weight /= total);
    weights
}

/// Kish's effective size of independent samples.
pub(crate) fn effective_size(weights: &[f64]) -> f64 {
    let squares = dot(weights, weights);
    if squares > 0.0 { sum(weights).powi(2) / squares } else { 0.0 }
}

/// The largest power up to one, to within a few percent, at which the falling `surplus` is not negative.
///
/// It is found on a log scale, since a log-likelihood may span a hundred orders of magnitude.
pub(crate) fn largest_power(lowest: f64, surplus: impl Fn(f64) -> f64) -> f64 {
    if surplus(1.0) >= 0.0 {
        return 1.0;
    }
    let ln_lowest = lowest.max(1e-110).ln();
    bisect(|ln_power| -surplus(ln_power.exp()), ln_lowest, 0.0, 0.02).exp()
}

/// The weights, raised to the largest power up to one that leaves them this effective `size`.
pub(crate) fn flattened(ln_weights: &[f64], size: f64) -> Vec<f64> {
    let raised = |power: f64| normalised(&ln_weights.iter().map(|w| power * w).collect::<Vec<_>>());
    raised(largest_power(0.0, |power| effective_size(&raised(power)) - size))
}

/// The mean and standard deviation under normalised weights, free of overflow and cancellation.
pub(crate) fn mean_and_sd(values: &[f64], weights: &[f64]) -> (f64, f64) {
    let Some(&first) = values.first() else { return (0.0, 0.0) };
    if values.iter().all(|&value| value == first) {
        return (first, 0.0);
    }
    let mean = dot(values, weights).clamp(f64::MIN, f64::MAX);
    let pairs = || values.iter().zip(weights);
    let variance: f64 = pairs().map(|(value, w)| w * (value - mean) * (value - mean)).sum();
    if (1e-280..f64::INFINITY).contains(&variance) {
        return (mean, variance.sqrt());
    }
    let deviations = || pairs().map(|(value, w)| w.sqrt() * (0.5 * value - 0.5 * mean));
    let scale = deviations().fold(f64::MIN_POSITIVE, |scale, deviation| scale.max(deviation.abs()));
    let norm = deviations().map(|deviation| (deviation / scale).powi(2)).sum::<f64>().sqrt();
    (mean, (2.0 * norm * scale).min(f64::MAX))
}

/// The least values with at least these shares of the total weight at or below them.
pub(crate) fn quantiles<const N: usize>(
    values: &[f64],
    weights: &[f64],
    shares: [f64; N],
) -> [f64; N] {
    let (order, total) = (descending(values), weights.iter().sum::<f64>());
    shares.map(|share| {
        let mut reached = 0.0;
        let found = order.iter().rev().find(|&&index| {
            reached += weights[index];
            share < 1.0 && reached >= share * total
        });
        values[*found.unwrap_or(&order[0])]
    })
}

/// Hill's (1975) estimate of the weights' tail index, on the tail that Vehtari et al. (2024) prescribe.
/// From a half on, they behave as if their variance were infinite. Unlike a fit with a free scale,
/// it is near zero when they hardly vary. It is infinite if the tail holds a zero.
pub(crate) fn pareto_shape(ln_weights: &[f64]) -> f64 {
    let (mut ln_weights, count) = (ln_weights.to_vec(), ln_weights.len() as f64);
    let tail = (0.2 * count).min(3.0 * count.sqrt()) as usize;
    let edge = if tail > 0 { nth_largest(&mut ln_weights, tail) } else { f64::NEG_INFINITY };
    if edge == f64::NEG_INFINITY {
        return f64::INFINITY;
    }
    ln_weights[..tail].iter().map(|ln_weight| ln_weight - edge).sum::<f64>() / tail as f64
}

pub(crate) fn equal(count: usize) -> Vec<f64> {
    vec![1.0 / count as f64; count]
}

/// Systematic resampling: `count` indices in proportion to the weights, from one uniform `offset`.
pub(crate) fn systematic(weights: &[f64], count: usize, offset: f64) -> Vec<usize> {
    let Some(last) = weights.iter().rposition(|&weight| weight > 0.0) else { return Vec::new() };
    let step = weights.iter().sum::<f64>() / count as f64;
    let (mut index, mut reached) = (0, weights[0]);
    let pick = |draw| {
        while index < last && reached <= (draw as f64 + offset) * step {
            index += 1;
            reached += weights[index];
        }
        index
    };
    (0..count).map(pick).collect()
}

/// The distinct indices of a systematic resample, each with its share of the `count` draws.
pub(crate) fn thinned(weights: &[f64], count: usize, offset: f64) -> Vec<(usize, f64)> {
    let chosen = systematic(weights, count, offset);
    chosen
        .chunk_by(|a, b| a == b)
        .map(|copies| (copies[0], copies.len() as f64 / count as f64))
        .collect()
}

/// `count` different indices, or all with weight if those are fewer, each with the share that it stands
/// for. Weights above a threshold are kept, and the rest are resampled (Fearnhead and Clifford, 2003).
pub(crate) fn distinct_draws(weights: &[f64], count: usize, offset: f64) -> Vec<(usize, f64)> {
    let (mut rest, mut draws) = (weights.to_vec(), Vec::new());
    let mut total: f64 = weights.iter().sum();
    for index in descending(weights).into_iter().take(count) {
        if weights[index] == 0.0 || weights[index] * ((count - draws.len()) as f64) < total {
            break;
        }
        total -= std::mem::take(&mut rest[index]);
        draws.push((index, weights[index]));
    }
    let left = count - draws.len();
    draws.extend(
        thinned(&rest, left, offset)
            .into_iter()
            .map(|(index, share)| (index, share * total.max(f64::MIN_POSITIVE))),
    );
    draws
}

#[cfg(test)]
mod tests {
    use super::*;
    use approx::assert_relative_eq;

    #[test]
    fn sums_reach_beyond_the_float_range() {
        assert_relative_eq!(ln_sum_exp(&[-2000.0, -2000.0]), -2000.0 + 2.0_f64.ln());
        assert_eq!(ln_sum_exp(&[f64::NEG_INFINITY]), f64::NEG_INFINITY);
        assert_relative_eq!(mean_and_sd(&[-1e308, 1e308], &[0.5, 0.5]).1, 1e308);
    }

    #[test]
    fn thinning_merges_copies() {
        assert_eq!(thinned(&[0.7, 0.05, 0.25], 4, 0.5), [(0, 0.75), (2, 0.25)]);
    }

    #[test]
    fn systematic_resampling_keeps_proportions_and_skips_zero_weights() {
        assert_eq!(systematic(&[0.0, 0.75, 0.0, 0.25, 0.0], 4, 0.0), [1, 1, 1, 3]);
        assert_eq!(systematic(&[0.0, 3.0, 0.0, 1.0, 0.0], 4, 0.999), [1, 1, 1, 3]);
    }

    #[test]
    fn distinct_draws_keep_each_weight_on_average() {
        let (weights, mut sums) = ([0.5, 0.0, 0.05, 0.2, 0.1, 0.15], [0.0; 6]);
        for step in 0..1000 {
            let draws = distinct_draws(&weights, 3, (f64::from(step) + 0.5) / 1000.0);
            assert_eq!(draws.len(), 3);
            draws.into_iter().for_each(|(index, share)| sums[index] += share / 1000.0);
        }
        approx::assert_abs_diff_eq!(sums[..], weights[..], epsilon = 1e-3);
        assert_eq!(distinct_draws(&weights, 9, 0.5).len(), 5);
    }
}
