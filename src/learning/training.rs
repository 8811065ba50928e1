//! The runs of the true model.

use super::choice::SAME_SITE;
use super::space::Chart;
use crate::error::{Error, same_length};
use crate::evaluate::{Evaluator, LOWEST_LN_LIKELIHOOD, Lesson};
use crate::numerics::design::Sobol;
use crate::numerics::normal::ln_density;
use crate::numerics::points::{gather, max, nearest, range};
use crate::numerics::random::{Stream, Streams};
use crate::posterior::TrainedSurrogate;
use crate::prior;
use crate::sampler::Sample;
use crate::surrogate::{Chance, Classifier};

/// Equal values may only have missed the feature, so this many more runs look for one. They find a
/// region that holds 5% of the prior at least 96 times in 100.
const RUNS_TO_BELIEVE_FLAT: usize = 64;
/// No prior mass could make up for a likelihood this far below the best.
const PENALTY_DEPTH: f64 = 200.0;
/// Outputs that vary `ln L` by less have not met whatever the data see.
const FLAT_WITH_OUTPUTS: f64 = 1e-3;
/// Past this many runs, the classifier waits until they have grown by a thirtieth.
const CHEAP_TO_CLASSIFY: usize = 150;
/// An earlier run's point is found again from its parameters to well within this.
const REPEAT: f64 = 1e-5;
const FAILURES_FOR_A_RATE: usize = 10;
const FEWEST_TO_FIT: usize = 2;

/// The runs with a finite `ln L`, and apart from them those that failed or had zero likelihood.
pub(crate) struct TrainingSet<'a> {
    pub chart: Chart<'a>,
    pub dimension: usize,
    pub points: Vec<f64>,
    pub sites: Vec<f64>,
    pub values: Vec<f64>,
    /// The model's outputs in each of those runs, if they are kept.
    pub outputs: Option<Vec<Vec<f64>>>,
    void_sites: Vec<f64>,
    classifier: Option<Classifier>,
    /// The runs that it has seen.
    classified: usize,
    /// The runs that this update did not make.
    inherited: usize,
    penalties: Vec<f64>,
    design: Sobol,
    given_bound: Option<f64>,
}

impl<'a> TrainingSet<'a> {
    fn empty(chart: Chart<'a>, keep_outputs: bool, stream: &mut Stream) -> Self {
        let dimension = chart.prior.dimension();
        Self {
            chart,
            dimension,
            points: Vec::new(),
            sites: Vec::new(),
            values: Vec::new(),
            outputs: keep_outputs.then(Vec::new),
            void_sites: Vec::new(),
            classifier: None,
            classified: 0,
            inherited: 0,
            penalties: Vec::new(),
            design: Sobol::new(dimension, stream),
            given_bound: None,
        }
    }

    /// The runs as plain data, with no patches yet.
    pub(crate) fn stored(&self) -> TrainedSurrogate {
        let names = self.chart.prior.names();
        TrainedSurrogate {
            points: self.points.clone(),
            parameters: prior::parameters(self.chart.prior, names.len(), &self.points),
            values: self.values.clone(),
            outputs: self.outputs.as_ref().map(|runs| runs.concat()).unwrap_or_default(),
            void_sites: self.void_sites.clone(),
            patches: Vec::new(),
            names,
        }
    }

    pub(crate) fn restored(chart: Chart<'a>, stored: &TrainedSurrogate) -> Result<Self, Error> {
        same_length(
            "the surrogate's list of failed runs",
            stored.void_sites.len().next_multiple_of(chart.dimension()),
            stored.void_sites.len(),
        )?;
        let runs = || {
            stored
                .outputs
                .chunks_exact(stored.outputs.len() / stored.values.len())
                .map(<[f64]>::to_vec)
                .collect()
        };
        let mut set = Self {
            points: stored.points.clone(),
            sites: chart.sites_of(&stored.points)?,
            values: stored.values.clone(),
            outputs: stored.has_outputs().then(runs),
            void_sites: stored.void_sites.clone(),
            ..Self::empty(chart, false, &mut Streams::new(0).stream())
        };
        set.classify();
        Ok(set)
    }

    /// Brings the earlier runs up to `size` by a Sobol design, and goes on, up to `limit`, while there is nothing to fit.
    pub(crate) fn from_design(
        evaluator: &mut Evaluator<'a>,
        chart: Chart<'a>,
        keep_outputs: bool,
        size: usize,
        limit: usize,
        stream: &mut Stream,
    ) -> Result<Self, Error> {
        let (dimension, given_bound) = (evaluator.dimension(), evaluator.given_bound());
        let mut set = Self { given_bound, ..Self::empty(chart, keep_outputs, stream) };
        set.inherit(evaluator)?;
        let size = size.saturating_sub(set.values.len());
        let first = set.fresh_design(size, design_spread(dimension))?;
        set.run(evaluator, &first)?;
        while evaluator.halt().is_none() && set.runs() < limit {
            let flat = set.is_flat(evaluator);
            if set.can_be_fitted() && (!flat || set.runs() >= size + RUNS_TO_BELIEVE_FLAT) {
                break;
            }
            let enough = if set.can_be_fitted() { size + RUNS_TO_BELIEVE_FLAT } else { limit };
            set.extend_design(evaluator, enough.min(limit))?;
        }
        Ok(set)
    }

    /// An unknown noise level varies `ln L` even if the model does not vary, so outputs are compared if they are kept.
    fn is_flat(&self, evaluator: &Evaluator<'_>) -> bool {
        let Some((runs, observations)) =
            self.outputs.as_ref().zip(evaluator.likelihood().observations())
        else {
            return range(&self.values) < 1e-9;
        };
        let centre = prior::centre(self.chart.prior);
        range(&runs.iter().map(|outputs| observations.score(outputs, &centre)).collect::<Vec<_>>())
            < FLAT_WITH_OUTPUTS
    }

    /// The design's next points, but for those that an earlier update with this seed has run.
    fn fresh_design(&mut self, count: usize, spread: f64) -> Result<Vec<f64>, Error> {
        let (mut points, mut repeats, known) = (Vec::new(), 0, self.all_sites());
        while points.len() < count * self.dimension {
            let point = self.design.take(1, spread);
            if repeats < self.inherited
                && nearest(&self.chart.sites_of(&point)?, &known).1.sqrt() < REPEAT
            {
                repeats += 1;
            } else {
                points.extend(point);
            }
        }
        Ok(points)
    }

    /// Runs a batch more of the design, up to `limit` runs in all. Returns whether any was made.
    pub(crate) fn extend_design(
        &mut self,
        evaluator: &mut Evaluator<'_>,
        limit: usize,
    ) -> Result<bool, Error> {
        let points =
            self.fresh_design(evaluator.batch_size().min(limit.saturating_sub(self.runs())), 1.0)?;
        Ok(!self.run(evaluator, &points)?.is_empty())
    }

    /// Runs the model and keeps the results. There are fewer if calls were refused.
    pub(crate) fn run(
        &mut self,
        evaluator: &mut Evaluator<'_>,
        points: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let mut outputs = Vec::new();
        let values =
            evaluator.evaluate_keeping(points, self.outputs.is_some().then_some(&mut outputs))?;
        outputs.resize(values.len(), Vec::new());
        let made = points.chunks_exact(self.dimension).zip(values).zip(outputs);
        let values = made
            .map(|((point, value), outputs)| {
                self.keep(evaluator, Lesson { point: point.to_vec(), value, outputs })
            })
            .collect::<Result<_, _>>()?;
        self.inherit(evaluator)?;
        Ok(values)
    }

    /// Takes in the runs that were paid for earlier.
    fn inherit(&mut self, evaluator: &mut Evaluator<'_>) -> Result<(), Error> {
        for lesson in evaluator.take_lessons() {
            // A table may hold a run twice.
            if nearest(&self.chart.sites_of(&lesson.point)?, &self.all_sites()).1.sqrt() > SAME_SITE
            {
                self.keep(evaluator, lesson)?;
                (self.inherited, self.classifier) = (self.inherited + 1, None);
            }
        }
        if self.outputs.is_none() {
            self.set_penalties_aside();
        }
        Ok(())
    }

    /// Returns the value under which the run is kept.
    fn keep(
        &mut self,
        evaluator: &Evaluator<'_>,
        Lesson { point, mut value, outputs }: Lesson,
    ) -> Result<f64, Error> {
        let site = self.chart.sites_of(&point)?;
        let observations = evaluator
            .likelihood()
            .observations()
            .filter(|_| self.outputs.is_some() && !outputs.is_empty());
        // A tiny noise level at the point may zero the likelihood of outputs that are sound.
        if !value.is_finite()
            && observations.is_some_and(|own| {
                own.score(&outputs, &prior::centre(self.chart.prior)) > LOWEST_LN_LIKELIHOOD
            })
        {
            value = LOWEST_LN_LIKELIHOOD;
        }
        if !value.is_finite() {
            self.void_sites.extend(site);
            return Ok(value);
        }
        self.points.extend(point);
        self.sites.extend(site);
        self.values.push(value);
        if let Some(kept) = &mut self.outputs {
            kept.push(outputs);
        }
        Ok(value)
    }

    /// Takes a very low value that recurs exactly for zero likelihood. It is a user's stand-in such
    /// as -999999, or a floor where the model has no effect, and neither joins the rest smoothly.
    fn set_penalties_aside(&mut self) {
        let ceiling = self.best() - PENALTY_DEPTH;
        let mut low: Vec<f64> =
            self.values.iter().copied().filter(|&value| value < ceiling).collect();
        low.sort_by(f64::total_cmp);
        self.penalties
            .extend(low.chunk_by(|a, b| a == b).filter(|ties| ties.len() > 1).map(|ties| ties[0]));
        let (void, kept): (Vec<usize>, Vec<usize>) =
            (0..self.values.len()).partition(|&run| self.penalties.contains(&self.values[run]));
        if kept.len() < FEWEST_TO_FIT {
            return;
        }
        self.void_sites.extend(gather(&self.sites, self.chart.dimension(), &void));
        self.points = gather(&self.points, self.dimension, &kept);
        self.sites = gather(&self.sites, self.chart.dimension(), &kept);
        self.values = gather(&self.values, 1, &kept);
    }

    /// The runs that this update made.
    pub(crate) fn runs(&self) -> usize {
        self.values.len() + self.void_sites.len() / self.chart.dimension() - self.inherited
    }

    pub(crate) fn can_be_fitted(&self) -> bool {
        self.values.len() >= FEWEST_TO_FIT
    }

    pub(crate) fn all_sites(&self) -> Vec<f64> {
        [self.sites.as_slice(), &self.void_sites].concat()
    }

    pub(crate) fn best(&self) -> f64 {
        max(&self.values)
    }

    /// `-ln c`: the user's bound, or the best run if that is higher.
    pub(crate) fn bound(&self) -> f64 {
        self.given_bound.map_or(self.best(), |given| given.max(self.best()))
    }

    /// Learns from the runs so far where the likelihood is zero.
    ///
    /// A jump to `-inf` would ruin a smooth surrogate, so such runs are classified instead of fitted.
    pub(crate) fn classify(&mut self) {
        let runs = self.runs();
        if runs <= CHEAP_TO_CLASSIFY
            || runs >= self.classified + self.classified / 30
            || self.classifier.is_none()
        {
            self.classifier =
                Classifier::new(&self.sites, &self.void_sites, self.chart.dimension());
            self.classified = runs;
        }
    }

    /// The chance of zero likelihood at each site.
    pub(crate) fn chances(&self, sites: &[f64]) -> Vec<Chance> {
        match &self.classifier {
            Some(classifier) => classifier.predict(sites),
            None => vec![Chance::default(); sites.len() / self.chart.dimension()],
        }
    }

    /// Whether enough scattered runs have failed to rule out a region.
    pub(crate) fn failure_rate_is_known(&self) -> bool {
        self.failures_are_scattered()
            && self.void_sites.len() >= FAILURES_FOR_A_RATE * self.chart.dimension()
    }

    pub(crate) fn failures_are_scattered(&self) -> bool {
        self.classifier.as_ref().is_some_and(Classifier::is_scattered)
    }

    /// The runs as if drawn like the first design: the last resort when no surrogate can be used.
    pub(crate) fn as_sample(&self) -> Sample {
        let spread = design_spread(self.dimension);
        let ln_weight = |(point, value): (&[f64], &f64)| {
            let shrunk: Vec<f64> = point.iter().map(|z| z / spread).collect();
            value + ln_density(point) - ln_density(&shrunk) + self.dimension as f64 * spread.ln()
        };
        let ln_weights =
            self.points.chunks_exact(self.dimension).zip(&self.values).map(ln_weight).collect();
        Sample {
            draws: self.runs() + self.inherited,
            ..Sample::independent(self.points.clone(), ln_weights)
        }
    }
}

/// The first design is wider than the prior, since the data often point to its tails. In many
/// dimensions a wide design would miss the prior altogether.
fn design_spread(dimension: usize) -> f64 {
    (1.0 + 5.0 / dimension as f64).min(1.5)
}
