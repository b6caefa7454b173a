//! Grid-sized arrays as little-endian bytes, a piece at a time, so that the host never holds a whole one.

use std::io::{self, Read};
use std::ops::Range;

use crate::device::Precision;

const PIECE_CELLS: usize = 1 << 18;

pub fn pieces(cells: usize) -> impl Iterator<Item = Range<usize>> {
    (0..cells).step_by(PIECE_CELLS).map(move |first| first..cells.min(first.saturating_add(PIECE_CELLS)))
}

pub fn read(source: &mut impl Read, count: usize, precision: Precision) -> io::Result<Vec<f64>> {
    let mut bytes = vec![0; count * precision.bytes()];
    source.read_exact(&mut bytes)?;
    Ok(precision.decode(&bytes))
}
