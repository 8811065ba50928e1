//! Priors of the kind that someone who knows a parameter only roughly would state.

use std::f64::consts::PI;

use super::Challenge;
use super::terms::Role;
use crate::benchmarks::dice::Dice;
use crate::benchmarks::lognormal;
use crate::{Error, Marginal};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Family {
    Normal,
    Lognormal,
    Uniform,
}

/// A parameter's prior.
#[derive(Debug, Clone, Copy)]
pub(super) struct Input {
    pub marginal: Marginal,
    pub is_lognormal: bool,
}

impl Input {
    fn normal(mean: f64, sd: f64) -> Result<Self, Error> {
        Ok(Self { marginal: Marginal::normal(mean, sd)?, is_lognormal: false })
    }

    fn uniform(low: f64, high: f64) -> Result<Self, Error> {
        Ok(Self { marginal: Marginal::uniform(low, high)?, is_lognormal: false })
    }

    /// A lognormal prior of which `value` is a plausible draw.
    pub(super) fn lognormal_near(value: f64, ln_sd: f64, dice: &mut Dice) -> Result<Self, Error> {
        let median = value * (ln_sd * offset(dice)).exp();
        Ok(Self { marginal: lognormal(median, ln_sd)?, is_lognormal: true })
    }

    /// A uniform prior with a bound just short of the positive `value`, or just past it.
    pub(super) fn bounded_at(value: f64, dice: &mut Dice) -> Result<Self, Error> {
        let (bound, ratio) = (value * dice.between(0.96, 1.04), dice.log_between(3.0, 15.0));
        if dice.chance(0.5) {
            Self::uniform(bound, bound * ratio)
        } else {
            Self::uniform(bound / ratio, bound)
        }
    }

    /// A prior that holds the values from `low` to `high`, on a record of this `length`.
    pub(super) fn covering(
        (low, high): (f64, f64),
        (role, family): (Role, Family),
        challenge: Challenge,
        length: f64,
        dice: &mut Dice,
    ) -> Result<Self, Error> {
        let (middle, half_span) = (0.5 * (low + high), 0.5 * (high - low));
        match (role, family) {
            (Role::Phase, Family::Uniform) => Self::uniform(-PI, PI),
            (Role::Phase, _) => Self::normal(middle + offset(dice), 1.0 + half_span),
            (Role::Position, Family::Uniform) => Self::uniform(0.0, length),
            (Role::Position, _) => {
                let widest = if challenge == Challenge::LocalOptima { 0.3 } else { 0.15 };
                let sd = length * widest * dice.between(0.5, 1.0);
                Self::normal(middle + sd * offset(dice), sd + half_span)
            }
            (_, Family::Normal) => {
                let share = dice.between(0.25, 0.4);
                let mean = middle * (0.7 * share * offset(dice)).exp();
                Self::normal(mean, share * mean + half_span)
            }
            (_, Family::Lognormal) => {
                let ln_sd = vagueness(role, challenge, dice).max(0.5 * (high / low).ln());
                Self::lognormal_near((low * high).sqrt(), ln_sd, dice)
            }
            (_, Family::Uniform) => {
                let vagueness = vagueness(role, challenge, dice);
                let [below, above] =
                    [2.5, 1.5].map(|most| (vagueness * dice.between(0.4, most)).exp());
                Self::uniform(low / below, high * above)
            }
        }
    }
}

/// How far a prior's centre is from the truth, in its sds.
fn offset(dice: &mut Dice) -> f64 {
    dice.0.normal().clamp(-2.0, 2.0)
}

/// The prior sd of a positive parameter's logarithm.
fn vagueness(role: Role, challenge: Challenge, dice: &mut Dice) -> f64 {
    match (role, challenge) {
        (Role::Frequency, Challenge::LocalOptima) => dice.between(0.3, 0.6),
        (Role::Frequency, _) => dice.between(0.15, 0.3),
        (Role::Exponent, _) => dice.between(0.3, 0.7),
        (_, Challenge::WidePriors) => dice.between(1.5, 3.0),
        _ => dice.between(0.6, 1.5),
    }
}
