use approx::assert_relative_eq;
use bayesbus::Error;
use bayesbus::nalgebra::DMatrix;
use bayesbus::prelude::*;

use crate::support::{assert_names, expectation};

fn pair(first: Marginal, second: Marginal, correlation: f64) -> Result<JointPrior, Error> {
    JointPrior::builder()
        .parameter("a", first)
        .parameter("b", second)
        .correlation("a", "b", correlation)
        .build()
}

fn values(prior: &JointPrior, standard: &[f64]) -> Vec<f64> {
    let mut values = vec![f64::NAN; prior.names().len()];
    prior.transform(standard, &mut values);
    values
}

#[test]
fn nataf_matches_the_lognormal_and_uniform_formulas() -> Result<(), Error> {
    let lognormal = Marginal::lognormal_from_ln(0.0, 1.0)?;
    let normal_correlation = values(&pair(lognormal, lognormal, 0.6)?, &[1.0, 0.0])[1].ln();
    assert_relative_eq!(normal_correlation, (0.6 * 1.0_f64.exp_m1()).ln_1p(), epsilon = 1e-10);

    let uniform = Marginal::uniform(0.0, 1.0)?;
    let expected = 2.0 * (std::f64::consts::PI * -0.7 / 6.0).sin();
    assert_relative_eq!(
        values(&pair(uniform, uniform, -0.7)?, &[1.0, 0.0])[1],
        uniform.transform(expected),
        epsilon = 1e-10
    );
    Ok(())
}

#[test]
fn unlike_marginals_get_the_correlation_asked_for() -> Result<(), Error> {
    let prior = pair(Marginal::gumbel(0.0, 1.0)?, Marginal::exponential(1.0)?, -0.5)?;
    let covariance = expectation(|u| expectation(|v| values(&prior, &[u, v]).iter().product()));
    assert_relative_eq!(covariance, -0.5, epsilon = 1e-8);
    Ok(())
}

#[test]
fn constants_fields_and_correlations_keep_their_places() -> Result<(), Error> {
    let normal = Marginal::normal(0.0, 1.0)?;
    let field = RandomField::exponential(normal, 0.0..=1.0, &[0.1, 0.5, 0.9], 0.4, 2)?;
    let prior = JointPrior::builder()
        .parameter("a", normal)
        .parameter("fixed", Marginal::constant(7.0)?)
        .field("f", field.clone())
        .parameter("b", normal)
        .parameter("last", Marginal::constant(8.0)?)
        .correlation("b", "a", 0.6)
        .build()?;
    assert_eq!(prior.names(), ["a", "fixed", "f[0]", "f[1]", "f[2]", "b", "last"]);
    assert_eq!(prior.dimension(), 4);
    let expected =
        [vec![1.0, 7.0], field.values(&[2.0, 3.0])?, vec![0.6 + 0.8 * 4.0, 8.0]].concat();
    assert_relative_eq!(values(&prior, &[1.0, 2.0, 3.0, 4.0])[..], expected[..], epsilon = 1e-12);
    Ok(())
}

#[test]
fn contradictions_are_named() -> Result<(), Error> {
    let normal = Marginal::normal(0.0, 1.0)?;
    let three = || {
        ["a", "b", "c"]
            .into_iter()
            .fold(JointPrior::builder(), |prior, name| prior.parameter(name, normal))
    };
    let repeated = assert_names(three().parameter("b", normal).build(), "\"b\"");
    assert!(matches!(repeated, Error::DuplicateName { .. }));
    let unknown = assert_names(three().correlation("a", "z", 0.1).build(), "\"z\"");
    assert!(matches!(unknown, Error::UnknownName { .. }));
    let indefinite =
        three().correlation("a", "b", 0.9).correlation("b", "c", 0.9).correlation("a", "c", -0.9);
    assert!(matches!(assert_names(indefinite.build(), "\"c\""), Error::NotPositiveDefinite { .. }));
    for bad in [1.0, -1.5, f64::NAN] {
        assert_names(three().correlation("a", "c", bad).build(), "\"a\" and \"c\"");
    }
    assert_names(three().correlation("a", "a", 0.5).build(), "conflicting");
    assert_names(
        three().correlation("a", "b", 0.5).correlation("b", "a", 0.4).build(),
        "conflicting",
    );
    assert_names(
        three().correlation_matrix(&["a", "b"], DMatrix::identity(3, 3)).build(),
        "correlation matrix",
    );
    let lopsided = DMatrix::from_row_slice(2, 2, &[1.0, 0.2, 0.3, 1.0]);
    assert_names(three().correlation_matrix(&["a", "b"], lopsided).build(), "(1, 0)");

    let skewed = Marginal::lognormal(1.0, 2.0)?;
    assert_names(pair(skewed, skewed, -0.5), "only -0.200 to 1.000");
    assert_names(
        pair(normal, Marginal::student_t(2.0, 0.0, 1.0)?, 0.5),
        "\"b\" has no positive, finite variance",
    );
    assert_names(
        pair(Marginal::constant(1.0)?, normal, 0.5),
        "\"a\" has no positive, finite variance",
    );
    assert_names(JointPrior::builder().build(), "random variables");
    assert_names(
        JointPrior::builder().parameter("a", Marginal::constant(1.0)?).build(),
        "random variables",
    );
    Ok(())
}
