//! Fields as VTK image data: XML, followed by the raw values of each field as cell data.

use std::io::{self, BufRead, Seek, SeekFrom};
use std::path::PathBuf;

use quick_xml::XmlVersion;
use quick_xml::escape::escape;
use quick_xml::events::{BytesStart, Event};

use super::draft::Draft;
use crate::device::Precision;
use crate::error::Result;
use crate::grid::{Axis, Grid};

const FOOTER: &str = "\n  </AppendedData>\n</VTKFile>\n";
/// Each array starts with its size in bytes, as a UInt64.
const SIZE_BYTES: u64 = 8;

fn type_name(precision: Precision) -> &'static str {
    match precision {
        Precision::F32 => "Float32",
        Precision::F64 => "Float64",
    }
}

fn array_bytes(grid: &Grid, precision: Precision) -> u64 {
    grid.cell_count() as u64 * precision.bytes() as u64
}

/// Everything before the first array. An absent axis has no extent, so a 2D grid is a flat sheet.
fn header(grid: &Grid, names: &[String], precision: Precision, time: f64) -> String {
    let along_axes = |of_axis: fn(&Axis) -> String, absent: &str| {
        let present = grid.present_axes().iter().map(of_axis);
        present.chain(std::iter::repeat(absent.to_owned())).take(3).collect::<Vec<_>>().join(" ")
    };
    let extent = along_axes(|axis| format!("0 {}", axis.cells), "0 0");
    let origin = along_axes(|axis| format!("{:?}", axis.origin), "0");
    let spacing = along_axes(|axis| format!("{:?}", axis.spacing()), "1");
    let array = |(index, name): (u64, &String)| {
        let (kind, name) = (type_name(precision), escape(name));
        let offset = index * (SIZE_BYTES + array_bytes(grid, precision));
        format!(
            "        <DataArray type=\"{kind}\" Name=\"{name}\" format=\"appended\" offset=\"{offset}\"/>\n"
        )
    };
    let (arrays, first): (String, _) = ((0..).zip(names).map(array).collect(), escape(&names[0]));
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
  <ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">
    <FieldData>
      <DataArray type="Float64" Name="TimeValue" NumberOfTuples="1" format="ascii">{time:?}</DataArray>
    </FieldData>
    <Piece Extent="{extent}">
      <CellData Scalars="{first}">
{arrays}      </CellData>
    </Piece>
  </ImageData>
  <AppendedData encoding="raw">
   _"#
    )
}

pub struct ImageFile {
    draft: Draft,
    precision: Precision,
    /// Where the next bytes of each field go.
    places: Vec<u64>,
}

impl ImageFile {
    pub fn create(
        path: PathBuf,
        grid: &Grid,
        names: &[String],
        precision: Precision,
        time: f64,
    ) -> Result<Self> {
        let (header, bytes) = (header(grid, names, precision, time), array_bytes(grid, precision));
        let places = (0..names.len() as u64).map(|index| header.len() as u64 + index * (SIZE_BYTES + bytes));
        let mut file =
            Self { draft: Draft::holding(path, header.as_bytes())?, precision, places: places.collect() };
        (0..names.len()).try_for_each(|field| file.put(field, &bytes.to_le_bytes())).map(|()| file)
    }

    fn put(&mut self, field: usize, bytes: &[u8]) -> Result<()> {
        self.draft.file.seek(SeekFrom::Start(self.places[field])).map_err(|error| self.draft.fault(error))?;
        self.places[field] += bytes.len() as u64;
        self.draft.write(bytes)
    }

    /// The next cells of each field.
    pub fn append(&mut self, pieces: &[Vec<f64>]) -> Result<()> {
        (0..).zip(pieces).try_for_each(|(field, piece)| self.put(field, &self.precision.encode(piece)))
    }

    pub fn finish(mut self) -> Result<PathBuf> {
        self.put(self.places.len() - 1, FOOTER.as_bytes())?;
        self.draft.publish()
    }
}

fn attribute(element: &BytesStart, key: &str) -> Option<String> {
    Some(element.try_get_attribute(key).ok()??.normalized_value(XmlVersion::Explicit1_0).ok()?.into_owned())
}

/// Moves to one field's values in a file that a run wrote, and gives their precision.
pub fn find_values(file: &mut (impl BufRead + Seek), name: &str, grid: &Grid) -> io::Result<Precision> {
    let (mut xml, mut buffer, mut found) = (quick_xml::Reader::from_reader(&mut *file), Vec::new(), None);
    loop {
        match xml.read_event_into(&mut buffer).map_err(io::Error::other)? {
            Event::Empty(array) if attribute(&array, "Name").as_deref() == Some(name) => {
                let is_type =
                    |&precision: &_| attribute(&array, "type").as_deref() == Some(type_name(precision));
                let offset = attribute(&array, "offset").and_then(|offset| offset.parse::<i64>().ok());
                found = [Precision::F32, Precision::F64].into_iter().find(is_type).zip(offset);
            }
            Event::Start(data) if attribute(&data, "encoding").as_deref() == Some("raw") => break,
            Event::Eof => return Err(io::Error::other("it has no raw values")),
            _ => {}
        }
    }
    let (precision, offset) = found.ok_or_else(|| io::Error::other(format!("it has no field `{name}`")))?;
    let mut size = [0; SIZE_BYTES as usize];
    file.skip_until(b'_')?;
    file.seek(SeekFrom::Current(offset))?;
    file.read_exact(&mut size)?;
    match u64::from_le_bytes(size) == array_bytes(grid, precision) {
        true => Ok(precision),
        false => Err(io::Error::other("its size is not the run's")),
    }
}
