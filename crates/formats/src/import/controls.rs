//! The table of control vectors: bit strings, hexadecimal numbers, or one column for each element.

use std::collections::BTreeMap;
use std::path::Path;

use dmalab_numerics::model::Control;

use super::Options;
use crate::error::{Locate, quoted, refuse, require};
use crate::limits::MOST_PORTS;
use crate::table::{Row, Table, plain_name};
use crate::{Result, read_text};

const FILE_NAMES: &[&str] = &[
    "file",
    "files",
    "filename",
    "path",
    "filepath",
    "touchstone",
];
const BIT_NAMES: &[&str] = &[
    "control",
    "controls",
    "controlvector",
    "bits",
    "bitstring",
    "binary",
    "v",
    "configuration",
    "config",
];
const HEX_NAMES: &[&str] = &["hex", "hexadecimal", "controlhex"];
/// A spreadsheet keeps this many digits of a number, and sets the others to zero.
const SPREADSHEET_DIGITS: usize = 15;
const KEEP_AS_TEXT: &str = "make the table again from its source, with 0b in front of each bit string \
    or 0x in front of each hexadecimal number, so that they stay text";

/// Where element 1 is in a hexadecimal number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HexOrder {
    /// In the highest bit, so that the number in binary reads like a bit string.
    MsbFirst,
    /// In the lowest bit, so that element n has the value 2ⁿ⁻¹.
    LsbFirst,
}

pub(super) struct ControlTable {
    pub table: Table,
    /// One for each row of the table, all of one length.
    pub controls: Vec<Control>,
    pub file_column: Option<usize>,
    pub notes: Vec<String>,
}

pub(super) fn read(path: &Path, options: &Options) -> Result<ControlTable> {
    parse(&read_text(path)?, options).in_file(path)
}

pub(super) fn parse(text: &str, options: &Options) -> Result<ControlTable> {
    let mut table = Table::parse(text, is_header)?;
    let mut notes = Vec::new();
    if table.header.is_none() {
        let titles = table
            .rows
            .iter()
            .take_while(|row| !row.cells().any(looks_like_control))
            .count();
        if let Some(last) = table.rows.drain(..titles).next_back() {
            notes.push(format!(
                "the table starts after line {}, which is taken as a title",
                last.line
            ));
        }
    }
    let Some(first) = table.rows.first() else {
        refuse!(
            "there are no control vectors: give a column `control` of bit strings, a column `hex`, \
             or columns `e1`, `e2` and so on"
        );
    };
    let (file_column, layout) = match &table.header {
        Some(header) => (table.column(FILE_NAMES)?, layout_by_header(&table, header)?),
        None => layout_by_contents(&table, first)?,
    };
    let controls = match layout {
        Layout::Elements(columns) => from_columns(&table, &columns)?,
        Layout::Hex(column) => from_hex(&table, column, options)?,
        Layout::Text(column) if is_hex(&table, column, options) => {
            from_hex(&table, column, options)?
        }
        Layout::Text(column) => from_bit_strings(&table, column, options)?,
    };
    let elements = controls[0].elements();
    require!(
        options.elements.is_none_or(|wanted| wanted == elements),
        "line {}: the control vector has {elements} elements, which is not what --elements says: \
         if a spreadsheet dropped leading zeros, {KEEP_AS_TEXT}",
        first.line
    );
    Ok(ControlTable {
        table,
        controls,
        file_column,
        notes,
    })
}

enum Layout {
    /// The column of each element.
    Elements(Vec<usize>),
    Hex(usize),
    /// Bit strings or hexadecimal numbers.
    Text(usize),
}

fn is_header(row: &Row) -> bool {
    let is_known = |heading| {
        let name = plain_name(heading);
        BIT_NAMES.contains(&&*name) || HEX_NAMES.contains(&&*name)
    };
    let (stem, columns) = numbered_columns(row);
    let starts_low = columns.first().is_some_and(|&(number, _)| number <= 1);
    let steps = columns
        .windows(2)
        .take_while(|pair| pair[1].0 == pair[0].0 + 1)
        .count();
    // A row of data may hold bare numbers too, but not as one unbroken series.
    let is_series = if stem.is_empty() {
        steps >= 2 && steps + 1 == columns.len()
    } else {
        steps >= 1
    };
    starts_low && is_series || row.cells().any(is_known) && !row.has_numbers()
}

/// The largest family of headings like `e1`, `e2`: its stem, and each number with its column.
fn numbered_columns(header: &Row) -> (String, Vec<(usize, usize)>) {
    let mut families: BTreeMap<String, Vec<(usize, usize)>> = BTreeMap::new();
    for (column, heading) in header
        .cells()
        .enumerate()
        .filter(|(_, heading)| !heading.contains('.'))
    {
        let name = plain_name(heading);
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
        if let Ok(number) = name[stem.len()..].parse() {
            families
                .entry(stem.to_owned())
                .or_default()
                .push((number, column));
        }
    }
    let largest = families
        .into_iter()
        .max_by_key(|(_, columns)| columns.len());
    let (stem, mut columns) = largest.unwrap_or_default();
    columns.sort_unstable();
    (stem, columns)
}

fn layout_by_header(table: &Table, header: &Row) -> Result<Layout> {
    let (stem, columns) = numbered_columns(header);
    // Beside many element columns, a column `configuration` only numbers the rows.
    let holds_bits = |&(_, column): &(usize, usize)| bit(table.rows[0].cell(column)).is_ok();
    let has_element_columns = columns.len() > 2 && columns.iter().all(holds_bits);
    match (table.column(BIT_NAMES)?, table.column(HEX_NAMES)?) {
        _ if has_element_columns => {}
        (Some(column), Some(_)) if table.rows[0].cell(column).len() > 1 => {
            return Ok(Layout::Text(column));
        }
        (_, Some(column)) => return Ok(Layout::Hex(column)),
        (Some(column), None) if columns.len() <= 2 || table.rows[0].cell(column).len() > 2 => {
            return Ok(Layout::Text(column));
        }
        _ => {}
    }
    let first = columns.first().map_or(1, |&(number, _)| number.min(1));
    for (expected, &(number, _)) in (first..).zip(&columns) {
        require!(
            number == expected,
            "line {}: column {stem}{} is missing or doubled: give each element one column",
            header.line,
            number.min(expected)
        );
    }
    Ok(Layout::Elements(
        columns.into_iter().map(|(_, column)| column).collect(),
    ))
}

/// Without a header, a row is a control vector with at most a file name in front.
fn layout_by_contents(table: &Table, first: &Row) -> Result<(Option<usize>, Layout)> {
    let width = first.cells().len();
    for row in &table.rows {
        require!(
            row.cells().len() == width,
            "line {} has {} cells, but line {} has {width}: make the rows alike",
            row.line,
            row.cells().len(),
            first.line
        );
    }
    let has_files = !looks_like_control(first.cell(0));
    let start = usize::from(has_files);
    let layout = match width - start {
        1 => Layout::Text(start),
        _ => Layout::Elements((start..width).collect()),
    };
    Ok((has_files.then_some(0), layout))
}

fn looks_like_control(cell: &str) -> bool {
    let digits = digits(cell);
    let hex = digits.strip_prefix("0x").unwrap_or(&digits);
    bit(cell).is_ok()
        || !hex.is_empty() && hex.bytes().all(|byte| byte.is_ascii_hexdigit())
        || cell.replace(',', ".").parse::<f64>().is_ok()
}

pub(super) fn bit(cell: &str) -> Result<bool> {
    match cell {
        "0" => return Ok(false),
        "1" => return Ok(true),
        _ => {}
    }
    match (
        cell.to_lowercase().as_str(),
        cell.replace(',', ".").parse::<f64>(),
    ) {
        ("false" | "off" | "no", _) | (_, Ok(0.0)) => Ok(false),
        ("true" | "on" | "yes", _) | (_, Ok(1.0)) => Ok(true),
        _ => refuse!(
            "{} is not 0 or 1: correct it, or if this column is no element, name the columns in a header",
            quoted(cell)
        ),
    }
}

fn from_columns(table: &Table, columns: &[usize]) -> Result<Vec<Control>> {
    let states = columns.iter().map(|&column| table.convert(column, bit));
    let states = states.collect::<Result<Vec<_>>>()?;
    let control = |row: usize| states.iter().map(|element| element[row]).collect();
    Ok((0..table.rows.len()).map(control).collect())
}

/// A cell in lower case, without the marks that group its digits or make it a list.
fn digits(cell: &str) -> String {
    let is_list = cell.starts_with('[');
    let is_grouping = |c: char| c.is_whitespace() || "_[]".contains(c) || is_list && c == ',';
    cell.to_lowercase().replace(is_grouping, "")
}

fn is_hex(table: &Table, column: usize, options: &Options) -> bool {
    let is_binary = |row: &&Row| {
        let digits = digits(row.cell(column));
        let bits = digits.strip_prefix("0b").unwrap_or(&digits);
        bits.bytes().all(|byte| matches!(byte, b'0' | b'1'))
    };
    let binary_rows = table.rows.iter().filter(is_binary).count();
    options.hex_order.is_some() || 2 * binary_rows < table.rows.len()
}

/// The digits of each row in a base, and whether every row has the base's prefix.
fn digit_strings(
    table: &Table,
    column: usize,
    prefix: &str,
    base: u32,
) -> Result<(Vec<String>, bool)> {
    let strings = table.convert(column, |cell| {
        require!(!cell.is_empty(), "the cell is empty: fill it, or delete the row");
        require!(
            cell.starts_with('[') || !cell.contains(['.', ',', '+']),
            "{} is a number, probably rounded by a spreadsheet, and its bits are lost: {KEEP_AS_TEXT}",
            quoted(cell)
        );
        let digits = digits(cell);
        let bare = digits.strip_prefix(prefix).unwrap_or(&digits);
        require!(
            !bare.is_empty() && bare.chars().all(|digit| digit.is_digit(base)),
            "{} is not a {}: correct it",
            quoted(cell),
            if base == 2 { "string of 0 and 1" } else { "bit string or a hexadecimal number" }
        );
        Ok(bare.to_owned())
    })?;
    let prefixed = table
        .rows
        .iter()
        .all(|row| digits(row.cell(column)).starts_with(prefix));
    Ok((strings, prefixed))
}

fn check_equal_lengths(table: &Table, strings: &[String], advice: &str) -> Result<()> {
    let lengths = || {
        table
            .rows
            .iter()
            .zip(strings)
            .map(|(row, string)| (string.len(), row.line))
    };
    let (longest, longest_line) = lengths()
        .rev()
        .max_by_key(|&(length, _)| length)
        .unwrap_or_default();
    match lengths().find(|&(length, _)| length != longest) {
        Some((length, line)) => {
            refuse!(
                "line {line} has {length} digits, but line {longest_line} has {longest}: {advice}"
            )
        }
        None => Ok(()),
    }
}

fn from_bit_strings(table: &Table, column: usize, options: &Options) -> Result<Vec<Control>> {
    let (strings, prefixed) = digit_strings(table, column, "0b", 2)?;
    let advice = format!("if a spreadsheet dropped leading zeros, {KEEP_AS_TEXT}");
    check_equal_lengths(table, &strings, &advice)?;
    if !prefixed {
        let line = table.rows[0].line;
        let is_rounded = |bits: &String| {
            !bits
                .trim_start_matches('0')
                .bytes()
                .skip(SPREADSHEET_DIGITS)
                .any(|b| b == b'1')
        };
        let is_long = |bits: &&String| {
            bits.trim_start_matches('0').len() > SPREADSHEET_DIGITS + 8
                && bits.matches('1').count() > 2
        };
        require!(
            !(strings.iter().all(is_rounded) && strings.iter().filter(is_long).count() > 1),
            "line {line} and all after it have only zeros past {SPREADSHEET_DIGITS} digits, \
             as when a spreadsheet takes them for numbers: {KEEP_AS_TEXT}"
        );
        require!(
            options.elements.is_some() || strings.iter().any(|bits| bits.starts_with('0')),
            "line {line} and all after it start with 1, so a spreadsheet may have dropped leading zeros: \
             if the antenna has {0} elements, confirm it with --elements {0}",
            strings[0].len()
        );
    }
    Ok(strings
        .iter()
        .map(|bits| bits.bytes().map(|bit| bit == b'1').collect())
        .collect())
}

fn from_hex(table: &Table, column: usize, options: &Options) -> Result<Vec<Control>> {
    let (strings, prefixed) = digit_strings(table, column, "0x", 16)?;
    let Some(order) = options.hex_order else {
        refuse!(
            "line {}: {} is hexadecimal, which leaves open where element 1 is: give --hex-order msb-first \
             if it is the highest bit, or --hex-order lsb-first if it is the lowest",
            table.rows[0].line,
            quoted(table.rows[0].cell(column))
        );
    };
    // Python's hex() writes no leading zeros, and its prefix shows that no spreadsheet was at work.
    if !prefixed {
        check_equal_lengths(
            table,
            &strings,
            &format!("if leading zeros are lost, {KEEP_AS_TEXT}"),
        )?;
    } else if options.elements.is_none() {
        check_equal_lengths(
            table,
            &strings,
            "give the count of elements with --elements",
        )?;
    }
    let elements = options.elements.unwrap_or(4 * strings[0].len());
    require!(
        (1..=MOST_PORTS).contains(&elements),
        "a control vector has {elements} elements, but must have 1 to {MOST_PORTS}"
    );
    let controls = table.rows.iter().zip(&strings).map(|(row, string)| {
        let values = string.chars().rev().filter_map(|digit| digit.to_digit(16));
        let mut bits: Vec<bool> = values
            .flat_map(|value| [1, 2, 4, 8].map(|bit| value & bit != 0))
            .collect();
        require!(
            !bits.iter().skip(elements).any(|&on| on),
            "line {}: {} needs more than {elements} bits: check --elements",
            row.line,
            quoted(string)
        );
        bits.resize(elements, false);
        if order == HexOrder::MsbFirst {
            bits.reverse();
        }
        Ok(bits.into_iter().collect())
    });
    controls.collect()
}
