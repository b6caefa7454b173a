//! Estimates the memory that a run takes on the host, besides the arrays of its device.
//!
//! No whole field ever passes through the host, so this does not grow with the grid beyond a bound. It
//! matters where the device shares the host's memory. The figures are rough, so they lead only to warnings.

use crate::config::Config;
use crate::device::{Hardware, available_threads};
use crate::input::PIECE_VALUES;

/// The program itself, and what a GPU's driver and shader compiler add.
const PROGRAM_BYTES: u64 = 30_000_000;
const DRIVER_BYTES: u64 = 150_000_000;
/// Fields and checkpoints are saved in chunks, of which about this many are on their way at once.
const CHUNKS_AT_ONCE: u64 = 8;
/// Each thread of the writer encodes a frame, up to these bounds.
const MOST_FRAMES_AT_ONCE: usize = 16;
const MOST_PIXELS_AT_ONCE: u64 = 1 << 26;
/// A frame is downloaded, labelled and encoded, and each of those stages has a copy of it.
const BYTES_PER_PIXEL: u64 = 12;

pub fn host_bytes(config: &Config, hardware: &Hardware) -> u64 {
    let driver_bytes = if matches!(hardware, Hardware::Cpu) { 0 } else { DRIVER_BYTES };

    let values_per_chunk = config.grid.cell_count().min(PIECE_VALUES) * config.field_names().len();
    let chunk_bytes = CHUNKS_AT_ONCE * (values_per_chunk * size_of::<f64>()) as u64;

    let frame_pixels = config.output.frames.as_ref().map_or(0, |frames| frames.pixels(&config.grid));
    let frames_at_once = available_threads().min(MOST_FRAMES_AT_ONCE) as u64;
    let pixels_at_once = (frames_at_once * frame_pixels).min(MOST_PIXELS_AT_ONCE).max(frame_pixels);

    PROGRAM_BYTES + driver_bytes + chunk_bytes + BYTES_PER_PIXEL * pixels_at_once
}
