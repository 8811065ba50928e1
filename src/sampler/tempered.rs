//! Tempered sequential Monte Carlo (Ching and Chen, 2007; Betz, Papaioannou and Straub, 2016),
//! repeated and pooled until its passes agree and its measured errors are small enough.

use super::agreement::Findings;
use super::particles::{Ending, Particles};
use super::passes::{Tolerances, next_size, stopped_short};
use super::{Sample, Target};
use crate::error::Error;
use crate::numerics::random::Streams;

/// The passes that must agree, if so many are allowed.
const MIN_PASSES: usize = 3;
/// The squared relative error that an sd may have, times the effective size: ten times a normal sample's.
const SD_VARIANCE: f64 = 5.0;
/// A small pass is a rough look, and its kernel too rough to repay many sweeps.
const PARTICLES_PER_SWEEP: usize = 100;
/// The limits of that bound on the sweeps of a stage. Past the upper one, more particles do more.
const FEWEST_MAX_SWEEPS: usize = 5;
const MAX_SWEEPS: usize = 20;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Tempering {
    /// The particles of the first pass, which are the fewest of a later one, and the most.
    pub particles: usize,
    pub max_particles: usize,
    pub effective_size: f64,
    pub ln_evidence_error: f64,
    /// Whether the sds must be sure too.
    pub checks_sds: bool,
    pub max_passes: usize,
    pub max_stages: usize,
}

impl Default for Tempering {
    fn default() -> Self {
        Self {
            particles: 2000,
            max_particles: usize::MAX,
            effective_size: 2000.0,
            ln_evidence_error: 0.05,
            checks_sds: true,
            max_passes: 8,
            max_stages: 500,
        }
    }
}

impl Tempering {
    /// The pooled sample, and the reason if it falls short.
    pub(crate) fn run(
        &self,
        target: &mut impl Target,
        streams: &mut Streams,
    ) -> Result<(Sample, Option<String>), Error> {
        let tolerances = Tolerances {
            ln_evidence_error: self.ln_evidence_error,
            effective_size: self.effective_size,
        };
        let (mut pool, mut earlier) = (Sample::default(), Vec::<Findings>::new());
        let (mut size, mut shortfall) = (self.particles, f64::INFINITY);
        // Each pass's first family in the pool.
        let mut firsts = Vec::new();
        for passes in 1..=self.max_passes {
            let max_sweeps = (size / PARTICLES_PER_SWEEP).clamp(FEWEST_MAX_SWEEPS, MAX_SWEEPS);
            let mut particles = Particles::draw(target, size, streams)?;
            let ending = particles.temper(target, self.max_stages, max_sweeps, streams)?;
            let pass = particles.into_sample();
            let mut agreed = true;
            match ending {
                Ending::Arrived => {
                    let findings = Findings::of(&pass);
                    agreed = earlier.iter().all(|other| findings.agrees_with(other));
                    earlier.push(findings);
                }
                // Where an earlier pass found some likelihood, this is a valid estimate of zero.
                Ending::InVain if pool.draws > 0 => {}
                Ending::InVain => {
                    return Ok((
                        pass,
                        Some(
                            "no draw had any likelihood; check the prior against the data"
                                .to_owned(),
                        ),
                    ));
                }
                Ending::Short => {
                    return Ok(stopped_short(pool, pass));
                }
            }
            firsts.push(pool.draws);
            pool.merge(pass);
            if !agreed {
                // The families within a pass have shared its error, so they count as one.
                let pass_of = |family| firsts[firsts.partition_point(|&first| first <= family) - 1];
                pool.families.iter_mut().for_each(|family| *family = pass_of(*family));
            }
            shortfall = tolerances.record_shortfall(&pool, target);
            if self.checks_sds {
                shortfall =
                    shortfall.max(self.effective_size * pool.sd_error().powi(2) / SD_VARIANCE);
            }
            if !agreed {
                let reason = "independent passes disagree, so a mode or a tail is poorly sampled; run TransitionalMcmc with more particles";
                return Ok((pool, Some(reason.to_owned())));
            }
            let owed = MIN_PASSES.min(self.max_passes).saturating_sub(passes);
            if shortfall <= 1.0 && owed == 0 {
                return Ok((pool, None));
            }
            size = (next_size(&pool, shortfall, target.dimension()) / owed.max(1))
                .min(self.max_particles)
                .max(self.particles);
        }
        Ok((pool, Some(Tolerances::missed(shortfall))))
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::sampler::testing::Formula;

    const ROUGH: Tempering = Tempering {
        particles: 500,
        max_particles: 500,
        effective_size: 100.0,
        ln_evidence_error: 0.5,
        checks_sds: false,
        max_passes: 1,
        max_stages: 100,
    };

    /// Each coordinate is observed as 1 with noise 0.1, and the first must be above its posterior mean.
    fn half_peak(x: &[f64]) -> f64 {
        let misfit: f64 = x.iter().map(|x| 50.0 * (x - 1.0).powi(2)).sum();
        if x[0] > 1.0 / 1.01 { -misfit } else { f64::NEG_INFINITY }
    }

    #[test]
    fn a_cheap_pass_gives_the_evidence() {
        let truth = 0.5_f64.ln() - 1.5 * (101_f64.ln() + 1.0 / 1.01);
        let mut target = Formula::new(3, half_peak);
        let (sample, shortfall) = ROUGH.run(&mut target, &mut Streams::new(0)).unwrap();
        assert!(shortfall.is_none() && target.calls < 30_000);
        assert!((sample.ln_evidence() - truth).abs() < 4.5 * sample.ln_evidence_error());
    }

    #[test]
    fn passes_that_disagree_fall_short_and_widen_the_error() {
        let mut alone = Formula::new(3, half_peak);
        ROUGH.run(&mut alone, &mut Streams::new(0)).unwrap();
        // The second pass sees another mode, of the same evidence.
        let calls = Cell::new(0);
        let mut target = Formula::new(3, |x: &[f64]| {
            let is_first = calls.replace(calls.get() + 1) < alone.calls;
            half_peak(&[x[0], x[1], if is_first { x[2] } else { -x[2] }])
        });
        let (sample, shortfall) =
            Tempering { max_passes: 8, ..ROUGH }.run(&mut target, &mut Streams::new(0)).unwrap();
        assert!(shortfall.unwrap().contains("disagree"));
        assert!(sample.ln_evidence_error() > 0.5 && sample.effective_size() < 10.0);
    }

    #[test]
    fn a_pass_that_is_cut_short_leaves_a_finite_estimate() {
        for max_calls in [100, 500, 501, 1000, 2750] {
            let mut target = Formula::new(3, half_peak);
            target.max_calls = max_calls;
            let (sample, shortfall) = ROUGH.run(&mut target, &mut Streams::new(0)).unwrap();
            assert!(shortfall.is_some() && target.calls == max_calls);
            assert!(sample.ln_evidence().is_finite() && sample.ln_evidence_error().is_finite());
        }
    }
}
