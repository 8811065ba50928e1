//! The default method.
use super::{BuakAis, Method};
use crate::error::Error;
use crate::evaluate::Evaluator;
use crate::learning::space::Chart;
use crate::likelihood::residuals::Residuals;
use crate::posterior::Estimate;
/// x
#[derive(Debug, Clone, Default)]
pub struct Auto {}
impl Method for Auto {
    fn run(&self, evaluator: &mut Evaluator<'_>) -> Result<Estimate, Error> {
        let prior = evaluator.prior();
        let Some(observations) = evaluator.likelihood().observations() else { return BuakAis::default().run(evaluator) };
        let mut typical = vec![0.0; prior.names().len()];
        prior.transform(&vec![0.0; prior.dimension()], &mut typical);
        let residuals = Residuals::new(observations, typical);
        let chart = Chart::without(prior, &residuals.noise_parameters());
        crate::learning::outputs::learner::learn(evaluator, chart, residuals, crate::numerics::tune("TOL", 0.03), 600)
    }
}
