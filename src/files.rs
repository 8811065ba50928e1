//! Writing a file whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::error::Error;

/// Writes beside the file and then takes its name, so that a crash or a full disk leaves the old one.
pub(crate) fn write_whole(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Error> {
    let attempt = || {
        let path = destination(path)?;
        let old = path.metadata().ok();
        match &old {
            Some(old) if !old.is_file() => {
                return Err(io::Error::other("it is not a regular file"));
            }
            Some(old) if old.permissions().readonly() => {
                return Err(io::Error::other("it is read-only"));
            }
            _ => {}
        }
        // Made by hand, since a temporary file would be readable by its owner alone.
        let draft =
            drafts().make_in(path.parent().unwrap_or(&path), |draft| File::create_new(draft))?;
        old.map(|old| draft.as_file().set_permissions(old.permissions())).transpose()?;
        let mut writer = BufWriter::new(draft.as_file());
        write(&mut writer)?;
        writer.into_inner()?.sync_all()?;
        Ok(draft.persist(&path).map(drop)?)
    };
    attempt().map_err(|error: io::Error| Error::file(path, error.to_string()))
}

/// A link is followed, so that its target is replaced and not the link.
pub(crate) fn destination(path: &Path) -> io::Result<PathBuf> {
    fs::canonicalize(path).or_else(|_| std::path::absolute(path))
}

pub(crate) fn drafts() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".bayesbus-draft-");
    builder
}
