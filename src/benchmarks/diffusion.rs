//! Steady diffusion on a line with a random diffusivity (Rossat et al., 2022, section 5.4).

use std::sync::OnceLock;

use super::{Problem, Reference, numbered};
use crate::numerics::normal;
use crate::{
    Error, ImportanceSampling, JointPrior, Marginal, Method, Noise, RandomField, SubsetSimulation,
};

const ELEMENTS: usize = 48;

const MODES: usize = 10;
const MEASURED: [f64; 11] =
    [1.146, 2.339, 3.253, 3.818, 4.282, 4.222, 4.157, 3.644, 3.032, 2.341, 1.223];

pub(super) fn problem() -> Result<Problem, Error> {
    let reference = Reference::new(
        Some(4.8504),
        &[
            0.156618, 0.614272, 0.128738, 0.203524, -0.307707, -0.540275, 0.66554, 0.139035,
            0.081114, 0.0192618,
        ],
        &[0.28986, 0.49701, 0.57943, 0.72672, 0.78059, 0.84806, 0.91231, 0.94606, 0.96379, 0.97419],
    );
    let prior = numbered("mode", [Marginal::normal(0.0, 1.0)?; MODES])?;
    Problem::observed(prior, model()?, MEASURED.to_vec(), Noise::gaussian(0.1)?, reference)
}

/// The same with 100 modes, and the 48 elements' diffusivities as the parameters.
pub(super) fn as_a_field() -> Result<Problem, Error> {
    static REFERENCE: OnceLock<Result<Reference, Error>> = OnceLock::new();
    let method = SubsetSimulation::default().ln_evidence_error(0.02).effective_sample_size(5000);
    of_values(ELEMENTS, 100, method, &REFERENCE)
}

/// The same with its ten modes, on five times as many elements. Their diffusivities are the parameters, and are redundant.
pub(super) fn finely_meshed() -> Result<Problem, Error> {
    static REFERENCE: OnceLock<Result<Reference, Error>> = OnceLock::new();
    of_values(
        5 * ELEMENTS,
        MODES,
        ImportanceSampling::default().effective_sample_size(20_000),
        &REFERENCE,
    )
}

fn of_values(
    elements: usize,
    modes: usize,
    method: impl Method,
    known: &OnceLock<Result<Reference, Error>>,
) -> Result<Problem, Error> {
    let (prior, loads) = (
        JointPrior::builder().field("diffusivity", field(elements, modes)?).build()?,
        loads(elements),
    );
    let model = move |diffusivities: &[f64]| sensors(diffusivities, &loads);
    Problem::with_computed_reference(
        prior,
        model,
        MEASURED.to_vec(),
        Noise::gaussian(0.1)?,
        method,
        known,
    )
}

fn midpoints(elements: usize) -> Vec<f64> {
    let width = (elements as f64).recip();
    (0..elements).map(|element| (element as f64 + 0.5) * width).collect()
}

fn field(elements: usize, modes: usize) -> Result<RandomField, Error> {
    RandomField::exponential(
        Marginal::lognormal_from_ln(0.1, 0.2)?,
        0.0..=1.0,
        &midpoints(elements),
        0.3,
        modes,
    )
}

/// The nodal loads left of an element sum to the element's mean of the source's integral.
fn loads(elements: usize) -> Vec<f64> {
    let width = (elements as f64).recip();
    let load = |x: f64| {
        (twice_integrated_source(x + 0.5 * width) - twice_integrated_source(x - 0.5 * width))
            / width
    };
    midpoints(elements).into_iter().map(load).collect()
}

fn model() -> Result<impl Fn(&[f64]) -> Vec<f64>, Error> {
    let (field, loads) = (field(ELEMENTS, MODES)?, loads(ELEMENTS));
    Ok(move |modes: &[f64]| {
        field.values(modes).map(|diffusivities| sensors(&diffusivities, &loads)).unwrap_or_default()
    })
}

/// Three Gaussian sources of strength 10 and variance 0.001.
fn twice_integrated_source(x: f64) -> f64 {
    let sd = 1e-3_f64.sqrt();
    let ramp = |z: f64| z * normal::cdf(z) + normal::ln_density(&[z]).exp();
    [0.25, 0.5, 0.75].iter().map(|centre| 10.0 * sd * ramp((x - centre) / sd)).sum()
}

/// Linear elements. Each one's flux is the inflow minus the loads so far; both ends are at zero.
fn sensors(diffusivities: &[f64], loads: &[f64]) -> Vec<f64> {
    let (width, spacing) = ((loads.len() as f64).recip(), loads.len() / (MEASURED.len() + 1));
    let elements = || diffusivities.iter().map(|diffusivity| width / diffusivity).zip(loads);
    let inflow = elements().map(|(resistance, load)| resistance * load).sum::<f64>()
        / elements().map(|e| e.0).sum::<f64>();
    let nodes = elements().scan(0.0, |value, (resistance, load)| {
        *value += resistance * (inflow - load);
        Some(*value)
    });
    nodes.skip(spacing - 1).step_by(spacing).take(MEASURED.len()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sensors_read_the_known_values() {
        let model = model().unwrap();
        assert!((model(&[0.0; MODES])[5] - 4.41004).abs() < 5e-6);
        assert!((model(&[1.0; MODES])[0] - 1.08663).abs() < 5e-6);
    }
}
