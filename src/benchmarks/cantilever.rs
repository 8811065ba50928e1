//! A cantilever whose flexibility is a random field, with ten measured deflections.

use super::{Problem, Reference, made_up_noise, numbered};
use crate::numerics::points::dot;
use crate::{Error, Marginal, Noise};

const LENGTH: f64 = 5.0;
const LOAD: f64 = 20.0;
const MEDIAN_FLEXIBILITY: f64 = 1e-4;
const CORRELATION_LENGTH: f64 = 2.0;
const SENSORS: u32 = 10;
const NOISE: f64 = 0.001;

pub(super) fn coarse() -> Result<Problem, Error> {
    problem(Reference::new(
        Some(49.268),
        &[
            0.5357, 0.2461, 0.2591, 0.2878, 0.264, 0.1916, 0.0717, -0.0483, -0.1908, -0.2733,
            -0.3149, -0.3059, -0.257, -0.1572, -0.0901, -0.0378, -0.0007, 0.0181, 0.0268, 0.0314,
            0.0263, 0.0229, 0.0139, 0.0068, -0.0068,
        ],
        &[
            0.404, 0.9473, 0.9467, 0.9395, 0.9433, 0.937, 0.9454, 0.945, 0.9455, 0.9494, 0.9532,
            0.9549, 0.9562, 0.9654, 0.9726, 0.9771, 0.9802, 0.9879, 0.9988, 0.9975, 0.9988, 0.9979,
            0.9986, 0.9985, 0.999,
        ],
    ))
}

pub(super) fn fine() -> Result<Problem, Error> {
    problem(Reference::new(
        Some(49.287),
        &[
            0.5157, 0.1171, 0.1257, 0.1181, 0.1268, 0.1229, 0.1268, 0.1213, 0.127, 0.1225, 0.1349,
            0.1378, 0.143, 0.1426, 0.1424, 0.1347, 0.1325, 0.128, 0.1179, 0.1003, 0.0911, 0.0862,
            0.0689, 0.0546, 0.0368, 0.0142, 0.0049, -0.017, -0.0269, -0.0365, -0.0633, -0.075,
            -0.1029, -0.1, -0.1102, -0.1126, -0.1425, -0.1537, -0.1414, -0.1445, -0.152, -0.1612,
            -0.1581, -0.1604, -0.1472, -0.1422, -0.1457, -0.1241, -0.127, -0.1106, -0.1036,
            -0.0815, -0.0829, -0.0711, -0.0599, -0.0561, -0.0369, -0.0387, -0.0274, -0.032,
            -0.0213, -0.0236, -0.0025, -0.0017, -0.0056, 0.0013, 0.0046, 0.0023, 0.0046, 0.0172,
            0.0157, 0.0197, 0.0304, 0.0212, 0.0222, 0.0193, 0.0239, 0.0158, 0.0196, 0.0265, 0.0111,
            0.0147, 0.0064, 0.0187, 0.0153, 0.0073, 0.009, 0.0145, -0.0054, 0.0036, 0.0072, 0.0045,
            0.0167, 0.0035, -0.0006, -0.0033, 0.0064, -0.0008, -0.0046, -0.0037,
        ],
        &[
            0.4623, 0.9843, 0.9901, 0.9878, 0.9899, 0.9823, 0.9849, 0.9861, 0.9901, 1.001, 0.9921,
            0.985, 0.9832, 0.9871, 0.9857, 0.9835, 0.9796, 0.9785, 0.9817, 0.9844, 0.9809, 0.9806,
            0.9821, 0.9837, 0.9832, 0.9888, 0.9906, 0.9851, 0.9816, 0.9876, 0.9851, 0.988, 0.9913,
            0.983, 0.9877, 0.9963, 1.001, 0.9887, 0.9967, 0.9875, 0.9909, 0.9847, 0.9836, 0.9864,
            0.9918, 0.9867, 0.9875, 0.9907, 0.9856, 0.9884, 0.9854, 0.9934, 0.9894, 0.9872, 0.9914,
            0.9903, 0.9931, 0.9922, 0.9931, 0.9963, 0.9918, 0.9968, 0.9983, 0.9936, 0.9931, 0.9902,
            0.9936, 0.9964, 0.9944, 0.9952, 0.9994, 0.9998, 1.017, 0.9958, 0.9943, 0.9947, 0.9973,
            0.9973, 0.999, 1.001, 1.004, 0.9975, 0.9964, 0.9994, 0.9986, 1.0, 0.9963, 0.9994,
            1.004, 1.001, 1.0, 0.9988, 1.014, 0.9978, 0.9964, 1.002, 1.0, 0.996, 1.003, 0.9978,
        ],
    ))
}

/// The beam has a cell for each parameter of the `reference`.
fn problem(reference: Reference) -> Result<Problem, Error> {
    let cells = reference.mean.len();
    let width = LENGTH / cells as f64;
    let midpoints = || (0..cells).map(|cell| (cell as f64 + 0.5) * width);
    let influence = |sensor: u32| -> Vec<f64> {
        let place = LENGTH * f64::from(sensor) / f64::from(SENSORS);
        let weight = LOAD * MEDIAN_FLEXIBILITY * width;
        midpoints().map(|s| weight * (LENGTH - s) * (place - s).max(0.0)).collect()
    };
    let influences: Vec<Vec<f64>> = (1..=SENSORS).map(influence).collect();
    let deflections = move |factors: Vec<f64>| -> Vec<f64> {
        influences.iter().map(|row| dot(row, &factors)).collect()
    };
    let exact = deflections(midpoints().map(|s| (0.4 * (1.5 * s).sin()).exp()).collect());
    let measured = exact.iter().zip(made_up_noise()).map(|(y, e)| y + NOISE * e).collect();

    let correlation = (-width / CORRELATION_LENGTH).exp();
    let innovation = (1.0 - correlation * correlation).sqrt();
    let model = move |u: &[f64]| {
        let later = u[1..].iter().scan(u[0], |z, u| {
            *z = correlation * *z + innovation * u;
            Some(*z)
        });
        deflections(std::iter::once(u[0]).chain(later).map(|z| (0.35 * z).exp()).collect())
    };
    let prior = numbered("u", vec![Marginal::normal(0.0, 1.0)?; cells])?;
    Problem::observed(prior, model, measured, Noise::gaussian(NOISE)?, reference)
}
