use super::*;
use crate::numerics::normal::cdf;
use crate::numerics::points::dot;
use crate::numerics::weights::{equal, mean_and_sd};

struct Score<F>(usize, F);

impl<F: Fn(&[f64]) -> f64> Event for Score<F> {
    fn dimension(&self) -> usize {
        self.0
    }

    fn scores(&mut self, points: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(points.chunks_exact(self.0).map(&self.1).collect())
    }
}

#[test]
fn widening_needs_only_the_sign_in_any_dimension() {
    for dimension in [1, 300] {
        let mut event = Score(dimension, |z: &[f64]| if z[0] > 4.5 { 1.0 } else { -1.0 });
        let searches = Searches::run(&mut event, 2000, &mut Streams::new(0)).unwrap().unwrap();
        let (found, error) = passes::pooled(&[searches.by_widening]);
        assert_eq!(searches.along_levels.probability, 0.0);
        assert!(error < 0.5 && (found / cdf(-4.5)).ln().abs() < 4.5 * error, "{found} {error}");
    }
}

#[test]
fn passes_through_fixed_levels_have_no_bias_however_small() {
    const PASSES: usize = 1500;
    // Chains that adapt to their own 20 seeds overestimate this.
    let mut event = Score(100, |z: &[f64]| z[0] + 4.5 - 0.1 * dot(&z[1..], &z[1..]));
    let streams = &mut Streams::new(0);
    let mut schedule = Searches::run(&mut event, 2000, streams).unwrap().unwrap().schedule;
    let pass = |_| {
        let start = Start::draw(&mut event, 200, streams).unwrap().unwrap();
        Pass::following(&mut event, &start, &mut schedule, streams).unwrap().probability
    };
    let (mean, sd) = mean_and_sd(&(0..PASSES).map(pass).collect::<Vec<_>>(), &equal(PASSES));
    assert!((mean - 3.77e-4).abs() < 4.5 * sd / (PASSES as f64).sqrt(), "{mean} {sd}");
}

#[test]
fn levels_that_widening_refutes_do_not_converge() {
    let mut event = Score(200, |z: &[f64]| (10.0 * (z[0] - 4.0)).max(z[1] - 5.5));
    let outcome = Outcome::of(&mut event, 1000, 0.3, &mut Streams::new(0)).unwrap();
    let error = (outcome.probability / cdf(-4.0)).ln().abs();
    assert!(error < 4.5 * outcome.coefficient_of_variation, "{outcome:?}");
}
