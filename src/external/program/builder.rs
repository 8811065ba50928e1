//! The settings of a program, and their checks.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use super::launcher::Launcher;
use super::logs::LogRules;
use super::process::STDOUT;
use super::template::Template;
use super::{Input, MAX_FILE_MIB, Program, Settings, joined, read_numbers};
use crate::debug::debug_by_fields;
use crate::error::{Error, count_within, positive};
use crate::external::control::Control;
use crate::external::{MAX_RETRIES, refusal};
use crate::likelihood::ModelOutput;
use crate::prior::Prior;
use crate::secrets;

enum Source {
    Text(String),
    TemplateFile(PathBuf),
    Copy(PathBuf),
}

/// Collects the settings of a [`Program`].
#[must_use]
pub struct ProgramBuilder {
    names: Vec<String>,
    command: Vec<OsString>,
    sources: Vec<(PathBuf, Source)>,
    launcher: Vec<OsString>,
    work_folder: PathBuf,
    settings: Settings,
}

debug_by_fields!(ProgramBuilder: work_folder);

impl Program {
    /// Starts on a program that receives the parameters of this prior.
    ///
    /// `command` is the program and its arguments, which no shell reads. An argument may hold placeholders,
    /// as a [template](ProgramBuilder::template) does. It runs in the run's own folder, so paths among the
    /// arguments must be absolute, or name files that are put there.
    pub fn builder(
        prior: &dyn Prior,
        command: impl IntoIterator<Item = impl Into<OsString>>,
    ) -> ProgramBuilder {
        ProgramBuilder {
            names: prior.names(),
            command: command.into_iter().map(Into::into).collect(),
            sources: Vec::new(),
            launcher: Vec::new(),
            work_folder: "bayesbus-runs".into(),
            settings: Settings {
                environment: Vec::new(),
                output_file: STDOUT.into(),
                outputs: None,
                reader: Box::new(read_numbers),
                logs: LogRules::default(),
                time_limit: None,
                file_wait: None,
                retries: 0,
                keep_folders: false,
            },
        }
    }
}

impl ProgramBuilder {
    /// Writes `text` to the file `name` in each run's folder.
    ///
    /// `{{name}}` becomes that parameter's value at full precision. `{{name:20}}` fills a field of 13 to
    /// 100 characters with as many digits as fit. `{{}}` gives two opening braces.
    pub fn template(mut self, name: impl Into<PathBuf>, text: impl Into<String>) -> Self {
        self.sources.push((name.into(), Source::Text(text.into())));
        self
    }

    /// As [`template`](Self::template), with the text from a file of up to 256 MiB.
    pub fn template_file(mut self, name: impl Into<PathBuf>, file: impl Into<PathBuf>) -> Self {
        self.sources.push((name.into(), Source::TemplateFile(file.into())));
        self
    }

    /// Copies a file unchanged into each run's folder, as `name`.
    pub fn copy_file(mut self, name: impl Into<PathBuf>, file: impl Into<PathBuf>) -> Self {
        self.sources.push((name.into(), Source::Copy(file.into())));
        self
    }

    /// Reads the outputs from this file in the run's folder, of up to 256 MiB. Default: standard output.
    pub fn output_file(mut self, name: impl Into<PathBuf>) -> Self {
        self.settings.output_file = name.into();
        self
    }

    /// Picks the outputs from that text, whose lines end in `\n`. An error makes the run a failed
    /// one, unless it is [`ModelError::Fatal`](crate::ModelError::Fatal). Default: [`read_numbers`].
    pub fn read_outputs(
        mut self,
        reader: impl Fn(&str) -> Result<Vec<f64>, Box<dyn std::error::Error + Send + Sync>>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        self.settings.reader = Box::new(move |text| reader(text).into_outputs());
        self
    }

    /// The number of outputs. A run that gives fewer has then failed, as when a solver stops halfway.
    /// By default, a number that does not match the observations ends the update.
    pub fn output_count(mut self, count: usize) -> Self {
        self.settings.outputs = Some(count);
        self
    }

    /// A run fails unless one of its logs holds this text, letter for letter, such as `Job finished`.
    ///
    /// The logs are both streams, and each [`log_file`](Self::log_file).
    pub fn require_in_log(mut self, text: impl Into<String>) -> Self {
        self.settings.logs.required.push(text.into());
        self
    }

    /// A run fails if one of its logs holds this text, such as `failed to converge`, whatever its exit status.
    ///
    /// That is taken for the solver's verdict on the parameters, so it needs no control run.
    pub fn forbid_in_log(mut self, text: impl Into<String>) -> Self {
        self.settings.logs.forbidden.push(text.into());
        self
    }

    /// Also searches this file in the run's folder, of up to 256 MiB, for the required and the forbidden texts.
    pub fn log_file(mut self, name: impl Into<PathBuf>) -> Self {
        self.settings.logs.files.push(name.into());
        self
    }

    /// How long to wait for a finished run's files to appear on a shared file system. Default: a minute
    /// with a [`launcher`](Self::launcher), and otherwise not at all.
    pub fn file_wait(mut self, limit: Duration) -> Self {
        self.settings.file_wait = Some(limit);
        self
    }

    /// Ends a run that takes longer, with all the processes that it started, as a failed one. Under
    /// Slurm it is rounded up to seconds, and time in the queue does not count. Default: none.
    pub fn time_limit(mut self, limit: Duration) -> Self {
        self.settings.time_limit = Some(limit);
        self
    }

    /// Tries a run that gave no outputs again, each time in a new folder, up to 100 times. Default: 0.
    ///
    /// An outage is waited out for as many tries, and at least three. The pause between those doubles from a
    /// quarter of a second to half a minute.
    pub fn retries(mut self, retries: usize) -> Self {
        self.settings.retries = retries;
        self
    }

    /// Puts these words before the command, such as `["srun", "--ntasks=1"]` or `["sbatch", "--mem=4G"]`.
    ///
    /// Under those two, a job that is refused, cancelled or preempted is no failed run, and a resume collects the
    /// jobs that a killed update has left. The [work folder](Self::work_folder) must be one that the nodes share.
    pub fn launcher(mut self, words: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        self.launcher = words.into_iter().map(Into::into).collect();
        self
    }

    /// Sets an environment variable for the program, on top of those of this process.
    pub fn env(mut self, name: impl Into<OsString>, value: impl Into<OsString>) -> Self {
        self.settings.environment.push((name.into(), value.into()));
        self
    }

    /// The folder in which each run gets its own. It is made if need be. Default: `bayesbus-runs`.
    pub fn work_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.work_folder = folder.into();
        self
    }

    /// Keeps the folders of the runs that work, too. By default only those of failed runs are kept.
    pub fn keep_folders(mut self) -> Self {
        self.settings.keep_folders = true;
        self
    }

    /// Reads the templates and checks the settings. It runs nothing.
    ///
    /// # Errors
    ///
    /// An unknown placeholder, no placeholder at all, a missing file, or a name that leads out of the run's folder.
    pub fn build(self) -> Result<Program, Error> {
        count_within("retries", self.settings.retries, 0..=MAX_RETRIES)?;
        count_within("output_count", self.settings.outputs.unwrap_or(1), 1..=usize::MAX)?;
        positive("time_limit", self.settings.time_limit.map_or(1.0, |limit| limit.as_secs_f64()))?;
        let places: HashMap<&str, usize> = self.names.iter().map(String::as_str).zip(0..).collect();
        let parse = |text: &[u8], name: &dyn std::fmt::Debug| {
            Template::parse(text, &places).map_err(|reason| refusal(format!("{name:?} {reason}")))
        };
        let mut seen = HashSet::new();
        let input = |(name, source): (PathBuf, Source)| {
            check_inside(&name)?;
            if !seen.insert(name.clone()) {
                return Err(refusal(format!("the input file {name:?} is given twice")));
            }
            let input = match source {
                Source::Text(text) => Input::Filled(parse(text.as_bytes(), &name)?),
                Source::TemplateFile(file) => Input::Filled(parse(
                    &crate::text::read_bytes(&file, MAX_FILE_MIB)
                        .map_err(|error| Error::file(&file, error.to_string()))?,
                    &file,
                )?),
                Source::Copy(file) if file.is_file() => Input::Copied(absolute(&file)?),
                Source::Copy(file) => {
                    return Err(Error::file(
                        &file,
                        "it is missing, or not a regular file".to_owned(),
                    ));
                }
            };
            Ok((name, input))
        };
        let inputs: Vec<_> = self.sources.into_iter().map(input).collect::<Result<_, _>>()?;
        let logs = &self.settings.logs;
        logs.files
            .iter()
            .chain([&self.settings.output_file])
            .try_for_each(|own| check_inside(own))?;
        if logs.required.iter().chain(&logs.forbidden).any(String::is_empty) {
            return Err(refusal("a text to require or forbid in a log is empty"));
        }
        let secrets = secrets_of(
            &joined(self.launcher.iter().chain(&self.command)),
            &self.settings.environment,
        );

        let (mut command, mut launcher) = (self.command, self.launcher);
        let program = command.first_mut().ok_or_else(|| refusal("the command is empty"))?;
        // A relative path means from here, not from the run's folder, unless the program is put there.
        for word in [Some(program), launcher.first_mut()].into_iter().flatten() {
            let path = Path::new(word);
            if path.components().count() > 1
                && !seen.contains(path.strip_prefix(".").unwrap_or(path))
            {
                *word = absolute(path)?.into();
            }
        }
        let word = |word: OsString| {
            let template = word.to_str().map(|text| parse(text.as_bytes(), &text)).transpose()?;
            Ok((word, template))
        };
        let command: Vec<_> = command.into_iter().map(word).collect::<Result<_, Error>>()?;
        let in_files = inputs.iter().filter_map(|(_, input)| {
            if let Input::Filled(template) = input { Some(template) } else { None }
        });
        if !in_files
            .chain(command.iter().flat_map(|(_, template)| template))
            .any(Template::has_placeholders)
        {
            return Err(refusal(
                "no template or argument has a placeholder such as {{name}}, so the program would never see the parameters",
            ));
        }
        Ok(Program {
            parameters: self.names.len(),
            command,
            inputs,
            launcher: Launcher::new(launcher),
            work_folder: absolute(&self.work_folder)?,
            settings: self.settings,
            control: Control::default(),
            secrets,
        })
    }
}

/// A program may print its command or its environment, which is this process's with the `added` variables.
fn secrets_of(command: &str, added: &[(OsString, OsString)]) -> Vec<String> {
    let of_variable = |(name, value): (OsString, OsString)| {
        let value = value.to_string_lossy().into_owned();
        if secrets::is_secret(&name.to_string_lossy()) {
            vec![value]
        } else {
            secrets::within(&value)
        }
    };
    std::env::vars_os()
        .chain(added.iter().cloned())
        .flat_map(of_variable)
        .chain(secrets::within(command))
        .collect()
}

fn absolute(path: &Path) -> Result<PathBuf, Error> {
    std::path::absolute(path).map_err(|error| Error::file(path, error.to_string()))
}

fn check_inside(name: &Path) -> Result<(), Error> {
    if name.file_name().is_some()
        && name.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
    {
        return Ok(());
    }
    Err(refusal(format!("{name:?} must name a file inside the run's folder")))
}
