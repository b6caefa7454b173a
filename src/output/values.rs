//! Grid-sized arrays as little-endian bytes, a piece at a time, so that the host never holds a whole one.

use std::io::{self, Read};
use std::ops::Range;

use crate::device::Precision;

const PIECE_CELLS: usize = 1 << 18;

pub fn pieces(cells: usize) -> impl Iterator<Item = Range<usize>> {
    (0..cells).step_by(PIECE_CELLS).map(move |first| first..cells.min(first.saturating_add(PIECE_CELLS)))
}

pub fn encode(values: &[f64], precision: Precision) -> Vec<u8> {
    match precision {
        Precision::F32 => values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect(),
        Precision::F64 => values.iter().flat_map(|value| value.to_le_bytes()).collect(),
    }
}

pub fn read(source: &mut impl Read, count: usize, precision: Precision) -> io::Result<Vec<f64>> {
    let mut bytes = vec![0; count * precision.bytes()];
    source.read_exact(&mut bytes)?;
    Ok(match precision {
        Precision::F32 => bytes.as_chunks().0.iter().map(|&word| f32::from_le_bytes(word).into()).collect(),
        Precision::F64 => bytes.as_chunks().0.iter().map(|&word| f64::from_le_bytes(word)).collect(),
    })
}
