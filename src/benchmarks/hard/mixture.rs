//! Mixtures of Student's t distributions, fitted by stochastic expectation-maximisation.

use std::f64::consts::PI;

use nalgebra::{DMatrix, DVector};

use crate::benchmarks::dice::Dice;
use crate::numerics::matrix::moments;
use crate::numerics::points::{dot, gather, row};
use crate::numerics::weights::{equal, systematic};

const MAX_DIMENSION: usize = 12;
/// Even, so that a chi-square draw is a sum of exponential ones.
const DEGREES_OF_FREEDOM: i32 = 8;

#[derive(Clone)]
pub(super) struct Component {
    pub centre: Vec<f64>,
    /// The logarithm of the scale's determinant, halved.
    pub ln_volume: f64,
    scale: DMatrix<f64>,
    factor: DMatrix<f64>,
    /// The columns of the factor's inverse, padded so that the loops over them are vectorised.
    whitening: Vec<[f64; MAX_DIMENSION]>,
}

impl Component {
    pub(super) fn new(centre: Vec<f64>, scale: DMatrix<f64>) -> Option<Self> {
        let factor = scale.clone().cholesky()?.unpack();
        let inverse =
            factor.solve_lower_triangular(&DMatrix::identity(centre.len(), centre.len()))?;
        let padded = |column: usize| {
            std::array::from_fn(|row| if row < centre.len() { inverse[(row, column)] } else { 0.0 })
        };
        let whitening = (0..centre.len()).map(padded).collect();
        let ln_volume: f64 = factor.diagonal().iter().map(|entry| entry.ln()).sum();
        ln_volume.is_finite().then_some(Self { centre, ln_volume, scale, factor, whitening })
    }

    pub(super) fn widened(&self, variance_ratio: f64) -> Option<Self> {
        Self::new(self.centre.clone(), &self.scale * variance_ratio)
    }

    /// Mahalanobis's, from the centre.
    pub(super) fn squared_distance(&self, point: &[f64]) -> f64 {
        let mut whitened = [0.0; MAX_DIMENSION];
        for ((x, centre), column) in point.iter().zip(&self.centre).zip(&self.whitening) {
            whitened.iter_mut().zip(column).for_each(|(sum, entry)| *sum += entry * (x - centre));
        }
        dot(&whitened, &whitened)
    }

    /// `from`, plus a normal step of this shape times `length`.
    pub(super) fn step(&self, from: &[f64], length: f64, dice: &mut Dice) -> Vec<f64> {
        let mut point = from.to_vec();
        for column in self.factor.as_slice().chunks_exact(from.len()) {
            let normal = length * dice.0.normal();
            point.iter_mut().zip(column).for_each(|(x, entry)| *x += normal * entry);
        }
        point
    }

    pub(super) fn draw(&self, dice: &mut Dice) -> Vec<f64> {
        let gamma: f64 = (0..DEGREES_OF_FREEDOM / 2).map(|_| dice.0.exponential()).sum();
        self.step(&self.centre, (f64::from(DEGREES_OF_FREEDOM / 2) / gamma).sqrt(), dice)
    }
}

pub(super) struct Mixture {
    pub components: Vec<Component>,
    /// They sum to one.
    pub shares: Vec<f64>,
    /// Each component's share times its density at its centre.
    peaks: Vec<f64>,
}

impl Mixture {
    pub(super) fn new(parts: impl IntoIterator<Item = (f64, Component)>) -> Self {
        let (mut shares, components): (Vec<f64>, Vec<Component>) = parts.into_iter().unzip();
        let total: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= total);
        let peak = |(share, component): (&f64, &Component)| {
            let (half, freedom) =
                (0.5 * component.centre.len() as f64, f64::from(DEGREES_OF_FREEDOM));
            let ln_ratio = libm::lgamma(0.5 * freedom + half) - libm::lgamma(0.5 * freedom);
            share * (ln_ratio - half * (freedom * PI).ln() - component.ln_volume).exp()
        };
        let peaks = shares.iter().zip(&components).map(peak).collect();
        Self { components, shares, peaks }
    }

    fn terms(&self, point: &[f64]) -> impl Iterator<Item = f64> {
        let power = DEGREES_OF_FREEDOM + point.len() as i32;
        self.components.iter().zip(&self.peaks).map(move |(component, peak)| {
            let base = 1.0 + component.squared_distance(point) / f64::from(DEGREES_OF_FREEDOM);
            peak / base.sqrt().powi(power)
        })
    }

    pub(super) fn ln_density(&self, point: &[f64]) -> f64 {
        self.terms(point).sum::<f64>().ln()
    }

    /// A component, drawn by its responsibility for the point.
    pub(super) fn owner(&self, point: &[f64], dice: &mut Dice) -> usize {
        let terms: Vec<f64> = self.terms(point).collect();
        systematic(&terms, 1, dice.0.uniform()).first().copied().unwrap_or(0)
    }

    /// One step towards the `points`. The largest groups are halved until there are `count`.
    pub(super) fn refitted(&self, points: &[f64], count: usize, dice: &mut Dice) -> Self {
        let dimension = self.components[0].centre.len();
        let mut groups: Vec<_> =
            self.components.iter().map(|parent| (parent, Vec::new())).collect();
        for (index, point) in points.chunks_exact(dimension).enumerate() {
            groups[self.owner(point, dice)].1.push(index);
        }
        groups.retain(|(_, members)| members.len() > dimension);
        for _ in groups.len()..count {
            let Some((parent, members)) = groups.iter_mut().max_by_key(|group| group.1.len())
            else {
                break;
            };
            // A ridge bends along its long axes, so the cut is mostly across one of them.
            let axis = &parent.scale * DVector::from_vec(dice.normals(dimension));
            let along = |index: &usize| dot(axis.as_slice(), row(points, dimension, *index));
            members.sort_by(|a, b| along(a).total_cmp(&along(b)));
            let half = (*parent, members.split_off(members.len() / 2));
            groups.push(half);
        }
        Self::new(groups.iter().filter_map(|(parent, members)| {
            let size = members.len() as f64;
            let (centre, covariance) =
                moments(&gather(points, dimension, members), &equal(members.len()));
            // The parent's shape counts as a few points, which keeps a small group from collapsing.
            let kept = dimension as f64 / (dimension as f64 + size);
            let scale = (1.0 - kept) * covariance + kept * &parent.scale;
            Some((size, Component::new(centre, scale)?))
        }))
    }
}
