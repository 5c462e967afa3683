//! TOML files, with errors that name the line and the key.

use std::path::Path;

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{Locate, refuse};
use crate::limits::MOST_TOML_BYTES;
use crate::text::{line_at, read_limited};
use crate::{Error, Result};

/// Reads a TOML file, in any encoding that [`crate::decode_text`] knows.
pub fn read_toml<T: DeserializeOwned>(path: impl AsRef<Path>) -> Result<T> {
    read_limited(path.as_ref(), MOST_TOML_BYTES)
        .and_then(|text| parse_toml(&text))
        .in_file(path.as_ref())
}

/// Parses TOML text. Errors never quote a whole line, which might hold a secret.
pub fn parse_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    let table = DeTable::parse(text).map_err(|error| explain(text, &error, None))?;
    for value in table.get_ref().values() {
        check_strings(text, value)?;
    }
    serde_path_to_error::deserialize(toml::Deserializer::from(table))
        .map_err(|error| explain(text, error.inner(), Some(error.path())))
}

/// Refuses strings that were silently changed on their way here.
fn check_strings(text: &str, value: &Spanned<DeValue>) -> Result<()> {
    match value.get_ref() {
        DeValue::String(string) if string.contains(char::REPLACEMENT_CHARACTER) => refuse!(
            "line {}: the text has a character from an unknown code page: save the file as UTF-8",
            line_at(text, value.span().start)
        ),
        DeValue::Array(items) => items.iter().try_for_each(|item| check_strings(text, item)),
        DeValue::Table(table) => table
            .values()
            .try_for_each(|item| check_strings(text, item)),
        _ => Ok(()),
    }
}

/// `key` is absent for an error of syntax.
fn explain(text: &str, error: &toml::de::Error, key: Option<&serde_path_to_error::Path>) -> Error {
    let mut parts = Vec::new();
    let is_whole_file = key.is_some_and(|key| key.iter().len() == 0);
    let number = error
        .span()
        .filter(|_| !is_whole_file)
        .map(|span| line_at(text, span.start));
    let line = number
        .and_then(|number| text.lines().nth(number - 1))
        .unwrap_or("");
    parts.extend(number.map(|number| format!("line {number}")));
    let key_name = match key {
        Some(path) => key_text(path),
        None => line
            .split_once('=')
            .map_or("", |(key, _)| key.trim())
            .to_owned(),
    };
    if !key_name.is_empty() {
        parts.push(format!("key `{key_name}`"));
    }
    let message = error.message().trim_end();
    parts.push(in_plain_words(message));
    let advice = if key.is_some() {
        value_advice(message, line)
    } else {
        syntax_advice(line)
    };
    parts.extend(advice.map(str::to_owned));
    Error::new(parts.join(": "))
}

/// serde speaks of Rust's types.
fn in_plain_words(message: &str) -> String {
    const WHOLE: &str = "expected a whole number, without sign or quotes";
    let words = [
        ("unknown field", "unknown key"),
        ("missing field", "missing key"),
        ("unknown variant", "unknown value"),
        (
            "expected u16",
            "expected a whole number up to 65535, without sign or quotes",
        ),
        (
            "expected u32",
            "expected a whole number up to 4294967295, without sign or quotes",
        ),
        ("expected u64", WHOLE),
        ("expected usize", WHOLE),
        ("expected f64", "expected a number, without unit or quotes"),
        ("expected a sequence", "expected a list in [ ]"),
    ];
    words
        .iter()
        .fold(message.to_owned(), |text, (rust, plain)| {
            text.replace(rust, plain)
        })
}

/// The dotted key, with list entries counted from 1.
fn key_text(path: &serde_path_to_error::Path) -> String {
    let mut text = String::new();
    for segment in path {
        match segment {
            serde_path_to_error::Segment::Seq { index } => text += &format!("[{}]", index + 1),
            serde_path_to_error::Segment::Unknown => {}
            named => text += &format!(".{named}"),
        }
    }
    text.trim_start_matches('.').to_owned()
}

fn value_advice(message: &str, line: &str) -> Option<&'static str> {
    let unknown_name = message
        .strip_prefix("unknown ")
        .and_then(|rest| rest.split('`').nth(1));
    if unknown_name.is_some_and(|name| name != name.to_lowercase()) {
        Some("write it in lower case")
    } else if message.starts_with("invalid length") && has_decimal_comma(line) {
        Some("write decimals with a point")
    } else {
        None
    }
}

fn syntax_advice(line: &str) -> Option<&'static str> {
    let code = line.split('#').next().unwrap_or(line);
    let value = code.split_once('=').map(|(_, value)| value.trim());
    if code.contains(char::REPLACEMENT_CHARACTER) {
        Some("the line is in an unknown code page, so save the file as UTF-8")
    } else if code.contains(['“', '”', '„', '‘', '’']) {
        Some("replace the curly quotes with straight ones")
    } else if code.contains(|c: char| c.is_whitespace() && !c.is_ascii() || c == '\u{200B}') {
        Some("the line has an invisible or non-breaking space, so type it again")
    } else if code.contains(['−', '–']) {
        Some("write the minus sign as a plain hyphen")
    } else if code.contains('\\') {
        Some("put a Windows path in single quotes")
    } else if code.contains(';') {
        Some("separate values with commas, and start comments with #")
    } else if has_decimal_comma(code) {
        Some("write decimals with a point, and no thousands separator")
    } else if value.is_some_and(|value| ["true", "false"].contains(&&*value.to_lowercase())) {
        Some("write true and false in lower case, and each key once")
    } else if value.is_none() && !code.contains(['[', ']', ',']) {
        Some("write `key = value`, or start a title or comment with #")
    } else {
        None
    }
}

fn has_decimal_comma(code: &str) -> bool {
    let mut triples = code.as_bytes().windows(3);
    triples.any(|three| matches!(three, [b'0'..=b'9', b',', b'0'..=b'9']))
}
