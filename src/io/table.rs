//! Named columns of a CSV file.

use std::path::{Path, PathBuf};

use super::cell::{self, DecimalMark};
use crate::error::{Error, count_within};

const MAX_MIB: u64 = 64;
/// The header is looked for among this many rows.
const MAX_TITLE_ROWS: usize = 200;
/// If the header reads alike under several, the first is taken.
const DELIMITERS: [u8; 4] = [b';', b'\t', b'|', b','];

#[derive(Debug, Clone, PartialEq)]
struct Row {
    line: usize,
    cells: Vec<String>,
}

/// Some columns of a CSV file of up to 64 MiB, as people really save one.
///
/// The header is the first row with all the wanted names, in any letter case, so a title may stand
/// above it. Commas, semicolons, tabs or bars part the cells. The text is UTF-8, UTF-16 or
/// Windows-1252, with any line ends. Empty rows and stray spaces are ignored.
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
}

/// Letter case and runs of white space do not tell names apart.
fn folded(name: &str) -> String {
    name.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// The rows that are not empty, with their cells trimmed.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Result<Row, String>> {
    let reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());
    let (mut counted, mut line) = (0, 1);
    let row = move |record: csv::Result<csv::StringRecord>| {
        let record = record.map_err(|error| error.to_string())?;
        let rest = text
            .get(record.position().map_or(0, |position| position.byte() as usize)..)
            .unwrap_or_default()
            .trim_start_matches('\n');
        let start = text.len() - rest.len();
        line += text[std::mem::replace(&mut counted, start)..start].matches('\n').count();
        // A quote that is never closed would swallow the rows after it.
        let own_lines = rest.split('\n').take(1 + record.as_slice().matches('\n').count());
        if record.as_slice().trim_end().contains('\n')
            && own_lines.map(|line| line.matches('"').count()).sum::<usize>() % 2 == 1
        {
            return Err(format!("line {line} opens a quote that is not closed"));
        }
        // The reader takes a quote that follows a space for part of the cell.
        let trimmed = |cell: &str| {
            let cell = cell
                .trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{200b}\u{1a}".contains(c));
            cell.strip_prefix('"')
                .and_then(|inner| inner.strip_suffix('"'))
                .unwrap_or(cell)
                .trim()
                .to_owned()
        };
        Ok(Row { line, cells: record.iter().map(trimmed).collect() })
    };
    reader
        .into_records()
        .map(row)
        .filter(|row| !row.as_ref().is_ok_and(|row| row.cells.iter().all(String::is_empty)))
}

/// The delimiter and the header, or which names the likeliest row lacks.
fn find_header(text: &str, wanted: &[String]) -> Result<(u8, Row), String> {
    let lacking = |row: &Row| {
        let names: Vec<String> = row.cells.iter().map(|cell| folded(cell)).collect();
        wanted.iter().filter(|name| !names.contains(name)).collect::<Vec<_>>()
    };
    let candidates = DELIMITERS.into_iter().flat_map(|delimiter| {
        rows(text, delimiter).take(MAX_TITLE_ROWS).flatten().map(move |row| (delimiter, row))
    });
    let (delimiter, row) = candidates
        .min_by_key(|(_, row)| {
            (lacking(row).len(), row.cells.len() == 1, row.line, usize::MAX - row.cells.len())
        })
        .ok_or("it is empty")?;
    match lacking(&row).first() {
        None => Ok((delimiter, row)),
        Some(name) => {
            let found: String = row.cells.join(", ").chars().take(300).collect();
            Err(format!(
                "it has no column {name:?}. The likeliest header is line {}: {found:?}",
                row.line
            ))
        }
    }
}

impl Table {
    /// Reads the columns of these names.
    ///
    /// # Errors
    ///
    /// [`Error::File`], if the file is unreadable, over 64 MiB or malformed, or lacks a column.
    pub fn read(path: impl AsRef<Path>, columns: &[impl AsRef<str>]) -> Result<Self, Error> {
        let path = path.as_ref();
        count_within("the number of columns", columns.len(), 1..=usize::MAX)?;
        let wanted: Vec<String> = columns.iter().map(|name| folded(name.as_ref())).collect();
        crate::text::read(path, MAX_MIB)
            .map_err(|error| error.to_string())
            .and_then(|text| Self::parse(path, &text, wanted))
            .map_err(|reason| Error::file(path, reason))
    }

    fn parse(path: &Path, text: &str, wanted: Vec<String>) -> Result<Self, String> {
        let (delimiter, header) = find_header(text, &wanted)?;
        let locate = |name: String| match (1..)
            .zip(&header.cells)
            .filter(|(_, cell)| folded(cell) == name)
            .map(|(column, _)| column)
            .collect::<Vec<usize>>()[..]
        {
            [column] => Ok((name, column)),
            _ => Err(format!("line {} has more than one column {name:?}", header.line)),
        };
        let columns: Vec<(String, usize)> =
            wanted.into_iter().map(locate).collect::<Result<_, _>>()?;
        let width =
            header.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        let needed = columns.iter().map(|column| column.1).max().unwrap_or(0);

        let (mut kept, mut marks) = (Vec::new(), vec![[false; 2]; columns.len()]);
        for row in rows(text, delimiter)
            .filter(|row| !row.as_ref().is_ok_and(|row| row.line <= header.line))
        {
            let Row { line, cells } = row?;
            if cells.len() < needed || cells.iter().skip(width).any(|cell| !cell.is_empty()) {
                return Err(format!(
                    "line {line} has {} cells, and the header on line {} has {width}",
                    cells.len(),
                    header.line
                ));
            }
            let cells: Vec<String> =
                columns.iter().map(|(_, column)| cells[column - 1].clone()).collect();
            for (cell, seen) in cells.iter().zip(&mut marks) {
                cell::implied_mark(cell)
                    .into_iter()
                    .for_each(|mark| seen[usize::from(mark == DecimalMark::Comma)] = true);
            }
            kept.push(Row { line, cells });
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
            columns,
            rows: kept,
            marks: marks.into_iter().map(only).collect(),
            usual_mark,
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
    pub fn texts(&self, column: &str) -> Result<Vec<&str>, Error> {
        let place = self.place(column)?;
        Ok(self.rows.iter().map(|row| row.cells[place].as_str()).collect())
    }

    /// A column's numbers. An empty cell is a missing observation, and gives `None`.
    ///
    /// # Errors
    ///
    /// A cell that is no number, or that could be two, with its line and column.
    pub fn numbers(&self, column: &str) -> Result<Vec<Option<f64>>, Error> {
        let place = self.place(column)?;
        self.rows.iter().map(|row| self.number(row, place)).collect()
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

    fn number(&self, row: &Row, place: usize) -> Result<Option<f64>, Error> {
        let (text, (name, column)) = (&row.cells[place], &self.columns[place]);
        let [point, comma] = [DecimalMark::Point, DecimalMark::Comma].map(|mark| {
            cell::read(text, mark).filter(|_| self.marks[place].is_none_or(|own| own == mark))
        });
        let problem = match (point, comma) {
            _ if text.is_empty() => return Ok(None),
            (Some(point), Some(comma))
                if self.usual_mark == Some(DecimalMark::Point) && point.abs() < comma.abs() =>
            {
                return Ok(Some(point));
            }
            (Some(point), Some(comma))
                if self.usual_mark == Some(DecimalMark::Comma) && comma.abs() < point.abs() =>
            {
                return Ok(Some(comma));
            }
            (Some(point), Some(comma)) if point != comma => {
                format!("could be {point} or {comma}: set Table::decimal_mark")
            }
            (None, None) => "is no number. Leave a missing one empty".to_owned(),
            _ => return Ok(point.or(comma)),
        };
        let shown: String = text.chars().take(60).collect();
        Err(Error::file(
            &self.path,
            format!("line {}, column {column} ({name:?}): {shown:?} {problem}", row.line),
        ))
    }
}
