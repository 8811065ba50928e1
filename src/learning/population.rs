//! Samples of `(x, p)` under the emulator, and the papers' learning functions on them.

use super::belief::Belief;
use crate::numerics::normal::{self, Tails};
use crate::numerics::points::nth_largest;
use crate::numerics::roots::bisect;

/// The half-width of a 95% band, in standard deviations.
const BAND: f64 = 1.96;

/// A sample lies in a level if its `ln L - ln p` exceeds the level's threshold.
pub(crate) struct Population<'p> {
    pub points: &'p [f64],
    pub beliefs: Vec<Belief>,
    /// The best guess of each sample's `ln L`.
    pub values: Vec<f64>,
    pub ln_ps: &'p [f64],
}

/// One point of the conditional acceptance rate curve (Wang and Shafieezadeh, Eq. 19 to 27).
#[derive(Debug, Clone, Copy)]
pub(crate) struct AcceptanceRate {
    pub mean: f64,
    pub sd: f64,
}

impl AcceptanceRate {
    pub(crate) fn band(self) -> (f64, f64) {
        ((self.mean - BAND * self.sd).max(0.0), (self.mean + BAND * self.sd).min(1.0))
    }
}

impl Population<'_> {
    fn scores(&self) -> impl Iterator<Item = f64> {
        self.values.iter().zip(self.ln_ps).map(|(value, ln_p)| value - ln_p)
    }

    /// The threshold that this share of the best guesses exceeds.
    pub(crate) fn quantile(&self, share: f64) -> f64 {
        let scores: Vec<f64> = self.scores().collect();
        let rank = ((share * scores.len() as f64) as usize).min(scores.len() - 1);
        nth_largest(scores, rank)
    }

    pub(crate) fn are_inside(&self, threshold: f64) -> impl Iterator<Item = bool> {
        self.scores().map(move |score| score > threshold)
    }

    pub(crate) fn share_inside(&self, threshold: f64) -> f64 {
        self.are_inside(threshold).filter(|&inside| inside).count() as f64
            / self.values.len() as f64
    }

    /// Each sample's chance of lying outside the level (`lower`) and inside it (`upper`).
    fn chances(&self, threshold: f64) -> impl Iterator<Item = Tails> {
        self.beliefs.iter().zip(self.ln_ps).map(move |(belief, ln_p)| {
            let z = (threshold + ln_p - belief.mean) / belief.sd.max(f64::MIN_POSITIVE);
            // Most samples are far from the limit state, and their tails would be most of the work.
            let finite = if z > 9.0 { Tails::ABOVE_ALL } else { normal::tails(z) };
            Tails {
                lower: belief.void + (1.0 - belief.void) * finite.lower,
                upper: (1.0 - belief.void) * finite.upper,
            }
        })
    }

    /// `Φ(-U)`, each sample's chance of being on the wrong side (Echard et al., 2011). Twice that is
    /// the most probable misclassification function (Prentzas and Fragiadakis, Eq. 11).
    pub(crate) fn misclassification(&self, threshold: f64) -> Vec<f64> {
        self.chances(threshold).map(|chance| chance.lower.min(chance.upper)).collect()
    }

    /// The variance of each sample's indicator: the dynamic learning function (Wang and Shafieezadeh,
    /// Eq. 31). Its root is the UPVC function (Kitahara et al., Eq. 38).
    pub(crate) fn indicator_variances(&self, threshold: f64) -> Vec<f64> {
        self.chances(threshold).map(|chance| chance.lower * chance.upper).collect()
    }

    pub(crate) fn acceptance_rate(&self, threshold: f64) -> AcceptanceRate {
        let sums = |(mean, variance), chance: Tails| {
            (mean + chance.upper, variance + chance.lower * chance.upper)
        };
        let (mean, variance): (f64, f64) = self.chances(threshold).fold((0.0, 0.0), sums);
        let size = self.values.len() as f64;
        AcceptanceRate { mean: mean / size, sd: variance.sqrt() / size }
    }

    /// The threshold up to `bound` at which the curve passes `rate` (Wang and Shafieezadeh, Eq. 20).
    pub(crate) fn threshold_at_rate(&self, rate: f64, bound: f64) -> f64 {
        if self.acceptance_rate(bound).mean >= rate {
            return bound;
        }
        // On the logarithm of the depth, since that may be anything up to 1e100.
        let at = |ln_depth: f64| bound - ln_depth.exp();
        at(bisect(|ln_depth| self.acceptance_rate(at(ln_depth)).mean - rate, -10.0, 240.0, 1e-4))
    }
}

/// The expected improvement of `ln L` over the best run (Kitahara et al., Eq. 24).
pub(crate) fn expected_improvement(belief: Belief, best: f64) -> f64 {
    let (gain, sd) = (belief.mean - best, belief.sd.max(f64::MIN_POSITIVE));
    let z = (gain / sd).clamp(-1e6, 1e6);
    (1.0 - belief.void) * (gain * normal::cdf(z) + sd * normal::ln_density(&[z]).exp()).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Streams;
    use crate::numerics::weights::{equal, mean_and_sd};

    #[test]
    fn the_curve_and_the_improvement_match_simulated_truths() {
        let mut stream = Streams::new(0).stream();
        let mut belief = |_| Belief {
            mean: -4.0 + 2.0 * stream.normal(),
            sd: stream.uniform(),
            void: 0.2 * stream.uniform(),
        };
        let beliefs: Vec<Belief> = (0..200).map(&mut belief).collect();
        let ln_ps: Vec<f64> = (0..200).map(|_| -stream.exponential()).collect();
        let values = beliefs.iter().map(|belief| belief.mean).collect();
        let population =
            Population { points: &[], beliefs: beliefs.clone(), values, ln_ps: &ln_ps };
        let threshold = population.threshold_at_rate(0.3, 5.0);
        let predicted = population.acceptance_rate(threshold);
        assert!((predicted.mean - 0.3).abs() < 1e-3);

        let trials = 20_000;
        let mut truth = |belief: &Belief| {
            if stream.uniform() < belief.void {
                f64::MIN
            } else {
                belief.mean + belief.sd * stream.normal()
            }
        };
        let mut rate = |_| {
            beliefs
                .iter()
                .zip(&ln_ps)
                .filter(|(belief, ln_p)| truth(belief) - **ln_p > threshold)
                .count() as f64
                / 200.0
        };
        let (mean, sd) =
            mean_and_sd(&(0..trials).map(&mut rate).collect::<Vec<_>>(), &equal(trials));
        let allowed = 4.5 / (trials as f64).sqrt();
        assert!(
            (mean - predicted.mean).abs() < allowed * sd
                && (sd / predicted.sd - 1.0).abs() < allowed
        );

        let doubtful = Belief { mean: -1.0, sd: 2.0, void: 0.3 };
        let (gain, sd) = mean_and_sd(
            &(0..trials).map(|_| truth(&doubtful).max(0.0)).collect::<Vec<_>>(),
            &equal(trials),
        );
        assert!((gain - expected_improvement(doubtful, 0.0)).abs() < allowed * sd);
    }
}
