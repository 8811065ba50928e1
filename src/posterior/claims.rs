//! The two claims of a surrogate method: that it is accurate at the modes it found, and that it has missed none.

use std::fmt;

/// How well the surrogate is known where the posterior has mass.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Accuracy {
    /// Whether the error is within the tolerance, and true runs in the posterior have confirmed that.
    pub is_met: bool,
    /// The largest error that the surrogate is expected to cause: in a mean, in posterior sds, or in an
    /// sd, as a share of it. `ln Z` counts as well, under [`Auto`](crate::Auto) by half.
    pub error: f64,
    /// The method's limit on that error.
    pub tolerance: f64,
    /// The runs in the posterior that matched their predictions, with no surprise since.
    pub confirming_runs: usize,
    /// The sd of the model's numerical noise, if any was found. For a surrogate of the outputs it is in
    /// sds of the measurements' noise, and otherwise in units of `ln L`.
    pub roughness: Option<f64>,
}

/// How the rest of the prior was checked for other modes.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Coverage {
    /// Whether that check was completed.
    pub is_met: bool,
    /// The runs outside the posterior that tested a surrogate of the whole prior.
    pub exploring_runs: usize,
    /// The local searches from draws of the prior. There are none where that surrogate sufficed.
    pub searches: usize,
    /// The different modes that they found which fit about as well as the best.
    pub modes: usize,
    /// If there were searches: the share of the prior from which one would reach a mode that none has.
    pub unseen_share: Option<f64>,
}

fn verdict(is_met: bool) -> &'static str {
    if is_met { "met" } else { "NOT MET" }
}

impl fmt::Display for Accuracy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { is_met, error, tolerance, confirming_runs, roughness } = self;
        let error = if *error < 10.0 { format!("{error:.3}") } else { "over 10".to_owned() };
        write!(
            f,
            "{}: error {error} (tolerance {tolerance}), confirming runs {confirming_runs}",
            verdict(*is_met)
        )?;
        roughness.iter().try_for_each(|size| write!(f, ", roughness of the model {size:.2e}"))
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { is_met, exploring_runs, searches, modes, unseen_share } = self;
        write!(f, "{}: ", verdict(*is_met))?;
        match unseen_share {
            Some(share) => write!(
                f,
                "searches {searches}, modes {modes}; about {:.0}% of the prior may lead to another mode",
                100.0 * share
            ),
            None => write!(
                f,
                "a surrogate of the whole prior, tested by {exploring_runs} runs outside the posterior"
            ),
        }
    }
}
