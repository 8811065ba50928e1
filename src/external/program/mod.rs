//! A program as a model: a folder per run, input files in, numbers out.

mod builder;
mod launcher;
mod numbers;
mod process;
mod template;

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::time::Duration;
use std::{fmt, fs, io, thread};

pub use builder::ProgramBuilder;
pub use numbers::read_numbers;

use self::launcher::Launcher;
use self::template::Template;
use crate::likelihood::{Model, ModelError};

const MAX_FILE_MIB: u64 = 256;
/// SIGHUP, SIGINT and SIGTERM come from a person or a scheduler. SIGKILL may also mean too little memory.
const INTERRUPTIONS: [i32; 3] = [1, 2, 15];
const KILL: i32 = 9;

type Reader = Box<dyn Fn(&str) -> Result<Vec<f64>, ModelError> + Send + Sync>;

enum Input {
    Filled(Template),
    Copied(PathBuf),
}

/// How each run is made and read.
struct Settings {
    environment: Vec<(OsString, OsString)>,
    output_file: PathBuf,
    outputs: Option<usize>,
    reader: Reader,
    time_limit: Option<Duration>,
    retries: usize,
    keep_folders: bool,
}

/// A [`Model`] that runs a program, here or through a launcher such as Slurm's. Needs the feature `external`.
///
/// A run fails if the program exits with an error, passes its time limit, or leaves no finite
/// outputs. Its folder is then kept, and the message holds the end of standard error. A program that
/// cannot be started, or is interrupted from outside, ends the update.
///
/// ```
/// use bayesbus::external::Program;
/// use bayesbus::prelude::*;
///
/// # let folder = tempfile::tempdir().unwrap();
/// let prior = JointPrior::builder().parameter("load", Marginal::normal(5.0, 1.0)?).build()?;
/// let model = Program::builder(&prior, ["cat", "case.txt"])
///     .template("case.txt", "{{load}} 1.0D+03\n")
///     .time_limit(std::time::Duration::from_secs(60))
///     .work_folder(folder.path())
///     .build()?;
/// # #[cfg(unix)]
/// assert_eq!(model.evaluate(&[0.1 + 0.2]), Ok(vec![0.1 + 0.2, 1000.0]));
/// # Ok::<(), bayesbus::Error>(())
/// ```
pub struct Program {
    parameters: usize,
    /// Each word, and its template if it is text.
    command: Vec<(OsString, Option<Template>)>,
    inputs: Vec<(PathBuf, Input)>,
    launcher: Launcher,
    work_folder: PathBuf,
    settings: Settings,
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words: Vec<_> =
            self.launcher.words.iter().chain(self.command.iter().map(|(word, _)| word)).collect();
        f.debug_struct("Program").field("command", &words).finish_non_exhaustive()
    }
}

impl Model for Program {
    fn evaluate(&self, parameters: &[f64]) -> Result<Vec<f64>, ModelError> {
        if parameters.len() != self.parameters {
            return Err(ModelError::Fatal(format!(
                "the program was set up for {} parameters, and got {}",
                self.parameters,
                parameters.len()
            )));
        }
        let mut outcome = self.attempt(parameters);
        for _ in 0..self.settings.retries {
            if outcome.is_err() {
                outcome = self.attempt(parameters);
            }
        }
        outcome
    }
}

impl Program {
    fn attempt(&self, parameters: &[f64]) -> Result<Vec<f64>, ModelError> {
        let folder = self.prepare(parameters).map_err(|error| {
            ModelError::Fatal(format!(
                "cannot prepare a run in {}: {error}",
                self.work_folder.display()
            ))
        })?;
        let explained = |problem: String| {
            let complaint = self.launcher.complaint(&folder);
            let said = if complaint.is_empty() {
                String::new()
            } else {
                format!(". Its standard error ends: {complaint}")
            };
            format!("{problem}, in {}{said}", folder.display())
        };
        match self.execute(&folder, parameters).and_then(|()| self.collect(&folder)) {
            Ok(outputs) => {
                if !self.settings.keep_folders {
                    // A folder that stays behind is no reason to lose the run.
                    let _ = fs::remove_dir_all(&folder);
                }
                Ok(outputs)
            }
            Err(ModelError::Failed(problem)) => Err(ModelError::Failed(explained(problem))),
            Err(other) => Err(ModelError::Fatal(explained(other.to_string()))),
        }
    }

    /// Makes a new folder with the input files.
    fn prepare(&self, parameters: &[f64]) -> io::Result<PathBuf> {
        fs::create_dir_all(&self.work_folder)?;
        let folder = tempfile::Builder::new().prefix("run-").tempdir_in(&self.work_folder)?;
        for (name, input) in &self.inputs {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap_or(folder.path()))?;
            match input {
                Input::Filled(template) => fs::write(path, template.fill(parameters))?,
                Input::Copied(source) => drop(fs::copy(source, path)?),
            }
        }
        Ok(folder.keep())
    }

    fn execute(&self, folder: &Path, parameters: &[f64]) -> Result<(), ModelError> {
        let fatal = |error: io::Error| ModelError::Fatal(error.to_string());
        let filled = self.command.iter().map(|(word, template)| {
            template.as_ref().map_or_else(
                || word.clone(),
                |template| String::from_utf8_lossy(&template.fill(parameters)).into_owned().into(),
            )
        });
        let words: Vec<OsString> =
            self.launcher.prefix(folder).map_err(fatal)?.into_iter().chain(filled).collect();
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).envs(self.settings.environment.iter().cloned());
        let mut child = process::spawn(
            command,
            folder,
            self.launcher.streams(),
            self.settings.time_limit.is_some(),
        )
        .map_err(|error| ModelError::Fatal(format!("cannot start {:?}: {error}", words[0])))?;

        let is_working =
            || self.launcher.has_started(folder) && !self.launcher.has_finished(folder);
        let status = match self.settings.time_limit {
            Some(limit) => process::wait(&mut child, limit, is_working).map_err(fatal)?,
            None => Some(child.wait().map_err(fatal)?),
        };
        let Some(status) = status else {
            self.launcher.cancel(folder);
            process::end_group(&mut child).map_err(fatal)?;
            return Err(ModelError::Failed(format!(
                "the program passed its time limit of {:?}",
                self.settings.time_limit.unwrap_or_default()
            )));
        };
        self.judge(folder, status)
    }

    /// Tells a fault of these parameters from one of the set-up, which must not reach the journal.
    fn judge(&self, folder: &Path, status: ExitStatus) -> Result<(), ModelError> {
        // By convention, 126 and 127 mean that a program or a library could not be found or run.
        if !self.launcher.has_started(folder) || matches!(status.code(), Some(126 | 127)) {
            return Err(ModelError::Fatal(format!("the program could not be started ({status})")));
        }
        let (signal, is_cut_off) = (
            process::signal(status),
            self.launcher.has_queue() && !self.launcher.has_finished(folder),
        );
        let is_overtime = self.launcher.has_queue()
            && self.launcher.complaint(folder).contains("DUE TO TIME LIMIT");
        if is_overtime || signal == Some(KILL) {
            // If a whole allocation is ending, this process is next, and must go before it records a failure.
            thread::sleep(process::GRACE);
            if is_overtime {
                return Err(ModelError::Failed("the job passed Slurm's time limit".to_owned()));
            }
        }
        if is_cut_off || signal.is_some_and(|signal| INTERRUPTIONS.contains(&signal)) {
            return Err(ModelError::Fatal(format!(
                "the program was interrupted from outside ({status})"
            )));
        }
        if status.success() {
            Ok(())
        } else {
            Err(ModelError::Failed(format!("the program ended with {status}")))
        }
    }

    fn collect(&self, folder: &Path) -> Result<Vec<f64>, ModelError> {
        let unreadable = |reason: String| {
            format!(
                "cannot read the outputs from {}: {reason}",
                self.settings.output_file.display()
            )
        };
        let text = crate::text::read(&folder.join(&self.settings.output_file), MAX_FILE_MIB)
            .map_err(|error| match error.kind() {
                ErrorKind::NotFound | ErrorKind::InvalidData => {
                    ModelError::Failed(unreadable(error.to_string()))
                }
                _ => ModelError::Fatal(unreadable(error.to_string())),
            })?;
        let outputs = (self.settings.reader)(&text).map_err(|error| match error {
            ModelError::Failed(reason) => ModelError::Failed(unreadable(reason)),
            fatal => ModelError::Fatal(unreadable(fatal.to_string())),
        })?;
        if outputs.len() < self.settings.outputs.unwrap_or(1) {
            return Err(ModelError::Failed(format!(
                "the program gave only {} outputs",
                outputs.len()
            )));
        }
        // `-inf` is left to the likelihood, since the program may compute `ln L` itself.
        match outputs.iter().position(|output| output.is_nan() || *output == f64::INFINITY) {
            Some(index) => Err(ModelError::Failed(format!(
                "the program's output {index} is {}",
                outputs[index]
            ))),
            None => Ok(outputs),
        }
    }
}
