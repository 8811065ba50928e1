//! What follows a posterior: predictions, failure probabilities, and the comparison of models.

mod bands;
mod comparison;
mod field;
mod fit;
mod prediction;
mod reliability;
mod stand_in;

pub use bands::Bands;
pub use comparison::Comparison;
pub use field::{FieldBands, FieldSummary};
pub use fit::Fit;
#[cfg(feature = "plot")]
pub(crate) use fit::p_value_text;
pub use prediction::Prediction;
pub use reliability::{FailureProbability, FailureRegion, Reliability};
pub use stand_in::StandIn;
