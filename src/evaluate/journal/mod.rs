//! A file of every finished run, from which an interrupted update carries on.
//!
//! An update depends only on its seed and on the model's answers. So it is simply run again, and
//! each call whose parameters are in the journal is answered from there.

pub(super) mod contents;
pub(super) mod header;
mod lock;
pub(super) mod record;
pub(super) mod repair;
mod writer;

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use self::contents::{Contents, check_is_file, first_line};
use self::header::Header;
use self::lock::Lock;
use self::writer::Writer;
use super::call::Opening;
use super::run::{Run, RunResult, bits};
use crate::error::Error;
use crate::likelihood::Likelihood;
use crate::secrets::redacted;

pub(super) struct Journal {
    path: PathBuf,
    writer: Mutex<Writer>,
    /// It is dropped after the writer, which syncs first.
    _lock: Lock,
    pub opening: Arc<Opening>,
    /// The runs that the file held at the start, and whether each has been used.
    runs: Vec<(Run, AtomicBool)>,
    places: HashMap<Vec<u64>, usize>,
    /// The earliest place of a run asked for since [`Self::take_skipped`]. A new run's is the end.
    earliest: AtomicUsize,
    replayed: AtomicUsize,
}

impl Journal {
    /// Changes nothing in the file unless it belongs to this problem.
    pub(super) fn open(
        path: &Path,
        header: &Header,
        likelihood: &dyn Likelihood,
    ) -> Result<Self, Error> {
        let refuse = |reason: String| Error::Journal { path: path.to_owned(), reason };
        check_is_file(path).map_err(refuse)?;
        let file = writer::open(path).map_err(|error| refuse(error.to_string()))?;
        let lock = Lock::take(path, &file).map_err(refuse)?;
        let contents = Contents::read(&file).and_then(|contents| {
            match contents.header.as_ref().and_then(|stored| stored.mismatch(&contents.runs, header, likelihood)) {
                Some(mismatch) => Err(format!("it was written for another problem: {mismatch}. Choose a new file. If the model is the same, Update::earlier_runs reuses this one")),
                None => Ok(contents),
            }
        });
        let contents = contents.map_err(refuse)?;
        let worked = contents
            .runs
            .iter()
            .rfind(|run| run.result.as_ref().is_ok_and(|own| own.0.is_finite()));
        let opening = Opening {
            model_tag: header.tag.clone(),
            is_resumed: contents.header.is_some(),
            worked: worked.map(|run| run.parameters.clone()),
        };
        let writer =
            start(path, file, &contents, header).map_err(|error| refuse(error.to_string()))?;

        let mut places = HashMap::new();
        let index = |(place, run): (usize, Run)| {
            let is_repeat = *places.entry(bits(&run.parameters)).or_insert(place) != place;
            (run, AtomicBool::new(is_repeat))
        };
        let runs = contents.runs.into_iter().enumerate().map(index).collect();
        Ok(Self {
            path: path.to_owned(),
            writer: Mutex::new(writer),
            _lock: lock,
            opening: Arc::new(opening),
            runs,
            places,
            earliest: AtomicUsize::new(usize::MAX),
            replayed: AtomicUsize::new(0),
        })
    }

    /// Where the file held this run at the start.
    pub(super) fn place(&self, parameters: &[f64]) -> Option<usize> {
        self.places.get(&bits(parameters)).copied()
    }

    pub(super) fn recall(&self, parameters: &[f64]) -> Option<RunResult> {
        let place = self.place(parameters);
        self.earliest.fetch_min(place.unwrap_or(self.runs.len()), Ordering::Relaxed);
        let (run, used) = &self.runs[place?];
        used.store(true, Ordering::Relaxed);
        self.replayed.fetch_add(1, Ordering::Relaxed);
        Some(run.result.clone().map_err(|message| redacted(&message, &[])))
    }

    pub(super) fn append(
        &self,
        parameters: &[f64],
        result: &RunResult,
        cost: Duration,
    ) -> Result<(), Error> {
        let line = record::write_run(parameters, result);
        // The run has been paid for, so the error is its last refuge.
        let keep = |error: io::Error| {
            io::Error::other(format!("{error}. This run is not in it: {}", line.trim_end()))
        };
        self.with_writer(|writer| writer.append(&line, cost).map_err(keep))
    }

    pub(super) fn sync(&self) -> Result<(), Error> {
        self.with_writer(Writer::sync)
    }

    fn with_writer(&self, action: impl FnOnce(&mut Writer) -> io::Result<()>) -> Result<(), Error> {
        let outcome = action(&mut self.writer.lock().unwrap_or_else(PoisonError::into_inner));
        outcome.map_err(|error| Error::Journal {
            path: self.path.clone(),
            reason: format!("its runs are safe, but it cannot be written: {error}"),
        })
    }

    /// The unused runs from before those just asked for. The update has left the course that the
    /// journal recorded, as under other settings or on a processor that rounds differently.
    ///
    /// Going by places makes a later replay find the same runs at the same step.
    pub(super) fn take_skipped(&self) -> Vec<&Run> {
        let before =
            self.runs.get(..self.earliest.swap(usize::MAX, Ordering::Relaxed)).unwrap_or_default();
        before
            .iter()
            .filter(|(_, used)| !used.swap(true, Ordering::Relaxed))
            .map(|(run, _)| run)
            .collect()
    }

    /// The runs that the file held at the start.
    pub(super) fn runs(&self) -> impl Iterator<Item = &Run> {
        self.runs.iter().map(|own| &own.0)
    }

    pub(super) fn replayed(&self) -> usize {
        self.replayed.load(Ordering::Relaxed)
    }

    pub(super) fn unused(&self) -> usize {
        self.runs.iter().filter(|(_, used)| !used.load(Ordering::Relaxed)).count()
    }
}

/// Drops a torn end, and begins a new journal with its header.
fn start(path: &Path, file: File, contents: &Contents, header: &Header) -> io::Result<Writer> {
    let mut writer = Writer::new(file, contents.length)?;
    if contents.header.is_some() {
        writer.append(if contents.lacks_line_end { "\n" } else { "" }, Duration::MAX)?;
        return Ok(writer);
    }
    writer.append(&(first_line(header.version()) + &header.write()), Duration::MAX)?;
    // The new name must reach the disk too. Not every system can sync a folder.
    let folder = std::path::absolute(path)?.parent().map(File::open);
    let _ = folder.map(|folder| folder?.sync_all());
    Ok(writer)
}
