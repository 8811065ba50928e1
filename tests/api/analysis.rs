//! Predictions, modes and the comparison of models.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use approx::assert_relative_eq;
use bayesbus::benchmarks::Problem;
use bayesbus::nalgebra::DMatrix;
use bayesbus::prelude::*;
use bayesbus::{Error, Progress};
use rayon::prelude::*;

use crate::support::*;

/// An interval's ends are right if their true probabilities are, to within the sampling error.
#[track_caller]
fn assert_interval((low, high): (f64, f64), cdf: impl Fn(f64) -> f64, draws: f64) {
    let allowed = STANDARD_ERRORS * (0.05 * 0.95 / draws).sqrt();
    assert!(
        (cdf(low) - 0.05).abs() < allowed && (cdf(high) - 0.95).abs() < allowed,
        "{low} to {high}"
    );
}

#[test]
fn bands_before_and_after_the_data() -> Result<(), Error> {
    let (prior, likelihood) = (standard_normal(1), base_observed());
    let posterior = Update::new(&prior, &likelihood).run(Auto::default())?;
    let model = |x: &[f64]| [x[0], 3.0 * x[0]];
    for (prediction, mean, sd) in [
        (Prediction::from_prior(&prior), 0.0, 1.0),
        (Prediction::from_posterior(&posterior), 0.8, 0.2_f64.sqrt()),
    ] {
        let bands = prediction.max_calls(4000).noise(Noise::gaussian([0.5, 2.0])?).run(&model)?;
        assert_eq!((bands.calls(), bands.failed_runs(), bands.samples().len()), (4000, 0, 4000));
        assert!((bands.mean()[0] - mean).abs() < STANDARD_ERRORS * sd / 2000.0_f64.sqrt());
        assert_interval(bands.credible_intervals(0.9)?[1], |y| phi((y / 3.0 - mean) / sd), 2000.0);
        assert_interval(
            bands.predictive_intervals(0.9)?[1],
            |y| phi((y - 3.0 * mean) / (3.0 * sd).hypot(2.0)),
            2000.0,
        );
    }
    Ok(())
}

#[test]
fn each_noise_widens_a_band_by_its_own_law() -> Result<(), Error> {
    let prior = JointPrior::builder()
        .parameter("x", Marginal::normal(0.0, 1.0)?)
        .parameter("s", Marginal::constant(0.09)?)
        .build()?;
    let band = |noise| {
        Ok::<_, Error>(
            Prediction::from_prior(&prior)
                .noise(noise)
                .run(&|_: &[f64]| [1.0, 2.0])?
                .predictive_intervals(0.9)?[1],
        )
    };
    assert_interval(
        band(Noise::lognormal(NoiseLevel::unknown_variance(&prior, "s")?)?)?,
        |y| phi((y / 2.0).ln() / 0.3),
        20_000.0,
    );
    assert_interval(
        band(Noise::student_t(1.0, 0.5)?)?,
        |y| 0.5 + ((y - 2.0) / 0.5).atan() / std::f64::consts::PI,
        20_000.0,
    );
    assert_interval(
        band(Noise::gaussian_with_covariance(&DMatrix::from_row_slice(
            2,
            2,
            &[1.0, 1.5, 1.5, 4.0],
        ))?)?,
        |y| phi((y - 2.0) / 2.0),
        20_000.0,
    );
    assert_names(band(Noise::gaussian([1.0; 3])?), "noise sds");
    Ok(())
}

#[test]
fn a_prediction_counts_failures_and_names_wrong_input() -> Result<(), Error> {
    let prior = standard_normal(1);
    let prediction = || Prediction::from_prior(&prior).max_calls(64);
    let bands = prediction().runs_in_flight(3).run(&|x: &[f64]| x[0].ln())?;
    assert_eq!((bands.calls(), bands.failed_runs()), (64, 32));
    assert_names(bands.predictive_intervals(0.9), "needs the noise");
    assert_names(bands.credible_intervals(1.5), "probability");
    assert_names(prediction().run(&|_: &[f64]| f64::NAN), "all 64 runs");
    assert_names(prediction().run(&|x: &[f64]| vec![0.0; 1 + usize::from(x[0] > 0.0)]), "outputs");
    assert_names(prediction().max_calls(0).run(&|x: &[f64]| x[0]), "max_calls");
    assert_names(
        prediction().noise_of(&LogLikelihood::new(base)).run(&|x: &[f64]| x[0]),
        "needs Observations",
    );
    Ok(())
}

#[test]
fn a_learned_prediction_has_the_bands_of_the_model_from_few_runs() -> Result<(), Error> {
    let (prior, likelihood) = (standard_normal(2), base_observed());
    let posterior = Update::new(&prior, &likelihood).run(Auto::default())?;
    let model = |x: &[f64]| [(0.5 * (x[0] + x[1])).exp(), 7.0];
    for (prediction, mean, sd) in [
        (Prediction::from_prior(&prior), 0.0, 0.5_f64.sqrt()),
        (Prediction::from_posterior(&posterior), 0.4, 0.3_f64.sqrt()),
    ] {
        let bands = prediction.active_learning().batch_size(2).run(&model)?;
        assert!(*bands.status() == Status::Converged && bands.calls() < 70, "{}", bands.calls());
        assert!(bands.surrogate_error().unwrap() <= 0.05 && bands.sd()[1] == 0.0);
        assert_interval(bands.credible_intervals(0.9)?[0], |y| phi((y.ln() - mean) / sd), 1000.0);
    }

    // Six runs cannot show a wave, so the band must owe its width to the surrogate's error.
    let wave = |x: &[f64]| (9.0 * x[0]).sin() * (9.0 * x[1]).sin();
    let rough = Prediction::from_prior(&prior).active_learning().max_calls(6).run(&wave)?;
    assert!(*rough.status() == Status::BudgetSpent && rough.surrogate_error().unwrap() > 0.5);
    assert_names(
        Prediction::from_prior(&prior).active_learning().max_calls(2).run(&wave),
        "two more",
    );
    Ok(())
}

#[test]
fn a_prediction_is_observed_stopped_and_resumed() -> Result<(), Error> {
    let (prior, folder, calls) =
        (standard_normal(1), tempfile::tempdir().unwrap(), AtomicUsize::new(0));
    let posterior = Update::new(&prior, &base_observed()).run(Auto::default())?;
    let model = |x: &[f64]| [x[0], f64::from(calls.fetch_add(1, Ordering::Relaxed) == usize::MAX)];
    let prediction = || Prediction::from_posterior(&posterior).max_calls(50).batch_size(4);
    let journalled = || prediction().journal(folder.path().join("runs"));
    let stop = |now: &Progress| {
        if now.calls >= 20 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let part = journalled().observer(stop).run(&model)?;
    assert_eq!((part.status(), part.calls(), part.samples().len()), (&Status::Stopped, 20, 20));
    let resumed = journalled().run(&model)?;
    assert_eq!(calls.load(Ordering::Relaxed), 50);
    assert_eq!(resumed, prediction().run(&model)?);
    assert!(resumed.is_converged() && !part.is_converged());
    assert_names(journalled().noise(Noise::gaussian([0.1; 3])?).run(&model), "noise sds");
    assert_names(journalled().model_tag("finer mesh").run(&model), "tag");
    Ok(())
}

#[test]
fn the_surrogate_gives_the_observed_outputs_for_free() -> Result<(), Error> {
    let prior = JointPrior::builder()
        .parameter("a", Marginal::uniform(0.5, 3.0)?)
        .parameter("s", Marginal::lognormal(0.1, 0.05)?)
        .build()?;
    let model = |x: &[f64]| [x[0].powi(2), x[0].exp(), x[0].sin(), x[0].sqrt(), 1.0 / x[0]];
    let groups = vec![
        DataGroup::repeated(vec![vec![2.2], vec![2.3]], Noise::gaussian(0.2)?)?,
        DataGroup::new(vec![4.6], Noise::lognormal(NoiseLevel::unknown_sd(&prior, "s")?)?)?,
        DataGroup::new(vec![1.0], Noise::student_t(4.0, 0.1)?)?,
        DataGroup::new(
            vec![1.2, 0.7],
            Noise::gaussian_with_covariance(&DMatrix::from_row_slice(
                2,
                2,
                &[0.01, 0.005, 0.005, 0.01],
            ))?,
        )?,
    ];
    let likelihood = Observations::grouped(model, groups)?;
    let posterior = Update::new(&prior, &likelihood).run(Auto::default())?;
    let fast = posterior.surrogate()?.stand_in(&prior, &likelihood)?;
    let predict =
        |model: &dyn Model| Prediction::from_posterior(&posterior).noise_of(&likelihood).run(model);
    let (free, paid) = (predict(&fast)?, predict(&model)?);
    for ((free, paid), sd) in free.mean().iter().zip(paid.mean()).zip(paid.sd()) {
        assert!((free - paid).abs() < 0.04 * sd.max(0.01));
    }

    let surrogate = posterior.surrogate()?;
    assert_names(surrogate.stand_in(&standard_normal(2), &likelihood), "another prior");
    assert_names(surrogate.stand_in(&prior, &base_observed()), "other outputs");
    assert_names(
        surrogate.stand_in(&prior, &Observations::new(model, vec![1.0; 5], Noise::gaussian(1.0)?)?),
        "other measurements",
    );
    assert_names(
        Update::new(&prior, &likelihood).max_calls(9).run(MonteCarlo::default())?.surrogate(),
        "no surrogate",
    );
    Ok(())
}

#[test]
fn models_are_compared_with_their_errors() -> Result<(), Error> {
    let prior = standard_normal(1);
    let update = |shift: f64, budget| {
        Update::new(&prior, &LogLikelihood::new(|x: &[f64]| base(x) + shift))
            .max_calls(budget)
            .run(MonteCarlo::default())
    };
    let (first, second) = (update(-2000.0, 100_000)?, update(-2001.0, 100)?);
    let comparison = Comparison::new([("first", &first), ("second", &second)])?
        .prior_probabilities(&[1.0, 3.0])?;
    let ln_factor = comparison.ln_bayes_factor("first", "second")?;
    let error = comparison.ln_bayes_factor_error("first", "second")?;
    assert!(
        (ln_factor - 1.0).abs() < STANDARD_ERRORS * error
            && error == first.ln_evidence_error().hypot(second.ln_evidence_error())
    );
    let share = 1.0 / (1.0 + 3.0 * (-ln_factor).exp());

    assert_relative_eq!(
        [comparison.probability("first")?, comparison.probability_error("first")?][..],
        [share, share * (1.0 - share) * error][..],
        max_relative = 1e-9
    );
    assert!(
        !comparison.is_converged()
            && comparison.to_string().contains("\"second\" did not converge")
    );
    assert_names(comparison.probability("third"), "third");
    assert_names(comparison.prior_probabilities(&[1.0, -1.0]), "prior probability");
    assert_names(Comparison::new([("a", &first), ("a", &second)]), "twice");
    Ok(())
}

#[test]
fn modes_are_found_and_shown() -> Result<(), Error> {
    let posterior = Problem::load("two-storey", None)?.update().run(Auto::default())?;
    let modes = posterior.modes();
    assert!(
        modes.len() == 2
            && (modes[0].mass - posterior.probability(|x| x[0] < 1.0)).abs() < 1e-3
            && modes[0].mean[0] < 1.0
            && modes[1].sd[0] < 0.2,
        "{modes:?}"
    );
    assert!(posterior.to_string().contains("2 (0.4"));

    let ten = Problem::load("ten-modes", None)?.update().run(ImportanceSampling::default())?;
    let allowed = STANDARD_ERRORS * (0.09 / ten.effective_sample_size()).sqrt();
    assert!(
        ten.modes().len() == 10 && ten.modes().iter().all(|mode| (mode.mass - 0.1).abs() < allowed)
    );
    Ok(())
}

#[test]
fn only_a_true_valley_parts_modes() {
    type Shape = fn(&[f64]) -> f64;
    let shapes: [(Shape, usize); 6] = [
        (|_| 0.0, 1),
        (|x| ln_normal(x[0].hypot(x[1]), 1.5, 0.05), 1),
        (|x| ln_normal(x[1], x[0] * x[0], 0.05), 1),
        (|x| -3.0 * (x[0] / 0.01).powi(2).ln_1p(), 1),
        (|x| ln_normal(x[0].abs(), 0.6, 0.5), 1),
        // Two long parallel ridges, which overlap on both axes.
        (|x| ln_normal((x[0] - x[1]).abs(), 0.3, 0.05), 2),
    ];
    shapes.into_par_iter().enumerate().for_each(|(index, (shape, count))| {
        for (name, method) in samplers().into_iter().skip(1) {
            let posterior = Update::new(&standard_normal(3), &LogLikelihood::new(shape))
                .run(method.as_ref())
                .unwrap();
            assert_eq!(posterior.modes().len(), count, "shape {index} by {name}");
            assert_eq!(posterior.to_string().contains("mode (mass)"), count > 1);
        }
    });
}
