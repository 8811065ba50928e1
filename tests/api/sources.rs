//! Several likelihoods in one update, and data that come in turns.

use std::sync::atomic::{AtomicUsize, Ordering};

use bayesbus::prelude::*;
use bayesbus::{Error, Warning};
use tempfile::tempdir;

use crate::support::*;

/// By the midpoint rule, for all six measurements of the decay.
const DECAY: Truth =
    Truth { ln_evidence: -0.7845, moments: &[(12.097, 0.2269), (0.40442, 0.00996)] };
const TIMES: [f64; 6] = [1.0, 2.0, 3.0, 5.0, 7.0, 10.0];
const MEASURED: [f64; 6] = [8.1, 5.3, 3.7, 1.5, 0.8, 0.2];

fn decay_prior() -> Result<JointPrior, Error> {
    JointPrior::builder()
        .parameter("A", lognormal(10.0, 0.5))
        .parameter("k", lognormal(0.3, 0.5))
        .build()
}

fn decay<'a, M: Into<Measurement>>(
    times: &'a [f64],
    measured: Vec<M>,
    runs: &'a AtomicUsize,
) -> impl Likelihood + 'a {
    let model = move |x: &[f64]| {
        runs.fetch_add(1, Ordering::Relaxed);
        times.iter().map(|time| x[0] * (-x[1] * time).exp()).collect::<Vec<_>>()
    };
    Observations::from_measurements(model, measured, Noise::gaussian(0.1).unwrap()).unwrap()
}

fn halves(runs: &[AtomicUsize; 2]) -> [impl Likelihood; 2] {
    [0, 1]
        .map(|half| decay(&TIMES[3 * half..][..3], MEASURED[3 * half..][..3].to_vec(), &runs[half]))
}

fn counted(runs: &[AtomicUsize; 2]) -> Vec<usize> {
    runs.iter().map(|own| own.load(Ordering::Relaxed)).collect()
}

fn reported(posterior: &Posterior) -> Vec<usize> {
    posterior.sources().iter().map(|own| own.calls).collect()
}

#[test]
fn likelihoods_multiply_under_every_method() -> Result<(), Error> {
    // Two readings with twice the variance are the base case, but for their difference's density.
    let half =
        || Observations::new(|x: &[f64]| x[0], vec![1.0], Noise::gaussian(0.5_f64.sqrt()).unwrap());
    let (prior, first, second) = (standard_normal(1), half()?, half()?);
    let bare = LogLikelihood::new(|x: &[f64]| second.ln_likelihood(x));
    let truth = Truth { ln_evidence: BASE.ln_evidence + ln_normal(0.0, 0.0, 1.0), ..BASE };
    for (name, method) in methods() {
        let posterior = Update::new(&prior, &first).and(&bare).run(method)?;
        truth.assert_met(name, &posterior);
        assert_eq!(reported(&posterior).iter().sum::<usize>(), posterior.calls());
    }
    let corrected = Update::new(&prior, &first).and(&second).run(Auto::default().correction(30))?;
    truth.assert_met("Auto", &corrected);
    Ok(())
}

#[test]
fn each_model_has_its_own_calls_and_surrogate() -> Result<(), Error> {
    let prior = standard_normal(2);
    let easy = Observations::new(|x: &[f64]| x[0], vec![0.5], Noise::gaussian(0.2)?)?
        .unread_parameters(&prior, &["x1"])?;
    let hard = Observations::new(
        |x: &[f64]| x[1] + 0.3 * (2.0 * (x[0] + x[1])).sin(),
        vec![0.8],
        Noise::gaussian(0.05)?,
    )?;
    let update = || Update::new(&prior, &easy).and(&hard);
    let posterior = update().run(Auto::default())?;
    assert_agrees(&posterior, &update().run(TransitionalMcmc::default())?);
    let calls = reported(&posterior);
    assert!(2 * calls[0] < calls[1], "{posterior}");
    let fast = posterior.sources()[0].surrogate.as_ref().unwrap().stand_in(&prior, &easy)?;
    assert!((fast.evaluate(&[0.4, 0.6]).unwrap()[0] - 0.4).abs() < 1e-3);
    assert_names(posterior.surrogate(), "sources()");
    Ok(())
}

#[test]
fn models_that_need_searches_are_run_together() -> Result<(), Error> {
    let prior = standard_normal(3);
    let first = Observations::new(
        // The outputs span so many decades that no surrogate of the whole prior will do.
        |x: &[f64]| [x[0] * x[0] * (4.0 * x[2]).exp(), (6.0 * x[1]).exp()],
        vec![2.0, 1.0],
        Noise::gaussian(0.01)?,
    )?;
    let second = Observations::new(
        |x: &[f64]| (2.0 * x[2]).exp() + x[1],
        vec![1.0],
        Noise::gaussian(0.01)?,
    )?;
    let update = || Update::new(&prior, &first).and(&second);
    let posterior = update().max_calls(500).run(Auto::default())?;
    assert_agrees(&posterior, &update().run(TransitionalMcmc::default())?);
    assert!(
        posterior.coverage().unwrap().searches > 0 && posterior.modes().len() == 2,
        "{posterior}"
    );
    Ok(())
}

#[test]
fn data_in_turns_continue_from_the_earlier_runs() -> Result<(), Error> {
    let (prior, runs) = (decay_prior()?, <[AtomicUsize; 2]>::default());
    let known = (0..6).map(|at| (at < 3).then_some(MEASURED[at])).collect();
    let before = Update::new(&prior, &decay(&TIMES, known, &runs[0])).run(Auto::default())?;
    let (earlier, all) = (before.surrogate()?.runs(), decay(&TIMES, MEASURED.to_vec(), &runs[0]));
    let after = Update::new(&prior, &all).earlier_runs(&earlier).run(Auto::default())?;
    DECAY.assert_met("Auto", &after);
    assert!(after.calls() < before.calls() && counted(&runs)[0] <= 40);

    // The later data may also be of another model.
    let runs = Default::default();
    let [first, second] = halves(&runs);
    let earlier = Update::new(&prior, &first).run(Auto::default())?.surrogate()?.runs();
    let both =
        Update::new(&prior, &first).earlier_runs(&earlier).and(&second).run(Auto::default())?;
    DECAY.assert_met("Auto", &both);
    assert!(
        reported(&both)[0] < earlier.len() && counted(&runs).iter().sum::<usize>() <= 40,
        "{both}"
    );
    Ok(())
}

#[test]
fn any_budget_holds_and_the_journals_resume() -> Result<(), Error> {
    let (folder, prior, runs) = (tempdir().unwrap(), decay_prior()?, Default::default());
    let ([first, second], paths) =
        (halves(&runs), ["first", "second"].map(|name| folder.path().join(name)));
    let update = || Update::new(&prior, &first).journal(&paths[0]).and(&second).journal(&paths[1]);
    for budget in [1, 5, 6, 9, 10, 11, 17] {
        match update().max_calls(budget).run(Auto::default()) {
            Ok(cut) => {
                assert_finite(&cut);
                assert_eq!((cut.status(), cut.calls()), (&Status::BudgetSpent, budget));
            }
            Err(error) => {
                assert!(budget <= 5 && matches!(error, Error::NoRuns), "{budget}: {error}")
            }
        }
    }
    let resumed = update().run(Auto::default())?;
    assert_eq!(reported(&resumed), counted(&runs));
    assert_eq!(resumed, Update::new(&prior, &first).and(&second).threads(1).run(Auto::default())?);
    let sampled =
        Update::new(&prior, &first).and(&second).max_calls(101).run(MonteCarlo::default())?;
    assert_eq!(reported(&sampled), [50, 50]);
    Ok(())
}

#[test]
fn a_failure_of_either_model_is_zero_likelihood() -> Result<(), Error> {
    let (prior, flat) = (
        standard_normal(1),
        LogLikelihood::new(|x: &[f64]| if x[0] < 0.0 { f64::NAN } else { 0.0 }),
    );
    let posterior =
        Update::new(&prior, &base_observed()).and(&flat).run(ImportanceSampling::default())?;
    assert!(
        posterior.samples().all(|x| x[0] >= 0.0)
            && matches!(posterior.warnings(), [Warning::FailedRuns { .. }])
    );
    assert_eq!(
        [0, 1].map(|own| posterior.sources()[own].failed_runs),
        [0, posterior.failed_runs()]
    );
    let broken =
        LogLikelihood::new(|_: &[f64]| Err::<f64, _>(ModelError::Failed("no licence".into())));
    assert_names(
        Update::new(&prior, &base_observed()).and(&broken).run(Auto::default()),
        "no licence",
    );
    Ok(())
}
