//! Runs that were predicted before they were made, as a test of the stated error.

use crate::tuning::failure as tuning;

#[derive(Debug, Default)]
pub(super) struct Confirmation {
    /// For each run of the batch, whether it was chosen as such a test.
    pub chosen: Vec<bool>,
    /// The runs in a row that have passed.
    passed: usize,
}

impl Confirmation {
    /// A run missed its prediction by so many sds, when the stated error was this share of the tolerance.
    ///
    /// It passes if the error, scaled by that miss, is still within what a test allows.
    pub(super) fn note(&mut self, surprise: f64, error: f64) {
        let passes = error * surprise.max(1.0) <= tuning::CONFIRMED_ERROR || error == 0.0;
        self.passed = if passes { self.passed + 1 } else { 0 };
    }

    pub(super) fn reset(&mut self) {
        self.passed = 0;
    }

    pub(super) fn is_met(&self) -> bool {
        self.passed >= tuning::CONFIRMING_RUNS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_miss_starts_the_count_again_unless_it_cannot_matter() {
        let mut confirmation = Confirmation::default();
        (0..tuning::CONFIRMING_RUNS).for_each(|_| confirmation.note(1.0, 0.9));
        confirmation.note(50.0, 1e-4);
        assert!(confirmation.is_met());
        confirmation.note(5.0, 0.9);
        assert!(!confirmation.is_met());
    }
}
