//! Animated GIF and PNG files, which need no other program.

use std::fmt::Display;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use super::Reel;
use crate::error::{Error, Result};

/// Browsers show a frame with a shorter delay than 1/50 s for 1/10 s instead.
const FASTEST_GIF: f64 = 50.0;
/// One pixel in this many helps to choose a frame's 256 colours.
const PALETTE_SAMPLING: i32 = 10;

fn fault<E: Display>(path: &Path) -> impl Fn(E) -> Error {
    move |cause| Error::writing(path, cause)
}

pub fn write_gif(reel: &Reel, path: &Path) -> Result<()> {
    let [width, height] = reel.size.map(u16::try_from);
    let (width, height) = (width.map_err(fault(path))?, height.map_err(fault(path))?);
    if reel.fps > FASTEST_GIF {
        tracing::warn!("a GIF plays at most {FASTEST_GIF} frames a second");
    }
    // In hundredths of a second. Rounding these rather than the delays keeps the mean rate.
    let start = |index: usize| (100.0 * index as f64 / reel.fps.min(FASTEST_GIF)).round();
    let file = BufWriter::new(File::create(path).map_err(fault(path))?);
    let mut encoder = gif::Encoder::new(file, width, height, &[]).map_err(fault(path))?;
    encoder.set_repeat(gif::Repeat::Infinite).map_err(fault(path))?;
    for (index, canvas) in reel.frames().enumerate() {
        let mut frame = gif::Frame::from_rgb_speed(width, height, &canvas?.0, PALETTE_SAMPLING);
        frame.delay = (start(index + 1) - start(index)) as u16;
        encoder.write_frame(&frame).map_err(fault(path))?;
    }
    encoder.into_inner().map_err(fault(path))?.flush().map_err(fault(path))
}

pub fn write_png(reel: &Reel, path: &Path) -> Result<()> {
    let file = BufWriter::new(File::create(path).map_err(fault(path))?);
    let mut encoder = png::Encoder::new(file, reel.size[0] as u32, reel.size[1] as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_animated(reel.paths.len() as u32, 0).map_err(fault(path))?;
    encoder.set_frame_delay(100, (100.0 * reel.fps).round() as u16).map_err(fault(path))?;
    let mut writer = encoder.write_header().map_err(fault(path))?;
    reel.frames().try_for_each(|canvas| writer.write_image_data(&canvas?.0).map_err(fault(path)))?;
    writer.finish().map_err(fault(path))
}
