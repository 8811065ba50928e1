//! How much mass at a point would move the answers that the user reads.

use super::runs::Runs;
use crate::numerics::points::column;
use crate::numerics::weights::mean_and_sd;
use crate::prior::parameters;
use crate::sampler::Sample;

/// Mass further out than this many sds counts as if it lay here. It would wreck the moments either
/// way, and its expected size then mostly reflects the chance that it exists.
const FARTHEST: f64 = 25.0;
/// For more parameters than this, as in a field, the random variables stand in.
const MAX_PARAMETERS: usize = 40;

/// The posterior's mean and sd of each parameter. They are in the user's units, since the far tail
/// of a skewed prior weighs much more there than in standard normal space.
#[derive(Debug, Clone, Default)]
pub(super) struct Moments(Vec<(f64, f64)>);

/// The parameters at each point, and their number.
fn values(runs: &Runs<'_>, points: &[f64]) -> (Vec<f64>, usize) {
    match runs.parameter_count() {
        count @ ..=MAX_PARAMETERS => (parameters(runs.training.chart.prior, count, points), count),
        _ => (points.to_vec(), runs.training.dimension),
    }
}

impl Moments {
    pub(super) fn of(runs: &Runs<'_>, sample: &Sample) -> Self {
        let ((values, count), weights) = (values(runs, &sample.points), sample.weights());
        Self(
            (0..count).map(|place| mean_and_sd(&column(&values, count, place), &weights)).collect(),
        )
    }

    /// The number of influences of one point.
    pub(super) fn quantities(&self) -> usize {
        2 * self.0.len() + 1
    }

    /// For each point, how a unit of mass there moves `ln Z`, each mean in sds, and each sd as a share.
    pub(super) fn influences(&self, runs: &Runs<'_>, points: &[f64]) -> Vec<f64> {
        let (values, count) = values(runs, points);
        let on_axis = |(x, (mean, sd)): (&f64, &(f64, f64))| {
            let z = ((x - mean) / sd).clamp(-FARTHEST, FARTHEST);
            if z.is_nan() { [0.0; 2] } else { [z, 0.5 * (z * z - 1.0)] }
        };
        let mut influences = Vec::with_capacity(values.len() / count * self.quantities());
        for own in values.chunks_exact(count) {
            influences.push(1.0);
            influences.extend(own.iter().zip(&self.0).flat_map(on_axis));
        }
        influences
    }

    /// Each point's largest influence.
    pub(super) fn leverages(&self, runs: &Runs<'_>, points: &[f64]) -> Vec<f64> {
        let largest =
            |own: &[f64]| own.iter().fold(1.0, |largest, influence| influence.abs().max(largest));
        self.influences(runs, points).chunks_exact(self.quantities()).map(largest).collect()
    }
}
