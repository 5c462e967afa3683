//! Cuts text into lines and cells. Quotes hold a cell together, as in CSV, and so do brackets,
//! because scripts print `[0, 1]` and `S(2,1)` without quotes. No CSV crate does the latter.

use std::collections::BTreeMap;

use crate::Result;
use crate::error::require;

/// In order of preference: a file with semicolons or tabs may have decimal commas.
const DELIMITERS: [u8; 4] = *b"\t;,|";
const SAMPLED_LINES: usize = 200;
/// Room for 4096 elements that are each printed as `np.float64(1.0), `.
const MOST_BRACKETED_BYTES: usize = 1 << 17;
const MOST_NESTED_BRACKETS: usize = 4;
pub(super) const REMARK_MARKS: [char; 4] = ['#', '%', '!', '/'];

/// What stands between two cells.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Separator {
    Byte(u8),
    /// At least this many spaces.
    Spaces(usize),
}

/// One row's text, which may run over several lines of the file.
pub(super) struct Line<'a> {
    pub number: usize,
    pub text: &'a str,
    pub is_remark: bool,
}

/// The lines that hold something.
pub(super) fn lines(text: &str) -> Result<Vec<Line<'_>>> {
    let (mut lines, mut rest, mut number) = (Vec::new(), text, 1);
    while !rest.is_empty() {
        let is_remark = is_remark(rest);
        let mut end = rest.find('\n').unwrap_or(rest.len());
        if !is_remark || rest.starts_with('"') {
            let is_stop = |&(at, byte): &(usize, u8)| byte == b'\n' || opens_quote(rest, at);
            end = outside(rest).find(is_stop).map_or(rest.len(), |(at, _)| at);
            require!(
                !rest[end..].starts_with('"'),
                "line {number}: a quote opens and never closes: remove or close it"
            );
        }
        let text = &rest[..end];
        if !is_decoration(text) {
            lines.push(Line {
                number,
                text,
                is_remark,
            });
        }
        number += 1 + text.matches('\n').count();
        rest = rest.get(end + 1..).unwrap_or("");
    }
    // Some controllers take commands like `!0x1F`. Among other rows, such a row is switched off.
    let is_command = |line: &Line| {
        let start = line.text.trim_start_matches([' ', '"']).get(..3);
        start.is_some_and(|start| start.eq_ignore_ascii_case("!0x"))
    };
    let has_others = lines
        .iter()
        .any(|line| !line.is_remark && line.text.trim_start_matches([' ', '"']).starts_with('0'));
    for line in lines.iter_mut().filter(|_| !has_others) {
        line.is_remark &= !is_command(line);
    }
    Ok(lines)
}

/// A comment, but not a spreadsheet's error value such as `#REF!` or `#N/A`, whose row must not vanish.
fn is_remark(text: &str) -> bool {
    let text = text.trim_start_matches([' ', '\t', '"']);
    let mut cells = text.split([',', ';', '\t', '\n', '"']);
    let cell = cells.next().unwrap_or("").trim_end();
    let is_error_value = cell.strip_prefix('#').is_some_and(|name| {
        name.starts_with(char::is_uppercase)
            && !name.contains(|c: char| c.is_lowercase() || c == ' ')
    });
    (cell.starts_with(['#', '%', '!']) || cell.starts_with("//")) && !is_error_value
}

/// An empty row, a rule below the headings, Excel's `sep=;`, or a mark around an analyser's data.
fn is_decoration(text: &str) -> bool {
    let is_padding = |c: char| c.is_whitespace() || ",;|\"\u{200B}".contains(c);
    let text = text.trim_matches(is_padding);
    let mut words = text.split(' ');
    let first = words.next().unwrap_or("");
    text.chars().all(|c| is_padding(c) || "-=_:+`".contains(c))
        || text.eq_ignore_ascii_case("sep=")
        || ["begin", "end"]
            .iter()
            .any(|mark| first.eq_ignore_ascii_case(mark))
            && !text.contains([',', ';', '\t'])
            && words.count() < 2
}

fn opens_quote(text: &str, at: usize) -> bool {
    let bytes = text.as_bytes();
    bytes[at] == b'"' && (at == 0 || b",;|\t #=".contains(&bytes[at - 1]))
}

/// The bytes that stand outside quotes and brackets, with their places.
fn outside(text: &str) -> impl Iterator<Item = (usize, u8)> {
    let (bytes, mut at) = (text.as_bytes(), 0);
    std::iter::from_fn(move || {
        loop {
            let byte = *bytes.get(at)?;
            let length = match byte {
                b'"' if opens_quote(text, at) => quoted_length(&bytes[at..]),
                b'[' | b'(' | b'{' => bracketed_length(&bytes[at..]),
                _ => None,
            };
            at += length.unwrap_or(1);
            if length.is_none() {
                return Some((at - 1, byte));
            }
        }
    })
}

fn quoted_length(bytes: &[u8]) -> Option<usize> {
    let mut end = 1;
    loop {
        end += 1 + bytes.get(end..)?.iter().position(|&byte| byte == b'"')?;
        match bytes.get(end) {
            Some(b'"') => end += 1,
            // A stray quote would swallow the rows up to the next cell in quotes.
            Some(next) if !b",;|\t \n".contains(next) && bytes[..end].contains(&b'\n') => {
                return None;
            }
            _ => return Some(end),
        }
    }
}

fn bracketed_length(bytes: &[u8]) -> Option<usize> {
    let mut depth = 0;
    for (at, byte) in bytes.iter().enumerate().take(MOST_BRACKETED_BYTES) {
        match byte {
            b'[' | b'(' | b'{' if depth == MOST_NESTED_BRACKETS => return None,
            b'[' | b'(' | b'{' => depth += 1,
            b']' | b')' | b'}' if depth == 1 => return Some(at + 1),
            b']' | b')' | b'}' => depth -= 1,
            // NumPy indents the lines onto which it wraps an array.
            b'\n' if bytes.get(at + 1) != Some(&b' ') => return None,
            _ => {}
        }
    }
    None
}

/// The cells of a line, without the spaces around them or the marks that keep them text in a spreadsheet.
pub(super) fn cells(text: &str, separator: Separator) -> impl Iterator<Item = &str> {
    let is_cut = move |&(at, byte): &(usize, u8)| match separator {
        Separator::Byte(delimiter) => byte == delimiter,
        Separator::Spaces(least) => {
            let rest = || text[at..].trim_start();
            byte.is_ascii_whitespace()
                && (byte == b'\t' || least == 1 || text[at..].starts_with("  "))
                && !starts_with_unit(rest())
        }
    };
    let mut start = 0;
    let ends = outside(text).filter(is_cut).map(|(at, _)| at);
    ends.chain([text.len()])
        .map(move |end| &text[std::mem::replace(&mut start, end + 1)..end])
        .filter(move |cell| matches!(separator, Separator::Byte(_)) || !cell.trim().is_empty())
        .map(|cell| {
            let padding = |c: char| c.is_whitespace() || matches!(c, '\u{200B}' | '"' | '\'');
            let unquoted = cell.trim_start().trim_start_matches('"');
            let cell = unquoted.strip_prefix("=\"").unwrap_or(cell);
            cell.trim_matches(padding)
        })
}

/// The `[deg]` of `Theta [deg]` is part of its heading.
fn starts_with_unit(text: &str) -> bool {
    const LONGEST_UNIT_BYTES: usize = 10;
    let Some(inside) = text.strip_prefix(['[', '(']) else {
        return false;
    };
    let unit = inside.split([']', ')']).next().unwrap_or("").trim();
    unit.len() <= LONGEST_UNIT_BYTES && !unit.contains(|c: char| c.is_ascii_digit() || c == ' ')
}

/// The separator of the data. It is judged by the later lines, because titles stand above.
pub(super) fn separator(lines: &[Line]) -> Separator {
    let filled = lines.iter().filter(|line| !line.is_remark);
    let sample: Vec<&str> = filled
        .map(|line| line.text.trim())
        .take(SAMPLED_LINES)
        .collect();
    let later = &sample[sample.len() / 2..];
    let count = |line: &str, delimiter: u8| {
        let is_padding = |at: usize| delimiter == b'\t' && line[..at].ends_with([',', ';']);
        let found = outside(line).filter(|&(at, byte)| byte == delimiter && !is_padding(at));
        found.count()
    };
    let is_common = |delimiter: &u8| {
        let having = later.iter().filter(|line| count(line, *delimiter) > 0);
        2 * having.count() >= later.len()
    };
    let agreement = |delimiter: &u8| {
        let counts = sample.iter().map(|line| count(line, *delimiter));
        commonest(counts.filter(|&count| count > 0)).1
    };
    let are_numbers = |line: &&str| {
        let with_commas = line.split_whitespace().filter(|word| word.contains(','));
        with_commas.count() > 1 && line.split_whitespace().all(has_decimal_comma_or_none)
    };
    // A lone column of bits in groups, such as `0110 1001`, is not split.
    let is_grouped_bits = |line: &&str| {
        let lengths = || line.split_whitespace().map(str::len);
        line.bytes()
            .all(|byte| byte.is_ascii_hexdigit() || byte == b' ')
            && lengths().min() == lengths().max()
            && lengths().min() > Some(1)
    };
    match DELIMITERS
        .into_iter()
        .rev()
        .filter(is_common)
        .max_by_key(agreement)
    {
        Some(b',') if later.iter().all(are_numbers) => Separator::Spaces(1),
        Some(delimiter) => Separator::Byte(delimiter),
        None if is_common(&b' ') && !later.iter().all(is_grouped_bits) => Separator::Spaces(1),
        None => Separator::Byte(b','),
    }
}

fn has_decimal_comma_or_none(word: &str) -> bool {
    !word.ends_with(',') && word.replace(',', ".").parse::<f64>().is_ok()
}

/// The most frequent count, and how often it comes. Of several, the last.
pub(super) fn commonest(counts: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut tally = BTreeMap::new();
    for (place, count) in counts.enumerate() {
        let (times, last) = tally.entry(count).or_insert((0, 0));
        (*times, *last) = (*times + 1, place);
    }
    let most = tally.into_iter().max_by_key(|&(_, rank)| rank);
    most.map_or((0, 0), |(count, (times, _))| (count, times))
}
