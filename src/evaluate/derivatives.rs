//! The calls of a model's derivatives, which have their own count, budget and journal.

use super::limits::Limits;
use super::source::{Records, Source};
use crate::error::Error;
use crate::likelihood::JacobianRuns;
use crate::prior::Prior;

pub(super) struct DerivativeSource<'a> {
    runs: &'a JacobianRuns<'a>,
    records: Records<'static>,
    /// It is opened for the first Jacobian, so that an update which needs none leaves no file.
    source: Option<Source<'a>>,
    calls_each: usize,
}

impl<'a> DerivativeSource<'a> {
    /// The journal lies beside the model's own, with `.derivatives` added to its name.
    pub(super) fn new(runs: &'a JacobianRuns<'a>, of_model: &Records<'_>) -> Self {
        let journal =
            of_model.journal.as_ref().map(|path| path.with_added_extension("derivatives"));
        let records =
            Records { journal, model_tag: of_model.model_tag.clone(), earlier: Vec::new() };
        Self { runs, records, source: None, calls_each: 1 }
    }

    pub(super) fn prepare(&mut self, outputs: usize, parameters: usize) -> Option<usize> {
        self.calls_each = self.runs.model().prepare(outputs, parameters)?.max(1);
        Some(self.calls_each)
    }

    pub(super) fn calls(&self) -> usize {
        self.calls_each * self.source.as_ref().map_or(0, |own| own.calls)
    }

    /// The Jacobians at as many of the `points` as the budget allows. One that failed is empty.
    pub(super) fn run(
        &mut self,
        prior: &'a dyn Prior,
        limits: &Limits,
        points: &[f64],
    ) -> Result<Vec<Vec<f64>>, Error> {
        let allowed = limits
            .max_derivative_calls
            .map_or(usize::MAX, |budget| (budget - self.calls()) / self.calls_each);
        let mut jacobians = vec![Vec::new(); allowed.min(points.len() / prior.dimension())];
        let source = match &mut self.source {
            Some(source) => source,
            none => none.insert(Source::new(prior, self.runs, limits, &self.records)?),
        };
        let size = limits.batch_size.unwrap_or(jacobians.len()).max(1).min(points.len().max(1));
        for (kept, points) in
            jacobians.chunks_mut(size).zip(points.chunks(size * prior.dimension()))
        {
            source.run(
                &points[..kept.len() * prior.dimension()],
                &mut vec![0.0; kept.len()],
                Some(kept),
            )?;
        }
        source.sync().map(|()| jacobians)
    }
}
