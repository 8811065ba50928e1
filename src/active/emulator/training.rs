//! Some of the runs, made ready for a regression.

use std::ops::Range;

use super::compression::{knees, length, shrinkage, stretch};
use super::region::Region;
use super::regression::{Regression, Table};
use crate::active::design::Design;
use crate::active::span::Span;
use crate::numerics::points::{dot, max};
use crate::tuning::emulator as tuning;

/// The members' responses as offsets from an anchor's. Offsets hold none of the measurements' noise,
/// which compression would otherwise scale from run to run, as if the model could follow it.
pub(super) struct Training {
    pub members: Vec<usize>,
    pub anchor: usize,
    /// Each block's columns.
    pub ranges: Vec<Range<usize>>,
    /// For each block of Gaussian noise, the directions that its columns stand for.
    pub spans: Vec<Option<Span>>,
    /// The anchor's response.
    pub origin: Vec<f64>,
    pub has_outputs: bool,
    offsets: Vec<Vec<f64>>,
}

impl Training {
    pub(super) fn new(design: &Design<'_>, members: Vec<usize>, anchor: usize) -> Self {
        let (mut ranges, mut spans) = (Vec::new(), Vec::new());
        let mut rows = vec![Vec::new(); members.len() + 1];
        for (block, level) in design.fitted_levels(anchor).into_iter().enumerate() {
            let runs = [&anchor].into_iter().chain(&members);
            let mut own: Vec<Vec<f64>> =
                runs.map(|&run| design.runs[run].coordinates[block].clone()).collect();
            let width = |own: &[Vec<f64>]| own.iter().map(Vec::len).fold(1, usize::max);

            // A few runs that lie close together span far fewer directions than all the runs do.
            let mut span = design.response.rotatable(block).map(|_| Span::default());
            if let Some(span) = &mut span {
                let (size, tolerance) = (width(&own), tuning::NEGLIGIBLE_OUTPUT * level.sqrt());
                for vector in &mut own {
                    vector.resize(size, 0.0);
                    *vector = span.admit(std::mem::take(vector), tolerance);
                }
            }
            let range = rows[0].len()..rows[0].len() + width(&own);
            for (row, vector) in rows.iter_mut().zip(own) {
                row.extend(vector);
                row.resize(range.end, 0.0);
            }
            ranges.push(range);
            spans.push(span);
        }
        let origin = rows.remove(0);
        for row in &mut rows {
            row.iter_mut().zip(&origin).for_each(|(value, origin)| *value -= origin);
        }
        Self {
            members,
            anchor,
            ranges,
            spans,
            origin,
            has_outputs: design.response.has_outputs(),
            offsets: rows,
        }
    }

    fn compressed(&self, knee: f64) -> impl Iterator<Item = Vec<f64>> {
        self.offsets.iter().map(move |offset| {
            let factor = shrinkage(length(offset, self.has_outputs), knee);
            offset.iter().map(|value| factor * value).collect()
        })
    }

    pub(super) fn table(&self, design: &Design<'_>, whitening: &Region, knee: f64) -> Table {
        let rows: Vec<Vec<f64>> = self.compressed(knee).collect();
        let column = |column: usize| rows.iter().map(move |row| row[column]);
        Table {
            inputs: whitening.whitened(&design.sites(self.members.iter().copied())),
            outputs: (0..self.origin.len()).flat_map(column).collect(),
        }
    }

    /// Knees that leave the posterior's own range as it is, and compress the worst runs.
    pub(super) fn knees(&self, design: &Design<'_>) -> Vec<f64> {
        let lengths: Vec<f64> =
            self.offsets.iter().map(|own| length(own, self.has_outputs)).collect();
        let lowest = if self.has_outputs {
            let noise = max(&design.fitted_levels(design.best())).sqrt();
            // A general response is measured from the best run, whose own residuals would have about this length.
            let least = design.response.general().map_or(0, |_| design.response.output_count());
            2.0 * dot(&self.origin, &self.origin).max(least as f64).sqrt().max(3.0 * noise)
        } else {
            tuning::LOWEST_LN_LIKELIHOOD_KNEE
        };
        knees(lowest, max(&lengths))
    }

    /// The logarithm of each member's leave-one-out error, with the compression undone so that
    /// knees can be compared. `None` if the regression does not offer them.
    pub(super) fn ln_errors(&self, regression: &Regression<'_>, knee: f64) -> Option<Vec<f64>> {
        let ln_error = |((actual, compressed), errors): ((&Vec<f64>, Vec<f64>), Vec<f64>)| {
            let predicted: Vec<f64> =
                compressed.iter().zip(errors).map(|(value, error)| value - error).collect();
            let factor = stretch(length(&predicted, self.has_outputs), knee);
            let squares: f64 =
                actual.iter().zip(&predicted).map(|(a, p)| (a - factor * p).powi(2)).sum();
            // Errors at the level of rounding are equally good.
            0.5 * (squares + 1e-16 * (1.0 + dot(actual, actual))).min(f64::MAX).ln()
        };
        let errors = regression.held_out_errors(self.members.len())?;
        Some(self.offsets.iter().zip(self.compressed(knee)).zip(errors).map(ln_error).collect())
    }
}
