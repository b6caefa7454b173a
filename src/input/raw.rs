//! Reads files of raw values, as scanners write them: one value for each cell, with x fastest, and no header.
//!
//! Such a file does not say its shape, so it must have that of the grid. A slice in a folder has that of one layer.

use std::io::Read;

use super::dtype::Dtype;
use super::loader::FileKind;
use super::{FieldLoader, npy};
use crate::error::Result;

/// The shape that the file must have.
fn lengths(loader: &FieldLoader) -> Vec<usize> {
    let mut lengths = loader.grid.cells();
    if loader.slice.is_some() {
        lengths.pop();
    }
    lengths
}

/// The unsigned type of one or two bytes that fits the size of the file, if either does.
pub fn implied_dtype(loader: &FieldLoader) -> Option<Dtype> {
    let count = lengths(loader).iter().product::<usize>() as u64;
    let bytes = [1, 2].into_iter().find(|bytes| bytes * count == loader.file_bytes)?;
    Dtype::parse(&format!("<u{bytes}"))
}

pub fn read(loader: &mut FieldLoader, file: impl Read) -> Result<()> {
    let lengths = lengths(loader);
    let count: usize = lengths.iter().product();
    let dtype = loader.source.dtype.or(implied_dtype(loader));
    let Some(dtype) = dtype.filter(|dtype| (count * dtype.bytes) as u64 == loader.file_bytes) else {
        let cause = format!(
            "it has {} bytes, which is {:.4} for each of {count} cells",
            loader.file_bytes,
            loader.file_bytes as f64 / count as f64
        );
        let remedy = r#"a raw file has no shape of its own, so give grid.cells its shape, and its type as in "dtype": "float32""#;
        return Err(loader.error(cause, remedy));
    };
    loader.begin(&lengths, FileKind::Table)?;
    npy::read_c_order(loader, file, dtype, count)
}
