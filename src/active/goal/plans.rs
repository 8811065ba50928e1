//! What each chosen run is for, kept until it ends.

use std::ops::Range;

use crate::active::design::Design;

pub(super) struct Plans<T>(Vec<(Vec<f64>, T)>);

impl<T> Default for Plans<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Plans<T> {
    pub(super) fn add(
        &mut self,
        design: &Design<'_>,
        points: &[f64],
        purposes: impl IntoIterator<Item = T>,
    ) {
        self.0.extend(points.chunks_exact(design.dimension()).map(<[f64]>::to_vec).zip(purposes));
    }

    /// Forgets those of runs that were refused, or that ended under another goal.
    pub(super) fn keep_pending(&mut self, design: &Design<'_>) {
        self.0.retain(|(point, _)| design.pending().any(|own| own == point));
    }

    /// Those of these finished `runs`, with each run's index. Some runs may have none.
    pub(super) fn take(&mut self, design: &Design<'_>, runs: Range<usize>) -> Vec<(usize, T)> {
        let take = |run: usize| {
            let place = self.0.iter().position(|own| own.0 == design.runs[run].point)?;
            Some((run, self.0.remove(place).1))
        };
        runs.filter_map(take).collect()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&[f64], &T)> {
        self.0.iter().map(|(point, purpose)| (&point[..], purpose))
    }

    pub(super) fn purposes(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut().map(|own| &mut own.1)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
