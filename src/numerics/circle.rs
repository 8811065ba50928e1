//! Statistics of angles (Mardia and Jupp, 2000, section 2.3).

use std::f64::consts::TAU;

const ARCS: usize = 36;

/// The same angle, from zero up to but not including the period.
pub(crate) fn wrapped(angle: f64, period: f64) -> f64 {
    angle.rem_euclid(period) % period
}

/// The mean direction, and the circular sd `√(-2 ln R)` for the mean resultant length `R`, in the angles' units.
pub(crate) fn mean_and_sd(angles: &[f64], weights: &[f64], period: f64) -> (f64, f64) {
    let (scale, total) = (TAU / period, weights.iter().sum::<f64>());
    let mean_of = |term: &dyn Fn(f64) -> f64| {
        angles.iter().zip(weights).map(|(angle, weight)| weight * term(scale * angle)).sum::<f64>()
            / total
    };
    let direction = mean_of(&f64::sin).atan2(mean_of(&f64::cos));
    // `1 - R`, in a form that keeps its digits for a narrow density.
    let variance = mean_of(&|angle| 2.0 * (0.5 * (angle - direction)).sin().powi(2));
    let sd = (-2.0 * (-variance.min(1.0 - f64::EPSILON)).ln_1p()).sqrt();
    (wrapped(direction / scale, period), sd / scale)
}

/// Where a turn that holds the mean direction starts, if the circle is cut at its emptiest.
pub(crate) fn cut(angles: &[f64], weights: &[f64], period: f64) -> f64 {
    let (start, mut masses) = (mean_and_sd(angles, weights, period).0 - period, [0.0; ARCS]);
    for (angle, weight) in angles.iter().zip(weights) {
        masses[((wrapped(angle - start, period) / period * ARCS as f64) as usize).min(ARCS - 1)] +=
            weight;
    }
    // Of arcs that are about as empty, the one opposite the mean is taken.
    let least = masses.iter().copied().fold(f64::INFINITY, f64::min);
    let empty = (0..ARCS).filter(|&arc| masses[arc] <= 1.5 * least + 1e-9);
    let arc = empty.min_by_key(|arc| arc.abs_diff(ARCS / 2)).unwrap_or(ARCS / 2);
    start + period * (arc as f64 + 0.5) / ARCS as f64
}

/// The same angle within the turn that starts at `cut`.
pub(crate) fn unwrapped(angle: f64, cut: f64, period: f64) -> f64 {
    angle - period * ((angle - cut) / period).floor()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_angles_across_zero_have_their_closed_form_moments() {
        let (angles, weights) = ([350.0, 30.0], [0.5, 0.5]);
        let (mean, sd) = mean_and_sd(&angles, &weights, 360.0);
        let exact = (-2.0 * 20.0_f64.to_radians().cos().ln()).sqrt().to_degrees();
        assert!((mean - 10.0).abs() < 1e-9 && (sd - exact).abs() < 1e-9);
        let cut = cut(&angles, &weights, 360.0);
        assert_eq!(angles.map(|angle| unwrapped(angle, cut, 360.0)), [-10.0, 30.0]);
    }
}
