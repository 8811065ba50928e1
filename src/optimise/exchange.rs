//! Exchanges of parameters that may leave a model as it is, as when two terms of a sum swap labels.
//!
//! Such a mode fits the data exactly as well as its twin, yet few random starts may lead to it.

/// Pairs of places whose values change over.
pub(crate) type Exchange = Vec<(usize, usize)>;

/// The most parameters of one term.
const LONGEST: usize = 5;

/// The exchanges among `count` parameters in which every pair is `allowed`.
///
/// Users list parameters term by term, or kind by kind. Either way those of one term are evenly
/// spaced, and those of another lie at one offset from them.
pub(crate) fn exchanges(count: usize, allowed: impl Fn(usize, usize) -> bool) -> Vec<Exchange> {
    let mut found = Vec::new();
    for (first, second) in (0..count).flat_map(|i| (i + 1..count).map(move |j| (i, j))) {
        if !allowed(first, second) {
            continue;
        }
        found.push(vec![(first, second)]);
        let offset = second - first;
        // Adjacent parameters end before the other term's begin. Spaced ones step over it.
        for (spacing, longest) in [(1, offset.min(LONGEST))]
            .into_iter()
            .chain((offset + 1..count).map(|own| (own, LONGEST)))
        {
            let pairs: Exchange = (0..longest)
                .map(|index| (first + index * spacing, second + index * spacing))
                .take_while(|&(i, j)| j < count && allowed(i, j))
                .collect();
            found.extend((2..=pairs.len()).map(|length| pairs[..length].to_vec()));
        }
    }
    found
}

pub(crate) fn exchanged(values: &[f64], exchange: &Exchange) -> Vec<f64> {
    let mut values = values.to_vec();
    exchange.iter().for_each(|&(first, second)| values.swap(first, second));
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_to_list_terms_are_covered_once() {
        let mut all = exchanges(7, |_, _| true);
        assert!(all.contains(&vec![(1, 4), (2, 5), (3, 6)]));
        assert!(all.contains(&vec![(0, 2), (3, 5)]));
        let values = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
        assert!(all.iter().all(|own| exchanged(&exchanged(&values, own), own) == values));
        let count = all.len();
        all.sort();
        all.dedup();
        assert_eq!(all.len(), count);
        assert_eq!(exchanges(4, |i, j| (i, j) == (1, 3)), [vec![(1, 3)]]);
    }
}
