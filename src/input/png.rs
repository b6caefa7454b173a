//! Reads PNG images, a few rows at a time.

use std::io::{BufRead, Seek};

use png::{Decoder, Transformations};

use super::loader::FileKind;
use super::pixels::{PixelFormat, full_scale, unpack_samples};
use super::{FieldLoader, MOST_DEFLATE_RATIO, rows_per_piece};
use crate::error::Result;

pub fn read(loader: &mut FieldLoader, file: impl BufRead + Seek) -> Result<()> {
    let mut decoder = Decoder::new(file);
    // A label is the stored number, such as an index into the palette, so the pixels must then stay as they
    // are.
    let has_label = loader.source.label.is_some();
    decoder.set_transformations(if has_label { Transformations::IDENTITY } else { Transformations::EXPAND });
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);

    // The size is checked before anything is allocated for it.
    let header = decoder.read_header_info().map_err(|error| loader.damaged(error))?;
    let width = header.width as usize;
    let height = header.height as usize;
    let bytes_per_pixel = header.bits_per_pixel() as f64 / 8.0;
    loader.begin(&[width, height], FileKind::Image)?;
    loader.check_is_long_enough(MOST_DEFLATE_RATIO * loader.file_bytes, bytes_per_pixel)?;

    let mut reader = decoder.read_info().map_err(|error| loader.damaged(error))?;
    let (colour_type, bit_depth) = reader.output_color_type();
    let channels = colour_type.samples();
    let bits = bit_depth as usize;
    let format = PixelFormat { width, channels, white: Some(full_scale(bits)) };
    format.check_channel(loader)?;
    let row_bytes = (width * channels * bits).div_ceil(8);
    let piece_rows = rows_per_piece(width).min(height);

    // Delivers some packed rows, of which the first is `top` rows from the top of the image.
    let put_rows = |loader: &mut FieldLoader, top: usize, bytes: &[u8]| {
        let rows = bytes.chunks(row_bytes);
        let lowest_y = height - top - rows.len();
        let samples: Vec<f64> = rows.flat_map(|row| unpack_samples(row, bits, width * channels)).collect();
        format.put_rows(loader, lowest_y * width, &samples)
    };

    if reader.info().interlaced {
        // An interlaced image has no finished row before its last pass, so it is decoded as a whole.
        let mut image = vec![0; height * row_bytes];
        reader.next_frame(&mut image).map_err(|error| loader.damaged(error))?;
        for (index, piece) in image.chunks(piece_rows * row_bytes).enumerate() {
            put_rows(loader, index * piece_rows, piece)?;
        }
    } else {
        let mut buffer = vec![0; piece_rows * row_bytes];
        for top in (0..height).step_by(piece_rows) {
            let piece = &mut buffer[..piece_rows.min(height - top) * row_bytes];
            for row in piece.chunks_mut(row_bytes) {
                if reader.read_row(row).map_err(|error| loader.damaged(error))?.is_none() {
                    return Err(loader.damaged("it lacks rows"));
                }
            }
            put_rows(loader, top, piece)?;
        }
    }
    Ok(())
}
