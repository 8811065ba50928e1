use approx::assert_relative_eq;
use bayesbus::Error;
use bayesbus::prelude::*;

use crate::support::assert_names;

/// Each mode's values at the points.
fn modes(field: &RandomField, count: usize) -> Vec<Vec<f64>> {
    let unit = |mode: usize| (0..count).map(|other| f64::from(other == mode)).collect::<Vec<_>>();
    (0..count).map(|mode| field.values(&unit(mode)).unwrap()).collect()
}

#[test]
fn all_modes_together_give_the_correlation() -> Result<(), Error> {
    let points = [[0.0, 0.0], [1.0, 0.2], [0.3, 0.9], [2.0, 2.0], [0.0, 0.1]];
    let correlation = |a: &[f64; 2], b: &[f64; 2]| (-(a[0] - b[0]).hypot(a[1] - b[1])).exp();
    let field = RandomField::new(Marginal::normal(0.0, 1.0)?, &points, correlation, 5)?;
    let modes = modes(&field, 5);
    for (i, j) in (0..25).map(|pair| (pair / 5, pair % 5)) {
        let covariance: f64 = modes.iter().map(|mode| mode[i] * mode[j]).sum();
        assert_relative_eq!(covariance, correlation(&points[i], &points[j]), epsilon = 1e-12);
    }
    assert_relative_eq!(field.retained_variance(), 1.0, epsilon = 1e-12);
    Ok(())
}

#[test]
fn exact_exponential_modes_agree_with_the_eigenvectors() -> Result<(), Error> {
    let normal = Marginal::normal(0.0, 1.0)?;
    let points: Vec<f64> = (0..400).map(|i| 2.0 + 3.0 * (f64::from(i) + 0.5) / 400.0).collect();
    let exact = RandomField::exponential(normal, 2.0..=5.0, &points, 0.9, 6)?;
    let discrete = RandomField::new(normal, &points, |a, b| (-(a - b).abs() / 0.9).exp(), 6)?;
    for (exact, discrete) in modes(&exact, 6).iter().zip(modes(&discrete, 6)) {
        let sign = (exact[0] * discrete[0]).signum();
        // The midpoint rule's error is of the order of the squared step.
        assert!(exact.iter().zip(discrete).all(|(a, b)| (a - sign * b).abs() < 1e-4));
    }
    Ok(())
}

#[test]
fn bad_fields_are_named() -> Result<(), Error> {
    let normal = Marginal::normal(0.0, 1.0)?;
    let line = [0.0, 1.0, 2.0];
    assert_names(
        RandomField::exponential(normal, 0.0..=1.0, &line, 1.0, 2),
        "a point of the field",
    );
    assert_names(RandomField::exponential(normal, 0.0..=2.0, &line, -1.0, 2), "correlation length");
    assert_names(RandomField::exponential(normal, 0.0..=2.0, &line, 1.0, usize::MAX), "modes");
    assert_names(RandomField::new(normal, &line, |a, b| f64::from(a == b), 4), "modes");
    assert_names(RandomField::new(normal, &line, |_, _| 4.0, 2), "with itself");
    assert_names(RandomField::new(normal, &line, |_, _| f64::NAN, 2), "correlation");
    assert_names(
        RandomField::new(normal, &line, |a, b| if a == b { 1.0 } else { -0.9 }, 2),
        "not positive definite",
    );
    assert_names(RandomField::new(normal, &vec![0.0; 5001], |_, _| 1.0, 2), "number of points");
    assert_names(
        RandomField::exponential(normal, 0.0..=2.0, &line, 1.0, 2)?.values(&[1.0]),
        "coefficients",
    );
    Ok(())
}
