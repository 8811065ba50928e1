//! The region of a patch, and the coordinates of its inputs.

use faer::MatRef;
use nalgebra::DMatrix;

use crate::numerics::matrix::symmetric_eigen;
use crate::numerics::points::dot;

/// An ellipsoid of sites. Its coordinates lie along its principal axes, so that each gets a length scale.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Frame {
    pub centre: Vec<f64>,
    /// One row for each coordinate.
    pub axes: Vec<f64>,
    pub radius: f64,
}

impl Frame {
    pub(super) fn everywhere(dimension: usize) -> Self {
        Self::round(vec![0.0; dimension])
    }

    pub(super) fn round(centre: Vec<f64>) -> Self {
        let axes = DMatrix::identity(centre.len(), centre.len()).as_slice().to_vec();
        Self { centre, axes, radius: f64::INFINITY }
    }

    /// The coordinates in which `precision` is the identity.
    pub(super) fn shaped(centre: Vec<f64>, precision: &DMatrix<f64>) -> Option<Self> {
        let (values, vectors) = symmetric_eigen(precision)?;
        let axis = |(value, vector): (&f64, MatRef<'_, f64>)| -> Vec<f64> {
            vector.col(0).iter().map(|entry| entry * value.max(1.0).sqrt()).collect()
        };
        let axes: Vec<f64> = values
            .iter()
            .zip(vectors.col_iter().map(|column| column.as_mat()))
            .flat_map(axis)
            .collect();
        axes.iter().all(|entry| entry.is_finite()).then_some(Self {
            centre,
            axes,
            radius: f64::INFINITY,
        })
    }

    /// The same region, in coordinates in which `unit` is one.
    pub(super) fn rescaled(mut self, unit: f64) -> Self {
        self.axes.iter_mut().for_each(|entry| *entry /= unit);
        Self { radius: self.radius / unit, ..self }
    }

    pub(super) fn dimension(&self) -> usize {
        self.centre.len()
    }

    pub(super) fn inputs(&self, sites: &[f64]) -> Vec<f64> {
        let (mut inputs, mut offset) = (Vec::with_capacity(sites.len()), self.centre.clone());
        for site in sites.chunks_exact(self.dimension()) {
            offset
                .iter_mut()
                .zip(site)
                .zip(&self.centre)
                .for_each(|((offset, x), centre)| *offset = x - centre);
            inputs.extend(self.axes.chunks_exact(site.len()).map(|axis| dot(axis, &offset)));
        }
        inputs
    }

    pub(super) fn distances(&self, sites: &[f64]) -> Vec<f64> {
        self.inputs(sites)
            .chunks_exact(self.dimension())
            .map(|input| dot(input, input).sqrt())
            .collect()
    }

    /// The indices of the sites inside.
    pub(super) fn select(&self, sites: &[f64]) -> Vec<usize> {
        if self.radius == f64::INFINITY {
            return (0..sites.len() / self.dimension()).collect();
        }
        (0..)
            .zip(self.distances(sites))
            .filter(|&(_, distance)| distance <= self.radius)
            .map(|(index, _)| index)
            .collect()
    }
}
