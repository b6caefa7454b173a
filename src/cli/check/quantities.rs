//! Parses the values of `--memory` and `--bandwidth`. An error is the remedy to show.

/// Each unit in lower case, with the power of 1000 or of 1024 that it stands for.
const UNITS: [(&str, i32); 5] = [("b", 0), ("kb", 1), ("mb", 2), ("gb", 3), ("tb", 4)];
const DECIMAL: f64 = 1000.0;
const BINARY: f64 = 1024.0;

/// Reads a size such as `24GB` or `23.5 GiB`, and returns its bytes. Makers count memory in powers of 1024,
/// so a card that is sold with 24 GB has 24 GiB, and the two units mean the same here.
pub fn parse_memory(text: &str) -> Result<u64, &'static str> {
    let bytes = bytes_in(&text.to_lowercase(), BINARY);
    bytes.map(|bytes| bytes as u64).ok_or("give a positive size with its unit, such as 24GB, 24GiB or 512MB")
}

/// Reads a bandwidth such as `1008GB/s`, and returns its bytes per second. Makers count that in powers of
/// 1000.
pub fn parse_bandwidth(text: &str) -> Result<f64, &'static str> {
    let bytes_per_second =
        text.trim().to_lowercase().strip_suffix("/s").and_then(|size| bytes_in(size, DECIMAL));
    bytes_per_second.ok_or("give a positive bandwidth with its unit, such as 1008GB/s or 3.35TB/s")
}

/// The bytes in a number with its unit. A bare number is refused, since whoever types 24 does not mean bytes.
/// A unit such as GB counts in powers of `base`, and one such as GiB always in powers of 1024.
fn bytes_in(text: &str, base: f64) -> Option<f64> {
    let base = if text.contains("ib") { BINARY } else { base };
    let text = text.replace("ib", "b");
    let in_unit = |&(unit, power): &(&str, i32)| {
        let number: f64 = text.trim().strip_suffix(unit)?.trim().parse().ok()?;
        Some(number * base.powi(power))
    };
    UNITS.iter().find_map(in_unit).filter(|bytes| bytes.is_finite() && *bytes >= 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_bandwidths_need_their_units() {
        assert_eq!(parse_memory("24GB"), Ok(24 << 30));
        assert_eq!(parse_memory(" 1.5 gib"), Ok(3 << 29));
        assert_eq!(parse_bandwidth("3.5TB/s"), Ok(3.5e12));
        assert_eq!(parse_bandwidth("2KiB/s"), Ok(2048.0));
        for text in ["", "24", "GB", "24G", "0GB", "-1GB", "nanGB", "infGB", "1e400GB", "24GB/s", "24 ÉB"] {
            assert!(parse_memory(text).is_err(), "{text}");
        }
        for text in ["1008", "1008GB", "1008/s", "0GB/s", "1008GB/h"] {
            assert!(parse_bandwidth(text).is_err(), "{text}");
        }
    }
}
