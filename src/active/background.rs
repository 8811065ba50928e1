//! The distribution under which a failure probability is wanted: the prior, or a posterior.
//!
//! An *offset* is a point in the coordinates in which that distribution has zero mean and unit
//! covariance. A posterior near the normal then looks like a prior to the samplers.

use nalgebra::DMatrix;

use crate::error::Error;
use crate::numerics::design::Sobol;
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::matrix::moments;
use crate::numerics::points::{dot, gather};
use crate::numerics::random::Streams;
use crate::posterior::separate;
use crate::sampler::{Sample, Target};

const TYPICAL_POINTS: usize = 256;

/// `ln L` at standard normal points.
pub(crate) type LnLikelihoods<'l> = dyn Fn(&[f64]) -> Result<Vec<f64>, Error> + 'l;

pub(crate) struct Background {
    pub dimension: usize,
    /// A posterior's mean and covariance, and its sample as offsets.
    posterior: Option<(Ellipsoid, Sample)>,
}

impl Background {
    pub(crate) fn prior(dimension: usize) -> Self {
        Self { dimension, posterior: None }
    }

    /// `None` if the sample has no weight, or too few points to span the space.
    pub(crate) fn posterior(sample: Sample, dimension: usize) -> Option<Self> {
        let sample =
            Some(sample.without_zeros()).filter(|own| own.kish_size() > dimension as f64)?;
        let (centre, covariance) = moments(&sample.points, &sample.weights());
        let floor = DMatrix::identity(dimension, dimension) * 1e-14 * covariance.trace();
        let frame = Ellipsoid::new(centre, &(covariance + floor)).ok()?;
        let offsets = Sample { points: frame.whiten_all(&sample.points), ..sample };
        Some(Self { dimension, posterior: Some((frame, offsets)) })
    }

    /// A posterior's sample, as offsets.
    pub(crate) fn sample(&self) -> Option<&Sample> {
        self.posterior.as_ref().map(|own| &own.1)
    }

    /// The distance of a posterior's farthest sample.
    pub(crate) fn reach(&self) -> f64 {
        let offsets =
            self.sample().into_iter().flat_map(|own| own.points.chunks_exact(self.dimension));
        offsets.map(|own| dot(own, own).sqrt()).fold(0.0, f64::max)
    }

    /// An offset in each mode of a posterior but the largest. A small one may lie any number of sds away.
    pub(crate) fn minor_modes(&self) -> Vec<f64> {
        let Some(sample) = self.sample() else { return Vec::new() };
        let weights = sample.weights();
        let heaviest = |members: &Vec<usize>| {
            members.iter().copied().max_by(|&a, &b| weights[a].total_cmp(&weights[b]))
        };
        let modes = separate(&sample.points, &weights, sample.kish_size());
        gather(
            &sample.points,
            self.dimension,
            &modes.iter().skip(1).filter_map(heaviest).collect::<Vec<_>>(),
        )
    }

    pub(crate) fn points(&self, offsets: &[f64]) -> Vec<f64> {
        let mut points = offsets.to_vec();
        if let Some((frame, _)) = &self.posterior {
            points.chunks_exact_mut(self.dimension).for_each(|point| frame.colour(point));
        }
        points
    }

    pub(crate) fn whitened(&self, points: &[f64]) -> Vec<f64> {
        self.posterior.as_ref().map_or_else(|| points.to_vec(), |own| own.0.whiten_all(points))
    }

    /// A fixed set of points with about its mean and covariance.
    pub(crate) fn typical_points(&self) -> Vec<f64> {
        self.points(
            &Sobol::new(self.dimension, &mut Streams::new(0).stream()).take(TYPICAL_POINTS, 1.0),
        )
    }

    /// From `ln L` at points, the likelihood over offsets that gives the same posterior and evidence if
    /// those are standard normal.
    pub(crate) fn ln_likelihoods(
        &self,
        offsets: &[f64],
        of_points: impl FnOnce(&[f64]) -> Result<Vec<f64>, Error>,
    ) -> Result<Vec<f64>, Error> {
        let Some((frame, _)) = &self.posterior else { return of_points(offsets) };
        let (points, ln_volume) = (self.points(offsets), frame.ln_volume());
        let pairs = points.chunks_exact(self.dimension).zip(offsets.chunks_exact(self.dimension));
        let value = |(value, (point, offset)): (f64, (&[f64], &[f64]))| {
            value + ln_volume + 0.5 * (dot(offset, offset) - dot(point, point))
        };
        Ok(of_points(&points)?.into_iter().zip(pairs).map(value).collect())
    }

    /// The same as a target, unless this is the prior.
    pub(crate) fn data<'d>(
        &'d self,
        ln_likelihoods: &'d LnLikelihoods<'d>,
    ) -> Option<Whitened<'d>> {
        self.posterior.is_some().then_some(Whitened { background: self, ln_likelihoods })
    }
}

pub(crate) struct Whitened<'d> {
    background: &'d Background,
    ln_likelihoods: &'d LnLikelihoods<'d>,
}

impl Target for Whitened<'_> {
    fn dimension(&self) -> usize {
        self.background.dimension
    }

    fn evaluate(&mut self, offsets: &[f64]) -> Result<Vec<f64>, Error> {
        self.background.ln_likelihoods(offsets, self.ln_likelihoods)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_normal_posterior_has_a_flat_likelihood_over_offsets() {
        // An observation of 1 with noise 0.5 gives a mean of 0.8 and a variance of 0.2.
        let points = [-1.0, 1.0].map(|side| 0.8 + side * 0.2_f64.sqrt()).to_vec();
        let background =
            Background::posterior(Sample::independent(points, vec![0.0; 2]), 1).unwrap();
        let ln_likelihoods = |z: &[f64]| Ok(z.iter().map(|z| -2.0 * (z - 1.0).powi(2)).collect());
        for value in background.data(&ln_likelihoods).unwrap().evaluate(&[-3.0, 0.0, 5.0]).unwrap()
        {
            approx::assert_relative_eq!(value, 0.5 * 0.2_f64.ln() - 0.4, epsilon = 1e-9);
        }
    }
}
