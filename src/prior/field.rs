//! Random fields by the Karhunen-Loève expansion.

use std::f64::consts::FRAC_PI_2;
use std::ops::RangeInclusive;

use nalgebra::DMatrix;

use super::Marginal;
use crate::error::{
    Error, all_finite, count_within, finite, positive, require, same_length, within,
};
use crate::numerics::matrix::{check_symmetric, symmetric_eigen};
use crate::numerics::points::dot;
use crate::numerics::roots::bisect;

/// The eigenproblem takes time in the cube of this.
const MAX_POINTS: usize = 5000;
const MAX_ENTRIES: usize = MAX_POINTS * MAX_POINTS;

/// A random field at fixed points, driven by a few standard normal coefficients.
///
/// A Gaussian field of unit variance is cut to its leading Karhunen-Loève modes, and then mapped
/// through a [`Marginal`]. The correlation is that of the Gaussian field: for a lognormal
/// marginal, that of the logarithm. The variance of the dropped modes is lost, so check
/// [`retained_variance`](Self::retained_variance).
///
/// ```
/// use bayesbus::prelude::*;
///
/// let midpoints: Vec<f64> = (0..20).map(|i| (f64::from(i) + 0.5) / 20.0).collect();
/// let modulus = Marginal::lognormal(3.0e10, 3.0e9)?;
/// let field = RandomField::exponential(modulus, 0.0..=1.0, &midpoints, 0.3, 8)?;
/// assert!(field.retained_variance() > 0.9);
///
/// let prior = JointPrior::builder().field("modulus", field).build()?;
/// assert_eq!((prior.names().len(), prior.dimension()), (20, 8));
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct RandomField {
    marginal: Marginal,
    modes: usize,
    /// For each point, every mode's value times the root of its eigenvalue.
    loadings: Vec<f64>,
}

impl RandomField {
    /// A field with any `correlation` between up to 5,000 points, in any number of dimensions.
    ///
    /// The modes are the eigenvectors of the points' correlation matrix, so each point counts equally.
    pub fn new<P>(
        marginal: Marginal,
        points: &[P],
        correlation: impl Fn(&P, &P) -> f64,
        modes: usize,
    ) -> Result<Self, Error> {
        let size = points.len();
        count_within("the field's number of points", size, 1..=MAX_POINTS)?;
        count_within("the field's number of modes", modes, 1..=size)?;
        let name = "the field's correlation";
        let matrix = DMatrix::from_fn(size, size, |i, j| correlation(&points[i], &points[j]));
        check_symmetric(name, &matrix)?;
        for (i, &own) in matrix.diagonal().iter().enumerate() {
            require(
                (own - 1.0).abs() < 1e-9,
                &format!("{name} of point {i} with itself"),
                own,
                "1",
            )?;
        }
        let indefinite = |culprit| Error::NotPositiveDefinite { matrix: name.to_owned(), culprit };
        let (values, vectors) =
            symmetric_eigen(&matrix).ok_or_else(|| indefinite("its eigenvalues".into()))?;
        if values[0] < -1e-8 * values[size - 1] {
            return Err(indefinite(format!("the eigenvalue {:.3e}", values[0])));
        }
        let mut loadings = vec![0.0; size * modes];
        for (mode, column) in (0..size).rev().take(modes).enumerate() {
            // An eigenvector's sign is arbitrary: let its first clear entry be positive.
            let sign = vectors
                .col(column)
                .iter()
                .find(|entry| entry.abs() > 1e-6)
                .map_or(1.0, |entry| entry.signum());
            for point in 0..size {
                loadings[point * modes + mode] =
                    sign * values[column].max(0.0).sqrt() * vectors[(point, column)];
            }
        }
        Ok(Self { marginal, modes, loadings })
    }

    /// A field on a line with correlation `exp(-distance / correlation_length)`.
    ///
    /// The modes are the exact ones of the `domain` (Ghanem and Spanos, 1991): cosines and sines
    /// about its middle, in turn. They do not depend on the `points`, so a mesh can be refined.
    pub fn exponential(
        marginal: Marginal,
        domain: RangeInclusive<f64>,
        points: &[f64],
        correlation_length: f64,
        modes: usize,
    ) -> Result<Self, Error> {
        let start = finite("the start of the field's domain", *domain.start())?;
        let half = 0.5 * positive("the length of the field's domain", domain.end() - start)?;
        let length = positive("the correlation length", correlation_length)? / half;
        within("the correlation length over half the domain", length, 1e-12..=1e12)?;
        count_within("the field's number of points", points.len(), 1..=MAX_ENTRIES)?;
        count_within("the field's number of modes", modes, 1..=MAX_ENTRIES / points.len())?;
        // On [-1, 1], mode k is cos(ω x - k π/2), where ω - k π/2 = atan(1 / (length ω)).
        let shapes: Vec<(f64, f64)> = (0..modes)
            .map(|mode| {
                let offset = mode as f64 * FRAC_PI_2;
                let frequency = bisect(
                    |w| w - offset - 1.0_f64.atan2(length * w),
                    offset,
                    offset + FRAC_PI_2,
                    0.0,
                );
                let eigenvalue = 2.0 * length / (1.0 + (length * frequency).powi(2));
                (frequency, (eigenvalue / (1.0 + 0.5 * eigenvalue)).sqrt())
            })
            .collect();
        let mut loadings = Vec::with_capacity(points.len() * modes);
        for &point in points {
            let x = (within("a point of the field", point, domain.clone())? - start) / half - 1.0;
            loadings.extend(shapes.iter().enumerate().map(|(mode, (frequency, amplitude))| {
                amplitude
                    * if mode % 2 == 0 { (frequency * x).cos() } else { (frequency * x).sin() }
            }));
        }
        Ok(Self { marginal, modes, loadings })
    }

    /// The share of the Gaussian field's variance that the modes keep, averaged over the points.
    pub fn retained_variance(&self) -> f64 {
        dot(&self.loadings, &self.loadings) / self.points() as f64
    }

    /// The field at its points, for one standard normal coefficient per mode.
    pub fn values(&self, coefficients: &[f64]) -> Result<Vec<f64>, Error> {
        same_length("the list of the field's coefficients", self.modes, coefficients.len())?;
        all_finite("coefficients", coefficients)?;
        let mut values = vec![0.0; self.points()];
        self.transform(coefficients, &mut values);
        Ok(values)
    }

    pub(super) fn modes(&self) -> usize {
        self.modes
    }

    pub(super) fn points(&self) -> usize {
        self.loadings.len() / self.modes
    }

    pub(super) fn transform(&self, coefficients: &[f64], values: &mut [f64]) {
        for (value, loadings) in values.iter_mut().zip(self.loadings.chunks_exact(self.modes)) {
            *value = self.marginal.transform(dot(loadings, coefficients));
        }
    }
}
