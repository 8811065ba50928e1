//! Reading the benchmarks' data files.

use std::path::Path;

use crate::Error;

const MAX_MIB: u64 = 1;

/// A small text file, decoded, with `\n` ending its lines.
pub(super) struct TextFile<'a> {
    path: &'a Path,
    pub text: String,
}

impl<'a> TextFile<'a> {
    pub(super) fn read(path: &'a Path) -> Result<Self, Error> {
        let text = crate::text::read(path, MAX_MIB)
            .map_err(|error| Error::file(path, error.to_string()))?;
        Ok(Self { path, text })
    }

    pub(super) fn error(&self, reason: impl Into<String>) -> Error {
        Error::file(self.path, reason)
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

pub(super) fn cells(line: &str) -> Vec<&str> {
    line.split(|c: char| c.is_whitespace() || ",;\"".contains(c))
        .filter(|cell| !cell.is_empty())
        .collect()
}

/// Whether the cells start with these words, in any letter case.
pub(super) fn starts_with(cells: &[&str], words: &[&str]) -> bool {
    cells.len() >= words.len()
        && cells.iter().zip(words).all(|(cell, word)| cell.eq_ignore_ascii_case(word))
}
