//! Reads JPEG images, turned as their Exif data says. The decoder gives the whole image at once.

use std::io::{Cursor, Read};

use image::codecs::jpeg::JpegDecoder;
use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder};

use super::FieldLoader;
use super::loader::FileKind;
use super::pixels::{PixelFormat, full_scale};
use crate::error::Result;

const BITS_PER_SAMPLE: usize = 8;
/// Each block of 8 × 8 pixels takes at least one bit.
const LEAST_BYTES_PER_PIXEL: f64 = 1.0 / 512.0;

/// Whether the file goes on to the marker that ends its image. The decoder would fill a missing part with grey.
///
/// A marker is the byte FF and a code. Most start a segment that gives its own length, and that may hold a whole
/// thumbnail. In the coded data between the segments, FF is followed only by 00 or by a restart marker.
fn is_complete(bytes: &[u8]) -> bool {
    let mut rest = bytes;
    loop {
        let length = match *rest {
            [] => return false,
            [0xff, 0xd9, ..] => return true,
            [0xff, 0xc0..=0xcf | 0xda..=0xfe, high, low, ..] => {
                2 + usize::from(u16::from_be_bytes([high, low]))
            }
            _ => 1,
        };
        rest = &rest[length.min(rest.len())..];
    }
}

fn swaps_axes(orientation: Orientation) -> bool {
    use Orientation::{Rotate90, Rotate90FlipH, Rotate270, Rotate270FlipH};
    matches!(orientation, Rotate90 | Rotate270 | Rotate90FlipH | Rotate270FlipH)
}

pub fn read(loader: &mut FieldLoader, mut file: impl Read) -> Result<()> {
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).map_err(|error| loader.unreadable(error))?;
    if !is_complete(&bytes) {
        return Err(loader.cut_short());
    }
    let mut decoder = JpegDecoder::new(Cursor::new(bytes)).map_err(|error| loader.damaged(error))?;
    let orientation = decoder.orientation().map_err(|error| loader.damaged(error))?;

    // The size is checked before the image is decoded.
    let (mut width, mut height) = decoder.dimensions();
    if swaps_axes(orientation) {
        std::mem::swap(&mut width, &mut height);
    }
    loader.begin(&[width as usize, height as usize], FileKind::Image)?;
    loader.check_is_long_enough(loader.file_bytes, LEAST_BYTES_PER_PIXEL)?;

    let mut image = DynamicImage::from_decoder(decoder).map_err(|error| loader.damaged(error))?;
    image.apply_orientation(orientation);
    let format = PixelFormat {
        width: width as usize,
        channels: image.color().channel_count().into(),
        white: Some(full_scale(BITS_PER_SAMPLE)),
    };
    format.check_channel(loader)?;
    format.put_page(loader, 0, image.as_bytes(), f64::from)
}
