//! A distribution on separate values, each of which owns a cell of one standard normal axis.

use std::ops::RangeInclusive;

use crate::error::{Error, count_within, finite, require};
use crate::numerics::normal::{self, Tails};
use crate::numerics::weights::mean_and_sd;

const MAX_VALUES: usize = 100_000;
/// Above this, a float no longer holds every whole number.
const LARGEST_WHOLE: u64 = 1 << 53;
/// A rarer value's cell would be lost in the rounding of its neighbours' edges.
const LEAST_MASS: f64 = 1e-12;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Discrete {
    /// The values that have weight, and their probabilities.
    pub values: Vec<f64>,
    pub masses: Vec<f64>,
    /// The probability on either side of each cell's lower edge, and of the last one's upper edge.
    tails: Vec<Tails>,
    /// The edges between the cells.
    edges: Vec<f64>,
    mean: f64,
    unit: f64,
}

impl Discrete {
    pub(super) fn new(name: &str, weighted: &[(f64, f64)]) -> Result<Self, Error> {
        count_within(&format!("the number of values of {name:?}"), weighted.len(), 1..=MAX_VALUES)?;
        for &(value, weight) in weighted {
            finite(&format!("a value of {name:?}"), value)?;
            let what = format!("the weight of {name:?} at {value}");
            require(
                (0.0..f64::INFINITY).contains(&weight),
                &what,
                weight,
                "finite and not negative",
            )?;
        }
        let mut sorted: Vec<f64> = weighted.iter().map(|own| own.0).collect();
        sorted.sort_by(f64::total_cmp);
        if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(Error::parameter(name, format!("has the value {} twice", pair[0])));
        }
        let largest = weighted.iter().map(|own| own.1).fold(0.0, f64::max);
        let kept = weighted.iter().map(|&(value, weight)| (value, weight / largest));
        let (values, mut masses): (Vec<f64>, Vec<f64>) =
            kept.filter(|own| own.1 >= LEAST_MASS).unzip();
        if values.is_empty() {
            return Err(Error::parameter(name, "has no value with a weight above zero"));
        }
        let total: f64 = masses.iter().sum();
        masses.iter_mut().for_each(|mass| *mass /= total);
        let mut tails = vec![Tails { lower: 0.0, upper: 0.0 }; masses.len() + 1];
        for (up, down) in (0..masses.len()).zip((0..masses.len()).rev()) {
            tails[up + 1].lower = tails[up].lower + masses[up];
            tails[down].upper = tails[down + 1].upper + masses[down];
        }
        let edges = tails[1..masses.len()].iter().map(|&own| normal::quantile(own)).collect();
        let (mean, sd) = mean_and_sd(&values, &masses);
        Ok(Self { values, masses, tails, edges, mean, unit: sd.max(0.5) })
    }

    pub(super) fn of_whole_numbers(
        name: &str,
        range: RangeInclusive<i64>,
        weight: impl Fn(i64) -> f64,
    ) -> Result<Self, Error> {
        if range.start().unsigned_abs().max(range.end().unsigned_abs()) > LARGEST_WHOLE {
            return Err(Error::parameter(name, "has whole numbers beyond 2^53"));
        }
        let count = usize::try_from(range.end() - range.start() + 1).unwrap_or(0);
        count_within(&format!("the number of values of {name:?}"), count, 1..=MAX_VALUES)?;
        Self::new(name, &range.map(|own| (own as f64, weight(own))).collect::<Vec<_>>())
    }

    pub(crate) fn cell(&self, standard: f64) -> usize {
        self.edges.partition_point(|&edge| edge <= standard)
    }

    /// The coordinate that has this share of a cell's probability below it.
    fn within(&self, cell: usize, share: f64) -> f64 {
        normal::quantile(Tails {
            lower: self.tails[cell].lower + share * self.masses[cell],
            upper: self.tails[cell + 1].upper + (1.0 - share) * self.masses[cell],
        })
    }

    pub(crate) fn centre(&self, cell: usize) -> f64 {
        self.within(cell, 0.5)
    }

    /// The sd of a normal density with the same quartiles as the prior has within a cell.
    pub(crate) fn spread(&self, cell: usize) -> f64 {
        (self.within(cell, 0.75) - self.within(cell, 0.25)) / 1.349
    }

    /// The value, standardised under the prior.
    pub(super) fn site(&self, standard: f64) -> f64 {
        (self.values[self.cell(standard)] - self.mean) / self.unit
    }

    /// The same with a slope: across a cell it rises by one whole number, and at the centre it is exact.
    pub(crate) fn relaxed_site(&self, standard: f64) -> f64 {
        let (cell, here) = (self.cell(standard), normal::tails(standard));
        let start = self.tails[cell];
        let passed =
            if standard < 0.0 { here.lower - start.lower } else { start.upper - here.upper };
        self.site(standard) + ((passed / self.masses[cell]).clamp(0.0, 1.0) - 0.5) / self.unit
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_cell_holds_its_mass_and_relaxes_without_a_jump() {
        let law = Discrete::of_whole_numbers("n", -2..=9, |n| 0.2_f64.powi(n as i32)).unwrap();
        for cell in 0..11 {
            let (edge, centre) = (law.edges[cell], law.centre(cell));
            let above = law.masses[cell + 1..].iter().sum::<f64>();
            assert!((normal::tails(edge).upper / above - 1.0).abs() < 1e-8);
            assert_eq!(law.cell(centre), cell);
            assert!((law.relaxed_site(centre) - law.site(centre)).abs() < 1e-6);
            assert!((law.relaxed_site(edge - 1e-9) - law.relaxed_site(edge + 1e-9)).abs() < 1e-6);
        }
    }
}
