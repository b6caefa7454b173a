//! Turns the pixels of any image format into a field's values, as a viewer shows the image.
//!
//! The top row is the highest y. A pixel's brightness runs from 0 for black to 1 for white, and is mapped
//! linearly onto the config's `range`. A *sample* is the stored number for one channel of one pixel.

use super::{FieldLoader, rows_per_piece};
use crate::error::Result;

/// The weights of red, green and blue in a colour's brightness, in thousandths (ITU-R BT.601).
const LUMA_THOUSANDTHS: [f64; 3] = [299.0, 587.0, 114.0];

/// How an image stores its pixels.
#[derive(Clone, Copy)]
pub struct PixelFormat {
    /// The pixels in a row.
    pub width: usize,
    /// The samples in a pixel: 1 for grey or 3 for RGB, and one more if the opacity follows.
    pub channels: usize,
    /// The sample that stands for white, or `None` if the samples are the field's values as they stand.
    pub white: Option<f64>,
}

/// The largest unsigned sample of this many bits, which may be up to 16.
pub fn full_scale(bits: usize) -> f64 {
    f64::from((1 << bits) - 1)
}

/// The first `count` samples of a row that packs them in 1, 2, 4, 8 or 16 bits each, with the highest bits
/// first.
pub fn unpack_samples(row: &[u8], bits: usize, count: usize) -> impl Iterator<Item = f64> {
    (0..count).map(move |index| {
        if bits == 16 {
            return u16::from_be_bytes([row[2 * index], row[2 * index + 1]]).into();
        }
        // The left shift drops the byte's earlier samples, and the right shift drops its later ones.
        let first_bit = index * bits;
        ((row[first_bit / 8] << (first_bit % 8)) >> (8 - bits)).into()
    })
}

impl PixelFormat {
    /// Refuses a `channel` that the image lacks.
    pub fn check_channel(self, loader: &FieldLoader) -> Result<()> {
        loader.chosen_channel(self.channels).map(drop)
    }

    /// Delivers a whole image, or one page of a stack, in pieces. Its `samples` run from the top row down,
    /// and its lowest row starts at the cell `first`.
    pub fn put_page<T: Copy>(
        self,
        loader: &mut FieldLoader,
        first: usize,
        samples: &[T],
        to_f64: impl Fn(T) -> f64,
    ) -> Result<()> {
        let piece_pixels = rows_per_piece(self.width) * self.width;
        for (index, piece) in samples.rchunks(piece_pixels * self.channels).enumerate() {
            let piece: Vec<f64> = piece.iter().map(|&sample| to_f64(sample)).collect();
            self.put_rows(loader, first + index * piece_pixels, &piece)?;
        }
        Ok(())
    }

    /// Delivers some whole rows. Their `samples` run from the top down, and the lowest row starts at the cell
    /// `first`.
    pub fn put_rows(self, loader: &mut FieldLoader, first: usize, samples: &[f64]) -> Result<()> {
        let rows_upwards = samples.rchunks(self.width * self.channels);
        let pixels = rows_upwards.flat_map(|row| row.chunks(self.channels));
        let values: Vec<f64> = pixels.map(|pixel| self.value_of(loader, pixel)).collect::<Result<_>>()?;
        loader.put(first, &values)
    }

    /// The value of one pixel. This also notes in the loader what it needs for its warnings.
    fn value_of(self, loader: &mut FieldLoader, pixel: &[f64]) -> Result<f64> {
        let (colour, opacity) = match loader.source.channel {
            Some(channel) if self.channels > 1 => (&pixel[channel..=channel], &[][..]),
            _ => pixel.split_at(if self.channels < 3 { 1 } else { 3 }),
        };
        let white = match self.white {
            Some(white) if loader.source.label.is_none() => white,
            _ => return stored_value(loader, colour),
        };

        let mut brightness = luma(colour) / white;
        if let Some(&opacity) = opacity.first()
            && opacity < white
        {
            // A transparent pixel counts as lying on white paper.
            loader.found_transparency = true;
            brightness = 1.0 - opacity / white * (1.0 - brightness);
        }
        loader.brightest = loader.brightest.max(brightness);

        let [black_value, white_value] = loader.source.range_or_default();
        Ok(black_value * (1.0 - brightness) + white_value * brightness)
    }
}

/// The grey level of a grey or an RGB colour, on the scale of its samples and with no gamma correction.
pub fn luma(colour: &[f64]) -> f64 {
    match colour {
        [grey] => *grey,
        _ => {
            LUMA_THOUSANDTHS.iter().zip(colour).map(|(weight, sample)| weight * sample).sum::<f64>() / 1000.0
        }
    }
}

/// The number that a pixel stores, for a label or a plain value. An RGB pixel has one only if it is grey.
fn stored_value(loader: &FieldLoader, colour: &[f64]) -> Result<f64> {
    if colour.iter().all(|sample| sample.total_cmp(&colour[0]).is_eq()) {
        Ok(colour[0])
    } else {
        Err(loader
            .error("a colour is not one stored value", "choose a `channel`, or save the image as greys"))
    }
}
