//! The one place where bytes become text.

use std::io::Read;
use std::path::Path;

use crate::error::{Locate, require};
use crate::limits::MOST_TEXT_BYTES;
use crate::{Error, Result, file};

/// Reads a text file through [`decode_text`].
pub fn read_text(path: impl AsRef<Path>) -> Result<String> {
    read_limited(path.as_ref(), MOST_TEXT_BYTES).in_file(path.as_ref())
}

pub(crate) fn read_limited(path: &Path, most_bytes: u64) -> Result<String> {
    let file = file::open(path)?;
    // A pipe has no length, so the read is bounded too.
    let mut length = file.metadata().map_err(Error::new)?.len();
    let mut bytes = Vec::new();
    if length <= most_bytes {
        bytes.reserve(length as usize);
        length = file
            .take(most_bytes + 1)
            .read_to_end(&mut bytes)
            .map_err(Error::new)? as u64;
    }
    require!(
        length <= most_bytes,
        "the file is beyond the limit of {} MiB: split it",
        most_bytes >> 20
    );
    decode_text(&bytes)
}

/// Decodes UTF-8, UTF-16 or UTF-32, drops byte-order marks, and ends every line with `\n`.
///
/// A legacy code page cannot be told from the bytes, so its special characters become U+FFFD.
/// That is harmless in comments; readers refuse it in the values that they use.
pub fn decode_text(bytes: &[u8]) -> Result<String> {
    require!(
        !bytes.starts_with(b"PK\x03\x04") && !bytes.starts_with(b"\xD0\xCF\x11\xE0"),
        "this is a workbook or an archive, not text: save it as CSV or plain text"
    );
    let mut text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] => utf32(bytes, u32::from_be_bytes),
        // Without a mark, UTF-16 shows in the zero half of an ASCII character.
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // DOS programs end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1A}').len());
    require!(
        !text.contains('\0'),
        "this is not a text file, or it is damaged: save it as plain text"
    );
    // Files that were joined have a mark at the start of each part.
    if text.contains('\u{FEFF}') {
        text = text.replace('\u{FEFF}', "");
    }
    if text.contains('\r') {
        // Python's csv module on Windows doubles the carriage return.
        text = text
            .replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n");
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit))
        .map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let codes = bytes.as_chunks().0.iter().copied().map(unit);
    codes
        .map(|code| char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}

/// The number, from 1, of the line that holds the byte at `offset`.
pub(crate) fn line_at(text: &str, offset: usize) -> usize {
    1 + text
        .bytes()
        .take(offset)
        .filter(|&byte| byte == b'\n')
        .count()
}
