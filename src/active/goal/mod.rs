//! What runs are made for. A goal estimates how far it is from being met, and asks for the runs that help most.

pub(crate) mod accuracy;
mod confirmation;
pub(crate) mod coverage;
pub(crate) mod error;
pub(crate) mod failure;
pub(crate) mod improvement;
mod influence;
pub(crate) mod initial;
mod laplace_mixture;
pub(crate) mod levels;
mod local_search;
mod optima;
pub(crate) mod outputs;
mod plans;
pub(crate) mod population;
mod refinement;
mod sampling;
mod strata;
#[cfg(test)]
mod tests;
mod tracking;
mod twins;

use std::ops::Range;

use super::design::Design;
use super::emulator::Emulator;
use crate::error::Error;
use crate::evaluate::Level;
use crate::numerics::random::Streams;

/// Where a goal stands under the present fit.
pub(crate) struct Standing {
    /// Whether it wants no more runs.
    pub is_done: bool,
    /// What the observers and the history are told.
    pub level: Option<Level>,
}

/// What to say when a surrogate could not be fitted.
pub(crate) fn failed_fit(error: &Error) -> String {
    format!(
        "{error}; check the model's values in a journal, narrow the prior, or sample the model without a surrogate"
    )
}

/// The steps of the [driver's loop](super::driver::Driver::pursue), in their order.
pub(crate) trait Goal<'a> {
    /// Brings what it predicts with up to date.
    fn fit(&mut self, emulator: &mut Emulator<'a>) -> Result<(), Error> {
        emulator.fit()
    }

    fn estimate(
        &mut self,
        emulator: &Emulator<'a>,
        streams: &mut Streams,
    ) -> Result<Standing, Error>;

    /// About `size` points to run, or none if its next step needs no run.
    fn choose(
        &mut self,
        emulator: &Emulator<'a>,
        size: usize,
        streams: &mut Streams,
    ) -> Result<Vec<f64>, Error>;

    /// Sees the chosen `runs`, in their order, before the emulator is fitted to them.
    fn validate(&mut self, _emulator: &Emulator<'a>, _runs: Range<usize>) -> Result<(), Error> {
        Ok(())
    }

    /// Whether it can choose while runs are pending. It then validates runs in any order, other goals' too.
    fn is_asynchronous(&self) -> bool {
        false
    }

    /// Whether its next step needs a pending run, when it has chosen none.
    fn is_waiting(&self, design: &Design<'_>) -> bool {
        design.pending().len() > 0
    }

    /// The `size` unless the user gives one.
    fn batch_size(&self) -> usize {
        1
    }

    /// Whether the driver should measure the jitter of `ln L` if the error stops falling.
    fn measures_roughness(&self) -> bool {
        true
    }

    /// What to say if the runs end first.
    fn shortfall(&self, design: &Design<'_>) -> String {
        let outputs =
            if design.response.has_outputs() { "" } else { ", give Auto the model's outputs" };
        format!(
            "the surrogate was not accurate enough after {} runs; narrow the prior{outputs}, or use TransitionalMcmc",
            design.made()
        )
    }
}
