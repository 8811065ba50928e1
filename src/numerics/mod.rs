//! Numerical building blocks that know nothing of Bayesian updating.
//!
//! A set of points is one flat slice, point after point, with its dimension beside it.

pub(crate) mod circle;
pub(crate) mod design;
pub(crate) mod ellipsoid;
pub(crate) mod hermite;
pub(crate) mod hull;
pub(crate) mod incomplete;
pub(crate) mod kmeans;
pub(crate) mod lanes;
pub(crate) mod ln_product;
pub(crate) mod matrix;
pub(crate) mod normal;
pub(crate) mod optimise;
pub(crate) mod points;
pub(crate) mod random;
pub(crate) mod roots;
pub(crate) mod rounding;
pub(crate) mod vector_exp;
pub(crate) mod weights;
