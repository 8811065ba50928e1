//! Text with the parameters' values filled in.

use std::collections::HashMap;

/// The narrowest field that holds a sign, six digits and any exponent.
const MIN_WIDTH: usize = 13;

#[derive(Debug, Clone)]
enum Piece {
    /// Bytes, since a solver's input need not be UTF-8.
    Text(Vec<u8>),
    Value {
        place: usize,
        width: Option<usize>,
    },
}

/// Text with placeholders `{{name}}` and `{{name:width}}`.
#[derive(Debug, Clone)]
pub(super) struct Template(Vec<Piece>);

fn find(text: &[u8], mark: &[u8]) -> Option<usize> {
    text.windows(mark.len()).position(|window| window == mark)
}

impl Template {
    /// `places` gives each parameter's place by its name.
    pub(super) fn parse(mut text: &[u8], places: &HashMap<&str, usize>) -> Result<Self, String> {
        if text.starts_with(&[0xff, 0xfe])
            || text.starts_with(&[0xfe, 0xff])
            || (text.contains(&0) && find(text, b"{\0{").is_some())
        {
            return Err("is in UTF-16: save it as UTF-8".to_owned());
        }
        // No solver expects a byte-order mark.
        text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
        let mut pieces = Vec::new();
        while let Some(mut start) = find(text, b"{{") {
            // Of several braces, the innermost two open the placeholder.
            while text.get(start + 2) == Some(&b'{') {
                start += 1;
            }
            let rest = &text[start + 2..];
            let end = find(rest, b"}}").ok_or("has a {{ with no }} after it")?;
            let inner = String::from_utf8_lossy(&rest[..end]);
            pieces.push(Piece::Text(text[..start].to_vec()));
            pieces.push(if inner.is_empty() {
                Piece::Text(b"{{".to_vec())
            } else {
                placeholder(&inner, places)?
            });
            text = &rest[end + 2..];
        }
        pieces.push(Piece::Text(text.to_vec()));
        Ok(Self(pieces))
    }

    pub(super) fn has_placeholders(&self) -> bool {
        self.0.iter().any(|piece| matches!(piece, Piece::Value { .. }))
    }

    pub(super) fn fill(&self, parameters: &[f64]) -> Vec<u8> {
        let mut filled = Vec::new();
        for piece in &self.0 {
            match *piece {
                Piece::Text(ref text) => filled.extend_from_slice(text),
                Piece::Value { place, width } => {
                    filled.extend(number(parameters[place], width).bytes())
                }
            }
        }
        filled
    }
}

fn placeholder(inner: &str, places: &HashMap<&str, usize>) -> Result<Piece, String> {
    let place = |name: &str| places.get(name).or_else(|| places.get(name.trim())).copied();
    if let Some(place) = place(inner) {
        return Ok(Piece::Value { place, width: None });
    }
    let sized = inner
        .rsplit_once(':')
        .and_then(|(name, width)| Some((place(name)?, width.trim().parse::<usize>().ok()?)));
    match sized {
        Some((place, width @ MIN_WIDTH..=100)) => Ok(Piece::Value { place, width: Some(width) }),
        Some((_, width)) => {
            Err(format!("has a field of width {width}, which must be from {MIN_WIDTH} to 100"))
        }
        None => Err(format!(
            "has the placeholder {:?}, and no parameter has that name",
            inner.chars().take(80).collect::<String>()
        )),
    }
}

/// The shortest text that reads back as the same bits, or the most digits that fit a `width`.
/// It always has a decimal point, without which Fortran's fixed formats would scale it.
fn number(value: f64, width: Option<usize>) -> String {
    let shortest = format!("{value:?}");
    let exact = if shortest.contains('.') { shortest } else { shortest.replace('e', ".0e") };
    let Some(width) = width else { return exact };
    let mut candidates =
        [exact].into_iter().chain((1..17).rev().map(|digits| format!("{value:.digits$e}")));
    format!("{:>width$}", candidates.find(|text| text.len() <= width).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(text: &str) -> Result<String, String> {
        let places = HashMap::from([("E", 0), ("a:b", 1)]);
        Ok(String::from_utf8(
            Template::parse(text.as_bytes(), &places)?.fill(&[-2.123_456_789_012_345_6e-101, 1e21]),
        )
        .unwrap())
    }

    #[test]
    fn placeholders_widths_and_braces() {
        assert_eq!(
            filled("\u{feff}{\"x\":{{{ a:b }}}}\r\n{{}}E}}").unwrap(),
            "{\"x\":{1.0e21}}\r\n{{E}}"
        );
        assert_eq!(filled("{{E}}").unwrap().parse(), Ok(-2.123_456_789_012_345_6e-101));
        assert_eq!(filled("{{E:13}}|{{a:b:13}}").unwrap(), "-2.12346e-101|       1.0e21");
        for (wrong, cause) in [("{{e}}", "\"e\""), ("{{E:5}}", "width 5"), ("{{E", "no }}")] {
            assert!(filled(wrong).unwrap_err().contains(cause));
        }
    }
}
