//! From a file's bytes to its text.

use std::char::REPLACEMENT_CHARACTER as UNKNOWN;

/// Reads UTF-8, UTF-16 and UTF-32, with or without a byte-order mark. What is none of them becomes
/// U+FFFD, which only comments may hold.
pub fn decode(bytes: &[u8]) -> String {
    // Without a mark, the first character is ASCII, so its zeros give the encoding away.
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(bytes, u16::from_be_bytes),
        _ => bytes
            .utf8_chunks()
            .flat_map(|chunk| chunk.valid().chars().chain(chunk.invalid().iter().map(code_page_sign)))
            .collect(),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit)).map(|c| c.unwrap_or(UNKNOWN)).collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    bytes.as_chunks().0.iter().map(|&bytes| char::from_u32(unit(bytes)).unwrap_or(UNKNOWN)).collect()
}

/// A file does not say which code page it is in, so letters cannot be known. These signs of numbers are
/// the same in all of Windows' Latin code pages.
fn code_page_sign(byte: &u8) -> char {
    match byte {
        0x96 => '–',
        0xa0 => ' ',
        0xd7 => '×',
        _ => UNKNOWN,
    }
}

/// Drops the byte-order mark and DOS's end-of-file mark, and ends every line with `\n`.
pub fn tidy(text: &str) -> String {
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    text.replace("\r\n", "\n").replace('\r', "\n")
}
