//! Numbers, gaps and bounds as spreadsheets write them.

use crate::likelihood::Measurement;

/// As R, Excel in several languages, loggers and databases write a gap. `ND` is not among them, since
/// a value that was not detected is a bound.
const MISSING: [&str; 11] =
    ["", "NA", "N/A", "n.a.", "<NA>", "#N/A", "#NV", "#N/D", "NaN", "-NaN", "null"];

/// What parts a number's whole from its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecimalMark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

/// The cell's value under this mark. The other mark, a space or an apostrophe may group the whole part in threes.
pub(super) fn read(cell: &str, mark: DecimalMark) -> Option<f64> {
    let (decimal, group) = match mark {
        DecimalMark::Point => ('.', ','),
        DecimalMark::Comma => (',', '.'),
    };
    let cell = cell.replace('\u{2212}', "-");
    let digits = cell.trim_start_matches(['+', '-']);
    let (whole, rest) = digits.split_at(digits.find([decimal, 'e', 'E']).unwrap_or(digits.len()));
    let groups: Vec<&str> =
        whole.split([group, ' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}']).collect();
    let is_grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3)
        && !rest.contains(['e', 'E']);
    if (groups.len() > 1 && !is_grouped) || rest.contains(group) {
        return None;
    }
    let plain = format!(
        "{}{}{}",
        &cell[..cell.len() - digits.len()],
        groups.concat(),
        rest.replace(decimal, ".")
    );
    plain.parse().ok().filter(|value: &f64| value.is_finite())
}

/// The one mark under which the cell is a number, if there is just one.
pub(super) fn implied_mark(cell: &str) -> Option<DecimalMark> {
    match (read(cell, DecimalMark::Point), read(cell, DecimalMark::Comma)) {
        (Some(_), None) => Some(DecimalMark::Point),
        (None, Some(_)) => Some(DecimalMark::Comma),
        _ => None,
    }
}

pub(super) fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|marker| marker.eq_ignore_ascii_case(cell))
}

/// What a cell's number stands for, and the cell without the sign of a bound.
pub(super) fn bound(cell: &str) -> (fn(f64) -> Measurement, &str) {
    let after =
        |signs: [char; 2]| Some(cell.strip_prefix(signs)?.trim_start_matches('=').trim_start());
    match (after(['<', '≤']), after(['>', '≥'])) {
        (Some(limit), _) => (Measurement::Below, limit),
        (_, Some(limit)) => (Measurement::Above, limit),
        _ => (Measurement::Value, cell),
    }
}

/// Whether it is a number or a bound, under either mark.
pub(super) fn is_numeric(cell: &str) -> bool {
    [DecimalMark::Point, DecimalMark::Comma]
        .into_iter()
        .any(|mark| read(bound(cell).1, mark).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_groups_and_signs() {
        let both = |cell| (read(cell, DecimalMark::Point), read(cell, DecimalMark::Comma));
        assert_eq!(both("1,234"), (Some(1234.0), Some(1.234)));
        assert_eq!(both("0,234"), (None, Some(0.234)));
        assert_eq!(both("\u{2212}1.234,5"), (None, Some(-1234.5)));
        assert_eq!(both("1\u{a0}234.5"), (Some(1234.5), None));
        assert_eq!(both("1,500E-03"), (None, Some(0.0015)));
        assert_eq!(both("+12"), (Some(12.0), Some(12.0)));
        for wrong in
            ["nan", "inf", "1e999", "12 34", "1,2,3", "--1", "5%", "<0.1", "1.2.2024", "-", ","]
        {
            assert_eq!(both(wrong), (None, None), "{wrong}");
        }
    }
}
