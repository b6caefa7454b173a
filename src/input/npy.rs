//! Reads NumPy's .npy files of real numbers, in either byte order and in C or Fortran order.
//!
//! An array is indexed as `a[z, y, x]`. So C order is the device's own order, and Fortran order has to be
//! transposed.

use std::io::{self, BufRead, Read, Seek};

use super::dtype::Dtype;
use super::loader::FileKind;
use super::npy_header::Header;
use super::{FieldLoader, SAVE_AGAIN, piece_ranges, rows_per_piece, squeezed};
use crate::error::{Error, Result};

/// How many values of a file in Fortran order are held at once while they are transposed. Tests use few, so
/// that their small arrays take several bands.
const BAND_VALUES: usize = if cfg!(test) { 24 } else { 1 << 22 };

pub fn read(loader: &mut FieldLoader, mut file: impl BufRead + Seek) -> Result<()> {
    let array = Array::begin(loader, &mut file, loader.file_bytes)?;
    array.read_values(loader, file)
}

/// An array whose header has been read and checked.
pub struct Array {
    dtype: Dtype,
    lengths: Vec<usize>,
    is_fortran_order: bool,
}

impl Array {
    /// Reads the header, and checks the shape against the grid and against the `file_bytes` that could hold it.
    pub fn begin(loader: &mut FieldLoader, mut file: impl Read, file_bytes: u64) -> Result<Self> {
        let Some(Header { dtype, is_fortran_order, shape }) = Header::read(&mut file) else {
            return Err(loader.error("its .npy header is damaged", SAVE_AGAIN));
        };
        let Some(dtype) = Dtype::parse(&dtype) else {
            let contents =
                if dtype.is_empty() { "records".to_owned() } else { format!("values of type {dtype:?}") };
            let remedy =
                "use floats of up to 64 bits, integers or bools, as in numpy.save(path, a.astype(float))";
            return Err(loader.error(format!("it holds {contents}"), remedy));
        };
        let lengths: Vec<usize> = shape.iter().rev().copied().collect();
        loader.begin(&lengths, FileKind::Array)?;
        loader.check_is_long_enough(file_bytes, dtype.bytes as f64)?;
        Ok(Self { dtype, lengths, is_fortran_order })
    }

    /// Whether `read_values` needs a file that can seek. Along a single axis, the two orders are the same.
    pub fn needs_transposing(&self) -> bool {
        self.is_fortran_order && squeezed(&self.lengths).len() > 1
    }

    /// The bytes of all values.
    pub fn bytes(&self) -> u64 {
        (self.lengths.iter().product::<usize>() * self.dtype.bytes) as u64
    }

    /// Delivers the values, from a file that stands at the first of them.
    pub fn read_values(&self, loader: &mut FieldLoader, file: impl Read + Seek) -> Result<()> {
        if !self.needs_transposing() {
            return self.read_in_order(loader, file);
        }
        let lengths = squeezed(&self.lengths);
        let shape = std::array::from_fn(|axis| lengths.get(axis).copied().unwrap_or(1));
        ValueReader { loader, file, dtype: self.dtype }.read_fortran_order(shape)
    }

    /// As `read_values`, for an array that needs no transposing.
    pub fn read_in_order(&self, loader: &mut FieldLoader, file: impl Read) -> Result<()> {
        read_c_order(loader, file, self.dtype, self.lengths.iter().product())
    }
}

fn read_error(loader: &FieldLoader, error: io::Error) -> Error {
    if error.kind() == io::ErrorKind::UnexpectedEof { loader.cut_short() } else { loader.damaged(error) }
}

/// Reads `count` values from a file.
pub fn read_values(
    loader: &FieldLoader,
    file: &mut impl Read,
    dtype: Dtype,
    count: usize,
) -> Result<Vec<f64>> {
    let mut values = Vec::new();
    let mut buffer = Vec::new();
    // A piece at a time, so that a file that is cut short takes no more memory than it has values.
    for piece in piece_ranges(count) {
        buffer.resize(piece.len() * dtype.bytes, 0);
        file.read_exact(&mut buffer).map_err(|error| read_error(loader, error))?;
        values.extend(buffer.chunks(dtype.bytes).map(|bytes| dtype.decode(bytes)));
    }
    Ok(values)
}

/// Delivers `count` values that a file has with x fastest. That is the device's own order, so they pass straight through.
pub fn read_c_order(loader: &mut FieldLoader, mut file: impl Read, dtype: Dtype, count: usize) -> Result<()> {
    for cells in piece_ranges(count) {
        let values = read_values(loader, &mut file, dtype, cells.len())?;
        loader.put(cells.start, &values)?;
    }
    Ok(())
}

/// Reads the values of an array in Fortran order, from a file that stands at the first of them.
struct ValueReader<'a, 'b, R> {
    loader: &'a mut FieldLoader<'b>,
    file: R,
    dtype: Dtype,
}

impl<R: Read + Seek> ValueReader<'_, '_, R> {
    /// In Fortran order x is slowest. Number the rows along x as r = y·nz + z. The file then has a *column*
    /// for each x, with the values of all rows in that order. To bound the memory, a *band* of consecutive
    /// rows is gathered from all columns, transposed and delivered, and then the next band.
    fn read_fortran_order(&mut self, shape: [usize; 3]) -> Result<()> {
        let [nx, ny, nz] = shape;
        let row_count = ny * nz;
        let value_bytes = self.dtype.bytes;
        let rows_per_band = (BAND_VALUES / nx).max(1);
        let data_start = self.file.stream_position().map_err(|error| read_error(self.loader, error))?;

        let mut band = Vec::new();
        for first_row in (0..row_count).step_by(rows_per_band) {
            let band_rows = rows_per_band.min(row_count - first_row);
            band.resize(nx * band_rows * value_bytes, 0);
            let band_start = data_start + (first_row * value_bytes) as u64;
            self.read_strided(band_start, row_count * value_bytes, band.chunks_mut(band_rows * value_bytes))
                .map_err(|error| read_error(self.loader, error))?;
            self.put_band(&band, first_row, band_rows, shape)?;
        }
        Ok(())
    }

    /// Delivers a band, which holds `band_rows` values of each column, from the row `first_row` on.
    fn put_band(&mut self, band: &[u8], first_row: usize, band_rows: usize, shape: [usize; 3]) -> Result<()> {
        let [nx, ny, nz] = shape;
        let value_bytes = self.dtype.bytes;
        for first_in_plane in 0..nz.min(band_rows) {
            // Rows that lie nz apart in the band have the same z, and so follow one another on the device.
            let rows_in_plane: Vec<usize> = (first_in_plane..band_rows).step_by(nz).collect();
            for rows in rows_in_plane.chunks(rows_per_piece(nx)) {
                let offsets =
                    rows.iter().flat_map(|row| (0..nx).map(move |x| (x * band_rows + row) * value_bytes));
                let values: Vec<f64> = offsets.map(|offset| self.dtype.decode(&band[offset..])).collect();
                let y = (first_row + rows[0]) / nz;
                let z = (first_row + rows[0]) % nz;
                self.loader.put((z * ny + y) * nx, &values)?;
            }
        }
        Ok(())
    }

    /// Fills each of the buffers from the file: the first from the byte `start`, and each later one from
    /// `stride` bytes further on.
    fn read_strided<'b>(
        &mut self,
        start: u64,
        stride: usize,
        buffers: impl Iterator<Item = &'b mut [u8]>,
    ) -> io::Result<()> {
        self.file.seek(io::SeekFrom::Start(start))?;
        for buffer in buffers {
            self.file.read_exact(buffer)?;
            self.file.seek_relative((stride - buffer.len()) as i64)?;
        }
        Ok(())
    }
}
