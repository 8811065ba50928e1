//! The UM-Bridge client, against a scripted server and against the real one, both on loopback.
#![cfg(feature = "umbridge")]

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bayesbus::external::{UmBridge, UmBridgeBuilder};
use bayesbus::prelude::*;
use bayesbus::{Error, Warning};

use crate::support::*;

const INFO: &str = r#"{"protocolVersion": 1.0, "models": ["forward"]}"#;

/// Answers the handshake, and then each `/Evaluate` from `script`. Status 0 drops the connection, and
/// status 1 leaves it waiting. The server goes away after the last answer. Also gives the routes asked for.
fn serve(
    info: &'static str,
    script: Vec<(u16, &'static str)>,
) -> (UmBridgeBuilder, Arc<Mutex<Vec<String>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (url, log) =
        (format!("http://{}/", listener.local_addr().unwrap()), Arc::new(Mutex::new(Vec::new())));
    let handshake = [
        info,
        r#"{"support": {"Evaluate": true}}"#,
        r#"{"inputSizes": [1]}"#,
        r#"{"outputSizes": [1]}"#,
    ];
    let (replies, routes) =
        (handshake.map(|body| (200, body)).into_iter().chain(script), Arc::clone(&log));
    std::thread::spawn(move || {
        for (status, body) in replies {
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
            stream.read_exact(&mut vec![0; length.unwrap_or(0)]).unwrap();
            routes.lock().unwrap().push(head[0].trim_end_matches(" HTTP/1.1").to_owned());
            let _ = match status {
                0 => Ok(()),
                1 => stream.read_to_end(&mut Vec::new()).map(drop),
                _ => write!(
                    stream.get_mut(),
                    "HTTP/1.1 {status} X\r\ncontent-length: {}\r\n\r\n{body}",
                    body.len()
                ),
            };
        }
    });
    (UmBridge::builder(url, "forward"), log)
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
    let script =
        [(200, r#"{"output": [[2.0]]}"#), (500, "diverged"), (200, r#"{"output": [[1.0]]}"#)];
    let (prior, model) = (standard_normal(1), serve(INFO, script.to_vec()).0.connect()?);
    let analysis = Reliability::of_system(&prior, &model, System::series(1)?).active_learning();
    let found = analysis.batch_size(1).max_calls(3).run()?;
    assert_eq!((found.calls(), found.failed_runs(), found.status()), (3, 1, &Status::BudgetSpent));
    Ok(())
}
