//! Reads one array from NumPy's .npz files, which are ZIP archives of .npy files.

use std::io::{BufRead, Cursor, Read, Seek};

use zip::ZipArchive;

use super::{FieldLoader, MOST_DEFLATE_RATIO, npy};
use crate::error::Result;

pub fn read(loader: &mut FieldLoader, file: impl BufRead + Seek) -> Result<()> {
    let mut archive = ZipArchive::new(file).map_err(|error| loader.damaged(error))?;
    let array_name =
        |file_name: &[u8]| Some(String::from_utf8_lossy(file_name.strip_suffix(b".npy")?).into_owned());
    let names: Vec<String> = archive.file_names_raw().filter_map(array_name).collect();
    let name = &names[loader.choose_array(&names)?];

    let mut entry = archive.by_name(&format!("{name}.npy")).map_err(|error| loader.damaged(error))?;
    let unpacked_bytes = entry.size().min(MOST_DEFLATE_RATIO * loader.file_bytes);
    let array = npy::Array::begin(loader, &mut entry, unpacked_bytes)?;
    if !array.needs_transposing() {
        array.read_in_order(loader, &mut entry)?;
        // The archive checks its checksum at the end of the entry.
        return entry.read(&mut [0]).map(drop).map_err(|error| loader.damaged(error));
    }

    // Reading Fortran order needs to seek, so those values are unpacked into memory.
    let mut bytes = Vec::new();
    entry.take(array.bytes() + 1).read_to_end(&mut bytes).map_err(|error| loader.damaged(error))?;
    array.read_values(loader, Cursor::new(bytes))
}
