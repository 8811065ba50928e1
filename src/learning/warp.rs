//! Compression of very low log-likelihoods.

/// Each step down the ladder divides the knee by this.
const STEP: f64 = 8.0;
/// A knee within the posterior's own range of `ln L` would bend what is nearly quadratic.
const LOWEST_KNEE: f64 = 10.0;
/// Far beyond any depth, so that nothing is compressed.
const NO_KNEE: f64 = 1e120;
/// Keeps a wild extrapolation finite.
const MAX_LN_STRETCH: f64 = 100.0;

/// Leaves `ln L` as it is near the `top`, and takes the logarithm of depths far beyond the `knee`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Warp {
    top: f64,
    knee: f64,
}

impl Warp {
    /// A warp for values that fall `range` below `top`: none on rung zero, stronger on each one after.
    pub(super) fn on_rung(rung: i32, top: f64, range: f64) -> Self {
        Self { top, knee: if rung == 0 { NO_KNEE } else { range / STEP.powi(rung) } }
    }

    pub(super) fn last_rung(range: f64) -> i32 {
        (range / LOWEST_KNEE).log(STEP).max(0.0) as i32
    }

    pub(super) fn apply(self, value: f64) -> f64 {
        if value > self.top {
            value - self.top
        } else {
            -self.knee * ((self.top - value) / self.knee).asinh()
        }
    }

    /// The logarithm of the warp's slope.
    pub(super) fn ln_slope(self, value: f64) -> f64 {
        -((self.top - value).max(0.0) / self.knee).hypot(1.0).ln()
    }

    /// The mean and sd of `ln L`. The sd keeps the top as many deviations away as it was.
    pub(super) fn invert(self, mean: f64, sd: f64) -> (f64, f64) {
        let depth = (-mean / self.knee).min(MAX_LN_STRETCH);
        let stretch = if depth > 1e-8 { depth.sinh() / depth } else { 1.0 };
        (self.top + mean * stretch, sd * stretch)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use approx::assert_relative_eq;

    #[test]
    fn every_rung_inverts_and_has_the_stated_slope() {
        for rung in 0..=Warp::last_rung(1e7) {
            let warp = Warp::on_rung(rung, 5.0, 1e7);
            for value in [9.0, 4.0, -300.0, -1e7] {
                assert_relative_eq!(
                    warp.invert(warp.apply(value), 0.0).0,
                    value,
                    max_relative = 1e-12
                );
                let step = 1e-5 * value.abs();
                let slope = (warp.apply(value + step) - warp.apply(value - step)) / (2.0 * step);
                assert_relative_eq!(warp.ln_slope(value).exp(), slope, max_relative = 1e-6);
            }
        }
    }
}
