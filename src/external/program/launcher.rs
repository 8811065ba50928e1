//! The command that carries a run to where it is computed.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::io::{self, Read};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use super::process::{STDERR, STDOUT, tail, wait};

/// A job prints this on standard error once it has left the queue and found its program.
const STARTED: &str = "bayesbus: the job has started";
/// It prints this once its program has ended. `sbatch --wait` may take half a minute more to notice.
const FINISHED: &str = "bayesbus: the job has finished";
const SCRIPT: &str = "bayesbus-job.sh";
/// Where `sbatch` itself writes.
const SUBMISSION: [&str; 2] = ["bayesbus-sbatch.out", "bayesbus-sbatch.err"];
const CANCEL_LIMIT: Duration = Duration::from_secs(30);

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

    /// The words before the program's own.
    ///
    /// `sbatch` takes only scripts. This one is fixed, and passes its arguments on unread.
    pub(super) fn prefix(&self, folder: &Path) -> io::Result<Vec<OsString>> {
        let (output, error) = (format!("--output={STDOUT}"), format!("--error={STDERR}"));
        let script = format!(
            "#!/bin/sh\ncommand -v \"$1\" >/dev/null || {{ printf '%s: program not found\\n' \"$1\" >&2; exit 127; }}\necho '{STARTED}' >&2\n\"$@\"\nstatus=$?\necho '{FINISHED}' >&2\nexit $status\n"
        );
        let added: &[&str] = match self.kind {
            Kind::Prefix => return Ok(self.words.clone()),
            Kind::Srun => &["/bin/sh", SCRIPT],
            Kind::Sbatch => &["--wait", "--parsable", &output, &error, SCRIPT],
        };
        fs::write(folder.join(SCRIPT), script)?;
        Ok(self.words.iter().cloned().chain(added.iter().map(OsString::from)).collect())
    }

    /// The files for the standard output and error of the process that is started here.
    pub(super) fn streams(&self) -> [&'static str; 2] {
        if self.kind == Kind::Sbatch { SUBMISSION } else { [STDOUT, STDERR] }
    }

    pub(super) fn has_started(&self, folder: &Path) -> bool {
        let mut head = Vec::new();
        let mut read = || fs::File::open(folder.join(STDERR))?.take(1 << 16).read_to_end(&mut head);
        !self.has_queue() || (read().is_ok() && String::from_utf8_lossy(&head).contains(STARTED))
    }

    /// Whether the job's script saw its program end. A job that was cancelled or lost did not.
    pub(super) fn has_finished(&self, folder: &Path) -> bool {
        self.has_queue() && tail(&folder.join(STDERR)).contains(FINISHED)
    }

    /// The end of what the launcher and the program said on standard error.
    pub(super) fn complaint(&self, folder: &Path) -> String {
        (tail(&folder.join(SUBMISSION[1])) + &tail(&folder.join(STDERR)))
            .replace(STARTED, "")
            .replace(FINISHED, "")
            .trim()
            .to_owned()
    }

    /// Ends the job of a run. `srun` does that by itself when it is told to end.
    pub(super) fn cancel(&self, folder: &Path) {
        let printed = tail(&folder.join(SUBMISSION[0]));
        let job = printed.trim().split(';').next().and_then(|job| job.parse::<u64>().ok());
        let Some(job) = job.filter(|_| self.kind == Kind::Sbatch) else { return };
        let mut scancel = Command::new(Path::new(&self.words[0]).with_file_name("scancel"));
        // If this fails, the job still ends at Slurm's own limit.
        if let Ok(mut child) = scancel
            .arg(job.to_string())
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
        {
            let _ = wait(&mut child, CANCEL_LIMIT, || true);
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}
