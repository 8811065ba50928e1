use approx::assert_relative_eq;
use bayesbus::Error;
use bayesbus::nalgebra::DMatrix;
use bayesbus::prelude::*;
use statrs::distribution::{Continuous, LogNormal, StudentsT};

use crate::support::{assert_names, ln_normal, standard_normal};

fn first_two(x: &[f64]) -> [f64; 2] {
    [x[0], x[1]]
}

fn density(noise: Noise, x: &[f64]) -> f64 {
    Observations::new(first_two, vec![1.0, 3.0], noise).unwrap().ln_likelihood(x).unwrap()
}

fn with_noise_parameter() -> Result<JointPrior, Error> {
    let normal = Marginal::normal(0.0, 1.0)?;
    JointPrior::builder()
        .parameter("a", normal)
        .parameter("b", normal)
        .parameter("s", Marginal::exponential(1.0)?)
        .build()
}

#[test]
fn densities_match_their_formulas() -> Result<(), Error> {
    let x = [1.5, 2.0, 0.25];
    let gaussian = |a, b| ln_normal(1.0, 1.5, a) + ln_normal(3.0, 2.0, b);
    assert_relative_eq!(density(Noise::gaussian(0.5)?, &x), gaussian(0.5, 0.5), epsilon = 1e-12);
    assert_relative_eq!(
        density(Noise::gaussian([0.5, 2.0])?, &x),
        gaussian(0.5, 2.0),
        epsilon = 1e-12
    );
    let prior = with_noise_parameter()?;
    assert_relative_eq!(
        density(Noise::gaussian(NoiseLevel::unknown_sd(&prior, "s")?)?, &x),
        gaussian(0.25, 0.25),
        epsilon = 1e-12
    );
    assert_relative_eq!(
        density(Noise::gaussian(NoiseLevel::unknown_variance(&prior, "s")?)?, &x),
        gaussian(0.5, 0.5),
        epsilon = 1e-12
    );

    // Sds 1 and 2 with correlation 0.6: the first measurement, then the second given the first.
    let covariance = DMatrix::from_row_slice(2, 2, &[1.0, 1.2, 1.2, 4.0]);
    let chained = ln_normal(1.0, 1.5, 1.0) + ln_normal(3.0, 2.0 + 1.2 * (1.0 - 1.5), 1.6);
    assert_relative_eq!(
        density(Noise::gaussian_with_covariance(&covariance)?, &x),
        chained,
        epsilon = 1e-12
    );

    let lognormal = |y, median: f64| LogNormal::new(median.ln(), 0.3).unwrap().ln_pdf(y);
    assert_relative_eq!(
        density(Noise::lognormal(0.3)?, &x),
        lognormal(1.0, 1.5) + lognormal(3.0, 2.0),
        epsilon = 1e-12
    );
    assert_eq!(density(Noise::lognormal(0.3)?, &[-1.0, 2.0]), f64::NEG_INFINITY);

    let student = |y, centre| StudentsT::new(centre, 0.3, 4.0).unwrap().ln_pdf(y);
    assert_relative_eq!(
        density(Noise::student_t(4.0, 0.3)?, &x),
        student(1.0, 1.5) + student(3.0, 2.0),
        epsilon = 1e-12
    );
    Ok(())
}

#[test]
fn repetitions_and_groups_add_up() -> Result<(), Error> {
    let twice =
        DataGroup::repeated(vec![vec![1.0, 2.0], vec![3.0, 4.0]], Noise::gaussian([0.5, 0.7])?)?;
    let once = DataGroup::new(vec![5.0], Noise::gaussian(2.0)?)?;
    let likelihood = Observations::grouped(<[f64]>::to_vec, vec![twice, once])?;
    let terms =
        [(1.0, 0.1, 0.5), (2.0, 0.2, 0.7), (3.0, 0.1, 0.5), (4.0, 0.2, 0.7), (5.0, 0.3, 2.0)];
    let expected: f64 = terms.iter().map(|&(y, mean, sd)| ln_normal(y, mean, sd)).sum();
    assert_relative_eq!(
        likelihood.ln_likelihood(&[0.1, 0.2, 0.3]).unwrap(),
        expected,
        epsilon = 1e-12
    );
    Ok(())
}

#[test]
fn closures_may_borrow_and_fail() -> Result<(), Error> {
    let texts = [String::from("1.5"), String::from("diverged")];
    let parse = |x: &[f64]| texts[x[0] as usize].parse::<f64>();
    assert_eq!(LogLikelihood::new(parse).ln_likelihood(&[0.0]), Ok(1.5));
    let observed = Observations::new(parse, vec![1.0], Noise::gaussian(1.0)?)?;
    assert_eq!(
        observed.ln_likelihood(&[1.0]),
        Err(ModelError::Failed("invalid float literal".into()))
    );

    let fatal = |_: &[f64]| Err::<f64, _>(ModelError::Fatal("no licence".into()));
    assert_eq!(fatal.evaluate(&[]), Err(ModelError::Fatal("no licence".into())));
    let overflowing = Observations::new(first_two, vec![1.0, 1.0], Noise::gaussian(1.0)?)?;
    assert_eq!(
        overflowing.ln_likelihood(&[1.0, f64::INFINITY]),
        Err(ModelError::Failed("output 1 is inf".into()))
    );
    Ok(())
}

#[test]
fn bad_noise_and_data_are_named() -> Result<(), Error> {
    for bad in [-0.1, 0.0, f64::NAN] {
        assert_names(Noise::gaussian(bad), "noise sd");
        assert_names(Noise::lognormal([0.1, bad]), "output 1");
        assert_names(Noise::student_t(bad, 1.0), "degrees of freedom");
    }
    let singular = DMatrix::from_element(2, 2, 0.3);
    assert!(matches!(
        assert_names(Noise::gaussian_with_covariance(&singular), "output 1"),
        Error::NotPositiveDefinite { .. }
    ));
    assert_names(Noise::gaussian_with_covariance(&DMatrix::zeros(2, 3)), "noise covariance");
    assert_names(DataGroup::new(vec![], Noise::gaussian(1.0)?), "number of measurements");
    assert_names(DataGroup::new(vec![1.0, f64::NAN], Noise::gaussian(1.0)?), "measured[1]");
    assert_names(DataGroup::new(vec![1.0, 0.0], Noise::lognormal(1.0)?), "measured[1]");
    assert_names(DataGroup::new(vec![1.0], Noise::gaussian([1.0, 1.0])?), "noise sds");
    assert_names(
        DataGroup::new(vec![1.0], Noise::gaussian_with_covariance(&DMatrix::identity(2, 2))?),
        "noise covariance",
    );
    assert_names(
        DataGroup::repeated(vec![vec![1.0], vec![1.0, 2.0]], Noise::gaussian(1.0)?),
        "repetitions[1]",
    );

    let prior = with_noise_parameter()?;
    assert_names(NoiseLevel::unknown_sd(&prior, "sigma"), "\"sigma\"");
    assert_names(NoiseLevel::unknown_sd(&prior, "a"), "negative");
    let never_run = |_: &[f64]| -> f64 { unreachable!() };
    let likelihood = Observations::new(
        never_run,
        vec![1.0],
        Noise::gaussian(NoiseLevel::unknown_sd(&prior, "s")?)?,
    )?;
    assert_names(Update::new(&standard_normal(3), &likelihood).run(MonteCarlo::default()), "\"s\"");
    let moved = JointPrior::builder().parameter("s", Marginal::exponential(1.0)?).build()?;
    assert_names(Update::new(&moved, &likelihood).run(MonteCarlo::default()), "another place");
    assert!(matches!(likelihood.ln_likelihood(&[]), Err(ModelError::Fatal(_))));
    Ok(())
}
