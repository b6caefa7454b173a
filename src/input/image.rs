//! PNG images, as a viewer shows them: the top row is the highest y, and brightness is the value.

use std::io::{BufRead, Seek};

use png::{BitDepth, ColorType, Decoder, DecodingError, Transformations};

use super::{PIECE_VALUES, Request, Sink};
use crate::error::Result;

/// The thousandths of red, green and blue in a colour's brightness (ITU-R BT.601).
const LUMA: [f64; 3] = [299.0, 587.0, 114.0];

/// Turns rows of pixels into rows of values.
struct Shades {
    format: (ColorType, BitDepth),
    range: [f64; 2],
    met_transparency: bool,
}

pub fn read(request: &Request, file: impl BufRead + Seek, sink: Sink) -> Result<()> {
    let damaged =
        |error: DecodingError| request.refuse(format!("the image is damaged ({error})"), "save it again");
    let mut decoder = Decoder::new(file);
    decoder.set_transformations(Transformations::EXPAND);
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    let (width, height) = decoder.read_header_info().map_err(damaged)?.size();
    let (width, height) = (width as usize, height as usize);
    let mismatch = format!("the image is {width}x{height} pixels, but the grid is {} cells", request.grid);
    request.require_shape(&[width, height], mismatch, "x runs along the width: turn the image")?;

    let mut reader = decoder.read_info().map_err(damaged)?;
    let range = request.source.range.unwrap_or([0.0, 1.0]);
    let mut shades = Shades { format: reader.output_color_type(), range, met_transparency: false };
    let row_bytes = width * shades.pixel_bytes();
    // An interlaced image has no finished row before its last pass.
    let is_interlaced = reader.info().interlaced;
    let piece_rows = (PIECE_VALUES / width).clamp(1, height);
    let mut pixels = vec![0; if is_interlaced { height } else { piece_rows } * row_bytes];
    if is_interlaced {
        reader.next_frame(&mut pixels).map_err(damaged)?;
    }
    for top in (0..height).step_by(piece_rows) {
        let rows = piece_rows.min(height - top);
        let piece = &mut pixels[if is_interlaced { top * row_bytes } else { 0 }..][..rows * row_bytes];
        for row in piece.chunks_mut(row_bytes).filter(|_| !is_interlaced) {
            reader
                .read_row(row)
                .map_err(damaged)?
                .ok_or_else(|| request.refuse("the image lacks rows", "save it again"))?;
        }
        let pixel_bytes = shades.pixel_bytes();
        let upwards = piece.rchunks(row_bytes).flat_map(|row| row.chunks(pixel_bytes));
        let values: Vec<f64> = upwards.map(|pixel| shades.value(pixel)).collect();
        sink((height - top - rows) * width, &values)?;
    }
    if shades.met_transparency {
        tracing::warn!(
            "{} has transparent pixels, and is read as if on white paper",
            request.source.path.display()
        );
    }
    Ok(())
}

impl Shades {
    fn pixel_bytes(&self) -> usize {
        self.format.0.samples() * self.format.1 as usize / 8
    }

    fn value(&mut self, pixel: &[u8]) -> f64 {
        let (colour, is_wide) = (self.format.0, self.format.1 == BitDepth::Sixteen);
        let white = if is_wide { 65535.0 } else { 255.0 };
        let sample = |channel: usize| match is_wide {
            true => f64::from(u16::from_be_bytes([pixel[2 * channel], pixel[2 * channel + 1]])),
            false => f64::from(pixel[channel]),
        };
        let mut brightness = match colour {
            ColorType::Rgb | ColorType::Rgba => (0..3).map(|i| LUMA[i] * sample(i)).sum::<f64>() / 1000.0,
            _ => sample(0),
        } / white;
        let opacity = sample(colour.samples() - 1) / white;
        if matches!(colour, ColorType::GrayscaleAlpha | ColorType::Rgba) && opacity < 1.0 {
            self.met_transparency = true;
            brightness = 1.0 - opacity * (1.0 - brightness);
        }
        self.range[0] * (1.0 - brightness) + self.range[1] * brightness
    }
}
