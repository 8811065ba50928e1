//! Predictions, failure probabilities, modes and the comparison of models.

use approx::assert_relative_eq;
use bayesbus::benchmarks::{Problem, ReliabilityProblem};
use bayesbus::nalgebra::DMatrix;
use bayesbus::prelude::*;
use bayesbus::{Error, FailureProbability};
use rayon::prelude::*;

use crate::support::*;

fn phi(z: f64) -> f64 {
    0.5 * libm::erfc(-z / std::f64::consts::SQRT_2)
}

fn base_observed() -> impl Likelihood {
    Observations::new(|x: &[f64]| x[0], vec![1.0], Noise::gaussian(0.5).unwrap()).unwrap()
}

#[track_caller]
fn assert_estimates(found: &FailureProbability, truth: f64) {
    let error = (found.probability() / truth).ln().abs();
    assert!(
        found.is_converged() && error < STANDARD_ERRORS * found.coefficient_of_variation(),
        "{found}\nnot {truth}"
    );
}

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
fn the_benchmarks_failure_probabilities() {
    ReliabilityProblem::NAMES.par_iter().for_each(|name| {
        let problem = ReliabilityProblem::load(name).unwrap();
        assert_estimates(&problem.analysis().run().unwrap(), problem.probability());
    });
}

#[test]
fn failure_after_the_data_by_the_model_and_by_either_surrogate() -> Result<(), Error> {
    let (prior, observed, scalar) = (standard_normal(1), base_observed(), LogLikelihood::new(base));
    // The load is no parameter of the update, and comes first here.
    let with_load = JointPrior::builder()
        .parameter("load", Marginal::normal(0.0, 1.0)?)
        .parameter("x0", Marginal::normal(0.0, 1.0)?)
        .build()?;
    let (analysis, truth) = (
        || Reliability::new(&with_load, |x: &[f64]| 5.0 + x[1] - x[0]),
        phi(-5.8 / 1.2_f64.sqrt()),
    );
    let direct = analysis().given(&LogLikelihood::new(|x: &[f64]| base(&x[1..]))).run()?;
    assert_estimates(&direct, truth);
    assert_relative_eq!(
        phi(-direct.reliability_index()),
        direct.probability(),
        max_relative = 1e-9
    );
    for likelihood in [&observed as &dyn Likelihood, &scalar] {
        let posterior = Update::new(&prior, likelihood).run(Auto::default())?;
        let fast = posterior.surrogate()?.stand_in(&prior, likelihood)?;
        let found = analysis().given_stand_in(&fast).coefficient_of_variation(0.2).run()?;
        assert_estimates(&found, truth);
        assert!(found.likelihood_calls() == 0 && direct.likelihood_calls() > 0);
    }
    Ok(())
}

#[test]
fn chains_that_mix_badly_are_lengthened() -> Result<(), Error> {
    // The posterior's tail has a shelf, which short chains seldom cross.
    let ln_likelihood = |x: &[f64]| -0.5 * ((x[0] + 0.5 * (2.0 * x[0]).sin()) / 0.3).powi(2);
    let mass_above = |low: f64| -> f64 {
        let midpoints = (0..100_000).map(|cell| low + 1e-4 * (f64::from(cell) + 0.5));
        midpoints.map(|x| (ln_likelihood(&[x]) - 0.5 * x * x).exp()).sum()
    };
    let (prior, likelihood) = (standard_normal(1), LogLikelihood::new(ln_likelihood));
    for seed in 0..3 {
        let analysis = Reliability::new(&prior, |x: &[f64]| 2.2 - x[0]).given(&likelihood);
        assert_estimates(&analysis.seed(seed).run()?, mass_above(2.2) / mass_above(-5.0));
    }
    Ok(())
}

#[test]
fn a_surrogate_that_does_not_know_the_tail_says_so() -> Result<(), Error> {
    let (prior, likelihood) = (
        standard_normal(1),
        Observations::new(
            |x: &[f64]| x[0] + 0.5 * (2.0 * x[0]).sin(),
            vec![0.0],
            Noise::gaussian(1.0)?,
        )?,
    );
    let posterior = Update::new(&prior, &likelihood).run(Auto::default().tolerance(0.3))?;
    let fast = posterior.surrogate()?.stand_in(&prior, &likelihood)?;
    // Failure lies beyond every run.
    let found = Reliability::new(&prior, |x: &[f64]| 5.0 - x[0])
        .given_stand_in(&fast)
        .coefficient_of_variation(0.5)
        .run()?;
    assert!(
        matches!(found.status(), Status::Unfinished(reason) if reason.contains("unsure")),
        "{found}"
    );
    Ok(())
}

#[test]
fn certain_or_impossible_failure() -> Result<(), Error> {
    let prior = standard_normal(1);
    let certain = Reliability::new(&prior, |x: &[f64]| x[0] - 5000.0).run()?;
    assert_eq!(
        (
            (certain.probability(), certain.upper_bound()),
            certain.coefficient_of_variation() < 1e-12,
            certain.is_converged()
        ),
        ((1.0, 1.0), true, true)
    );

    let impossible = Reliability::new(&prior, |x: &[f64]| x[0] * x[0] + 1.0).run()?;
    assert!(
        impossible.probability() == 0.0
            && impossible.upper_bound() == 3.0 / 5000.0
            && impossible.calls() < 200_000,
        "{impossible}"
    );
    assert!(!impossible.is_converged() && impossible.to_string().contains("below"));

    // The levels close in on zero, away from the true failures.
    let misleading =
        Reliability::new(&prior, |x: &[f64]| (1.0 + x[0] * x[0]).min(10.0 * (4.5 - x[0]))).run()?;
    assert!(!misleading.is_converged() && misleading.upper_bound() > phi(-4.5));
    let remote = Reliability::new(&prior, |x: &[f64]| 40.0 - x[0]).run()?;
    assert!(remote.probability() == 0.0 && remote.upper_bound() < 1e-29, "{remote}");

    // A limit state that gives no slope to follow is no better than counting.
    let stepped =
        Reliability::new(&prior, |x: &[f64]| if x[0] > 6.0 { -1.0 } else { 1.0 }).run()?;
    assert_eq!(
        ((stepped.probability(), stepped.upper_bound()), stepped.calls()),
        ((0.0, 3.0 / 5000.0), 5000)
    );
    assert_estimates(
        &Reliability::new(&prior, |x: &[f64]| if x[0] > 2.5 { -1.0 } else { 1.0 }).run()?,
        phi(-2.5),
    );
    Ok(())
}

#[test]
fn failed_runs_widen_the_answer_to_bounds() -> Result<(), Error> {
    let fragile = |x: &[f64]| if x[0] < -2.8 { Err("diverged") } else { Ok(3.0 - x[0]) };
    let found = Reliability::new(&standard_normal(1), fragile).run()?;
    assert_estimates(&found, phi(-3.0));
    let crashing = LogLikelihood::new(|x: &[f64]| if x[0] > 2.6 { f64::NAN } else { base(x) });
    let hidden =
        Reliability::new(&standard_normal(1), |x: &[f64]| 2.5 - x[0]).given(&crashing).run()?;
    assert!(hidden.failed_likelihood_runs() > 0 && !hidden.is_converged(), "{hidden}");
    assert!(
        found.failed_runs() > 0
            && (found.upper_bound() / (phi(-3.0) + phi(-2.8))).ln().abs() < STANDARD_ERRORS * 0.1,
        "{found}"
    );
    assert_names(
        Reliability::new(&standard_normal(1), |_: &[f64]| f64::NAN).run(),
        "runs of the model failed",
    );
    assert_names(
        Reliability::new(&standard_normal(1), |x: &[f64]| x[0])
            .given(&LogLikelihood::new(|_: &[f64]| f64::NEG_INFINITY))
            .run(),
        "likelihood was zero",
    );
    Ok(())
}

#[test]
fn a_budget_leaves_a_bound_and_threads_change_nothing() -> Result<(), Error> {
    let (prior, likelihood) = (standard_normal(2), base_observed());
    let analysis = || Reliability::new(&prior, |x: &[f64]| 5.0 - x[1]);
    for budget in [1, 300, 12_000] {
        for found in [
            analysis().max_calls(budget).run()?,
            analysis().given(&likelihood).max_calls(budget).run()?,
        ] {
            assert!(
                *found.status() == Status::BudgetSpent
                    && found.calls().max(found.likelihood_calls()) == budget,
                "{found}"
            );
            assert!(
                (phi(-5.0)..=1.0).contains(&found.upper_bound())
                    && !found.to_string().contains("NaN"),
                "{found}"
            );
        }
    }
    assert_eq!(
        analysis().given(&likelihood).runs_in_flight(1).run()?,
        analysis().given(&likelihood).runs_in_flight(5).run()?
    );
    assert_names(analysis().samples_per_level(10).run(), "samples_per_level");
    for share in [0.0, 1.0, f64::NAN] {
        assert_names(analysis().coefficient_of_variation(share).run(), "coefficient_of_variation");
    }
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
