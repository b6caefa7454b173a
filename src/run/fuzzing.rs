//! The parsers of a run's flags and files, as functions of any bytes. None may panic.

use std::path::Path;

use super::parse_duration;
use super::sweep::{Shard, Variation};
use crate::output::checkpoint;

/// `--vary`, `--shard` and `--wall-limit`.
pub fn flags(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    _ = (text.parse::<Variation>(), text.parse::<Shard>(), parse_duration(&text));
}

/// Reads the bytes as a checkpoint, and again with the header's checksum mended, to get past it.
pub fn checkpoint(bytes: &[u8]) {
    for bytes in [bytes, &with_header_checksum(bytes)] {
        _ = checkpoint::parse(bytes, Path::new("fuzz.ckpt"), |_, _, _| Ok(()));
    }
}

pub fn with_header_checksum(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    let length = bytes.get(12..16).map_or(0, |word| u32::from_le_bytes([word[0], word[1], word[2], word[3]]));
    if let Some((front, [a, b, c, d, ..])) = bytes.split_at_mut_checked(16 + length as usize) {
        [*a, *b, *c, *d] = crc32fast::hash(front).to_le_bytes();
    }
    bytes
}
