//! Starting, timing and ending one child process.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

/// The streams go to files in the run's folder, where they cannot block the program or fill the memory.
pub(super) const STDOUT: &str = "bayesbus-stdout.txt";
pub(super) const STDERR: &str = "bayesbus-stderr.txt";
const TAIL_BYTES: u64 = 1500;
/// The time that a program gets to clean up, and `srun` to cancel its job.
pub(super) const GRACE: Duration = Duration::from_secs(3);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// A child in a group of its own can be ended with all that it started, but no longer hears Ctrl-C.
pub(super) fn spawn(
    mut command: Command,
    folder: &Path,
    [stdout, stderr]: [&str; 2],
    own_group: bool,
) -> io::Result<Child> {
    command
        .current_dir(folder)
        .stdin(Stdio::null())
        .stdout(File::create(folder.join(stdout))?)
        .stderr(File::create(folder.join(stderr))?);
    #[cfg(unix)]
    if own_group {
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
    }
    #[cfg(not(unix))]
    let _ = own_group;
    command.spawn()
}

/// The child's status, or `None` if `is_working` holds for longer than `limit`.
pub(super) fn wait(
    child: &mut Child,
    limit: Duration,
    is_working: impl Fn() -> bool,
) -> io::Result<Option<ExitStatus>> {
    let (spawned, mut started) = (Instant::now(), None);
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(Some(status));
        }
        if is_working() && started.get_or_insert_with(Instant::now).elapsed() >= limit {
            return Ok(None);
        }
        thread::sleep((spawned.elapsed() / 50).clamp(Duration::from_micros(500), LONGEST_PAUSE));
    }
}

/// Ends a child that leads its own group, and everything in that group.
pub(super) fn end_group(child: &mut Child) -> io::Result<()> {
    #[cfg(unix)]
    {
        use rustix::process::{Pid, Signal, kill_process_group};
        // An error only means that the group is already empty.
        let group = Pid::from_child(child);
        let _ = kill_process_group(group, Signal::TERM);
        wait(child, GRACE, || true)?;
        let _ = kill_process_group(group, Signal::KILL);
    }
    child.kill()?;
    child.wait().map(drop)
}

/// The signal that ended the child. Shells and launchers report one as 128 more than its number.
pub(super) fn signal(status: ExitStatus) -> Option<i32> {
    #[cfg(unix)]
    return std::os::unix::process::ExitStatusExt::signal(&status)
        .or(status.code().filter(|code| *code > 128).map(|code| code - 128));
    #[cfg(not(unix))]
    status.code().and(None)
}

/// The end of a file, or nothing if it cannot be read.
pub(super) fn tail(path: &Path) -> String {
    let mut bytes = Vec::new();
    let _ = File::open(path).and_then(|mut file| {
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
        file.take(TAIL_BYTES).read_to_end(&mut bytes)
    });
    String::from_utf8_lossy(&bytes).into_owned()
}
