//! Text in the code pages of other scripts, which Windows-1252 would garble without a fault.

use encoding_rs::Encoding;

use crate::error::Error;

/// By its label in the WHATWG Encoding Standard, or by its Windows code page.
pub(super) fn named(label: &str) -> Result<&'static Encoding, Error> {
    let lowered = label.trim().to_lowercase();
    let standard = match lowered.as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "cp874" => "windows-874",
        other => other,
    };
    Encoding::for_label_no_replacement(standard.as_bytes())
        .ok_or_else(|| Error::UnknownName { name: label.to_owned() })
}

/// The first line of text, read as Windows-1252, that no Western language would have written.
///
/// Those put one or two accented letters among plain ones. Other scripts fill whole words with such
/// bytes, and Shift JIS begins its letters with bytes that stand for rare marks.
pub(super) fn foreign_line(text: &str) -> Option<usize> {
    let is_foreign = |word: &str| {
        let longest =
            word.split(|c: char| c.is_ascii()).map(|own| own.chars().count()).max().unwrap_or(0);
        let letters: Vec<char> = word.chars().collect();
        let is_rare = |c: char| "ƒ‚†‡ˆ‹˜›".contains(c) || ('\u{80}'..='\u{9f}').contains(&c);
        let is_icelandic = word.starts_with(['þ', 'Þ']);
        longest > 3
            || (longest > 1
                && longest == letters.len()
                && !is_icelandic
                && letters[0] != letters[1])
            || letters.windows(2).any(|pair| is_rare(pair[0]))
    };
    let parts_words = |c: char| c.is_whitespace() || ",;|\"()[]/".contains(c);
    let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.is_ascii());
    lines.into_iter().find(|(_, line)| line.split(parts_words).any(is_foreign)).map(|own| own.0)
}
