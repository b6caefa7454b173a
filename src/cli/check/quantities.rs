//! Parses the values of `--memory` and `--bandwidth`. An error is the remedy to show.

/// Each unit in lower case, with its bytes.
const UNITS: [(&str, f64); 9] = [
    ("b", 1.0),
    ("kb", 1e3),
    ("mb", 1e6),
    ("gb", 1e9),
    ("tb", 1e12),
    ("kib", (1u64 << 10) as f64),
    ("mib", (1u64 << 20) as f64),
    ("gib", (1u64 << 30) as f64),
    ("tib", (1u64 << 40) as f64),
];

/// Reads a size such as `24GB` or `23.5 GiB`, and returns its bytes.
pub fn parse_memory(text: &str) -> Result<u64, &'static str> {
    let bytes = bytes_in(&text.to_lowercase());
    bytes.map(|bytes| bytes as u64).ok_or("give a positive size with its unit, such as 24GB, 24GiB or 512MB")
}

/// Reads a bandwidth such as `1008GB/s`, and returns its bytes per second.
pub fn parse_bandwidth(text: &str) -> Result<f64, &'static str> {
    let bytes_per_second = text.trim().to_lowercase().strip_suffix("/s").and_then(bytes_in);
    bytes_per_second.ok_or("give a positive bandwidth with its unit, such as 1008GB/s or 3.35TB/s")
}

/// The bytes in a number with its unit. A bare number is refused, since whoever types 24 does not mean bytes.
fn bytes_in(text: &str) -> Option<f64> {
    let in_unit = |&(unit, unit_bytes): &(&str, f64)| {
        let number: f64 = text.trim().strip_suffix(unit)?.trim().parse().ok()?;
        Some(number * unit_bytes)
    };
    UNITS.iter().find_map(in_unit).filter(|bytes| bytes.is_finite() && *bytes >= 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_bandwidths_need_their_units() {
        assert_eq!(parse_memory("24GB"), Ok(24_000_000_000));
        assert_eq!(parse_memory(" 1.5 gib"), Ok(3 << 29));
        assert_eq!(parse_bandwidth("3.5TB/s"), Ok(3.5e12));
        for text in ["", "24", "GB", "24G", "0GB", "-1GB", "nanGB", "infGB", "1e400GB", "24GB/s", "24 ÉB"] {
            assert!(parse_memory(text).is_err(), "{text}");
        }
        for text in ["1008", "1008GB", "1008/s", "0GB/s", "1008GB/h"] {
            assert!(parse_bandwidth(text).is_err(), "{text}");
        }
    }
}
