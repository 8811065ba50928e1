//! Random problems of many inputs that are clearly not linear, and yet have an answer by quadrature.
//!
//! Output `j` is `aⱼ φ(v₁) + bⱼ (v₂ + c v₂² + e v₁ v₂) + qⱼ s + Bⱼ ξ`. Here `v` are two directions of the inputs,
//! `s` is the standardised sum of squares of some further inputs, and `ξ` is the rest, which has a closed form.

use nalgebra::{DMatrix, DVector};

use super::dice::Dice;
use super::{Counter, Problem, Reference, numbered};
use crate::numerics::normal::{LN_SQRT_TAU, ln_density};
use crate::numerics::random::Streams;
use crate::{Differentiable, Error, Marginal, Noise, Observations};

/// The inputs whose squares are summed.
const SQUARED: usize = 20;
/// The quadrature's cells along `v₁`, `v₂` and the sum of squares, and its reach in sds.
const CELLS: [usize; 3] = [1200, 400, 40];
const REACH: f64 = 5.5;

/// How a [wide problem](Problem::generated_wide) departs from a linear one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bend {
    /// An output grows exponentially along one direction.
    Exponential,
    /// It levels off, as a hyperbolic tangent.
    Saturating,
    /// It turns back, so that a second mode may fit as well.
    Folded,
    /// It is even in one direction, which no slope at the centre shows. There are two modes.
    Mirrored,
    /// It also depends on the squares of twenty inputs.
    Diffuse,
}

impl Bend {
    /// Every kind.
    pub const ALL: &[Self] =
        &[Self::Exponential, Self::Saturating, Self::Folded, Self::Mirrored, Self::Diffuse];

    /// Seeds take the kinds in turn.
    pub fn of_seed(seed: u64) -> Self {
        Self::ALL[(seed % Self::ALL.len() as u64) as usize]
    }

    /// `φ` and its slope.
    fn at(self, strength: f64, v: f64) -> (f64, f64) {
        match self {
            Self::Exponential | Self::Diffuse => {
                ((strength * v).exp_m1() / strength, (strength * v).exp())
            }
            Self::Saturating => {
                ((2.0 * strength * v).tanh() / strength, 2.0 / (2.0 * strength * v).cosh().powi(2))
            }
            Self::Folded => (v + strength * v * v, 1.0 + 2.0 * strength * v),
            Self::Mirrored => (strength * v * v, 2.0 * strength * v),
        }
    }
}

#[derive(Clone)]
struct Wide {
    bend: Bend,
    /// `φ`'s strength, `c` and `e`.
    strengths: [f64; 3],
    /// The two directions, as columns. They are zero on the squared inputs, which come last.
    directions: DMatrix<f64>,
    /// `a`, `b` and `q`, as columns.
    loadings: DMatrix<f64>,
    linear: DMatrix<f64>,
}

impl Wide {
    fn drawn(bend: Bend, dice: &mut Dice) -> Self {
        let (inputs, outputs) =
            (dice.between(50.0, 121.0) as usize, dice.between(3.0, 13.0) as usize);
        // As in a field's expansion, the first inputs matter most.
        let decay = dice.between(0.5, 1.5);
        let entry = |dice: &mut Dice, input: usize| {
            if input < inputs - SQUARED {
                dice.0.normal() * (1.0 + input as f64).powf(-decay)
            } else {
                0.0
            }
        };
        let directions = DMatrix::from_fn(inputs, 2, |input, _| entry(dice, input)).qr().q();
        let (signal, rest) = (dice.log_between(2.0, 10.0), dice.log_between(0.1, 1.0));
        let linear = DMatrix::from_fn(outputs, inputs, |_, input| rest * entry(dice, input));
        let linear = &linear - &linear * &directions * directions.transpose();
        let sizes = [
            signal,
            0.5 * signal,
            if bend == Bend::Diffuse { dice.log_between(0.1, 1.0) } else { 0.0 },
        ];
        let loadings = DMatrix::from_fn(outputs, 3, |_, term| sizes[term] * dice.0.normal());
        let strengths =
            [dice.between(0.3, 0.7), dice.between(-0.15, 0.15), dice.between(-0.15, 0.15)];
        Self { bend, strengths, directions, loadings, linear }
    }

    fn terms(&self, v: [f64; 2], squares: f64) -> [f64; 3] {
        let [strength, c, e] = self.strengths;
        let coupling = if self.bend == Bend::Mirrored { 0.0 } else { e * v[0] };
        [
            self.bend.at(strength, v[0]).0,
            v[1] * (1.0 + c * v[1] + coupling),
            (squares - SQUARED as f64) / (2.0 * SQUARED as f64).sqrt(),
        ]
    }

    fn coordinates(&self, u: &[f64]) -> [f64; 2] {
        [0, 1].map(|axis| self.directions.column(axis).iter().zip(u).map(|(w, u)| w * u).sum())
    }

    fn outputs(&self, u: &[f64]) -> Vec<f64> {
        let terms =
            self.terms(self.coordinates(u), u[u.len() - SQUARED..].iter().map(|u| u * u).sum());
        (&self.loadings * DVector::from_row_slice(&terms)
            + &self.linear * DVector::from_row_slice(u))
        .data
        .into()
    }

    fn jacobian(&self, u: &[f64]) -> Vec<f64> {
        let (v, [strength, c, e]) = (self.coordinates(u), self.strengths);
        let e = if self.bend == Bend::Mirrored { 0.0 } else { e };
        let slopes = DMatrix::from_fn(3, u.len(), |term, input| {
            let [first, second] = [0, 1].map(|axis| self.directions[(input, axis)]);
            match term {
                0 => self.bend.at(strength, v[0]).1 * first,
                1 => e * v[1] * first + (1.0 + 2.0 * c * v[1] + e * v[0]) * second,
                _ => {
                    f64::from(input >= u.len() - SQUARED) * 2.0 * u[input]
                        / (2.0 * SQUARED as f64).sqrt()
                }
            }
        });
        (&self.loadings * slopes + &self.linear).transpose().data.into()
    }

    /// Given `v` and `s`, the data are normal with the covariance `I + B Bᵀ`, and so is `ξ`.
    fn answer(&self, measured: &DVector<f64>) -> Option<Reference> {
        let (outputs, inputs) = self.linear.shape();
        let covariance =
            &self.linear * self.linear.transpose() + DMatrix::identity(outputs, outputs);
        let (ln_determinant, precision) =
            (covariance.determinant().ln(), covariance.try_inverse()?);
        let (pull, square) = (
            self.loadings.tr_mul(&(&precision * measured)),
            self.loadings.tr_mul(&(&precision * &self.loadings)),
        );
        let rest = measured.dot(&(&precision * measured));
        let midpoint =
            |cell: usize, cells: usize| REACH * ((2 * cell + 1) as f64 / cells as f64 - 1.0);
        let sums: Vec<(f64, f64)> = match self.bend {
            Bend::Diffuse => (0..CELLS[2])
                .map(|cell| 2.0 * cell as f64 + 1.0)
                .map(|x| (x, (0.5 * SQUARED as f64 - 1.0) * x.ln() - 0.5 * x))
                .collect(),
            _ => vec![(SQUARED as f64, 0.0)],
        };
        let prior_total: f64 = sums.iter().map(|own| own.1.exp()).sum();
        // The moments of `v`, the three terms and the sum of squares; and the mass on each side of a fold, with its mean `v₁`.
        let (mut total, mut first, mut second) =
            (0.0, nalgebra::SVector::<f64, 6>::zeros(), nalgebra::SMatrix::<f64, 6, 6>::zeros());
        let (fold, mut sides) =
            (if self.bend == Bend::Folded { -0.5 / self.strengths[0] } else { 0.0 }, [0.0; 2]);
        for cell in 0..CELLS[0] * CELLS[1] {
            let v = [midpoint(cell / CELLS[1], CELLS[0]), midpoint(cell % CELLS[1], CELLS[1])];
            for &(squares, ln_prior) in &sums {
                let t = self.terms(v, squares);
                let misfit = rest
                    + (0..3)
                        .map(|i| {
                            t[i] * ((0..3).map(|j| square[(i, j)] * t[j]).sum::<f64>()
                                - 2.0 * pull[i])
                        })
                        .sum::<f64>();
                if misfit < 200.0 {
                    let (weight, own) = (
                        (ln_density(&v) + ln_prior - 0.5 * misfit).exp(),
                        nalgebra::SVector::from([v[0], v[1], t[0], t[1], t[2], squares]),
                    );
                    (total, first, second) = (
                        total + weight,
                        first + own * weight,
                        second + own * own.transpose() * weight,
                    );
                    sides[usize::from(v[0] > fold)] += weight;
                }
            }
        }
        let (mean, gain) = (first / total, self.linear.tr_mul(&precision));
        let spread = second / total - mean * mean.transpose();
        let by_terms = &gain * &self.loadings;
        let slopes = DMatrix::from_fn(inputs, 6, |i, j| {
            if j < 2 {
                self.directions[(i, j)]
            } else if j < 5 {
                -by_terms[(i, j - 2)]
            } else {
                0.0
            }
        });
        let means = &gain * measured + &slopes * mean;
        let (explained, varied) = (&gain * &self.linear, &slopes * spread * slopes.transpose());
        let sd = |i: usize| match i < inputs - SQUARED {
            true => (1.0 - self.directions.row(i).norm_squared() - explained[(i, i)]
                + varied[(i, i)])
                .sqrt(),
            false => (mean[5] / SQUARED as f64).sqrt(),
        };
        let volume = 4.0 * REACH * REACH / (CELLS[0] * CELLS[1]) as f64;
        let ln_evidence = (total * volume / prior_total).ln()
            - 0.5 * ln_determinant
            - outputs as f64 * LN_SQRT_TAU;
        let mut reference = Reference::new(
            Some(ln_evidence),
            means.as_slice(),
            &(0..inputs).map(sd).collect::<Vec<_>>(),
        );
        for (side, mass) in [-1.0, 1.0]
            .into_iter()
            .zip(sides)
            .filter(|_| matches!(self.bend, Bend::Folded | Bend::Mirrored))
        {
            reference = reference
                .with_mode(mass / total, (self.directions.column(0) * (fold + side)).as_slice());
        }
        Some(reference)
    }
}

pub(super) fn problem(seed: u64) -> Result<Problem, Error> {
    let (mut dice, counter) = (Dice(Streams::new(seed).stream()), Counter::default());
    let wide = Wide::drawn(Bend::of_seed(seed), &mut dice);
    let inputs = wide.linear.ncols();
    let measured: Vec<f64> = wide
        .outputs(&dice.normals(inputs))
        .into_iter()
        .map(|exact| exact + dice.0.normal())
        .collect();
    let reference = wide
        .answer(&DVector::from_row_slice(&measured))
        .ok_or_else(|| Error::custom("the problem is singular"))?;
    let (prior, own) = (numbered("u", vec![Marginal::normal(0.0, 1.0)?; inputs])?, wide.clone());
    let model = Differentiable::with_jacobian(
        counter.wrap(move |u: &[f64]| own.outputs(u)),
        move |u: &[f64]| wide.jacobian(u),
    );
    let likelihood = Box::new(Observations::new(model, measured, Noise::gaussian(1.0)?)?);
    Ok(Problem { prior, likelihood, reference, counter })
}
