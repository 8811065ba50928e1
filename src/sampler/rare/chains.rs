//! Markov chains that keep to the posterior and to one level of an event (Straub, Papaioannou and Betz, 2016).

use super::Event;
use crate::error::Error;
use crate::numerics::points::{gather, row};
use crate::numerics::random::Streams;
use crate::numerics::weights::{effective_size, systematic};
use crate::sampler::conditional::ConditionalSampler;
use crate::sampler::subset::Subset;
use crate::sampler::{Sample, Target};

pub(super) const LEVEL_PROBABILITY: f64 = 0.1;
const MAX_DATA_LEVELS: usize = 200;

/// A sample by the levels of BUS, and its `ln L`. `None` if they did not reach the posterior.
pub(crate) fn posterior_sample(
    data: &mut impl Target,
    size: usize,
    streams: &mut Streams,
) -> Result<Option<(Sample, Vec<f64>)>, Error> {
    let mut subset = Subset::from_prior(data, size, streams)?;
    if !subset.descend(data, LEVEL_PROBABILITY, MAX_DATA_LEVELS, streams)? {
        return Ok(None);
    }
    let values = subset.values().to_vec();
    Ok(Some((subset.into_sample(), values)))
}

/// Equally weighted points of the prior, or of the posterior if there are data.
pub(super) struct Start {
    pub points: Vec<f64>,
    pub values: Vec<f64>,
    /// The independent draw that each descends from, numbered from zero.
    pub families: Vec<usize>,
    pub ln_evidence: f64,
}

impl Start {
    /// `None` if the levels of BUS did not reach the posterior, or the data ran dry.
    pub(super) fn draw(
        event: &mut impl Event,
        size: usize,
        streams: &mut Streams,
    ) -> Result<Option<Self>, Error> {
        let dimension = event.dimension();
        if let Some(known) = event.posterior() {
            let mut start =
                Self::resampled(known, &vec![0.0; known.ln_weights.len()], size, streams);
            start.values = event.ln_likelihoods(&start.points)?;
            return Ok((start.values.len() == size).then_some(start));
        }
        let Some(mut data) = event.data() else {
            let (points, values) = (streams.normal_points(size, dimension), vec![0.0; size]);
            return Ok(Some(Self {
                points,
                values,
                families: (0..size).collect(),
                ln_evidence: 0.0,
            }));
        };
        let found = posterior_sample(&mut data, size, streams)?;
        Ok(found.map(|(sample, values)| Self::resampled(&sample, &values, size, streams)))
    }

    /// Each family's share of the evidence, beside a zero for its share of the event.
    pub(super) fn shares(&self) -> Vec<[f64; 2]> {
        let mut shares = vec![[0.0; 2]; self.families.len()];
        self.families
            .iter()
            .for_each(|&family| shares[family][0] += 1.0 / self.families.len() as f64);
        shares
    }

    fn resampled(sample: &Sample, values: &[f64], size: usize, streams: &mut Streams) -> Self {
        let mut chosen = systematic(&sample.weights(), size, streams.stream().uniform());
        streams.stream().shuffle(&mut chosen);
        let mut known: Vec<usize> = chosen.iter().map(|&index| sample.families[index]).collect();
        known.sort_unstable();
        known.dedup();
        let family = |&index: &usize| known.partition_point(|&own| own < sample.families[index]);
        Self {
            points: gather(&sample.points, sample.points.len() / values.len(), &chosen),
            values: gather(values, 1, &chosen),
            families: chosen.iter().map(family).collect(),
            ln_evidence: sample.ln_evidence(),
        }
    }
}

/// How chains move from one sample to the next.
pub(super) struct Moves<'m> {
    pub sampler: &'m mut ConditionalSampler,
    pub steps: usize,
    /// Proposals that adapt to the chains which they move bias the probability, by a share that
    /// grows with the dimension over the samples.
    pub adapts: bool,
}

/// The samples of one level.
pub(super) struct Chains {
    pub points: Vec<f64>,
    values: Vec<f64>,
    pub scores: Vec<f64>,
    /// The sample of the first level that each descends from.
    pub origins: Vec<usize>,
    pub met_zero: bool,
}

impl Chains {
    /// The first level. It has fewer scores than points if the event ran dry.
    pub(super) fn first(event: &mut impl Event, start: &Start) -> Result<Self, Error> {
        Ok(Self {
            points: start.points.clone(),
            values: start.values.clone(),
            scores: event.scores(&start.points)?,
            origins: (0..start.values.len()).collect(),
            met_zero: false,
        })
    }

    pub(super) fn is_cut(&self) -> bool {
        self.scores.len() < self.origins.len()
    }

    /// The samples whose score exceeds the threshold.
    pub(super) fn above(&self, threshold: f64) -> Vec<usize> {
        (0..self.scores.len()).filter(|&index| self.scores[index] > threshold).collect()
    }

    pub(super) fn hits(&self) -> Vec<usize> {
        self.above(0.0_f64.next_down())
    }

    /// The effective number of first samples from which these descend.
    pub(super) fn ancestors(&self) -> f64 {
        let mut descendants = vec![0.0; self.origins.len()];
        self.origins.iter().for_each(|&origin| descendants[origin] += 1.0);
        effective_size(&descendants)
    }

    /// The next level, from the samples above the threshold. `None` if a target ran dry.
    pub(super) fn grown(
        &self,
        threshold: f64,
        event: &mut impl Event,
        moves: Moves<'_>,
        streams: &mut Streams,
    ) -> Result<Option<Self>, Error> {
        let (size, dimension, mut stream) =
            (self.scores.len(), event.dimension(), streams.stream());
        let mut seeds = self.above(threshold);
        stream.shuffle(&mut seeds);
        let mut next = Self {
            points: gather(&self.points, dimension, &seeds),
            values: gather(&self.values, 1, &seeds),
            scores: gather(&self.scores, 1, &seeds),
            origins: seeds.iter().cycle().take(size).map(|&seed| self.origins[seed]).collect(),
            met_zero: self.met_zero,
        };
        if moves.adapts {
            moves.sampler.start_level(&next.points);
        }
        while next.scores.len() < size {
            let start = next.scores.len();
            let (first, count) = (start - seeds.len(), seeds.len().min(size - start));
            next.points.extend_from_within(first * dimension..(first + count) * dimension);
            next.values.extend_from_within(first..first + count);
            next.scores.extend_from_within(first..first + count);
            let mut candidates = vec![0.0; count * dimension];
            for _ in 0..moves.steps {
                moves.sampler.propose(&next.points[start * dimension..], &mut candidates, streams);
                let values = event.ln_likelihoods(&candidates)?;
                // The limit state is asked only about moves that the data allow.
                let allowed: Vec<usize> = (0..values.len())
                    .filter(|&chain| {
                        values[chain] > next.values[start + chain] - stream.exponential()
                    })
                    .collect();
                let scores = event.scores(&gather(&candidates, dimension, &allowed))?;
                if values.len() < count || scores.len() < allowed.len() {
                    return Ok(None);
                }
                next.met_zero |= values.contains(&f64::NEG_INFINITY);
                let mut accepted = 0;
                for (chain, score) in
                    allowed.into_iter().zip(scores).filter(|own| own.1 > threshold)
                {
                    next.points[(start + chain) * dimension..][..dimension].copy_from_slice(row(
                        &candidates,
                        dimension,
                        chain,
                    ));
                    (next.values[start + chain], next.scores[start + chain]) =
                        (values[chain], score);
                    accepted += 1;
                }
                if moves.adapts {
                    moves.sampler.adapt(f64::from(accepted) / count as f64);
                }
            }
        }
        Ok(Some(next))
    }
}
