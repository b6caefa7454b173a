//! An image with anti-aliased lines and text. Positions are in pixels from the top left.

use std::path::Path;
use std::sync::LazyLock;

use ab_glyph::{Font, FontRef, ScaleFont};
use glam::{Vec2, vec2};

use image::{ImageResult, Rgb, RgbImage, imageops};

use crate::device::Colour;
use crate::error::{Error, Result};

static FONT: LazyLock<FontRef> = LazyLock::new(|| {
    FontRef::try_from_slice(epaint_default_fonts::UBUNTU_LIGHT).expect("the built-in font is valid")
});

pub struct Canvas(pub RgbImage);

/// How text or a line is drawn.
#[derive(Clone, Copy)]
pub struct Pen {
    pub colour: Colour,
    /// The height of text, or the width of a line.
    pub size: f32,
    pub opacity: f32,
}

impl Pen {
    pub fn new(colour: Colour, size: f32) -> Self {
        Self { colour, size, opacity: 1.0 }
    }

    /// A line that suits text in this pen.
    pub fn thin(self, opacity: f32) -> Self {
        Self { size: (self.size / 18.0).max(1.0), opacity, ..self }
    }

    fn advance(self, character: char) -> f32 {
        FONT.as_scaled(self.size).h_advance(FONT.glyph_id(character))
    }

    pub fn width(self, text: &str) -> f32 {
        text.chars().map(|character| self.advance(character)).sum()
    }

    /// Text on one line, cut short if it is too wide.
    pub fn fitted(self, text: &str, width: f32) -> String {
        let text = text.replace(char::is_control, " ");
        if self.width(&text) <= width {
            return text;
        }
        let mut used = self.advance('…');
        let fits = |&character: &char| {
            used += self.advance(character);
            used <= width
        };
        text.chars().take_while(fits).chain(['…']).collect()
    }
}

pub fn mix(under: Colour, over: Colour, share: f32) -> Colour {
    std::array::from_fn(|i| {
        (f32::from(under[i]) + share * (f32::from(over[i]) - f32::from(under[i])) + 0.5) as u8
    })
}

impl Canvas {
    pub fn new([width, height]: [usize; 2], background: Colour) -> Self {
        Self(RgbImage::from_pixel(width as u32, height as u32, Rgb(background)))
    }

    pub fn open(path: &Path) -> ImageResult<Self> {
        Ok(Self(image::open(path)?.into_rgb8()))
    }

    pub fn size(&self) -> [usize; 2] {
        [self.0.width() as usize, self.0.height() as usize]
    }

    /// The same picture, scaled and centred in another size.
    pub fn fitted(self, size: [usize; 2], background: Colour) -> Self {
        if self.size() == size {
            return self;
        }
        let [width, height] = fit(self.size().map(|side| side as f64), size);
        let scaled = imageops::resize(&self.0, width as u32, height as u32, imageops::FilterType::CatmullRom);
        let mut canvas = Self::new(size, background);
        canvas.paste(&Self(scaled), [(size[0] - width) / 2, (size[1] - height) / 2]);
        canvas
    }

    pub fn paste(&mut self, other: &Self, [x, y]: [usize; 2]) {
        imageops::replace(&mut self.0, &other.0, x as i64, y as i64);
    }

    /// The rows of a rectangle, which must be inside the canvas.
    pub fn rows(
        &mut self,
        [x, y]: [usize; 2],
        [width, height]: [usize; 2],
    ) -> impl Iterator<Item = &mut [Colour]> {
        let pitch = self.0.width() as usize;
        let rows = self.0.as_chunks_mut().0.chunks_exact_mut(pitch);
        rows.skip(y).take(height).map(move |row| &mut row[x..x + width])
    }

    fn blend(&mut self, x: i32, y: i32, colour: Colour, share: f32) {
        if let Some(Rgb(pixel)) = self.0.get_pixel_mut_checked(x as u32, y as u32) {
            *pixel = mix(*pixel, colour, share.clamp(0.0, 1.0));
        }
    }

    pub fn fill(&mut self, from: Vec2, to: Vec2, colour: Colour) {
        let (from, to) = (from.round().as_ivec2(), to.round().as_ivec2());
        (from.y..to.y).for_each(|y| (from.x..to.x).for_each(|x| self.blend(x, y, colour, 1.0)));
    }

    /// Draws segments as one shape, so that their joints do not show. Those that are not finite are left out.
    pub fn stroke(&mut self, segments: impl IntoIterator<Item = [Vec2; 2]>, pen: Pen) {
        let (reach, bounds) = (0.5 * pen.size + 0.5, Vec2::from(self.size().map(|side| side as f32)));
        let mut covered: Vec<(i32, i32, u8)> = Vec::new();
        for [start, end] in segments.into_iter().filter(|[start, end]| start.is_finite() && end.is_finite()) {
            let (low, high) =
                ((start.min(end) - reach).max(Vec2::ZERO), (start.max(end) + reach).min(bounds));
            let along = end - start;
            for y in low.y as i32..high.y.ceil() as i32 {
                // The part of the segment that comes near this row.
                let x_at = |y: f32| start.x + along.x * ((y - start.y) / along.y).clamp(0.0, 1.0);
                let [a, b] = [-reach, reach].map(|side| x_at(y as f32 + 0.5 + side));
                let [a, b] = if along.y == 0.0 { [start.x, end.x] } else { [a, b] };
                for x in (a.min(b) - reach).max(low.x) as i32..(a.max(b) + reach).min(high.x).ceil() as i32 {
                    let point = vec2(x as f32, y as f32) + 0.5 - start;
                    let nearest =
                        along * (point.dot(along) / along.length_squared().max(1e-12)).clamp(0.0, 1.0);
                    covered.push((y, x, (255.0 * (reach - point.distance(nearest))) as u8));
                }
            }
        }
        covered.sort_unstable();
        for pixel in covered.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let (y, x, most) = pixel[pixel.len() - 1];
            self.blend(x, y, pen.colour, pen.opacity * f32::from(most) / 255.0);
        }
    }

    pub fn outline(&mut self, from: Vec2, to: Vec2, pen: Pen) {
        let corners = [from, vec2(to.x, from.y), to, vec2(from.x, to.y)].map(|corner| corner.floor() + 0.5);
        self.stroke((0..4).map(|side| [corners[side], corners[(side + 1) % 4]]), pen);
    }

    /// Text whose middle is at the height of `at`. An `anchor` of 0 starts it there, and 1 ends it there.
    pub fn write(&mut self, text: &str, at: Vec2, anchor: f32, pen: Pen) {
        let (mut x, baseline) = (at.x - anchor * pen.width(text), (at.y + 0.3 * pen.size).round());
        for character in text.chars() {
            let glyph = FONT.glyph_id(character).with_scale_and_position(pen.size, (x, baseline));
            if let Some(outline) = FONT.outline_glyph(glyph) {
                let corner = outline.px_bounds().min;
                // The face is light, and the root gives it enough weight for a slide.
                outline.draw(|x, y, share| {
                    self.blend(
                        corner.x as i32 + x as i32,
                        corner.y as i32 + y as i32,
                        pen.colour,
                        share.powf(0.6),
                    )
                });
            }
            x += pen.advance(character);
        }
    }

    pub fn png(&self) -> Result<Vec<u8>> {
        encode(self.size(), &self.0, None)
    }
}

/// A PNG of RGB bytes, or of indices into a palette.
pub fn encode([width, height]: [usize; 2], bytes: &[u8], palette: Option<&[Colour]>) -> Result<Vec<u8>> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, width as u32, height as u32);
    encoder.set_compression(png::Compression::Fast);
    encoder.set_filter(png::Filter::Paeth);
    encoder.set_color(if palette.is_some() { png::ColorType::Indexed } else { png::ColorType::Rgb });
    if let Some(palette) = palette {
        encoder.set_palette(palette.as_flattened());
    }
    let written = encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(bytes).and_then(|()| writer.finish()));
    written
        .map(|()| file)
        .map_err(|error| Error::run(format!("cannot encode a frame: {error}"), "use smaller frames"))
}

/// The largest size of some proportions within another.
pub fn fit(proportions: [f64; 2], within: [usize; 2]) -> [usize; 2] {
    let scale = f64::min(within[0] as f64 / proportions[0], within[1] as f64 / proportions[1]);
    [0, 1].map(|i| ((scale * proportions[i]).round() as usize).clamp(1, within[i]))
}
