//! Lets the TIFF decoder see every page of one sample as plain greys, so that it gives the stored values.
//!
//! The tag *PhotometricInterpretation* says how a page's samples are shown. The decoder inverts a page in which zero is
//! white, and refuses one with a colour table. Labels must be the stored values in both. So this reader finds that tag
//! in each page, and shows the decoder "black is zero" in its place.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek, SeekFrom};

const PHOTOMETRIC_TAG: u64 = 262;
const WHITE_IS_ZERO: u64 = 0;
const BLACK_IS_ZERO: u8 = 1;
const COLOUR_TABLE: u64 = 3;
/// The code of the type of a 32-bit value. The tag usually has 16 bits.
const LONG_TYPE: u64 = 4;

/// How the samples of the first page are shown.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Photometric {
    AsDecoded,
    WhiteIsZero,
    ColourTable,
}

pub struct AsGreys<R> {
    file: R,
    position: u64,
    /// The bytes that read as `BLACK_IS_ZERO`, each with what the file truly says there.
    changed_bytes: BTreeMap<u64, Photometric>,
    pub photometric: Photometric,
}

impl<R: Read + Seek> AsGreys<R> {
    /// Walks through the directories of up to `most_pages`. Whatever is damaged there is left for the decoder to find.
    pub fn new(file: R, most_pages: usize) -> io::Result<Self> {
        let mut reader =
            Self { file, position: 0, changed_bytes: BTreeMap::new(), photometric: Photometric::AsDecoded };
        if reader.find_tags(most_pages).is_err_and(|error| error.kind() != io::ErrorKind::UnexpectedEof) {
            reader.changed_bytes.clear();
        }
        reader.file.rewind()?;
        Ok(reader)
    }

    fn find_tags(&mut self, most_pages: usize) -> io::Result<()> {
        let mut header = [0; 16];
        self.file.read_exact(&mut header)?;
        let is_big_endian = header[0] == b'M';
        let number = |bytes: &[u8]| {
            let append = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
            if is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
        };
        // BigTIFF has offsets and counts of 64 bits. An entry is a tag, a type, a count and a value.
        let (offset_bytes, count_bytes) = if number(&header[2..4]) == 43 { (8, 8) } else { (4, 2) };
        let mut entry = vec![0; 4 + 2 * offset_bytes];

        let mut directory = number(&header[offset_bytes..2 * offset_bytes]);
        let mut visited = std::collections::HashSet::new();
        while directory != 0 && visited.len() < most_pages && visited.insert(directory) {
            self.file.seek(SeekFrom::Start(directory))?;
            self.file.read_exact(&mut entry[..count_bytes])?;
            for index in 0..number(&entry[..count_bytes]) {
                self.file.read_exact(&mut entry)?;
                let value_bytes = if number(&entry[2..4]) == LONG_TYPE { 4 } else { 2 };
                let photometric =
                    match (number(&entry[..2]), number(&entry[4 + offset_bytes..][..value_bytes])) {
                        (PHOTOMETRIC_TAG, WHITE_IS_ZERO) => Photometric::WhiteIsZero,
                        (PHOTOMETRIC_TAG, COLOUR_TABLE) => Photometric::ColourTable,
                        _ => continue,
                    };
                let lowest_byte =
                    count_bytes + 4 + offset_bytes + if is_big_endian { value_bytes - 1 } else { 0 };
                self.changed_bytes
                    .insert(directory + index * entry.len() as u64 + lowest_byte as u64, photometric);
                if visited.len() == 1 {
                    self.photometric = photometric;
                }
            }
            self.file.read_exact(&mut entry[..offset_bytes])?;
            directory = number(&entry[..offset_bytes]);
        }
        Ok(())
    }

    /// Whether all of so many pages are shown like the first.
    pub fn is_alike_on(&self, pages: usize) -> bool {
        self.changed_bytes.is_empty()
            || (self.changed_bytes.len() == pages
                && self.changed_bytes.values().all(|&kind| kind == self.photometric))
    }
}

impl<R: Read> Read for AsGreys<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        for (position, _) in self.changed_bytes.range(self.position..self.position + count as u64) {
            buffer[(position - self.position) as usize] = BLACK_IS_ZERO;
        }
        self.position += count as u64;
        Ok(count)
    }
}

impl<R: Seek> Seek for AsGreys<R> {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        self.position = self.file.seek(target)?;
        Ok(self.position)
    }
}
