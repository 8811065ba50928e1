//! PyVBMC as a `Method`, so that it is run on the same model, and counted and judged by the same code.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::Mutex;

use bayesbus::{Error, Estimate, Evaluator, Method, Status};
use serde_json::{Value, from_value};

use crate::memory::Failure;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers/pyvbmc_peer.py");

/// It serves one update.
pub struct PyVbmc {
    process: Child,
    pipes: Mutex<(ChildStdin, BufReader<ChildStdout>)>,
}

fn receive(pipe: &mut impl BufRead) -> Result<Value, Failure> {
    Ok(serde_json::from_str(&pipe.lines().next().ok_or("PyVBMC gave up")??)?)
}

impl PyVbmc {
    /// Waits for Python's imports, which are then no part of the update's time.
    pub fn start(python: &str, dimension: usize, seed: u64) -> Result<Self, Failure> {
        let mut process = Command::new(python)
            .args([SCRIPT, &dimension.to_string(), &seed.to_string()])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let (input, output) = process.stdin.take().zip(process.stdout.take()).ok_or("no pipes")?;
        let mut output = BufReader::new(output);
        receive(&mut output)?;
        Ok(Self { process, pipes: Mutex::new((input, output)) })
    }

    fn serve(&self, evaluator: &mut Evaluator<'_>) -> Result<Estimate, Failure> {
        let (input, output) = &mut *self.pipes.lock().map_err(|error| error.to_string())?;
        let mut message = receive(output)?;
        while let Some(point) = message.get_mut("point") {
            let values = evaluator.evaluate(&from_value::<Vec<f64>>(point.take())?)?;
            writeln!(input, "{:e}", values.first().ok_or("the budget is spent")?)?;
            message = receive(output)?;
        }
        let points: Vec<f64> = from_value(message["samples"].take())?;
        let ln_weights = vec![0.0; points.len() / evaluator.dimension()];
        let status = match message["converged"].as_bool() {
            Some(true) => Status::Converged,
            _ => Status::Unfinished("PyVBMC did not reach a stable solution".to_owned()),
        };
        Ok(Estimate::new(points, ln_weights, status).with_ln_evidence(
            from_value(message["ln_evidence"].take())?,
            from_value(message["ln_evidence_error"].take())?,
        ))
    }
}

impl Method for PyVbmc {
    fn run(&self, evaluator: &mut Evaluator<'_>) -> Result<Estimate, Error> {
        self.serve(evaluator).map_err(|error| Error::custom(error.to_string()))
    }
}

impl Drop for PyVbmc {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
