use approx::assert_relative_eq;
use bayesbus::Error;
use bayesbus::prelude::*;
use proptest::prelude::*;

use crate::support::{assert_names, seeded};

/// A lattice that fills the unit square.
fn square(count: u32) -> Vec<f64> {
    (0..count)
        .flat_map(|i| {
            [(f64::from(i) * 0.754_877_666).fract(), (f64::from(i) * 0.569_840_291).fract()]
        })
        .collect()
}

fn fitted(mut kriging: Kriging, inputs: &[f64], function: impl Fn(&[f64]) -> f64) -> Kriging {
    kriging.fit(inputs, &inputs.chunks(2).map(function).collect::<Vec<_>>()).unwrap();
    kriging
}

fn predict(kriging: &Kriging, point: &[f64]) -> (f64, f64) {
    let (mut mean, mut variance) = ([0.0], [0.0]);
    kriging.predict(point, &mut mean, &mut variance).unwrap();
    (mean[0], variance[0])
}

#[test]
fn the_simplest_exact_trend_is_chosen_and_leaves_no_doubt() {
    type Polynomial = fn(&[f64]) -> f64;
    let cases: [(Trend, Polynomial); 3] = [
        (Trend::Constant, |_| 3.0),
        (Trend::Linear, |x| x[0] - 2.0 * x[1]),
        (Trend::Quadratic, |x| x[0] * x[1] - x[1] * x[1]),
    ];
    for (trend, polynomial) in cases {
        let kriging = fitted(Kriging::default().kernel(Kernel::Gaussian), &square(9), polynomial);
        assert_eq!(kriging.fitted_trend(), Ok(trend));
        let (mean, variance) = predict(&kriging, &[5.0, -3.0]);
        assert_relative_eq!(mean, polynomial(&[5.0, -3.0]), epsilon = 1e-8);
        assert!((0.0..1e-16).contains(&variance));
    }
}

#[test]
fn an_idle_input_gets_a_long_length_scale() {
    let lengths =
        fitted(Kriging::default(), &square(30), |x| (9.0 * x[0]).sin()).length_scales().unwrap();
    assert!(lengths[1] > 30.0 * lengths[0], "{lengths:?}");
}

#[test]
fn a_warm_start_ends_where_a_cold_one_does() {
    let function = |x: &[f64]| (9.0 * x[0]).sin() * (4.0 * x[1]).cos();
    let fresh = || Kriging::default().kernel(Kernel::Matern32).trend(Trend::Constant);
    let warm = fitted(fitted(fresh(), &square(40), function), &square(43), function);
    let cold = fitted(fresh(), &square(43), function);
    assert_relative_eq!(
        warm.length_scales().unwrap()[..],
        cold.length_scales().unwrap()[..],
        max_relative = 0.1
    );
}

#[test]
fn bad_data_are_named_and_leave_the_fit_intact() -> Result<(), Error> {
    assert_names(Kriging::default().predict_mean(&[0.0], &mut [0.0]), "before it was fitted");
    assert_names(
        Kriging::default().trend(Trend::Quadratic).fit(&square(6), &[1.0; 6]),
        "more than 6 points",
    );
    let diagonal = [0.0, 0.0, 1.0, 1.0, 2.0, 2.0, 3.0, 3.0];
    assert_names(
        Kriging::default().trend(Trend::Linear).fit(&diagonal, &[1.0, 0.0, 2.0, 0.0]),
        "general position",
    );

    let mut kriging = fitted(Kriging::default(), &square(10), |x| x[0].exp());
    let before = predict(&kriging, &[0.3, 0.3]);
    assert_names(kriging.fit(&[0.0], &[1.0]), "number of training points");
    assert_names(kriging.fit(&vec![0.0; 10_001], &vec![0.0; 10_001]), "number of training points");
    assert_names(kriging.fit(&[0.0, 1.0, 2.0], &[1.0, 2.0]), "training inputs");
    assert_names(kriging.fit(&[0.0, 1.0], &[1.0, f64::NAN]), "outputs[1]");
    assert_names(kriging.add_point(&[0.0], 1.0), "new point");
    assert_names(kriging.update(&[0.0, 1.0], &[1.0, 2.0]), "training point");
    assert_names(kriging.predict_mean(&[0.0; 3], &mut [0.0]), "inputs to predict at");
    assert_eq!(predict(&kriging, &[0.3, 0.3]), before);
    Ok(())
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn it_interpolates_any_data_in_any_units(
        outputs in prop::collection::vec(-1.0..1.0, 2..40),
        kernel in prop::sample::select(vec![Kernel::Matern52, Kernel::Matern32, Kernel::Exponential]),
        exponents in [-9..12, -9..12, -9..12],
    ) {
        let [first, second, unit] = exponents.map(|exponent| 10.0_f64.powi(exponent));
        let inputs: Vec<f64> = square(outputs.len() as u32).chunks(2).flat_map(|x| [first * (x[0] + 100.0), second * x[1]]).collect();
        let outputs: Vec<f64> = outputs.iter().map(|y| y * unit).collect();
        let mut kriging = Kriging::default().kernel(kernel);
        kriging.fit(&inputs, &outputs).unwrap();
        for (point, output) in inputs.chunks(2).zip(outputs) {
            let (mean, variance) = predict(&kriging, point);
            prop_assert!((mean - output).abs() < 1e-4 * unit && (0.0..1e-6 * unit * unit).contains(&variance));
        }
        let (mean, variance) = predict(&kriging, &[1e300, -1e300]);
        prop_assert!(mean.is_finite() && variance.is_finite());
    }
}
