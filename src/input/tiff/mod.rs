//! Reads TIFF images and stacks. Each page is one z, from the lowest up, and the decoder gives a page at a
//! time.
//!
//! Unsigned samples of up to 16 bits are brightnesses. Floats and other integers are the field's values as
//! they stand. `photometric` deals with inverted greys and colour tables, and `hyperstack` with channels.

mod hyperstack;
mod photometric;

use std::io::{Read, Seek};

use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::Tag;
use tiff::{ColorType, TiffResult};

use self::hyperstack::Hyperstack;
use self::photometric::{AsGreys, Photometric};
use super::FieldLoader;
use super::loader::FileKind;
use super::pixels::{PixelFormat, full_scale, luma, unpack_samples};
use crate::error::Result;

/// A file can seem to have more pages than this only if its list of pages loops.
const MOST_PAGES: usize = 1 << 22;
const SAVE_AS_GREYS: &str = "save it upright, as pages of greys of one size";
/// No compression of TIFF packs more bytes into one. It is that of a fax, which may code a row of 2¹⁶ pixels in a bit.
const MOST_COMPRESSION_RATIO: u64 = 1 << 16;
/// The `Compression` of a page that has none.
const UNCOMPRESSED: u16 = 1;

/// The value of each of the tags below in a file that leaves the tag out.
const TAG_DEFAULT: u16 = 1;
/// The `Orientation` of an image whose first pixel is at the top left.
const UPRIGHT: u16 = 1;
/// The `PlanarConfiguration` of an image that keeps the samples of each pixel together.
const INTERLEAVED: u16 = 1;
/// The `SampleFormat` of unsigned integers.
const UNSIGNED: u16 = 1;

/// What all pages of a stack must have in common.
#[derive(PartialEq)]
struct PageLayout {
    width: usize,
    height: usize,
    colour_type: ColorType,
    orientation: u16,
    planar_configuration: u16,
    sample_format: u16,
}

/// The samples that make one pixel.
struct SampleLayout {
    channels: usize,
    /// The size of each sample.
    bits: usize,
}

impl PageLayout {
    /// The layout of the page at which the decoder stands.
    fn read(decoder: &mut Decoder<impl Read + Seek>) -> TiffResult<Self> {
        let mut read_tag = |tag| -> TiffResult<u16> {
            let values = decoder.find_tag_unsigned_vec(tag)?;
            Ok(values.and_then(|values| values.first().copied()).unwrap_or(TAG_DEFAULT))
        };
        let orientation = read_tag(Tag::Orientation)?;
        let planar_configuration = read_tag(Tag::PlanarConfiguration)?;
        let sample_format = read_tag(Tag::SampleFormat)?;
        let (width, height) = decoder.dimensions()?;
        Ok(Self {
            width: width as usize,
            height: height as usize,
            colour_type: decoder.colortype()?,
            orientation,
            planar_configuration,
            sample_format,
        })
    }

    /// Returns `None` for a kind of page that cannot be read.
    fn samples(&self) -> Option<SampleLayout> {
        let is_interleaved = self.planar_configuration == INTERLEAVED;
        let (channels, bits) = match self.colour_type {
            ColorType::Gray(bits @ (1 | 2 | 4 | 8 | 16 | 32 | 64)) => (1, bits),
            ColorType::RGB(bits @ (8 | 16)) if is_interleaved => (3, bits),
            ColorType::RGBA(bits @ (8 | 16)) if is_interleaved => (4, bits),
            _ => return None,
        };
        (self.orientation == UPRIGHT).then_some(SampleLayout { channels, bits: bits.into() })
    }
}

pub fn read(loader: &mut FieldLoader, file: impl Read + Seek) -> Result<()> {
    // The decoder's own limit on a page's size must not refuse a page that the grid can use.
    let mut limits = Limits::default();
    limits.decoding_buffer_size = limits.decoding_buffer_size.max(size_of::<f64>() * loader.most_values());
    let file = AsGreys::new(file, MOST_PAGES).map_err(|error| loader.unreadable(error))?;
    let mut decoder = Decoder::new(file).map_err(|error| loader.damaged(error))?.with_limits(limits);

    let layout = PageLayout::read(&mut decoder).map_err(|error| loader.error(error, SAVE_AS_GREYS))?;
    let Some(SampleLayout { channels, bits }) = layout.samples() else {
        return Err(loader.error("its kind or order of pixels cannot be read", SAVE_AS_GREYS));
    };
    let description = decoder.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    let is_compressed = decoder
        .find_tag_unsigned::<u16>(Tag::Compression)
        .is_ok_and(|kind| kind.is_some_and(|kind| kind != UNCOMPRESSED));
    let holds_brightness = layout.sample_format == UNSIGNED && bits <= 16;
    let shades = if holds_brightness && loader.source.label.is_none() {
        read_shades(loader, &mut decoder, bits)?
    } else {
        None
    };

    let PageLayout { width, height, .. } = layout;
    let format = PixelFormat { width, channels, white: holds_brightness.then(|| full_scale(bits)) };
    let page_count = count_pages(loader, &mut decoder, &layout)?;
    let pages =
        choose_pages(loader, Hyperstack::from_description(&description, channels), page_count, format)?;

    let mut lengths = vec![width, height];
    if pages.len() > 1 {
        lengths.push(pages.len());
    }
    loader.begin(&lengths, if holds_brightness { FileKind::Image } else { FileKind::Table })?;
    let unpacked_bytes = loader.file_bytes * if is_compressed { MOST_COMPRESSION_RATIO } else { 1 };
    loader.check_is_long_enough(unpacked_bytes, (channels * bits) as f64 / 8.0)?;

    for (z, page) in pages.into_iter().enumerate() {
        let samples = decoder.seek_to_image(page).and_then(|()| decoder.read_image());
        let samples = samples.map_err(|error| loader.damaged(error))?;
        put_decoded_page(loader, format, bits, shades.as_deref(), z * width * height, samples)?;
    }
    Ok(())
}

/// The grey level that a viewer shows for each stored value, if that is not the value itself.
fn read_shades(
    loader: &FieldLoader,
    decoder: &mut Decoder<AsGreys<impl Read + Seek>>,
    bits: usize,
) -> Result<Option<Vec<f64>>> {
    let count = 1 << bits;
    match decoder.inner().photometric {
        Photometric::AsDecoded => Ok(None),
        Photometric::WhiteIsZero => Ok(Some((0..count).rev().map(|value| value as f64).collect())),
        Photometric::ColourTable => {
            // The table has all reds, then all greens and then all blues, in 16 bits.
            let table = decoder.get_tag_u16_vec(Tag::ColorMap).ok().filter(|table| table.len() == 3 * count);
            let table = table.ok_or_else(|| loader.damaged("its colour table is incomplete"))?;
            let shade = |value: usize| {
                luma(&[0, 1, 2].map(|primary| table[primary * count + value].into())) * full_scale(bits)
                    / full_scale(16)
            };
            Ok(Some((0..count).map(shade).collect()))
        }
    }
}

/// The page of each z, among so many `pages` of this `format`.
fn choose_pages(
    loader: &FieldLoader,
    stack: Hyperstack,
    pages: usize,
    format: PixelFormat,
) -> Result<Vec<usize>> {
    if stack.has_slices_and_times {
        return Err(loader.error("it is a series of stacks in time", "save the stack of one time"));
    }
    if stack.channels == 1 {
        format.check_channel(loader)?;
        return Ok((0..pages).collect());
    }
    if format.channels > 1 || !pages.is_multiple_of(stack.channels) {
        return Err(loader.error(
            format!("its {pages} pages are not the greys of {} channels", stack.channels),
            SAVE_AS_GREYS,
        ));
    }
    let Some(channel) = loader.chosen_channel(stack.channels)? else {
        let cause = format!("it has {} slices of {} channels", pages / stack.channels, stack.channels);
        return Err(loader.error(cause, r#"choose one, as in "channel": 1"#));
    };
    Ok(stack.pages_of(channel, pages))
}

/// Walks from the first page through the others, and checks that each has the same layout.
fn count_pages(
    loader: &FieldLoader,
    decoder: &mut Decoder<AsGreys<impl Read + Seek>>,
    first_layout: &PageLayout,
) -> Result<usize> {
    let mut pages = 1;
    while decoder.more_images() && pages < MOST_PAGES {
        pages += 1;
        let layout = decoder.next_image().and_then(|()| PageLayout::read(decoder));
        if layout.map_err(|error| loader.damaged(error))? != *first_layout {
            let cause = format!("page {pages} is not of the first one's size and kind");
            return Err(loader.error(cause, SAVE_AS_GREYS));
        }
    }
    if !decoder.inner().is_alike_on(pages) {
        return Err(loader.error("its pages are not all shown alike", SAVE_AS_GREYS));
    }
    Ok(pages)
}

/// Delivers a page whose samples have `bits` bits each, and whose lowest row starts at the cell `first`.
/// `shades` is from `read_shades`.
fn put_decoded_page(
    loader: &mut FieldLoader,
    format: PixelFormat,
    bits: usize,
    shades: Option<&[f64]>,
    first: usize,
    samples: DecodingResult,
) -> Result<()> {
    let shade = |sample: u16| shades.map_or(sample.into(), |shades| shades[usize::from(sample)]);
    match samples {
        // The decoder leaves small samples packed, with each row starting at a whole byte.
        DecodingResult::U8(bytes) if bits < 8 => {
            let rows = bytes.chunks((format.width * bits).div_ceil(8));
            let unpacked = rows.flat_map(|row| unpack_samples(row, bits, format.width));
            let samples: Vec<u16> = unpacked.map(|sample| sample as u16).collect();
            format.put_page(loader, first, &samples, shade)
        }
        _ if bits < 8 => Err(loader.error("its samples are signed, and of under 8 bits", SAVE_AS_GREYS)),
        DecodingResult::U8(samples) => {
            format.put_page(loader, first, &samples, |sample| shade(sample.into()))
        }
        DecodingResult::U16(samples) => format.put_page(loader, first, &samples, shade),
        DecodingResult::U32(samples) => format.put_page(loader, first, &samples, f64::from),
        DecodingResult::U64(samples) => format.put_page(loader, first, &samples, |sample| sample as f64),
        DecodingResult::I8(samples) => format.put_page(loader, first, &samples, f64::from),
        DecodingResult::I16(samples) => format.put_page(loader, first, &samples, f64::from),
        DecodingResult::I32(samples) => format.put_page(loader, first, &samples, f64::from),
        DecodingResult::I64(samples) => format.put_page(loader, first, &samples, |sample| sample as f64),
        DecodingResult::F16(samples) => format.put_page(loader, first, &samples, f64::from),
        DecodingResult::F32(samples) => format.put_page(loader, first, &samples, f64::from),
        DecodingResult::F64(samples) => format.put_page(loader, first, &samples, f64::from),
    }
}
