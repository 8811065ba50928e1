//! Few coordinates for many outputs.

use crate::numerics::points::dot;

/// A smaller share of a vector's length outside a span is rounding error.
const NEW_DIRECTION: f64 = 1e-11;

/// An orthonormal basis that grows to hold each vector. However many outputs there are, `n` runs span
/// at most `n` directions.
#[derive(Debug, Clone, Default)]
pub(crate) struct Span(pub Vec<Vec<f64>>);

impl Span {
    /// The vector's coordinates, leaving out a new part below `tolerance`. It is Gram-Schmidt with a
    /// second pass, which removes the rounding of the first.
    pub(crate) fn admit(&mut self, mut vector: Vec<f64>, tolerance: f64) -> Vec<f64> {
        let length = dot(&vector, &vector).sqrt();
        let mut coordinates = vec![0.0; self.0.len()];
        for _ in 0..2 {
            for (direction, coordinate) in self.0.iter().zip(&mut coordinates) {
                let part = dot(direction, &vector);
                vector.iter_mut().zip(direction).for_each(|(entry, unit)| *entry -= part * unit);
                *coordinate += part;
            }
        }
        let rest = dot(&vector, &vector).sqrt();
        if self.0.len() < vector.len() && rest > tolerance.max(NEW_DIRECTION * length) {
            vector.iter_mut().for_each(|entry| *entry /= rest);
            self.0.push(vector);
            coordinates.push(rest);
        }
        coordinates
    }

    /// The vector of this `length` that has these coordinates.
    pub(crate) fn expand(&self, coordinates: &[f64], length: usize) -> Vec<f64> {
        let mut vector = vec![0.0; length];
        for (direction, part) in self.0.iter().zip(coordinates) {
            vector.iter_mut().zip(direction).for_each(|(entry, unit)| *entry += part * unit);
        }
        vector
    }
}
