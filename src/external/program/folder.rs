//! A run's folder: its inputs, the claim by which a resume finds its job, and files that appear late.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::process::poll;
use super::{Input, Program};
use crate::evaluate::bits;

/// It says what the run is of, until the result is in the journal.
const CLAIM: &str = "bayesbus-claim.txt";
const PROBE: &str = "bayesbus-probe";
/// More than a file system keeps beside a file's name, so that it needs a block.
const PROBE_BYTES: usize = 8192;

fn name_prefix(claim: Option<&str>) -> String {
    claim.map_or("run-".to_owned(), |own| format!("run-{:08x}-", crc32fast::hash(own.as_bytes())))
}

impl Program {
    /// Tells this run from that of any other parameters, deck, command or model tag.
    pub(super) fn claim(&self, parameters: &[f64], model_tag: &str) -> String {
        let input = |(name, input): &(PathBuf, Input)| match input {
            Input::Filled(template) => {
                (name.clone(), u64::from(crc32fast::hash(&template.fill(parameters))))
            }
            Input::Copied(source) => (source.clone(), source.metadata().map_or(0, |own| own.len())),
        };
        let inputs: Vec<_> = self.inputs.iter().map(input).collect();
        let setup = format!(
            "{:?}",
            (model_tag, self.words(parameters), inputs, &self.settings.environment)
        );
        format!("{:08x} {:x?}\n", crc32fast::hash(setup.as_bytes()), bits(parameters))
    }

    /// The folders with this claim, which an earlier process has left.
    pub(super) fn claimed(&self, claim: &str) -> Vec<PathBuf> {
        let (prefix, entries) = (
            name_prefix(Some(claim)),
            fs::read_dir(&self.work_folder).into_iter().flatten().flatten(),
        );
        let named = entries.filter(|own| own.file_name().to_string_lossy().starts_with(&prefix));
        named
            .map(|own| own.path())
            .filter(|own| fs::read_to_string(own.join(CLAIM)).is_ok_and(|text| text == claim))
            .collect()
    }

    /// Makes a new folder with the input files.
    pub(super) fn prepare(&self, parameters: &[f64], claim: Option<&str>) -> io::Result<PathBuf> {
        fs::create_dir_all(&self.work_folder)?;
        let folder =
            tempfile::Builder::new().prefix(&name_prefix(claim)).tempdir_in(&self.work_folder)?;
        for (name, input) in &self.inputs {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap_or(folder.path()))?;
            match input {
                Input::Filled(template) => fs::write(path, template.fill(parameters))?,
                Input::Copied(source) => drop(fs::copy(source, path)?),
            }
        }
        claim.map(|own| fs::write(folder.path().join(CLAIM), own)).transpose()?;
        Ok(folder.keep())
    }
}

pub(super) fn drop_claim(folder: &Path) {
    let _ = fs::remove_file(folder.join(CLAIM));
}

/// An error if the disk is full or lost. A solver may then have cut its outputs short, and still exit with 0.
///
/// Changing the folder also makes an NFS client forget that it found no such file there.
pub(super) fn probe(folder: &Path) -> io::Result<()> {
    let outcome = fs::write(folder.join(PROBE), [b'.'; PROBE_BYTES]);
    let _ = fs::remove_file(folder.join(PROBE));
    outcome
}

/// Waits up to `limit` for what another node has written to be seen here.
pub(super) fn await_files(folder: &Path, limit: Duration, are_there: impl Fn() -> bool) {
    poll(limit, || (are_there() || probe(folder).is_err()).then_some(()));
}

/// Whether a fault of the file system may pass by itself.
pub(super) fn may_pass(error: &io::Error) -> bool {
    use ErrorKind::{QuotaExceeded, StaleNetworkFileHandle, StorageFull, TimedOut, WouldBlock};
    matches!(
        error.kind(),
        StorageFull | QuotaExceeded | StaleNetworkFileHandle | TimedOut | WouldBlock
    )
}
