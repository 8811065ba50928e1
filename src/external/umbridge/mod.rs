//! A client of UM-Bridge's protocol 1.0.

mod client;
mod gradient;
mod reply;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use self::client::{Address, Client};
use self::reply::{excerpt, number};
use super::control::{Cause, Control, Setback};
use super::{MAX_RETRIES, refusal};
use crate::debug::debug_by_fields;
use crate::error::{Error, count_within, within};
use crate::likelihood::{Derivatives, Model, ModelError};
use crate::prior::{self, Prior};
use crate::secrets::redacted;

const DAY: Duration = Duration::from_secs(86_400);

/// A [`Model`] behind a UM-Bridge server or load balancer, over plain HTTP. Needs the feature `umbridge`.
///
/// The parameters fill the model's input vectors in order, and its output vectors are joined. An error
/// is a failed run only if it recurs after a point that worked before has worked again. A server that stays out of
/// reach, or that does not reply in time, ends the update.
///
/// ```no_run
/// use bayesbus::external::UmBridge;
/// use bayesbus::prelude::*;
///
/// let prior = JointPrior::builder().parameter("x", Marginal::normal(0.0, 1.0)?).build()?;
/// let model = UmBridge::builder("http://localhost:4242", "forward").config(r#"{"level": 2}"#).connect()?;
/// let likelihood = Observations::new(model, vec![1.0], Noise::gaussian(0.5)?)?;
/// let posterior = Update::new(&prior, &likelihood).batch_size(8).runs_in_flight(8).run(Auto::default())?;
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Clone)]
pub struct UmBridge {
    client: Client,
    control: Arc<Control>,
    name: String,
    config: Value,
    /// The places of the parameters that are sent, if not all are.
    places: Option<Vec<usize>>,
    input_sizes: Vec<usize>,
    output_sizes: Vec<usize>,
    has_gradients: bool,
}

/// Collects the settings of a [`UmBridge`] model.
#[derive(Clone)]
#[must_use]
pub struct UmBridgeBuilder {
    address: Address,
    name: String,
    config: String,
    places: Option<Result<Vec<usize>, Error>>,
    time_limit: Duration,
    retries: usize,
    max_reply_bytes: usize,
    has_gradients: bool,
}

debug_by_fields!(UmBridgeBuilder: address, name);

impl fmt::Debug for UmBridge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UmBridge")
            .field("address", &self.client.address)
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}

impl UmBridge {
    /// Starts on the model of this `name` at a `url` such as `http://localhost:4242`.
    pub fn builder(url: impl Into<String>, name: impl Into<String>) -> UmBridgeBuilder {
        UmBridgeBuilder {
            address: Address(url.into()),
            name: name.into(),
            config: "{}".to_owned(),
            places: None,
            time_limit: DAY,
            retries: 3,
            max_reply_bytes: 64 << 20,
            has_gradients: false,
        }
    }

    /// The lengths of the model's input vectors.
    pub fn input_sizes(&self) -> &[usize] {
        &self.input_sizes
    }

    /// The lengths of the model's output vectors.
    pub fn output_sizes(&self) -> &[usize] {
        &self.output_sizes
    }

    /// The requests that were made again, and the control runs. They count against no budget.
    pub fn extra_runs(&self) -> usize {
        self.control.extra_runs()
    }
}

impl UmBridgeBuilder {
    /// The model's configuration, as the text of a JSON object. Default: `{}`.
    pub fn config(self, json: impl Into<String>) -> Self {
        Self { config: json.into(), ..self }
    }

    /// Sends only the named parameters, in this order, as when the prior also holds noise levels. Default: all.
    pub fn parameters(self, prior: &dyn Prior, names: &[impl AsRef<str>]) -> Self {
        let known = prior.names();
        Self {
            places: Some(names.iter().map(|name| prior::position(&known, name.as_ref())).collect()),
            ..self
        }
    }

    /// The time to wait for one reply, a load balancer's queue included, up to a year. A longer wait
    /// ends the update. Default: a day.
    pub fn reply_time_limit(self, time_limit: Duration) -> Self {
        Self { time_limit, ..self }
    }

    /// Tries again so many times during an outage, up to 100, before the update ends. The pause
    /// doubles from a quarter of a second to half a minute, so 100 wait for 47 minutes. Default: 3.
    pub fn connection_retries(self, retries: usize) -> Self {
        Self { retries, ..self }
    }

    /// Uses the server's `Gradient` as the adjoint of a [`Differentiable`](crate::Differentiable) model.
    /// A Jacobian takes a request for each output and each input vector. Default: not used.
    pub fn gradients(self) -> Self {
        Self { has_gradients: true, ..self }
    }

    /// The largest reply that is read. Default: 64 MiB.
    pub fn max_reply_bytes(self, max_reply_bytes: usize) -> Self {
        Self { max_reply_bytes, ..self }
    }

    /// Checks the server's protocol and model, and asks for the model's sizes. Those are never asked
    /// for again, since each request may start a cluster job.
    ///
    /// # Errors
    ///
    /// An invalid setting, or a server that cannot be reached, speaks another protocol or lacks the model.
    pub fn connect(self) -> Result<UmBridge, Error> {
        count_within("connection_retries", self.retries, 0..=MAX_RETRIES)?;
        within(
            "reply_time_limit, in seconds,",
            self.time_limit.as_secs_f64(),
            1e-3..=366.0 * DAY.as_secs_f64(),
        )?;
        if !self.address.0.starts_with("http://") {
            return Err(refusal(format!("the address {:?} must start with http://", self.address)));
        }
        let config = serde_json::from_str(&self.config).ok().filter(Value::is_object);
        let config = config.ok_or_else(|| {
            refusal(format!(
                "the configuration {} is not a JSON object",
                excerpt(&redacted(&self.config, &[]))
            ))
        })?;
        let (places, name) = (self.places.transpose()?, self.name);
        let client = Client::new(
            self.address,
            &self.config,
            self.time_limit,
            self.retries,
            self.max_reply_bytes,
        );
        let ask = |route, body: Option<Value>| {
            client.request(route, body.as_ref()).map_err(|error| refusal(error.to_string()))
        };

        let info = ask("Info", None)?;
        if number(&info["protocolVersion"]) != Some(1.0) {
            return Err(refusal(format!(
                "the server's protocolVersion is {}, not 1.0",
                client.quoted(&info["protocolVersion"].to_string())
            )));
        }
        if !info["models"].as_array().is_some_and(|models| models.contains(&json!(name))) {
            return Err(refusal(format!(
                "the server has no model {name:?}, only {}",
                client.quoted(&info["models"].to_string())
            )));
        }
        let features = ask("ModelInfo", Some(json!({ "name": name })))?;
        let mut needed = ["Evaluate"].into_iter().chain(self.has_gradients.then_some("Gradient"));
        if let Some(lacking) = needed.find(|&own| features["support"][own] != true) {
            return Err(refusal(format!("the model {name:?} does not support {lacking}")));
        }
        let sizes = |route, key: &str| {
            let reply = ask(route, Some(json!({ "name": name, "config": config })))?;
            let size = |size: &Value| Some(u32::try_from(size.as_u64()?).ok()? as usize);
            let sizes = reply[key].as_array().and_then(|sizes| sizes.iter().map(size).collect());
            sizes.ok_or_else(|| {
                refusal(format!(
                    "the reply to {route} holds no list of sizes: {}",
                    client.quoted(&reply.to_string())
                ))
            })
        };
        let (input_sizes, output_sizes) =
            (sizes("InputSizes", "inputSizes")?, sizes("OutputSizes", "outputSizes")?);
        Ok(UmBridge {
            client,
            control: Arc::default(),
            name,
            config,
            places,
            input_sizes,
            output_sizes,
            has_gradients: self.has_gradients,
        })
    }
}

impl UmBridge {
    /// The input vectors of a request.
    fn input(&self, parameters: &[f64]) -> Result<Vec<Vec<f64>>, ModelError> {
        let sent: Vec<f64> = match &self.places {
            Some(places) => {
                places.iter().filter_map(|&place| parameters.get(place)).copied().collect()
            }
            None => parameters.to_vec(),
        };
        if sent.len() != self.input_sizes.iter().sum::<usize>() {
            return Err(ModelError::Fatal(format!(
                "the model {:?} takes inputs of sizes {:?}, and there are {} parameters",
                self.name,
                self.input_sizes,
                sent.len()
            )));
        }
        let mut rest = sent.into_iter();
        Ok(self.input_sizes.iter().map(|&size| rest.by_ref().take(size).collect()).collect())
    }

    fn attempt(&self, parameters: &[f64]) -> Result<Vec<f64>, Setback> {
        let input =
            self.input(parameters).map_err(|error| Setback(Cause::Final, error.to_string()))?;
        let reply = self.client.attempt(
            "Evaluate",
            Some(&json!({ "name": self.name, "input": input, "config": self.config })),
        )?;

        let vector =
            |vector: &Value| vector.as_array()?.iter().map(number).collect::<Option<Vec<f64>>>();
        let vectors: Option<Vec<Vec<f64>>> =
            reply["output"].as_array().and_then(|vectors| vectors.iter().map(vector).collect());
        let vectors = vectors
            .filter(|vectors| vectors.iter().map(Vec::len).eq(self.output_sizes.iter().copied()));
        let unfit = || {
            let said = self.client.quoted(&reply.to_string());
            Setback(
                Cause::Final,
                format!("the reply holds no outputs of sizes {:?}: {said}", self.output_sizes),
            )
        };
        Ok(vectors.ok_or_else(unfit)?.concat())
    }
}

impl Model for UmBridge {
    fn supplied_derivatives(&self) -> Option<&dyn Derivatives> {
        self.has_gradients.then_some(self)
    }

    fn evaluate(&self, parameters: &[f64]) -> Result<Vec<f64>, ModelError> {
        self.control.evaluate(parameters, (self.client.patience(), 0), |own, _| self.attempt(own))
    }
}
