//! Stand-ins for two bridges whose papers do not give enough to rebuild them.
//!
//! The priors and the noise are the papers'. The geometry and the data are made up.

use nalgebra::DVector;

use super::beam::{assemble, clamped, frequencies};
use super::{Counter, Problem, Reference, named};
use crate::numerics::random::Streams;
use crate::{Error, Marginal, Noise, Observations};

const GRAVITY: f64 = 9.81;
const STEEL_MODULUS: f64 = 2.05e11;

/// The first segment of a cable-stayed bridge under construction, after Song et al. (2022).
pub(super) fn cable_stayed() -> Result<Problem, Error> {
    let prior = named([
        ("density", Marginal::normal(7850.0, 785.0)?),
        ("pretension", Marginal::normal(1859.5, 185.95)?),
    ])?;
    let reference = Reference::new(Some(14.2872), &[8535.3, 1767.069], &[230.564, 27.5135]);
    Problem::observed(
        prior,
        stage_deflections,
        stage_deflections(&[8600.0, 1765.0]),
        Noise::gaussian(0.001)?,
        reference,
    )
}

/// The tip's movement when the segment is hung, when its stay is tensioned, and when the crane advances.
fn stage_deflections(x: &[f64]) -> Vec<f64> {
    const ELEMENTS: usize = 4;
    const LENGTH: f64 = 11.0;
    const STAY_SINE: f64 = 0.9;
    const STAY_STIFFNESS: f64 = 1.2e7;
    const CRANE: f64 = 1.1e6;
    let (stiffness, mass) =
        assemble(&[(LENGTH, STEEL_MODULUS * 3.468, x[0] * 1.1811); ELEMENTS], 0);
    let tip = 2 * ELEMENTS;
    let point_load = |place: usize, force: f64| {
        DVector::from_fn(tip + 2, |i, _| if i == place { force } else { 0.0 })
    };
    // Only the new segment, the outer element, adds weight.
    let segment = &mass - assemble(&[(LENGTH, 0.0, x[0] * 1.1811); ELEMENTS - 1], 2).1;
    let weight =
        segment * DVector::from_fn(tip + 2, |i, _| if i % 2 == 0 { -GRAVITY } else { 0.0 });
    let stages = [
        (weight, 0.0),
        (point_load(tip, 1e3 * x[1] * STAY_SINE), 0.0),
        (point_load(tip, -CRANE) + point_load(tip - 2, CRANE), STAY_STIFFNESS),
    ];
    let deflection = |(load, stay): (DVector<f64>, f64)| {
        let mut stiffness = stiffness.clone();
        stiffness[(tip, tip)] += stay;
        clamped(stiffness)
            .lu()
            .solve(&load.remove_rows(0, 2))
            .map_or(f64::NAN, |movement| movement[tip - 2])
    };
    stages.map(deflection).to_vec()
}

/// A pier under rubber bearings, with three frequencies measured 100 times, after Kitahara et al.
pub(super) fn isolated_pier() -> Result<Problem, Error> {
    let factor = Marginal::normal(1.0, 0.14)?;
    let prior = named([("bearing", factor), ("upper", factor), ("lower", factor)])?;
    let truth = pier_frequencies(&[1.2, 1.0, 1.0]);
    let sds: Vec<f64> = truth.iter().map(|frequency| 0.05 * frequency).collect();
    let mut stream = Streams::new(0).stream();
    let measure = |_| {
        truth.iter().zip(&sds).map(|(frequency, sd)| frequency + sd * stream.normal()).collect()
    };
    let (repetitions, counter) = ((0..100).map(measure).collect(), Counter::default());
    let likelihood = Box::new(Observations::repeated(
        counter.wrap(pier_frequencies),
        repetitions,
        Noise::gaussian(sds)?,
    )?);
    let reference =
        Reference::new(Some(94.307), &[1.15764, 0.98784, 1.02358], &[0.05397, 0.14081, 0.08398]);
    Ok(Problem { prior, likelihood, reference, counter })
}

/// Four elements on a footing with sway and rocking springs, and the deck on a spring at the top.
fn pier_frequencies(x: &[f64]) -> Vec<f64> {
    let (lower, upper) =
        ((3.75, 3.06e10 * x[2], 2400.0 * 11.0), (1.25, 1.0e10 * x[1], 2400.0 * 26.4));
    let (mut stiffness, mut mass) = assemble(&[lower, lower, upper, upper], 1);
    let (top, deck) = (8, 10);
    for (place, spring, inertia) in
        [(0, 1.3965e9, 227_500.0), (1, 1.7248e10, 876_800.0), (deck, 0.0, 604_000.0)]
    {
        stiffness[(place, place)] += spring;
        mass[(place, place)] += inertia;
    }
    for (i, j, sign) in [(top, top, 1.0), (deck, deck, 1.0), (top, deck, -1.0), (deck, top, -1.0)] {
        stiffness[(i, j)] += sign * 4e7 * x[0];
    }
    frequencies(&stiffness, mass).map_or(vec![f64::NAN; 3], |all| all[..3].to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::normal::ln_density;
    use crate::numerics::points::column;
    use crate::numerics::weights::{ln_sum_exp, mean_and_sd, normalised};

    /// The midpoint rule on a box of ten posterior sds each way. The priors are `N(mean, sd)`.
    fn assert_reference_by_quadrature(problem: &Problem, priors: &[(f64, f64)]) {
        const CELLS: usize = 64;
        let Reference { ln_evidence, mean, sd, .. } = problem.reference();
        let dimension = priors.len();
        let coordinate = |cell: usize, axis: usize| {
            mean[axis]
                + 20.0
                    * sd[axis]
                    * (((cell / CELLS.pow(axis as u32) % CELLS) as f64 + 0.5) / CELLS as f64 - 0.5)
        };
        let points: Vec<f64> = (0..CELLS.pow(dimension as u32))
            .flat_map(|cell| (0..dimension).map(move |axis| coordinate(cell, axis)))
            .collect();
        let ln_mass = |x: &[f64]| {
            let ln_prior = |axis: usize| {
                ln_density(&[(x[axis] - priors[axis].0) / priors[axis].1])
                    + (20.0 * sd[axis] / CELLS as f64 / priors[axis].1).ln()
            };
            problem.likelihood().ln_likelihood(x).unwrap_or(f64::NEG_INFINITY)
                + (0..dimension).map(ln_prior).sum::<f64>()
        };
        let ln_masses: Vec<f64> = points.chunks(dimension).map(ln_mass).collect();
        let moments: Vec<_> = (0..dimension)
            .map(|axis| mean_and_sd(&column(&points, dimension, axis), &normalised(&ln_masses)))
            .collect();
        let found = format!("{} {moments:?}", ln_sum_exp(&ln_masses));
        assert!((ln_sum_exp(&ln_masses) - ln_evidence.unwrap()).abs() < 1e-3, "{found}");
        assert!(
            (0..dimension).all(|axis| (moments[axis].0 - mean[axis])
                .abs()
                .max((moments[axis].1 - sd[axis]).abs())
                < 1e-3 * sd[axis]),
            "{found}"
        );
    }

    #[test]
    fn the_cable_stayed_reference() {
        assert_reference_by_quadrature(
            &cable_stayed().unwrap(),
            &[(7850.0, 785.0), (1859.5, 185.95)],
        );
    }

    #[test]
    fn the_isolated_pier_reference() {
        assert_reference_by_quadrature(&isolated_pier().unwrap(), &[(1.0, 0.14); 3]);
    }
}
