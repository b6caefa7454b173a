//! The header of a .npy file: a Python dict with a type, an order and a shape.
//!
//! A general reader of Python's literals would let a damaged file choose how much memory and stack it
//! takes, and arrays of plain numbers need none.

use std::io::Read;

pub const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own default limit.
const MOST_BYTES: usize = 10_000;

pub struct Header {
    /// As in `<f8`. Empty for an array of records.
    pub element: String,
    pub is_fortran: bool,
    pub shape: Vec<usize>,
}

impl Header {
    /// Leaves the file at its first value.
    pub fn read(file: &mut impl Read) -> Option<Self> {
        let (mut start, mut length) = ([0; 8], [0; 4]);
        file.read_exact(&mut start).ok()?;
        let width = match start[MAGIC.len()] {
            1 => 2,
            2 | 3 => 4,
            _ => return None,
        };
        file.read_exact(&mut length[..width]).ok()?;
        let mut text =
            vec![0; Some(u32::from_le_bytes(length) as usize).filter(|&length| length <= MOST_BYTES)?];
        file.read_exact(&mut text).ok()?;
        Self::parse(&String::from_utf8_lossy(&text).replace('"', "'").split_whitespace().collect::<String>())
    }

    fn parse(dict: &str) -> Option<Self> {
        let after = |key: &str| Some(dict.split_once(&format!("'{key}':"))?.1);
        let element = after("descr")?.strip_prefix('\'').and_then(|rest| rest.split('\'').next());
        let is_fortran = match after("fortran_order")?.split([',', '}']).next()? {
            "True" => true,
            "False" => false,
            _ => return None,
        };
        let lengths = after("shape")?.strip_prefix('(')?.split_once(')')?.0.split_terminator(',');
        // Python 2 wrote long integers as `512L`.
        let shape = lengths.map(|length| length.trim_end_matches('L').parse().ok()).collect::<Option<_>>()?;
        Some(Self { element: element.unwrap_or_default().to_owned(), is_fortran, shape })
    }
}
