//! Reading the benchmarks' data files.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use crate::Error;

const MAX_BYTES: u64 = 1 << 20;

/// A small text file, decoded, with `\n` ending its lines.
pub(super) struct TextFile<'a> {
    path: &'a Path,
    pub text: String,
}

impl<'a> TextFile<'a> {
    pub(super) fn read(path: &'a Path) -> Result<Self, Error> {
        let mut file = Self { path, text: String::new() };
        let mut bytes = Vec::new();
        let opened =
            File::open(path).and_then(|source| source.take(MAX_BYTES + 1).read_to_end(&mut bytes));
        if opened.map_err(|error| file.error(error.to_string()))? as u64 > MAX_BYTES {
            return Err(file.error("it is larger than 1 MiB"));
        }
        // A byte-order mark overrides this guess. Only numbers are read, so no guess can change them.
        let guess: &Encoding = if str::from_utf8(&bytes).is_ok() { UTF_8 } else { WINDOWS_1252 };
        file.text = guess.decode(&bytes).0.replace("\r\n", "\n").replace('\r', "\n");
        if file.text.contains('\0') {
            return Err(
                file.error("it is binary, or UTF-16 without a byte-order mark: save it as UTF-8")
            );
        }
        Ok(file)
    }

    pub(super) fn error(&self, reason: impl Into<String>) -> Error {
        Error::File { path: self.path.to_owned(), reason: reason.into() }
    }

    /// The rows of `N` numbers below the last line that `is_header`. Empty rows are skipped.
    pub(super) fn table<const N: usize>(
        &self,
        header: &str,
        is_header: impl Fn(&[&str]) -> bool,
    ) -> Result<Vec<[f64; N]>, Error> {
        let lines: Vec<Vec<&str>> = self.text.lines().map(cells).collect();
        let start = lines
            .iter()
            .rposition(|cells| is_header(cells))
            .ok_or_else(|| self.error(format!("it has no header line {header:?}")))?;
        let parse = |(index, cells): (usize, &Vec<&str>)| {
            let numbers: Option<Vec<f64>> = cells
                .iter()
                .map(|cell| cell.parse().ok().filter(|x: &f64| x.is_finite()))
                .collect();
            numbers.and_then(|numbers| numbers.try_into().ok()).ok_or_else(|| {
                self.error(format!(
                    "line {} should hold {N} numbers with decimal points, but holds {cells:?}",
                    index + 1
                ))
            })
        };
        lines
            .iter()
            .enumerate()
            .skip(start + 1)
            .filter(|(_, cells)| !cells.is_empty())
            .map(parse)
            .collect()
    }
}

fn cells(line: &str) -> Vec<&str> {
    line.split(|c: char| c.is_whitespace() || ",;\"".contains(c))
        .filter(|cell| !cell.is_empty())
        .collect()
}

/// Whether the cells start with these words, in any letter case.
pub(super) fn starts_with(cells: &[&str], words: &[&str]) -> bool {
    cells.len() >= words.len()
        && cells.iter().zip(words).all(|(cell, word)| cell.eq_ignore_ascii_case(word))
}
