//! Numbers as solvers print them.

use crate::likelihood::ModelError;

/// Reads every number in a text, in order. It is how a [`Program`](super::Program) reads its outputs by default.
///
/// Numbers are parted by white space, commas or semicolons. A word that starts with `#` starts a comment. Fortran's `1.0D+03`,
/// `1.0-103` and `1.0E+00-2.0E+00` are understood. Any other word is an error, so that no label
/// can shift the outputs.
///
/// ```
/// assert_eq!(bayesbus::external::read_numbers("# u, v\r\n1.5D+03, -2"), Ok(vec![1500.0, -2.0]));
/// assert!(bayesbus::external::read_numbers("1.0 ******").is_err());
/// ```
pub fn read_numbers(text: &str) -> Result<Vec<f64>, ModelError> {
    let mut numbers = Vec::new();
    for (index, line) in text.lines().enumerate() {
        let words = line
            .split(|c: char| c.is_whitespace() || c == ',' || c == ';')
            .filter(|word| !word.is_empty());
        for word in words.take_while(|word| !word.starts_with('#')) {
            let unreadable = || {
                format!(
                    "line {} holds {:?}, which is no number",
                    index + 1,
                    word.chars().take(40).collect::<String>()
                )
            };
            numbers.extend(read_word(word).ok_or_else(unreadable).map_err(ModelError::Failed)?);
        }
    }
    Ok(numbers)
}

fn read_word(word: &str) -> Option<Vec<f64>> {
    if let Ok(number) = word.parse() {
        return Some(vec![number]);
    }
    let word = word.replace(['D', 'd', 'Q', 'q', 'E'], "e");
    // A sign after a digit starts either the next number, or an exponent of three digits that has lost its letter.
    let (mut pieces, mut start): (Vec<String>, _) = (Vec::new(), 0);
    let signs = word
        .match_indices(['+', '-'])
        .map(|(place, _)| place)
        .filter(|&place| place > 0 && !word[..place].ends_with('e'));
    for end in signs.chain([word.len()]) {
        let piece = &word[std::mem::replace(&mut start, end)..end];
        match pieces.last_mut() {
            Some(last) if !piece.contains('.') => {
                if piece.len() != 4 || !last.contains('.') {
                    return None;
                }
                *last += &format!("e{piece}");
            }
            _ => pieces.push(piece.to_owned()),
        }
    }
    pieces.iter().map(|piece| piece.parse().ok()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fortrans_forms() {
        let text = " 0.1000D+04 1.0d-3;1.5-103\n1.0E+00-2.0E+00-3.5+100 .5 7. +1\n";
        assert_eq!(
            read_numbers(text),
            Ok(vec![1e3, 1e-3, 1.5e-103, 1.0, -2.0, -3.5e100, 0.5, 7.0, 1.0])
        );
        assert!(read_numbers("NaN -Infinity").unwrap().iter().all(|number| !number.is_finite()));
        for wrong in ["2026-12-20", "1.0-2", "x=1", "1.2.3", "-", "é-1", "1.#INF"] {
            assert!(read_numbers(wrong).unwrap_err().to_string().contains(wrong));
        }
    }
}
