//! Reads one array from a file in VTK's legacy format, if its data set is a regular grid.
//!
//! After three lines that name the format, the file is a sequence of keywords. `DIMENSIONS` counts the grid's points.
//! The arrays after `POINT_DATA` have a value for each point, and those after `CELL_DATA` one for each cell between the
//! points. Either way, each value becomes one cell. The values follow their array's header with x fastest, as text or
//! as big-endian bytes.

use std::io::{self, BufRead, Read, Seek, SeekFrom};

use super::dtype::Dtype;
use super::loader::FileKind;
use super::{FieldLoader, npy, piece_ranges};
use crate::error::Result;

pub const SIGNATURE: &[u8] = b"# vtk DataFile";
/// No line of keywords is longer than this, and no number.
const LONGEST_LINE: u64 = 1024;
const REMEDY: &str = "save it as STRUCTURED_POINTS, with an array that has one value for each cell or point";

/// An array with one value for each cell or point.
struct Scalars {
    name: String,
    dtype: Dtype,
    lengths: Vec<usize>,
    /// Where its values start in the file.
    start: u64,
}

struct Reader<R> {
    file: R,
    is_binary: bool,
}

fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::other(cause.into())
}

fn parse_dtype(name: &str) -> io::Result<Dtype> {
    let code = match name.to_lowercase().as_str() {
        "unsigned_char" | "vtktypeuint8" => "u1",
        "char" | "signed_char" | "vtktypeint8" => "i1",
        "unsigned_short" | "vtktypeuint16" => "u2",
        "short" | "vtktypeint16" => "i2",
        "unsigned_int" | "vtktypeuint32" => "u4",
        "int" | "vtkidtype" | "vtktypeint32" => "i4",
        "unsigned_long" | "vtktypeuint64" => "u8",
        "long" | "vtktypeint64" => "i8",
        "float" | "vtktypefloat32" => "f4",
        "double" | "vtktypefloat64" => "f8",
        _ => "",
    };
    Dtype::parse(&format!(">{code}")).ok_or_else(|| invalid(format!("it has values of the type {name:?}")))
}

fn parse_count(word: &str) -> io::Result<usize> {
    word.parse().map_err(|_| invalid(format!("{word:?} is no count")))
}

impl<R: BufRead + Seek> Reader<R> {
    /// The words of the next line, which may be none. Returns `None` at the end of the file.
    fn line(&mut self) -> io::Result<Option<Vec<String>>> {
        let mut bytes = Vec::new();
        let length = self.file.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut bytes)?;
        Ok((length > 0)
            .then(|| String::from_utf8_lossy(&bytes).split_whitespace().map(str::to_owned).collect()))
    }

    /// The next value of an array that is written as text.
    fn number(&mut self) -> io::Result<f64> {
        let mut word = Vec::new();
        for byte in self.file.by_ref().take(LONGEST_LINE).bytes() {
            match byte? {
                byte if !byte.is_ascii_whitespace() => word.push(byte),
                _ if word.is_empty() => {}
                _ => break,
            }
        }
        let word = String::from_utf8_lossy(&word);
        word.parse().map_err(|_| {
            invalid(if word.is_empty() {
                "it ends before its last value".to_owned()
            } else {
                format!("{word:?} is no number")
            })
        })
    }

    fn skip_values(&mut self, count: usize, dtype: Dtype) -> io::Result<()> {
        if self.is_binary {
            let bytes = count.checked_mul(dtype.bytes).and_then(|bytes| i64::try_from(bytes).ok());
            self.file.seek_relative(bytes.ok_or_else(|| invalid("an array is too large"))?)
        } else {
            (0..count).try_for_each(|_| self.number().map(drop))
        }
    }

    /// Walks through the keywords, and lists the arrays.
    fn list_scalars(&mut self) -> io::Result<Vec<Scalars>> {
        let mut found = Vec::new();
        let mut points = [0; 3];
        let mut lengths: Vec<usize> = Vec::new();
        let mut is_in_metadata = false;
        while let Some(words) = self.line()? {
            // A block of metadata ends with an empty line.
            is_in_metadata &= !words.is_empty();
            let Some(keyword) = words.first().filter(|_| !is_in_metadata).map(|word| word.to_uppercase())
            else {
                continue;
            };
            let tuples = lengths.iter().fold(1, |product: usize, &length| product.saturating_mul(length));
            let colour_type = parse_dtype("unsigned_char")?;

            // An array's name, its type, and its counts of tuples and of components.
            let (name, dtype, count, components) = match (keyword.as_str(), &words[1..]) {
                ("DATASET", [kind])
                    if !["STRUCTURED_POINTS", "RECTILINEAR_GRID"].contains(&kind.to_uppercase().as_str()) =>
                {
                    return Err(invalid(format!("its data set is {kind:?}")));
                }
                ("DIMENSIONS", [x, y, z]) => {
                    points = [parse_count(x)?, parse_count(y)?, parse_count(z)?];
                    continue;
                }
                ("POINT_DATA" | "CELL_DATA", _) => {
                    let is_of_cells = keyword == "CELL_DATA";
                    lengths = points
                        .iter()
                        .map(|&count| if is_of_cells { count.max(2) - 1 } else { count })
                        .collect();
                    continue;
                }
                ("METADATA", []) => {
                    is_in_metadata = true;
                    continue;
                }
                ("DATASET" | "ORIGIN" | "SPACING" | "ASPECT_RATIO" | "FIELD", _) => continue,
                ("X_COORDINATES" | "Y_COORDINATES" | "Z_COORDINATES", [count, dtype]) => {
                    (None, parse_dtype(dtype)?, parse_count(count)?, 1)
                }
                ("SCALARS", [name, dtype, components @ ..]) => {
                    self.skip_table_name()?;
                    (
                        Some(name),
                        parse_dtype(dtype)?,
                        tuples,
                        components.first().map_or(Ok(1), |count| parse_count(count))?,
                    )
                }
                ("COLOR_SCALARS", [_, components]) => (None, colour_type, tuples, parse_count(components)?),
                ("LOOKUP_TABLE", [_, count]) => (None, colour_type, parse_count(count)?, 4),
                ("VECTORS" | "NORMALS", [_, dtype]) => (None, parse_dtype(dtype)?, tuples, 3),
                ("TENSORS", [_, dtype]) => (None, parse_dtype(dtype)?, tuples, 9),
                // An array of a FIELD starts with its own name.
                (_, [components, count, dtype]) => {
                    (words.first(), parse_dtype(dtype)?, parse_count(count)?, parse_count(components)?)
                }
                _ => return Err(invalid(format!("it has the unknown keyword {keyword:.40?}"))),
            };

            if let Some(name) = name.filter(|_| components == 1 && count == tuples && !lengths.is_empty()) {
                found.push(Scalars {
                    name: name.replace("%20", " "),
                    dtype,
                    lengths: lengths.clone(),
                    start: self.file.stream_position()?,
                });
            }
            self.skip_values(count.saturating_mul(components), dtype)?;
        }
        Ok(found)
    }

    /// Skips the line `LOOKUP_TABLE name`, with which some files follow `SCALARS`.
    fn skip_table_name(&mut self) -> io::Result<()> {
        let start = self.file.stream_position()?;
        let words = self.line()?.unwrap_or_default();
        if !words.first().is_some_and(|word| word.eq_ignore_ascii_case("LOOKUP_TABLE")) {
            self.file.seek(SeekFrom::Start(start))?;
        }
        Ok(())
    }
}

pub fn read(loader: &mut FieldLoader, file: impl BufRead + Seek) -> Result<()> {
    let mut reader = Reader { file, is_binary: false };
    let mut list = || {
        // The signature and a title come before the encoding.
        let [_, _, encoding] = [reader.line()?, reader.line()?, reader.line()?];
        reader.is_binary =
            encoding.unwrap_or_default().iter().any(|word| word.eq_ignore_ascii_case("BINARY"));
        reader.list_scalars()
    };
    let arrays = list().map_err(|error| loader.error(error, REMEDY))?;
    let names: Vec<String> = arrays.iter().map(|array| array.name.clone()).collect();
    let Scalars { dtype, lengths, start, .. } = &arrays[loader.choose_array(&names)?];

    loader.begin(lengths, FileKind::Table)?;
    let count = lengths.iter().product();
    reader.file.seek(SeekFrom::Start(*start)).map_err(|error| loader.unreadable(error))?;
    if reader.is_binary {
        loader.check_is_long_enough(loader.file_bytes, dtype.bytes as f64)?;
        return npy::read_c_order(loader, reader.file, *dtype, count);
    }
    for cells in piece_ranges(count) {
        let values: io::Result<Vec<f64>> = cells.clone().map(|_| reader.number()).collect();
        loader.put(cells.start, &values.map_err(|error| loader.damaged(error))?)?;
    }
    Ok(())
}
