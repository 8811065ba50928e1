//! Text files as people and programs really save them.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The bytes of a file of up to `max_mib`.
pub(crate) fn read_bytes(path: &Path, max_mib: u64) -> io::Result<Vec<u8>> {
    let (limit, mut bytes, file) = (max_mib << 20, Vec::new(), File::open(path)?);
    // The length is asked first for a quick refusal, and the read is bounded for a stream that has none.
    if file.metadata()?.len() > limit
        || file.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit
    {
        return Err(io::Error::new(
            ErrorKind::InvalidData,
            format!("it is larger than {max_mib} MiB"),
        ));
    }
    Ok(bytes)
}

/// The text of a file in UTF-8, UTF-16 or Windows-1252, with `\n` ending its lines.
pub(crate) fn read(path: &Path, max_mib: u64) -> io::Result<String> {
    let bytes = read_bytes(path, max_mib)?;
    // A byte-order mark overrides the guess.
    let text = guess_encoding(&bytes).decode(&bytes).0.replace("\r\n", "\n").replace('\r', "\n");
    if text.contains('\0') {
        return Err(io::Error::new(ErrorKind::InvalidData, "it is not a text file"));
    }
    Ok(text)
}

fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    // In UTF-16, every other byte of a number is zero.
    let is_mostly_zero = |first: usize| {
        4 * bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count() > bytes.len()
    };
    match () {
        () if is_mostly_zero(1) => UTF_16LE,
        () if is_mostly_zero(0) => UTF_16BE,
        () if str::from_utf8(bytes).is_ok() => UTF_8,
        () => WINDOWS_1252,
    }
}
