//! A shear building of twenty storeys, one of them damaged, with measured frequencies and mode shapes.

use super::{Problem, Reference, lognormal, made_up_noise, numbered};
use crate::{Error, Noise};

const STOREYS: usize = 20;
const FREQUENCIES: usize = 5;
const SHAPES: usize = 2;
const FREQUENCY_NOISE: f64 = 0.005;
const SHAPE_NOISE: f64 = 0.02;

pub(super) fn problem() -> Result<Problem, Error> {
    let mut damaged = [1.0; STOREYS];
    damaged[6] = 0.7;
    let measured = modal_data(&damaged).into_iter().zip(made_up_noise()).map(|(y, e)| y + e);
    let reference = Reference::new(
        Some(-44.887),
        &[
            1.088859, 0.9213364, 1.068453, 1.081785, 1.082967, 0.9488981, 0.8210322, 0.8724195,
            0.9683093, 1.1337, 0.9554462, 0.9760811, 1.049064, 1.021735, 0.9940156, 1.08407,
            0.891483, 1.046802, 1.063425, 1.164985,
        ],
        &[
            0.08378, 0.1275, 0.1728, 0.1506, 0.1649, 0.1472, 0.1293, 0.1446, 0.139, 0.1705, 0.1257,
            0.1369, 0.1581, 0.1417, 0.1381, 0.1573, 0.1258, 0.1456, 0.174, 0.1982,
        ],
    );
    let prior = numbered("k", [lognormal(1.0, 0.2)?; STOREYS])?;
    Problem::observed(prior, modal_data, measured.collect(), Noise::gaussian(1.0)?, reference)
}

/// `ln ω` of the lowest modes, then the shapes at every other floor, each in units of its noise.
fn modal_data(stiffnesses: &[f64]) -> Vec<f64> {
    let flexibilities = std::array::from_fn(|storey| stiffnesses[storey].recip());
    let eigenvalues = lowest_eigenvalues(&flexibilities);
    let mut outputs = eigenvalues.map(|value| 0.5 * value.ln() / FREQUENCY_NOISE).to_vec();
    for &eigenvalue in &eigenvalues[..SHAPES] {
        let (shape, _) = holzer(&flexibilities, eigenvalue);
        outputs.extend(shape[1..].iter().step_by(2).map(|sway| sway / SHAPE_NOISE));
    }
    outputs
}

/// Holzer's method: the sways from the ground up when the roof's is one, and the derivative of the
/// ground's by `ω²`. At an eigenvalue the ground is at rest.
fn holzer(flexibilities: &[f64; STOREYS], eigenvalue: f64) -> ([f64; STOREYS + 1], f64) {
    let (mut sways, mut shear, mut slope, mut shear_slope) = ([1.0; STOREYS + 1], 0.0, 0.0, 0.0);
    for (storey, flexibility) in flexibilities.iter().enumerate().rev() {
        shear += eigenvalue * sways[storey + 1];
        shear_slope += sways[storey + 1] + eigenvalue * slope;
        sways[storey] = sways[storey + 1] - shear * flexibility;
        slope -= shear_slope * flexibility;
    }
    (sways, slope)
}

/// The ground's sway is a polynomial with only real roots. With those found so far divided out,
/// Newton's method rises to the next without passing it.
fn lowest_eigenvalues(flexibilities: &[f64; STOREYS]) -> [f64; FREQUENCIES] {
    let (mut roots, mut value) = ([0.0; FREQUENCIES], 0.0);
    for mode in 0..FREQUENCIES {
        for _ in 0..100 {
            let (sways, slope) = holzer(flexibilities, value);
            let found: f64 = roots[..mode].iter().map(|root| (value - root).recip()).sum();
            let step = sways[0] / (sways[0] * found - slope);
            value += step;
            if step.abs() <= 1e-9 * value {
                break;
            }
        }
        roots[mode] = value;
        value *= 1.001;
    }
    roots
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uniform_building_has_its_known_frequencies() {
        for (mode, value) in lowest_eigenvalues(&[1.0; STOREYS]).into_iter().enumerate() {
            let angle = std::f64::consts::PI * (2 * mode + 1) as f64 / (4 * STOREYS + 2) as f64;
            assert!((value.sqrt() - 2.0 * angle.sin()).abs() < 1e-12);
        }
    }
}
