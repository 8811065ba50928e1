//! The public API, tested as a user meets it. One binary keeps the build short.

mod accuracy;
mod analysis;
mod auto;
mod benchmarks;
mod coverage;
mod evaluation;
mod extension;
mod faults;
mod fields;
mod figures;
mod files;
mod hard_shapes;
mod journal;
mod kriging;
mod likelihoods;
mod marginals;
mod posterior;
mod priors;
mod programs;
mod roughness;
mod settings;
mod support;
mod surrogates;
mod transitional;
mod umbridge;
