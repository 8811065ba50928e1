//! Least-angle regression (Efron et al., 2004), with each step of the path refitted by least squares
//! and scored by its corrected leave-one-out error (Blatman and Sudret, 2011).

use faer::{Mat, MatRef};

use crate::numerics::matrix::product;
use crate::numerics::points::dot;

/// A term that differs from those before it by a smaller share of its length adds nothing.
const RANK_TOLERANCE: f64 = 1e-7;
/// An error this small, of outputs with unit variance, is rounding.
pub(super) const EXACT: f64 = 1e-22;

/// The terms in the order in which they enter, the constant first, and the best place to stop.
pub(super) struct Path {
    pub order: Vec<usize>,
    pub best_size: usize,
    /// The corrected mean squared leave-one-out error there.
    pub error: f64,
}

/// Least squares on a growing set of columns, by Gram-Schmidt.
struct Fit {
    orthonormal: Vec<Vec<f64>>,
    /// The columns of the inverse of the triangular factor.
    inverse: Vec<Vec<f64>>,
    inverse_gram_trace: f64,
    leverages: Vec<f64>,
    residuals: Vec<f64>,
}

fn add_scaled(sum: &mut [f64], factor: f64, term: &[f64]) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += factor * term);
}

impl Fit {
    /// Returns the column's coordinates, or `None` if it is no new direction.
    fn push(&mut self, column: &[f64]) -> Option<Vec<f64>> {
        let (mut rest, mut coordinates) = (column.to_vec(), vec![0.0; self.orthonormal.len()]);
        // A second sweep removes what rounding left of the first.
        for _ in 0..2 {
            for (coordinate, direction) in coordinates.iter_mut().zip(&self.orthonormal) {
                let part = dot(direction, &rest);
                add_scaled(&mut rest, -part, direction);
                *coordinate += part;
            }
        }
        let length = dot(&rest, &rest).sqrt();
        if length <= RANK_TOLERANCE * dot(column, column).sqrt() {
            return None;
        }
        rest.iter_mut().for_each(|x| *x /= length);
        let mut inverse = vec![0.0; coordinates.len()];
        coordinates.iter().zip(&self.inverse).for_each(|(coordinate, earlier)| {
            add_scaled(&mut inverse, -coordinate / length, earlier)
        });
        inverse.push(1.0 / length);
        self.inverse_gram_trace += dot(&inverse, &inverse);
        self.leverages.iter_mut().zip(&rest).for_each(|(leverage, x)| *leverage += x * x);
        let explained = dot(&rest, &self.residuals);
        add_scaled(&mut self.residuals, -explained, &rest);
        self.orthonormal.push(rest);
        self.inverse.push(inverse);
        coordinates.push(length);
        Some(coordinates)
    }

    /// The correction of Chapelle et al. (2002) guards against a small error from too many terms.
    fn corrected_error(&self) -> f64 {
        let (size, terms) = (self.residuals.len() as f64, self.orthonormal.len() as f64);
        let held_out = self
            .residuals
            .iter()
            .zip(&self.leverages)
            .map(|(r, h)| (r / (1.0 - h).max(1e-12)).powi(2));
        held_out.sum::<f64>() / (size - terms) * (1.0 + self.inverse_gram_trace)
    }
}

/// `design` has a column per term, of which the first is the constant.
pub(super) fn path(design: &Mat<f64>, outputs: &[f64]) -> Path {
    let (size, terms) = design.shape();
    let mut fit = Fit {
        orthonormal: Vec::new(),
        inverse: Vec::new(),
        inverse_gram_trace: 0.0,
        leverages: vec![0.0; size],
        residuals: outputs.to_vec(),
    };
    fit.push(design.col_as_slice(0));
    let mut path = Path { order: vec![0], best_size: 1, error: fit.corrected_error() };

    // Correlations are with the centred columns at unit length. The residual has no mean, so centring is free.
    let mut scales: Vec<f64> = (0..terms)
        .map(|term| {
            let column = design.col_as_slice(term);
            let mean = column.iter().sum::<f64>() / size as f64;
            let length = column.iter().map(|x| (x - mean).powi(2)).sum::<f64>().sqrt();
            if length > RANK_TOLERANCE * dot(column, column).sqrt() { 1.0 / length } else { 0.0 }
        })
        .collect();
    let correlate = |with: &[f64], scales: &[f64]| -> Vec<f64> {
        let product = product(design.transpose(), MatRef::from_column_major_slice(with, size, 1));
        product.col_as_slice(0).iter().zip(scales).map(|(sum, scale)| sum * scale).collect()
    };
    let mut correlations = correlate(&fit.residuals, &scales);
    // The direction that has the same correlation, one, with every active term, and its coordinates.
    let (mut direction, mut solved) = (vec![0.0; size], vec![0.0]);

    while path.order.len() < (size - 1).min(path.best_size + path.best_size / 4 + 10)
        && path.error > EXACT
    {
        let free = (0..terms).filter(|&term| scales[term] > 0.0);
        let Some(entering) =
            free.max_by(|&a, &b| correlations[a].abs().total_cmp(&correlations[b].abs()))
        else {
            break;
        };
        let (level, scale) = (correlations[entering], std::mem::take(&mut scales[entering]));
        let Some(coordinates) = fit.push(design.col_as_slice(entering)) else { continue };
        path.order.push(entering);
        if fit.corrected_error() < path.error {
            (path.best_size, path.error) = (path.order.len(), fit.corrected_error());
        }

        let newest = solved.len();
        solved.push((level.signum() / scale - dot(&coordinates, &solved)) / coordinates[newest]);
        add_scaled(&mut direction, solved[newest], &fit.orthonormal[newest]);
        // Move until a free term is as correlated as the active ones.
        let slopes = correlate(&direction, &scales);
        let ties = (0..terms).filter(|&term| scales[term] > 0.0).flat_map(|term| {
            [1.0, -1.0].map(|sign: f64| {
                (level.abs() - sign * correlations[term]) / (1.0 - sign * slopes[term])
            })
        });
        let step = ties.filter(|&step| step >= 0.0).fold(level.abs(), f64::min);
        add_scaled(&mut correlations, -step, &slopes);
    }
    path
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::numerics::random::Streams;

    const SIZE: usize = 30;
    const TERMS: usize = 8;

    fn problem() -> (DMatrix<f64>, DVector<f64>) {
        let mut stream = Streams::new(2).stream();
        let common = DVector::from_fn(SIZE, |_, _| stream.normal());
        let design = DMatrix::from_fn(SIZE, TERMS, |i, j| {
            if j == 0 { 1.0 } else { j as f64 * (stream.normal() + common[i]) + 1.0 }
        });
        let outputs = &design
            * DVector::from_fn(TERMS, |j, _| stream.normal() / (1 + j * j) as f64)
            + DVector::from_fn(SIZE, |_, _| 0.3 * stream.normal());
        (design, outputs)
    }

    fn found(design: &DMatrix<f64>, outputs: &DVector<f64>) -> Path {
        path(&Mat::from_fn(SIZE, TERMS, |i, j| design[(i, j)]), outputs.as_slice())
    }

    /// The definition: creep towards the active terms' least-squares fit until another term ties.
    #[test]
    fn terms_enter_as_in_small_steps() {
        let (design, outputs) = problem();
        let columns: Vec<DVector<f64>> = design
            .column_iter()
            .map(|column| column.add_scalar(-column.mean()).normalize())
            .collect();
        let (mut residual, mut order) = (outputs.add_scalar(-outputs.mean()), vec![0]);
        while order.len() < TERMS {
            let correlation = |term: usize| columns[term].dot(&residual).abs();
            let rival = (1..TERMS)
                .filter(|term| !order.contains(term))
                .max_by(|&a, &b| correlation(a).total_cmp(&correlation(b)))
                .unwrap();
            if order.len() == 1 || correlation(rival) >= correlation(order[1]) {
                order.push(rival);
            }
            let active = DMatrix::from_columns(
                &order[1..].iter().map(|&term| columns[term].clone()).collect::<Vec<_>>(),
            )
            .qr()
            .q();
            residual -= &active * (active.transpose() * &residual) * 2e-4;
        }
        assert_eq!(found(&design, &outputs).order, order);
    }

    #[test]
    fn the_error_matches_refitting_without_each_point() {
        let (design, outputs) = problem();
        let path = found(&design, &outputs);
        let chosen = design.select_columns(&path.order[..path.best_size]);
        let squared_error = |i: usize| {
            let coefficients = chosen
                .clone()
                .remove_row(i)
                .svd(true, true)
                .solve(&outputs.clone().remove_row(i), 0.0)
                .unwrap();
            (outputs[i] - (chosen.row(i) * coefficients)[0]).powi(2)
        };
        let correction = (1.0 + (chosen.transpose() * &chosen).try_inverse().unwrap().trace())
            / (SIZE - path.best_size) as f64;
        assert!(path.best_size > 2);
        assert!(
            (path.error / ((0..SIZE).map(squared_error).sum::<f64>() * correction) - 1.0).abs()
                < 1e-9
        );
    }
}
