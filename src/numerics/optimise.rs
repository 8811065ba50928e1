//! Minimisation inside a box.

use std::cell::RefCell;

use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;

use super::incomplete::logistic;

const MAX_EVALUATIONS: usize = 60;
const MEMORY: usize = 10;
/// A start nearer a bound than this share of the range would have almost no gradient.
const START_MARGIN: f64 = 0.03;

/// A point and the objective there.
#[derive(Debug, Clone)]
pub(crate) struct Minimum {
    pub point: Vec<f64>,
    pub value: f64,
}

/// Minimises by L-BFGS with every coordinate in `(low, high)`, until a step gains less than `tolerance`.
///
/// `objective` gives the value and gradient, or `None` where it is undefined. The result is the
/// best point seen, so a line search that breaks down on rounding noise loses nothing.
pub(crate) fn minimise(
    objective: impl Fn(&[f64]) -> Option<(f64, Vec<f64>)>,
    start: &[f64],
    (low, high): (f64, f64),
    tolerance: f64,
) -> Option<Minimum> {
    let problem = Unbounded { objective, low, range: high - low, trace: RefCell::default() };
    let start: Vec<f64> = start.iter().map(|&x| problem.unbounded(x)).collect();
    let solver =
        LBFGS::new(MoreThuenteLineSearch::new(), MEMORY).with_tolerance_cost(tolerance).ok()?;
    // An error here only says why the search ended.
    let _ = Executor::new(&problem, solver)
        .configure(|state| state.param(start).max_iters(MAX_EVALUATIONS as u64))
        .ctrlc(false)
        .run();
    problem.trace.into_inner().best
}

#[derive(Default)]
struct Trace {
    evaluations: usize,
    /// argmin asks for the value and the gradient of one point in separate calls.
    last: Option<(Vec<f64>, f64, Vec<f64>)>,
    best: Option<Minimum>,
}

/// The problem seen through a logistic map of slope one at the box's centre.
struct Unbounded<F> {
    objective: F,
    low: f64,
    range: f64,
    trace: RefCell<Trace>,
}

impl<F: Fn(&[f64]) -> Option<(f64, Vec<f64>)>> Unbounded<F> {
    fn unbounded(&self, x: f64) -> f64 {
        let share = ((x - self.low) / self.range).clamp(START_MARGIN, 1.0 - START_MARGIN);
        0.25 * self.range * (share / (1.0 - share)).ln()
    }

    fn evaluate(&self, free: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        let mut trace = self.trace.borrow_mut();
        if let Some((_, value, gradient)) = trace.last.as_ref().filter(|last| last.0 == free) {
            return Ok((*value, gradient.clone()));
        }
        trace.evaluations += 1;
        if trace.evaluations > MAX_EVALUATIONS || free.iter().any(|x| !x.is_finite()) {
            return Err(Error::msg("the search is over"));
        }
        let shares: Vec<f64> = free.iter().map(|x| logistic(4.0 * x / self.range)).collect();
        let point: Vec<f64> = shares.iter().map(|share| self.low + self.range * share).collect();
        let (value, mut gradient) = (self.objective)(&point)
            .filter(|(value, gradient)| value.is_finite() && gradient.iter().all(|g| g.is_finite()))
            .ok_or_else(|| Error::msg("the objective is undefined"))?;
        gradient
            .iter_mut()
            .zip(&shares)
            .for_each(|(slope, share)| *slope *= 4.0 * share * (1.0 - share));
        if trace.best.as_ref().is_none_or(|best| value < best.value) {
            trace.best = Some(Minimum { point, value });
        }
        trace.last = Some((free.to_vec(), value, gradient.clone()));
        Ok((value, gradient))
    }
}

impl<F: Fn(&[f64]) -> Option<(f64, Vec<f64>)>> CostFunction for &Unbounded<F> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, free: &Vec<f64>) -> Result<f64, Error> {
        Ok(self.evaluate(free)?.0)
    }
}

impl<F: Fn(&[f64]) -> Option<(f64, Vec<f64>)>> Gradient for &Unbounded<F> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, free: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(self.evaluate(free)?.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_an_inner_optimum_and_respects_a_bound() {
        let bowl = |x: &[f64]| {
            let (a, b) = (x[0] - 1.0, x[1] - 9.0);
            Some((a * a + b * b, vec![2.0 * a, 2.0 * b]))
        };
        let found = minimise(bowl, &[0.0, 0.0], (-3.0, 3.0), 1e-12).unwrap().point;
        assert!((found[0] - 1.0).abs() < 1e-3 && found[1] > 2.999 && found[1] <= 3.0, "{found:?}");
    }
}
