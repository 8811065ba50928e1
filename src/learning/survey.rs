//! Importance sampling on the emulator, with a mixture that is carried from one refinement to the next.

use super::assessment::Assessment;
use super::emulator::Emulator;
use super::targets::Plausible;
use super::training::TrainingSet;
use crate::error::Error;
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::points::{descending, row, squared_distance};
use crate::numerics::random::Streams;
use crate::sampler::cross_entropy::{CrossEntropy, Plan};
use crate::sampler::mixture::{Component, Mixture};
use crate::sampler::passes::Passes;
use crate::sampler::{Sample, Target};
use crate::surrogate::Surrogate;

/// The runs that get a component of their own, and the best runs from which they are chosen.
const ANCHORS: usize = 12;
const ANCHOR_CANDIDATES: usize = 60;
const ANCHOR_SHARE: f64 = 0.2;
const WIDE_SHARE: f64 = 0.2;
const LEARNED_SHARE: f64 = 0.6;
const MAX_COMPONENTS: usize = 16;
/// Enough to choose a run and to tell a large error from a small one.
const QUICK_SIZE: f64 = 100.0;
const QUICK_ROUNDS: usize = 3;
const MAX_ROUNDS: usize = 60;

/// Above this dimension a mixture needs too many samples, and subset simulation takes its place.
const MAX_MIXTURE_DIMENSION: usize = 30;

#[derive(Debug, Default)]
pub(crate) struct Survey {
    proposal: Option<Mixture>,
}

impl Survey {
    /// A rough look, by a few cross-entropy steps from the last mixture.
    pub(crate) fn quick<S: Surrogate + Clone>(
        &mut self,
        emulator: &Emulator<'_, S>,
        streams: &mut Streams,
    ) -> Result<Assessment, Error> {
        let plan = plan(emulator.training.dimension, QUICK_SIZE, QUICK_ROUNDS);
        self.assess(emulator, self.proposal.is_none(), plan, streams)
    }

    /// A fresh search from the prior as well, and samples up to this effective size.
    pub(crate) fn thorough<S: Surrogate + Clone>(
        &mut self,
        emulator: &Emulator<'_, S>,
        effective_size: f64,
        streams: &mut Streams,
    ) -> Result<Assessment, Error> {
        let plan = plan(emulator.training.dimension, effective_size, MAX_ROUNDS);
        let samples_per_round = plan.samples_per_round.max(effective_size as usize);
        self.assess(emulator, true, Plan { samples_per_round, ..plan }, streams)
    }

    fn assess<S: Surrogate + Clone>(
        &mut self,
        emulator: &Emulator<'_, S>,
        search_afresh: bool,
        effort: Plan,
        streams: &mut Streams,
    ) -> Result<Assessment, Error> {
        let (dimension, bound) = (emulator.training.dimension, emulator.training.bound());
        let mut target = Plausible(emulator);
        let assess = |plausible: Sample| {
            let beliefs = emulator.beliefs(&plausible.points)?;
            Ok(Assessment::new(plausible, beliefs, bound, emulator.training.best()))
        };
        if dimension > MAX_MIXTURE_DIMENSION {
            let passes = Passes {
                effective_sample_size: effort.effective_size as usize,
                ln_evidence_error: 0.2,
                max_passes: 3,
                ..Passes::default()
            };
            return assess(passes.run(&mut target, streams)?.0);
        }
        let anchors = anchors(&emulator.training, &emulator.training.values);
        assess(self.sample(&mut target, anchors, search_afresh, effort, streams)?)
    }

    pub(super) fn proposal(&self) -> Option<&Mixture> {
        self.proposal.as_ref()
    }

    /// Samples the target, starting from the `components` and the last mixture.
    pub(super) fn sample(
        &mut self,
        target: &mut impl Target,
        mut components: Vec<Component>,
        search_afresh: bool,
        effort: Plan,
        streams: &mut Streams,
    ) -> Result<Sample, Error> {
        let dimension = target.dimension();
        components
            .extend(self.proposal.iter().flat_map(|proposal| proposal.components(LEARNED_SHARE)));
        if search_afresh {
            let mut search = CrossEntropy::from_prior(dimension);
            search.run(target, plan(dimension, QUICK_SIZE, MAX_ROUNDS), streams)?;
            components.extend(search.proposal().components(LEARNED_SHARE));
        }
        let mut sampler = CrossEntropy::from_mixture(Mixture::new(dimension, components));
        sampler.run(target, effort, streams)?;
        self.proposal = Some(sampler.proposal().clone());
        Ok(sampler.sample().clone())
    }
}

pub(super) fn plan(dimension: usize, effective_size: f64, max_rounds: usize) -> Plan {
    Plan {
        samples_per_round: Plan::default_samples(dimension),
        max_components: MAX_COMPONENTS,
        max_rounds,
        effective_size,
    }
}

/// A component a little wider than the prior, and one at each of the best runs that reaches its
/// neighbour. Runs that top their neighbours come first, so that each known mode has one.
pub(super) fn anchors(training: &TrainingSet<'_>, values: &[f64]) -> Vec<Component> {
    let TrainingSet { dimension, points, .. } = training;
    let anchor = |run: usize| {
        let centre = row(points, *dimension, run);
        let closeness: Vec<f64> =
            points.chunks_exact(*dimension).map(|other| -squared_distance(other, centre)).collect();
        let neighbours: Vec<usize> = descending(&closeness)
            .into_iter()
            .filter(|&other| closeness[other] < 0.0)
            .take(2 * dimension)
            .collect();
        let radius = neighbours
            .first()
            .map_or(1.0, |&nearest| (-closeness[nearest]).min(1.0) / *dimension as f64)
            .sqrt();
        let is_topped = neighbours.iter().any(|&other| values[other] > values[run]);
        (
            is_topped,
            Component {
                share: ANCHOR_SHARE / ANCHORS as f64,
                shape: Ellipsoid::sphere(centre.to_vec(), radius),
            },
        )
    };
    let mut anchors: Vec<_> =
        descending(values).into_iter().take(ANCHOR_CANDIDATES).map(anchor).collect();
    anchors.sort_by_key(|&(is_topped, _)| is_topped);
    let wide =
        Component { share: WIDE_SHARE, shape: Ellipsoid::sphere(vec![0.0; *dimension], 1.2) };
    anchors.into_iter().take(ANCHORS).map(|(_, component)| component).chain([wide]).collect()
}
