//! Reads rows of numbers as text, from a spreadsheet, from `numpy.savetxt` or from Fortran.
//!
//! Such a table is either a field, with x along a row and the lowest y in the first row, or the points of a
//! tabulated function. Titles above the numbers, `#` comments and empty rows are skipped. `rows` splits the text, and
//! `numbers` parses its entries.

mod numbers;
mod rows;

use std::fs::File;
use std::io::{BufRead, Read};
use std::path::Path;

use self::rows::Table;
pub use self::rows::decode_text;
use super::loader::FileKind;
use super::{CHECK_PATH, FieldLoader};
use crate::error::Result;

// A field's file may have so many bytes for each value that it can rightly hold, and so many more for its
// titles.
const BYTES_PER_VALUE: u64 = 64;
const SPARE_BYTES: u64 = 1 << 20;

/// The limit on the file of a tabulated function, in MiB.
const LARGEST_POINTS_FILE_MIB: u64 = 32;

/// What is wrong with a table, and what the user can do about it. The caller adds the config's key and the
/// path.
#[derive(Debug)]
pub struct TableError {
    pub cause: String,
    pub remedy: String,
}

impl TableError {
    fn new(cause: impl ToString, remedy: &str) -> Self {
        Self { cause: cause.to_string(), remedy: remedy.to_owned() }
    }
}

/// The points of a tabulated function.
#[derive(Default)]
pub struct Points {
    pub points: Vec<[f64; 2]>,
    /// What may have been misread.
    pub warnings: Vec<String>,
}

/// Reads a table as a field.
pub fn read(loader: &mut FieldLoader, file: impl BufRead) -> Result<()> {
    let most_bytes = BYTES_PER_VALUE * loader.most_values() as u64 + SPARE_BYTES;
    let mut bytes = Vec::new();
    file.take(most_bytes).read_to_end(&mut bytes).map_err(|error| loader.unreadable(error))?;

    // Files of unknown formats end up here too, so a file is called too long only once it is known to be a
    // table.
    let text = decode_text(&bytes);
    let Some(table) = Table::new(&text, 0).map_err(|error| loader.error(error.cause, error.remedy))? else {
        let remedy = "use .npy, .npz, .mat, VTK, PNG, TIFF, JPEG, raw values with a `dtype`, or rows of numbers as text";
        return Err(loader.error("it is neither an array, an image nor a table of numbers", remedy));
    };
    if bytes.len() as u64 == most_bytes {
        let remedy = r#"add "resample": true, or use more cells"#;
        return Err(loader.error("it is too long for this grid", remedy));
    }

    let mut values = Vec::new();
    let mut width = 0;
    for row in table.rows() {
        if values.is_empty() {
            width = row.entries.len();
        } else if row.entries.len() != width {
            let cause =
                format!("line {} has {} values, and the first row has {width}", row.line, row.entries.len());
            return Err(loader.error(cause, "give every row a value for each x"));
        }
        for column in 0..width {
            values.push(table.number(&row, column).map_err(|error| loader.error(error.cause, error.remedy))?);
        }
    }
    for warning in &table.warnings {
        tracing::warn!("{}: {warning}", loader.path.display());
    }
    loader.begin(&[width, values.len() / width], FileKind::Table)?;
    loader.put(0, &values)
}

/// Reads the points of a tabulated function from a file. See `parse_columns`.
pub fn read_columns(path: &Path, columns: Option<[usize; 2]>) -> Result<Points, TableError> {
    parse_columns(&read_limited(path, LARGEST_POINTS_FILE_MIB, "keep every few rows")?, columns)
}

/// Reads a whole file, unless it has `most_mib` MiB or more. `how_to_shorten` is the remedy for one that has.
pub fn read_limited(path: &Path, most_mib: u64, how_to_shorten: &str) -> Result<Vec<u8>, TableError> {
    let most_bytes = most_mib << 20;
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(most_bytes).read_to_end(&mut bytes))
        .map_err(|error| TableError::new(error, CHECK_PATH))?;
    if bytes.len() as u64 == most_bytes {
        return Err(TableError::new(format!("it is over {most_mib} MiB long"), how_to_shorten));
    }
    Ok(bytes)
}

/// The numbers in two `columns` of each row of a table, which count from 0. If the user has named none, they are the
/// first two, and a table that seems to mean others gets a warning.
pub fn parse_columns(bytes: &[u8], columns: Option<[usize; 2]>) -> Result<Points, TableError> {
    let [argument_column, value_column] = columns.unwrap_or([0, 1]);
    let text = decode_text(bytes);
    let Some(mut table) = Table::new(&text, argument_column.min(value_column))? else {
        return Err(TableError::new(
            "it has no row of numbers",
            "save it as CSV, with a column for the argument and one for the value",
        ));
    };

    let mut points = Vec::new();
    let mut first_number_count = None;
    for row in table.rows() {
        points.push([table.number(&row, argument_column)?, table.number(&row, value_column)?]);
        // A comma in `1,200.5` that is not in quotes makes one more entry, and moves the columns after it.
        let number_count = row.number_count();
        if number_count != *first_number_count.get_or_insert(number_count) && table.warnings.is_empty() {
            table.warnings.push(format!(
                "line {} has another count of numbers than the first row, so its columns may be out of place",
                row.line
            ));
        }
    }

    if columns.is_none() {
        let is_ordered = |column: usize| {
            points.is_sorted_by(|a, b| a[column] < b[column])
                || points.is_sorted_by(|a, b| a[column] > b[column])
        };
        let counts_rows = points.windows(2).all(|pair| pair[1][0] == pair[0][0] + 1.0);
        let has_unnamed_first_column = table
            .header
            .as_ref()
            .is_some_and(|header| header.entry(0).is_empty() && header.entries.len() > 2);
        if counts_rows && has_unnamed_first_column {
            table.warnings.push(
                r#"its first column seems only to number the rows; if so, add "columns": [2, 3]"#.to_owned(),
            );
        } else if !is_ordered(0) && is_ordered(1) {
            table.warnings.push(r#"its second column is in order and its first is not; if the second is the argument, add "columns": [2, 1]"#.to_owned());
        }
    }
    Ok(Points { points, warnings: table.warnings })
}
