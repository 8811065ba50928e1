//! One surrogate of the warped log-likelihood, over one region.

use super::training::TrainingSet;
use super::warp::Warp;
use crate::error::Error;
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::matrix::moments;
use crate::numerics::points::{dot, gather, max, range};
use crate::numerics::weights::equal;
use crate::surrogate::Surrogate;

/// Warps are scored by a Student t density with this many degrees of freedom, so that one outlier
/// does not decide.
const SCORE_FREEDOM: f64 = 4.0;

/// A part of the surrogate's space.
#[derive(Debug, Clone)]
pub(super) enum Region {
    Everywhere { dimension: usize },
    Inside { shape: Ellipsoid, squared_radius: f64 },
}

impl Region {
    /// The smallest that holds the sites and is shaped like their scatter.
    pub(super) fn around(sites: &[f64], dimension: usize) -> Option<Self> {
        let (centre, covariance) = moments(sites, &equal(sites.len() / dimension));
        let shape = Ellipsoid::new(centre, &covariance).ok()?;
        let radii: Vec<f64> =
            shape.whiten_all(sites).chunks_exact(dimension).map(|site| dot(site, site)).collect();
        Some(Self::Inside { shape, squared_radius: max(&radii) })
    }

    /// The indices of the sites inside, and their whitened coordinates, in which a slanted ridge is round.
    pub(super) fn select(&self, sites: &[f64]) -> (Vec<usize>, Vec<f64>) {
        let (shape, squared_radius) = match self {
            Self::Everywhere { dimension } => {
                return ((0..sites.len() / dimension).collect(), sites.to_vec());
            }
            Self::Inside { shape, squared_radius } => (shape, *squared_radius),
        };
        let (mut inside, mut inputs, mut whitened) =
            (Vec::new(), Vec::new(), vec![0.0; shape.dimension()]);
        for (index, site) in sites.chunks_exact(whitened.len()).enumerate() {
            if shape.whiten(site, &mut whitened) <= squared_radius {
                inside.push(index);
                inputs.extend_from_slice(&whitened);
            }
        }
        (inside, inputs)
    }
}

#[derive(Debug, Clone)]
pub(super) struct Layer<S> {
    region: Region,
    rung: i32,
    /// False once the surrogate has shown that it cannot score a warp.
    can_score: bool,
    warp: Warp,
    surrogate: S,
}

impl<S: Surrogate + Clone> Layer<S> {
    pub(super) fn unfitted(surrogate: S, dimension: usize) -> Self {
        Self {
            region: Region::Everywhere { dimension },
            rung: 0,
            can_score: true,
            warp: Warp::on_rung(0, 0.0, 0.0),
            surrogate,
        }
    }

    /// A fit to the runs in `region` that starts from this layer.
    ///
    /// Its warp competes with the one `challenge` rungs away, and the better predictor of runs left out wins.
    pub(super) fn refitted(
        &self,
        region: Region,
        training: &TrainingSet<'_>,
        challenge: i32,
    ) -> Result<Self, Error> {
        let (inside, inputs) = region.select(&training.sites);
        let values = gather(&training.values, 1, &inside);
        let (top, range) = (max(&values), range(&values));
        let fit = |rung: i32| {
            let (warp, mut surrogate) = (Warp::on_rung(rung, top, range), self.surrogate.clone());
            surrogate
                .fit(&inputs, &values.iter().map(|&value| warp.apply(value)).collect::<Vec<_>>())?;
            let layer = Self { region: region.clone(), rung, can_score: true, warp, surrogate };
            let surprise = layer.surprise(&values);
            Ok::<_, Error>((surprise, Self { can_score: surprise.is_some(), ..layer }))
        };
        let last = Warp::last_rung(range);
        let rung = self.rung.min(last);
        let rival = [rung + challenge, rung - challenge]
            .into_iter()
            .find(|rival| self.can_score && (0..=last).contains(rival));
        let (holder, rival) = rayon::join(|| fit(rung), || rival.map(fit).transpose());
        Ok(match (holder?, rival?) {
            ((Some(held), _), Some((Some(rivalled), rival))) if rivalled < held => rival,
            ((_, holder), _) => holder,
        })
    }

    /// Minus the log density of each run given the others, in the units of `ln L`.
    fn surprise(&self, values: &[f64]) -> Option<f64> {
        let term = |((residual, variance), &value): ((f64, f64), &f64)| {
            let misfit =
                (SCORE_FREEDOM + 1.0) * (residual * residual / (variance * SCORE_FREEDOM)).ln_1p();
            0.5 * (misfit + variance.ln()) - self.warp.ln_slope(value)
        };
        Some(self.surrogate.leave_one_out()?.into_iter().zip(values).map(term).sum())
    }

    /// Takes in new runs, keeping the region, the warp and the hyperparameters.
    pub(super) fn update(&mut self, training: &TrainingSet<'_>) -> Result<(), Error> {
        let (inside, inputs) = self.region.select(&training.sites);
        let outputs: Vec<f64> =
            inside.iter().map(|&run| self.warp.apply(training.values[run])).collect();
        self.surrogate.update(&inputs, &outputs)
    }

    /// The index, mean and sd of each site in the region.
    pub(super) fn predict(
        &self,
        sites: &[f64],
    ) -> Result<impl Iterator<Item = (usize, (f64, f64))>, Error> {
        let (inside, inputs) = self.region.select(sites);
        let (mut means, mut variances) = (vec![0.0; inside.len()], vec![0.0; inside.len()]);
        if !inside.is_empty() {
            self.surrogate.predict(&inputs, &mut means, &mut variances)?;
        }
        if let Some((mean, variance)) = means
            .iter()
            .zip(&variances)
            .find(|(mean, variance)| !mean.is_finite() || variance.is_nan() || **variance < 0.0)
        {
            return Err(Error::surrogate(format!(
                "it predicted a mean of {mean} with a variance of {variance}"
            )));
        }
        let sds = variances.into_iter().map(|variance| variance.min(1e250).sqrt());
        Ok(inside
            .into_iter()
            .zip(means.into_iter().zip(sds).map(|(mean, sd)| self.warp.invert(mean, sd))))
    }
}
