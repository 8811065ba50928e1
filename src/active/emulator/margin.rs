//! Kriging of one margin, with its inputs, warp, trend and kernel chosen by leave-one-out error.

use super::warp::Warp;
use crate::numerics::points::dot;
use crate::surrogate::{Form, Kernel, Trend, VectorKriging};
use crate::tuning::{emulator::MARGIN, limit_state as tuning};

pub(super) struct MarginSurrogate {
    /// Which of the input spaces it reads.
    pub space: usize,
    warp: Warp,
    /// The root mean square of the warped values, which is the unit of its predictions.
    unit: f64,
    form: Form,
    pub kriging: VectorKriging,
    /// The sum of the log leave-one-out errors, in the margin's own units.
    error: f64,
}

/// The runs' sites in each input space, and one margin's values.
#[derive(Clone, Copy)]
pub(super) struct MarginRuns<'r> {
    pub sites: &'r [Vec<f64>],
    pub values: &'r [f64],
}

impl MarginRuns<'_> {
    /// The warped values over their root mean square, and that.
    fn warped(self, warp: Warp) -> Option<(Vec<f64>, f64)> {
        let warped: Vec<f64> = self.values.iter().map(|&value| warp.apply(value)).collect();
        let unit = (dot(&warped, &warped) / warped.len() as f64).sqrt().max(1e-150);
        let is_sound = warped.iter().all(|value| value.is_finite());
        is_sound.then(|| (warped.iter().map(|value| value / unit).collect(), unit))
    }

    fn fitted(self, space: usize, warp: Warp, form: Form) -> Option<MarginSurrogate> {
        let (outputs, unit) = self.warped(warp)?;
        let kriging = VectorKriging::new(&form, &self.sites[space], &outputs)?;
        let ln_error = |(run, &value): (usize, &f64)| {
            let error = kriging.held_out_errors(run).sum::<f64>();
            // Errors at the level of rounding are equally good.
            (error.hypot(1e-8) * unit / warp.slope(value)).ln()
        };
        let error = self.values.iter().enumerate().map(ln_error).sum();
        Some(MarginSurrogate { space, warp, unit, form, kriging, error })
    }

    fn optimised(self, space: usize, warp: Warp, form: &Form) -> Option<MarginSurrogate> {
        let (sites, (outputs, _)) = (&self.sites[space], self.warped(warp)?);
        let form = if form.noise > 0.0 {
            form.with_noise(sites, &outputs)
        } else {
            form.optimised(sites, &outputs)
        };
        self.fitted(space, warp, form?)
    }

    fn in_space(self, space: usize) -> Option<MarginSurrogate> {
        let size = self.values.len();
        let dimension = self.sites[space].len() / size;
        let first = |trend| {
            self.optimised(space, Warp::Identity, &Form::new(Kernel::Matern52, trend, dimension))
        };
        let mut best = first(Trend::Linear).or_else(|| first(Trend::Constant))?;
        // With few degrees of freedom, some candidate would fit by chance.
        if best.kriging.freedom() < tuning::FREEDOM_TO_CHOOSE {
            return Some(best);
        }
        let plain = best.form.clone();
        let warps = Warp::candidates(self.values).into_iter();
        let warped = warps.filter_map(|warp| self.fitted(space, warp, plain.clone()));
        if let Some(own) = warped.min_by(|a, b| a.error.total_cmp(&b.error)) {
            best.challenge(self.optimised(space, own.warp, &plain), MARGIN);
        }
        let spare = size as f64 - Trend::Quadratic.terms(dimension) as f64;
        if spare >= tuning::FREEDOM_TO_CHOOSE {
            let form = Form { trend: Trend::Quadratic, ..best.form.clone() };
            // A warp spoils a margin that is quadratic.
            let mut warps = vec![best.warp, Warp::Identity];
            warps.dedup();
            for warp in warps {
                best.challenge(self.optimised(space, warp, &form), 2.0 * MARGIN);
            }
        }
        Some(best)
    }

    /// The surrogate that predicts each run best from the others. A richer one must win clearly.
    pub(super) fn select(self) -> Option<MarginSurrogate> {
        let mut fits = (0..self.sites.len()).filter_map(|space| self.in_space(space));
        let mut best = fits.next()?;
        fits.for_each(|rival| best.challenge(Some(rival), 0.0));
        if best.kriging.freedom() < 2.0 * tuning::FREEDOM_TO_CHOOSE {
            return Some(best);
        }
        let (space, warp, form) = (best.space, best.warp, best.form.clone());
        let smoother = 2.0 * MARGIN + tuning::GAUSSIAN_MARGIN * self.values.len() as f64;
        for (kernel, margin) in [(Kernel::Matern32, MARGIN), (Kernel::Gaussian, smoother)] {
            best.challenge(self.optimised(space, warp, &Form { kernel, ..form.clone() }), margin);
        }
        if best.form.needs_noise(&self.sites[space], &self.warped(warp)?.0) {
            best.challenge(self.optimised(space, warp, &Form { noise: 1.0, ..form }), MARGIN);
        }
        Some(best)
    }
}

impl MarginSurrogate {
    fn challenge(&mut self, rival: Option<Self>, margin: f64) {
        if let Some(rival) = rival.filter(|rival| rival.error + margin < self.error) {
            *self = rival;
        }
    }

    /// A fit to more runs that keeps every choice. `None` if a run lies beyond the warp's pole.
    pub(super) fn updated(&self, runs: MarginRuns<'_>) -> Option<Self> {
        runs.fitted(self.space, self.warp, self.form.clone())
    }

    /// A margin on the scale of the predictions. Beyond a pole it is infinite.
    pub(super) fn scaled(&self, value: f64) -> f64 {
        let warped = self.warp.apply(value) / self.unit;
        if warped.is_nan() { value.signum() * f64::INFINITY } else { warped }
    }

    pub(super) fn means(&self, sites: &[f64]) -> Vec<f64> {
        self.kriging.means(sites).row(0).iter().copied().collect()
    }

    /// The mean and the sd at each site.
    pub(super) fn predict(&self, sites: &[f64]) -> Vec<(f64, f64)> {
        let (means, shares) = self.kriging.predict(sites);
        let variance = tuning::SD_FACTOR.powi(2) * self.kriging.variance() * self.kriging.caution();
        means
            .row(0)
            .iter()
            .zip(shares)
            .map(|(&mean, share)| (mean, (share * variance).sqrt()))
            .collect()
    }

    pub(super) fn is_quadratic(&self) -> bool {
        self.form.trend == Trend::Quadratic
    }

    /// The sd of what it takes for numerical noise.
    pub(super) fn noise(&self) -> f64 {
        (self.form.noise * self.kriging.variance()).sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Streams;

    #[test]
    fn the_space_and_the_trend_that_fit_exactly_are_chosen() {
        let standard = Streams::new(0).normal_points(14, 2);
        let sites = [standard.clone(), standard.iter().map(|z| (0.5 * z).exp()).collect()];
        let values: Vec<f64> = sites[1].chunks(2).map(|x| 3.0 - x[0] * x[1] - x[0]).collect();
        let best = MarginRuns { sites: &sites, values: &values }.select().unwrap();
        assert_eq!((best.space, best.warp, best.form.trend), (1, Warp::Identity, Trend::Quadratic));
        let (mean, sd) = best.predict(&[1.0, 2.0])[0];
        assert!(mean.abs() < 1e-6 && sd < 1e-6);
    }
}
