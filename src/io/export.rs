//! Samples as CSV.

use std::path::Path;

use crate::error::Error;
use crate::files::write_whole;
use crate::posterior::Posterior;
use crate::prior::Kind;

impl Posterior {
    /// Writes a column per parameter and a last one, `sample_weight`, at full precision. Needs the feature `io`.
    ///
    /// A name that a spreadsheet would take for a formula gets an apostrophe before it.
    pub fn write_csv(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let mut weight = "sample_weight".to_owned();
        while self.names().contains(&weight) {
            weight.push('_');
        }
        write_whole(path.as_ref(), |file| {
            // Without the byte-order mark, Excel would garble a name such as σ.
            if !self.names().iter().all(|name| name.is_ascii()) {
                file.write_all("\u{feff}".as_bytes())?;
            }
            let header: Vec<String> =
                self.names().iter().chain([&weight]).map(|name| header_cell(name)).collect();
            writeln!(file, "{}", header.join(","))?;
            self.samples().zip(self.weights()).try_for_each(|(sample, weight)| {
                sample.iter().enumerate().try_for_each(|(place, value)| {
                    match self.kind(place) {
                        Kind::WholeNumber => write!(file, "{value},"),
                        _ => write!(file, "{value:?},"),
                    }
                })?;
                writeln!(file, "{weight:?}")
            })
        })
    }
}

/// Where semicolons or tabs part the cells, a formula could also start after one of those.
fn header_cell(name: &str) -> String {
    let (mut cell, mut may_start) = (String::from('"'), true);
    for c in name.chars() {
        if may_start && "=+-@".contains(c) {
            cell.push('\'');
        }
        cell.extend((c == '"').then_some('"').into_iter().chain([c]));
        may_start = ";\t\r\n".contains(c) || (may_start && (c.is_whitespace() || c == '"'));
    }
    cell + "\""
}
