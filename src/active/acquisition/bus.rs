//! The papers' learning functions, on samples of `(x, p)`.

use super::Acquisition;
use crate::active::emulator::Prediction;
use crate::numerics::normal::{self, Tails};

/// A level's limit state: a sample lies inside if its `ln L - ln p` exceeds the threshold.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Boundary<'b> {
    pub threshold: f64,
    pub ln_ps: &'b [f64],
}

impl Boundary<'_> {
    /// A sample's chance of lying outside the level (`lower`) and inside it (`upper`).
    pub(crate) fn chances(self, index: usize, prediction: Prediction) -> Tails {
        let Prediction { mean, sd, chance, .. } = prediction;
        let z = (self.threshold + self.ln_ps[index] - mean) / sd.max(f64::MIN_POSITIVE);
        // Most samples are far from the limit state, and their tails would be most of the work.
        let working = if z > 9.0 { Tails::ABOVE_ALL } else { normal::tails(z) };
        Tails {
            lower: chance.failure + (1.0 - chance.failure) * working.lower,
            upper: (1.0 - chance.failure) * working.upper,
        }
    }
}

/// `Φ(-U)`, a sample's chance of being on the wrong side (Echard et al., 2011). Twice that is the most
/// probable misclassification function (Prentzas and Fragiadakis, Eq. 11).
pub(crate) struct Misclassification<'b>(pub Boundary<'b>);

impl Acquisition for Misclassification<'_> {
    fn score(&self, index: usize, prediction: Prediction) -> f64 {
        let chances = self.0.chances(index, prediction);
        chances.lower.min(chances.upper)
    }
}

/// The variance of a sample's indicator: the dynamic learning function (Wang and Shafieezadeh, Eq. 31).
/// Its root is the UPVC function (Kitahara et al., Eq. 38).
pub(crate) struct IndicatorVariance<'b>(pub Boundary<'b>);

impl Acquisition for IndicatorVariance<'_> {
    fn score(&self, index: usize, prediction: Prediction) -> f64 {
        let chances = self.0.chances(index, prediction);
        chances.lower * chances.upper
    }
}

/// The expected improvement of `ln L` over the highest run (Kitahara et al., Eq. 24).
pub(crate) struct ExpectedImprovement {
    pub highest: f64,
}

impl Acquisition for ExpectedImprovement {
    fn score(&self, _: usize, prediction: Prediction) -> f64 {
        let (gain, sd) = (prediction.mean - self.highest, prediction.sd.max(f64::MIN_POSITIVE));
        let z = (gain / sd).clamp(-1e6, 1e6);
        let improvement = gain * normal::cdf(z) + sd * normal::ln_density(&[z]).exp();
        (1.0 - prediction.chance.failure) * improvement.max(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::active::testing::prediction;
    use crate::numerics::random::Streams;
    use crate::numerics::weights::{equal, mean_and_sd};

    #[test]
    fn each_function_matches_simulated_truths() {
        let (mut stream, trials) = (Streams::new(0).stream(), 40_000);
        let (predicted, boundary) =
            (prediction(-1.0, 2.0, 0.3), Boundary { threshold: 0.5, ln_ps: &[-0.7] });
        let mut draw =
            |_| if stream.uniform() < 0.3 { f64::MIN } else { 2.0 * stream.normal() - 1.0 };
        let truths: Vec<f64> = (0..trials).map(&mut draw).collect();
        let assert_mean = |found: f64, of: &dyn Fn(f64) -> f64| {
            let values: Vec<f64> = truths.iter().map(|&truth| of(truth)).collect();
            let (mean, sd) = mean_and_sd(&values, &equal(trials));
            assert!((found - mean).abs() < 4.5 * sd / (trials as f64).sqrt(), "{found} {mean}");
        };
        let inside = |truth: f64| f64::from(truth + 0.7 > 0.5);
        let chance = Misclassification(boundary).score(0, predicted);
        assert_mean(chance, &inside);
        assert_mean(IndicatorVariance(boundary).score(0, predicted), &|own| {
            (inside(own) - chance).powi(2)
        });
        assert_mean(ExpectedImprovement { highest: 0.0 }.score(0, predicted), &|own| own.max(0.0));
    }
}
