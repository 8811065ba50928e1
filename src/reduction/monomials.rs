//! Products of powers of a few standardised coordinates.

use faer::{Mat, MatRef};

use crate::numerics::weights::mean_and_sd;

#[derive(Debug, Clone, Default)]
pub(super) struct Monomials {
    /// Each coordinate's mean and sd.
    scales: Vec<[f64; 2]>,
    /// Each term's factors, in rising order.
    terms: Vec<Vec<usize>>,
}

impl Monomials {
    /// All terms of the degrees from `lowest` to `highest`, scaled to these weighted points, one in each row.
    pub(super) fn new(
        points: MatRef<'_, f64>,
        weights: &[f64],
        [lowest, highest]: [usize; 2],
    ) -> Self {
        let scale = |axis: usize| {
            let values: Vec<f64> = points.col(axis).iter().copied().collect();
            let (mean, sd) = mean_and_sd(&values, weights);
            [mean, sd.max(1e-12)]
        };
        let (mut terms, mut next) = (vec![Vec::new()], 0);
        while let Some(term) = terms.get(next).filter(|own| own.len() < highest).cloned() {
            let first = term.last().copied().unwrap_or(0);
            terms.extend((first..points.ncols()).map(|axis| [&term[..], &[axis]].concat()));
            next += 1;
        }
        terms.retain(|own| own.len() >= lowest);
        Self { scales: (0..points.ncols()).map(scale).collect(), terms }
    }

    pub(super) fn sd(&self, axis: usize) -> f64 {
        self.scales[axis][1]
    }

    /// A row of terms for each point, or of their slopes `along` one standardised coordinate.
    pub(super) fn at(&self, points: MatRef<'_, f64>, along: Option<usize>) -> Mat<f64> {
        let mut values = Mat::zeros(points.nrows(), self.terms.len());
        let standardised = Mat::from_fn(points.ncols(), points.nrows(), |axis, point| {
            let [mean, sd] = self.scales[axis];
            (points[(point, axis)] - mean) / sd
        });
        for (column, term) in self.terms.iter().enumerate() {
            let power = along.map_or(1, |axis| term.iter().filter(|&&own| own == axis).count());
            let mut factors = term.clone();
            if let Some(place) = term.iter().position(|&own| Some(own) == along) {
                factors.remove(place);
            }
            for (point, value) in values.col_as_slice_mut(column).iter_mut().enumerate() {
                *value = power as f64
                    * factors.iter().map(|&axis| standardised[(axis, point)]).product::<f64>();
            }
        }
        values
    }
}
