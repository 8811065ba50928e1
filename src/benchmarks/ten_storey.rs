//! A ten-storey shear building under an earthquake, after Prentzas and Fragiadakis.

use std::path::Path;
use std::sync::OnceLock;

use super::{Counter, Problem, Reference, numbered};
use crate::io::Table;
use crate::numerics::random::Streams;
use crate::{Error, ImportanceSampling, JointPrior, Marginal, Noise, Observations, Update};

const STOREYS: usize = 10;
const FLOOR_MASS: f64 = 2e4;
const DASHPOT: f64 = 6e4;
const GRAVITY: f64 = 9.81;
const STEP: f64 = 0.02;
const STEPS: usize = 500;
const NOISE: [f64; 2] = [0.119, 0.238];

/// The stiffnesses from which the data were simulated.
pub const TEN_STOREY_TARGETS: [f64; STOREYS] =
    [2.15e7, 1.75e7, 2.05e7, 2.0e7, 1.75e7, 1.7e7, 1.85e7, 1.8e7, 1.85e7, 1.7e7];

/// The ground motion and the measured accelerations.
type Record = (Vec<f64>, Vec<f64>);

fn measured_record(data: &Path) -> Result<Record, Error> {
    let record = series::<2>(&data.join("elcentro_chopra.csv"), ["time", "acc (g)"], 0)?;
    let rows =
        series::<3>(&data.join("ten_storey_observations.csv"), ["time", "floor_1", "floor_10"], 1)?;
    Ok((
        record.iter().map(|row| GRAVITY * row[1]).collect(),
        rows.iter().flat_map(|row| [row[1], row[2]]).collect(),
    ))
}

/// The data of the files, or else simulated ones, under a likelihood that takes the noise for `factor` times its size.
/// The model then also gives the eighth floor's displacement at each step, which is not measured.
pub(super) fn widened(data: Option<&Path>, factor: f64) -> Result<Problem, Error> {
    let ((ground, measured), counter) =
        (data.map_or_else(|| Ok(simulated_record()), measured_record)?, Counter::default());
    let (prior, noise) = (prior()?, Noise::gaussian(NOISE.map(|sd| factor * sd).repeat(STEPS))?);
    let model = move |stiffnesses: &[f64]| response(stiffnesses, &ground).concat();
    let uncounted =
        Observations::new(&model, measured.clone(), noise.clone())?.unmeasured_outputs(STEPS)?;
    let truth = Update::new(&prior, &uncounted)
        .seed(u64::MAX)
        .run(ImportanceSampling::default().effective_sample_size(10_000))?;
    let likelihood = Box::new(
        Observations::new(counter.wrap(model), measured, noise)?.unmeasured_outputs(STEPS)?,
    );
    Ok(Problem {
        prior,
        likelihood,
        reference: Reference::new(Some(truth.ln_evidence()), &truth.mean(), &truth.sd()),
        counter,
    })
}

pub(super) fn problem(data: &Path) -> Result<Problem, Error> {
    let (ground, measured) = measured_record(data)?;
    let reference = Reference::new(
        Some(324.9925),
        &[2.12943, 1.73401, 2.02291, 1.97208, 1.76761, 1.76899, 1.85644, 1.76188, 1.89494, 1.67016]
            .map(|k| k * 1e7),
        &[2.1387, 1.6916, 1.7574, 2.4414, 2.4535, 3.312, 2.6787, 2.6106, 3.2081, 2.6818]
            .map(|k| k * 1e5),
    );
    Problem::observed(
        prior()?,
        move |stiffnesses| accelerations(stiffnesses, &ground),
        measured,
        Noise::gaussian(NOISE.repeat(STEPS))?,
        reference,
    )
}

fn simulated_record() -> Record {
    let mut stream = Streams::new(0).stream();
    // Noise with a memory of a few steps, which swells for two seconds and then fades.
    let mut motion = 0.0;
    let shake = |step: usize| {
        motion = 0.75 * motion + 0.9 * stream.normal();
        let time = step as f64 * STEP;
        motion * (0.5 * time).min(1.0).min((0.2 * (4.0 - time)).exp())
    };
    let ground: Vec<f64> = (0..=STEPS).map(shake).collect();
    let measured = accelerations(&TEN_STOREY_TARGETS, &ground)
        .iter()
        .zip(NOISE.iter().cycle())
        .map(|(exact, sd)| exact + sd * stream.normal())
        .collect();
    (ground, measured)
}

/// The same building under a generated ground motion, with data simulated from it.
pub(super) fn simulated() -> Result<Problem, Error> {
    static REFERENCE: OnceLock<Result<Reference, Error>> = OnceLock::new();
    let (ground, measured) = simulated_record();
    let model = move |stiffnesses: &[f64]| accelerations(stiffnesses, &ground);
    let method = ImportanceSampling::default().effective_sample_size(10_000);
    Problem::with_computed_reference(
        prior()?,
        model,
        measured,
        Noise::gaussian(NOISE.repeat(STEPS))?,
        method,
        &REFERENCE,
    )
}

fn prior() -> Result<JointPrior, Error> {
    numbered("k", [Marginal::normal(2e7, 6e6)?.truncated(0.0, f64::INFINITY)?; STOREYS])
}

/// The rows for the steps from `first` to the last, checked against their times.
fn series<const N: usize>(
    path: &Path,
    header: [&str; N],
    first: usize,
) -> Result<Vec<[f64; N]>, Error> {
    let rows = Table::read(path, &header)?.complete_rows(header)?;
    let row_at = |step: usize| {
        let time = step as f64 * STEP;
        let row = rows.get(step - first).filter(|row| (row[0] - time).abs() < 1e-6);
        row.copied().ok_or_else(|| {
            Error::file(path, format!("the row for time {time:.2} is missing or out of order"))
        })
    };
    (first..=STEPS).map(row_at).collect()
}

fn accelerations(stiffnesses: &[f64], ground: &[f64]) -> Vec<f64> {
    let [accelerations, _] = response(stiffnesses, ground);
    accelerations
}

/// The lowest and the top floor's absolute accelerations at each step, and the eighth floor's displacements, by
/// Newmark's average acceleration.
fn response(stiffnesses: &[f64], ground: &[f64]) -> [Vec<f64>; 2] {
    // The tridiagonal matrix M + C Δt/2 + K Δt²/4 is eliminated once, from the ground up.
    let link = |storey: usize| {
        stiffnesses.get(storey).map_or(0.0, |k| 0.5 * STEP * DASHPOT + 0.25 * STEP * STEP * k)
    };
    let links: [f64; STOREYS + 1] = std::array::from_fn(link);
    let mut pivots = [0.0; STOREYS];
    for floor in 0..STOREYS {
        let eliminated = if floor > 0 { links[floor].powi(2) / pivots[floor - 1] } else { 0.0 };
        pivots[floor] = FLOOR_MASS + links[floor] + links[floor + 1] - eliminated;
    }

    let (mut position, mut velocity, mut acceleration) =
        ([0.0; STOREYS], [0.0; STOREYS], [-ground[0]; STOREYS]);
    let [mut outputs, mut displacements] = [2 * STEPS, STEPS].map(Vec::with_capacity);
    for shake in &ground[1..] {
        for floor in 0..STOREYS {
            position[floor] += STEP * velocity[floor] + 0.25 * STEP * STEP * acceleration[floor];
            velocity[floor] += 0.5 * STEP * acceleration[floor];
        }
        let drift = |of: &[f64; STOREYS], storey: usize| {
            of[storey] - if storey > 0 { of[storey - 1] } else { 0.0 }
        };
        let shear = |storey| {
            stiffnesses
                .get(storey)
                .map_or(0.0, |k| k * drift(&position, storey) + DASHPOT * drift(&velocity, storey))
        };
        let mut carried = 0.0;
        for floor in 0..STOREYS {
            carried = (shear(floor + 1) - shear(floor) - FLOOR_MASS * shake
                + links[floor] * carried)
                / pivots[floor];
            acceleration[floor] = carried;
        }
        for floor in (0..STOREYS).rev() {
            acceleration[floor] += acceleration
                .get(floor + 1)
                .map_or(0.0, |above| links[floor + 1] / pivots[floor] * above);
            position[floor] += 0.25 * STEP * STEP * acceleration[floor];
            velocity[floor] += 0.5 * STEP * acceleration[floor];
        }
        outputs.extend([acceleration[0] + shake, acceleration[STOREYS - 1] + shake]);
        displacements.push(position[7]);
    }
    [outputs, displacements]
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;

    /// Average acceleration is the trapezoidal rule, here on the dense first-order system.
    #[test]
    fn agrees_with_the_trapezoidal_rule() {
        let stiffnesses: Vec<f64> = (0..STOREYS).map(|storey| 2e7 - 1e6 * storey as f64).collect();
        let ground: Vec<f64> = (0..60).map(|step| (0.3 * f64::from(step)).cos()).collect();
        let drifts =
            DMatrix::from_fn(STOREYS, STOREYS, |i, j| f64::from(i == j) - f64::from(i == j + 1));
        let assemble = |springs: &[f64]| {
            -drifts.transpose()
                * DMatrix::from_diagonal(&DVector::from_row_slice(springs))
                * &drifts
                / FLOOR_MASS
        };
        let mut system = DMatrix::zeros(2 * STOREYS, 2 * STOREYS);
        system.view_mut((0, STOREYS), (STOREYS, STOREYS)).fill_with_identity();
        system.view_mut((STOREYS, 0), (STOREYS, STOREYS)).copy_from(&assemble(&stiffnesses));
        system
            .view_mut((STOREYS, STOREYS), (STOREYS, STOREYS))
            .copy_from(&assemble(&[DASHPOT; STOREYS]));
        let implicit = (DMatrix::identity(2 * STOREYS, 2 * STOREYS) - &system * (0.5 * STEP)).lu();
        let forcing = DVector::from_fn(2 * STOREYS, |i, _| -f64::from(i >= STOREYS));

        let mut state = DVector::zeros(2 * STOREYS);
        for (shakes, found) in ground.windows(2).zip(accelerations(&stiffnesses, &ground).chunks(2))
        {
            state = implicit
                .solve(
                    &(&state
                        + (&system * &state + &forcing * (shakes[0] + shakes[1])) * (0.5 * STEP)),
                )
                .unwrap();
            let absolute = &system * &state;
            assert!(
                (found[0] - absolute[STOREYS]).abs() < 1e-9
                    && (found[1] - absolute[2 * STOREYS - 1]).abs() < 1e-9
            );
        }
    }
}
