//! The coordinates in which the surrogate works.
//!
//! A *point* is in standard normal space. A *site* is the same place in the surrogate's space.

use crate::error::{Error, all_finite};
use crate::numerics::normal::ln_density;
use crate::numerics::points::column;
use crate::numerics::random::Streams;
use crate::numerics::weights::{equal, mean_and_sd};
use crate::prior::Prior;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Space {
    /// The prior's [own choice](Prior::to_surrogate_space), with an axis per random variable.
    Standard,
    /// The parameters' values, standardised under the prior.
    Parameters,
}

pub(crate) struct Chart<'a> {
    prior: &'a dyn Prior,
    /// Each parameter's prior mean and sd, if the sites are parameters.
    scales: Option<Vec<(f64, f64)>>,
}

impl<'a> Chart<'a> {
    pub(super) fn new(prior: &'a dyn Prior, space: Space) -> Self {
        const DRAWS: usize = 200;
        let scales = (space == Space::Parameters).then(|| {
            let count = prior.names().len();
            let values =
                parameters(prior, count, &Streams::new(0).normal_points(DRAWS, prior.dimension()));
            (0..count)
                .map(|place| mean_and_sd(&column(&values, count, place), &equal(DRAWS)))
                .collect()
        });
        Self { prior, scales }
    }

    /// The number of coordinates of a site.
    pub(super) fn dimension(&self) -> usize {
        self.scales.as_ref().map_or(self.prior.dimension(), Vec::len)
    }

    pub(crate) fn sites_of(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        let sites = match &self.scales {
            Some(scales) => {
                let standardise = |(value, &(mean, sd)): (f64, &(f64, f64))| {
                    if sd > 0.0 { (value - mean) / sd } else { 0.0 }
                };
                parameters(self.prior, scales.len(), points)
                    .into_iter()
                    .zip(scales.iter().cycle())
                    .map(standardise)
                    .collect()
            }
            None => {
                let mut sites = points.to_vec();
                sites
                    .chunks_exact_mut(self.dimension())
                    .for_each(|point| self.prior.to_surrogate_space(point));
                sites
            }
        };
        all_finite("the prior's surrogate coordinates", &sites)?;
        Ok(sites)
    }

    /// The prior's log density over sites, at points with these `sites`. Each axis is taken to be
    /// stretched by itself.
    pub(super) fn ln_densities(&self, points: &[f64], sites: &[f64]) -> Result<Vec<f64>, Error> {
        const STEP: f64 = 1e-3;
        let dimension = self.prior.dimension();
        if self.scales.is_some() {
            return Ok(points.chunks_exact(dimension).map(ln_density).collect());
        }
        let moved = self.sites_of(&points.iter().map(|z| z + STEP).collect::<Vec<_>>())?;
        // At a bound the stretch rounds to zero, where the density is in truth finite.
        let on_axis = |((&z, site), moved): ((&f64, &f64), &f64)| {
            (ln_density(&[z]) - ((moved - site).abs() / STEP).ln()).min(0.0)
        };
        let terms: Vec<f64> = points.iter().zip(sites).zip(&moved).map(on_axis).collect();
        Ok(terms.chunks_exact(dimension).map(|axes| axes.iter().sum()).collect())
    }
}

fn parameters(prior: &dyn Prior, count: usize, points: &[f64]) -> Vec<f64> {
    let mut values = vec![0.0; points.len() / prior.dimension() * count];
    for (point, values) in
        points.chunks_exact(prior.dimension()).zip(values.chunks_exact_mut(count))
    {
        prior.transform(point, values);
    }
    values
}
