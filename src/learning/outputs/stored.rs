//! The emulator to and from plain data, and what is asked of it afterwards.

use super::emulator::Emulator;
use super::frame::Frame;
use super::patch::{Patch, Recipe};
use super::runs::Runs;
use crate::error::Error;
use crate::learning::training::TrainingSet;
use crate::likelihood::residuals::Residuals;
use crate::posterior::{PatchRecord, TrainedSurrogate};

impl<'a> Emulator<'a> {
    pub(crate) fn stored(&self) -> Option<TrainedSurrogate> {
        let record = |patch: &Patch| {
            let Recipe { frame: Frame { centre, axes, radius }, anchor, knee, form } =
                patch.recipe.clone();
            PatchRecord { centre, axes, radius, anchor, knee, form }
        };
        (!self.patches.is_empty()).then(|| TrainedSurrogate {
            patches: self.patches.iter().map(record).collect(),
            ..self.runs.training.stored()
        })
    }

    pub(crate) fn restored(
        training: TrainingSet<'a>,
        residuals: Residuals,
        records: &[PatchRecord],
    ) -> Result<Self, Error> {
        let mut emulator = Self::new(Runs::new(training, residuals));
        let training = &emulator.runs.training;
        let patch = |record: &PatchRecord| {
            let PatchRecord { centre, axes, radius, anchor, knee, form } = record.clone();
            let frame = Some(Frame { centre, axes, radius })
                .filter(|frame| frame.dimension() == training.chart.dimension())?;
            let members =
                Some(frame.select(&training.sites)).filter(|members| !members.is_empty())?;
            Patch::new(&emulator.runs, members, Recipe { frame, anchor, knee, form })
        };
        emulator.patches = records
            .iter()
            .map(patch)
            .collect::<Option<_>>()
            .ok_or_else(|| Error::surrogate("its runs do not fit its stored settings"))?;
        Ok(emulator)
    }

    pub(crate) fn ln_likelihood_and_sd(&self, point: &[f64]) -> Result<(f64, f64), Error> {
        self.forecast_block(point).map(|forecasts| (forecasts[0].ln_likelihood(), forecasts[0].sd))
    }

    pub(crate) fn outputs(&self, point: &[f64]) -> Result<Vec<f64>, Error> {
        let site = self.runs.training.chart.sites_of(point)?;
        let patch = self.speaker(&site);
        let residuals = patch.residuals(&site);
        Ok(self.runs.outputs(
            (0..patch.ranges.len())
                .map(|block| patch.unrotated(&residuals, block).col_as_slice(0).to_vec()),
        ))
    }
}
