//! Parameters that are not plain numbers. The answers are by sums and the midpoint rule.

use std::f64::consts::TAU;

use super::{Problem, Reference, lognormal};
use crate::{Error, JointPrior, Noise};

pub(super) fn whole_number() -> Result<Problem, Error> {
    let prior = JointPrior::builder()
        .whole_number("n", 1..=8)
        .parameter("k", lognormal(10.0, 0.2)?)
        .build()?;
    let model = |x: &[f64]| vec![x[0] * x[1], x[1] * x[0].sqrt()];
    let reference = Reference::new(Some(-6.0452), &[4.0797, 10.102], &[0.3009, 0.6367]);
    Problem::observed(prior, model, vec![41.0, 20.5], Noise::gaussian(1.0)?, reference)
}

pub(super) fn choice() -> Result<Problem, Error> {
    let prior = JointPrior::builder()
        .choice("c", &[1.0, 4.0, 2.05, 0.25].map(|value| (value, 1.0)))
        .parameter("k", lognormal(10.0, 0.4)?)
        .build()?;
    let reference = Reference::new(Some(-4.3512), &[2.9243, 10.926], &[1.011, 4.279]);
    Problem::observed(prior, |x| vec![x[0] * x[1]], vec![28.0], Noise::gaussian(1.0)?, reference)
}

pub(super) fn angle() -> Result<Problem, Error> {
    let prior =
        JointPrior::builder().parameter("A", lognormal(1.0, 0.5)?).angle("phi", TAU).build()?;
    let model = |x: &[f64]| (0..4).map(|i| x[0] * (x[1] + 0.9 * f64::from(i)).cos()).collect();
    let reference = Reference::new(Some(1.4028), &[0.99733, 0.052497], &[0.0332, 0.0381]);
    Problem::observed(
        prior,
        model,
        vec![1.0, 0.58, -0.28, -0.92],
        Noise::gaussian(0.05)?,
        reference,
    )
}
