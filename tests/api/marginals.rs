use approx::assert_relative_eq;
use bayesbus::prelude::*;
use proptest::prelude::*;

use crate::support::{assert_names, expectation, seeded};

const INF: f64 = f64::INFINITY;

#[test]
fn both_tails_match_arbitrary_precision() -> Result<(), bayesbus::Error> {
    // By bisection on mpmath's distribution functions, at 260 digits.
    let standard = [-30.0, -8.0, -1.0, 0.5, 8.0, 30.0];
    #[rustfmt::skip]
    let table = [
        (Marginal::gamma(2.5, 3.0)?, [5.781866148279e-79, 4.011389963781e-6, 3.083985403892, 8.964363094813, 120.9319587291, 1389.741565623]),
        (Marginal::gamma(400.0, 1.0)?, [54.6980011881, 260.3261314743, 380.0083524005, 409.7453553484, 581.5954813852, 1330.212724967]),
        (Marginal::inverse_gamma(3.0, 0.5)?, [1.073144639249e-3, 0.01195155148611, 0.1078083513937, 0.2570220002779, 32232.85345347, 1.619282695338e65]),
        (Marginal::beta(2.0, 50.0)?, [6.203549854814e-101, 6.985116230578e-10, 0.01392644103025, 0.04640876042243, 0.5354800402594, 0.9998953678132]),
        (Marginal::student_t(4.0, 0.0, 1.0)?, [-2.796292701084e49, -8333.279358201, -1.141626629091, 0.54124343104, 8333.279358201, 2.796292701084e49]),
        (Marginal::normal(0.0, 1.0)?.truncated(0.0, INF)?, [6.149653932658e-198, 7.796817835417e-16, 0.2001736861669, 1.01829551596, 8.084911007392, 30.02307046783]),
        (Marginal::normal(0.0, 1.0)?.truncated(10.0, INF)?, [10.0, 10.0, 10.01709323375, 10.11579124785, 13.01948706024, 31.72303756538]),
    ];
    for (marginal, values) in table {
        for (z, value) in standard.into_iter().zip(values) {
            // Right beside a cut, quantiles are interpolated.
            let precision = if z < -7.0 && value < 1e-15 && value > 0.0 { 1e-8 } else { 1e-10 };
            assert_relative_eq!(
                marginal.transform(z),
                value,
                epsilon = 0.0,
                max_relative = precision
            );
        }
    }
    Ok(())
}

#[test]
fn closed_form_tails_are_exact_at_thirty_sds() -> Result<(), bayesbus::Error> {
    let tail: f64 = 4.906_713_927_148_187e-198;
    let gumbel_scale = 6.0_f64.sqrt() / std::f64::consts::PI;
    let gumbel = |reduced: f64| gumbel_scale * (reduced - std::f64::consts::EULER_GAMMA);
    let cauchy = 1.0 / (std::f64::consts::PI * tail);
    let table = [
        (Marginal::exponential(2.0)?, 2.0 * tail, -2.0 * tail.ln()),
        (Marginal::weibull(40.0, 2e11)?, 2e11 * tail.powf(0.025), 2e11 * (-tail.ln()).powf(0.025)),
        (Marginal::gumbel(0.0, 1.0)?, gumbel(-(-tail.ln()).ln()), gumbel(-tail.ln())),
        (Marginal::uniform(0.0, 3.0)?, 3.0 * tail, 3.0),
        (Marginal::uniform(-3.0, 0.0)?, -3.0, -3.0 * tail),
        (Marginal::student_t(1.0, 0.0, 1.0)?, -cauchy, cauchy),
    ];
    for (marginal, low, high) in table {
        assert_relative_eq!(marginal.transform(-30.0), low, epsilon = 0.0, max_relative = 1e-11);
        assert_relative_eq!(marginal.transform(30.0), high, epsilon = 0.0, max_relative = 1e-11);
    }
    Ok(())
}

#[test]
fn constructors_mean_what_they_say() -> Result<(), bayesbus::Error> {
    let pi = std::f64::consts::PI;
    let table = [
        (Marginal::normal(3.0, 2.0)?, 3.0, 2.0),
        (Marginal::lognormal(2e7, 6e6)?, 2e7, 6e6),
        (
            Marginal::lognormal_from_ln(0.0, 1.0)?,
            0.5_f64.exp(),
            (2.0_f64.exp() - 1.0_f64.exp()).sqrt(),
        ),
        (Marginal::uniform(1.0, 7.0)?, 4.0, 3.0_f64.sqrt()),
        (Marginal::gumbel(2.0, 1.0)?, 2.0, 1.0),
        (Marginal::weibull(2.0, 2.0)?, pi.sqrt(), (4.0 - pi).sqrt()),
        (Marginal::exponential(5.0)?, 5.0, 5.0),
        (Marginal::gamma(4.0, 3.0)?, 12.0, 6.0),
        (Marginal::inverse_gamma(6.0, 10.0)?, 2.0, 1.0),
        (Marginal::beta_between(2.0, 3.0, 10.0, 20.0)?, 14.0, 2.0),
        (Marginal::student_t(8.0, 1.0, 3.0)?, 1.0, 12.0_f64.sqrt()),
        (Marginal::exponential(1.0)?.truncated(50.0, INF)?, 51.0, 1.0),
        (
            Marginal::uniform(0.0, 9.0)?.truncated(1.0, INF)?.truncated(-INF, 7.0)?,
            4.0,
            3.0_f64.sqrt(),
        ),
    ];
    for (marginal, mean, sd) in table {
        assert_relative_eq!(expectation(|z| marginal.transform(z)), mean, max_relative = 1e-8);
        assert_relative_eq!(
            expectation(|z| (marginal.transform(z) - mean).powi(2)).sqrt(),
            sd,
            max_relative = 1e-8
        );
    }
    let from_mode = Marginal::lognormal_from_mode(1.3, 1.0)?;
    assert_relative_eq!(from_mode.transform(0.0).ln(), 0.510237, epsilon = 1e-6);
    assert_relative_eq!(from_mode.transform(1.0).ln(), 0.510237 + 0.497868, epsilon = 1e-6);
    Ok(())
}

#[test]
fn bad_arguments_are_named() {
    let normal = Marginal::normal(0.0, 1.0).unwrap();
    for bad in [-1.0, 0.0, f64::NAN, INF] {
        assert_names(Marginal::normal(0.0, bad), "normal sd");
        assert_names(Marginal::lognormal(bad, 1.0), "lognormal mean");
        assert_names(Marginal::lognormal_from_mode(1.0, bad), "lognormal sd");
        assert_names(Marginal::lognormal_from_ln(1.0, bad), "sd of the logarithm");
        assert_names(Marginal::uniform(0.0, bad), "uniform upper bound");
        assert_names(Marginal::gumbel(0.0, bad), "Gumbel sd");
        assert_names(Marginal::weibull(bad, 1.0), "Weibull shape");
        assert_names(Marginal::gamma(bad, 1.0), "gamma shape");
        assert_names(Marginal::inverse_gamma(1.0, bad), "inverse gamma scale");
        assert_names(Marginal::beta(1.0, bad), "beta shape b");
        assert_names(Marginal::exponential(bad), "exponential mean");
        assert_names(Marginal::student_t(bad, 0.0, 1.0), "degrees of freedom");
    }
    assert_names(Marginal::constant(f64::NAN), "constant");
    assert_names(normal.truncated(2.0, 1.0), "upper truncation bound");
    assert_names(normal.truncated(f64::NAN, 1.0), "lower truncation bound");
    assert_names(normal.truncated(50.0, INF), "probability between");
    assert_names(Marginal::exponential(1.0).unwrap().truncated(-2.0, -1.0), "probability between");
    assert_names(normal.quantile(1.5), "probability");
}

fn any_marginal() -> impl Strategy<Value = Marginal> {
    let family = (0..10_u8, -3.0..4.0, -3.0..4.0, -9.0..11.0).prop_map(
        |(kind, a, b, scale): (u8, f64, f64, f64)| {
            let (a, b, scale) = (10.0_f64.powf(a), 10.0_f64.powf(b), 10.0_f64.powf(scale));
            match kind {
                0 => Marginal::normal(a * scale, scale),
                1 => Marginal::lognormal(a * scale, scale),
                2 => Marginal::uniform(-a * scale, scale),
                3 => Marginal::gumbel(a * scale, scale),
                4 => Marginal::weibull(a, scale),
                5 => Marginal::gamma(a, scale),
                6 => Marginal::inverse_gamma(a, scale),
                7 => Marginal::beta(a, b),
                8 => Marginal::exponential(scale),
                _ => Marginal::student_t(a, 0.0, scale),
            }
            .unwrap()
        },
    );
    (family, proptest::option::of((-12.0..12.0, 0.1..30.0))).prop_map(
        |(marginal, cut): (Marginal, Option<(f64, f64)>)| {
            let truncated = |(from, width)| {
                marginal.truncated(marginal.transform(from), marginal.transform(from + width)).ok()
            };
            cut.and_then(truncated).unwrap_or(marginal)
        },
    )
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn transforms_are_finite_and_monotone(marginal in any_marginal()) {
        let far = [-1e3, -40.0].into_iter();
        let grid = far.clone().chain((-120..=120).map(|step| f64::from(step) * 0.25)).chain(far.rev().map(|z: f64| -z));
        let values: Vec<f64> = grid.map(|z| marginal.transform(z)).collect();
        prop_assert!(values.iter().all(|value| value.is_finite()));
        let dip = values.windows(2).position(|pair| pair[0] > pair[1]);
        prop_assert!(dip.is_none(), "at {dip:?}: {:?}", dip.map(|i| &values[i..i + 2]));
    }

    #[test]
    fn the_distribution_function_inverts_the_quantile(marginal in any_marginal(), probability in 0.001..0.999) {
        // Where the floats are too coarse to hit the probability, the neighbours must bracket it.
        let x = marginal.quantile(probability).unwrap();
        let step = 1e-12 * x.abs() + 1e-290;
        prop_assume!(x.abs() < 1e290);
        prop_assert!(marginal.cdf(x - step).unwrap() <= probability + 1e-8);
        prop_assert!(marginal.cdf(x + step).unwrap() >= probability - 1e-8);
    }
}
