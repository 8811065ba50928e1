//! A distribution function that is linear between the user's points.

use crate::error::{Error, all_finite, count_within};
use crate::numerics::normal::{self, Tails};

const MAX_POINTS: usize = 100_000;
const FEWEST_SAMPLES: usize = 10;
/// More quantiles of a sample would only follow its noise, and make the density rough.
const MAX_KNOTS: usize = 64;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Tabulated {
    values: Vec<f64>,
    probabilities: Vec<f64>,
    mean: f64,
    sd: f64,
}

impl Tabulated {
    pub(super) fn new(name: &str, points: &[(f64, f64)]) -> Result<Self, Error> {
        count_within(&format!("the number of points of {name:?}"), points.len(), 2..=MAX_POINTS)?;
        let (values, mut probabilities): (Vec<f64>, Vec<f64>) = points.iter().copied().unzip();
        all_finite(&format!("the values of {name:?}"), &values)?;
        all_finite(&format!("the probabilities of {name:?}"), &probabilities)?;
        let last = points.len() - 1;
        if let Some(at) = (1..=last)
            .find(|&at| values[at] < values[at - 1] || probabilities[at] < probabilities[at - 1])
        {
            return Err(Error::parameter(
                name,
                format!("has a distribution function that falls or turns back at {:?}", points[at]),
            ));
        }
        if probabilities[0].abs() > 1e-9 || (probabilities[last] - 1.0).abs() > 1e-9 {
            return Err(Error::parameter(
                name,
                "needs a distribution function that rises from 0 to 1",
            ));
        }
        probabilities.iter_mut().for_each(|own| *own = own.clamp(0.0, 1.0));
        (probabilities[0], probabilities[last]) = (0.0, 1.0);
        // Each piece is uniform.
        let pieces = || {
            values
                .windows(2)
                .zip(probabilities.windows(2))
                .map(|(x, p)| (0.5 * x[0] + 0.5 * x[1], x[1] - x[0], p[1] - p[0]))
        };
        let mean: f64 = pieces().map(|(middle, _, mass)| mass * middle).sum();
        let sd = pieces().fold(0.0_f64, |sd, (middle, width, mass)| {
            sd.hypot(mass.sqrt() * (middle - mean).hypot(width / 12.0_f64.sqrt()))
        });
        if values[0] == values[last] || !sd.is_normal() {
            return Err(Error::parameter(name, "needs values that differ, by a finite amount"));
        }
        Ok(Self { values, probabilities, mean, sd })
    }

    /// From order statistics that lie evenly in standard normal space, and so follow the tails.
    pub(super) fn of_samples(name: &str, samples: &[f64]) -> Result<Self, Error> {
        count_within(
            &format!("the number of samples of {name:?}"),
            samples.len(),
            FEWEST_SAMPLES..=usize::MAX,
        )?;
        all_finite(&format!("the samples of {name:?}"), samples)?;
        let (mut sorted, last) = (samples.to_vec(), (samples.len() - 1) as f64);
        sorted.sort_by(f64::total_cmp);
        let reach = normal::quantile(Tails::from_lower(0.4 / last));
        let rank = |knot: usize| {
            let standard = reach * (1.0 - 2.0 * knot as f64 / (MAX_KNOTS - 1) as f64);
            (normal::cdf(standard) * last).round() as usize
        };
        let mut ranks: Vec<usize> = (0..MAX_KNOTS).map(rank).collect();
        ranks.dedup();
        Self::new(
            name,
            &ranks.iter().map(|&rank| (sorted[rank], rank as f64 / last)).collect::<Vec<_>>(),
        )
    }

    pub(super) fn transform(&self, standard: f64) -> f64 {
        let probability = normal::cdf(standard).max(f64::MIN_POSITIVE);
        interpolated(&self.probabilities, &self.values, probability)
    }

    pub(super) fn inverse(&self, value: f64) -> f64 {
        let probability = interpolated(&self.values, &self.probabilities, value);
        normal::quantile(Tails::from_lower(probability.clamp(1e-16, 1.0 - 1e-16)))
    }

    /// The value, standardised. A model is smooth in that, and has kinks along the normal axis.
    pub(super) fn site(&self, standard: f64) -> f64 {
        (self.transform(standard) - self.mean) / self.sd
    }
}

/// Both lists rise, and the result stays within the second.
fn interpolated(from: &[f64], to: &[f64], at: f64) -> f64 {
    let end = from.partition_point(|&own| own < at).clamp(1, from.len() - 1);
    let share = (at - from[end - 1]) / (from[end] - from[end - 1]);
    (to[end - 1] + share * (to[end] - to[end - 1])).max(to[end - 1]).min(to[end])
}
