//! The runs as residuals. However many outputs there are, `n` runs span at most `n` directions.

use crate::error::Error;
use crate::evaluate::Evaluator;
use crate::learning::learner::Interruption;
use crate::learning::space::Chart;
use crate::learning::training::TrainingSet;
use crate::likelihood::residuals::{Block, Residuals};
use crate::numerics::incomplete::gamma_tails;
use crate::numerics::points::{descending, dot, row, squared_distance};
use crate::prior::parameters;

/// A smaller part of a run's residuals outside the span is rounding error.
const NEW_DIRECTION: f64 = 1e-11;

/// An orthonormal basis that grows to hold each vector.
#[derive(Debug, Clone, Default)]
struct Span(Vec<Vec<f64>>);

impl Span {
    /// The vector's coordinates, by Gram-Schmidt. The second pass removes the rounding of the first.
    fn admit(&mut self, mut vector: Vec<f64>) -> Vec<f64> {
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
        if self.0.len() < vector.len() && rest > NEW_DIRECTION * length {
            vector.iter_mut().for_each(|entry| *entry /= rest);
            self.0.push(vector);
            coordinates.push(rest);
        }
        coordinates
    }
}

/// Coordinates that are left off are zero.
pub(super) fn padded_squared_distance(first: &[f64], second: &[f64]) -> f64 {
    let shared = first.len().min(second.len());
    let rest = [&first[shared..], &second[shared..]];
    squared_distance(first, second) + rest.iter().map(|rest| dot(rest, rest)).sum::<f64>()
}

pub(super) struct Runs<'a> {
    pub training: TrainingSet<'a>,
    residuals: Residuals,
    spans: Vec<Span>,
    /// For each run and block. Directions that came later are left off.
    pub coordinates: Vec<Vec<Vec<f64>>>,
    /// Each run's log posterior density, with unknown noise levels fitted to it.
    pub scores: Vec<f64>,
}

impl<'a> Runs<'a> {
    pub(super) fn new(training: TrainingSet<'a>, residuals: Residuals) -> Self {
        let spans = vec![Span::default(); residuals.blocks.len()];
        let mut runs =
            Self { training, residuals, spans, coordinates: Vec::new(), scores: Vec::new() };
        runs.catch_up();
        runs
    }

    /// Runs the model. Gives each run's index, or `None` for zero likelihood.
    pub(super) fn run(
        &mut self,
        evaluator: &mut Evaluator<'_>,
        points: &[f64],
    ) -> Result<Vec<Option<usize>>, Error> {
        let mut next = self.scores.len()..;
        let values = self.training.run(evaluator, points)?;
        self.catch_up();
        Ok(values.iter().map(|value| if value.is_finite() { next.next() } else { None }).collect())
    }

    /// Two runs more than a linear model has terms.
    pub(super) fn design_size(chart: &Chart<'_>) -> usize {
        chart.dimension() + 3
    }

    /// Makes up for runs of the first design that failed.
    pub(super) fn complete_design(
        &mut self,
        evaluator: &mut Evaluator<'_>,
        limit: usize,
    ) -> Result<(), Interruption> {
        while self.count() < Self::design_size(&self.training.chart) {
            if !self.training.extend_design(evaluator, limit)? {
                return Err(Interruption::too_few_runs());
            }
            self.catch_up();
        }
        Ok(())
    }

    fn catch_up(&mut self) {
        for run in self.scores.len()..self.training.values.len() {
            let Some(outputs) = self.training.outputs.as_ref().map(|runs| &runs[run]) else {
                return;
            };
            let blocks =
                self.residuals.of(outputs).zip(&self.residuals.blocks).zip(&mut self.spans);
            let coordinates: Vec<Vec<f64>> = blocks
                .map(|((own, block), span)| if block.is_gaussian() { span.admit(own) } else { own })
                .collect();
            let fit = |(block, own): (&Block, &Vec<f64>)| {
                block.ln_likelihood(own, block.fitted_level(own))
            };
            let ln_likelihood: f64 = self.blocks().iter().zip(&coordinates).map(fit).sum();
            let point = self.training.chart.project(self.point(self.scores.len()));
            self.scores.push(ln_likelihood - 0.5 * dot(&point, &point));
            self.coordinates.push(coordinates);
        }
    }

    /// The outputs with these coordinates in each block.
    pub(super) fn outputs(&self, coordinates: impl Iterator<Item = Vec<f64>>) -> Vec<f64> {
        let expand = |((own, block), span): ((Vec<f64>, &Block), &Span)| {
            if !block.is_gaussian() {
                return own;
            }
            (0..block.outputs())
                .map(|output| {
                    span.0.iter().zip(&own).map(|(direction, part)| direction[output] * part).sum()
                })
                .collect()
        };
        self.residuals.outputs(coordinates.zip(self.blocks()).zip(&self.spans).map(expand))
    }

    pub(super) fn blocks(&self) -> &[Block] {
        &self.residuals.blocks
    }

    pub(super) fn parameter_count(&self) -> usize {
        self.residuals.parameter_count()
    }

    pub(super) fn count(&self) -> usize {
        self.scores.len()
    }

    pub(super) fn best(&self) -> usize {
        descending(&self.scores)[0]
    }

    pub(super) fn point(&self, run: usize) -> &[f64] {
        row(&self.training.points, self.training.dimension, run)
    }

    pub(super) fn site(&self, run: usize) -> &[f64] {
        row(&self.training.sites, self.training.chart.dimension(), run)
    }

    /// The length of a run's residuals.
    pub(super) fn misfit(&self, run: usize) -> f64 {
        self.coordinates[run].iter().map(|own| dot(own, own)).sum::<f64>().sqrt()
    }

    /// The distance between two runs' residuals, in units of the noise `levels`.
    pub(super) fn separation(&self, first: usize, second: usize, levels: &[f64]) -> f64 {
        let blocks = self.coordinates[first].iter().zip(&self.coordinates[second]).zip(levels);
        blocks
            .map(|((first, second), level)| padded_squared_distance(first, second) / level)
            .sum::<f64>()
            .sqrt()
    }

    /// The chance that the noise leaves residuals as large as each block's here, among the outputs whose
    /// noise is Gaussian and of known size. `None` if there are none.
    pub(super) fn fit_probability<'r>(
        &self,
        residuals: impl Iterator<Item = &'r [f64]>,
    ) -> Option<f64> {
        let terms = self
            .blocks()
            .iter()
            .zip(residuals)
            .filter_map(|(block, own)| Some((block.chi_square(own)?, block.measurements())));
        let (chi_square, count) = terms.reduce(|a, b| (a.0 + b.0, a.1 + b.1))?;
        Some(gamma_tails(0.5 * count, (0.5 * chi_square.max(1e-100)).ln()).upper)
    }

    /// Each block's noise level as fitted to a run.
    pub(super) fn fitted_levels(&self, run: usize) -> Vec<f64> {
        self.blocks()
            .iter()
            .zip(&self.coordinates[run])
            .map(|(block, own)| block.fitted_level(own))
            .collect()
    }

    /// Each block's noise level at each point.
    pub(super) fn levels(&self, points: &[f64]) -> Vec<f64> {
        let prior = self.training.chart.prior;
        if self.residuals.noise_parameters().is_empty() {
            return vec![1.0; points.len() / prior.dimension() * self.blocks().len()];
        }
        let count = self.residuals.parameter_count();
        let values = parameters(prior, count, points);
        values
            .chunks_exact(count)
            .flat_map(|values| self.blocks().iter().map(|block| block.level(values)))
            .collect()
    }
}
