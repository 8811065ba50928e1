//! Active learning: one loop that runs the model where an emulator's errors matter most to a goal.
//!
//! Each module imports only those before it: `space`, `background`, `span`, `scaling`, `general`,
//! `response`, `design`, `emulator`, `acquisition`, `validation`, `roughness`, `goal`, `driver`, `conclusion`, `correction`.

pub(crate) mod acquisition;
pub(crate) mod background;
pub(crate) mod conclusion;
pub(crate) mod correction;
pub(crate) mod design;
pub(crate) mod driver;
pub(crate) mod emulator;
mod general;
pub(crate) mod goal;
pub(crate) mod response;
mod roughness;
pub(crate) mod scaling;
pub(crate) mod sources;
pub(crate) mod space;
mod span;
pub(crate) mod subspace;
#[cfg(test)]
pub(crate) mod testing;
pub(crate) mod validation;
