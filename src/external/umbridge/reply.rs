//! Replies as real servers send them, which is not always JSON.

use serde_json::Value;

/// Parses JSON in which a number may also be a bare `nan`, `inf` or `Infinity`, with or without a sign.
pub(super) fn parse(text: &str) -> Option<Value> {
    let (mut quoted, mut word) = (String::with_capacity(text.len()), String::new());
    let (mut in_string, mut escaped) = (false, false);
    for c in text.chars().chain([' ']) {
        if !in_string && (c.is_ascii_alphanumeric() || "+-.".contains(c)) {
            word.push(c);
            continue;
        }
        if word.parse::<f64>().is_ok_and(|number| !number.is_finite()) {
            word = format!("\"{word}\"");
        }
        quoted.extend(word.drain(..).chain([c]));
        in_string ^= c == '"' && !escaped;
        escaped = in_string && c == '\\' && !escaped;
    }
    serde_json::from_str(&quoted).ok()
}

/// A number, also in quotes. C++ servers send `null` for any that is not finite. Of those only
/// `-inf` can be an answer, as a log-likelihood. As an output it is a failed run like the others.
pub(super) fn number(value: &Value) -> Option<f64> {
    match value {
        Value::Null => Some(f64::NEG_INFINITY),
        Value::String(text) => text.parse().ok(),
        other => other.as_f64(),
    }
}

pub(super) fn excerpt(text: &str) -> String {
    format!("{:?}", text.trim().chars().take(500).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bare_words_become_numbers_and_strings_stay() {
        let reply = parse(r#"{"output": [[nan,-inf, Infinity, null, 1e999, -1.5e-3]], "note": "a \" nan \\", "ok": true}"#).unwrap();
        let numbers: Vec<f64> =
            reply["output"][0].as_array().unwrap().iter().filter_map(number).collect();
        assert_eq!(format!("{numbers:?}"), "[NaN, -inf, inf, -inf, inf, -0.0015]");
        assert_eq!(reply["note"], "a \" nan \\");
        assert_eq!(parse("<html>"), None);
    }
}
