//! Keeping passwords and tokens out of messages, which are journalled and saved.

use std::ops::Range;

const MASK: &str = "***";
const WORDS: [&str; 7] =
    ["password", "passwd", "passphrase", "token", "secret", "credential", "apikey"];
const ENDINGS: [&str; 5] = ["_key", "-key", "_pass", "_pwd", "_jwt"];
/// A shorter secret would also match parts of ordinary words and numbers.
const SHORTEST: usize = 4;

/// Whether a setting of this name is likely to hold one.
pub(crate) fn is_secret(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    WORDS.iter().any(|word| name.contains(word)) || ENDINGS.iter().any(|end| name.ends_with(end))
}

/// The places of `user:password` in an address, and of the values in `token=x`, `"token": "x"`, `--token x` and `Bearer x`.
pub(crate) fn places(text: &str) -> Vec<Range<usize>> {
    let is_in_name = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
    let end_of = |start: usize, ends: &dyn Fn(char) -> bool| {
        text[start..].find(ends).map_or(text.len(), |own| start + own)
    };
    let (mut found, mut position) = (Vec::new(), 0);
    while let Some(offset) = text[position..].find(is_in_name) {
        let start = position + offset;
        position = end_of(start, &|c| !is_in_name(c));
        let name = &text[start..position];
        if text[position..].starts_with("://") {
            let address = position + 3..end_of(position + 3, &|c| c.is_whitespace() || c == '/');
            found.extend(
                text[address.clone()].rfind('@').map(|at| address.start..address.start + at),
            );
            position = address.end;
        } else if is_secret(name) || name == "Bearer" {
            let value = end_of(position, &|c| !" \t=:\"'\\".contains(c));
            let between = &text[position..value];
            if between.contains(['=', ':']) || name.starts_with('-') || name == "Bearer" {
                let quote = between.chars().last().filter(|c| "\"'".contains(*c));
                position = end_of(value, &|c| {
                    quote.map_or(c.is_whitespace(), |own| c == own || c == '\n')
                });
                found.extend((value < position).then_some(value..position));
            }
        }
    }
    found
}

/// The text without any of those, and without the `known` secrets.
pub(crate) fn redacted(text: &str, known: &[String]) -> String {
    let mut known: Vec<&String> = known.iter().filter(|own| own.len() >= SHORTEST).collect();
    // One may be a part of another.
    known.sort_by_key(|own| std::cmp::Reverse(own.len()));
    let text = known.iter().fold(text.to_owned(), |text, own| text.replace(*own, MASK));
    let (mut kept, mut position) = (String::new(), 0);
    for place in places(&text) {
        kept.extend([&text[position..place.start], MASK]);
        position = place.end;
    }
    kept + &text[position..]
}

/// The secrets that a setting holds. Of `user:password` that is also the password alone.
#[cfg(any(feature = "external", feature = "umbridge"))]
pub(crate) fn within(text: &str) -> Vec<String> {
    let whole = places(text).into_iter().map(|place| &text[place]);
    whole
        .flat_map(|own| [own, own.split_once(':').map_or(own, |parts| parts.1)])
        .map(str::to_owned)
        .collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn each_usual_form_is_hidden_and_the_rest_stays() {
        for (text, expected) in [
            ("GET http://ann:p@ss@host:80/a@b failed", "GET http://***@host:80/a@b failed"),
            ("http://host/run?api_key=abc&n=2 failed", "http://host/run?api_key=*** failed"),
            (r#"{"Token": "a b", "n": 2}"#, r#"{"Token": "***", "n": 2}"#),
            ("solver --password é1 -n 2", "solver --password *** -n 2"),
            ("Authorization: Bearer abc.def", "Authorization: Bearer ***"),
            ("the token was hunter22", "the token was ***"),
            ("3 passes: residual=1e-3", "3 passes: residual=1e-3"),
        ] {
            assert_eq!(
                redacted(text, &["hunter2".into(), "hunter22".into(), "e".into()]),
                expected
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_text_may_come_before_a_secret(before in "(token|--secret|://|[é@:=\"' /a])*") {
            let text = format!("{before}\npassword=hunter2");
            prop_assert!(!redacted(&text, &[]).contains("hunter2"));
        }
    }
}
