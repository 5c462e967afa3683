//! Tables of text, as people and spreadsheets save them.

use std::collections::BTreeMap;

use csv::StringRecord;

use crate::Result;
use crate::error::{Locate, quoted, refuse, require};

/// In order of preference: a file with semicolons or tabs may have decimal commas.
const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];
const SAMPLED_LINES: usize = 200;
const MOST_TITLE_ROWS: usize = 100;

/// The rows of a table that hold something.
pub(crate) struct Table {
    pub header: Option<Row>,
    pub rows: Vec<Row>,
    comma_separated: bool,
}

pub(crate) struct Row {
    pub line: usize,
    cells: StringRecord,
}

impl Row {
    /// A cell without spaces around it, or the marks that keep it text in a spreadsheet.
    pub fn cell(&self, column: usize) -> &str {
        let cell = self.cells.get(column).unwrap_or("");
        let padding = |c: char| c.is_whitespace() || matches!(c, '\u{200B}' | '"' | '\'');
        let cell = cell.trim_start().strip_prefix("=\"").unwrap_or(cell);
        cell.trim_matches(padding)
    }

    /// Whether a cell starts like a number, as in no row of headings.
    pub fn has_numbers(&self) -> bool {
        let is_numeric = |cell: &str| {
            cell.trim_start_matches('-')
                .starts_with(|c: char| c.is_ascii_digit())
        };
        self.cells().any(is_numeric)
    }

    /// The cells up to the last that is filled.
    pub fn cells(&self) -> impl ExactSizeIterator<Item = &str> {
        let last = (0..self.cells.len()).rfind(|&column| !self.cell(column).is_empty());
        (0..last.map_or(0, |last| last + 1)).map(|column| self.cell(column))
    }
}

/// A column's name without case, spaces and punctuation: `Theta (deg)` is `thetadeg`.
pub(crate) fn plain_name(heading: &str) -> String {
    let spelled = heading
        .to_lowercase()
        .replace('°', "deg")
        .replace('θ', "theta")
        .replace('φ', "phi");
    spelled.chars().filter(|c| c.is_alphanumeric()).collect()
}

impl Table {
    /// Splits `text`. If `is_header` accepts a row near the top, what stands above it is a title.
    pub fn parse(text: &str, is_header: impl Fn(&Row) -> bool) -> Result<Self> {
        let delimiter = delimiter(text);
        let mut rows = match delimiter {
            Some(delimiter) => split_at_delimiter(text, delimiter)?,
            None => split_at_spaces(text),
        };
        rows.retain(|row| row.cells().len() > 0);
        let mut header = None;
        if let Some(first) = rows.iter().take(MOST_TITLE_ROWS).position(&is_header) {
            // A title may look like a header, but then the real one follows it.
            let is_title = |pair: &&[Row]| {
                pair[0].cells().len() < pair[1].cells().len() && is_header(&pair[1])
            };
            let titles = rows[first..].windows(2).take_while(is_title).count();
            header = rows.drain(..=first + titles).next_back();
        }
        rows.retain(|row| !is_remark(row.cell(0)));
        // One word above several columns is a title.
        let has_columns = rows.first().is_some_and(|row| row.cells().len() > 1);
        header.take_if(|header| has_columns && header.cells().len() == 1);
        if let Some(header) = &header {
            // Files that were joined repeat their header.
            rows.retain(|row| !row.cells().eq(header.cells()));
            for row in &rows {
                require!(
                    row.cells().len() <= header.cells.len(),
                    "line {} has {} cells, but the header on line {} has {}: \
                     check for a stray separator or a decimal comma",
                    row.line,
                    row.cells().len(),
                    header.line,
                    header.cells.len()
                );
            }
        }
        Ok(Self {
            header,
            rows,
            comma_separated: delimiter == Some(b','),
        })
    }

    /// The one column whose [`plain_name`] is among `names`.
    pub fn column(&self, names: &[&str]) -> Result<Option<usize>> {
        let Some(header) = &self.header else {
            return Ok(None);
        };
        let headings = header.cells().enumerate();
        let mut matches = headings.filter(|(_, heading)| names.contains(&&*plain_name(heading)));
        match (matches.next(), matches.next()) {
            (Some((_, one)), Some((_, other))) => refuse!(
                "line {}: the columns {} and {} mean the same: rename one",
                header.line,
                quoted(one),
                quoted(other)
            ),
            (found, _) => Ok(found.map(|(column, _)| column)),
        }
    }

    /// Converts each cell of a column, and names the line and the column in any error.
    pub fn convert<T>(&self, column: usize, convert: impl Fn(&str) -> Result<T>) -> Result<Vec<T>> {
        let heading = self
            .header
            .as_ref()
            .map(|header| quoted(header.cell(column)));
        let name = heading.unwrap_or_else(|| (column + 1).to_string());
        let cells = self.rows.iter().map(|row| {
            convert(row.cell(column)).at(format_args!("line {}, column {name}", row.line))
        });
        cells.collect()
    }

    /// A column of numbers, with decimal points or decimal commas.
    pub fn numbers(&self, column: usize) -> Result<Vec<f64>> {
        let has_points = self.rows.iter().any(|row| row.cell(column).contains('.'));
        self.convert(column, |cell| {
            let may_be_thousands = cell.rsplit_once(',').is_some_and(|(_, end)| {
                has_points || self.comma_separated && end.len() == 3
            });
            require!(
                !may_be_thousands,
                "the comma in {} may mark decimals or thousands: write decimals with a point, and no other separator",
                quoted(cell)
            );
            match cell.replace(',', ".").replace('−', "-").trim_end_matches('°').parse::<f64>() {
                Ok(value) if value.is_finite() => Ok(value),
                _ => refuse!("{} is not a number: write one, without a unit", quoted(cell)),
            }
        })
    }

    /// A column of names.
    pub fn names(&self, column: usize) -> Result<Vec<String>> {
        self.convert(column, |cell| {
            require!(
                !cell.is_empty(),
                "the cell is empty: fill it, or delete the row"
            );
            require!(
                !cell.contains(char::REPLACEMENT_CHARACTER),
                "{} has a character from an unknown code page: save the table as UTF-8",
                quoted(cell)
            );
            Ok(cell.to_owned())
        })
    }
}

/// A comment, but not a spreadsheet's error value such as `#REF!` or `#N/A`, whose row must not vanish.
fn is_remark(cell: &str) -> bool {
    let is_error_value = cell.strip_prefix('#').is_some_and(|name| {
        name.starts_with(char::is_uppercase)
            && !name.contains(|c: char| c.is_lowercase() || c == ' ')
    });
    cell.starts_with(['#', '%', '!']) && !is_error_value
}

/// The separator that gives at least half of the lines one count of cells. `None` means spaces.
fn delimiter(text: &str) -> Option<u8> {
    let lines: Vec<&str> = text
        .lines()
        .filter(|line| !line.trim().is_empty() && !is_remark(line))
        .take(SAMPLED_LINES)
        .collect();
    let agreement = |count: &dyn Fn(&str) -> usize| {
        let mut tally = BTreeMap::new();
        for count in lines
            .iter()
            .map(|line| count(line))
            .filter(|&count| count > 0)
        {
            *tally.entry(count).or_insert(0) += 1;
        }
        tally.into_values().fold(0, usize::max)
    };
    let count_outside_quotes = |line: &str, delimiter: u8| {
        let unquoted = line.split('"').step_by(2).flat_map(str::bytes);
        unquoted.filter(|&byte| byte == delimiter).count()
    };
    let scores =
        DELIMITERS.map(|delimiter| agreement(&|line| count_outside_quotes(line, delimiter)));
    let best = scores.into_iter().fold(0, usize::max);
    if best > 0 && 2 * best >= lines.len() {
        return DELIMITERS
            .into_iter()
            .zip(scores)
            .find(|&(_, score)| score == best)
            .map(|(d, _)| d);
    }
    // A lone column of bits in groups, such as `0110 1001`, is not split.
    let is_grouped_bits = |line: &&str| {
        line.split_whitespace()
            .all(|group| group.len() > 1 && group.bytes().all(|b| b.is_ascii_hexdigit()))
            && line.split_whitespace().map(str::len).min()
                == line.split_whitespace().map(str::len).max()
    };
    let spaces = agreement(&|line| line.split_whitespace().count() - 1);
    let is_quoted = |line: &&str| line.starts_with('"');
    let is_one_column = lines
        .iter()
        .rev()
        .take(lines.len().div_ceil(2))
        .all(is_grouped_bits)
        || lines.last().is_some_and(is_quoted);
    (2 * spaces < lines.len() || is_one_column).then_some(b',')
}

fn split_at_delimiter(text: &str, delimiter: u8) -> Result<Vec<Row>> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let mut rows = Vec::new();
    for cells in reader.into_records() {
        let cells = cells.map_err(crate::Error::new)?;
        // A record's position is in front of the empty lines above it.
        let (line, offset) = cells.position().map_or((1, 0), |at| (at.line(), at.byte()));
        let rest = text.as_bytes().get(offset as usize..).unwrap_or_default();
        let line = line as usize + rest.iter().take_while(|&&byte| byte == b'\n').count();
        rows.push(Row { line, cells });
    }
    if let Some(last) = rows.last() {
        let swallowed_lines = last
            .cells
            .iter()
            .next_back()
            .is_some_and(|cell| cell.contains('\n'));
        require!(
            !swallowed_lines || text.trim_end().ends_with('"'),
            "line {}: a quote opens and never closes: remove or close it",
            last.line
        );
    }
    Ok(rows)
}

fn split_at_spaces(text: &str) -> Vec<Row> {
    let rows = text.lines().zip(1..).map(|(text, line)| {
        let mut cells: Vec<&str> = text.split_whitespace().collect();
        // numpy.savetxt puts a lone # in front of its header, which would shift the names.
        let heading;
        if let ["#" | "%", first, ..] = cells[..] {
            heading = format!("#{first}");
            cells.splice(..2, [heading.as_str()]);
        }
        Row {
            line,
            cells: cells.into(),
        }
    });
    rows.collect()
}
