//! Requests to a server, and what each kind of reply says of its cause.

use std::fmt;
use std::io::{ErrorKind, Read};
use std::time::Duration;

use serde_json::Value;
use ureq::{Agent, Timeout};

use super::reply::{excerpt, parse};
use crate::external::control::{Cause, Patience, Setback};
use crate::likelihood::ModelError;
use crate::secrets::{self, redacted};

const CONNECT_LIMIT: Duration = Duration::from_secs(30);
/// The words with which UM-Bridge's C++ client, and so its balancer, reports a server that it cannot reach.
const NOT_RELAYED: &str = "failed with error type";

/// A server's address. Only its host is ever shown, since the rest may hold a password or a token.
#[derive(Clone)]
pub(super) struct Address(pub String);

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scheme, rest) = self.0.split_at(self.0.find("://").map_or(0, |own| own + 3));
        let host = rest.rsplit('@').next().and_then(|own| own.split(['/', '?', '#']).next());
        write!(f, "{scheme}{}", host.unwrap_or_default())
    }
}

#[derive(Clone)]
pub(super) struct Client {
    agent: Agent,
    pub address: Address,
    complaint: String,
    secrets: Vec<String>,
    retries: usize,
    max_reply_bytes: usize,
}

impl Client {
    pub(super) fn new(
        address: Address,
        config: &str,
        time_limit: Duration,
        retries: usize,
        max_reply_bytes: usize,
    ) -> Self {
        // Only the given server is spoken to. A connection is not kept, since it would be stale after a long run.
        let settings = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .max_idle_connections(0)
            .http_status_as_error(false);
        let agent = settings
            .timeout_connect(Some(CONNECT_LIMIT))
            .timeout_global(Some(time_limit))
            .build()
            .into();
        let mut secrets = [secrets::within(&address.0), secrets::within(config)].concat();
        secrets.push(address.0.trim_end_matches('/').to_owned());
        Self {
            agent,
            complaint: format!("{address:?} cannot be reached"),
            address,
            secrets,
            retries,
            max_reply_bytes,
        }
    }

    pub(super) fn patience(&self) -> Patience<'_> {
        Patience { complaint: &self.complaint, retries: self.retries }
    }

    /// The start of what a server said, without the secrets that it may repeat.
    pub(super) fn quoted(&self, text: &str) -> String {
        excerpt(&redacted(text, &self.secrets))
    }

    /// An [`attempt`](Self::attempt) that waits for an outage to pass.
    pub(super) fn request(&self, route: &str, body: Option<&Value>) -> Result<Value, ModelError> {
        self.patience().persevere(|| self.attempt(route, body), || None)
    }

    /// A `POST` of the `body`, or else a `GET`.
    pub(super) fn attempt(&self, route: &str, body: Option<&Value>) -> Result<Value, Setback> {
        let url = format!("{}/{route}", self.address.0.trim_end_matches('/'));
        let located =
            |cause, reason: &str| Setback(cause, format!("{:?}/{route}: {reason}", self.address));
        let setback = |error: ureq::Error| {
            let cause = match &error {
                ureq::Error::Timeout(Timeout::Connect)
                | ureq::Error::HostNotFound
                | ureq::Error::ConnectionFailed => Cause::Outage,
                ureq::Error::Io(own) if own.kind() == ErrorKind::ConnectionRefused => Cause::Outage,
                // Asking again would only start a second run that is as slow.
                ureq::Error::Timeout(_) => {
                    return located(Cause::Final, "no reply came within the time limit");
                }
                ureq::Error::BadUri(_) | ureq::Error::Http(_) => {
                    return located(Cause::Final, "the address is not valid");
                }
                _ => Cause::Unreached,
            };
            Setback(cause, redacted(&error.to_string(), &self.secrets))
        };
        let sent = match body {
            Some(body) => {
                self.agent.post(url).content_type("application/json").send(body.to_string())
            }
            None => self.agent.get(url).call(),
        };
        let (mut response, mut bytes) = (sent.map_err(setback)?, Vec::new());
        // The C++ server sends an exception's text in this header, and no body.
        let exception = response
            .headers()
            .get("EXCEPTION_WHAT")
            .map(|own| String::from_utf8_lossy(own.as_bytes()).into_owned());
        let mut reader =
            response.body_mut().as_reader().take((self.max_reply_bytes as u64).saturating_add(1));
        if reader.read_to_end(&mut bytes).map_err(|error| setback(error.into()))?
            > self.max_reply_bytes
        {
            return Err(located(
                Cause::Final,
                &format!("the reply is larger than max_reply_bytes, {}", self.max_reply_bytes),
            ));
        }
        let (status, text) = (response.status().as_u16(), String::from_utf8_lossy(&bytes));
        if status == 200 {
            return parse(&text).ok_or_else(|| {
                located(Cause::Final, &format!("the reply is not JSON: {}", self.quoted(&text)))
            });
        }
        let text = format!("{} {text}", exception.unwrap_or_default());
        let said = format!("status {status}: {}", self.quoted(&text));
        Err(match status {
            408 | 429 | 503 => Setback(Cause::Outage, said),
            502 => Setback(Cause::Unreached, said),
            500 if text.contains(NOT_RELAYED) => Setback(Cause::Unreached, said),
            500 => located(Cause::Error, &said),
            504 => located(
                Cause::Final,
                &format!(
                    "a gateway gave up waiting, and the run may still be going. Raise the gateway's time limit, such as proxy-read-timeout of a Kubernetes ingress ({said})"
                ),
            ),
            _ => located(Cause::Final, &said),
        })
    }
}
