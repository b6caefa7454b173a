//! Reads the VTK image data (.vti) that a run writes. It is no reader of VTK files in general.
//!
//! Such a file starts with XML that gives the extent, and the name, type and offset of each field. The raw
//! data follows an underscore. For each field it has the size in bytes as a 64-bit integer, and then the
//! values, all little-endian. `crate::output` writes these files.

use std::io::{self, BufRead, Seek, SeekFrom};

use quick_xml::XmlVersion;
use quick_xml::events::{BytesStart, Event};

use super::dtype::Dtype;
use super::loader::FileKind;
use super::{FieldLoader, npy};
use crate::error::Result;

/// What the XML says of the fields.
#[derive(Default)]
pub struct Header {
    /// The cells along each axis that has any.
    pub cells: Vec<usize>,
    /// The name of each field.
    pub names: Vec<String>,
    /// How each field is stored, in the order of the `names`.
    layouts: Vec<ArrayLayout>,
}

struct ArrayLayout {
    bytes_per_value: usize,
    /// Where the array starts, in bytes from the start of the raw data.
    offset: i64,
}

fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    let attribute = element.try_get_attribute(name).ok()??;
    Some(attribute.normalized_value(XmlVersion::Explicit1_0).ok()?.into_owned())
}

/// The layout that a `DataArray` element describes, if its values are floats in the raw data.
fn array_layout(element: &BytesStart) -> Option<ArrayLayout> {
    let bytes_per_value = match attribute(element, "type")?.as_str() {
        "Float32" => 4,
        "Float64" => 8,
        _ => return None,
    };
    Some(ArrayLayout { bytes_per_value, offset: attribute(element, "offset")?.parse().ok()? })
}

/// The counts of cells in an extent such as `0 64 0 32 0 0`, which has the first and the last point of each
/// axis.
fn cells_in_extent(extent: &str) -> Vec<usize> {
    let last_points = extent.split(' ').skip(1).step_by(2).filter_map(|point| point.parse().ok());
    last_points.filter(|&cells| cells > 0).collect()
}

impl Header {
    /// Reads the XML, and leaves the file at the start of the raw data.
    pub fn read(file: &mut impl BufRead) -> io::Result<Self> {
        let mut xml = quick_xml::Reader::from_reader(&mut *file);
        let mut buffer = Vec::new();
        let mut header = Self::default();
        loop {
            match xml.read_event_into(&mut buffer).map_err(io::Error::other)? {
                Event::Empty(element) => {
                    if let Some(name) = attribute(&element, "Name")
                        && let Some(layout) = array_layout(&element)
                    {
                        header.names.push(name);
                        header.layouts.push(layout);
                    }
                }
                Event::Start(element) if attribute(&element, "encoding").as_deref() == Some("raw") => break,
                Event::Start(element) => {
                    if let Some(extent) = attribute(&element, "WholeExtent") {
                        header.cells = cells_in_extent(&extent);
                    }
                }
                Event::Eof => return Err(io::Error::other("it has no raw values")),
                _ => {}
            }
        }
        file.skip_until(b'_')?;
        Ok(header)
    }

    /// Moves the file from the start of the raw data to the first value of the field with this index among
    /// the `names`. Returns the number of bytes in each of that field's values.
    pub fn seek_to_values(&self, file: &mut (impl BufRead + Seek), index: usize) -> io::Result<usize> {
        let ArrayLayout { bytes_per_value, offset } = self.layouts[index];
        file.seek(SeekFrom::Current(offset))?;

        let mut stored_size = [0; 8];
        file.read_exact(&mut stored_size)?;
        let expected_size =
            self.cells.iter().try_fold(bytes_per_value, |size, &cells| size.checked_mul(cells));
        if expected_size.map(|size| size as u64) != Some(u64::from_le_bytes(stored_size)) {
            return Err(io::Error::other("its values do not fill its cells"));
        }
        Ok(bytes_per_value)
    }
}

pub(super) fn read(loader: &mut FieldLoader, mut file: impl BufRead + Seek) -> Result<()> {
    const REMEDY: &str = "only a .vti file that spinodal wrote can be read: save other data with numpy.save";
    let header = Header::read(&mut file).map_err(|error| loader.error(error, REMEDY))?;
    let index = loader.choose_array(&header.names)?;
    let bytes_per_value =
        header.seek_to_values(&mut file, index).map_err(|error| loader.error(error, REMEDY))?;
    loader.begin(&header.cells, FileKind::Array)?;
    loader.check_is_long_enough(loader.file_bytes, bytes_per_value as f64)?;
    let dtype = Dtype::parse(&format!("<f{bytes_per_value}")).expect("both sizes of float are known");
    npy::read_c_order(loader, file, dtype, header.cells.iter().product())
}
