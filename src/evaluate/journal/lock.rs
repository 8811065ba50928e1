//! One update at a time on a journal, also where the file system has no locks.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

pub(super) enum Lock {
    OnHandle(File),
    /// A file beside the journal, which names the host and the process.
    Marker(PathBuf),
}

impl Lock {
    pub(super) fn take(path: &Path, file: &File) -> Result<Self, String> {
        let handle = file.try_clone().map_err(|error| error.to_string())?;
        match handle.try_lock() {
            Ok(()) => Ok(Self::OnHandle(handle)),
            Err(TryLockError::WouldBlock) => Err("another update is using it".to_owned()),
            // Lustre without its `flock` option answers ENOSYS, and NFS without its lock daemon ENOLCK.
            Err(TryLockError::Error(_)) => Self::by_marker(path),
        }
    }

    fn by_marker(journal: &Path) -> Result<Self, String> {
        let path = fs::canonicalize(journal)
            .map_err(|error| error.to_string())?
            .with_added_extension("lock");
        let host = fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
        let create = || {
            let mut file = File::create_new(&path)?;
            let lock = Self::Marker(path.clone());
            write!(file, "{} {}", host.trim(), std::process::id()).map(|()| lock)
        };
        let owner = fs::read_to_string(&path).unwrap_or_default();
        let is_gone = |(own, id): (&str, &str)| {
            !own.is_empty() && own == host.trim() && !Path::new("/proc").join(id).exists()
        };
        if owner.trim_end().split_once(' ').is_some_and(is_gone) {
            let _ = fs::remove_file(&path);
        }
        create().map_err(|error: io::Error| match error.kind() {
            ErrorKind::AlreadyExists => format!("another update is using it, with the host and process {owner:?}. If that has ended, delete {}", path.display()),
            _ => format!("it cannot be locked, nor can {} be written: {error}", path.display()),
        })
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // The lock is released by name, since a child process that is just starting holds a copy of the handle.
        let _ = match self {
            Self::OnHandle(file) => file.unlock(),
            Self::Marker(path) => fs::remove_file(path),
        };
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn without_locks_a_marker_keeps_others_out_until_its_process_is_gone() {
        let folder = tempfile::tempdir().unwrap();
        let [journal, marker] = ["runs", "runs.lock"].map(|name| folder.path().join(name));
        fs::write(&journal, "").unwrap();
        let held = Lock::by_marker(&journal).unwrap();
        let owner = fs::read_to_string(&marker).unwrap();
        assert!(Lock::by_marker(&journal).err().unwrap().contains("another update"));
        drop(held);
        assert!(!marker.exists());

        // No process has so high a number.
        fs::write(&marker, format!("{owner}0000000")).unwrap();
        drop(Lock::by_marker(&journal).unwrap());
        fs::write(&marker, format!("other-{owner}0000000")).unwrap();
        assert!(Lock::by_marker(&journal).err().unwrap().contains("runs.lock"));
    }
}
