//! Fields as NumPy's .npy files, written a piece at a time.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::PathBuf;

use npyz::{NpyWriter, WriterBuilder};

use crate::device::Precision;
use crate::error::{Error, Result};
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
