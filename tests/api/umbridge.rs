//! The UM-Bridge client, against a scripted server and against the real one, both on loopback.
#![cfg(feature = "umbridge")]

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bayesbus::external::{UmBridge, UmBridgeBuilder};
use bayesbus::prelude::*;
use bayesbus::{Error, FailedRun, Warning};
use rayon::prelude::*;
use serde_json::{Value, json};

use crate::support::*;

const INFO: &str = r#"{"protocolVersion": 1.0, "models": ["forward"]}"#;

/// A status, and a body or, after `EXCEPTION_WHAT: `, that header.
type Reply = (u16, String);

/// Answers the handshake, and then each request's body by `answer`, until that gives `None`. Status 0 drops the
/// connection, and status 1 leaves it waiting. Gives its host and port, and the routes asked for.
fn listen(
    info: &'static str,
    inputs: usize,
    mut answer: impl FnMut(&Value) -> Option<Reply> + Send + 'static,
) -> (String, Arc<Mutex<Vec<String>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (host, log) =
        (listener.local_addr().unwrap().to_string(), Arc::new(Mutex::new(Vec::new())));
    let handshake = [
        info.to_owned(),
        r#"{"support": {"Evaluate": true, "Gradient": true}}"#.to_owned(),
        format!(r#"{{"inputSizes": [{inputs}]}}"#),
        r#"{"outputSizes": [1]}"#.to_owned(),
    ];
    let (mut handshake, routes) = (handshake.into_iter().map(|body| (200, body)), Arc::clone(&log));
    std::thread::spawn(move || {
        loop {
            let mut stream = BufReader::new(listener.accept().unwrap().0);
            let head: Vec<String> = stream
                .by_ref()
                .lines()
                .map(Result::unwrap)
                .take_while(|line| !line.is_empty())
                .collect();
            let length = head.iter().find_map(|line| {
                line.to_lowercase().strip_prefix("content-length: ")?.parse().ok()
            });
            let mut request = vec![0; length.unwrap_or(0)];
            stream.read_exact(&mut request).unwrap();
            let reply =
                handshake.next().or_else(|| answer(&serde_json::from_slice(&request).unwrap()));
            let Some((status, body)) = reply else { return };
            routes.lock().unwrap().push(head[0].trim_end_matches(" HTTP/1.1").to_owned());
            let (header, body) = if body.starts_with("EXCEPTION_WHAT") {
                (body + "\r\n", String::new())
            } else {
                (String::new(), body)
            };
            let _ = match status {
                0 => Ok(()),
                1 => stream.read_to_end(&mut Vec::new()).map(drop),
                _ => write!(
                    stream.get_mut(),
                    "HTTP/1.1 {status} X\r\n{header}content-length: {}\r\n\r\n{body}",
                    body.len()
                ),
            };
        }
    });
    (host, log)
}

/// A server of one input, which follows the `script` and then goes away.
fn serve(
    info: &'static str,
    script: Vec<(u16, &'static str)>,
) -> (UmBridgeBuilder, Arc<Mutex<Vec<String>>>) {
    let mut script = script.into_iter();
    let (host, log) =
        listen(info, 1, move |_| script.next().map(|(status, body)| (status, body.to_owned())));
    (UmBridge::builder(format!("http://{host}/"), "forward"), log)
}

#[track_caller]
fn assert_fatal(outcome: Result<Vec<f64>, ModelError>, cause: &str) {
    assert!(
        matches!(&outcome, Err(ModelError::Fatal(message)) if message.contains(cause)),
        "{outcome:?}"
    );
}

#[test]
fn odd_replies_are_failed_runs_or_zero_likelihood_under_every_method() -> Result<(), Error> {
    let script = [
        (200, r#"{"output": [[nan]] }"#),
        (200, r#"{"output": [[-inf]] }"#),
        (500, "500 Internal Server Error"),
        (200, r#"{"output": [[-1.5]]}"#),
    ];
    for (name, method) in methods() {
        let (builder, routes) = serve(INFO, script.to_vec());
        let model = builder.connect()?;
        let likelihood =
            LogLikelihood::new(|x: &[f64]| model.evaluate(x).map(|outputs| outputs[0]));
        let posterior = Update::new(&standard_normal(1), &likelihood)
            .max_calls(4)
            .batch_size(1)
            .run(method.as_ref())?;
        assert_eq!((posterior.failed_runs(), posterior.samples().len()), (2, 1), "{name}");
        let handshake = ["GET /Info", "POST /ModelInfo", "POST /InputSizes", "POST /OutputSizes"];
        assert_eq!(*routes.lock().unwrap(), [handshake, ["POST /Evaluate"; 4]].concat());
    }
    Ok(())
}

#[test]
fn trouble_on_the_way_is_retried_and_then_ends_the_update() -> Result<(), Error> {
    let good = (200, r#"{"output": [[0.30000000000000004]]}"#);
    let model = serve(
        INFO,
        vec![
            (503, "busy"),
            (0, ""),
            good,
            (502, "a"),
            (502, "b"),
            (502, "c"),
            (0, ""),
            (0, ""),
            (0, ""),
        ],
    )
    .0
    .connection_retries(2)
    .connect()?;
    assert_eq!(model.evaluate(&[1.0]), Ok(vec![0.1 + 0.2]));
    assert_fatal(model.evaluate(&[1.0]), "in 3 tries: status 502: \"c\"");
    let likelihood = Observations::new(model, vec![1.0], Noise::gaussian(0.5)?)?;
    assert_names(
        Update::new(&standard_normal(1), &likelihood).threads(1).run(Auto::default()),
        "cannot be reached",
    );
    Ok(())
}

#[test]
fn replies_that_make_no_sense_end_the_update() -> Result<(), Error> {
    let long: &str = " ".repeat(2000).leak();
    let script = vec![
        (200, "<html>"),
        (200, r#"{"output": [[1, 2]]}"#),
        (400, "InvalidInput"),
        (302, ""),
        (200, long),
        (1, ""),
    ];
    let model = serve(INFO, script)
        .0
        .max_reply_bytes(1000)
        .reply_time_limit(Duration::from_secs(3))
        .connect()?;
    for cause in
        ["not JSON", "sizes [1]", "InvalidInput", "status 302", "max_reply_bytes", "time limit"]
    {
        assert_fatal(model.evaluate(&[1.0]), cause);
    }
    assert_fatal(model.evaluate(&[1.0, 2.0]), "there are 2 parameters");
    Ok(())
}

#[test]
fn the_handshake_is_checked() {
    let connect = |info| serve(info, Vec::new()).0.connect();
    assert!(connect(r#"{"protocolVersion": "1.0", "models": ["forward"]}"#).is_ok());
    assert_names(connect(r#"{"protocolVersion": 2, "models": ["forward"]}"#), "protocolVersion");
    assert_names(connect(r#"{"protocolVersion": 1, "models": ["posterior"]}"#), "posterior");
    let builder = || serve(INFO, Vec::new()).0;
    assert_names(builder().config("level=2").connect(), "JSON object");
    assert_names(builder().parameters(&standard_normal(1), &["y"]).connect(), "\"y\"");
    assert_names(UmBridge::builder("localhost", "forward").connect(), "http://");
}

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

#[test]
#[ignore = "needs python3 with tests/peers/requirements.txt"]
fn against_the_real_server() -> Result<(), Error> {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/umbridge_server.py");
    let mut server = Server(
        Command::new("python3")
            .arg(script)
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let port = BufReader::new(server.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let builder = UmBridge::builder(format!("http://127.0.0.1:{port}"), "forward");
    let prior = JointPrior::builder()
        .parameter("unsent", Marginal::constant(7.0)?)
        .parameter("x", Marginal::normal(0.0, 1.0)?)
        .parameter("gain", Marginal::constant(1.0)?)
        .build()?;
    let model = |fault: &str| {
        builder
            .clone()
            .parameters(&prior, &["x", "gain"])
            .config(format!(r#"{{"fault": "{fault}"}}"#))
            .connect()
    };
    let run = |likelihood: &dyn Likelihood| {
        Update::new(&prior, likelihood).batch_size(2).runs_in_flight(2).run(Auto::default())
    };
    let observed = |model| Observations::new(model, vec![1.0], Noise::gaussian(0.5)?);

    assert_eq!(model("none")?.input_sizes(), [1, 1]);
    let local = Observations::new(|x: &[f64]| x[1], vec![1.0], Noise::gaussian(0.5)?)?;
    assert_eq!(run(&observed(model("none")?)?)?, run(&local)?);
    for fault in ["nan", "-inf", "raise"] {
        let posterior = run(&observed(model(fault)?)?)?;
        assert!(
            posterior.is_converged()
                && matches!(posterior.warnings(), [Warning::FailedRuns { .. }]),
            "{posterior}"
        );
        assert!(
            (posterior.ln_evidence() + 1.82706).abs()
                < STANDARD_ERRORS * posterior.ln_evidence_error()
        );
    }
    let zero = model("-inf")?;
    assert_eq!(zero.evaluate(&[7.0, 2.0, 1.0]), Ok(vec![f64::NEG_INFINITY]));
    Ok(())
}

#[test]
fn a_server_gives_the_margin_of_a_failure_probability() -> Result<(), Error> {
    let (good, bad) = ((200, r#"{"output": [[2.0]]}"#), (500, "diverged"));
    let script = [good, bad, good, bad, (200, r#"{"output": [[1.0]]}"#)];
    let (prior, model) = (standard_normal(1), serve(INFO, script.to_vec()).0.connect()?);
    let analysis = Reliability::of_system(&prior, &model, System::single()).active_learning();
    let found = analysis.batch_size(1).max_calls(3).run()?;
    assert_eq!((found.calls(), found.failed_runs(), found.status()), (3, 1, &Status::BudgetSpent));
    assert_eq!(model.extra_runs(), 2);
    Ok(())
}

/// As UM-Bridge's balancer answers when it cannot reach a job: `HTTPModel::Evaluate` throws, and cpp-httplib reports that.
const UNREACHED: &str = "EXCEPTION_WHAT: POST Evaluate failed with error type 'Connection'";

/// The base case behind a balancer, which cannot reach its job for the requests that `is_down` picks by number and input.
fn balanced(
    is_down: impl Fn(usize, f64) -> bool + Send + 'static,
) -> Result<Observations<UmBridge>, Error> {
    let mut numbers = 0..;
    let (host, _) = listen(INFO, 1, move |request| {
        Some(match is_down(numbers.next()?, request["input"][0][0].as_f64()?) {
            true => (500, UNREACHED.to_owned()),
            false => (200, json!({ "output": request["input"] }).to_string()),
        })
    });
    let model =
        UmBridge::builder(format!("http://{host}"), "forward").connection_retries(1).connect()?;
    Observations::new(model, vec![1.0], Noise::gaussian(0.5)?)
}

#[test]
fn an_outage_at_any_call_is_waited_out_or_resumed_and_leaves_no_failed_run() -> Result<(), Error> {
    let (folder, prior) = (tempfile::tempdir().unwrap(), standard_normal(1));
    let unbroken = Update::new(&prior, &base_observed()).run(Auto::default())?;
    (0..unbroken.calls()).into_par_iter().try_for_each(|call| {
        let journal = folder.path().join(call.to_string());
        let run = |likelihood: &dyn Likelihood| {
            Update::new(&prior, likelihood).threads(1).journal(&journal).run(Auto::default())
        };
        assert_names(run(&balanced(move |number, _| number >= call)?), "failed with error type");
        assert_names(run(&balanced(|_, _| true)?), "cannot be reached");
        assert!(run(&balanced(|number, _| number == 0)?)? == unbroken, "{call}");
        assert_eq!(FailedRun::list(&journal)?, []);
        Ok(())
    })
}

#[test]
fn a_point_that_always_kills_its_job_is_a_failed_run() -> Result<(), Error> {
    let likelihood = balanced(|_, x| x > 1.0)?;
    assert_eq!(likelihood.model().evaluate(&[0.5]), Ok(vec![0.5]));
    assert!(
        matches!(likelihood.model().evaluate(&[2.0]), Err(ModelError::Failed(said)) if said.contains("'Connection'"))
    );
    Ok(())
}

/// The NGINX ingress of Kubernetes answers 504 at its `proxy-read-timeout`, while the run goes on.
#[test]
fn a_run_that_a_gateway_gave_up_on_is_not_started_again() -> Result<(), Error> {
    let (builder, routes) = serve(INFO, vec![(504, "Gateway Time-out"); 4]);
    assert_fatal(builder.connect()?.evaluate(&[1.0]), "gateway's time limit");
    assert_eq!(routes.lock().unwrap().len(), 5);
    Ok(())
}

/// nlohmann's JSON library, which the C++ server uses, writes `null` for a number that is not finite.
#[test]
fn null_is_zero_likelihood_and_no_failed_run() -> Result<(), Error> {
    let model = serve(INFO, vec![(200, r#"{"output": [[null]]}"#), (200, r#"{"output": [[-1]]}"#)])
        .0
        .connect()?;
    let likelihood = LogLikelihood::new(|x: &[f64]| model.evaluate(x).map(|outputs| outputs[0]));
    let posterior =
        Update::new(&standard_normal(1), &likelihood).max_calls(2).run(MonteCarlo::default())?;
    assert_eq!((posterior.failed_runs(), posterior.samples().len()), (0, 1));
    Ok(())
}

#[test]
fn no_password_or_token_is_repeated() {
    let mut statuses = [500, 400, 200].into_iter();
    let (host, _) =
        listen(INFO, 1, move |_| Some((statuses.next()?, "hunter22 and k3y-9 refused".to_owned())));
    let builder = UmBridge::builder(format!("http://ann:hunter22@{host}"), "forward")
        .config(r#"{"api_key": "k3y-9"}"#)
        .connection_retries(0);
    let model = builder.clone().connect().unwrap();
    let errors = [(); 4].map(|()| model.evaluate(&[1.0]));
    let refusals = ["https://ann:hunter22@host", "http://ann:hunter22@bad host"]
        .map(|url| UmBridge::builder(url, "").connect());
    let said = format!("{builder:?} {model:?} {errors:?} {refusals:?}");
    assert!(!said.contains("hunter22") && !said.contains("k3y-9"), "{said}");
    assert!(said.contains("*** and *** refused") && said.contains(&host), "{said}");
}

#[test]
fn a_servers_gradient_serves_as_the_adjoint() -> Result<(), Error> {
    let (host, routes) = listen(INFO, 36, |request| {
        let sum: f64 = request["input"][0].as_array()?.iter().filter_map(Value::as_f64).sum();
        let output = request["sens"][0]
            .as_f64()
            .map_or(json!([[sum / 6.0]]), |own| json!(vec![own / 6.0; 36]));
        Some((200, json!({ "output": output }).to_string()))
    });
    let model = UmBridge::builder(format!("http://{host}"), "forward").gradients().connect()?;
    let likelihood = Observations::new(model, vec![1.0], Noise::gaussian(0.5)?)?;
    let posterior = Update::new(&standard_normal(36), &likelihood).run(Auto::default())?;
    Truth { moments: &[], ..BASE }.assert_met("Auto", &posterior);
    let asked = routes.lock().unwrap().iter().filter(|own| *own == "POST /Gradient").count();
    assert!(posterior.calls() < 36 && posterior.derivative_calls() == asked, "{posterior}");
    Ok(())
}

/// A doctest has no server, so the manual's block is run here.
mod manual {
    include!("umbridge_in_manual.rs");

    use crate::support::{BASE, base};

    #[test]
    fn its_client_updates_through_a_server() {
        let block = include_str!("umbridge_in_manual.rs");
        assert!(include_str!("../../docs/solvers.md").contains(block));
        let (host, _) = super::listen(super::INFO, 1, |request| {
            let value = base(&[request["input"][0][0].as_f64()?]);
            Some((200, serde_json::json!({ "output": [[value]] }).to_string()))
        });
        BASE.assert_met("Auto", &update(&format!("http://{host}")).unwrap());
    }
}
