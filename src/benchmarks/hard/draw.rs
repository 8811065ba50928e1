//! Drawing a curve, its priors and its data around a challenge.

use super::Challenge::{self, *};
use super::fit::CurveFit;
use super::priors::{Family, Input};
use super::terms::Term::{self, *};
use super::terms::{Curve, Role};
use crate::Error;
use crate::benchmarks::dice::Dice;
use crate::numerics::points::{max, range};

/// Each has 4 to 11 parameters, which leaves room for the noise's.
fn forms(challenge: Challenge) -> &'static [&'static [Term]] {
    match challenge {
        Decades => &[
            &[Decay, Decay],
            &[Decay, Decay, Decay],
            &[TwoCompartments],
            &[Growth, Decay],
            &[Growth, Gaussian, Constant],
            &[Power, Power],
            &[Bateman, Power],
            &[Logistic, Power],
            &[StretchedDecay, Lorentzian],
        ],
        WeakDirections => &[
            &[Decay, Decay, Constant],
            &[Decay, Decay, Decay],
            &[MichaelisMenten, MichaelisMenten],
            &[Hill, Constant],
            &[Haldane, Constant],
            &[Rational, Constant],
            &[TwoCompartments, Constant],
            &[Bateman, Decay],
            &[Logistic, Power, Constant],
            &[Gaussian, StretchedDecay, Constant],
        ],
        SwappableTerms => &[
            &[Decay, Decay],
            &[Decay, Decay, Constant],
            &[Gaussian, Gaussian],
            &[Gaussian, Gaussian, Decay],
            &[Lorentzian, Lorentzian, Constant],
            &[Gaussian, Gaussian, Gaussian],
            &[Logistic, Logistic, Constant],
            &[Hill, Hill],
            &[DampedWave, DampedWave],
            &[Bateman, Constant],
        ],
        LocalOptima => &[
            &[DampedWave, Constant],
            &[DampedWave, Decay],
            &[DampedWave, DampedWave, Constant],
            &[Wave, Logistic],
            &[Wave, Wave, Constant],
            &[Wave, Wave, Power, Constant],
            &[Gaussian, Lorentzian, Decay],
            &[Lorentzian, Wave, Constant],
        ],
        WidePriors | UnknownNoise | Misfit | Bound => &[
            &[Decay, Decay],
            &[Decay, Decay, Constant],
            &[StretchedDecay, Constant],
            &[Gaussian, Decay],
            &[Gaussian, Gaussian, Decay],
            &[Gaussian, Gaussian, Gaussian, Decay],
            &[Lorentzian, Lorentzian, Power, Constant],
            &[Lorentzian, MichaelisMenten],
            &[Hill, Constant],
            &[Logistic, Decay],
            &[Logistic, Logistic, Constant],
            &[Haldane, Gaussian],
            &[Rational],
            &[DampedWave, MichaelisMenten],
            &[DampedWave, Logistic, Gaussian, Constant],
            &[Bateman, Constant],
            &[TwoCompartments],
        ],
    }
}

pub(super) fn curve_fit(challenge: Challenge, dice: &mut Dice) -> Result<CurveFit, Error> {
    let terms = dice.one_of(forms(challenge));
    let (length, height) = (dice.log_between(0.1, 1e3), dice.log_between(0.01, 1e3));
    let truth = true_values(terms, length, height, dice);
    let curve = Curve { terms, times: times(terms, truth.len(), challenge, length, dice) };
    let exact = curve.at(&truth);

    // Nobody measures to a few percent over more than six decades.
    let measurable = terms.iter().all(|term| term.is_positive())
        && exact.iter().all(|&output| output > 1e-6 * max(&exact));
    let lognormal = measurable && dice.chance(if challenge == Decades { 0.7 } else { 0.3 });
    let noise = match (lognormal, challenge) {
        (true, _) => dice.log_between(0.02, 0.15),
        (false, Decades) => range(&exact) * dice.log_between(5e-4, 5e-3),
        (false, _) => range(&exact) * dice.log_between(5e-3, 5e-2),
    };
    let errors = errors(&curve.times, challenge, dice);
    let perturbed =
        |(y, e): (&f64, f64)| if lognormal { y * (noise * e).exp() } else { y + noise * e };
    let measured = exact.iter().zip(errors).map(perturbed).collect();

    let mut inputs = priors(&curve, &truth, challenge, lognormal, length, dice)?;
    let (mut truth, mut known_noise) = (truth, Some(noise));
    if challenge == UnknownNoise || dice.chance(0.4) {
        let ln_sd = if challenge == UnknownNoise { dice.between(1.5, 2.5) } else { 1.0 };
        inputs.push(Input::lognormal_near(noise, ln_sd, dice)?);
        truth.extend(known_noise.take());
    }
    Ok(CurveFit::new(curve, inputs, measured, lognormal, known_noise, truth))
}

fn true_values(terms: &[Term], length: f64, height: f64, dice: &mut Dice) -> Vec<f64> {
    let mut values = Vec::new();
    for (index, term) in terms.iter().enumerate() {
        let alike =
            |terms: &[Term]| terms.iter().filter(|other| other.roles() == term.roles()).count();
        let place = (alike(&terms[..index]) as f64 + dice.between(0.2, 0.8)) / alike(terms) as f64;
        let in_units = |(value, role): (f64, &Role)| match role {
            Role::Amplitude => value * height,
            Role::Rate | Role::Frequency => value / length,
            Role::Width | Role::Position => value * length,
            Role::Exponent | Role::Phase => value,
        };
        values.extend(term.draw(place, dice).into_iter().zip(term.roles()).map(in_units));
    }
    values
}

fn times(
    terms: &[Term],
    parameters: usize,
    challenge: Challenge,
    length: f64,
    dice: &mut Dice,
) -> Vec<f64> {
    let mut roles = terms.iter().flat_map(|term| term.roles());
    let has_features = roles.any(|role| matches!(role, Role::Position | Role::Frequency));
    let fewest = (4 * parameters).max(if has_features { 30 } else { 15 });
    let count = dice.log_between(fewest as f64, 81.0) as u32;
    // A record that ends early leaves the slow terms open.
    let end = length * if challenge == WeakDirections { dice.between(0.4, 0.8) } else { 1.0 };
    let geometric = !has_features && (challenge == Decades || dice.chance(0.5));
    let time = |share: f64| end * if geometric { 200.0_f64.powf(share - 1.0) } else { share };
    (1..=count).map(|number| time(f64::from(number) / f64::from(count))).collect()
}

/// The data's errors, in sds of the noise.
fn errors(times: &[f64], challenge: Challenge, dice: &mut Dice) -> Vec<f64> {
    let mut errors = dice.normals(times.len());
    if challenge == Misfit {
        let missing = dice.one_of(&[Gaussian, Logistic, DampedWave]);
        let mut values = missing.draw(dice.between(0.0, 1.0), dice);
        values[0] = dice.one_of(&[-1.0, 1.0]) * dice.between(4.0, 10.0);
        let shares: Vec<f64> = (0..times.len()).map(|k| k as f64 / times.len() as f64).collect();
        missing.add(&values, &shares, &mut errors);
    }
    errors
}

fn priors(
    curve: &Curve,
    truth: &[f64],
    challenge: Challenge,
    lognormal_noise: bool,
    length: f64,
    dice: &mut Dice,
) -> Result<Vec<Input>, Error> {
    let families: &[Family] = match challenge {
        Bound => &[Family::Uniform],
        // A normal prior allows negative outputs, and is never wide.
        _ if lognormal_noise || challenge == WidePriors => {
            &[Family::Lognormal, Family::Lognormal, Family::Uniform]
        }
        _ => &[Family::Lognormal, Family::Lognormal, Family::Uniform, Family::Normal],
    };
    let (usual, symmetric, slots) = (dice.one_of(families), dice.chance(0.5), curve.slots());
    // The parameters that change places have the same key.
    let key = |slot: (Term, usize)| if slot == (Bateman, 2) { (Bateman, 1) } else { slot };
    let mut inputs: Vec<Input> = Vec::new();
    for (index, &(term, place)) in slots.iter().enumerate() {
        let swaps =
            |other: usize| challenge == SwappableTerms && key(slots[other]) == key(slots[index]);
        let twins: Vec<usize> =
            (0..slots.len()).filter(|&other| other == index || swaps(other)).collect();
        let span = twins.iter().fold((truth[index], truth[index]), |(low, high), &twin| {
            (low.min(truth[twin]), high.max(truth[twin]))
        });
        let family = if dice.chance(0.8) { usual } else { dice.one_of(families) };
        inputs.push(match inputs.get(twins[0]) {
            Some(&first) if symmetric => first,
            _ => Input::covering(span, (term.roles()[place], family), challenge, length, dice)?,
        });
    }
    if challenge == Bound {
        let is_scale = |&index: &usize| {
            let (term, place) = slots[index];
            !matches!(term.roles()[place], Role::Position | Role::Frequency | Role::Phase)
        };
        let scales: Vec<usize> = (0..slots.len()).filter(is_scale).collect();
        for _ in 0..dice.one_of(&[1, 2]) {
            let index = dice.one_of(&scales);
            inputs[index] = Input::bounded_at(truth[index], dice)?;
        }
    }
    Ok(inputs)
}

#[cfg(test)]
mod tests {
    use super::super::nth_draw;

    #[test]
    fn every_draw_has_the_stated_size_and_a_finite_density() {
        for seed in 0..4000 {
            let (fit, _) = nth_draw(seed, 0).unwrap();
            assert!((4..=12).contains(&fit.dimension()), "{seed}");
            assert!((15..=80).contains(&fit.curve.times.len()), "{seed}");
            assert!(fit.fingerprint().is_finite(), "{seed}");
        }
    }
}
