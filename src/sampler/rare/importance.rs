//! Importance sampling about points that were found in an event (Kurtz and Song, 2013).

use super::chains::Start;
use super::{Event, Outcome, Restricted};
use crate::error::Error;
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::matrix::moments;
use crate::numerics::random::{Stream, Streams};
use crate::numerics::weights::equal;
use crate::sampler::mixture::{Component, Mixture};
use crate::sampler::{Sample, Target, informed, mixture_fit};

const MAX_COMPONENTS: usize = 12;
/// Above this, components differ from the prior only in the directions that the points inform.
const MAX_FULL_DIMENSION: usize = 12;
/// A Gaussian fitted to a tail is so narrow that the weights' variance is infinite. This share of each
/// component has the background's spread, as in sampling about a design point, which bounds them.
const BROAD_SHARE: f64 = 0.3;
/// The share that stays with the searches' own points, so that a refit loses none of their regions.
const SEARCHES_SHARE: f64 = 0.25;
/// With a smaller effective share of the draws, the mixture is fitted again.
const LEAST_EFFICIENCY: f64 = 0.03;
const MAX_REFITS: usize = 3;
/// The weights' own scatter is a fair measure of the error only if this many of them count.
const LEAST_EFFECTIVE_SIZE: f64 = 1000.0;
const MAX_ROUNDS: usize = 300;

/// Makes mixtures that cover weighted points.
pub(crate) struct Importance {
    /// The spread of the prior or the posterior.
    background: Ellipsoid,
}

impl Importance {
    pub(crate) fn standard(dimension: usize) -> Self {
        Self { background: Ellipsoid::sphere(vec![0.0; dimension], 1.0) }
    }

    /// For a background of which these `points` are a sample.
    pub(super) fn about(points: &[f64], dimension: usize) -> Self {
        let (centre, covariance) = moments(points, &equal(points.len() / dimension));
        let shaped = Ellipsoid::new(centre, &covariance).ok();
        shaped.map_or_else(|| Self::standard(dimension), |background| Self { background })
    }

    /// A mixture with an equal share for each sample. It is the prior if none has any weight.
    pub(crate) fn covering(&self, samples: &[Sample], stream: &mut Stream) -> Mixture {
        let (dimension, mut components) = (self.background.dimension(), Vec::new());
        for Sample { points, ln_weights, .. } in samples {
            let mut fit =
                |points: &[f64]| mixture_fit::fit(points, ln_weights, MAX_COMPONENTS, stream);
            let fitted = if dimension > MAX_FULL_DIMENSION {
                informed::fit(points, ln_weights, fit)
            } else {
                fit(points)
            };
            for own in fitted.iter().flat_map(|fitted| fitted.components(1.0)) {
                let shape = self.background.moved_to(own.shape.centre());
                components.push(Component { share: BROAD_SHARE * own.share, shape });
                components.push(Component { share: (1.0 - BROAD_SHARE) * own.share, ..own });
            }
        }
        Mixture::new(dimension, components)
    }

    /// A mixture for these `draws` that keeps a share for the `searched` one.
    pub(crate) fn refitted(
        &self,
        draws: &Sample,
        searched: &Mixture,
        stream: &mut Stream,
    ) -> Mixture {
        let fitted = self.covering(std::slice::from_ref(draws), stream);
        let components =
            fitted.components(1.0 - SEARCHES_SHARE).chain(searched.components(SEARCHES_SHARE));
        Mixture::new(searched.dimension(), components.collect())
    }

    /// Draws whose mean weight has this relative error. `None` if no mixture fits, or the target ran dry.
    fn integrate(
        &self,
        target: &mut impl Target,
        found: &[Sample],
        (size, tolerance): (usize, f64),
        streams: &mut Streams,
    ) -> Result<Option<Sample>, Error> {
        let searched = self.covering(found, &mut streams.stream());
        let (mut proposal, mut pool, mut refits) = (searched.clone(), Sample::default(), 0);
        for _ in 0..MAX_ROUNDS {
            let draws = proposal.sample(target, size, streams)?;
            if draws.ln_weights.len() < size {
                break;
            }
            pool.merge(draws.without_zeros());
            let effective = pool.kish_size();
            // The draws that shape a mixture never count.
            if refits == 0 || effective < LEAST_EFFICIENCY * pool.draws as f64 {
                if refits == MAX_REFITS {
                    break;
                }
                proposal =
                    self.refitted(&std::mem::take(&mut pool), &searched, &mut streams.stream());
                refits += 1;
            } else if effective >= LEAST_EFFECTIVE_SIZE && pool.ln_evidence_error() <= tolerance {
                return Ok(Some(pool));
            }
        }
        Ok(None)
    }

    /// The event's share of the evidence, if both can be integrated.
    pub(super) fn probability(
        &self,
        event: &mut impl Event,
        start: &Start,
        hits: &[Sample],
        (size, tolerance): (usize, f64),
        streams: &mut Streams,
    ) -> Result<Option<Outcome>, Error> {
        let (mut ln_evidence, mut error) = (0.0, 0.0);
        if let Some(mut data) = event.data() {
            let posterior =
                Sample::independent(start.points.clone(), vec![0.0; start.values.len()]);
            let Some(draws) =
                self.integrate(&mut data, &[posterior], (size, 0.5 * tolerance), streams)?
            else {
                return Ok(None);
            };
            (ln_evidence, error) = (draws.ln_evidence(), draws.ln_evidence_error());
        }
        let (mut target, rest) =
            (Restricted(event, false), (tolerance.powi(2) - error * error).sqrt());
        Ok(self.integrate(&mut target, hits, (size, rest), streams)?.map(|hits| {
            let probability = (hits.ln_evidence() - ln_evidence).exp().min(1.0);
            Outcome {
                probability,
                coefficient_of_variation: hits.ln_evidence_error().hypot(error),
                bound: probability,
                hits,
                met_zero: target.1,
                ..Outcome::default()
            }
        }))
    }
}
