//! Writes and reads checkpoint files. `docs/long-runs.md` describes the format in full.
//!
//! ```text
//! "SPINODAL" | format | header length | header as JSON | CRC-32 | arrays of the state | CRC-32
//! ```
//!
//! Numbers are little-endian. The first checksum covers all that comes before it, and the second covers the
//! arrays. Both directions stream the arrays in chunks.

use std::fs::File;
use std::io::{self, BufReader, ErrorKind, Read};
use std::path::Path;

use crc32fast::Hasher;
use serde::{Deserialize, Serialize};

use super::atomic_file::{AtomicFile, remove_if_present};
use super::chunks::{chunk_ranges, read_chunk};
use super::{Positions, Record, RunFolder};
use crate::device::Precision;
use crate::error::{Error, Result};
use crate::simulation::{CHECKPOINT_FORMAT, HostState};

const MAGIC: [u8; 8] = *b"SPINODAL";
/// The most bytes that a header may have. That is far more than a config can need, and keeps a damaged length
/// from taking much memory.
const LONGEST_HEADER: u32 = 64 << 20;
/// A folder keeps its newest checkpoint, and one more to fall back on.
const KEPT_CHECKPOINTS: usize = 2;

/// All of a run's state but its grid-sized arrays.
#[derive(Serialize, Deserialize)]
pub struct Header {
    /// The number of arrays that follow the header.
    pub arrays: usize,
    /// The number of values in each array.
    pub cells: usize,
    /// The size of one value: 4 for f32, and 8 for f64.
    pub value_bytes: usize,
    /// The time, the step count, and the scalars of the scheme and its step controller.
    pub clock: HostState,
    /// How far each output had got.
    pub positions: Positions,
    /// A copy of run.json.
    pub record: Record,
}

impl Header {
    fn precision(&self) -> Precision {
        if self.value_bytes == Precision::F64.bytes() { Precision::F64 } else { Precision::F32 }
    }
}

/// The bytes of some values of the state at this `time`. It refuses values that are not finite, so that a
/// useless checkpoint never displaces a good one.
pub fn encode_chunk(values: &[f64], precision: Precision, time: f64) -> Result<Vec<u8>> {
    if !values.iter().all(|value| value.is_finite()) {
        let cause = format!("the scheme's state is not finite at t = {time}");
        return Err(Error::run(cause, "use shorter steps, and check that the potential has a minimum"));
    }
    Ok(precision.encode(values))
}

/// A checkpoint that is being written.
pub(super) struct CheckpointWriter {
    header: Header,
    output: AtomicFile,
    /// The checksum of the values that have been written so far.
    checksum: Hasher,
}

impl CheckpointWriter {
    /// Writes everything that comes before the arrays.
    pub fn create(folder: &RunFolder, header: Header) -> Result<Self> {
        let mut output = AtomicFile::create(folder.checkpoint(header.clock.steps))?;
        let json = serde_json::to_vec(&header).map_err(|error| output.write_error(error))?;
        let json_length = json.len() as u32;
        let preamble =
            [&MAGIC[..], &CHECKPOINT_FORMAT.to_le_bytes(), &json_length.to_le_bytes(), &json].concat();
        output.write(&preamble)?;
        output.write(&crc32fast::hash(&preamble).to_le_bytes())?;
        Ok(Self { header, output, checksum: Hasher::new() })
    }

    /// Writes the next chunk of the arrays, as `encode_chunk` has given it.
    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.checksum.update(bytes);
        self.output.write(bytes)
    }

    /// Commits the checkpoint, and returns the record in its header. Older checkpoints are removed only once
    /// the new one is safe on disk.
    pub fn finish(mut self, folder: &RunFolder) -> Result<Record> {
        self.output.write(&self.checksum.finalize().to_le_bytes())?;
        self.output.commit_durably()?;
        for old_checkpoint in folder.checkpoints().iter().skip(KEPT_CHECKPOINTS) {
            remove_if_present(old_checkpoint)?;
        }
        Ok(self.header.record)
    }
}

/// Why a checkpoint could not be read.
#[derive(Debug)]
pub enum ReadError {
    /// The bytes are not those that were written, and the text says what is wrong with them. The caller may
    /// fall back on an earlier checkpoint.
    Damaged(String),
    /// The bytes may well be intact, as when a newer version wrote them. The caller must not fall back, since
    /// resuming from an earlier checkpoint would remove this one.
    Other(Error),
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        if error.kind() == ErrorKind::UnexpectedEof {
            Self::Damaged("it is cut short".into())
        } else {
            Self::Damaged(error.to_string())
        }
    }
}

/// A reader that keeps a checksum of the bytes that pass through it.
struct ChecksumReader<R> {
    source: R,
    checksum: Hasher,
}

impl<R: Read> Read for ChecksumReader<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(bytes)?;
        self.checksum.update(&bytes[..count]);
        Ok(count)
    }
}

fn read_bytes<const N: usize>(source: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    source.read_exact(&mut bytes)?;
    Ok(bytes)
}

impl<R: Read> ChecksumReader<R> {
    /// Reads a stored checksum, and compares it with that of the bytes since the previous one. `section`
    /// names those bytes in the error.
    fn verify_checksum(&mut self, section: &str) -> Result<(), ReadError> {
        let stored = u32::from_le_bytes(read_bytes(&mut self.source)?);
        let computed = std::mem::take(&mut self.checksum).finalize();
        if stored != computed {
            return Err(ReadError::Damaged(format!("the checksum of its {section} is wrong")));
        }
        Ok(())
    }

    /// Reads everything that comes before the arrays.
    fn read_header(&mut self, path: &Path) -> Result<Header, ReadError> {
        let magic = read_bytes(self)?;
        let format = u32::from_le_bytes(read_bytes(self)?);
        let json_length = u32::from_le_bytes(read_bytes(self)?);
        if magic != MAGIC || json_length > LONGEST_HEADER {
            return Err(ReadError::Damaged("it does not start as a checkpoint does".into()));
        }
        let mut json = Vec::new();
        self.take(json_length.into()).read_to_end(&mut json)?;

        // The checksum is tested before the format, so that a damaged number is not taken for a newer format.
        self.verify_checksum("header")?;
        if format > CHECKPOINT_FORMAT {
            return Err(ReadError::Other(Error::newer_format(path, format.into(), CHECKPOINT_FORMAT)));
        }

        serde_json::from_slice(&json).map_err(|error| {
            let cause = format!("its header is whole, but not as this version writes it: {error}");
            let remedy = "resume with the version named in run.json";
            ReadError::Other(Error::input(path.display(), cause, remedy))
        })
    }
}

/// Reads a whole checkpoint, and calls `sink(array, first_cell, values)` for each chunk of each array. Their
/// checksum comes last, so the values are known to be intact only once this function has returned.
pub fn read(path: &Path, sink: impl FnMut(usize, usize, &[f64]) -> Result<()>) -> Result<Header, ReadError> {
    let file = File::open(path).map_err(|error| {
        let cause = format!("cannot read it: {error}");
        ReadError::Other(Error::input(path.display(), cause, "check its permissions"))
    })?;
    parse(BufReader::new(file), path, sink)
}

/// Does what [`read`] does, from any source of bytes. `path` only names the source in messages.
pub fn parse(
    source: impl Read,
    path: &Path,
    mut sink: impl FnMut(usize, usize, &[f64]) -> Result<()>,
) -> Result<Header, ReadError> {
    let mut source = ChecksumReader { source, checksum: Hasher::new() };
    let header = source.read_header(path)?;
    if header.cells == 0 || header.precision().bytes() != header.value_bytes {
        return Err(ReadError::Damaged("its sizes make no sense".into()));
    }

    for array in 0..header.arrays {
        for cells in chunk_ranges(header.cells) {
            let values = read_chunk(&mut source, cells.len(), header.precision())?;
            sink(array, cells.start, &values).map_err(ReadError::Other)?;
        }
    }
    source.verify_checksum("values")?;

    let has_trailing_bytes = source.read(&mut [0])? > 0;
    if has_trailing_bytes {
        return Err(ReadError::Damaged("it goes on past its end".into()));
    }
    Ok(header)
}
