//! Fields as NumPy's .npy files, read and written a piece at a time.

use std::fs::File;
use std::io::{self, BufReader, BufWriter};
use std::path::{Path, PathBuf};

use npyz::{NpyFile, NpyWriter, Order, WriterBuilder};

use crate::device::Precision;
use crate::error::{Error, Result};
use crate::grid::Grid;

const PIECE_VALUES: usize = 1 << 18;

/// (nz, ny, nx) less the absent axes.
fn shape(grid: &Grid) -> Vec<u64> {
    grid.cells().into_iter().rev().map(|cells| cells as u64).collect()
}

enum Typed {
    F32(NpyWriter<f32, BufWriter<File>>),
    F64(NpyWriter<f64, BufWriter<File>>),
}

pub struct FieldFile {
    path: PathBuf,
    writer: Typed,
}

impl FieldFile {
    pub fn create(path: PathBuf, grid: &Grid, precision: Precision) -> Result<Self> {
        fn begin<T: npyz::AutoSerialize>(
            file: File,
            grid: &Grid,
        ) -> io::Result<NpyWriter<T, BufWriter<File>>> {
            npyz::WriteOptions::new()
                .default_dtype()
                .shape(&shape(grid))
                .writer(BufWriter::new(file))
                .begin_nd()
        }
        let file = super::folder::create(&path)?;
        let writer = match precision {
            Precision::F32 => begin(file, grid).map(Typed::F32),
            Precision::F64 => begin(file, grid).map(Typed::F64),
        };
        Ok(Self { writer: writer.map_err(|error| Error::writing(&path, error))?, path })
    }

    pub fn append(&mut self, values: &[f64]) -> Result<()> {
        let written = match &mut self.writer {
            Typed::F32(writer) => writer.extend(values.iter().map(|&value| value as f32)),
            Typed::F64(writer) => writer.extend(values.iter().copied()),
        };
        written.map_err(|error| Error::writing(&self.path, error))
    }

    pub fn finish(self) -> Result<()> {
        let finished = match self.writer {
            Typed::F32(writer) => writer.finish(),
            Typed::F64(writer) => writer.finish(),
        };
        finished.map_err(|error| Error::writing(&self.path, error))
    }
}

/// Hands the file's values to `sink` in pieces, each with the index of its first cell.
pub fn read(
    path: &Path,
    key: &str,
    grid: &Grid,
    mut sink: impl FnMut(usize, &[f64]) -> Result<()>,
) -> Result<()> {
    let refuse =
        |cause: String, remedy: &str| Error::input(key, format!("{}: {cause}", path.display()), remedy);
    let file = File::open(path)
        .map_err(|error| refuse(error.to_string(), "give the path from the config's folder"))?;
    let damaged = |error: io::Error| {
        refuse(format!("not a whole .npy file ({error})"), "save it again with numpy.save")
    };
    let file = NpyFile::new(BufReader::new(file)).map_err(damaged)?;
    if file.shape() != shape(grid) {
        let cause = format!("its shape is {:?}, but the grid needs {:?}", file.shape(), shape(grid));
        return Err(refuse(cause, "arrays are indexed [z, y, x]; transpose it, or change grid.cells"));
    }
    if file.order() == Order::Fortran && grid.dimensions > 1 {
        return Err(refuse("it is in Fortran order".into(), "save numpy.ascontiguousarray of it"));
    }
    let mut values: Box<dyn Iterator<Item = io::Result<f64>>> =
        match file.try_data::<f32>().map_err(NpyFile::try_data::<f64>) {
            Ok(singles) => Box::new(singles.map(|value| value.map(f64::from))),
            Err(Ok(doubles)) => Box::new(doubles),
            Err(Err(file)) => {
                return Err(refuse(
                    format!("its type is {}", file.dtype().descr()),
                    "save it as float32 or float64",
                ));
            }
        };
    (0..grid.cell_count()).step_by(PIECE_VALUES).try_for_each(|first| {
        sink(first, &values.by_ref().take(PIECE_VALUES).collect::<io::Result<Vec<f64>>>().map_err(damaged)?)
    })
}
