//! A regression on many inputs that is linear in all, plus a polynomial in a few directions:
//! `y = b + A u + p(Wᵀu)`. Matrices hold a run in each row.
//!
//! Without the polynomial it is statistical linearisation (García-Fernández et al., 2015). `W` holds the
//! leading directions of `A`, or those in which the Jacobians differ most.

use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatRef, Par};

use super::directions::leading;
use super::monomials::Monomials;
use crate::numerics::matrix::{factor_in_place, product};

/// The share of each diagonal entry that is added to normal equations, against collinear columns.
const DAMPING: f64 = 1e-11;
/// A better polynomial leaves less noise in `A`, which gives better directions. So they take turns.
const TURNS: usize = 5;
/// A quadratic residual has twice the variance in its slope that it has in its value.
const SLOPE_WEIGHT: f64 = 0.5;

/// The polynomial's number of directions, and its degree.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Shape {
    pub directions: usize,
    pub degree: usize,
}

impl Shape {
    pub(crate) fn terms(self) -> usize {
        (1..=self.degree).fold(1, |count, step| count * (self.directions + step) / step)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Ridge {
    pub intercept: Vec<f64>,
    /// A column for each output.
    pub slopes: Mat<f64>,
    /// Orthonormal columns.
    pub directions: Mat<f64>,
    monomials: Monomials,
    coefficients: Mat<f64>,
}

impl Ridge {
    /// `b + p(v)`, for coordinates `v` along the directions.
    pub(crate) fn curved(&self, coordinates: MatRef<'_, f64>) -> Mat<f64> {
        let mut values =
            product(self.monomials.at(coordinates, None).as_ref(), self.coefficients.as_ref());
        for (column, intercept) in values.col_iter_mut().zip(&self.intercept) {
            column.iter_mut().for_each(|value| *value += intercept);
        }
        values
    }

    pub(crate) fn predict(&self, inputs: MatRef<'_, f64>) -> Mat<f64> {
        self.curved(product(inputs, self.directions.as_ref()).as_ref())
            + product(inputs, self.slopes.as_ref())
    }
}

/// Least squares on fixed columns, by the normal equations.
struct LeastSquares {
    columns: Mat<f64>,
    factor: Mat<f64>,
}

impl LeastSquares {
    fn new(columns: Mat<f64>) -> Option<Self> {
        let mut factor = product(columns.transpose(), columns.as_ref());
        (0..factor.nrows()).for_each(|i| factor[(i, i)] += DAMPING * factor[(i, i)] + 1e-200);
        factor_in_place(factor.as_mut()).ok().map(|()| Self { columns, factor })
    }

    fn solve(&self, targets: &Mat<f64>) -> Mat<f64> {
        let mut solution = product(self.columns.transpose(), targets.as_ref());
        solve_lower_triangular_in_place(self.factor.as_ref(), solution.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(self.factor.transpose(), solution.as_mut(), Par::Seq);
        solution
    }

    /// The solution, and what it leaves.
    fn split(&self, targets: &Mat<f64>) -> (Mat<f64>, Mat<f64>) {
        let solution = self.solve(targets);
        let left = targets - product(self.columns.as_ref(), solution.as_ref());
        (solution, left)
    }
}

/// Each column's mean, under weights that sum to one.
pub(crate) fn column_means(matrix: MatRef<'_, f64>, weights: &[f64]) -> Vec<f64> {
    matrix.col_iter().map(|column| column.iter().zip(weights).map(|(x, w)| x * w).sum()).collect()
}

/// Each row times the root of its weight, so that `MᵀM` is a weighted sum.
pub(crate) fn weighted(matrix: MatRef<'_, f64>, weights: &[f64]) -> Mat<f64> {
    let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| roots[i] * matrix[(i, j)])
}

/// The same about the columns' means, so that `MᵀM` is the covariance.
pub(crate) fn deviations(matrix: MatRef<'_, f64>, weights: &[f64]) -> Mat<f64> {
    let means = column_means(matrix, weights);
    weighted(
        Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)] - means[j]).as_ref(),
        weights,
    )
}

/// Runs to fit. Each has a Jacobian, with a row for each output, or none has.
#[derive(Clone, Copy)]
pub(crate) struct Runs<'r> {
    pub inputs: MatRef<'r, f64>,
    pub outputs: MatRef<'r, f64>,
    pub jacobians: &'r [Mat<f64>],
}

/// The linear part of a fit under one set of weights, which every shape starts from.
pub(crate) struct Regression<'r> {
    runs: Runs<'r>,
    weights: Vec<f64>,
    slopes: Mat<f64>,
    basis: Basis,
}

enum Basis {
    /// The regression on the inputs, and what it leaves of the outputs.
    Values(LeastSquares, Mat<f64>),
    /// The directions in which the Jacobians differ most.
    Jacobians(Mat<f64>),
}

impl<'r> Regression<'r> {
    /// The `weights` sum to one. `most` bounds the directions of any shape.
    pub(crate) fn new(runs: Runs<'r>, weights: Vec<f64>, most: usize) -> Option<Self> {
        let Some(first) = runs.jacobians.first() else {
            let linear = LeastSquares::new(deviations(runs.inputs, &weights))?;
            let (slopes, left) = linear.split(&deviations(runs.outputs, &weights));
            return Some(Self { runs, weights, slopes, basis: Basis::Values(linear, left) });
        };
        let (outputs, inputs) = first.shape();
        let terms = runs.jacobians.iter().zip(&weights);
        let mean =
            terms.fold(Mat::zeros(outputs, inputs), |sum, (own, &weight)| sum + own * weight);
        let changes = Mat::from_fn(weights.len() * outputs, inputs, |row, input| {
            let (run, output) = (row / outputs, row % outputs);
            weights[run].sqrt() * (runs.jacobians[run][(output, input)] - mean[(output, input)])
        });
        let basis = Basis::Jacobians(leading(changes.as_ref(), most));
        Some(Self { runs, weights, slopes: mean.transpose().to_owned(), basis })
    }

    pub(crate) fn fit(&self, shape: Shape) -> Option<Ridge> {
        let (inputs, outputs) = self.slopes.shape();
        let mut ridge = Ridge {
            intercept: vec![0.0; outputs],
            slopes: self.slopes.clone(),
            directions: Mat::zeros(inputs, 0),
            monomials: Monomials::default(),
            coefficients: Mat::zeros(0, outputs),
        };
        match &self.basis {
            _ if shape.directions == 0 => {}
            Basis::Values(linear, left) => {
                (0..TURNS).try_for_each(|_| self.bend_to_values(&mut ridge, shape, linear, left))?
            }
            Basis::Jacobians(directions) => {
                ridge.directions =
                    directions.subcols(0, shape.directions.min(directions.ncols())).to_owned();
                self.bend_to_jacobians(&mut ridge, shape)?;
            }
        }
        if ridge.directions.ncols() < shape.directions {
            return None;
        }
        let left = self.runs.outputs - ridge.predict(self.runs.inputs);
        ridge.intercept = column_means(left.as_ref(), &self.weights);
        ridge.intercept.iter().all(|own| own.is_finite()).then_some(ridge)
    }

    /// The joint fit of the terms and the slopes, from what the inputs leave of each (Frisch and Waugh, 1933).
    fn bend_to_values(
        &self,
        ridge: &mut Ridge,
        shape: Shape,
        linear: &LeastSquares,
        left: &Mat<f64>,
    ) -> Option<()> {
        ridge.directions = leading(ridge.slopes.transpose(), shape.directions);
        if ridge.directions.ncols() < shape.directions {
            return None;
        }
        let coordinates = product(self.runs.inputs, ridge.directions.as_ref());
        ridge.monomials = Monomials::new(coordinates.as_ref(), &self.weights, [2, shape.degree]);
        let terms =
            deviations(ridge.monomials.at(coordinates.as_ref(), None).as_ref(), &self.weights);
        let (linear_parts, rest) = linear.split(&terms);
        ridge.coefficients = LeastSquares::new(rest)?.solve(left);
        ridge.slopes = &self.slopes - product(linear_parts.as_ref(), ridge.coefficients.as_ref());
        Some(())
    }

    /// The mean Jacobian stays across the directions. Along them, the polynomial fits both values and slopes.
    fn bend_to_jacobians(&self, ridge: &mut Ridge, shape: Shape) -> Option<()> {
        let (Runs { inputs, outputs, jacobians }, directions) =
            (self.runs, ridge.directions.as_ref());
        ridge.slopes -=
            product(directions, product(directions.transpose(), self.slopes.as_ref()).as_ref());
        let coordinates = product(inputs, directions);
        let monomials = Monomials::new(coordinates.as_ref(), &self.weights, [0, shape.degree]);
        let along: Vec<Mat<f64>> =
            jacobians.iter().map(|own| product(own.as_ref(), directions)).collect();
        let mut blocks = vec![[
            monomials.at(coordinates.as_ref(), None),
            outputs - product(inputs, ridge.slopes.as_ref()),
        ]];
        for axis in 0..directions.ncols() {
            let slopes = Mat::from_fn(along.len(), outputs.ncols(), |run, output| {
                along[run][(output, axis)] * monomials.sd(axis)
            });
            blocks.push(
                [monomials.at(coordinates.as_ref(), Some(axis)), slopes]
                    .map(|own| own * SLOPE_WEIGHT.sqrt()),
            );
        }
        let (runs, roots) =
            (along.len(), self.weights.iter().map(|own| own.sqrt()).collect::<Vec<_>>());
        let [terms, targets] = [0, 1].map(|side| {
            Mat::from_fn(runs * blocks.len(), blocks[0][side].ncols(), |row, column| {
                roots[row % runs] * blocks[row / runs][side][(row % runs, column)]
            })
        });
        (ridge.coefficients, ridge.monomials) =
            (LeastSquares::new(terms)?.solve(&targets), monomials);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Streams;
    use crate::numerics::weights::equal;

    #[test]
    fn a_bent_ridge_is_recovered_from_values_and_from_jacobians() {
        let mut stream = Streams::new(1).stream();
        let inputs = Mat::from_fn(150, 20, |_, _| stream.normal());
        let along = |run: usize| 0.6 * inputs[(run, 3)] + 0.8 * inputs[(run, 7)];
        let outputs = Mat::from_fn(150, 1, |run, _| 1.0 + along(run) + 0.2 * along(run).powi(2));
        let slope = |run: usize| {
            Mat::from_fn(1, 20, |_, input| {
                (0.6 * f64::from(input == 3) + 0.8 * f64::from(input == 7))
                    * (1.0 + 0.4 * along(run))
            })
        };
        let jacobians: Vec<Mat<f64>> = (0..150).map(slope).collect();
        for (count, jacobians) in [(140, &jacobians[..0]), (8, &jacobians[..8])] {
            let runs = Runs {
                inputs: inputs.subrows(0, count),
                outputs: outputs.subrows(0, count),
                jacobians,
            };
            let ridge = Regression::new(runs, equal(count), 1)
                .unwrap()
                .fit(Shape { directions: 1, degree: 2 })
                .unwrap();
            let mut centre = Mat::zeros(1, 20);
            (centre[(0, 3)], centre[(0, 11)]) = (0.5, 2.0);
            assert!((ridge.predict(centre.as_ref())[(0, 0)] - 1.318).abs() < 1e-3);
        }
    }
}
