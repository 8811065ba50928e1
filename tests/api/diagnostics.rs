//! What the data taught, and whether the model fits.

use std::sync::atomic::{AtomicUsize, Ordering};

use bayesbus::prelude::*;
use bayesbus::{Error, Finding, Fit};

use crate::support::*;

fn update<const N: usize>(
    prior: &JointPrior,
    model: fn(&[f64]) -> [f64; N],
    measured: [f64; N],
) -> Result<Posterior, Error> {
    let likelihood = Observations::new(model, measured.to_vec(), Noise::gaussian(0.1)?)?;
    Update::new(prior, &likelihood).run(Auto::default())
}

#[test]
fn the_prior_stands_beside_the_posterior_and_an_unread_parameter_is_named() -> Result<(), Error> {
    let posterior = update(&standard_normal(2), |x| [x[0]], [0.5])?;
    assert!(
        matches!(posterior.findings(), [Finding::Uninformed { names, .. }] if names == &["x1"]),
        "{posterior}"
    );
    let summary = posterior.to_string();
    let lines: Vec<&str> = summary.lines().collect();
    assert!(
        lines[0].ends_with("prior 97.5%") && summary.contains("almost nothing of x1"),
        "{summary}"
    );
    // One draw in 2,048 is 0.008 wide there.
    let end: f64 = lines[1].rsplit(' ').next().unwrap().parse().unwrap();
    assert!((end - 1.96).abs() < 0.02, "{summary}");
    assert_eq!(update(&standard_normal(2), |x| [x[0], x[1]], [0.5, 0.0])?.findings(), []);
    Ok(())
}

#[test]
fn a_frequency_fixes_only_the_ratio_of_stiffness_to_mass() -> Result<(), Error> {
    let prior = JointPrior::builder()
        .parameter("k", lognormal(4.0, 0.4))
        .parameter("m", lognormal(1.0, 0.3))
        .build()?;
    let posterior = update(&prior, |x| [(x[0] / x[1]).ln()], [1.5])?;
    let [Finding::Combination { names, weights, sd_ratio, .. }] = posterior.findings() else {
        panic!("{posterior}")
    };
    // The measurement is 0.4 z₁ - 0.3 z₂, whose prior sd is five times the noise's.
    let allowed = STANDARD_ERRORS / posterior.effective_sample_size().sqrt() + 0.04;
    assert!(
        names == &["k", "m"] && weights[0] == 1.0 && (weights[1] + 0.75).abs() < allowed,
        "{posterior}"
    );
    assert!((sd_ratio * 26.0_f64.sqrt() - 1.0).abs() < allowed, "{posterior}");
    // Two modes on a diagonal are no ridge.
    assert_eq!(
        update(&standard_normal(2), |x| [x[0] * x[0], x[0] - x[1]], [1.0, 0.0])?.findings(),
        []
    );
    Ok(())
}

#[test]
fn data_beyond_a_bound_press_on_it() -> Result<(), Error> {
    let prior = independent(Marginal::uniform(0.0, 2.0)?, 1);
    for (measured, expected) in [(2.2, Some(2.0)), (-0.2, Some(0.0)), (1.85, None)] {
        let posterior = update(&prior, |x| [x[0]], [measured])?;
        let bound = posterior.findings().iter().find_map(|own| {
            if let Finding::AtBound { bound, .. } = own { Some(*bound) } else { None }
        });
        assert_eq!(bound, expected, "{posterior}");
    }
    // A skewed posterior near zero is not held there by a density that vanishes.
    assert_eq!(update(&independent(lognormal(1.0, 1.0), 1), |x| [x[0]], [0.0])?.findings(), []);
    Ok(())
}

/// A straight line at 40 points, with errors of unit variance and no autocorrelation, and this defect on top.
pub fn line_fit(noise: Noise, defect: impl Fn(usize, f64) -> Option<f64>) -> Result<Fit, Error> {
    let (prior, calls) = (standard_normal(2), AtomicUsize::new(0));
    let line = |x: &[f64]| {
        (0..40).map(|step| 30.0 + x[0] + x[1] * f64::from(step) / 40.0).collect::<Vec<_>>()
    };
    let errors = (0..40).map(|step| defect(step, [1.0, 1.0, -1.0, -1.0][step % 4]));
    let measured =
        line(&[0.3, -0.5]).into_iter().zip(errors).map(|(exact, error)| Some(exact + 0.1 * error?));
    let likelihood = Observations::from_measurements(
        |x: &[f64]| (calls.fetch_add(1, Ordering::Relaxed), line(x)).1,
        measured,
        noise,
    )?;
    let posterior = Update::new(&prior, &likelihood).run(Auto::default())?;
    let fit = posterior.fit(&prior, &likelihood)?;
    assert_eq!(calls.load(Ordering::Relaxed), posterior.calls());
    Ok(fit)
}

#[test]
fn each_defect_of_a_fit_is_found_and_its_remedy_removes_it() -> Result<(), Error> {
    let plain = || Noise::gaussian(0.1);
    let good = line_fit(plain()?, |step, error| (step != 7).then_some(error))?;
    assert!(
        good.is_plausible()
            && good.residuals[7].is_none()
            && good.to_string().ends_with("the model fits"),
        "{good}"
    );
    let (low, high) = good.predictive_intervals[20];
    // The level is known to a sixth of the noise. A 97.5% quantile of 1,000 draws errs by 0.085 sds.
    assert!(((high - low) / 0.1 - 3.92 * 1.013).abs() < STANDARD_ERRORS * 0.12);

    let large = line_fit(plain()?, |_, error| Some(2.0 * error))?;
    assert!(large.misfit_p_value < 0.01 && large.to_string().contains("too large"), "{large}");
    assert!((large.residuals[20].unwrap() - 2.0).abs() < 0.1);
    let small = line_fit(plain()?, |_, error| Some(0.4 * error))?;
    assert!(small.misfit_p_value > 0.99 && small.to_string().contains("too wide"), "{small}");

    let wave = |step: usize, error: f64| Some(1.2 * (0.5 * step as f64).sin() + 0.45 * error);
    let serial = line_fit(plain()?, wave)?;
    assert!(
        serial.autocorrelation[0] > 0.6 && serial.to_string().contains("Noise::autocorrelated"),
        "{serial}"
    );
    assert!(
        line_fit(plain()?.autocorrelated(0.8)?, wave)?.autocorrelation[0]
            < 0.6 * serial.autocorrelation[0]
    );

    let blunder = |step: usize, error: f64| Some(if step == 11 { -6.0 } else { error });
    let spoiled = line_fit(plain()?, blunder)?;
    assert_eq!(spoiled.outliers, [11]);
    assert!(spoiled.to_string().contains("measurement 12 (-5."), "{spoiled}");
    assert!(line_fit(Noise::student_t(3.0, 0.1)?, blunder)?.is_plausible());
    assert_names(spoiled.with_lines(vec![1]), "lines");
    Ok(())
}

#[test]
#[cfg(feature = "io")]
fn an_outlier_among_counts_is_named_by_its_line_in_the_file() -> Result<(), Error> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cracks.csv");
    std::fs::write(&path, "Survey\n\nspan,cracks\n1,9\n2,12\n# rain\n3,\n4,41\n5,8\n6,11\n7,10\n")
        .unwrap();
    let (table, prior) = (
        bayesbus::io::Table::read(&path, &["span", "cracks"])?,
        independent(lognormal(10.0, 0.5), 1),
    );
    let likelihood = Observations::from_measurements(
        |x: &[f64]| [x[0]; 7],
        table.measurements("cracks")?,
        Noise::poisson(),
    )?;
    let posterior = Update::new(&prior, &likelihood).run(ImportanceSampling::default())?;
    let fit = posterior.fit_by(&likelihood, likelihood.model())?.with_lines(table.lines())?;
    assert!(fit.to_string().contains("outliers         line 8 (+"), "{fit}");

    assert!(posterior.fit(&prior, &likelihood).is_err());
    assert_names(posterior.fit_by(&likelihood, &|x: &[f64]| x[0]), "outputs");
    assert_names(posterior.fit_by(&LogLikelihood::new(base), likelihood.model()), "Observations");
    Ok(())
}
