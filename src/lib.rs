#![doc = include_str!("../README.md")]

#[cfg(feature = "benchmarks")]
pub mod benchmarks;
mod error;
mod evaluate;
#[cfg(any(feature = "external", feature = "umbridge"))]
pub mod external;
mod learning;
mod likelihood;
mod method;
mod numerics;
mod posterior;
mod prior;
mod sampler;
mod surrogate;
#[cfg(any(feature = "benchmarks", feature = "external"))]
mod text;
mod update;

/// The version of nalgebra whose matrices the API uses.
pub use nalgebra;

pub use error::Error;
pub use evaluate::{EarlierRuns, Evaluator, FailurePolicy, Level, Progress};
pub use likelihood::{
    DataGroup, Likelihood, LogLikelihood, Model, ModelError, ModelOutput, Noise, NoiseLevel,
    Observations, ScalarOutput,
};
pub use method::{
    Auto, BuakAis, BuakMcs, BuakSus, BusPck, BusSsak, ImportanceSampling, Method, MonteCarlo, Pboq,
    Qak, SubsetSimulation,
};
pub use posterior::{Correction, Estimate, Posterior, Route, Status, Warning};
pub use prior::{JointPrior, JointPriorBuilder, Marginal, Prior, RandomField};
pub use surrogate::{
    Autoencoder, Construction, Kernel, Kriging, PcKriging, PolynomialChaos, Polynomials, Surrogate,
    Trend,
};
pub use update::Update;

/// What most programs need: `use bayesbus::prelude::*;`.
pub mod prelude {
    pub use crate::{
        Auto, Autoencoder, BuakAis, BuakMcs, BuakSus, BusPck, BusSsak, Construction, DataGroup,
        EarlierRuns, FailurePolicy, ImportanceSampling, JointPrior, Kernel, Kriging, Likelihood,
        LogLikelihood, Marginal, Method, Model, ModelError, MonteCarlo, Noise, NoiseLevel,
        Observations, Pboq, PcKriging, PolynomialChaos, Polynomials, Posterior, Prior, Qak,
        RandomField, Status, SubsetSimulation, Surrogate, Trend, Update,
    };
}

#[cfg(doctest)]
#[doc = include_str!("../docs/guide.md")]
struct Guide;
