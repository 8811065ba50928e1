//! Named columns of a CSV file.

use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, WINDOWS_1252};

use super::cell::{self, DecimalMark};
use super::encoding;
use super::layout::{Layout, Row, folded};
use crate::error::{Error, count_within};
use crate::likelihood::Measurement;
use crate::text;

const MAX_MIB: u64 = 64;

/// Some columns of a CSV file of up to 64 MiB, as people really save one.
///
/// The header is the first row with all the wanted names, in any letter case, so a title may stand
/// above it. A name's unit in brackets may be left off. Commas, semicolons, tabs, bars or spaces part
/// the cells. The text is UTF-8, UTF-16 or Windows-1252, with any line ends. Empty rows, `#` comments,
/// rows of units under the header and stray spaces are ignored.
///
/// ```
/// use bayesbus::io::Table;
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("core.csv");
/// std::fs::write(&path, "Core 7\r\n\r\nDepth;Chloride;Note\r\n0,5; 31,2;\r\n1,5;;lost\r\n2,5;4;\r\n").unwrap();
/// let table = Table::read(&path, &["depth", "chloride"])?;
/// assert_eq!(table.numbers("chloride")?, [Some(31.2), None, Some(4.0)]);
/// assert_eq!(table.complete_rows(["depth", "chloride"])?, [[0.5, 31.2], [2.5, 4.0]]);
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Table {
    path: PathBuf,
    /// Each wanted name, folded, and its column in the file from one.
    columns: Vec<(String, usize)>,
    rows: Vec<Row>,
    /// Each column's decimal mark, if its own cells show it.
    marks: Vec<Option<DecimalMark>>,
    /// The mark that the rest of the file suggests. It may make a cell a fraction, but never thousands.
    usual_mark: Option<DecimalMark>,
    /// A line that shows the text to be in an encoding that was not named.
    foreign_line: Option<usize>,
}

fn unknown_encoding(line: usize) -> String {
    format!(
        "line {line} is neither UTF-8 nor Western text: name its encoding in Table::read_encoded, or save the file as UTF-8"
    )
}

impl Table {
    /// Reads the columns of these names.
    ///
    /// # Errors
    ///
    /// [`Error::File`], if the file is unreadable, over 64 MiB or malformed, or lacks a column.
    pub fn read(path: impl AsRef<Path>, columns: &[impl AsRef<str>]) -> Result<Self, Error> {
        Self::open(path.as_ref(), columns, None)
    }

    /// As [`read`](Self::read), for text in the named `encoding`, such as `"cp1251"`, `"gbk"`, `"cp932"` or `"cp949"`.
    pub fn read_encoded(
        path: impl AsRef<Path>,
        columns: &[impl AsRef<str>],
        encoding: &str,
    ) -> Result<Self, Error> {
        Self::open(path.as_ref(), columns, Some(encoding::named(encoding)?))
    }

    fn open(
        path: &Path,
        columns: &[impl AsRef<str>],
        given: Option<&'static Encoding>,
    ) -> Result<Self, Error> {
        count_within("the number of columns", columns.len(), 1..=usize::MAX)?;
        let wanted: Vec<String> = columns.iter().map(|name| folded(name.as_ref())).collect();
        let refuse = |error: std::io::Error| Error::file(path, error.to_string());
        let bytes = text::read_bytes(path, MAX_MIB).map_err(refuse)?;
        let encoding = given.unwrap_or_else(|| text::guess_encoding(&bytes));
        let text = text::decode(&bytes, encoding).map_err(refuse)?;
        let foreign_line = encoding::foreign_line(if given.is_none() && encoding == WINDOWS_1252 {
            &text
        } else {
            ""
        });
        let Layout { delimiter, columns, rows } = Layout::of(&text, &wanted).map_err(|reason| {
            let doubt = foreign_line.map(|line| format!(". Also, {}", unknown_encoding(line)));
            Error::file(path, reason + &doubt.unwrap_or_default())
        })?;
        let mut marks = vec![[false; 2]; columns.len()];
        for (cell, column) in rows.iter().flat_map(|row| row.cells.iter().zip(0..)) {
            if let Some(mark) = cell::implied_mark(cell::bound(cell).1) {
                marks[column][usize::from(mark == DecimalMark::Comma)] = true;
            }
        }
        let only = |seen: [bool; 2]| {
            (seen[0] != seen[1]).then_some(if seen[0] {
                DecimalMark::Point
            } else {
                DecimalMark::Comma
            })
        };
        let anywhere = [0, 1].map(|mark| marks.iter().any(|seen| seen[mark]));
        // Where commas part the cells, a decimal comma would have had to be quoted.
        let usual_mark = only([anywhere[0] || (delimiter == b',' && !anywhere[1]), anywhere[1]]);
        Ok(Self {
            path: path.to_owned(),
            columns: wanted.into_iter().zip(columns).collect(),
            rows,
            marks: marks.into_iter().map(only).collect(),
            usual_mark,
            foreign_line,
        })
    }

    /// Sets the decimal mark. By default the file's own numbers show it, and a cell such as `1,234`
    /// is an error if they do not.
    #[must_use]
    pub fn decimal_mark(self, mark: DecimalMark) -> Self {
        Self { marks: vec![Some(mark); self.columns.len()], ..self }
    }

    /// Only the rows with this `value` in a column, in any letter case, or with the same number.
    pub fn filtered(&self, column: &str, value: &str) -> Result<Self, Error> {
        let (place, text, number) =
            (self.place(column)?, folded(value), cell::read(value.trim(), DecimalMark::Point));
        if !value.is_ascii() {
            self.check_text(place)?;
        }
        let matches = |row: &&Row| {
            folded(&row.cells[place]) == text
                || (number.is_some() && self.number(row, place) == Ok(number))
        };
        let rows = self.rows.iter().filter(matches).cloned().collect();
        Ok(Self {
            path: self.path.clone(),
            columns: self.columns.clone(),
            rows,
            marks: self.marks.clone(),
            usual_mark: self.usual_mark,
            foreign_line: self.foreign_line,
        })
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// A column's cells as text.
    ///
    /// # Errors
    ///
    /// Text that could not be decoded, with its line.
    pub fn texts(&self, column: &str) -> Result<Vec<&str>, Error> {
        let place = self.place(column)?;
        self.check_text(place)?;
        Ok(self.rows.iter().map(|row| row.cells[place].as_str()).collect())
    }

    /// A column's numbers. A cell that is empty or reads `NA`, `#N/A`, `NaN` or `null` is a missing
    /// observation, and gives `None`.
    ///
    /// # Errors
    ///
    /// A cell that is no number, or that could be two, with its line and column.
    pub fn numbers(&self, column: &str) -> Result<Vec<Option<f64>>, Error> {
        let place = self.place(column)?;
        self.rows.iter().map(|row| self.number(row, place)).collect()
    }

    /// A column's values, gaps and bounds such as `<0.5`, for
    /// [`Observations::from_measurements`](crate::Observations::from_measurements).
    pub fn measurements(&self, column: &str) -> Result<Vec<Measurement>, Error> {
        let place = self.place(column)?;
        self.rows.iter().map(|row| self.measurement(row, place)).collect()
    }

    /// Each row's line in the file, counted from one, for [`Fit::with_lines`](crate::Fit::with_lines).
    pub fn lines(&self) -> Vec<usize> {
        self.rows.iter().map(|row| row.line).collect()
    }

    /// The numbers of these columns in each row where none of them is missing.
    pub fn complete_rows<const N: usize>(
        &self,
        columns: [&str; N],
    ) -> Result<Vec<[f64; N]>, Error> {
        let columns: Vec<Vec<Option<f64>>> =
            columns.iter().map(|column| self.numbers(column)).collect::<Result<_, _>>()?;
        let complete = |row: usize| {
            columns.iter().map(|column| column[row]).collect::<Option<Vec<f64>>>()?.try_into().ok()
        };
        Ok((0..self.rows.len()).filter_map(complete).collect())
    }

    fn place(&self, column: &str) -> Result<usize, Error> {
        let place = self.columns.iter().position(|(name, _)| *name == folded(column));
        place.ok_or_else(|| {
            Error::file(
                &self.path,
                format!("the column {column:?} is not among those given to Table::read"),
            )
        })
    }

    /// Refuses a column whose text would be garbled.
    fn check_text(&self, place: usize) -> Result<(), Error> {
        let mut accented = self.rows.iter().filter(|row| !row.cells[place].is_ascii());
        if let Some(line) = self.foreign_line.filter(|_| accented.clone().next().is_some()) {
            return Err(Error::file(&self.path, unknown_encoding(line)));
        }
        match accented.find(|row| row.cells[place].contains(char::REPLACEMENT_CHARACTER)) {
            Some(row) => {
                Err(self.fault(row, place, "has a byte that is no text in the file's encoding"))
            }
            None => Ok(()),
        }
    }

    fn number(&self, row: &Row, place: usize) -> Result<Option<f64>, Error> {
        match self.measurement(row, place)? {
            Measurement::Below(_) | Measurement::Above(_) => Err(self.fault(
                row,
                place,
                "is no number, but a bound: read it with Table::measurements",
            )),
            other => Ok(other.value()),
        }
    }

    fn measurement(&self, row: &Row, place: usize) -> Result<Measurement, Error> {
        let (kind, text) = cell::bound(&row.cells[place]);
        let [point, comma] = [DecimalMark::Point, DecimalMark::Comma].map(|mark| {
            cell::read(text, mark).filter(|_| self.marks[place].is_none_or(|own| own == mark))
        });
        let problem = match (point, comma) {
            _ if cell::is_missing(&row.cells[place]) => return Ok(Measurement::Missing),
            (Some(point), Some(comma))
                if self.usual_mark == Some(DecimalMark::Point) && point.abs() < comma.abs() =>
            {
                return Ok(kind(point));
            }
            (Some(point), Some(comma))
                if self.usual_mark == Some(DecimalMark::Comma) && comma.abs() < point.abs() =>
            {
                return Ok(kind(comma));
            }
            (Some(point), Some(comma)) if point != comma => {
                format!("could be {point} or {comma}: set Table::decimal_mark")
            }
            (None, None) => "is no number. Leave a missing one empty".to_owned(),
            (Some(value), _) | (_, Some(value)) => return Ok(kind(value)),
        };
        Err(self.fault(row, place, &problem))
    }

    fn fault(&self, row: &Row, place: usize, problem: &str) -> Error {
        let ((name, column), shown) =
            (&self.columns[place], row.cells[place].chars().take(60).collect::<String>());
        Error::file(
            &self.path,
            format!("line {}, column {column} ({name:?}): {shown:?} {problem}", row.line),
        )
    }
}
