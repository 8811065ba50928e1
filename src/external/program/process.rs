//! Starting, timing and ending one child process.

use std::fs::File;
use std::io;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

/// The streams go to files in the run's folder, where they cannot block the program or fill the memory.
pub(super) const STDOUT: &str = "bayesbus-stdout.txt";
pub(super) const STDERR: &str = "bayesbus-stderr.txt";
/// The time that a program gets to clean up, `mpirun` to end its ranks, and `srun` to cancel its job.
pub(super) const GRACE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// A child in a group of its own can be ended with all that it started, but no longer hears Ctrl-C.
///
/// It holds a lock on its standard error, by which [`is_running`] sees it from another process.
pub(super) fn spawn(
    mut command: Command,
    folder: &Path,
    [stdout, stderr]: [&str; 2],
    own_group: bool,
) -> io::Result<Child> {
    let stderr = File::create(folder.join(stderr))?;
    if cfg!(unix) {
        let _ = stderr.try_lock();
    }
    command
        .current_dir(folder)
        .stdin(Stdio::null())
        .stdout(File::create(folder.join(stdout))?)
        .stderr(stderr);
    #[cfg(unix)]
    if own_group {
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
    }
    #[cfg(not(unix))]
    let _ = own_group;
    command.spawn()
}

/// Whether the child with this standard error is still there. Without locks it is taken to be gone.
pub(super) fn is_running(stderr: &Path) -> bool {
    File::open(stderr)
        .is_ok_and(|file| matches!(file.try_lock_shared(), Err(std::fs::TryLockError::WouldBlock)))
}

/// Asks ever more seldom until there is an answer, or `limit` has passed.
pub(super) fn poll<T>(limit: Duration, mut answer: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        let found = answer();
        if found.is_some() || start.elapsed() >= limit {
            return found;
        }
        thread::sleep((start.elapsed() / 50).clamp(Duration::from_micros(500), LONGEST_PAUSE));
    }
}

/// The child's status, or `None` if it takes longer than `limit`.
pub(super) fn wait(child: &mut Child, limit: Duration) -> io::Result<Option<ExitStatus>> {
    poll(limit, || child.try_wait().transpose()).transpose()
}

/// Ends a child that leads its own group, and everything that it started.
///
/// A wrapper script dies at once, so the grace is the whole group's. `mpirun` gives each rank a group of its own.
pub(super) fn end_group(child: &mut Child) -> io::Result<()> {
    #[cfg(unix)]
    {
        use rustix::process::{
            Pid, Signal, kill_process, kill_process_group, test_kill_process_group,
        };
        let (group, family) = (Pid::from_child(child), family::of(child.id()));
        // An error only means that the group is already empty.
        let _ = kill_process_group(group, Signal::TERM);
        poll(GRACE, || {
            let _ = child.try_wait();
            test_kill_process_group(group).err()
        });
        let _ = kill_process_group(group, Signal::KILL);
        for survivor in family
            .iter()
            .filter(|own| own.is_running())
            .filter_map(|own| Pid::from_raw(own.id.cast_signed()))
        {
            let _ = kill_process(survivor, Signal::KILL);
        }
    }
    child.kill()?;
    child.wait().map(drop)
}

/// A process and its descendants, where `/proc` lists them.
#[cfg(unix)]
mod family {
    use std::fs;

    pub(super) struct Member {
        pub id: u32,
        parent: u32,
        /// It tells a process from a later one with the same number.
        start_time: String,
    }

    impl Member {
        fn read(id: u32) -> Option<Self> {
            let stat = fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
            // Fields 4 and 22 of proc_pid_stat(5). The name before them may hold anything.
            let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
            Some(Self {
                id,
                parent: fields.nth(1)?.parse().ok()?,
                start_time: fields.nth(17)?.to_owned(),
            })
        }

        pub(super) fn is_running(&self) -> bool {
            Self::read(self.id).is_some_and(|now| now.start_time == self.start_time)
        }
    }

    pub(super) fn of(root: u32) -> Vec<Member> {
        let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
        let mut others: Vec<Member> = entries
            .filter_map(|own| Member::read(own.file_name().to_str()?.parse().ok()?))
            .collect();
        let (mut family, mut parents) = (Vec::new(), vec![root]);
        while let Some(parent) = parents.pop() {
            for child in others.extract_if(.., |own| own.parent == parent) {
                parents.push(child.id);
                family.push(child);
            }
        }
        family
    }
}

/// The signal that ended the child. Shells and launchers report one as 128 more than its number.
pub(super) fn signal(status: ExitStatus) -> Option<i32> {
    #[cfg(unix)]
    return std::os::unix::process::ExitStatusExt::signal(&status)
        .or(status.code().filter(|code| *code > 128).map(|code| code - 128));
    #[cfg(not(unix))]
    status.code().and(None)
}
