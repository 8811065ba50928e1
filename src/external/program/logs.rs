//! What a run wrote on its streams and in its logs.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::MAX_FILE_MIB;
use super::process::{STDERR, STDOUT};
use crate::external::control::{Cause, Setback};
use crate::text::{guess_encoding, read_bytes};

/// So much of a long file's start is read, and of its end. A site's job report must fit in the second.
const HEAD_BYTES: u64 = 1 << 16;
const TAIL_BYTES: u64 = 1 << 20;
/// The characters that a message quotes of a stream's end, and of one line.
const QUOTED_END: usize = 700;
const QUOTED_LINE: usize = 200;

/// The start and the end of a file, or nothing if it cannot be read.
pub(super) fn ends(path: &Path) -> String {
    let mut bytes = Vec::new();
    let _ = File::open(path).and_then(|mut file| {
        let head = file.by_ref().take(HEAD_BYTES).read_to_end(&mut bytes)? as u64;
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_BYTES).max(head)))?;
        file.take(TAIL_BYTES).read_to_end(&mut bytes)
    });
    String::from_utf8_lossy(&bytes).into_owned()
}

fn shortened(line: &str) -> String {
    line.trim().chars().take(QUOTED_LINE).collect()
}

/// The end of a text, after the last line before it that speaks of an error.
pub(super) fn quoted(text: &str) -> String {
    let text = text.trim();
    let (before, end) =
        text.split_at(text.char_indices().nth_back(QUOTED_END).map_or(0, |own| own.0));
    let is_error = |line: &&str| line.to_ascii_lowercase().contains("error");
    match before.lines().rfind(is_error).filter(|_| !is_error(&end)) {
        Some(line) => format!("{} ... {end}", shortened(line)),
        None => end.to_owned(),
    }
}

/// Words that a run's logs must hold, or must not.
#[derive(Default)]
pub(super) struct LogRules {
    /// The logs other than the two streams.
    pub files: Vec<PathBuf>,
    pub required: Vec<String>,
    pub forbidden: Vec<String>,
}

impl LogRules {
    /// A forbidden text is the solver's own verdict on the parameters. A missing one may have any cause.
    pub(super) fn check(
        &self,
        folder: &Path,
        redacted: impl Fn(&str) -> String,
    ) -> Result<(), Setback> {
        if self.required.is_empty() && self.forbidden.is_empty() {
            return Ok(());
        }
        let mut missing: Vec<&String> = self.required.iter().collect();
        for name in [STDOUT, STDERR]
            .map(Path::new)
            .into_iter()
            .chain(self.files.iter().map(PathBuf::as_path))
        {
            let unreadable = |error: io::Error| {
                Setback(Cause::Final, format!("cannot read the log {}: {error}", name.display()))
            };
            let bytes = match read_bytes(&folder.join(name), MAX_FILE_MIB) {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                other => other.map_err(unreadable)?,
            };
            let text = guess_encoding(&bytes).decode(&bytes).0;
            if let Some(place) = self.forbidden.iter().find_map(|own| text.find(own)) {
                let line = text[text[..place].rfind(['\n', '\r']).map_or(0, |own| own + 1)..]
                    .lines()
                    .next();
                let said = shortened(&redacted(line.unwrap_or_default()));
                return Err(Setback(
                    Cause::Parameters,
                    format!("{} says {said:?}", name.display()),
                ));
            }
            missing.retain(|own| !text.contains(*own));
        }
        missing
            .first()
            .map_or(Ok(()), |own| Err(Setback(Cause::Error, format!("no log says {own:?}"))))
    }
}
