//! Polynomial chaos, PC-Kriging and the autoencoder.

use std::f64::consts::PI;

use approx::assert_relative_eq;
use bayesbus::Error;
use bayesbus::prelude::*;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::support::*;

fn ishigami(x: &[f64]) -> f64 {
    x[0].sin() + 7.0 * x[1].sin().powi(2) + 0.1 * x[2].powi(4) * x[0].sin()
}

fn cube(seed: u64, count: usize) -> Vec<f64> {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    (0..3 * count).map(|_| generator.random_range(-PI..PI)).collect()
}

fn normals(seed: u64, count: usize) -> Vec<f64> {
    ChaCha8Rng::seed_from_u64(seed).sample_iter(StandardNormal).take(count).collect()
}

fn legendre() -> PolynomialChaos {
    PolynomialChaos::default().polynomials(vec![Polynomials::Legendre { low: -PI, high: PI }; 3])
}

/// The mean squared error at `unseen` after a fit at `seen`, and the mean predicted variance.
fn errors(
    surrogate: &mut impl Surrogate,
    dimension: usize,
    seen: &[f64],
    unseen: &[f64],
    function: impl Fn(&[f64]) -> f64,
) -> (f64, f64) {
    surrogate.fit(seen, &seen.chunks(dimension).map(&function).collect::<Vec<_>>()).unwrap();
    let count = unseen.len() / dimension;
    let (mut means, mut variances) = (vec![0.0; count], vec![0.0; count]);
    surrogate.predict(unseen, &mut means, &mut variances).unwrap();
    let squares: f64 =
        unseen.chunks(dimension).zip(means).map(|(x, mean)| (function(x) - mean).powi(2)).sum();
    (squares / count as f64, variances.iter().sum::<f64>() / count as f64)
}

#[test]
fn the_expansion_gives_the_ishigami_functions_mean_and_variance() -> Result<(), Error> {
    let variance = 49.0 / 8.0 + 0.1 * PI.powi(4) / 5.0 + 0.01 * PI.powi(8) / 18.0 + 0.5;
    for q_norm in [1.0, 0.75] {
        let mut chaos = legendre().max_degree(18).q_norm(q_norm);
        let (error, _) = errors(&mut chaos, 3, &cube(0, 200), &cube(1, 1000), ishigami);
        assert!(error < 1e-6 && chaos.terms()? < 120, "{error} with {} terms", chaos.terms()?);
        // Neither the mean nor the sd can be off by more than the root mean square error.
        assert_relative_eq!(chaos.mean()?, 3.5, epsilon = 1e-3);
        assert_relative_eq!(chaos.variance()?.sqrt(), variance.sqrt(), epsilon = 1e-3);
    }
    Ok(())
}

#[test]
fn a_sparse_hermite_polynomial_is_recovered_from_fewer_points_than_candidates() -> Result<(), Error>
{
    let polynomial = |x: &[f64]| 2.0 + 3.0 * x[0] + x[1] * x[1] + x[2] * x[7];
    let mut chaos =
        PolynomialChaos::default()
            .polynomials(vec![Polynomials::Hermite { mean: 0.0, sd: 1.0 }; 10]);
    assert!(errors(&mut chaos, 10, &normals(0, 500), &normals(1, 500), polynomial).0 < 1e-20);
    assert_relative_eq!(chaos.mean()?, 3.0, epsilon = 1e-10);
    assert_relative_eq!(chaos.variance()?, 9.0 + 2.0 + 1.0, epsilon = 1e-10);
    Ok(())
}

#[test]
fn pc_kriging_interpolates_and_beats_both_of_its_parts() -> Result<(), Error> {
    // A polynomial that Kriging's trends lack, and a bump that polynomials cannot follow.
    let function = |x: &[f64]| {
        x[0].powi(3) * x[1] + 2.0 * x[2].powi(3) + 3.0 * (-2.0 * (x[0] - 1.0).powi(2)).exp()
    };
    let (seen, unseen) = (cube(0, 80), cube(1, 1000));
    let chaos = || legendre().max_degree(4);
    let parts = errors(&mut chaos(), 3, &seen, &unseen, function)
        .0
        .min(errors(&mut Kriging::default(), 3, &seen, &unseen, function).0);
    let mut held_out = Vec::new();
    for construction in [Construction::Sequential, Construction::Optimal] {
        let mut surrogate = PcKriging::default().chaos(chaos()).construction(construction);
        assert!(errors(&mut surrogate, 3, &seen, &seen, function).0 < 1e-8);
        assert!(errors(&mut surrogate, 3, &seen, &unseen, function).0 < 0.5 * parts);
        held_out.push(
            surrogate.leave_one_out().unwrap().iter().map(|point| point.0.powi(2)).sum::<f64>(),
        );
        assert!(surrogate.terms()? >= 3);
    }
    assert!(held_out[1] <= held_out[0]);
    Ok(())
}

#[test]
fn the_outputs_shape_the_autoencoders_code() {
    // Independent inputs cannot be compressed, but the output needs only one smooth sum of them.
    let function = |x: &[f64]| {
        let sum = (0..).zip(x).map(|(i, x)| x * (0.2 * f64::from(i)).sin()).sum::<f64>() / 4.0;
        sum + 0.3 * sum * sum
    };
    let mut autoencoder = Autoencoder::default().latent_size(2).epochs(200);
    let (error, claimed) =
        errors(&mut autoencoder, 32, &normals(0, 32 * 300), &normals(1, 32 * 500), function);
    // The output's own variance is about 1.2.
    assert!(error < 0.12 && claimed > 0.25 * error, "{error} against a claimed {claimed}");
}

#[test]
fn bad_settings_and_data_are_named() {
    let line = [0.0, 1.0, 2.0, 3.0, 4.0];
    assert_names(PolynomialChaos::default().max_degree(1000).fit(&line, &line), "max_degree");
    assert_names(PolynomialChaos::default().q_norm(0.0).fit(&line, &line), "q_norm");
    assert_names(legendre().fit(&line, &line), "the expansion's inputs");
    assert_names(
        PolynomialChaos::default()
            .polynomials(vec![Polynomials::Legendre { low: 1.0, high: 1.0 }])
            .fit(&line, &line),
        "Legendre",
    );
    assert_names(PolynomialChaos::default().fit(&vec![0.0; 12_000], &[0.0, 1.0]), "5000 terms");
    assert_names(PolynomialChaos::default().variance(), "before it was fitted");
    assert_names(PcKriging::default().predict_mean(&[0.0], &mut [0.0]), "before it was fitted");
    assert_names(Autoencoder::default().latent_size(0).fit(&line, &line), "latent_size");
    assert_names(Autoencoder::default().fit(&line[..3], &line[..3]), "training points");
}

#[test]
fn every_method_takes_another_surrogate() {
    let (chaos, both) = (PolynomialChaos::default, PcKriging::default);
    let methods: [(&str, &dyn Method); 7] = [
        ("BuakMcs", &BuakMcs::default().surrogate(chaos()).initial_runs(8)),
        ("BuakSus", &BuakSus::default().surrogate(both())),
        ("BuakAis", &BuakAis::default().surrogate(both())),
        ("BusSsak", &BusSsak::default().surrogate(chaos())),
        ("Pboq", &Pboq::default().surrogate(both())),
        ("BusPck", &BusPck::default().surrogate(Kriging::default())),
        ("Qak", &Qak::default().surrogate(chaos()).candidates(10_000)),
    ];
    for (name, method) in methods {
        BASE.assert_met(
            name,
            &Update::new(&standard_normal(1), &LogLikelihood::new(base)).run(method).unwrap(),
        );
    }
}

#[test]
fn the_autoencoder_learns_a_fields_average_from_its_values() -> Result<(), Error> {
    let points: Vec<f64> = (0..12).map(|i| f64::from(i) / 11.0).collect();
    let field =
        RandomField::exponential(Marginal::normal(2e11, 1e10)?, 0.0..=1.0, &points, 1.0, 40)?;
    let prior = JointPrior::builder().field("modulus", field).build()?;
    let likelihood =
        LogLikelihood::new(|x: &[f64]| ln_normal(2.1e11, x.iter().sum::<f64>() / 12.0, 5e9));
    let method = Qak::default()
        .autoencoder(Autoencoder::default().latent_size(2).epochs(200))
        .samples_per_level(1000);
    let posterior = Update::new(&prior, &likelihood).max_calls(120).batch_size(15).run(method)?;
    // The field's average is normal, with this share of the field's variance.
    let share =
        points.iter().flat_map(|a| points.iter().map(move |b| (-(a - b).abs()).exp())).sum::<f64>()
            / 144.0;
    let gain = share / (share + 0.25);
    let error =
        (posterior.mean().iter().sum::<f64>() / 12.0 - 2e11 - gain * 1e10) / (5e9 * gain.sqrt());
    // A tenth of an sd is the verification's tolerance.
    let allowed = STANDARD_ERRORS / posterior.effective_sample_size().sqrt() + 0.1;
    assert!(posterior.is_converged() && error.abs() < allowed, "{posterior}");
    Ok(())
}
