//! Splits the text of a table into rows of entries, and finds where its titles end.

use super::TableError;
use super::numbers::{DecimalMarks, Reading, is_missing, read_entry, starts_with_error};

/// The signs that may separate entries, in the order of preference. `None` stands for spaces.
const SEPARATORS: [Option<char>; 4] = [Some(';'), Some('\t'), Some(','), None];
/// The separator is chosen from this many lines, and from this many entries of each.
const SAMPLE_SIZE: usize = 200;

/// Decodes UTF-8, or UTF-16 with a byte-order mark, and turns each `\r\n` into `\n`.
pub fn decode_text(bytes: &[u8]) -> String {
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => decode_utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => decode_utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    };
    text.replace("\r\n", "\n")
}

fn decode_utf16(bytes: &[u8], code_unit: fn([u8; 2]) -> u16) -> String {
    let (pairs, _) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(code_unit).collect();
    String::from_utf16_lossy(&units)
}

/// Each line that holds anything, after its number and without its comment. The fence of a Markdown block holds nothing.
fn content_lines(text: &str) -> impl DoubleEndedIterator<Item = (usize, &str)> {
    fn without_comment(line: &str) -> &str {
        let mut is_quoted = false;
        let opens_comment = |&(start, sign): &(usize, char)| {
            is_quoted ^= sign == '"';
            sign == '#' && !is_quoted && !starts_with_error(&line[start..])
        };
        let comment = line.char_indices().find(opens_comment).map(|(start, _)| start);
        &line[..comment.unwrap_or(line.len())]
    }
    let lines: Vec<&str> = text.split(['\n', '\r']).map(without_comment).collect();
    let numbered = lines.into_iter().enumerate().map(|(index, line)| (index + 1, line));
    numbered.filter(|(_, line)| !line.trim().is_empty() && !line.starts_with("```"))
}

/// Splits a line at the separators that are not in quotes. Spreadsheets pad rows with separators, so empty entries at
/// the end are dropped.
fn split_entries(line: &str, separator: Option<char>) -> Vec<&str> {
    // A non-breaking space separates entries only where no other space does. It may group digits.
    let has_plain_spaces = line.trim().contains([' ', '\t']);
    let mut is_quoted = false;
    let separates = |sign: char| {
        is_quoted ^= sign == '"';
        let is_space = if has_plain_spaces { sign.is_ascii_whitespace() } else { sign.is_whitespace() };
        !is_quoted && separator.map_or(is_space, |separator| sign == separator)
    };
    let mut entries: Vec<&str> =
        line.split(separates).map(|entry| entry.trim().trim_matches('"').trim()).collect();
    if separator.is_none() {
        entries.retain(|entry| !entry.is_empty());
    }
    while entries.last() == Some(&"") {
        entries.pop();
    }
    entries
}

fn is_number(entry: &str) -> bool {
    read_entry(entry) != Reading::Text
}

/// The separator under which the last lines have the most numbers. The numbers in rows that start with a number
/// decide, and after those all numbers. In a tie, the one that leaves the least text wins.
fn choose_separator(text: &str) -> Option<char> {
    let sample: Vec<&str> = content_lines(text).rev().take(SAMPLE_SIZE).map(|(_, line)| line).collect();
    let score = |separator: &Option<char>| {
        let mut in_rows_of_numbers = 0;
        let mut numbers = 0;
        let mut texts = 0;
        for entries in sample.iter().map(|line| split_entries(line, *separator)) {
            let entries = &entries[..entries.len().min(SAMPLE_SIZE)];
            let count = entries.iter().filter(|entry| is_number(entry)).count();
            in_rows_of_numbers +=
                if entries.first().is_some_and(|first| is_number(first)) { count } else { 0 };
            numbers += count;
            texts += entries.len() - count;
        }
        (in_rows_of_numbers, numbers, std::cmp::Reverse(texts))
    };
    // `max_by_key` takes the last of equals.
    SEPARATORS.into_iter().rev().max_by_key(score).flatten()
}

/// One line of a table, split into its entries.
pub struct Row<'a> {
    /// The line's number in the file, from 1.
    pub line: usize,
    pub entries: Vec<&'a str>,
}

impl<'a> Row<'a> {
    /// The entry in a column, which counts from 0. It is empty past the end of the row.
    pub fn entry(&self, column: usize) -> &'a str {
        self.entries.get(column).copied().unwrap_or_default()
    }

    pub fn number_count(&self) -> usize {
        self.entries.iter().filter(|entry| is_number(entry)).count()
    }

    fn error(&self, column: usize, remedy: impl Into<String>) -> TableError {
        let shown = self.entry(column).escape_debug().to_string();
        TableError {
            cause: format!("line {} has \"{shown:.20}\" in column {}", self.line, column + 1),
            remedy: remedy.into(),
        }
    }
}

/// The text of a table, with its notation.
pub struct Table<'a> {
    text: &'a str,
    separator: Option<char>,
    marks: DecimalMarks,
    /// The line of the first row of numbers.
    first_line: usize,
    /// The row above that one, if there is any.
    pub header: Option<Row<'a>>,
    pub warnings: Vec<String>,
}

impl<'a> Table<'a> {
    /// The rows of numbers start with the first that has a number in the `key_column`. Returns `None` if there is no
    /// such row, or if the file is binary.
    pub fn new(text: &'a str, key_column: usize) -> Result<Option<Self>, TableError> {
        if text.contains('\0') {
            return Ok(None);
        }
        let separator = choose_separator(text);
        let mut table = Self {
            text,
            separator,
            marks: DecimalMarks::default(),
            first_line: 0,
            header: None,
            warnings: Vec::new(),
        };

        let mut header = None;
        let mut rows = table.rows();
        let first_row = loop {
            match rows.next() {
                Some(row) if is_number(row.entry(key_column)) => break row,
                Some(row) => header = Some(row),
                None => return Ok(None),
            }
        };
        drop(rows);
        table.first_line = first_row.line;
        if let Some(header) = &header {
            table.warnings.extend(check_is_title(header, &first_row, key_column)?);
        }
        table.header = header;

        // Only a comma inside an entry can make a point anything but the decimal mark.
        if text.contains(',') && (separator != Some(',') || text.contains('"')) {
            let mut marks = DecimalMarks::default();
            table.rows().flat_map(|row| row.entries).for_each(|entry| marks.note(read_entry(entry)));
            table.marks = marks;
        }
        Ok(Some(table))
    }

    /// The rows that are not empty, from the first row of numbers on.
    pub fn rows(&self) -> impl Iterator<Item = Row<'a>> + use<'a> {
        let Self { separator, first_line, .. } = *self;
        let lines = content_lines(self.text).filter(move |&(line, _)| line >= first_line);
        lines
            .map(move |(line, text)| Row { line, entries: split_entries(text, separator) })
            .filter(|row| !row.entries.is_empty())
    }

    /// The finite number in a column of a row.
    pub fn number(&self, row: &Row, column: usize) -> Result<f64, TableError> {
        let entry = row.entry(column);
        match read_entry(entry) {
            Reading::Number(value, _) if value.is_finite() => Ok(value),
            Reading::Ambiguous(value, mark) => match self.marks.is_decimal(mark, self.separator) {
                Some(true) => Ok(value),
                // The mark groups three digits, as in 1,234.
                Some(false) => Ok((1000.0 * value).round()),
                None => Err(row.error(column, format!("it may be {value} or {:.0}; save the numbers with a decimal point, and no grouping of digits", 1000.0 * value))),
            },
            _ if is_number(entry.trim_start_matches('(').trim_end_matches([')', '-'])) && entry.ends_with([')', '-']) => {
                Err(row.error(column, "it may be a negative number or a note; write a minus sign before the number"))
            }
            _ => Err(row.error(column, "give a finite number there")),
        }
    }
}

/// Makes sure that the row just above the numbers is no row of numbers with a bad entry in its `key_column`. If it
/// might be either, this returns a warning.
fn check_is_title(header: &Row, first_row: &Row, key_column: usize) -> Result<Option<String>, TableError> {
    let entry = header.entry(key_column);
    let has_other_numbers = header.number_count() > 0;
    // A word may end in a digit, as `run1` does. In `about 3` or `<0.1`, the digits are a number of their own.
    let holds_number = entry.contains(|sign: char| sign.is_ascii_digit())
        && (!entry.starts_with(char::is_alphabetic) || entry.split(' ').any(is_number));
    let is_as_wide = header.entries.len() == first_row.entries.len();

    let is_bad_row = if has_other_numbers {
        is_missing(entry) || holds_number
    } else {
        !entry.is_empty() && is_missing(entry)
    };
    if is_as_wide && is_bad_row {
        let remedy = "give a finite number there, or start the line with # if it is a title; pandas leaves out its labels with index=False and header=False";
        return Err(header.error(key_column, remedy));
    }
    let may_be_bad_row = has_other_numbers && (is_as_wide || is_missing(entry) || holds_number);
    Ok(may_be_bad_row.then(|| {
        format!("line {} has numbers, but is skipped as a title; start it with # if it is one", header.line)
    }))
}
