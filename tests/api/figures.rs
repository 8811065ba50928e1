//! The figures are well-formed at any scale and under any name.
#![cfg(feature = "plot")]

use bayesbus::Error;
use bayesbus::benchmarks::{Problem, ReliabilityProblem};
use bayesbus::plot::Figure;
use bayesbus::prelude::*;

use crate::files::{awkward_posterior, awkward_prior};
use crate::support::*;

/// The figure's texts. Set `BAYESBUS_FIGURES` to a folder to look at the figures.
#[track_caller]
fn texts(figure: &Figure, name: &str) -> Vec<String> {
    if let Some(folder) = std::env::var_os("BAYESBUS_FIGURES") {
        figure.save(std::path::Path::new(&folder).join(name).with_extension("svg")).unwrap();
    }
    let document = roxmltree::Document::parse(figure.svg()).unwrap();
    assert!(!figure.svg().contains("NaN") && !figure.svg().contains("inf"));
    assert!(
        document
            .descendants()
            .all(|node| ["", "svg", "rect", "path", "text"].contains(&node.tag_name().name()))
    );
    document
        .descendants()
        .filter(|node| node.has_tag_name("text"))
        .filter_map(|node| node.text().map(str::to_owned))
        .collect()
}

#[test]
fn a_corner_plot_shows_modes_and_keeps_names_as_text() -> Result<(), Error> {
    let problem = Problem::load("two-storey", None)?;
    let posterior = problem.update().run(Auto::default())?;
    assert!(
        texts(&Figure::corner(&posterior, problem.prior())?, "modes")
            .iter()
            .any(|text| text.starts_with("mode 2, mass 0.4"))
    );
    assert!(texts(&Figure::learning(&posterior), "learning").contains(&"converged".to_owned()));
    assert_names(Figure::corner_of(&posterior, problem.prior(), &["x3"]), "x3");
    assert_names(Figure::corner_of(&posterior, problem.prior(), &["x1"; 17]), "corner plot");

    let shown = texts(&Figure::corner(&awkward_posterior(), &awkward_prior())?, "names");
    assert!(shown.contains(&"</text><script>&\u{fffd}".to_owned()));
    Ok(())
}

#[test]
fn ten_parameters_of_any_size() -> Result<(), Error> {
    let scales = [
        (2e11, 1e10),
        (1e-9, 1e-10),
        (2e11, 3.0),
        (0.0, 1e-30),
        (-451.54, 0.05),
        (1e200, 1e199),
        (0.0, 1.0),
        (3e4, 6e3),
        (0.012, 0.001),
    ];
    let prior = (1..).zip(scales).fold(JointPrior::builder(), |prior, (number, (mean, sd))| {
        prior.parameter(
            format!("stiffness of storey {number}{}", "!".repeat(number / 9 * 30)),
            Marginal::normal(mean, sd).unwrap(),
        )
    });
    let prior = prior
        .parameter("k", Marginal::uniform(0.0, 1.0)?)
        .parameter("fixed", Marginal::constant(1.0)?)
        .build()?;
    let model = |x: &[f64]| [x[0] / 1e10 - 20.0 + x[1] * 1e10 - 10.0, x[9]];
    let posterior =
        Update::new(&prior, &Observations::new(model, vec![1.0, 0.95], Noise::gaussian(0.2)?)?)
            .run(Auto::default())?;
    let shown = texts(&Figure::corner(&posterior, &prior)?, "ten");
    assert!(
        ["× 1e11", "× 1e-9"].iter().all(|unit| shown.contains(&(*unit).to_owned()))
            && !shown.contains(&"fixed".to_owned())
    );
    texts(&Figure::corner_of(&posterior, &prior, &["fixed"])?, "constant");
    Ok(())
}

#[test]
fn the_smallest_results_can_be_drawn() -> Result<(), Error> {
    let prior = standard_normal(2);
    let posterior =
        Update::new(&prior, &LogLikelihood::new(base)).max_calls(1).run(Auto::default())?;
    assert!(texts(&Figure::learning(&posterior), "one run").contains(&"NOT CONVERGED".to_owned()));
    texts(&Figure::corner(&posterior, &prior)?, "one sample");
    let bands = Prediction::from_prior(&prior)
        .noise(Noise::gaussian(1e-9)?)
        .run(&|x: &[f64]| 1e-9 * x[0])?;
    assert!(
        texts(&Figure::bands(&bands, &[2e11], &[], ["a < b", "y"])?, "one output")
            .contains(&"a < b".to_owned())
    );
    assert_names(Figure::bands(&bands, &[1.0, 2.0], &[], ["x", "y"]), "positions");
    assert_names(Figure::bands(&bands, &[1.0], &[[0.0, f64::NAN]], ["x", "y"]), "measured");
    Ok(())
}

#[test]
fn a_limit_state_is_drawn_with_its_runs_and_its_course() -> Result<(), Error> {
    let problem = ReliabilityProblem::load("four-branch-6")?;
    let found = problem.analysis().active_learning().run()?;
    let shown = texts(&Figure::limit_state(&found)?, "limit-state");
    assert!(
        ["safe run", "failing run", "x2"].iter().all(|text| shown.contains(&(*text).to_owned()))
    );
    assert!(
        texts(&Figure::failure_learning(&found), "failure-course")
            .contains(&"converged".to_owned())
    );
    let sampled = ReliabilityProblem::load("capacity-2")?.analysis().run()?;
    assert!(!texts(&Figure::limit_state(&sampled)?, "sampled").contains(&"safe run".to_owned()));

    let prior = standard_normal(2);
    let crashes =
        |x: &[f64]| if x[1] > 3.0 { Err("diverged") } else { Ok(5.0 - x[0] - 0.1 * x[1]) };
    let crashed = Reliability::new(&prior, crashes).active_learning().max_calls(80).run()?;
    assert!(texts(&Figure::limit_state(&crashed)?, "crashed").contains(&"no answer".to_owned()));

    let none = Reliability::new(&standard_normal(2), |_: &[f64]| 1.0).run()?;
    assert_names(Figure::limit_state(&none), "failure region");
    assert!(
        texts(&Figure::failure_learning(&none), "no-failure").contains(&"NOT CONVERGED".to_owned())
    );
    Ok(())
}

#[test]
fn a_field_is_drawn_on_a_line_and_on_a_plane() -> Result<(), Error> {
    let (prior, posterior, places) = crate::many_inputs::measured_line()?;
    let field = posterior.field(&prior, "depth", 0.95)?;
    let line = texts(&Figure::field_on_line(&field, &places, ["x <m>", "depth"])?, "field_line");
    assert!(["x <m>", "prior: mean and 95% band"].iter().all(|own| line.contains(&(*own).into())));
    assert_names(Figure::field_on_line(&field, &places[1..], ["", ""]), "positions");

    let points: Vec<[f64; 2]> =
        (0..60).map(|own| [f64::from(own % 10), f64::from(own / 10)]).collect();
    let correlation = |a: &[f64; 2], b: &[f64; 2]| (-(a[0] - b[0]).hypot(a[1] - b[1]) / 3.0).exp();
    let modulus = RandomField::new(Marginal::normal(30.0, 3.0)?, &points, correlation, 40)?;
    let prior = JointPrior::builder().field("modulus", modulus).build()?;
    let cores =
        Observations::new(|x: &[f64]| [x[12], x[47]], vec![25.0, 34.0], Noise::gaussian(0.5)?)?;
    let field = Update::new(&prior, &cores)
        .max_calls(200)
        .run(Auto::default())?
        .field(&prior, "modulus", 0.95)?;
    let plane =
        texts(&Figure::field_on_plane(&field, &points, ["x", "y", "E & co"])?, "field_plane");
    assert!(plane.iter().any(|own| own.contains("E & co")), "{plane:?}");
    assert_names(Figure::field_on_plane(&field, &points[1..], ["", "", ""]), "points");
    Ok(())
}

#[test]
fn a_fit_is_drawn_with_its_outliers_named() -> Result<(), Error> {
    let defect = |step: usize, error: f64| {
        (step != 30).then_some(if step == 11 {
            -6.0
        } else {
            (0.5 * step as f64).sin() + 0.5 * error
        })
    };
    let fit = crate::diagnostics::line_fit(Noise::gaussian(0.1)?, defect)?
        .with_lines(Vec::from_iter(5..45))?;
    assert!(texts(&Figure::fit(&fit), "fit").contains(&"line 16".to_owned()));
    let of_two_files = fit.with_lines(Vec::from_iter((2..10).chain(2..34)))?;
    let found = texts(&Figure::fit(&of_two_files), "fit_of_two_files");
    assert!(
        ["measurement", "measurement 12 on line 5"]
            .iter()
            .all(|own| found.contains(&(*own).into()))
    );
    Ok(())
}
