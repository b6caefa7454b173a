//! Fields as NumPy's .npy files, written a piece at a time.

use std::fs::File;
use std::io::{self, BufWriter, Read};
use std::path::PathBuf;

use npyz::{NpyHeader, NpyWriter, Order, WriterBuilder};

use super::draft::Draft;
use crate::device::Precision;
use crate::error::Result;
use crate::grid::Grid;

/// (nz, ny, nx) less the absent axes.
pub fn shape(grid: &Grid) -> Vec<u64> {
    grid.cells().into_iter().rev().map(|cells| cells as u64).collect()
}

enum Typed {
    F32(NpyWriter<f32, BufWriter<File>>),
    F64(NpyWriter<f64, BufWriter<File>>),
}

pub struct FieldFile {
    writer: Typed,
    draft: Draft,
}

impl FieldFile {
    pub fn create(path: PathBuf, grid: &Grid, precision: Precision) -> Result<Self> {
        fn begin<T: npyz::AutoSerialize>(
            file: &File,
            grid: &Grid,
        ) -> io::Result<NpyWriter<T, BufWriter<File>>> {
            npyz::WriteOptions::new()
                .default_dtype()
                .shape(&shape(grid))
                .writer(BufWriter::new(file.try_clone()?))
                .begin_nd()
        }
        let draft = Draft::create(path)?;
        let writer = match precision {
            Precision::F32 => begin(&draft.file, grid).map(Typed::F32),
            Precision::F64 => begin(&draft.file, grid).map(Typed::F64),
        };
        Ok(Self { writer: writer.map_err(|error| draft.fault(error))?, draft })
    }

    pub fn append(&mut self, values: &[f64]) -> Result<()> {
        let written = match &mut self.writer {
            Typed::F32(writer) => writer.extend(values.iter().map(|&value| value as f32)),
            Typed::F64(writer) => writer.extend(values.iter().copied()),
        };
        written.map_err(|error| self.draft.fault(error))
    }

    pub fn finish(self) -> Result<PathBuf> {
        let finished = match self.writer {
            Typed::F32(writer) => writer.finish(),
            Typed::F64(writer) => writer.finish(),
        };
        finished.map_err(|error| self.draft.fault(error))?;
        self.draft.publish()
    }
}

/// Reads up to the values of a file that a run wrote, and gives their precision.
pub fn find_values(file: &mut impl Read, grid: &Grid) -> io::Result<Precision> {
    let header = NpyHeader::from_reader(file)?;
    let fits = header.shape() == shape(grid) && header.order() == Order::C;
    match header.dtype().descr().trim_matches('\'') {
        "<f4" if fits => Ok(Precision::F32),
        "<f8" if fits => Ok(Precision::F64),
        _ => Err(io::Error::other("its shape or type is not the run's")),
    }
}
