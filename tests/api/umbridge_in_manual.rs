use bayesbus::external::UmBridge;
use bayesbus::prelude::*;

/// `url` is the server's address, such as `http://localhost:4242`.
fn update(url: &str) -> Result<Posterior, bayesbus::Error> {
    let prior = JointPrior::builder().parameter("x", Marginal::normal(0.0, 1.0)?).build()?;
    // This model's one output is a log-likelihood. For measured outputs, give it to Observations.
    let model = UmBridge::builder(url, "forward").connect()?;
    let likelihood = LogLikelihood::new(|x: &[f64]| model.evaluate(x).map(|outputs| outputs[0]));
    Update::new(&prior, &likelihood).max_calls(200).run(Auto::default())
}
