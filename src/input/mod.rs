//! Fields from users' files, read a piece at a time.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::PathBuf;

use npyz::{NpyFile, Order};

use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::output::npy::shape;

const PIECE_VALUES: usize = 1 << 18;

#[derive(Debug, Clone)]
pub struct FieldSource {
    pub path: PathBuf,
}

/// Hands the file's values to `sink` in pieces, each with the index of its first cell.
pub fn read(
    FieldSource { path }: &FieldSource,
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
