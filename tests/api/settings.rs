//! Bad settings are refused by name, before the model runs.

use bayesbus::Error;
use bayesbus::prelude::*;

use crate::support::*;

fn never_run(_: &[f64]) -> f64 {
    unreachable!("the model ran before the settings were checked")
}

#[test]
fn of_the_update() {
    let (prior, likelihood) = (standard_normal(1), LogLikelihood::new(never_run));
    let update = || Update::new(&prior, &likelihood);
    assert_names(update().max_calls(0).run(MonteCarlo::default()), "max_calls");
    assert_names(update().batch_size(0).run(MonteCarlo::default()), "batch_size");
    assert_names(update().threads(0).run(MonteCarlo::default()), "threads");
    assert_names(update().threads(usize::MAX).run(MonteCarlo::default()), "threads");
    assert_names(
        update().max_ln_likelihood(f64::NAN).run(MonteCarlo::default()),
        "max_ln_likelihood",
    );
}

#[test]
fn of_the_methods() {
    let (rejection, subset, importance) =
        (MonteCarlo::default, SubsetSimulation::default, ImportanceSampling::default);
    let cases: [(&dyn Method, &str); 26] = [
        (&rejection().samples(0), "samples"),
        (&rejection().samples(usize::MAX), "samples"),
        (&rejection().max_draws(10), "max_draws"),
        (&subset().samples_per_level(usize::MAX), "samples_per_level"),
        (&subset().level_probability(f64::NAN), "level_probability"),
        (&subset().ln_evidence_error(0.0), "ln_evidence_error"),
        (&subset().effective_sample_size(0), "effective_sample_size"),
        (&subset().max_levels(0), "max_levels"),
        (&subset().max_passes(0), "max_passes"),
        (&importance().samples_per_level(3), "samples_per_level"),
        (&importance().max_components(0), "max_components"),
        (&importance().effective_sample_size(usize::MAX), "effective_sample_size"),
        (&importance().max_levels(0), "max_levels"),
        (&BuakMcs::default().candidates(usize::MAX), "candidates"),
        (&BuakSus::default().samples_per_level(10), "samples_per_level"),
        (&BusSsak::default().level_tolerance(0.0), "level_tolerance"),
        (&BusSsak::default().samples_per_level(20), "samples_per_level"),
        (&Pboq::default().search_tolerance(f64::NAN), "search_tolerance"),
        (&Pboq::default().checks(usize::MAX), "checks"),
        (&BusPck::default().runs_per_level(0), "runs_per_level"),
        (&BusPck::default().surrogate(PolynomialChaos::default().q_norm(2.0)), "q_norm"),
        (&Qak::default().candidates(5), "candidates"),
        (&Qak::default().autoencoder(Autoencoder::default().epochs(0)), "epochs"),
        (&BuakAis::default().initial_runs(1), "initial_runs"),
        (&BuakAis::default().surrogate_tolerance(-1.0), "surrogate_tolerance"),
        (&BuakAis::default().sampling_tolerance(f64::NAN), "sampling_tolerance"),
    ];
    let likelihood = LogLikelihood::new(never_run);
    for (method, culprit) in cases {
        assert_names(Update::new(&standard_normal(2), &likelihood).run(method), culprit);
    }
    assert_names(
        Update::new(&standard_normal(31), &likelihood).run(BuakAis::default()),
        "from 1 to 30",
    );
    assert_names(
        Update::new(&standard_normal(101), &likelihood).run(importance()),
        "from 1 to 100",
    );
}

#[test]
fn sizes_past_a_limit_are_refused_before_any_run() -> Result<(), Error> {
    let (prior, likelihood) = (standard_normal(1), LogLikelihood::new(never_run));
    let endless = SubsetSimulation::default().max_passes(usize::MAX);
    assert_names(Update::new(&prior, &likelihood).run(endless), "max_passes");
    assert_names(
        Update::new(&standard_normal(10_001), &likelihood).run(Auto::default()),
        "variables for Auto is 10001, but must be from 1 to 10000",
    );
    for (outputs, noise) in
        [(1_000_001, Noise::gaussian(1.0)?), (20_001, Noise::student_t(4.0, 1.0)?)]
    {
        let observations = Observations::new(never_run, vec![0.0; outputs], noise)?;
        assert_names(Update::new(&prior, &observations).run(Auto::default()), "number of outputs");
    }
    Ok(())
}

#[test]
fn a_methods_own_limit_is_the_reason_given() {
    let likelihood = LogLikelihood::new(|x: &[f64]| ln_normal(3.0, x[0], 0.01));
    let cases: [(&dyn Method, &str); 4] = [
        (&MonteCarlo::default().max_draws(5000), "max_draws"),
        (&SubsetSimulation::default().max_levels(1), "max_levels"),
        (&SubsetSimulation::default().max_passes(1), "max_passes"),
        (&ImportanceSampling::default().max_levels(2), "max_levels"),
    ];
    for (method, limit) in cases {
        let posterior = Update::new(&standard_normal(1), &likelihood).run(method).unwrap();
        assert!(
            matches!(posterior.status(), Status::Unfinished(reason) if reason.contains(limit)),
            "{posterior}"
        );
        assert_finite(&posterior);
    }
}
