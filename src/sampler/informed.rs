//! A mixture in the few directions that the data inform, and the prior in all others
//! (after Cui, Martin, Marzouk, Solonen and Spantini, 2014).
//!
//! No gradients are at hand, so a direction counts as informed if the points' variance along it lies
//! outside the band that noise alone gives (Marchenko and Pastur, 1967).

use nalgebra::{DMatrix, DVector};

use super::mixture::{Component, Mixture};
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::matrix::{moments, symmetric_eigen};
use crate::numerics::weights::{effective_size, normalised};

/// With more dimensions for each effective point, noise hides even a thin direction.
const MAX_DIMENSIONS_PER_POINT: f64 = 0.8;
/// Widens the band, since related points are worth fewer than their weights say.
const NOISE_MARGIN: f64 = 1.2;

/// Applies `fit` to the informed coordinates of the points. `None` if they are too few to tell.
pub(super) fn fit(
    points: &[f64],
    ln_weights: &[f64],
    fit: impl FnOnce(&[f64]) -> Option<Mixture>,
) -> Option<Mixture> {
    let (dimension, weights) = (points.len() / ln_weights.len().max(1), normalised(ln_weights));
    let crowding = dimension as f64 / effective_size(&weights);
    if weights.is_empty() || crowding > MAX_DIMENSIONS_PER_POINT {
        return None;
    }
    let (mean, covariance) = moments(points, &weights);
    let (variances, directions) = symmetric_eigen(&covariance)?;
    let noise = (NOISE_MARGIN * crowding).sqrt();
    let is_informed = |&i: &usize| (variances[i].max(0.0).sqrt() - 1.0).abs() > noise;
    let informed: Vec<usize> = (0..dimension).filter(is_informed).collect();
    let basis = DMatrix::from_fn(dimension, informed.len(), |i, j| directions[(i, informed[j])]);

    // The rest of the mean is shrunk by its own noise (James and Stein, 1961).
    let mean = DVector::from_vec(mean);
    let rest = &mean - &basis * basis.tr_mul(&mean);
    let centre = &mean - &rest * (crowding / rest.norm_squared()).min(1.0);
    if informed.is_empty() {
        let shape = Ellipsoid::sphere(centre.data.into(), 1.0);
        return Some(Mixture::new(dimension, vec![Component { share: 1.0, shape }]));
    }

    // The thin directions were chosen for being thin in these very points. New points spread wider.
    let chosen_from = crowding * (1.0 - informed.len() as f64 / dimension as f64);
    let stretch = |i: usize| if variances[i] < 1.0 { (1.0 - chosen_from).recip() } else { 1.0 };
    let mut projection = basis.transpose();
    projection.row_iter_mut().zip(&informed).for_each(|(mut row, &i)| row *= stretch(i));
    let mut reduced = Vec::with_capacity(weights.len() * informed.len());
    for point in points.chunks_exact(dimension) {
        reduced.extend((&projection * (DVector::from_column_slice(point) - &mean)).iter());
    }
    let components: Vec<Component> =
        fit(&reduced)?.components(1.0).filter_map(|own| lifted(&own, &basis, &centre)).collect();
    (!components.is_empty()).then(|| Mixture::new(dimension, components))
}

/// The Gaussian that is `component` along the `basis` from `origin`, and standard normal across it.
fn lifted(component: &Component, basis: &DMatrix<f64>, origin: &DVector<f64>) -> Option<Component> {
    let (dimension, rank) = basis.shape();
    let centre = DVector::from_column_slice(component.shape.centre());
    let mut factor = DMatrix::identity(rank, rank);
    for mut axis in factor.column_iter_mut() {
        component.shape.colour(axis.as_mut_slice());
        axis -= &centre;
    }
    let change = &factor * factor.transpose() - DMatrix::identity(rank, rank);
    let covariance = DMatrix::identity(dimension, dimension) + basis * change * basis.transpose();
    let shape = Ellipsoid::new((origin + basis * centre).data.into(), &covariance).ok()?;
    Some(Component { share: component.share, shape })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Streams;
    use crate::numerics::weights::equal;

    #[test]
    fn one_thin_direction_among_fifty_is_found() {
        let mut points = Streams::new(0).normal_points(1000, 50);
        points.iter_mut().step_by(50).for_each(|x| *x = 2.0 + 0.01 * *x);
        let ln_weights = [0.0; 1000];
        let mixture = fit(&points, &ln_weights, |reduced| {
            assert_eq!(reduced.len(), 1000);
            let (mean, covariance) = moments(reduced, &equal(1000));
            let shape = Ellipsoid::new(mean, &covariance).ok()?;
            Some(Mixture::new(1, vec![Component { share: 1.0, shape }]))
        });
        let shape = mixture.unwrap().components(1.0).next().unwrap().shape;
        // The choice thins it by 2.5% and the stretch adds 5%. A log sd scatters by 1 / √2000.
        assert!((shape.ln_volume() - 0.01025_f64.ln()).abs() < 4.5 / 2000_f64.sqrt());
        assert!((shape.centre()[0] - 2.0).abs() < 4.5 * 0.01 / 1000_f64.sqrt());
    }
}
