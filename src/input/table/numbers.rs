//! Parses the entries of a table as numbers, in the notations of spreadsheets and of Fortran.
//!
//! Either of `.` and `,` may be the decimal mark, and the other may then group the digits. Most entries show which
//! is which. One like `1,200` does not, so it follows what the other entries of its table show. If those disagree,
//! it is refused.

/// The words and signs that programs write for a value that is missing, in lower case.
const MISSING: [&str; 10] = ["n/a", "n.a.", "na", "nd", "n.d.", "null", "none", "missing", "?", "--"];
/// The errors that a spreadsheet shows in a cell.
const SPREADSHEET_ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];
/// The signs besides `.` and `,` that may group digits: an apostrophe, and non-breaking or thin spaces.
const GROUPING_SIGNS: [char; 5] = ['\'', '’', '\u{a0}', '\u{202f}', '\u{2009}'];

/// What an entry says by itself.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reading {
    /// A number, with the decimal mark that it shows its table to have, if it shows one.
    Number(f64, Option<char>),
    /// The mark may be the decimal one, which gives this number. Or it may group digits, which gives a thousand
    /// times that.
    Ambiguous(f64, char),
    Text,
}

/// Whether text starts with one of the errors of a spreadsheet, and so with a `#` that opens no comment.
pub fn starts_with_error(text: &str) -> bool {
    SPREADSHEET_ERRORS.iter().any(|error| text.starts_with(error))
}

/// Whether an entry stands for a value that is missing.
pub fn is_missing(entry: &str) -> bool {
    entry.is_empty()
        || starts_with_error(entry)
        || MISSING.iter().any(|word| entry.eq_ignore_ascii_case(word))
}

/// Whether digits are grouped in threes by this sign, as in `12,345,678`.
fn is_grouped(whole_part: &str, sign: char) -> bool {
    let mut groups = whole_part.trim_start_matches(['+', '-']).split(sign);
    let has_digits = |group: &str, counts: std::ops::RangeInclusive<usize>| {
        counts.contains(&group.len()) && group.bytes().all(|byte| byte.is_ascii_digit())
    };
    let starts_well = groups.next().is_some_and(|first| has_digits(first, 1..=3) && !first.starts_with('0'));
    starts_well && whole_part.contains(sign) && groups.all(|group| has_digits(group, 3..=3))
}

/// Replaces a typographic minus sign, wide digits and Fortran's `D` by what Rust parses.
fn plain_sign(sign: char) -> char {
    /// The wide forms of ASCII's signs lie this far above those.
    const WIDE_OFFSET: u32 = 0xfee0;
    match sign {
        '−' => '-',
        'd' | 'D' => 'e',
        '！'..='～' => char::from_u32(u32::from(sign) - WIDE_OFFSET).unwrap_or(sign),
        _ => sign,
    }
}

pub fn read_entry(entry: &str) -> Reading {
    match entry.parse() {
        Ok(value) if is_grouped(entry, '.') => Reading::Ambiguous(value, '.'),
        Ok(value) => Reading::Number(value, entry.contains('.').then_some('.')),
        Err(_) => read_unusual(&entry.chars().map(plain_sign).collect::<String>()).unwrap_or(Reading::Text),
    }
}

fn read_unusual(entry: &str) -> Option<Reading> {
    let other_mark = |mark: char| if mark == '.' { ',' } else { '.' };
    for mark in ['.', ','] {
        if is_grouped(entry, mark) {
            return Some(match entry.matches(mark).count() {
                1 => Reading::Ambiguous(entry.replace(mark, ".").parse().ok()?, mark),
                _ => Reading::Number(entry.replace(mark, "").parse().ok()?, Some(other_mark(mark))),
            });
        }
    }

    // The last mark is the decimal one. What comes before it may be grouped by any other sign.
    let (whole_part, fraction) = entry.split_at(entry.rfind(['.', ',']).unwrap_or(entry.len()));
    let mark = fraction.chars().next();
    if mark.is_some() && fraction.len() == 1 {
        return None;
    }
    let grouping =
        GROUPING_SIGNS.into_iter().chain(mark.map(other_mark)).find(|&sign| is_grouped(whole_part, sign));
    let mut plain = whole_part.replace(|sign| Some(sign) == grouping, "") + &fraction.replace(',', ".");

    // Fortran leaves the letter out of an exponent of three digits, as in `1.0-100`.
    if let [.., b'0'..=b'9', b'+' | b'-', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9'] = fraction.as_bytes() {
        plain.insert(plain.len() - 4, 'e');
    }
    Some(Reading::Number(plain.parse().ok()?, mark))
}

/// The decimal marks that the entries of a table show.
#[derive(Debug, Clone, Copy, Default)]
pub struct DecimalMarks {
    pub point: bool,
    pub comma: bool,
}

impl DecimalMarks {
    pub fn note(&mut self, reading: Reading) {
        self.point |= matches!(reading, Reading::Number(_, Some('.')));
        self.comma |= matches!(reading, Reading::Number(_, Some(',')));
    }

    /// Whether the `mark` of an ambiguous entry is the decimal one, or `None` if the table does not say.
    pub fn is_decimal(self, mark: char, separator: Option<char>) -> Option<bool> {
        match (self.point, self.comma) {
            (true, true) => None,
            (true, false) => Some(mark == '.'),
            (false, true) => Some(mark == ','),
            // Both conventions put quotes around a comma in a file that commas separate.
            (false, false) => (separator != Some(mark)).then_some(true),
        }
    }
}
