//! The traits, implemented from outside the crate.

use std::sync::atomic::{AtomicUsize, Ordering};

use bayesbus::prelude::*;
use bayesbus::{Error, Estimate, Evaluator};

use crate::support::*;

/// A variance, and a mean whose own spread is that variance.
pub struct Hierarchy(pub Marginal);

impl Prior for Hierarchy {
    fn names(&self) -> Vec<String> {
        vec!["mean".into(), "variance".into()]
    }

    fn transform(&self, standard: &[f64], values: &mut [f64]) {
        values[1] = self.0.transform(standard[1]);
        values[0] = standard[0] * values[1].sqrt();
    }
}

struct Mapped(&'static [&'static str], fn(f64) -> f64);

impl Prior for Mapped {
    fn names(&self) -> Vec<String> {
        self.0.iter().map(|&name| name.to_owned()).collect()
    }

    fn transform(&self, standard: &[f64], values: &mut [f64]) {
        values.iter_mut().zip(standard).for_each(|(value, &z)| *value = self.1(z));
    }
}

/// Only the required methods, and predictions that can be spoilt.
#[derive(Clone)]
struct Minimal(Kriging, f64);

impl Surrogate for Minimal {
    fn fit(&mut self, inputs: &[f64], outputs: &[f64]) -> Result<(), Error> {
        self.0.fit(inputs, outputs)
    }

    fn predict(
        &self,
        inputs: &[f64],
        means: &mut [f64],
        variances: &mut [f64],
    ) -> Result<(), Error> {
        self.0.predict(inputs, means, variances)?;
        means.iter_mut().for_each(|mean| *mean *= self.1);
        Ok(())
    }
}

/// Runs these points, and returns them with these weights.
pub struct Fixed(pub Vec<f64>, pub Vec<f64>);

impl Method for Fixed {
    fn run(&self, evaluator: &mut Evaluator<'_>) -> Result<Estimate, Error> {
        evaluator.evaluate(&self.0)?;
        Ok(Estimate::new(self.0.clone(), self.1.clone(), Status::Converged))
    }
}

#[test]
fn a_surrogate_needs_two_methods_and_is_not_taken_at_its_word() {
    let (prior, likelihood) = (standard_normal(1), LogLikelihood::new(base));
    let run = |factor| {
        Update::new(&prior, &likelihood)
            .max_calls(30)
            .run(BuakAis::default().surrogate(Minimal(Kriging::default(), factor)))
    };
    BASE.assert_met("BuakAis", &run(1.0).unwrap());
    // It claims no variance, so only the checks against new runs can expose it.
    assert_eq!(*run(2.0).unwrap().status(), Status::BudgetSpent);
    assert!(matches!(run(f64::NAN), Err(Error::Surrogate { .. })));
}

#[test]
fn a_faulty_prior_is_named() {
    let likelihood = LogLikelihood::new(base);
    let run = |prior: Mapped| Update::new(&prior, &likelihood).run(MonteCarlo::default());
    assert_names(run(Mapped(&["a", "a"], |z| z)), "\"a\" is used twice");
    let through_a_marginal = |z: f64| Marginal::normal(0.0, 1.0).unwrap().transform(z.sqrt());
    assert_names(run(Mapped(&["inner"], through_a_marginal)), "\"inner\" was given the value NaN");
    assert_names(run(Mapped(&["root"], f64::sqrt)), "\"root\" was given the value NaN");
    assert_names(run(Mapped(&["rare"], |z| (z + 3.0).ln())), "\"rare\" was given the value NaN");
}

#[test]
fn a_failed_point_is_not_run_again_even_under_a_discrete_prior() {
    let failed = AtomicUsize::new(0);
    let likelihood = LogLikelihood::new(|x: &[f64]| {
        failed.fetch_add(usize::from(x[0] == 1.0), Ordering::Relaxed);
        if x[0] == 1.0 { f64::NAN } else { 0.0 }
    });
    let posterior = Update::new(&Mapped(&["count"], f64::round), &likelihood)
        .batch_size(1)
        .run(MonteCarlo::default())
        .unwrap();
    assert_eq!(
        (failed.into_inner(), posterior.failed_runs(), posterior.probability(|x| x[0] == 1.0)),
        (1, 1, 0.0)
    );
}

#[test]
fn a_faulty_method_is_named() {
    let run = |method| Update::new(&standard_normal(2), &LogLikelihood::new(base)).run(method);
    assert_names(run(Fixed(vec![0.0; 3], vec![0.0])), "coordinates");
    assert_names(run(Fixed(vec![0.0; 4], vec![0.0])), "coordinates");
    assert_names(run(Fixed(vec![f64::NAN; 2], vec![0.0])), "points[0]");
    assert_names(run(Fixed(vec![0.0; 2], vec![f64::NAN])), "log weight");
}

/// Leaves out `validate`, and has a fault of its own without a budget.
struct Wrapper(Box<dyn Method>);

impl Method for Wrapper {
    fn run(&self, evaluator: &mut Evaluator<'_>) -> Result<Estimate, Error> {
        evaluator.max_calls().ok_or_else(|| Error::custom("it needs a budget"))?;
        self.0.run(evaluator)
    }
}

#[test]
fn a_wrapped_method_still_checks_its_settings() {
    let (prior, likelihood) =
        (standard_normal(1), LogLikelihood::new(|_: &[f64]| -> f64 { unreachable!() }));
    let faulty: [(Box<dyn Method>, &str); 11] = [
        (Box::new(Auto::default().tolerance(f64::NAN)), "tolerance"),
        (Box::new(MonteCarlo::default().max_draws(0)), "max_draws"),
        (Box::new(SubsetSimulation::default().samples_per_level(0)), "samples_per_level"),
        (Box::new(ImportanceSampling::default().effective_sample_size(0)), "effective_sample_size"),
        (Box::new(BuakMcs::default().candidates(0)), "candidates"),
        (Box::new(BuakSus::default().initial_runs(0)), "initial_runs"),
        (Box::new(BuakAis::default().initial_runs(0)), "initial_runs"),
        (Box::new(BusSsak::default().initial_runs(0)), "initial_runs"),
        (Box::new(Pboq::default().initial_runs(0)), "initial_runs"),
        (Box::new(BusPck::default().initial_runs(0)), "initial_runs"),
        (Box::new(Qak::default().candidates(0)), "candidates"),
    ];
    for (method, setting) in faulty {
        assert_names(Update::new(&prior, &likelihood).max_calls(9).run(Wrapper(method)), setting);
    }
    let unbounded = Update::new(&prior, &likelihood).run(Wrapper(Box::new(Auto::default())));
    assert!(matches!(assert_names(unbounded, "a budget"), Error::Custom { .. }));
}

#[test]
fn boxes_change_nothing() -> Result<(), Error> {
    let prior = || {
        JointPrior::builder()
            .parameter("x", Marginal::uniform(0.0, 3.0)?)
            .parameter("k", Marginal::constant(2.0)?)
            .build()
    };
    let likelihood =
        || Observations::new(|x: &[f64]| x[1] * x[0].exp(), vec![5.0], Noise::gaussian(0.2)?);
    let boxed: (Box<dyn Prior>, Box<dyn Likelihood>, Box<dyn Method>) =
        (Box::new(prior()?), Box::new(likelihood()?), Box::new(Auto::default()));
    assert_eq!(
        Update::new(&boxed.0, &boxed.1).run(boxed.2)?,
        Update::new(&prior()?, &likelihood()?).run(Auto::default())?
    );
    Ok(())
}

#[test]
fn a_priors_values_are_checked() {
    let prior = Mapped(&["root"], f64::sqrt);
    assert_eq!(prior.values(&[4.0]), Ok(vec![2.0]));
    assert_names(prior.values(&[]), "has 0 entries, but needs 1");
    assert_names(prior.values(&[f64::NAN]), "standard[0]");
    assert_names(prior.values(&[-4.0]), "\"root\"");
}
