//! When searches from random starts have been enough.

/// The risk at which a basin that no search has entered is ruled out.
const RISK: f64 = 0.05;

/// The share of the starts that would lead to a mode that has not been seen, after `n` searches have
/// ended on `w` modes. It is the smaller of two figures:
///
/// - `w (w + 1) / (n (n - 1))`, the posterior mean of Boender and Rinnooy Kan (1987).
/// - `1 - 0.05^(1/n)`, the basin that `n` searches enter with 95% probability. It ends the work
///   where nearly every search finds a new mode.
pub(crate) fn unseen_share(searches: usize, modes: usize) -> f64 {
    let (n, w) = (searches as f64, modes.max(1) as f64);
    let expected = if n >= w + 2.0 { w * (w + 1.0) / (n * (n - 1.0)) } else { 1.0 };
    expected.min(1.0 - RISK.powf(n.recip()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Streams;

    /// Under the rule's own prior, every number of basins and every set of shares is equally likely.
    #[test]
    fn the_share_is_the_mean_over_simulated_landscapes() {
        let (mut stream, searches, mut unseen) = (Streams::new(0).stream(), 9, Vec::new());
        for trial in 0..200_000 {
            let sizes: Vec<f64> = (0..=trial % 40).map(|_| stream.exponential()).collect();
            let (total, mut seen) = (sizes.iter().sum::<f64>(), vec![false; sizes.len()]);
            for _ in 0..searches {
                let mut rest = total * stream.uniform();
                let basin = sizes.iter().position(|size| {
                    rest -= size;
                    rest < 0.0
                });
                seen[basin.unwrap_or(0)] = true;
            }
            if seen.iter().filter(|&&seen| seen).count() == 2 {
                let missed = sizes.iter().zip(&seen).filter(|pair| !pair.1).map(|pair| pair.0);
                unseen.push(missed.sum::<f64>() / total);
            }
        }
        let weights = crate::numerics::weights::equal(unseen.len());
        let (mean, sd) = crate::numerics::weights::mean_and_sd(&unseen, &weights);
        assert!((mean - unseen_share(searches, 2)).abs() < 4.5 * sd / (unseen.len() as f64).sqrt());
    }

    #[test]
    fn endless_new_modes_do_not_keep_it_searching() {
        assert_eq!(unseen_share(0, 0), 1.0);
        assert!(unseen_share(28, 28) > 0.1 && unseen_share(29, 29) < 0.1);
    }
}
