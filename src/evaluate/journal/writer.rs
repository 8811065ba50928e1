//! Appending to a journal so that a crash loses nothing that was costly.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use super::contents::MAX_BYTES;

/// A run that took this long is synced at once.
const COSTLY_RUN: Duration = Duration::from_millis(20);
/// Cheaper runs are synced together, after this many times the last sync's own duration.
const SYNC_SPACING: u32 = 20;

/// Not for appending: Windows denies such a handle the right to cut off a torn end.
pub(super) fn open(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create(true).truncate(false).open(path)
}

pub(super) struct Writer {
    file: File,
    /// The end of the last whole record.
    length: u64,
    next_sync: Instant,
    /// Whether a part of a record may follow that end.
    torn: bool,
}

impl Writer {
    /// The whole records of the `file` end at `length`.
    pub(super) fn new(mut file: File, length: u64) -> io::Result<Self> {
        file.seek(SeekFrom::Start(length))?;
        let torn = file.metadata()?.len() > length;
        Ok(Self { file, length, next_sync: Instant::now(), torn })
    }

    /// Hands the text to the operating system, which keeps it even if the process is killed.
    /// `cost` is the time that it would take to get it again.
    pub(super) fn append(&mut self, text: &str, cost: Duration) -> io::Result<()> {
        if self.length + text.len() as u64 > MAX_BYTES {
            return Err(io::Error::other("it would grow past 4 GiB"));
        }
        if self.torn {
            self.file.set_len(self.length)?;
            self.file.seek(SeekFrom::Start(self.length))?;
        }
        self.torn = true;
        self.file.write_all(text.as_bytes())?;
        (self.length, self.torn) = (self.length + text.len() as u64, false);
        if cost >= COSTLY_RUN || Instant::now() >= self.next_sync { self.sync() } else { Ok(()) }
    }

    pub(super) fn sync(&mut self) -> io::Result<()> {
        let start = Instant::now();
        self.file.sync_data()?;
        self.next_sync = Instant::now() + start.elapsed() * SYNC_SPACING;
        Ok(())
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        // An update that ended well has synced, and reported any error.
        let _ = self.file.sync_data();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For `append`, Rust's `OpenOptions` asks Windows for `FILE_GENERIC_WRITE` less `FILE_WRITE_DATA`, which
    /// `set_len` needs. On any system, such a handle also cannot write before the end.
    #[test]
    fn the_handle_may_write_anywhere_as_windows_needs() -> io::Result<()> {
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("runs");
        std::fs::write(&path, "whole\ntorn")?;
        open(&path)?.write_all(b"W")?;
        Writer::new(open(&path)?, 6)?.append("x\n", Duration::ZERO)?;
        assert_eq!(std::fs::read_to_string(path)?, "Whole\nx\n");
        Ok(())
    }
}
