//! The command that carries a run to where it is computed, and Slurm's view of its job.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use super::job_log::{JobLog, script};
use super::logs::ends;
use super::process::{STDERR, STDOUT, spawn, wait};

const SCRIPT: &str = "bayesbus-job.sh";
/// Where `sbatch` itself writes, where its job does apart from the program, and where `squeue` and `scancel` do.
const SUBMISSION: [&str; 2] = ["bayesbus-sbatch.out", "bayesbus-sbatch.err"];
const JOB: [&str; 2] = ["bayesbus-job.out", "bayesbus-job.err"];
const COMMAND_LIMIT: Duration = Duration::from_secs(60);
/// The states of a job that will run no more. `squeue` lists them only if the site asks it to.
const ENDED: [&str; 9] = [
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// None, or any command that runs its arguments.
    Prefix,
    Srun,
    Sbatch,
}

#[derive(Debug, Clone)]
pub(super) struct Launcher {
    pub words: Vec<OsString>,
    kind: Kind,
}

impl Launcher {
    pub(super) fn new(words: Vec<OsString>) -> Self {
        let kind = match words
            .first()
            .and_then(|word| Path::new(word).file_name())
            .and_then(OsStr::to_str)
        {
            Some("srun") => Kind::Srun,
            Some("sbatch") => Kind::Sbatch,
            _ => Kind::Prefix,
        };
        Self { words, kind }
    }

    /// Whether a run may wait in a queue, or be refused, before its program starts.
    pub(super) fn has_queue(&self) -> bool {
        self.kind != Kind::Prefix
    }

    /// The words before the program's own. Under Slurm they name a script, which is written to the `folder`.
    pub(super) fn prefix(
        &self,
        folder: &Path,
        time_limit: Option<Duration>,
    ) -> io::Result<Vec<OsString>> {
        let (output, error) = (format!("--output={}", JOB[0]), format!("--error={}", JOB[1]));
        let added: &[&str] = match self.kind {
            Kind::Prefix => return Ok(self.words.clone()),
            Kind::Srun => &["/bin/sh", SCRIPT],
            Kind::Sbatch => &["--wait", "--parsable", &output, &error, SCRIPT],
        };
        fs::write(folder.join(SCRIPT), script(time_limit, self.kind == Kind::Sbatch))?;
        Ok(self.words.iter().cloned().chain(added.iter().map(OsString::from)).collect())
    }

    /// The files for the standard output and error of the process that is started here.
    pub(super) fn streams(&self) -> [&'static str; 2] {
        if self.kind == Kind::Sbatch { SUBMISSION } else { [STDOUT, STDERR] }
    }

    pub(super) fn log(&self, folder: &Path) -> JobLog {
        let read = |name| ends(&folder.join(name));
        match self.kind {
            Kind::Prefix => JobLog { program: read(STDERR), ..JobLog::default() },
            Kind::Srun => JobLog::of_step(&read(STDERR)),
            Kind::Sbatch => JobLog::of_batch(&read(SUBMISSION[1]), &read(JOB[1]), read(STDERR)),
        }
    }

    /// The number of a batch job, once Slurm has accepted it.
    pub(super) fn job(&self, folder: &Path) -> Option<u64> {
        ends(&folder.join(SUBMISSION[0]))
            .lines()
            .find_map(|line| line.trim().split(';').next()?.parse().ok())
    }

    /// Whether a batch job is still queued or running, or why Slurm cannot say.
    pub(super) fn is_queued(&self, folder: &Path) -> Result<bool, String> {
        match self.ask("squeue", &["--noheader", "--format=%T", "--jobs"], folder) {
            Some(Ok(states)) => Ok(states.split_whitespace().any(|own| !ENDED.contains(&own))),
            Some(Err(said)) if !said.contains("Invalid job id") => Err(said),
            _ => Ok(false),
        }
    }

    /// Ends a batch job. If this fails, the job still ends at Slurm's own limit. `srun` ends its job when it is told to end.
    pub(super) fn cancel(&self, folder: &Path) {
        let _ = self.ask("scancel", &[], folder);
    }

    /// What one of Slurm's commands says of the job. `None` if there is no such job or command.
    fn ask(&self, name: &str, options: &[&str], folder: &Path) -> Option<Result<String, String>> {
        let job = self.job(folder)?;
        let mut command = Command::new(Path::new(self.words.first()?).with_file_name(name));
        command.args(options).arg(job.to_string());
        let streams = ["bayesbus-slurm.out", "bayesbus-slurm.err"];
        let status = spawn(command, folder, streams, false).and_then(|mut child| {
            let status = wait(&mut child, COMMAND_LIMIT)?;
            child.kill().and_then(|()| child.wait()).map(|_| status)
        });
        let [answer, complaint] = streams.map(|own| ends(&folder.join(own)));
        match status {
            Ok(Some(status)) if status.success() => Some(Ok(answer)),
            Ok(_) => Some(Err(format!("{name} gave no answer: {}", complaint.trim()))),
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            Err(error) => Some(Err(format!("{name}: {error}"))),
        }
    }
}
