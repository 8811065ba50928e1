//! `Auto`'s two claims, on problems whose prior no single surrogate can cover.

use bayesbus::Error;
use bayesbus::benchmarks::{Problem, Reference};
use bayesbus::prelude::*;
use rayon::prelude::*;

use crate::support::*;

/// Two peaks whose labels can change places. The prior gives the swapped order 12% of the mass.
fn two_peaks() -> Result<(JointPrior, impl Likelihood), Error> {
    let (height, width) =
        (Marginal::lognormal_from_ln(0.0, 0.5)?, Marginal::lognormal_from_ln(0.0, 0.3)?);
    let prior = JointPrior::builder()
        .parameter("h1", height)
        .parameter("at1", Marginal::normal(-1.0, 2.0)?)
        .parameter("w1", width)
        .parameter("h2", height)
        .parameter("at2", Marginal::normal(1.0, 2.0)?)
        .parameter("w2", width);
    let model = |x: &[f64]| {
        let peak = |own: &[f64], t: f64| own[0] * (-0.5 * ((t - own[1]) / own[2]).powi(2)).exp();
        (-20..=20)
            .map(|step| x.chunks(3).map(|own| peak(own, 0.3 * f64::from(step))).sum())
            .collect::<Vec<f64>>()
    };
    let data = model(&[1.3, -2.0, 0.9, 0.7, 2.0, 1.1]);
    Ok((prior.build()?, Observations::new(model, data, Noise::gaussian(0.01)?)?))
}

#[test]
fn a_twin_that_few_starts_reach_is_found_and_weighed() -> Result<(), Error> {
    let (prior, likelihood) = two_peaks()?;
    // The data are symmetric and sharp, so the odds are the prior's: (1 + 1) / 8 against (9 + 9) / 8.
    let swapped = 1.0 / (1.0 + 2.0_f64.exp());
    (0..4).into_par_iter().for_each(|seed| {
        let posterior = Update::new(&prior, &likelihood)
            .seed(seed)
            .max_calls(600)
            .run(Auto::default())
            .unwrap();
        let (accuracy, coverage) = (posterior.accuracy().unwrap(), posterior.coverage().unwrap());
        assert!(posterior.is_converged() && accuracy.is_met && coverage.is_met, "{posterior}");
        assert!(accuracy.error <= accuracy.tolerance && accuracy.confirming_runs >= 3);
        assert!(
            coverage.searches >= 5 && coverage.modes >= 2 && coverage.unseen_share <= Some(0.1),
            "{posterior}"
        );
        assert_probability(&posterior, |x| x[1] > x[4], swapped);
    });
    Ok(())
}

#[test]
fn a_budget_that_ends_the_searches_keeps_the_mode_and_says_what_is_missing() -> Result<(), Error> {
    let (prior, likelihood) = two_peaks()?;
    let whole = Update::new(&prior, &likelihood).run(Auto::default())?;
    let cut =
        Update::new(&prior, &likelihood).max_calls(2 * whole.calls() / 3).run(Auto::default())?;
    assert!(*cut.status() == Status::BudgetSpent && !cut.coverage().unwrap().is_met, "{cut}");
    assert!(cut.to_string().contains("coverage     NOT MET"));
    // One of the two modes is enough for this.
    assert!((cut.ln_evidence() - whole.ln_evidence()).abs() < 3.0, "{cut}");
    Ok(())
}

#[test]
fn a_surrogate_of_the_modes_stands_in_and_invents_no_other() -> Result<(), Error> {
    let (prior, likelihood) = two_peaks()?;
    let posterior = Update::new(&prior, &likelihood).run(Auto::default())?;
    let fast = posterior.surrogate()?.stand_in(&prior, &likelihood)?;
    let draws = posterior.resample(50, 0)?;
    let errors =
        draws.iter().map(|x| fast.ln_likelihood(x).unwrap() - likelihood.ln_likelihood(x).unwrap());
    assert!(errors.map(f64::abs).sum::<f64>() / 50.0 < 0.3);
    let top = fast.ln_likelihood(&draws[0]).unwrap();
    for far in [-3.0, -1.0, 0.5, 2.0] {
        assert!(fast.ln_likelihood(&prior.values(&[far; 6])?).unwrap() < top - 100.0);
    }
    Ok(())
}

#[test]
fn a_linear_model_needs_no_search() -> Result<(), Error> {
    let posterior = Problem::load("unimodal-10d", None)?.update().run(Auto::default())?;
    let coverage = posterior.coverage().unwrap();
    assert!(coverage.is_met && coverage.exploring_runs >= 3);
    assert_eq!((coverage.searches, coverage.unseen_share), (0, None));
    Ok(())
}

#[test]
fn ln_l_alone_is_searched_too() -> Result<(), Error> {
    let prior = independent(Marginal::lognormal_from_ln(0.0, 1.0)?, 3);
    let curve = |x: &[f64], t: f64| x[0] * (-x[1] * t).exp() + x[2];
    let likelihood = LogLikelihood::new(|x: &[f64]| {
        let times = (0..30).map(|step| 0.2 * f64::from(step));
        times.map(|t| ln_normal(curve(&[4.0, 0.6, 0.5], t), curve(x, t), 0.03)).sum::<f64>()
    });
    let truth = Update::new(&prior, &likelihood).run(TransitionalMcmc::default())?;
    let posterior = Update::new(&prior, &likelihood).max_calls(300).run(Auto::default())?;
    let verdict =
        Reference::new(Some(truth.ln_evidence()), &truth.mean(), &truth.sd()).judge(&posterior);
    assert!(verdict.converged && verdict.is_right(), "{posterior}");
    assert!(posterior.coverage().unwrap().searches >= 5);
    Ok(())
}

#[test]
fn searches_give_the_same_bits_on_any_threads_and_take_batches() -> Result<(), Error> {
    let (prior, likelihood) = two_peaks()?;
    let run = |threads| {
        Update::new(&prior, &likelihood).batch_size(4).threads(threads).run(Auto::default())
    };
    let alone = run(1)?;
    assert!(alone == run(3)? && alone.is_converged() && 3 * alone.batches() < alone.calls());
    Ok(())
}
