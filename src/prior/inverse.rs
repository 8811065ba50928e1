//! From parameters back to standard normal space, for any prior.

use nalgebra::{DMatrix, DVector};

use super::Prior;

const MAX_STEPS: usize = 80;
const DIFFERENCE: f64 = 1e-4;
/// A value on a bound is reached, to rounding, long before this. A run may lie far out in an open tail.
const REACH: f64 = 30.0;
/// A parameter is matched to within this many standard normal units, or else this share of its size.
const TOLERANCE: f64 = 1e-7;
const ROUNDING: f64 = 1e-11;

/// The point at which the parameters at these places have these values, by Gauss-Newton steps.
/// Other parameters stay near the prior's centre. `None` if the prior cannot give those values.
pub(crate) fn standard_point(
    prior: &dyn Prior,
    count: usize,
    wanted: &[(usize, f64)],
) -> Option<Vec<f64>> {
    let dimension = prior.dimension();
    let mut values = vec![0.0; count];
    let mut at = |point: &DVector<f64>| {
        prior.transform(point.as_slice(), &mut values);
        DVector::from_iterator(wanted.len(), wanted.iter().map(|&(place, _)| values[place]))
    };
    let goal = DVector::from_iterator(wanted.len(), wanted.iter().map(|&(_, value)| value));
    let mut point = DVector::zeros(dimension);
    let centre = at(&point);
    for special in prior.special() {
        let value = wanted.iter().find(|own| own.0 == special.place);
        point[special.axis] = value.and_then(|own| special.inverse(own.1)).unwrap_or(0.0);
    }
    for _ in 0..MAX_STEPS {
        let mut gaps = &goal - at(&point);
        let mut slopes = DMatrix::zeros(wanted.len(), dimension);
        for axis in 0..dimension {
            let step = DVector::from_fn(dimension, |i, _| if i == axis { DIFFERENCE } else { 0.0 });
            slopes.set_column(
                axis,
                &((at(&(&point + &step)) - at(&(&point - &step))) / (2.0 * DIFFERENCE)),
            );
        }
        // Each gap is measured by its own slope, so that units cannot matter.
        for (row, mut slope) in slopes.row_iter_mut().enumerate() {
            let (length, size) = (slope.norm(), goal[row].abs().max(centre[row].abs()));
            if gaps[row].abs() <= ROUNDING * size {
                gaps[row] = 0.0;
            }
            let unit = length.max(f64::MIN_POSITIVE);
            slope /= unit;
            gaps[row] = (gaps[row] / unit).clamp(-1e6, 1e6);
        }
        if gaps.iter().all(|gap| gap.abs() <= TOLERANCE) {
            return Some(point.as_slice().to_vec());
        }
        let normal = slopes.tr_mul(&slopes) + DMatrix::identity(dimension, dimension) * 1e-10;
        let step = normal.cholesky()?.solve(&slopes.tr_mul(&gaps));
        point = (point + step.map(|entry| entry.clamp(-1.0, 1.0))).map(|z| z.clamp(-REACH, REACH));
        if !point.iter().all(|z| z.is_finite()) {
            return None;
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Streams;
    use crate::prior::{JointPrior, Marginal, RandomField};

    #[test]
    fn it_undoes_the_transform_and_refuses_what_the_prior_excludes() -> Result<(), crate::Error> {
        let field = RandomField::exponential(
            Marginal::lognormal(3.0, 1.0)?,
            0.0..=1.0,
            &[0.1, 0.4, 0.6, 0.9],
            0.5,
            2,
        )?;
        let prior = JointPrior::builder()
            .parameter("bounded", Marginal::uniform(0.0, 1e-9)?)
            .parameter("wide", Marginal::lognormal_from_ln(20.0, 2.0)?)
            .parameter("skewed", Marginal::gamma(2.0, 1.0)?)
            .parameter("normal", Marginal::normal(0.0, 1.0)?)
            .parameter("fixed", Marginal::constant(4.0)?)
            .field("field", field)
            .correlation("skewed", "normal", 0.7)
            .build()?;
        let mut values = vec![0.0; 9];
        for point in Streams::new(0).normal_points(50, 6).chunks(6) {
            prior.transform(point, &mut values);
            let found =
                standard_point(&prior, 9, &values.iter().copied().enumerate().collect::<Vec<_>>())
                    .unwrap();
            approx::assert_abs_diff_eq!(found[..], point[..], epsilon = 1e-5);
        }
        assert!(standard_point(&prior, 9, &[(0, 0.0)]).is_some());
        for excluded in [(0, 2e-9), (1, -1.0), (4, 5.0)] {
            assert_eq!(standard_point(&prior, 9, &[excluded]), None);
        }
        Ok(())
    }
}
