//! The terms that a generated curve is a sum of.

use std::f64::consts::TAU;

use crate::benchmarks::dice::Dice;

/// What a parameter means, which sets its unit and the priors that suit it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Role {
    Amplitude,
    Rate,
    Width,
    Position,
    Frequency,
    Exponent,
    Phase,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Term {
    Constant,
    Decay,
    Growth,
    StretchedDecay,
    Power,
    Gaussian,
    Lorentzian,
    MichaelisMenten,
    Hill,
    Logistic,
    /// Saturation with inhibition by the substrate.
    Haldane,
    /// A line over a parabola.
    Rational,
    DampedWave,
    Wave,
    /// One compartment, with first-order absorption.
    Bateman,
    /// The central one of two compartments, after a bolus.
    TwoCompartments,
}

impl Term {
    pub(super) fn roles(self) -> &'static [Role] {
        use Role::*;
        match self {
            Self::Constant => &[Amplitude],
            Self::Decay | Self::Growth => &[Amplitude, Rate],
            Self::StretchedDecay => &[Amplitude, Rate, Exponent],
            Self::Power => &[Amplitude, Exponent],
            Self::Gaussian | Self::Lorentzian | Self::Logistic => &[Amplitude, Position, Width],
            Self::MichaelisMenten => &[Amplitude, Width],
            Self::Hill => &[Amplitude, Width, Exponent],
            Self::Haldane => &[Amplitude, Width, Width],
            Self::Rational | Self::TwoCompartments => &[Amplitude, Rate, Rate, Rate],
            Self::DampedWave => &[Amplitude, Frequency, Phase, Rate],
            Self::Wave => &[Amplitude, Frequency, Phase],
            Self::Bateman => &[Amplitude, Rate, Rate],
        }
    }

    pub(super) fn is_positive(self) -> bool {
        !matches!(self, Self::DampedWave | Self::Wave)
    }

    /// True values, for a record of unit length and height. `place`, from 0 to 1, keeps terms of
    /// the same form apart.
    pub(super) fn draw(self, place: f64, dice: &mut Dice) -> Vec<f64> {
        let height = dice.log_between(0.4, 1.5);
        let mut any = |low, high| dice.log_between(low, high);
        let spread = |low: f64, high: f64| low * (high / low).powf(place);
        let centre = 0.15 + 0.7 * place;
        match self {
            Self::Constant => vec![0.3 * height],
            Self::Decay => vec![height, spread(1.0, 50.0)],
            Self::Growth => vec![0.01 * height, any(4.0, 9.0)],
            Self::StretchedDecay => vec![height, any(3.0, 10.0), any(0.5, 1.1)],
            Self::Power => vec![height, spread(0.3, 3.5)],
            Self::Gaussian => vec![height, centre, any(0.035, 0.1)],
            Self::Lorentzian => vec![height, centre, any(0.025, 0.08)],
            Self::Logistic => vec![height, centre, any(0.025, 0.09)],
            Self::MichaelisMenten => vec![height, spread(0.01, 1.0)],
            Self::Hill => vec![height, spread(0.05, 0.7), any(1.2, 4.0)],
            Self::Haldane => vec![2.0 * height, any(0.03, 0.2), any(0.15, 1.0)],
            Self::Rational => vec![height, any(5.0, 30.0), any(1.0, 6.0), any(2.0, 7.0)],
            Self::DampedWave => vec![height, spread(1.5, 7.0), any(1.0, 5.0) - 3.0, any(0.7, 4.0)],
            Self::Wave => vec![0.5 * height, spread(1.5, 7.0), any(1.0, 5.0) - 3.0],
            Self::Bateman => vec![height, any(10.0, 40.0), any(1.5, 6.0)],
            Self::TwoCompartments => vec![height, any(4.0, 15.0), any(4.0, 25.0), any(2.0, 9.0)],
        }
    }

    /// Adds the term to the `outputs` at these `times`, the last of which is the power law's unit.
    pub(super) fn add(self, p: &[f64], times: &[f64], outputs: &mut [f64]) {
        fn each(times: &[f64], outputs: &mut [f64], height: f64, shape: impl Fn(f64) -> f64) {
            outputs.iter_mut().zip(times).for_each(|(output, &t)| *output += height * shape(t));
        }
        let (x, y, a) = (times, outputs, p[0]);
        match self {
            Self::Constant => each(x, y, a, |_| 1.0),
            Self::Decay => each(x, y, a, |t| (-p[1] * t).exp()),
            Self::Growth => each(x, y, a, |t| (p[1] * t).exp()),
            Self::StretchedDecay => each(x, y, a, |t| (-(p[1] * t).abs().powf(p[2])).exp()),
            Self::Power => each(x, y, a, |t| (t / x[x.len() - 1]).powf(p[1])),
            Self::Gaussian => each(x, y, a, |t| (-0.5 * ((t - p[1]) / p[2]).powi(2)).exp()),
            Self::Lorentzian => each(x, y, a, |t| (1.0 + ((t - p[1]) / p[2]).powi(2)).recip()),
            Self::Logistic => each(x, y, a, |t| (1.0 + ((p[1] - t) / p[2]).exp()).recip()),
            Self::MichaelisMenten => each(x, y, a, |t| t / (p[1] + t)),
            Self::Hill => each(x, y, a, |t| (1.0 + (p[1] / t).abs().powf(p[2])).recip()),
            Self::Haldane => each(x, y, a, |t| t / (p[1] + t + t * t / p[2])),
            Self::Rational => {
                each(x, y, a, |t| (1.0 + p[1] * t) / (1.0 + p[2] * t + (p[3] * t).powi(2)))
            }
            Self::DampedWave => {
                each(x, y, a, |t| (-p[3] * t).exp() * (TAU * p[1] * t + p[2]).cos())
            }
            Self::Wave => each(x, y, a, |t| (TAU * p[1] * t + p[2]).cos()),
            Self::Bateman => {
                // This form does not cancel when the rates are nearly equal.
                let (slow, gap) = (p[1].min(p[2]), (p[1] - p[2]).abs().max(1e-100));
                each(x, y, -a * p[1] / gap, |t| (-slow * t).exp() * (-gap * t).exp_m1());
            }
            Self::TwoCompartments => {
                let (elimination, out, back) = (p[1].abs(), p[2].abs(), p[3].abs());
                let gap = ((elimination + out - back).powi(2) + 4.0 * out * back).sqrt();
                let fast = 0.5 * (elimination + out + back + gap);
                let (slow, share) = (elimination * back / fast, (fast - back) / gap);
                each(x, y, a, |t| share * (-fast * t).exp() + (1.0 - share) * (-slow * t).exp());
            }
        }
    }
}

/// A sum of terms, whose parameters follow one another.
#[derive(Debug, Clone)]
pub(super) struct Curve {
    pub terms: &'static [Term],
    pub times: Vec<f64>,
}

impl Curve {
    pub(super) fn at(&self, mut parameters: &[f64]) -> Vec<f64> {
        let mut outputs = vec![0.0; self.times.len()];
        for term in self.terms {
            term.add(parameters, &self.times, &mut outputs);
            parameters = &parameters[term.roles().len()..];
        }
        outputs
    }

    /// For each parameter, its term and its place in it.
    pub(super) fn slots(&self) -> Vec<(Term, usize)> {
        let slots = |&term: &Term| (0..term.roles().len()).map(move |place| (term, place));
        self.terms.iter().flat_map(slots).collect()
    }

    /// The parameters after each exchange that leaves the curve's form as it is.
    pub(super) fn swapped(&self, parameters: &[f64]) -> Vec<Vec<f64>> {
        let (slots, mut all) = (self.slots(), Vec::new());
        for (first, &(term, _)) in slots.iter().enumerate().filter(|(_, slot)| slot.1 == 0) {
            for second in (0..first).filter(|&second| slots[second] == (term, 0)) {
                let mut x = parameters.to_vec();
                (0..term.roles().len()).for_each(|place| x.swap(first + place, second + place));
                all.push(x);
            }
            // The flip-flop of absorption and elimination.
            if term == Term::Bateman {
                let mut x = parameters.to_vec();
                x[first] *= x[first + 1] / x[first + 2];
                x.swap(first + 1, first + 2);
                all.push(x);
            }
        }
        all
    }
}
