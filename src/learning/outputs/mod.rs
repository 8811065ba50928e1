//! Active learning of the model's outputs, which are smoother than `ln L` and say far more.

mod ascent;
mod choice;
mod climb;
pub(crate) mod emulator;
mod forecast;
mod frame;
mod guard;
pub(crate) mod learner;
mod moments;
mod patch;
mod review;
mod reviewer;
mod ridge;
mod runs;
mod search;
mod stored;
mod summits;
