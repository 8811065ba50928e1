//! Requests to a server, with time limits and retries.

use std::io::Read;
use std::thread;
use std::time::Duration;

use serde_json::Value;
use ureq::Agent;

use super::reply::{excerpt, parse};
use crate::likelihood::ModelError;

const CONNECT_LIMIT: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

#[derive(Debug, Clone)]
pub(super) struct Client {
    agent: Agent,
    url: String,
    retries: usize,
    max_reply_bytes: usize,
}

/// Why a request gave no answer.
enum Setback {
    /// The server was not reached, or asked to be tried again.
    Passing(String),
    Final(ModelError),
}

impl Client {
    pub(super) fn new(
        url: &str,
        time_limit: Duration,
        retries: usize,
        max_reply_bytes: usize,
    ) -> Self {
        // Only the given server is spoken to. A connection is not kept, since it would be stale after a long run.
        let config = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .max_idle_connections(0)
            .http_status_as_error(false);
        let agent = config
            .timeout_connect(Some(CONNECT_LIMIT))
            .timeout_global(Some(time_limit))
            .build()
            .into();
        Self { agent, url: url.trim_end_matches('/').to_owned(), retries, max_reply_bytes }
    }

    /// A `POST` of the `body`, or else a `GET`. Only an error of the model itself is a failed run.
    pub(super) fn request(&self, route: &str, body: Option<&Value>) -> Result<Value, ModelError> {
        let url = format!("{}/{route}", self.url);
        let (mut pause, mut attempt) = (FIRST_PAUSE, 0);
        loop {
            match self.attempt(&url, body) {
                Ok(reply) => return Ok(reply),
                Err(Setback::Final(error)) => return Err(error),
                Err(Setback::Passing(reason)) if attempt == self.retries => {
                    return Err(ModelError::Fatal(format!(
                        "{url} cannot be reached, in {} tries: {reason}",
                        attempt + 1
                    )));
                }
                Err(Setback::Passing(_)) => thread::sleep(pause),
            }
            (pause, attempt) = (LONGEST_PAUSE.min(2 * pause), attempt + 1);
        }
    }

    fn attempt(&self, url: &str, body: Option<&Value>) -> Result<Value, Setback> {
        let fatal = |reason: String| Setback::Final(ModelError::Fatal(format!("{url}: {reason}")));
        let setback = |error: ureq::Error| match error {
            // Asking again would only start a second run that is as slow.
            ureq::Error::Timeout(stage) if stage != ureq::Timeout::Connect => {
                fatal("no reply came within the time limit".to_owned())
            }
            ureq::Error::BadUri(_) | ureq::Error::Http(_) => fatal(error.to_string()),
            _ => Setback::Passing(error.to_string()),
        };
        let sent = match body {
            Some(body) => {
                self.agent.post(url).content_type("application/json").send(body.to_string())
            }
            None => self.agent.get(url).call(),
        };
        let (mut response, mut bytes) = (sent.map_err(setback)?, Vec::new());
        let mut reader =
            response.body_mut().as_reader().take((self.max_reply_bytes as u64).saturating_add(1));
        if reader.read_to_end(&mut bytes).map_err(|error| setback(error.into()))?
            > self.max_reply_bytes
        {
            return Err(fatal(format!(
                "the reply is larger than max_reply_bytes, {}",
                self.max_reply_bytes
            )));
        }
        let (status, text) = (response.status().as_u16(), String::from_utf8_lossy(&bytes));
        let said = || format!("status {status}: {}", excerpt(&text));
        match status {
            200 => parse(&text).map_err(fatal),
            408 | 429 | 502..=504 => Err(Setback::Passing(said())),
            500 => Err(Setback::Final(ModelError::Failed(format!("{url}: {}", said())))),
            _ => Err(fatal(said())),
        }
    }
}
