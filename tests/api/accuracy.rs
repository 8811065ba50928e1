//! The methods against closed forms, on problems that are no benchmark.

use std::sync::atomic::{AtomicBool, Ordering};

use bayesbus::Error;
use bayesbus::benchmarks::Problem;
use bayesbus::prelude::*;

use crate::support::*;

#[test]
fn an_evidence_far_below_the_smallest_float() {
    let truth = Truth { ln_evidence: BASE.ln_evidence - 5000.0, ..BASE };
    truth.assert_met_by_all(&standard_normal(1), &LogLikelihood::new(|x: &[f64]| base(x) - 5000.0));
}

#[test]
fn a_conjugate_gamma_prior() -> Result<(), Error> {
    // Seven events in two years: Gamma(2, 1) becomes Gamma(9, 1/3), and Z = 8 · 2⁷ / 3⁹.
    let likelihood =
        LogLikelihood::new(|x: &[f64]| 7.0 * (2.0 * x[0]).ln() - 2.0 * x[0] - 5040.0_f64.ln());
    let truth = Truth { ln_evidence: (1024.0_f64 / 19683.0).ln(), moments: &[(3.0, 1.0)] };
    truth.assert_met_by_all(&independent(Marginal::gamma(2.0, 1.0)?, 1), &likelihood);
    Ok(())
}

#[test]
fn subset_simulation_copes_with_many_inputs() -> Result<(), Error> {
    let likelihood = LogLikelihood::new(|x: &[f64]| {
        ln_normal(3.0, x.iter().sum::<f64>() / 200.0_f64.sqrt(), 0.3)
    });
    let posterior =
        Update::new(&standard_normal(200), &likelihood).run(SubsetSimulation::default())?;
    Truth { ln_evidence: -5.0905, moments: &[(0.19462, 0.9977); 5] }
        .assert_met("SubsetSimulation", &posterior);
    Ok(())
}

/// In the logarithms the problem is linear and Gaussian, but `ln L` falls to minus millions.
#[test]
fn far_off_runs_do_not_spoil_a_narrow_peak() -> Result<(), Error> {
    let prior = independent(Marginal::lognormal_from_ln(0.0, 0.5)?, 2);
    let likelihood = Observations::new(
        |x: &[f64]| [x[0] * x[1], x[0] / x[1]],
        vec![1.0, 1.0],
        Noise::gaussian([0.002, 0.02])?,
    )?;
    // Each output's logarithm has prior variance 0.5, and the noise is far too small to feel its shape.
    let truth = Truth {
        ln_evidence: 2.0 * ln_normal(0.0, 0.0, 0.5_f64.sqrt()),
        moments: &[(1.0, 0.01005); 2],
    };
    for batch_size in [1, 4] {
        let posterior = Update::new(&prior, &likelihood)
            .batch_size(batch_size)
            .max_calls(250)
            .run(BuakAis::default())?;
        truth.assert_met("BuakAis", &posterior);
    }
    Ok(())
}

#[test]
fn both_stopping_rules_respond_to_their_tolerances() -> Result<(), Error> {
    let (prior, likelihood) = (
        standard_normal(2),
        LogLikelihood::new(|x: &[f64]| ln_normal(0.5, x[0].sin() + x[1], 0.3)),
    );
    let run = |method: BuakAis| Update::new(&prior, &likelihood).run(method);
    let usual = run(BuakAis::default())?;
    let strict = run(BuakAis::default().surrogate_tolerance(0.001))?;
    let precise = run(BuakAis::default().sampling_tolerance(0.005))?;
    assert!(usual.is_converged() && strict.is_converged() && precise.is_converged());
    assert!(strict.calls() > usual.calls());
    assert!(
        usual.effective_sample_size() < 20_000.0 && precise.effective_sample_size() >= 40_000.0
    );
    Ok(())
}

#[test]
fn importance_sampling_keeps_a_narrow_mode_that_it_has_hit() -> Result<(), Error> {
    let problem = Problem::load("narrow-mode", None)?;
    let mut hits = 0;
    for seed in 0..20 {
        let hit = AtomicBool::new(false);
        let watched = LogLikelihood::new(|x: &[f64]| {
            hit.fetch_or((x[0] - 5.0).hypot(x[1] - 5.0) < 0.15, Ordering::Relaxed);
            problem.likelihood().ln_likelihood(x)
        });
        let posterior =
            Update::new(problem.prior(), &watched).seed(seed).run(ImportanceSampling::default())?;
        if hit.into_inner() {
            hits += 1;
            assert_probability(&posterior, |x| x[0] > 4.0, 0.5);
        }
    }
    assert!(hits > 0);
    Ok(())
}

#[test]
fn a_design_too_small_for_the_surrogate_is_extended_or_reported() -> Result<(), Error> {
    let quadratic =
        || BuakAis::default().surrogate(Kriging::default().trend(Trend::Quadratic)).initial_runs(3);
    let (prior, likelihood) = (standard_normal(1), LogLikelihood::new(base));
    BASE.assert_met("BuakAis", &Update::new(&prior, &likelihood).run(quadratic())?);
    assert_eq!(
        *Update::new(&prior, &likelihood).max_calls(3).run(quadratic())?.status(),
        Status::BudgetSpent
    );
    let hopeless = Update::new(&standard_normal(5), &likelihood).run(quadratic())?;
    assert!(
        matches!(hopeless.status(), Status::Unfinished(reason) if reason.contains("Quadratic"))
    );
    assert_finite(&hopeless);
    Ok(())
}

#[test]
fn more_checks_find_a_mode_that_an_exact_surrogate_rules_out() -> Result<(), Error> {
    // The second mode rises above the first one's flank on 6% of the prior.
    let likelihood =
        LogLikelihood::new(|x: &[f64]| ln_normal(x[0], -5.0, 1.0).max(ln_normal(x[0], 6.0, 0.05)));
    let prior = independent(Marginal::uniform(-10.0, 10.0)?, 1);
    for seed in 0..4 {
        let posterior = Update::new(&prior, &likelihood)
            .seed(seed)
            .max_calls(150)
            .run(BuakAis::default().checks(40))?;
        assert_probability(&posterior, |x| x[0] > 4.0, 0.5);
    }
    Ok(())
}
