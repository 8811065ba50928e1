//! A program as a model: a folder per run, input files in, numbers out.

mod builder;
mod execution;
mod folder;
mod job_log;
mod launcher;
mod logs;
mod numbers;
mod process;
mod template;
mod verdict;

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, fs, io};

pub use builder::ProgramBuilder;
pub use numbers::read_numbers;

use self::launcher::Launcher;
use self::logs::LogRules;
use self::template::Template;
use super::control::{Cause, Control, Patience, Setback};
use crate::evaluate::call;
use crate::likelihood::{Model, ModelError};
use crate::secrets::redacted;

const MAX_FILE_MIB: u64 = 256;
const FEWEST_RETRIES_IN_AN_OUTAGE: usize = 3;
/// NFS caches what it knows of a folder for up to a minute by default.
const SHARED_FILE_WAIT: Duration = Duration::from_secs(60);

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
    logs: LogRules,
    time_limit: Option<Duration>,
    file_wait: Option<Duration>,
    retries: usize,
    keep_folders: bool,
}

/// A [`Model`] that runs a program, here or through a launcher such as Slurm's. Needs the feature `external`.
///
/// A run fails if the program exits with an error, passes its time limit, or leaves no finite
/// outputs. Its folder is then kept, and the message quotes both streams. Where an outage could be the cause,
/// the run must fail again after a point that worked before has worked again. A program that cannot be
/// started, or is interrupted from outside, ends the update.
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
    control: Control,
    /// What the command and the environment hold that no message may repeat.
    secrets: Vec<String>,
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = self.launcher.words.iter().chain(self.command.iter().map(|(word, _)| word));
        f.debug_struct("Program")
            .field("command", &redacted(&joined(words), &self.secrets))
            .finish_non_exhaustive()
    }
}

fn joined<'w>(words: impl Iterator<Item = &'w OsString>) -> String {
    words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ")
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
        self.control.evaluate(
            parameters,
            (self.patience(), self.settings.retries),
            |own, is_first| self.attempt(own, is_first),
        )
    }
}

/// A fault of this machine, which says nothing of the parameters.
fn fault(what: &str, error: &io::Error) -> Setback {
    Setback(
        if folder::may_pass(error) { Cause::Outage } else { Cause::Final },
        format!("{what}: {error}"),
    )
}

impl Program {
    /// The runs that were made again, and the control runs. They count against no budget.
    pub fn extra_runs(&self) -> usize {
        self.control.extra_runs()
    }

    fn patience(&self) -> Patience<'static> {
        Patience {
            complaint: "the program cannot be run",
            retries: self.settings.retries.max(FEWEST_RETRIES_IN_AN_OUTAGE),
        }
    }

    fn words(&self, parameters: &[f64]) -> Vec<OsString> {
        let filled = |(word, template): &(OsString, Option<Template>)| {
            template.as_ref().map_or_else(
                || word.clone(),
                |own| String::from_utf8_lossy(&own.fill(parameters)).into_owned().into(),
            )
        };
        self.command.iter().map(filled).collect()
    }

    fn file_wait(&self) -> Duration {
        let usual = if self.launcher.words.is_empty() { Duration::ZERO } else { SHARED_FILE_WAIT };
        self.settings.file_wait.unwrap_or(usual)
    }

    /// One run. The first of a call takes over any job that a killed update has left for it.
    fn attempt(&self, parameters: &[f64], is_first: bool) -> Result<Vec<f64>, Setback> {
        let opening = call::opening().filter(|_| self.launcher.has_queue());
        let claim = opening.as_ref().map(|own| self.claim(parameters, &own.model_tag));
        let mut left =
            claim.as_ref().filter(|_| is_first).map_or_else(Vec::new, |own| self.claimed(own));
        let adopted = left.pop_if(|_| opening.is_some_and(|own| own.is_resumed));
        left.iter().for_each(|own| folder::drop_claim(own));
        let (folder, ending) = match adopted {
            Some(folder) => {
                // If Slurm cannot be asked, the claim stays for the next resume.
                let ending = self
                    .rejoin(&folder)
                    .map_err(|error| Setback(Cause::Final, error.to_string()))?;
                (folder, ending)
            }
            None => {
                let what = format!("cannot prepare a run in {}", self.work_folder.display());
                let folder = self
                    .prepare(parameters, claim.as_deref())
                    .map_err(|error| fault(&what, &error))?;
                let ending = self.execute(&folder, parameters);
                (folder, ending)
            }
        };
        match self.conclude(&folder, ending) {
            Ok(outputs) if self.settings.keep_folders => {
                call::when_journalled(move || folder::drop_claim(&folder));
                Ok(outputs)
            }
            Ok(outputs) => {
                call::when_journalled(move || {
                    folder::drop_claim(&folder);
                    // A folder that stays behind is no reason to lose the run.
                    let _ = fs::remove_dir_all(&folder);
                });
                Ok(outputs)
            }
            Err(Setback(cause, problem)) => {
                folder::drop_claim(&folder);
                Err(Setback(cause, self.explained(&folder, &problem)))
            }
        }
    }

    fn explained(&self, folder: &Path, problem: &str) -> String {
        let (log, output) = (self.launcher.log(folder), logs::ends(&folder.join(process::STDOUT)));
        let quote = |(title, text): (&str, String)| {
            let quoted = logs::quoted(&redacted(&text, &self.secrets));
            (!quoted.is_empty()).then(|| format!(". {title}: {quoted}"))
        };
        let sources = [
            ("Its standard output ends", output),
            ("Slurm says", log.scheduler),
            ("Its standard error ends", log.program),
        ];
        let said: String = sources.into_iter().filter_map(quote).collect();
        format!("{}, in {}{said}", redacted(problem, &self.secrets), folder.display())
    }

    /// The outputs of a run that has ended in this way.
    fn conclude(&self, folder: &Path, ending: Result<(), Setback>) -> Result<Vec<f64>, Setback> {
        let Settings { output_file, logs, .. } = &self.settings;
        match &ending {
            Err(Setback(Cause::Final | Cause::Outage, _)) => return ending.map(|()| Vec::new()),
            Err(_) if self.launcher.log(folder).says(&verdict::FULL_DISK) => {
                return Err(Setback(Cause::Outage, "a disk is full".to_owned()));
            }
            Err(_) => {}
            Ok(()) => folder::await_files(folder, self.file_wait(), || {
                folder.join(output_file).metadata().is_ok_and(|own| own.len() > 0)
                    && logs.files.iter().all(|own| folder.join(own).exists())
            }),
        }
        if let Some(error) = folder::probe(folder).err().filter(folder::may_pass) {
            return Err(fault("the run's folder cannot be written", &error));
        }
        match (ending, logs.check(folder, |text| redacted(text, &self.secrets))) {
            (Ok(()), Ok(())) => self.collect(folder),
            (_, Err(told @ Setback(Cause::Parameters, _))) => Err(told),
            (Err(setback), _) | (_, Err(setback)) => Err(setback),
        }
    }

    fn collect(&self, folder: &Path) -> Result<Vec<f64>, Setback> {
        let what = format!("cannot read the outputs from {}", self.settings.output_file.display());
        let text = crate::text::read(&folder.join(&self.settings.output_file), MAX_FILE_MIB)
            .map_err(|error| match error.kind() {
                ErrorKind::NotFound | ErrorKind::InvalidData => {
                    Setback(Cause::Error, format!("{what}: {error}"))
                }
                _ => fault(&what, &error),
            })?;
        let outputs = (self.settings.reader)(&text).map_err(|error| {
            let cause =
                if matches!(error, ModelError::Failed(_)) { Cause::Error } else { Cause::Final };
            Setback(cause, format!("{what}: {error}"))
        })?;
        if outputs.len() < self.settings.outputs.unwrap_or(1) {
            return Err(Setback(
                Cause::Error,
                format!("the program gave only {} outputs", outputs.len()),
            ));
        }
        // `-inf` is left to the likelihood, since the program may compute `ln L` itself.
        match outputs.iter().position(|output| output.is_nan() || *output == f64::INFINITY) {
            Some(index) => Err(Setback(
                Cause::Parameters,
                format!("the program's output {index} is {}", outputs[index]),
            )),
            None => Ok(outputs),
        }
    }
}
