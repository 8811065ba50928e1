//! `Auto`'s route for many inputs.

use crate::active::design::Design;
use crate::active::driver::{Driver, Interruption};
use crate::active::subspace::{InformedPosterior, jacobian};
use crate::error::Error;
use crate::evaluate::Evaluator;
use crate::posterior::Estimate;
use crate::prior::Prior;
use crate::tuning::subspace as tuning;

/// `None` if the likelihood has no outputs, or the inputs are too many.
pub(super) fn learn(
    evaluator: &mut Evaluator<'_>,
    prior: &dyn Prior,
    tolerance: f64,
) -> Result<Option<Estimate>, Error> {
    let unread = evaluator.unread();
    let Some(density) =
        evaluator.density().filter(|_| prior.dimension() <= tuning::MAX_INPUTS + unread.len())
    else {
        return Ok(None);
    };
    let mut design = Design::general(prior, &unread, density.clone());
    let inputs = design.transform.axes.len();
    let needed = (tuning::round_sizes(inputs, evaluator.has_derivatives()).0 + tuning::CHECKS)
        * evaluator.likelihoods().len();
    if let Some(budget) = evaluator.max_calls().filter(|&budget| budget < needed) {
        return Err(Error::BudgetTooSmall { budget, needed, dimension: prior.dimension() });
    }
    design.has_jacobians = jacobian::is_checked(evaluator, &design.transform)?;
    let (mut goal, limit) = (
        InformedPosterior::new(&design, density, tolerance),
        tuning::max_runs(inputs, design.has_jacobians),
    );
    let mut driver = Driver::new(evaluator, design, None, limit)?;
    let reason = Interruption::reason(driver.pursue(&mut goal))?;
    Ok(Some(goal.conclude(&driver.emulator.design, reason, &mut driver.streams)))
}
