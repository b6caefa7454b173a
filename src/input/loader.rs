//! What the readers of all formats share: the checks of a file's shape and values, labels, resampling and
//! errors.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::resampling::Resampler;
use super::{CHECK_PATH, FieldSource, SAVE_AGAIN, pieces, squeezed};
use crate::error::{Error, Result};
use crate::grid::Grid;

// A file that is resampled has the same limits as a grid.
const MOST_VALUES_ALONG_AXIS: usize = 1 << 22;
const MOST_VALUES: usize = 1 << 31;

/// An image whose pixels are all darker than this gets a warning, since it probably holds labels.
const NEARLY_BLACK: f64 = 0.125;
/// The most names of arrays that a message lists.
const MOST_LISTED_ARRAYS: usize = 20;

/// Receives the values of some consecutive cells, after the index of the first of them.
type Sink<'a> = &'a mut dyn FnMut(usize, &[f64]) -> Result<()>;

/// What a file is to its users. This decides how a message describes its shape, and whether `range` applies.
#[derive(Clone, Copy, PartialEq)]
pub enum FileKind {
    /// A NumPy array, whose shape is written with x last.
    Array,
    /// An image, whose pixels run from black to white.
    Image,
    /// Rows of plain numbers.
    Table,
}

/// The place of one file among the slices in a folder.
#[derive(Clone, Copy)]
pub struct Slice {
    pub index: usize,
    pub count: usize,
}

/// Takes the values that a reader finds in a file to the cells of a grid.
///
/// For each file, a reader calls `begin` with the shape, and then `put` until every value has been given
/// once. `finish` follows the last file.
pub struct FieldLoader<'a> {
    pub(super) source: &'a FieldSource,
    /// The file that is being read: the source itself, or one slice in its folder.
    pub(super) path: PathBuf,
    /// The size of that file.
    pub(super) file_bytes: u64,
    /// Which slice is being read, if the source is a folder.
    pub(super) slice: Option<Slice>,
    /// The highest brightness of any pixel so far, from 0 to 1.
    pub(super) brightest: f64,
    /// Whether any pixel so far was not opaque.
    pub(super) found_transparency: bool,
    /// The config's key that names the file.
    key: &'a str,
    pub(super) grid: &'a Grid,
    sink: Sink<'a>,
    /// The shape of one file.
    file_lengths: Vec<usize>,
    /// If the file's shape is not the grid's, this gathers the values until `finish`.
    resampler: Option<Resampler>,
    /// Whether any cell so far had the source's label.
    found_label: bool,
}

/// A shape as NumPy prints it, with x last.
fn numpy_shape(lengths: &[usize]) -> String {
    let list = lengths.iter().rev().map(usize::to_string).collect::<Vec<_>>().join(", ");
    if lengths.len() == 1 { format!("({list},)") } else { format!("({list})") }
}

/// Whether a file of this shape has any values, and is within the limits for resampling.
fn is_within_limits(lengths: &[usize]) -> bool {
    let count = lengths.iter().try_fold(1usize, |count, &length| count.checked_mul(length));
    count.is_some_and(|count| (1..=MOST_VALUES).contains(&count))
        && lengths.iter().all(|&length| length <= MOST_VALUES_ALONG_AXIS)
}

impl FileKind {
    /// Says that a file of these lengths does not fit the grid.
    fn describe_mismatch(self, lengths: &[usize], grid: &Grid) -> String {
        let size = lengths.iter().map(usize::to_string).collect::<Vec<_>>().join("x");
        match self {
            Self::Array => {
                let needed = numpy_shape(&grid.cells());
                format!("its shape is {}, but the grid needs {needed}", numpy_shape(lengths))
            }
            Self::Image => format!("the image is {size} pixels, but the grid is {grid} cells"),
            Self::Table => format!("it has {size} values, with a row's first, but the grid is {grid} cells"),
        }
    }

    fn how_to_transpose(self) -> &'static str {
        match self {
            Self::Array => "x is the last index: save the array's .T",
            Self::Image => "x runs along the width: turn the image",
            Self::Table => "x runs along a row: transpose it",
        }
    }
}

impl<'a> FieldLoader<'a> {
    /// `key` is the config's key that names the file, which errors point at.
    pub fn new(source: &'a FieldSource, key: &'a str, grid: &'a Grid, sink: Sink<'a>) -> Self {
        Self {
            source,
            path: source.path.clone(),
            file_bytes: 0,
            slice: None,
            brightest: 0.0,
            found_transparency: false,
            key,
            grid,
            sink,
            file_lengths: Vec::new(),
            resampler: None,
            found_label: false,
        }
    }

    /// An error about the file that is being read.
    pub(super) fn error(&self, cause: impl Display, remedy: impl Display) -> Error {
        Error::input(self.key, format!("{}: {cause}", self.path.display()), remedy)
    }

    /// The error for a file that the operating system cannot read.
    pub(super) fn unreadable(&self, error: std::io::Error) -> Error {
        self.error(error, CHECK_PATH)
    }

    /// The error for a file that its decoder refuses.
    pub(super) fn damaged(&self, error: impl Display) -> Error {
        self.error(format!("it is damaged, or of a kind that cannot be read ({error})"), SAVE_AGAIN)
    }

    /// The error for a file that is cut short.
    pub(super) fn cut_short(&self) -> Error {
        self.error("it is damaged: the file ends before its last value", "copy it or save it again")
    }

    /// Refuses a file that is too short for the shape that `begin` was given, before any memory is taken for that.
    /// `bytes` is the most that the file can unpack to.
    pub(super) fn check_is_long_enough(&self, bytes: u64, bytes_per_value: f64) -> Result<()> {
        let values: f64 = self.file_lengths.iter().map(|&length| length as f64).product();
        if values * bytes_per_value > bytes as f64 { Err(self.cut_short()) } else { Ok(()) }
    }

    /// The channel that the config asks for, of an image that has so many.
    pub(super) fn chosen_channel(&self, channels: usize) -> Result<Option<usize>> {
        match self.source.channel {
            Some(channel) if channel >= channels => Err(self.error(
                format!("it has no channel {}", channel + 1),
                format!("give a `channel` from 1 to {channels}"),
            )),
            channel => Ok(channel),
        }
    }

    /// The most values that a valid file can have. Readers use this to limit the memory that a file can ask
    /// for.
    pub(super) fn most_values(&self) -> usize {
        if self.source.resamples { MOST_VALUES } else { self.grid.cell_count() }
    }

    /// The index of the array to read, among the `names` of a file's arrays. It is the array that the config
    /// names, or else the only one, or else the one that is named like the field.
    pub(super) fn choose_array(&self, names: &[String]) -> Result<usize> {
        let index_of = |wanted: &str| names.iter().position(|name| name == wanted);
        let chosen = match &self.source.array {
            Some(name) => index_of(name),
            None if names.len() == 1 => Some(0),
            None => self.field_name().and_then(index_of),
        };
        chosen.ok_or_else(|| match names {
            [] => self.error("it holds no array of numbers", "save one in it"),
            [first, ..] => self.error(
                format!("its arrays are {:?}", &names[..names.len().min(MOST_LISTED_ARRAYS)]),
                format!(r#"choose one, as in "array": {first:?}"#),
            ),
        })
    }

    /// The `c` in the key `initial.c.file`. The key `mask.file` names no field.
    fn field_name(&self) -> Option<&str> {
        let without_last_part = Path::new(self.key).file_stem()?;
        Path::new(without_last_part).extension()?.to_str()
    }

    /// Takes a file's shape, before any of its values, and checks it against the grid.
    pub(super) fn begin(&mut self, file_lengths: &[usize], kind: FileKind) -> Result<()> {
        if kind != FileKind::Image && self.source.range.is_some() && self.source.label.is_none() {
            return Err(
                self.error("`range` is for images of whole numbers, and for `label`", "remove `range`")
            );
        }
        if self.slice.is_some_and(|slice| slice.index > 0) {
            return self.check_like_first_slice(file_lengths);
        }
        self.file_lengths = file_lengths.to_vec();

        // The slices of a folder are stacked along a further axis.
        let mut lengths = file_lengths.to_vec();
        lengths.extend(self.slice.map(|slice| slice.count));
        self.resampler = self.fit_to_grid(&lengths, kind)?;
        Ok(())
    }

    fn check_like_first_slice(&self, lengths: &[usize]) -> Result<()> {
        if lengths != self.file_lengths {
            let first = numpy_shape(&self.file_lengths);
            let cause = format!("its shape is {}, and the first slice's is {first}", numpy_shape(lengths));
            return Err(self.error(cause, "give all one shape"));
        }
        Ok(())
    }

    /// Checks the shape of the whole source, and returns a resampler if one is needed. Axes of length 1 are
    /// ignored.
    fn fit_to_grid(&self, lengths: &[usize], kind: FileKind) -> Result<Option<Resampler>> {
        let found = squeezed(lengths);
        let wanted = squeezed(&self.grid.shape());
        if found == wanted {
            return Ok(None);
        }

        let mismatch = kind.describe_mismatch(lengths, self.grid);
        if found.len() != wanted.len() || !is_within_limits(&found) {
            let remedy = format!("give one value for each cell of the {}D grid", self.grid.dimensions);
            return Err(self.error(mismatch, remedy));
        }
        if self.source.resamples {
            return Ok(Some(Resampler::new(&found, &wanted)));
        }

        let change_grid = format!("set grid.cells to {lengths:?}");
        if found.iter().eq(wanted.iter().rev()) {
            let remedy = format!("{}, or {change_grid}", kind.how_to_transpose());
            Err(self.error(format!("{mismatch}; it looks transposed"), remedy))
        } else {
            Err(self.error(mismatch, format!(r#"add "resample": true, or {change_grid}"#)))
        }
    }

    /// Takes some consecutive values of the current file. `first` is the index in that file of the first of
    /// them.
    pub(super) fn put(&mut self, first: usize, values: &[f64]) -> Result<()> {
        self.check_finite(first, values)?;
        let indicator = self.source.label.map(|label| self.mark_label(label, values));
        let values = indicator.as_deref().unwrap_or(values);

        let values_per_file: usize = self.file_lengths.iter().product();
        let first = first + self.slice.map_or(0, |slice| slice.index * values_per_file);
        match &mut self.resampler {
            Some(resampler) => resampler.add(first, values),
            None => (self.sink)(first, values)?,
        }
        Ok(())
    }

    fn check_finite(&self, first: usize, values: &[f64]) -> Result<()> {
        let Some(offset) = values.iter().position(|value| !value.is_finite()) else { return Ok(()) };
        let coordinate = |axis: usize| {
            let stride: usize = self.file_lengths[..axis].iter().product();
            (first + offset) / stride % self.file_lengths[axis]
        };
        // The message gives the indices in NumPy's order, with x last.
        let position: Vec<usize> = (0..self.file_lengths.len()).rev().map(coordinate).collect();
        let remedy = "every value must be finite; numpy.argwhere(~numpy.isfinite(a)) lists the others";
        Err(self.error(format!("the value at {position:?} is {}", values[offset]), remedy))
    }

    /// Replaces each stored value by one end of the range: the second if the value is the label, and else the
    /// first.
    fn mark_label(&mut self, label: f64, values: &[f64]) -> Vec<f64> {
        self.found_label |= values.contains(&label);
        let [unlabelled, labelled] = self.source.range_or_default();
        values.iter().map(|&value| if value == label { labelled } else { unlabelled }).collect()
    }

    /// Makes the checks that need the whole field, and hands a resampled field to the sink.
    pub fn finish(mut self) -> Result<()> {
        // These messages are about the whole source, and not about its last slice.
        self.path = self.source.path.clone();
        let path = self.path.display();
        if let Some(label) = self.source.label
            && !self.found_label
        {
            return Err(self.error(format!("no cell has the label {label}"), "give a value that it holds"));
        }
        if self.found_transparency {
            tracing::warn!("{path} has transparent pixels, and is read as if on white paper");
        }
        if self.brightest > 0.0 && self.brightest < NEARLY_BLACK && self.source.range.is_none() {
            tracing::warn!(
                "{path} is nearly black, so no value is above {:.2e}; if it holds labels, choose one with `label`, and else give a `range`",
                self.brightest
            );
        }

        if let Some(resampler) = self.resampler {
            for (first, values) in pieces(resampler.field()) {
                (self.sink)(first, values)?;
            }
        }
        Ok(())
    }
}
