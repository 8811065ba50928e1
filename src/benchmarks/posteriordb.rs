//! Reading the data files of posteriordb, which are JSON objects of named lists.

use std::path::Path;

use serde_json::Value;

use super::text::TextFile;
use crate::Error;

/// What every entry of a list must be: in words, and as a test.
pub(super) type Rule = (&'static str, fn(f64) -> bool);

pub(super) const ANY: Rule = ("a number", f64::is_finite);
pub(super) const POSITIVE: Rule = ("a positive number", |x| x > 0.0);

/// The lists of these names, which must be equally long.
pub(super) fn read_lists<const N: usize>(
    path: &Path,
    wanted: [(&str, Rule); N],
) -> Result<[Vec<f64>; N], Error> {
    let file = TextFile::read(path)?;
    let json: Value =
        serde_json::from_str(&file.text).map_err(|error| file.error(error.to_string()))?;
    let mut lists = [const { Vec::new() }; N];
    for (place, (name, (expected, holds))) in wanted.into_iter().enumerate() {
        let entries = json[name].as_array().filter(|entries| !entries.is_empty());
        let entries =
            entries.ok_or_else(|| file.error(format!("it has no list of numbers {name:?}")))?;
        for (number, entry) in (1..).zip(entries) {
            lists[place].push(entry.as_f64().filter(|&x| holds(x)).ok_or_else(|| {
                file.error(format!("entry {number} of {name:?} is {entry}, not {expected}"))
            })?);
        }
        let (first, length) = (wanted[0].0, lists[0].len());
        if entries.len() != length {
            let found = entries.len();
            return Err(file.error(format!("{name:?} has {found} entries, but {first:?} {length}")));
        }
    }
    Ok(lists)
}

/// The steps of this size from each of the `times` to the next, starting at zero.
pub(super) fn steps_between(path: &Path, times: &[f64], step: f64) -> Result<Vec<usize>, Error> {
    const MAX_STEPS: f64 = 1e4;
    let count = |(before, time): (&f64, &f64)| {
        let steps = (time - before) / step;
        if (steps - steps.round()).abs() < 1e-6 && (0.5..=MAX_STEPS).contains(&steps) {
            return Ok(steps.round() as usize);
        }
        let reason =
            format!("the time {time} is not 1 to {MAX_STEPS} whole steps of {step} after {before}");
        Err(Error::file(path, reason))
    };
    [0.0].iter().chain(times).zip(times).map(count).collect()
}
