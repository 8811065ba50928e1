//! Appending to a journal so that a crash loses nothing that was costly.

use std::fs::File;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use super::contents::MAX_BYTES;

/// A run that took this long is synced at once.
const COSTLY_RUN: Duration = Duration::from_millis(20);
/// Cheaper runs are synced together, after this many times the last sync's own duration.
const SYNC_SPACING: u32 = 20;

pub(super) struct Writer {
    file: File,
    /// The end of the last whole record.
    length: u64,
    next_sync: Instant,
    /// Whether a part of a record may follow that end.
    torn: bool,
}

impl Writer {
    /// The `file` is open for appending, and its whole records end at `length`.
    pub(super) fn new(file: File, length: u64) -> io::Result<Self> {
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
        // An update that ended well has synced, and reported any error. The lock is released by name,
        // since a child process that is just starting holds a copy of the handle.
        let _ = self.file.sync_data();
        let _ = self.file.unlock();
    }
}
