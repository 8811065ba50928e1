//! One finished call of the model.

/// `ln L` and the model's outputs, which are empty if the likelihood has none; or why the run failed.
pub(crate) type RunResult = Result<(f64, Vec<f64>), String>;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Run {
    pub parameters: Vec<f64>,
    pub result: RunResult,
}

impl Run {
    /// `None` if it failed.
    pub(super) fn output_count(&self) -> Option<usize> {
        Some(self.result.as_ref().ok()?.1.len())
    }
}

/// A key that tells any two different lists of parameters apart.
pub(crate) fn bits(parameters: &[f64]) -> Vec<u64> {
    parameters.iter().map(|value| value.to_bits()).collect()
}
