//! A prior with some of its axes held, as one over the others.

use super::{Prior, Special};

#[derive(Clone)]
pub(crate) struct Restricted<'a> {
    pub whole: &'a dyn Prior,
    /// The held axes in rising order, and their coordinates.
    pub held: Vec<(usize, f64)>,
}

impl Restricted<'_> {
    /// Points of the whole prior, from those of this one.
    pub(crate) fn expanded(&self, points: &[f64]) -> Vec<f64> {
        let expand = |free: &[f64]| {
            let mut point = free.to_vec();
            self.held.iter().for_each(|&(axis, value)| point.insert(axis, value));
            point
        };
        points.chunks_exact(self.dimension()).flat_map(expand).collect()
    }

    /// The free coordinates of a point of the whole prior.
    pub(crate) fn reduced(&self, point: &[f64]) -> Vec<f64> {
        (0..point.len()).filter(|&axis| self.is_free(axis)).map(|axis| point[axis]).collect()
    }

    /// Whether a point of the whole prior has the held values.
    pub(crate) fn contains(&self, point: &[f64]) -> bool {
        let special = self.whole.special();
        self.held.iter().all(|&(axis, value)| {
            let law = special.iter().find(|own| own.axis == axis).and_then(Special::discrete);
            law.is_some_and(|law| law.cell(point[axis]) == law.cell(value))
        })
    }

    fn is_free(&self, axis: usize) -> bool {
        self.held.iter().all(|own| own.0 != axis)
    }
}

impl Prior for Restricted<'_> {
    fn names(&self) -> Vec<String> {
        self.whole.names()
    }

    fn dimension(&self) -> usize {
        self.whole.dimension() - self.held.len()
    }

    fn transform(&self, standard: &[f64], values: &mut [f64]) {
        if self.held.is_empty() {
            return self.whole.transform(standard, values);
        }
        self.whole.transform(&self.expanded(standard), values);
    }

    fn to_surrogate_space(&self, point: &mut [f64]) {
        if self.held.is_empty() {
            return self.whole.to_surrogate_space(point);
        }
        let mut whole = self.expanded(point);
        self.whole.to_surrogate_space(&mut whole);
        point.copy_from_slice(&self.reduced(&whole));
    }

    fn special(&self) -> Vec<Special> {
        let free = self.whole.special().into_iter().filter(|own| self.is_free(own.axis));
        let before = |axis: usize| self.held.iter().filter(|own| own.0 < axis).count();
        free.map(|own| Special { axis: own.axis - before(own.axis), ..own }).collect()
    }
}
