//! Reads one array from MATLAB's .mat files, of versions 5 to 7.3.
//!
//! An array is indexed as `A(y, x, z)`, as `meshgrid` makes it. MATLAB stores the first index fastest, so
//! each page of constant z has to be transposed.
//!
//! Version 7.3 is HDF5, which a library reads. The earlier versions are a sequence of *elements*, each with a tag that
//! gives its type and its size. An array is an element, which may be compressed, and which holds four more: its flags,
//! its shape, its name and its values. These are read here as a stream, so that a shape can be checked before any value
//! is unpacked.

use std::io::{self, BufRead, Cursor, Read, Seek, SeekFrom};

use flate2::bufread::ZlibDecoder;
use hdf5_reader::{ByteOrder, Dataset, Datatype, Hdf5File};

use super::dtype::Dtype;
use super::loader::FileKind;
use super::{FieldLoader, MOST_DEFLATE_RATIO, npy};
use crate::error::Result;

const HEADER_BYTES: usize = 128;
const TAG_BYTES: u64 = 8;
/// The flags, the shape and the name of an array are each shorter than this.
const LONGEST_DESCRIPTION: u32 = 4096;

// The types of element that hold an array.
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
/// The classes of array that hold plain numbers, from `double` to `uint64`.
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = 6..=15;
const COMPLEX_FLAG: u32 = 0x800;

pub fn read(loader: &mut FieldLoader, mut file: impl BufRead + Seek) -> Result<()> {
    if file.fill_buf().is_ok_and(|start| start.starts_with(b"MATLAB 7.3")) {
        read_hdf5(loader, file)
    } else {
        read_elements(loader, file)
    }
}

/// Checks an array's shape, which is in MATLAB's order, against the grid and against the size of the file.
fn begin(loader: &mut FieldLoader, shape: &[usize], dtype: Dtype) -> Result<()> {
    if shape.len() < 2 {
        return Err(loader.damaged("it has no shape"));
    }
    let mut lengths = shape.to_vec();
    lengths.swap(0, 1);
    loader.begin(&lengths, FileKind::Table)?;
    loader.check_is_long_enough(MOST_DEFLATE_RATIO * loader.file_bytes, dtype.bytes as f64)
}

/// Delivers the values of an array that has passed `begin`.
fn put_pages(loader: &mut FieldLoader, shape: &[usize], dtype: Dtype, mut values: impl Read) -> Result<()> {
    let ny = shape[0];
    let nx = shape[1];
    for z in 0..shape[2..].iter().product() {
        let page = npy::read_values(loader, &mut values, dtype, nx * ny)?;
        let transposed: Vec<f64> = (0..nx * ny).map(|cell| page[cell % nx * ny + cell / nx]).collect();
        loader.put(z * nx * ny, &transposed)?;
    }
    Ok(())
}

fn read_hdf5(loader: &mut FieldLoader, mut file: impl Read) -> Result<()> {
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).map_err(|error| loader.unreadable(error))?;
    let datasets = Hdf5File::from_vec(bytes).and_then(|file| file.root_group()?.datasets());
    let mut datasets = datasets.map_err(|error| loader.damaged(error))?;

    let is_text = |dataset: &Dataset| {
        dataset
            .attribute("MATLAB_class")
            .and_then(|class| class.read_string())
            .is_ok_and(|class| class == "char")
    };
    datasets.retain(|dataset| hdf5_dtype(dataset).is_some() && !is_text(dataset));
    let names: Vec<String> =
        datasets.iter().map(|dataset| dataset.name().trim_start_matches('/').to_owned()).collect();
    let dataset = &datasets[loader.choose_array(&names)?];
    let dtype = hdf5_dtype(dataset).expect("the others have been dropped");

    // HDF5 lists the slowest axis first.
    let shape: Vec<usize> = dataset.shape().iter().rev().map(|&length| length as usize).collect();
    begin(loader, &shape, dtype)?;
    let values = dataset.read_raw_bytes().map_err(|error| loader.damaged(error))?;
    put_pages(loader, &shape, dtype, &values[..])
}

/// The type of a data set's values, if they are real numbers.
fn hdf5_dtype(dataset: &Dataset) -> Option<Dtype> {
    let (kind, size, order) = match dataset.dtype() {
        Datatype::FixedPoint { size, signed, byte_order } => {
            (if *signed { 'i' } else { 'u' }, size, byte_order)
        }
        Datatype::FloatingPoint { size, byte_order } => ('f', size, byte_order),
        _ => return None,
    };
    Dtype::parse(&format!("{}{kind}{size}", if *order == ByteOrder::BigEndian { '>' } else { '<' }))
}

/// The start of an element.
struct Tag {
    kind: u32,
    bytes: u32,
    /// An element of up to four bytes may have its contents in the tag itself.
    short_contents: Option<[u8; 4]>,
}

/// What comes before the values of an array.
struct Description {
    name: String,
    shape: Vec<usize>,
    is_complex: bool,
}

/// Reads elements from a file or from a compressed element.
struct Elements<'a> {
    stream: Box<dyn Read + 'a>,
    is_big_endian: bool,
}

impl Elements<'_> {
    fn word(&self, bytes: [u8; 4]) -> u32 {
        if self.is_big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
    }

    fn tag(&mut self) -> io::Result<Tag> {
        let mut words = [[0; 4]; 2];
        self.stream.read_exact(words.as_flattened_mut())?;
        let first = self.word(words[0]);
        Ok(match first >> 16 {
            0 => Tag { kind: first, bytes: self.word(words[1]), short_contents: None },
            bytes => Tag { kind: first & 0xffff, bytes: bytes.min(4), short_contents: Some(words[1]) },
        })
    }

    /// The contents of the next element, which must be a short one.
    fn contents(&mut self) -> io::Result<Vec<u8>> {
        let tag = self.tag()?;
        if tag.bytes > LONGEST_DESCRIPTION {
            return Err(io::Error::other("the description of an array is too long"));
        }
        let mut contents = tag.short_contents.map(Vec::from).unwrap_or_default();
        if contents.is_empty() {
            // Each element is padded to the size of a tag.
            contents.resize(u64::from(tag.bytes).next_multiple_of(TAG_BYTES) as usize, 0);
            self.stream.read_exact(&mut contents)?;
        }
        contents.truncate(tag.bytes as usize);
        Ok(contents)
    }

    fn words(&mut self) -> io::Result<Vec<u32>> {
        Ok(self.contents()?.as_chunks().0.iter().map(|&bytes| self.word(bytes)).collect())
    }

    /// Reads up to the values of an array. Returns `None` for an array of anything but numbers.
    fn description(&mut self) -> io::Result<Option<Description>> {
        let flags = self.words()?.first().copied().unwrap_or(0);
        if !NUMERIC_CLASSES.contains(&(flags & 0xff)) {
            return Ok(None);
        }
        let shape = self.words()?.into_iter().map(|length| length as usize).collect();
        let name = String::from_utf8_lossy(&self.contents()?).into_owned();
        // MATLAB keeps data of its own in an array with no name.
        Ok((!name.is_empty()).then_some(Description { name, shape, is_complex: flags & COMPLEX_FLAG != 0 }))
    }

    /// The type of the values in an element. MATLAB stores an array in the smallest type that holds its values.
    fn dtype(&self, tag: &Tag) -> Option<Dtype> {
        const CODES: [&str; 14] =
            ["", "i1", "u1", "i2", "u2", "i4", "u4", "f4", "", "f8", "", "", "i8", "u8"];
        Dtype::parse(&format!(
            "{}{}",
            if self.is_big_endian { '>' } else { '<' },
            CODES.get(tag.kind as usize)?
        ))
    }
}

/// Opens the element at the byte `start`. Returns where the next one starts, and the contents if it is an array.
fn open_element<'a>(
    file: &'a mut (impl BufRead + Seek),
    start: u64,
    is_big_endian: bool,
) -> io::Result<(u64, Option<Elements<'a>>)> {
    file.seek(SeekFrom::Start(start))?;
    let tag = Elements { stream: Box::new(&mut *file), is_big_endian }.tag()?;
    let next = start + TAG_BYTES + u64::from(tag.bytes);
    let contents = file.take(tag.bytes.into());
    Ok(match tag.kind {
        MATRIX if tag.bytes > 0 => (next, Some(Elements { stream: Box::new(contents), is_big_endian })),
        COMPRESSED => {
            let mut elements = Elements { stream: Box::new(ZlibDecoder::new(contents)), is_big_endian };
            (next, (elements.tag()?.kind == MATRIX).then_some(elements))
        }
        _ => (next, None),
    })
}

fn read_elements(loader: &mut FieldLoader, mut file: impl BufRead + Seek) -> Result<()> {
    let mut header = [0; HEADER_BYTES];
    file.read_exact(&mut header).map_err(|_| loader.cut_short())?;
    let is_big_endian = header.ends_with(b"MI");

    let mut starts = Vec::new();
    let mut arrays = Vec::new();
    let mut start = HEADER_BYTES as u64;
    while start < loader.file_bytes {
        let (next, elements) =
            open_element(&mut file, start, is_big_endian).map_err(|error| loader.damaged(error))?;
        if next > loader.file_bytes {
            return Err(loader.cut_short());
        }
        if let Some(array) = elements
            .map_or(Ok(None), |mut elements| elements.description())
            .map_err(|error| loader.damaged(error))?
        {
            starts.push(start);
            arrays.push(array);
        }
        start = next;
    }

    let names: Vec<String> = arrays.iter().map(|array| array.name.clone()).collect();
    let index = loader.choose_array(&names)?;
    let Description { shape, is_complex, .. } = &arrays[index];
    if *is_complex {
        return Err(loader.error("it is complex", "save its real part"));
    }

    let reopened =
        open_element(&mut file, starts[index], is_big_endian).map_err(|error| loader.damaged(error))?;
    let (_, Some(mut elements)) = reopened else { return Err(loader.damaged("it has changed")) };
    let tag = elements.description().and_then(|_| elements.tag()).map_err(|error| loader.damaged(error))?;
    let dtype = elements.dtype(&tag).ok_or_else(|| loader.damaged("its values are of an unknown type"))?;
    begin(loader, shape, dtype)?;
    if tag.bytes as usize != shape.iter().product::<usize>() * dtype.bytes {
        return Err(loader.damaged("its values do not fill its shape"));
    }
    if let Some(values) = tag.short_contents {
        return put_pages(loader, shape, dtype, Cursor::new(values));
    }
    put_pages(loader, shape, dtype, &mut elements.stream)?;
    // A compressed element checks its checksum at its end, which follows some padding.
    io::copy(&mut elements.stream.take(2 * TAG_BYTES), &mut io::sink())
        .map(drop)
        .map_err(|error| loader.damaged(error))
}
