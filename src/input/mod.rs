//! Reads initial fields and masks from users' files: arrays, images and tables of numbers.
//!
//! Each format has a reader in a file of its own. A reader tells a [`FieldLoader`] the file's shape, and then
//! hands it the values. The `FieldLoader` checks them, applies a label or resamples if the config asks for
//! that, and passes them on to the caller's *sink*. Values travel in *pieces* of consecutive cells, so that
//! for most formats the host never holds a whole field. docs/input.md lists the formats and their
//! orientations.
//!
//! Lists of lengths have x first, and cells are numbered with x fastest, unless a comment says otherwise.

mod dtype;
mod folder;
mod jpeg;
mod loader;
mod mat;
mod npy;
mod npy_header;
mod npz;
mod pixels;
mod png;
mod raw;
mod resampling;
pub mod table;
pub mod tdb;
#[cfg(test)]
mod tests;
mod tiff;
pub mod vti;
mod vtk;

use std::fs::File;
use std::io::{BufRead, BufReader, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;

pub use self::dtype::Dtype;
pub use self::loader::FieldLoader;
use crate::error::Result;
use crate::grid::Grid;

/// About how many values a sink is given at once.
pub const PIECE_VALUES: usize = 1 << 18;
/// The usual extensions of the files that can be read.
pub const EXTENSIONS: [&str; 13] =
    ["npy", "npz", "png", "tif", "tiff", "jpg", "jpeg", "raw", "csv", "txt", "mat", "vti", "vtk"];
/// Deflate packs at most this many bytes into one, which bounds what a compressed file can hold.
const MOST_DEFLATE_RATIO: u64 = 1032;

/// The remedy for a file that cannot be opened.
const CHECK_PATH: &str = "give the file's path from the config's folder";
/// The remedy for a file that is damaged.
const SAVE_AGAIN: &str = "save it again";

/// A file that holds a field, and how the config asks for it to be read.
#[derive(Debug, Clone, Default)]
pub struct FieldSource {
    /// A file, or a folder with a file for each z.
    pub path: PathBuf,
    /// The field's values for black and for white in an image, or for the cells without and with the label.
    pub range: Option<[f64; 2]>,
    /// If given, the field only marks the cells in which the file stores this value.
    pub label: Option<f64>,
    /// The name of the array to read, from a file that holds several.
    pub array: Option<String>,
    /// The channel to read from an image, counted from 0.
    pub channel: Option<usize>,
    /// If given, the file holds raw values of this type.
    pub dtype: Option<Dtype>,
    /// Whether the file may have other counts of cells than the grid.
    pub resamples: bool,
}

impl FieldSource {
    fn range_or_default(&self) -> [f64; 2] {
        self.range.unwrap_or([0.0, 1.0])
    }
}

/// Reads a field for the grid, and hands its values to `sink` in pieces, each with the index of its first
/// cell. The pieces come in any order. `key` is the config's key that names the file, such as
/// `initial.c.file`.
pub fn read(
    source: &FieldSource,
    key: &str,
    grid: &Grid,
    mut sink: impl FnMut(usize, &[f64]) -> Result<()>,
) -> Result<()> {
    let mut loader = FieldLoader::new(source, key, grid, &mut sink);
    if source.path.is_dir() {
        folder::read(&mut loader)?;
    } else {
        read_file(&mut loader)?;
    }
    loader.finish()
}

/// Opens and decodes the file at the loader's current path.
fn read_file(loader: &mut FieldLoader) -> Result<()> {
    let file = File::open(&loader.path).map_err(|error| loader.unreadable(error))?;
    decode(loader, BufReader::new(file))
}

#[derive(Clone, Copy)]
enum Format {
    Npy,
    Npz,
    Mat,
    Vti,
    Vtk,
    Png,
    Jpeg,
    Tiff,
    Raw,
    Table,
}

impl Format {
    /// Tells the format from a file's first bytes. Text has no signature, so anything unknown is tried as a
    /// table.
    fn detect(start: &[u8]) -> Self {
        match start {
            _ if start.starts_with(npy_header::MAGIC) => Self::Npy,
            // A ZIP archive starts with a 3 here, or with a 5 if it is empty.
            [b'P', b'K', 3 | 5, ..] => Self::Npz,
            _ if start.starts_with(b"MATLAB ") => Self::Mat,
            _ if start.starts_with(b"<?xml") || start.starts_with(b"<VTKFile") => Self::Vti,
            _ if start.starts_with(vtk::SIGNATURE) => Self::Vtk,
            [0x89, b'P', b'N', b'G', ..] => Self::Png,
            [0xff, 0xd8, 0xff, ..] => Self::Jpeg,
            // The letters give the byte order. 42 is classic TIFF, and 43 is BigTIFF.
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Self::Tiff,
            _ => Self::Table,
        }
    }

    fn has_named_arrays(self) -> bool {
        matches!(self, Self::Npz | Self::Mat | Self::Vti | Self::Vtk)
    }

    /// As `detect`, but raw values have no signature either. A file holds those if it has a `dtype`, or the ending
    /// .raw, or if it is no text and has just the size for them.
    fn of_file(loader: &FieldLoader, start: &[u8]) -> Self {
        let format = Self::detect(start);
        let has_raw_size = raw::implied_dtype(loader).is_some();
        let is_named_raw = loader.path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("raw"));
        let is_utf16 = start.starts_with(&[0xff, 0xfe]) || start.starts_with(&[0xfe, 0xff]);
        let is_binary =
            !is_utf16 && start.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace());
        match format {
            _ if loader.source.dtype.is_some() || (is_named_raw && has_raw_size) => Self::Raw,
            Self::Table if is_binary && (is_named_raw || has_raw_size) => Self::Raw,
            _ => format,
        }
    }
}

/// Passes a file to the reader of its format. The content tells the format, whatever the file is called.
pub fn decode(loader: &mut FieldLoader, mut file: impl BufRead + Seek) -> Result<()> {
    loader.file_bytes = file
        .seek(SeekFrom::End(0))
        .and_then(|end| file.rewind().map(|()| end))
        .map_err(|error| loader.unreadable(error))?;
    let format = Format::of_file(loader, file.fill_buf().map_err(|error| loader.unreadable(error))?);
    if loader.source.channel.is_some() && !matches!(format, Format::Png | Format::Jpeg | Format::Tiff) {
        return Err(loader.error("`channel` is for images", "remove `channel`"));
    }
    if loader.source.array.is_some() && !format.has_named_arrays() {
        let cause = "`array` is for .npz, .mat and VTK files, which hold several";
        return Err(loader.error(cause, "remove `array`"));
    }
    match format {
        Format::Npy => npy::read(loader, file),
        Format::Npz => npz::read(loader, file),
        Format::Mat => mat::read(loader, file),
        Format::Vti => vti::read(loader, file),
        Format::Vtk => vtk::read(loader, file),
        Format::Raw => raw::read(loader, file),
        Format::Png => png::read(loader, file),
        Format::Jpeg => jpeg::read(loader, file),
        Format::Tiff => tiff::read(loader, file),
        Format::Table => table::read(loader, file),
    }
}

/// Cuts the indices of so many cells into pieces of `PIECE_VALUES`, so that the host need not hold all at
/// once.
pub fn piece_ranges(cells: usize) -> impl Iterator<Item = Range<usize>> {
    (0..cells).step_by(PIECE_VALUES).map(move |first| first..cells.min(first.saturating_add(PIECE_VALUES)))
}

/// Cuts a whole field into pieces, each with the index of its first cell.
pub fn pieces(values: &[f64]) -> impl Iterator<Item = (usize, &[f64])> {
    piece_ranges(values.len()).map(|cells| (cells.start, &values[cells]))
}

/// How many rows of this width make one piece. A piece has at least one row, however long that is.
fn rows_per_piece(width: usize) -> usize {
    (PIECE_VALUES / width).max(1)
}

/// A shape without its axes of length 1, as `numpy.squeeze` gives it.
fn squeezed(lengths: &[usize]) -> Vec<usize> {
    lengths.iter().copied().filter(|&length| length != 1).collect()
}
