//! NumPy's arrays of real numbers.

use std::io::{self, BufRead, Seek};

use super::npy_header::Header;
use super::{PIECE_VALUES, Request, Sink, long_axes};
use crate::error::{Error, Result};

/// How many values of a file in Fortran order are held at once, to turn them into rows.
const BAND_VALUES: usize = if cfg!(test) { 24 } else { 1 << 22 };
const SAVE_AGAIN: &str = "save it again with numpy.save";

/// One of NumPy's types.
struct Element {
    bytes: usize,
    is_big_endian: bool,
    from_bits: fn(u64) -> f64,
}

impl Element {
    fn named(name: &str) -> Option<Self> {
        let code = name.trim_start_matches(['<', '>', '|', '=']);
        let from_bits: fn(u64) -> f64 = match code {
            "f2" => |bits| half::f16::from_bits(bits as u16).into(),
            "f4" => |bits| f32::from_bits(bits as u32).into(),
            "f8" => f64::from_bits,
            "i1" => |bits| (bits as i8).into(),
            "i2" => |bits| (bits as i16).into(),
            "i4" => |bits| (bits as i32).into(),
            "i8" => |bits| bits as i64 as f64,
            "u1" | "u2" | "u4" | "u8" => |bits| bits as f64,
            "b1" => |bits| (bits != 0).into(),
            _ => return None,
        };
        Some(Self { bytes: code[1..].parse().ok()?, is_big_endian: name.starts_with('>'), from_bits })
    }

    fn value(&self, bytes: &[u8]) -> f64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bytes = bytes[..self.bytes].iter();
        (self.from_bits)(if self.is_big_endian { bytes.fold(0, append) } else { bytes.rev().fold(0, append) })
    }
}

/// A file that stands at its first value, and has the grid's shape.
struct Array<'a, R> {
    request: &'a Request<'a>,
    file: R,
    element: Element,
    shape: Vec<usize>,
    sink: Sink<'a>,
}

pub fn read(request: &Request, mut file: impl BufRead + Seek, sink: Sink) -> Result<()> {
    let Header { element, is_fortran, shape } =
        Header::read(&mut file).ok_or_else(|| request.refuse("its .npy header is damaged", SAVE_AGAIN))?;
    let element = Element::named(&element).ok_or_else(|| {
        let kind =
            if element.is_empty() { "records".to_owned() } else { format!("values of type {element:?}") };
        let remedy =
            "use floats of up to 64 bits, integers or bools, as in numpy.save(path, a.astype(float))";
        request.refuse(format!("it holds {kind}"), remedy)
    })?;
    if request.source.range.is_some() {
        return Err(request.refuse("`range` is for images, and this is an array", "remove `range`"));
    }
    let reversed = |lengths: &[usize]| lengths.iter().rev().copied().collect::<Vec<_>>();
    let wanted = tuple(&reversed(&request.grid.cells()));
    let mismatch = format!("its shape is {}, but the grid needs {wanted}", tuple(&shape));
    request.require_shape(&reversed(&shape), mismatch, "x is the last index: save the array's .T")?;

    let lengths = long_axes(&shape);
    let mut array = Array { request, file, element, shape, sink };
    match lengths[..] {
        [ny, nx] if is_fortran => array.read_columns([nx, ny, 1]),
        [nz, ny, nx] if is_fortran => array.read_columns([nx, ny, nz]),
        _ => array.read_rows(),
    }
}

/// As Python prints it.
fn tuple(lengths: &[usize]) -> String {
    let list = lengths.iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
    format!("({list}{})", if lengths.len() == 1 { "," } else { "" })
}

impl<R: BufRead + Seek> Array<'_, R> {
    fn cut_short(&self, error: io::Error) -> Error {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => {
                self.request.refuse("the file ends before its last value", SAVE_AGAIN)
            }
            _ => self.request.unreadable(error),
        }
    }

    /// C order: x is fastest, as it is on the device.
    fn read_rows(&mut self) -> Result<()> {
        let (count, width, mut bytes) = (self.request.grid.cell_count(), self.element.bytes, Vec::new());
        for first in (0..count).step_by(PIECE_VALUES) {
            bytes.resize(PIECE_VALUES.min(count - first) * width, 0);
            self.file.read_exact(&mut bytes).map_err(|error| self.cut_short(error))?;
            let values: Vec<f64> = bytes.chunks(width).map(|bytes| self.element.value(bytes)).collect();
            self.deliver(first, &values)?;
        }
        Ok(())
    }

    /// Fortran order: for each x, the file has one value of every row, with z fastest and then y.
    fn read_columns(&mut self, [nx, ny, nz]: [usize; 3]) -> Result<()> {
        let (rows, width) = (ny * nz, self.element.bytes);
        let (band_rows, mut band) = ((BAND_VALUES / nx).max(1), Vec::new());
        let start = self.file.stream_position().map_err(|error| self.cut_short(error))?;
        for top in (0..rows).step_by(band_rows) {
            let height = band_rows.min(rows - top);
            band.resize(nx * height * width, 0);
            self.gather(start + (top * width) as u64, rows * width, band.chunks_mut(height * width))
                .map_err(|error| self.cut_short(error))?;
            for plane in 0..nz.min(height) {
                // Rows that lie nz apart in the band follow one another on the device.
                let neighbours: Vec<usize> = (plane..height).step_by(nz).collect();
                for piece in neighbours.chunks((PIECE_VALUES / nx).max(1)) {
                    let places =
                        piece.iter().flat_map(|row| (0..nx).map(move |x| (x * height + row) * width));
                    let values: Vec<f64> = places.map(|place| self.element.value(&band[place..])).collect();
                    let (y, z) = ((top + piece[0]) / nz, (top + piece[0]) % nz);
                    self.deliver((z * ny + y) * nx, &values)?;
                }
            }
        }
        Ok(())
    }

    /// Fills each of the runs from the file, where they begin `stride` bytes apart.
    fn gather<'b>(
        &mut self,
        start: u64,
        stride: usize,
        runs: impl Iterator<Item = &'b mut [u8]>,
    ) -> io::Result<()> {
        self.file.seek(io::SeekFrom::Start(start))?;
        for run in runs {
            self.file.read_exact(run)?;
            self.file.seek_relative((stride - run.len()) as i64)?;
        }
        Ok(())
    }

    fn deliver(&mut self, first: usize, values: &[f64]) -> Result<()> {
        let Some(at) = values.iter().position(|value| !value.is_finite()) else {
            return (self.sink)(first, values);
        };
        let index =
            |axis: usize| (first + at) / self.shape[axis + 1..].iter().product::<usize>() % self.shape[axis];
        let position: Vec<usize> = (0..self.shape.len()).map(index).collect();
        let remedy = "every value must be finite; numpy.argwhere(~numpy.isfinite(a)) lists the others";
        Err(self.request.refuse(format!("the value at {position:?} is {}", values[at]), remedy))
    }
}
