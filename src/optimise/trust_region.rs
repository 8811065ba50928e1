//! The size, the shape and the geometry of a derivative-free trust-region search (Cartis and Roberts, 2019).

use nalgebra::{DMatrix, DVector};

use super::newton::{Expansion, Objective, ascend};
use crate::error::Error;
use crate::numerics::matrix::symmetric_eigen;
use crate::numerics::points::dot;
use crate::tuning::search as tuning;

/// The ratios of true to predicted gain that count as a good and as a fair step.
const GOOD: f64 = 0.7;
const FAIR: f64 = 0.1;
/// Below this radius, steps are lost in rounding.
const MIN_RADIUS: f64 = 1e-7;

/// A move from the centre that a model recommends. Its length is in the region's own measure.
pub(crate) struct Step {
    pub point: Vec<f64>,
    pub gain: f64,
    pub length: f64,
}

/// An ellipsoid whose longest half-axis is the radius. It moves only some axes of a point.
#[derive(Debug, Clone)]
pub(crate) struct TrustRegion {
    pub radius: f64,
    axes: Vec<usize>,
    /// Maps the unit ball onto the ellipsoid of radius one.
    shape: DMatrix<f64>,
    /// Whether the last step fell short, so that the model may need runs in other directions.
    pub needs_geometry: bool,
}

impl TrustRegion {
    pub(crate) fn new(radius: f64, axes: Vec<usize>) -> Self {
        Self {
            radius,
            shape: DMatrix::identity(axes.len(), axes.len()),
            axes,
            needs_geometry: true,
        }
    }

    /// The covariance of which it is a contour.
    pub(crate) fn covariance(&self) -> DMatrix<f64> {
        &self.shape * self.shape.transpose()
    }

    /// Moves the shape some way towards that of a density with this `precision`. In a narrow valley, a
    /// ball would shrink to the valley's width.
    pub(crate) fn adapt(&mut self, precision: &DMatrix<f64>) -> Option<()> {
        let (values, vectors) =
            symmetric_eigen(&precision.select_rows(&self.axes).select_columns(&self.axes))?;
        let curvatures: Vec<f64> = values.iter().map(|value| value.abs().max(1.0)).collect();
        let (least, size) =
            (curvatures.iter().copied().fold(f64::INFINITY, f64::min), values.len());
        let width = |axis: usize| (least / curvatures[axis]).powf(0.25).max(tuning::LEAST_WIDTH);
        let aim = DMatrix::from_fn(size, size, |i, j| vectors[(i, j)] * width(j));
        let blend = self.covariance() * (1.0 - tuning::SHAPE_RATE)
            + &aim * aim.transpose() * tuning::SHAPE_RATE;
        let (values, vectors) = symmetric_eigen(&blend)?;
        let shape = DMatrix::from_fn(size, size, |i, j| {
            vectors[(i, j)] * (values[j] / values[size - 1]).sqrt()
        });
        shape.iter().all(|entry| entry.is_finite()).then(|| self.shape = shape)
    }

    /// The point at this offset from the centre, in the coordinates in which the region is a ball.
    pub(crate) fn point(&self, centre: &[f64], offset: &[f64]) -> Vec<f64> {
        let (mut point, moves) =
            (centre.to_vec(), &self.shape * DVector::from_column_slice(offset));
        self.axes.iter().zip(moves.iter()).for_each(|(&axis, part)| point[axis] += part);
        point
    }

    /// The best step that a model of the density offers, if the region had this `radius`.
    pub(crate) fn step(
        &self,
        model: &impl Objective,
        centre: &[f64],
        radius: f64,
    ) -> Result<Step, Error> {
        let top =
            ascend(&InBall { region: self, model, centre }, &vec![0.0; self.axes.len()], radius)?;
        let (gain, length) =
            (top.value - model.values(centre)?[0], dot(&top.point, &top.point).sqrt());
        Ok(Step { point: self.point(centre, &top.point), gain, length })
    }

    pub(crate) fn has_collapsed(&self) -> bool {
        self.radius < MIN_RADIUS
    }

    /// Takes in a step of this `length`, whose true gain was `ratio` times the predicted one.
    pub(crate) fn after_step(&mut self, ratio: f64, length: f64) {
        self.radius = match ratio {
            GOOD.. => (2.0 * length).max(0.5 * self.radius).min(tuning::MAX_RADIUS),
            FAIR.. => length.max(0.5 * self.radius),
            f64::NEG_INFINITY => 0.5 * length,
            _ => 0.6 * self.radius.min(2.0 * length),
        };
        self.needs_geometry = ratio < FAIR;
    }

    /// Takes in runs that only served the geometry.
    pub(crate) fn after_geometry(&mut self, any_failed: bool) {
        if any_failed {
            self.radius *= 0.7;
        } else {
            self.needs_geometry = false;
        }
    }

    /// The direction, as an offset, in which runs at these `points` fix the slope least, and how well
    /// they do. One run in that direction, at about the radius, gives one.
    pub(crate) fn weakest_direction<'p>(
        &self,
        centre: &[f64],
        points: impl Iterator<Item = &'p [f64]>,
    ) -> Option<(f64, Vec<f64>)> {
        let (size, whitening) = (self.axes.len(), self.shape.clone().try_inverse()? / self.radius);
        let mut information = DMatrix::zeros(size, size);
        for point in points {
            let scaled = &whitening
                * DVector::from_fn(size, |i, _| point[self.axes[i]] - centre[self.axes[i]]);
            let square = scaled.norm_squared();
            // A far run says less of the slope here, and a very near one nothing of this radius.
            let weight = ((0.01 + square) * (1.0 + (square / 4.0).powi(2))).recip();
            information.ger(weight, &scaled, &scaled, 1.0);
        }
        let (values, vectors) = symmetric_eigen(&information)?;
        Some((values[0], vectors.col_as_slice(0).to_vec()))
    }
}

/// A model in the coordinates in which the region is a ball.
struct InBall<'b, M> {
    region: &'b TrustRegion,
    model: &'b M,
    centre: &'b [f64],
}

impl<M: Objective> Objective for InBall<'_, M> {
    fn values(&self, offsets: &[f64]) -> Result<Vec<f64>, Error> {
        let each = offsets.chunks_exact(self.region.axes.len());
        self.model.values(
            &each.flat_map(|offset| self.region.point(self.centre, offset)).collect::<Vec<_>>(),
        )
    }

    fn expansion(&self, offset: &[f64], _: Option<&DMatrix<f64>>) -> Result<Expansion, Error> {
        let TrustRegion { axes, shape, .. } = self.region;
        let own = self.model.expansion(&self.region.point(self.centre, offset), None)?;
        Ok(Expansion {
            point: offset.to_vec(),
            value: own.value,
            gradient: shape.tr_mul(&own.gradient.select_rows(axes)),
            precision: shape.tr_mul(&own.precision.select_rows(axes).select_columns(axes)) * shape,
        })
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn the_radius_follows_the_steps_success() {
        let after = |ratio| {
            let mut region = TrustRegion::new(1.0, vec![0]);
            region.after_step(ratio, 1.0);
            (region.radius, region.needs_geometry)
        };
        assert_eq!([0.9, 0.3, -2.0].map(after), [(2.0, false), (1.0, false), (0.6, true)]);
    }

    #[test]
    fn a_far_run_does_not_fix_a_slope() {
        let (region, points) = (TrustRegion::new(1.0, vec![0, 1]), [1.0, 0.0, 0.0, 30.0]);
        let (fixed, direction) = region.weakest_direction(&[0.0; 2], points.chunks(2)).unwrap();
        assert!(fixed < 1e-3 && direction[1].abs() > 0.999);
    }

    #[test]
    fn the_shape_settles_halfway_to_a_valleys_on_the_axes_that_move() {
        let mut region = TrustRegion::new(1.0, vec![0, 2]);
        for _ in 0..80 {
            region.adapt(&DMatrix::from_diagonal(&DVector::from_vec(vec![256.0, 1e9, 1.0])));
        }
        assert_relative_eq!(
            region.covariance().as_slice(),
            &[1.0 / 16.0, 0.0, 0.0, 1.0][..],
            epsilon = 1e-9
        );
        assert_eq!(region.point(&[0.0, 7.0, 0.0], &[1.0, 1.0])[1], 7.0);
    }
}
