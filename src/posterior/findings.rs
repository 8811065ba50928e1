//! What the data taught, from the prior's and the posterior's samples of each parameter.
//!
//! They are compared as normal scores `Φ⁻¹(F(x))` under the prior's marginal `F`, which makes the
//! comparison independent of units, and of heavy tails.

use std::fmt;

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::{Posterior, printable};
use crate::numerics::design::Sobol;
use crate::numerics::matrix::{cholesky, moments, symmetric_eigen};
use crate::numerics::normal::{Tails, quantile};
use crate::numerics::points::{column, gather};
use crate::numerics::random::Streams;
use crate::numerics::weights::{equal, mean_and_sd, thinned};
use crate::prior::{self, Kind, Prior};

const DRAWS: usize = 2048;
/// More would take longer than many an update.
const MAX_VALUES: usize = 2500;
const MAX_VARIABLES: usize = 1000;
/// With fewer effective samples, chance alone would make findings.
const FEWEST_SAMPLES: f64 = 400.0;
/// An uninformed parameter's score moves by less than this, and its sd by less than half of it.
const UNMOVED: f64 = 0.2;
/// Nor does its distribution function change by more than this anywhere.
const UNCHANGED: f64 = 0.1;
/// A parameter that keeps this share of its prior sd is not identified by itself.
const WIDE: f64 = 0.3;
/// A combination is identified if it is so much narrower than each of its members, which have at least this weight.
const NARROWER: f64 = 1.0 / 3.0;
const LEAST_WEIGHT: f64 = 0.2;
const MAX_COMBINED: usize = 30;
/// The mean's distance from a bound in sds: 1.32 if a normal likelihood peaks on it, and this if 0.65 sds beyond it.
const PRESSED: f64 = 1.22;
/// The names that a summary lists.
const MAX_NAMED: usize = 8;

/// Something that the data did, or did not, teach.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Finding {
    /// The posterior of each of these parameters is about its prior.
    #[non_exhaustive]
    Uninformed {
        /// The parameters.
        names: Vec<String>,
    },
    /// The data fix a combination of these parameters far better than any one of them.
    #[non_exhaustive]
    Combination {
        /// The parameters.
        names: Vec<String>,
        /// Each one's weight, for a parameter measured in prior sds. The largest is 1.
        weights: Vec<f64>,
        /// The combination's posterior sd over its prior sd.
        sd_ratio: f64,
    },
    /// The data point beyond a bound of the prior.
    #[non_exhaustive]
    AtBound {
        /// The parameter.
        name: String,
        /// The bound.
        bound: f64,
    },
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Uninformed { names } => {
                let listed: Vec<String> =
                    names.iter().take(MAX_NAMED).map(|own| printable(own)).collect();
                let more = (names.len() > MAX_NAMED)
                    .then(|| format!(" and {} more", names.len() - MAX_NAMED));
                write!(
                    f,
                    "the data say almost nothing of {}{}: there the result is the prior",
                    listed.join(", "),
                    more.unwrap_or_default()
                )
            }
            Self::Combination { names, weights, sd_ratio } => {
                let terms: Vec<String> = names
                    .iter()
                    .zip(weights)
                    .map(|(name, weight)| format!("{weight:+.2} {}", printable(name)))
                    .collect();
                write!(
                    f,
                    "the data fix only {} (in prior sds), to {:.1}% of its prior sd: measure one of them by itself",
                    terms.join(" "),
                    100.0 * sd_ratio
                )
            }
            Self::AtBound { name, bound } => {
                write!(
                    f,
                    "{} presses on its prior's bound of {:?}: check that bound, and the model",
                    printable(name),
                    *bound as f32
                )
            }
        }
    }
}

/// One parameter under both distributions.
struct Marginals {
    /// The prior's draws in rising order.
    sorted: Vec<f64>,
    prior_scores: Vec<f64>,
    scores: Vec<f64>,
    /// The shift of the scores' mean and their sd, both in the prior's sds.
    shift: f64,
    sd_ratio: f64,
    /// The largest difference between the two distribution functions.
    distance: f64,
}

impl Marginals {
    /// `None` for a constant.
    fn of(draws: &[f64], values: &[f64], weights: &[f64]) -> Option<Self> {
        let mut sorted = draws.to_vec();
        sorted.sort_by(f64::total_cmp);
        // Ties, as of a whole number, take their middle rank.
        let rank = |&value: &f64| {
            [
                sorted.partition_point(|&own| own < value),
                sorted.partition_point(|&own| own <= value),
            ]
        };
        let [prior_ranks, ranks]: [Vec<[usize; 2]>; 2] =
            [draws, values].map(|own| own.iter().map(rank).collect());
        let score = |&[below, up_to]: &[usize; 2]| {
            quantile(Tails::from_lower((below + up_to + 1) as f64 / (2 * DRAWS + 2) as f64))
        };
        let (prior_scores, scores): (Vec<f64>, Vec<f64>) =
            (prior_ranks.iter().map(score).collect(), ranks.iter().map(score).collect());
        let (before, after) =
            (mean_and_sd(&prior_scores, &equal(DRAWS)), mean_and_sd(&scores, weights));
        let mut excess = vec![0.0; DRAWS + 1];
        prior_ranks.iter().for_each(|own| excess[own[1]] -= 1.0 / DRAWS as f64);
        ranks.iter().zip(weights).for_each(|(own, weight)| excess[own[1]] += weight);
        let distance = excess
            .iter()
            .fold((0.0, 0.0_f64), |(sum, most), own| (sum + own, most.max((sum + own).abs())))
            .1;
        (sorted[0] < sorted[DRAWS - 1]).then(|| Self {
            shift: (after.0 - before.0) / before.1,
            sd_ratio: after.1 / before.1,
            distance,
            sorted,
            prior_scores,
            scores,
        })
    }

    fn is_uninformed(&self) -> bool {
        self.shift.abs() < UNMOVED
            && (self.sd_ratio - 1.0).abs() < 0.5 * UNMOVED
            && self.distance < UNCHANGED
    }

    /// The bound on which a posterior with this mean and sd presses. `remote` are draws from far out in the prior's tails.
    fn pressed_bound(&self, remote: &[f64], (mean, sd): (f64, f64)) -> Option<f64> {
        let (is_upper, hundredth) = (self.shift > 0.0, DRAWS / 100);
        let from_end = |rank: usize| self.sorted[if is_upper { DRAWS - 1 - rank } else { rank }];
        let bound =
            remote.iter().copied().fold(from_end(0), if is_upper { f64::max } else { f64::min });
        // A density that stays finite up to the bound has twice the mass within twice the distance.
        let is_cut_off =
            (from_end(2 * hundredth) - bound).abs() > 1.5 * (from_end(hundredth) - bound).abs();
        (is_cut_off && self.shift.abs() > 0.5 && (mean - bound).abs() < PRESSED * sd)
            .then_some(bound)
    }
}

/// The narrow eigenvectors of the posterior's covariance, where the prior's is the identity.
fn combinations(wide: &[(&String, &Marginals)], weights: &[f64]) -> Option<Vec<Finding>> {
    let covariance = |of: fn(&Marginals) -> &[f64], weights: &[f64]| {
        let rows =
            (0..weights.len()).flat_map(|sample| wide.iter().map(move |own| of(own.1)[sample]));
        moments(&rows.collect::<Vec<_>>(), weights).1
    };
    // The ridge keeps values of a field, which depend on each other, from looking identified.
    let ridge = DMatrix::identity(wide.len(), wide.len()) * 1e-3;
    let whitening = cholesky(&(covariance(|own| &own.prior_scores, &equal(DRAWS)) + &ridge))
        .ok()?
        .try_inverse()?;
    let (variances, axes) = symmetric_eigen(
        &(&whitening * (covariance(|own| &own.scores, weights) + ridge) * whitening.transpose()),
    )?;
    let finding = |(axis, variance): (usize, &f64)| {
        let loadings: Vec<f64> = whitening
            .column_iter()
            .map(|own| own.iter().zip(axes.col(axis).iter()).map(|(a, b)| a * b).sum())
            .collect();
        let (largest, sd_ratio) = (
            loadings.iter().copied().max_by(|a, b| a.abs().total_cmp(&b.abs()))?,
            variance.max(0.0).sqrt(),
        );
        let members: Vec<_> = wide
            .iter()
            .zip(loadings.iter().map(|own| own / largest))
            .filter(|own| own.1.abs() >= LEAST_WEIGHT)
            .collect();
        let is_identified = members.len() > 1
            && members.iter().all(|own| sd_ratio < NARROWER * own.0.1.sd_ratio.min(1.0));
        let (names, weights) = members.iter().map(|(own, weight)| (own.0.clone(), *weight)).unzip();
        is_identified.then_some(Finding::Combination { names, weights, sd_ratio })
    };
    Some(variances.iter().enumerate().filter_map(finding).collect())
}

impl Posterior {
    /// Fills in the prior's intervals and the findings, unless the samples are too few or the parameters too many.
    pub(super) fn compare_with(&mut self, prior: &dyn Prior) {
        let count = self.names.len();
        if self.effective_sample_size < FEWEST_SAMPLES
            || count > MAX_VALUES
            || prior.dimension() > MAX_VARIABLES
        {
            return;
        }
        let points = Sobol::new(prior.dimension(), &mut Streams::new(0).stream()).take(DRAWS, 1.0);
        let stretched: Vec<f64> =
            points[..points.len() / 8].iter().map(|own| (3.0 * own).clamp(-6.0, 6.0)).collect();
        let [draws, remote] = [points, stretched].map(|own| prior::parameters(prior, count, &own));
        if !draws.iter().all(|own| own.is_finite()) {
            return;
        }
        let (chosen, weights): (Vec<usize>, Vec<f64>) =
            thinned(&self.weights, 2 * DRAWS, 0.5).into_iter().unzip();
        let samples = gather(&self.samples, count, &chosen);
        let of_place = |place| {
            Marginals::of(&column(&draws, count, place), &column(&samples, count, place), &weights)
        };
        let marginals: Vec<Option<Marginals>> = (0..count).into_par_iter().map(of_place).collect();
        let interval = |(own, &constant): (&Option<Marginals>, &f64)| {
            own.as_ref().map_or((constant, constant), |own| {
                (own.sorted[DRAWS / 40], own.sorted[DRAWS - 1 - DRAWS / 40])
            })
        };
        self.prior_intervals = marginals.iter().zip(&draws).map(interval).collect();

        let varying =
            marginals.iter().enumerate().filter_map(|(place, own)| Some((place, own.as_ref()?)));
        let continuous = varying.clone().filter(|own| *self.kind(own.0) == Kind::Continuous);
        let wide: Vec<_> = continuous
            .clone()
            .filter(|own| own.1.sd_ratio >= WIDE)
            .map(|(place, own)| (&self.names[place], own))
            .collect();
        let mut findings = (2..=MAX_COMBINED)
            .contains(&wide.len())
            .then(|| combinations(&wide, &weights))
            .flatten()
            .unwrap_or_default();
        // A line through separate modes is no ridge.
        if !findings.is_empty() && self.modes().len() > 1 {
            findings.clear();
        }
        let is_combined = |name: &String| {
            findings.iter().any(
                |own| matches!(own, Finding::Combination { names, .. } if names.contains(name)),
            )
        };
        let names: Vec<String> = varying
            .filter(|own| own.1.is_uninformed())
            .map(|own| self.names[own.0].clone())
            .filter(|own| !is_combined(own))
            .collect();
        findings.extend((!names.is_empty()).then_some(Finding::Uninformed { names }));
        findings.extend(continuous.filter_map(|(place, own)| {
            let bound = own.pressed_bound(&column(&remote, count, place), self.moments(place))?;
            // The remotest draw is within a hair of the bound, which is a round number as a rule.
            let unit = 10.0_f64.powf((own.sorted[DRAWS / 2] - bound).abs().log10().floor() - 6.0);
            let bound = Some((bound / unit).round() * unit + 0.0).filter(|own| own.is_finite())?;
            Some(Finding::AtBound { name: self.names[place].clone(), bound })
        }));
        self.findings = findings;
    }

    /// What the data did and did not teach: parameters left as they were, combinations that alone are
    /// identified, and bounds that the posterior presses on.
    ///
    /// None are sought with under 400 effective samples, over 1,000 random variables or over 2,500 parameters.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }
}
