//! Models outside this process: a program (feature `external`), or a UM-Bridge server (feature `umbridge`).

mod control;
#[cfg(feature = "external")]
mod program;
#[cfg(feature = "umbridge")]
mod umbridge;

#[cfg(feature = "external")]
pub use program::{Program, ProgramBuilder, read_numbers};
#[cfg(feature = "umbridge")]
pub use umbridge::{UmBridge, UmBridgeBuilder};

use crate::error::Error;

/// The most repeats of one run or request.
const MAX_RETRIES: usize = 100;

fn refusal(reason: impl Into<String>) -> Error {
    Error::External { reason: reason.into() }
}
