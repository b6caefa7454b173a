//! Checkpoint files. docs/long-runs.md describes the format.

use std::fs::File;
use std::io::{self, BufReader, ErrorKind, Read};
use std::path::Path;

use crc32fast::Hasher;
use serde::{Deserialize, Serialize};

use super::draft::{Draft, remove};
use super::{Folder, Positions, Record, values};
use crate::device::Precision;
use crate::error::{Error, Result};
use crate::simulation::{CHECKPOINT_FORMAT, Clock};

const MAGIC: [u8; 8] = *b"SPINODAL";
/// Far more than a config can need, so that a damaged length cannot take much memory.
const LONGEST_HEADER: u32 = 64 << 20;
/// The newest, and one to fall back on.
const KEPT: usize = 2;

/// All of a run's state but its grid-sized arrays.
#[derive(Serialize, Deserialize)]
pub struct Header {
    pub arrays: usize,
    pub cells: usize,
    pub value_bytes: usize,
    pub clock: Clock,
    pub positions: Positions,
    pub record: Record,
}

impl Header {
    fn precision(&self) -> Precision {
        if self.value_bytes == Precision::F64.bytes() { Precision::F64 } else { Precision::F32 }
    }
}

/// A checkpoint that is being written.
pub(super) struct Unfinished {
    header: Header,
    draft: Draft,
    checksum: Hasher,
}

impl Unfinished {
    pub fn create(folder: &Folder, header: Header) -> Result<Self> {
        let mut draft = Draft::create(folder.checkpoint(header.clock.steps))?;
        let text = serde_json::to_vec(&header).map_err(|error| draft.fault(error))?;
        let front = [&MAGIC[..], &CHECKPOINT_FORMAT.to_le_bytes(), &(text.len() as u32).to_le_bytes(), &text]
            .concat();
        draft.write(&front)?;
        draft.write(&crc32fast::hash(&front).to_le_bytes())?;
        Ok(Self { header, draft, checksum: Hasher::new() })
    }

    /// The next values, array after array.
    pub fn append(&mut self, piece: &[f64]) -> Result<()> {
        if !piece.iter().all(|value| value.is_finite()) {
            let cause = format!("the scheme's state is not finite at t = {}", self.header.clock.time);
            return Err(Error::run(cause, "use shorter steps, and check that the potential has a minimum"));
        }
        let bytes = self.header.precision().encode(piece);
        self.checksum.update(&bytes);
        self.draft.write(&bytes)
    }

    /// Older checkpoints go only once this one is safe on disk.
    pub fn finish(mut self, folder: &Folder) -> Result<Record> {
        self.draft.write(&self.checksum.finalize().to_le_bytes())?;
        self.draft.publish_durably()?;
        folder.checkpoints().iter().skip(KEPT).try_for_each(|old| remove(old))?;
        Ok(self.header.record)
    }
}

/// Why a checkpoint cannot be used.
#[derive(Debug)]
pub enum Flaw {
    /// What is wrong with the bytes. An earlier checkpoint may serve.
    Damage(String),
    /// The bytes may well be sound, so the file must not be given up.
    Other(Error),
}

impl From<io::Error> for Flaw {
    fn from(error: io::Error) -> Self {
        Self::Damage(if error.kind() == ErrorKind::UnexpectedEof {
            "it is cut short".into()
        } else {
            error.to_string()
        })
    }
}

/// Sums up the bytes that pass through it.
struct Checked<R> {
    source: R,
    checksum: Hasher,
}

impl<R: Read> Read for Checked<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.source.read(bytes).inspect(|&count| self.checksum.update(&bytes[..count]))
    }
}

fn next<const N: usize>(source: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    source.read_exact(&mut bytes).map(|()| bytes)
}

impl<R: Read> Checked<R> {
    /// Compares the bytes since the last checksum with the next one.
    fn confirm(&mut self, part: &str) -> Result<(), Flaw> {
        match u32::from_le_bytes(next(&mut self.source)?) == std::mem::take(&mut self.checksum).finalize() {
            true => Ok(()),
            false => Err(Flaw::Damage(format!("the checksum of its {part} is wrong"))),
        }
    }

    fn header(&mut self, path: &Path) -> Result<Header, Flaw> {
        let (magic, format, length) =
            (next(self)?, u32::from_le_bytes(next(self)?), u32::from_le_bytes(next(self)?));
        if magic != MAGIC || length > LONGEST_HEADER {
            return Err(Flaw::Damage("it does not start as a checkpoint does".into()));
        }
        let mut text = Vec::new();
        self.take(length.into()).read_to_end(&mut text)?;
        // The checksum comes first, so that a damaged number is not taken for a newer format.
        self.confirm("header")?;
        if format > CHECKPOINT_FORMAT {
            return Err(Flaw::Other(Error::newer(path, format.into(), CHECKPOINT_FORMAT)));
        }
        serde_json::from_slice(&text).map_err(|error| {
            let cause = format!("its header is whole, but not as this version writes it: {error}");
            Flaw::Other(Error::input(path.display(), cause, "resume with the version named in run.json"))
        })
    }
}

/// Reads a whole checkpoint, and hands `sink` each piece with its array and its first cell.
/// The values are known to be sound only once it has returned.
pub fn read(path: &Path, sink: impl FnMut(usize, usize, &[f64]) -> Result<()>) -> Result<Header, Flaw> {
    let file = File::open(path).map_err(|error| {
        Flaw::Other(Error::input(path.display(), format!("cannot read it: {error}"), "check its permissions"))
    })?;
    parse(BufReader::new(file), path, sink)
}

/// As `read`, from any source. `path` is for messages.
pub fn parse(
    source: impl Read,
    path: &Path,
    mut sink: impl FnMut(usize, usize, &[f64]) -> Result<()>,
) -> Result<Header, Flaw> {
    let mut source = Checked { source, checksum: Hasher::new() };
    let header = source.header(path)?;
    if header.cells == 0 || header.precision().bytes() != header.value_bytes {
        return Err(Flaw::Damage("its sizes make no sense".into()));
    }
    for array in 0..header.arrays {
        for piece in values::pieces(header.cells) {
            sink(array, piece.start, &values::read(&mut source, piece.len(), header.precision())?)
                .map_err(Flaw::Other)?;
        }
    }
    source.confirm("values")?;
    match source.read(&mut [0])? {
        0 => Ok(header),
        _ => Err(Flaw::Damage("it goes on past its end".into())),
    }
}
