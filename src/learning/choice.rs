//! Where to run the model next.

use super::assessment::Assessment;
use super::belief::Belief;
use super::emulator::Emulator;
use crate::error::Error;
use crate::numerics::design::Sobol;
use crate::numerics::points::{descending, gather, nearest, row};
use crate::numerics::random::Stream;
use crate::numerics::weights::systematic;
use crate::surrogate::Surrogate;

/// The candidates that compete for one run.
const SHORTLIST: usize = 400;
/// A site nearer than this to a run is that run again.
pub(super) const SAME_SITE: f64 = 1e-9;
/// An exploring run asks what would matter if the surrogate were this many times overconfident.
const DISTRUST: f64 = 3.0;
/// It also doubts this share of the predicted depth, since an exact trend leaves no variance to widen.
const DEPTH_DISTRUST: f64 = 0.3;

/// What a run is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Aim {
    /// To reach the summit that the surrogate predicts, and so learn `c`.
    Climb,
    /// To remove the most misclassification.
    Refine,
    /// To test the surrogate in the posterior, as far from every run as can be.
    Confirm,
    /// To test the surrogate where it would hide the most posterior if it were overconfident.
    Explore,
    /// To look into the largest gap in the prior, whatever the surrogate says of it.
    Fill,
}

/// A run that has been chosen and predicted, but not yet made.
#[derive(Debug, Clone)]
pub(crate) struct Planned {
    pub aim: Aim,
    pub point: Vec<f64>,
    pub belief: Belief,
}

/// One run for each aim, apart from each other and from all earlier runs. An aim that no new
/// candidate serves is served by exploring.
pub(crate) fn choose<S: Surrogate + Clone>(
    aims: impl Iterator<Item = Aim>,
    emulator: &Emulator<'_, S>,
    assessment: &Assessment,
    stream: &mut Stream,
) -> Result<Vec<Planned>, Error> {
    let dimension = emulator.training.dimension;
    let site_dimension = emulator.training.chart.dimension();
    let mut taken = emulator.training.all_sites();
    let mut batch = Vec::new();
    for wanted in aims {
        for aim in [wanted, Aim::Explore] {
            let (points, beliefs) = shortlist(aim, emulator, assessment, stream)?;
            let sites = emulator.training.chart.sites_of(&points)?;
            let ln_densities = emulator.training.chart.ln_densities(&points, &sites)?;
            let score = |(index, belief): (usize, &Belief)| {
                let gap = nearest(row(&sites, site_dimension, index), &taken).1.sqrt();
                if gap < SAME_SITE {
                    f64::NEG_INFINITY
                } else {
                    let ln_reach = ln_densities[index] + dimension as f64 * gap.ln();
                    merit(aim, *belief, gap, ln_reach, assessment.bound)
                }
            };
            let scores: Vec<f64> = beliefs.iter().enumerate().map(score).collect();
            if let Some(&best) =
                descending(&scores).first().filter(|&&best| scores[best] > f64::NEG_INFINITY)
            {
                taken.extend_from_slice(row(&sites, site_dimension, best));
                batch.push(Planned {
                    aim,
                    point: row(&points, dimension, best).to_vec(),
                    belief: beliefs[best],
                });
                break;
            }
        }
    }
    Ok(batch)
}

fn shortlist<S: Surrogate + Clone>(
    aim: Aim,
    emulator: &Emulator<'_, S>,
    assessment: &Assessment,
    stream: &mut Stream,
) -> Result<(Vec<f64>, Vec<Belief>), Error> {
    let dimension = emulator.training.dimension;
    let weights = match aim {
        Aim::Climb => &assessment.plausibility,
        Aim::Refine => &assessment.doubt,
        Aim::Confirm => &assessment.influence,
        Aim::Explore | Aim::Fill => {
            let points = Sobol::new(dimension, stream).take(4 * SHORTLIST, 1.2);
            let beliefs = emulator.beliefs(&points)?;
            return Ok((points, beliefs));
        }
    };
    let mut chosen = systematic(weights, SHORTLIST, stream.uniform());
    chosen.dedup();
    Ok((
        gather(&assessment.posterior.points, dimension, &chosen),
        chosen.iter().map(|&index| assessment.beliefs[index]).collect(),
    ))
}

/// The learning functions. `gap` is the distance to the nearest run, and the reach is the prior mass of
/// that empty ball, for which one run would speak.
fn merit(aim: Aim, belief: Belief, gap: f64, ln_reach: f64, bound: f64) -> f64 {
    match aim {
        Aim::Climb => belief.value() - belief.sd,
        Aim::Refine => belief.ln_misclassification(bound) + ln_reach,
        Aim::Confirm => gap,
        Aim::Fill => ln_reach,
        Aim::Explore => {
            let sd = DISTRUST * belief.sd + DEPTH_DISTRUST * (1.0 + (bound - belief.mean).abs());
            Belief { sd, ..belief }.ln_misclassification(bound) + ln_reach
        }
    }
}
