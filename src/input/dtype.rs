//! The types in which files store their numbers, named as NumPy names them.

/// NumPy's long names of types, each with its code.
const NAMES: [(&str, &str); 12] = [
    ("bool", "b1"),
    ("uint8", "u1"),
    ("uint16", "u2"),
    ("uint32", "u4"),
    ("uint64", "u8"),
    ("int8", "i1"),
    ("int16", "i2"),
    ("int32", "i4"),
    ("int64", "i8"),
    ("float16", "f2"),
    ("float32", "f4"),
    ("float64", "f8"),
];

/// One of NumPy's types of number.
#[derive(Debug, Clone, Copy)]
pub struct Dtype {
    /// The size of one value.
    pub bytes: usize,
    is_big_endian: bool,
    /// Converts a value whose bytes have been gathered into the low bits of an integer.
    from_bits: fn(u64) -> f64,
}

impl Dtype {
    /// Parses a description such as `<f8`: the byte order, the kind of number and its size in bytes. A name such
    /// as `float64` may stand for the last two. The order is little-endian unless it is `>`.
    pub fn parse(description: &str) -> Option<Self> {
        let name = description.trim_start_matches(['<', '>', '|', '=']);
        let code = NAMES.iter().find(|(known, _)| *known == name).map_or(name, |(_, code)| code);
        let from_bits: fn(u64) -> f64 = match code {
            "f2" => |bits| half::f16::from_bits(bits as u16).into(),
            "f4" => |bits| f32::from_bits(bits as u32).into(),
            "f8" => f64::from_bits,
            "i1" => |bits| (bits as i8).into(),
            "i2" => |bits| (bits as i16).into(),
            "i4" => |bits| (bits as i32).into(),
            "i8" => |bits| bits as i64 as f64,
            "u1" | "u2" | "u4" | "u8" => |bits| bits as f64,
            "b1" => |bits| (bits != 0).into(),
            _ => return None,
        };
        Some(Self { bytes: code[1..].parse().ok()?, is_big_endian: description.starts_with('>'), from_bits })
    }

    /// Decodes the value with which `bytes` start.
    pub fn decode(&self, bytes: &[u8]) -> f64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bytes = bytes[..self.bytes].iter();
        let bits = if self.is_big_endian { bytes.fold(0, append) } else { bytes.rev().fold(0, append) };
        (self.from_bits)(bits)
    }
}
