//! Kriging against a dense computation that shares no code with it.

use approx::assert_relative_eq;
use nalgebra::{DMatrix, DVector};

use super::conditioned::BLOCK;
use super::*;
use crate::numerics::random::Streams;

pub(super) const KERNELS: [Kernel; 5] = [
    Kernel::Gaussian,
    Kernel::Matern52,
    Kernel::Matern32,
    Kernel::Exponential,
    Kernel::ProductMatern52,
];
const DIMENSION: usize = 3;
/// More than one block of lanes, and not a whole number of them.
const SIZE: usize = 45;
const LN_LENGTHS: [f64; DIMENSION] = [-0.4, 0.3, 0.0];

/// The textbook's bordered system, solved by plain inversion.
struct Dense {
    kernel: Kernel,
    trend: Trend,
    lengths: Vec<f64>,
    points: Vec<Vec<f64>>,
    inverse: DMatrix<f64>,
    outputs: DVector<f64>,
    variance: f64,
    deviance: f64,
}

pub(super) fn correlation(kernel: Kernel, lengths: &[f64], a: &[f64], b: &[f64]) -> f64 {
    let r = (0..a.len()).map(|k| ((a[k] - b[k]) / lengths[k]).powi(2)).sum::<f64>().sqrt();
    match kernel {
        Kernel::Gaussian => (-r * r / 2.0).exp(),
        Kernel::Matern52 => (1.0 + 5f64.sqrt() * r + 5.0 * r * r / 3.0) * (-5f64.sqrt() * r).exp(),
        Kernel::Matern32 => (1.0 + 3f64.sqrt() * r) * (-3f64.sqrt() * r).exp(),
        Kernel::Exponential => (-r).exp(),
        Kernel::ProductMatern52 => (0..a.len())
            .map(|k| correlation(Kernel::Matern52, &lengths[k..], &a[k..=k], &b[k..]))
            .product(),
    }
}

fn monomials(trend: Trend, x: &[f64]) -> Vec<f64> {
    let all = [
        1.0,
        x[0],
        x[1],
        x[2],
        x[0] * x[0],
        x[1] * x[1],
        x[2] * x[2],
        x[0] * x[1],
        x[0] * x[2],
        x[1] * x[2],
    ];
    all[..[1, 4, 10][trend as usize]].to_vec()
}

impl Dense {
    fn new(
        kernel: Kernel,
        trend: Trend,
        lengths: Vec<f64>,
        inputs: &[f64],
        outputs: &[f64],
    ) -> Self {
        let points: Vec<Vec<f64>> = inputs.chunks(DIMENSION).map(<[f64]>::to_vec).collect();
        let (n, p) = (points.len(), monomials(trend, &points[0]).len());
        let system = DMatrix::from_fn(n + p, n + p, |i, j| match (i < n, j < n) {
            (true, true) => {
                correlation(kernel, &lengths, &points[i], &points[j])
                    + if i == j { 1e-12 } else { 0.0 }
            }
            (true, false) => monomials(trend, &points[i])[j - n],
            (false, true) => monomials(trend, &points[j])[i - n],
            (false, false) => 0.0,
        });
        let outputs = DVector::from_fn(n + p, |i, _| if i < n { outputs[i] } else { 0.0 });
        let inverse = system.clone().try_inverse().unwrap();
        let variance = outputs.dot(&(&inverse * &outputs)) / (n - p) as f64;
        let deviance = (n - p) as f64 * variance.ln() + system.determinant().abs().ln();
        Self { kernel, trend, lengths, points, inverse, outputs, variance, deviance }
    }

    fn predict(&self, x: &[f64]) -> (f64, f64) {
        let mut right: Vec<f64> = self
            .points
            .iter()
            .map(|point| correlation(self.kernel, &self.lengths, point, x))
            .collect();
        right.extend(monomials(self.trend, x));
        let right = DVector::from_vec(right);
        let solution = &self.inverse * &right;
        (solution.dot(&self.outputs), self.variance * (1.0 - solution.dot(&right)))
    }
}

fn training(size: usize) -> (Vec<f64>, Vec<f64>) {
    let inputs = Streams::new(3).normal_points(size, DIMENSION);
    let outputs = inputs
        .chunks(DIMENSION)
        .map(|x| (3.0 * x[0]).sin() + (2.0 * x[1]).cos() * x[2].abs() + 5.0)
        .collect();
    (inputs, outputs)
}

fn cases() -> impl Iterator<Item = (Kernel, Trend)> {
    KERNELS.into_iter().flat_map(|kernel| Trend::ALL.map(|trend| (kernel, trend)))
}

fn assert_matches_dense(kriging: &Kriging, inputs: &[f64], outputs: &[f64]) {
    let dense = Dense::new(
        kriging.kernel,
        kriging.fitted_trend().unwrap(),
        kriging.length_scales().unwrap(),
        inputs,
        outputs,
    );
    let count = 2 * BLOCK + 37;
    let queries = Streams::new(4).normal_points(count, DIMENSION);
    let (mut means, mut variances, mut only_means) =
        (vec![0.0; count], vec![0.0; count], vec![0.0; count]);
    kriging.predict(&queries, &mut means, &mut variances).unwrap();
    kriging.predict_mean(&queries, &mut only_means).unwrap();
    assert_eq!(means, only_means);
    for (index, query) in queries.chunks(DIMENSION).enumerate() {
        let (mean, variance) = dense.predict(query);
        assert_relative_eq!(means[index], mean, max_relative = 1e-8);
        assert_relative_eq!(variances[index], variance, max_relative = 1e-6);
    }
}

#[test]
fn means_and_variances_match_after_a_fit_an_added_point_and_an_update() {
    let (inputs, outputs) = training(SIZE);
    for (kernel, trend) in cases() {
        let mut kriging = Kriging::default().kernel(kernel).trend(trend);
        let (first, rest) = inputs.split_at(40 * DIMENSION);
        kriging.fit(first, &outputs[..40]).unwrap();
        assert_matches_dense(&kriging, first, &outputs[..40]);
        let lengths = kriging.length_scales().unwrap();

        kriging.add_point(&rest[..DIMENSION], outputs[40]).unwrap();
        assert_matches_dense(&kriging, &inputs[..41 * DIMENSION], &outputs[..41]);

        let changed: Vec<f64> = outputs.iter().map(|y| y * y).collect();
        kriging.update(&inputs, &changed).unwrap();
        assert_matches_dense(&kriging, &inputs, &changed);
        assert_eq!(kriging.length_scales().unwrap(), lengths);

        kriging.update(&inputs[DIMENSION..], &outputs[1..]).unwrap();
        assert_matches_dense(&kriging, &inputs[DIMENSION..], &outputs[1..]);
    }
}

#[test]
fn deviance_and_its_gradient_match() {
    let (inputs, outputs) = training(SIZE);
    let data = Data::new(&inputs, &outputs).unwrap();
    for (kernel, trend) in cases() {
        let dense = |axis: usize, step: f64| {
            let lengths = (0..DIMENSION)
                .map(|k| (LN_LENGTHS[k] + if k == axis { step } else { 0.0 }).exp())
                .collect();
            Dense::new(kernel, trend, lengths, &data.points, &data.outputs).deviance
        };
        let process =
            search::process(kernel, &Basis::Monomials(trend), &data, &LN_LENGTHS).unwrap();
        assert_relative_eq!(process.deviance(), dense(0, 0.0), epsilon = 1e-8);
        for (axis, slope) in process.deviance_gradient(&data.points).into_iter().enumerate() {
            assert_relative_eq!(
                slope,
                (dense(axis, 1e-5) - dense(axis, -1e-5)) / 2e-5,
                epsilon = 1e-5
            );
        }
    }
}

#[test]
fn leave_one_out_residuals_match_refitting() {
    let (inputs, outputs) = training(SIZE);
    let data = Data::new(&inputs, &outputs).unwrap();
    for (kernel, trend) in cases() {
        let process =
            search::process(kernel, &Basis::Monomials(trend), &data, &LN_LENGTHS).unwrap();
        let held_out = process.leave_one_out();
        for left_out in [0, 17, SIZE - 1] {
            let (mut points, mut values) = (data.points.clone(), data.outputs.clone());
            let point: Vec<f64> =
                points.drain(left_out * DIMENSION..(left_out + 1) * DIMENSION).collect();
            let value = values.remove(left_out);
            let dense =
                Dense::new(kernel, trend, LN_LENGTHS.map(f64::exp).to_vec(), &points, &values);
            let ((residual, spread), (mean, variance)) =
                (held_out[left_out], dense.predict(&point));
            assert_relative_eq!(residual, value - mean, epsilon = 1e-8);
            assert_relative_eq!(
                spread / process.variance,
                variance / dense.variance,
                max_relative = 1e-7
            );
        }
    }
}

#[test]
fn the_fitted_lengths_maximise_the_likelihood() {
    let (inputs, outputs) = training(80);
    let mut kriging = Kriging::default().trend(Trend::Constant);
    kriging.fit(&inputs, &outputs).unwrap();
    let deviance = |axis: usize, factor: f64| {
        let mut lengths = kriging.length_scales().unwrap();
        lengths[axis] *= factor;
        Dense::new(Kernel::Matern52, Trend::Constant, lengths, &inputs, &outputs).deviance
    };
    for axis in 0..DIMENSION {
        assert!(deviance(axis, 1.0) < deviance(axis, 1.1).min(deviance(axis, 0.9)));
    }
}

#[test]
fn the_ranking_of_nested_trends_matches_refitting() {
    let inputs = Streams::new(5).normal_points(SIZE, DIMENSION);
    let outputs: Vec<f64> = inputs
        .chunks(DIMENSION)
        .map(|x| 3.0 * x[0] + x[1] * x[1] + 0.3 * (5.0 * x[2]).sin())
        .collect();
    let data = Data::new(&inputs, &outputs).unwrap();
    let (ranked, _) = crate::PolynomialChaos::default().select(&data).unwrap();
    let with_terms = |terms| {
        search::process(
            Kernel::Matern52,
            &Basis::Chaos(ranked.select(0..terms)),
            &data,
            &LN_LENGTHS,
        )
        .unwrap()
    };
    let error = |terms: usize| {
        with_terms(terms).leave_one_out().iter().map(|held_out| held_out.0.powi(2)).sum::<f64>()
    };
    let expected = (1..=ranked.len()).min_by(|&a, &b| error(a).total_cmp(&error(b))).unwrap();
    assert!(expected > 1);
    assert_eq!(with_terms(ranked.len()).best_leading_terms(&data.outputs), expected);
}
