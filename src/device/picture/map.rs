//! Describes a flat picture of a plane, and finishes one on the host.
//!
//! A map is made in three stages. Its `Downsample` averages the cells, so that no side has more values than
//! pixels. Its `Resampler` enlarges those means to the picture's size. Each pixel then gets its colour and
//! its share of the contours' ink.
//!
//! The device always does the first stage. A GPU does the other two as well, in `shaders/render/colour.wgsl`,
//! so a change here needs one there too. With any other device, the host does them.

use glam::{Vec2, Vec3, Vec4};

use super::{Channel, Colour, Downsample, Resampler};

/// A plane of an array, as the colours of its curves.
#[derive(Clone)]
pub struct Map {
    pub downsample: Downsample,
    pub resampler: Resampler,
    /// A *curve* is one plotted quantity, which is affine in the array's components.
    /// One curve runs through `colours` as it goes from 0 to 1. Several curves are the shares of phases, and
    /// have a colour each.
    pub curves: Vec<Channel>,
    /// For one curve, there are at most 255.
    pub colours: Vec<Colour>,
    /// With one curve, the colour where that is not finite. With several, the colour of the remainder
    /// 1 − Σ shares, in which a NaN counts as zero.
    pub no_value: Colour,
    /// The value of the curves on each contour.
    pub contour_levels: Vec<f32>,
    pub contour_colour: Colour,
    /// The distance in pixels from a contour at which its ink ends.
    pub contour_reach: f32,
}

impl Map {
    /// Whether a pixel is one byte, which is an index into `palette`. Otherwise it is its red, green and
    /// blue.
    pub fn is_indexed(&self) -> bool {
        self.curves.len() == 1 && self.contour_levels.is_empty()
    }

    /// The colours, and then the one for no value.
    pub fn palette(&self) -> Vec<Colour> {
        [&self.colours[..], &[self.no_value]].concat()
    }

    pub fn bytes_per_pixel(&self) -> usize {
        if self.is_indexed() { 1 } else { size_of::<Colour>() }
    }

    /// The components of the array that the curves read, in rising order.
    pub fn components(&self) -> Vec<usize> {
        Channel::components_of(&self.curves)
    }

    /// The bytes of the pixels, from the top row down. `means` has the downsample of each of the array's
    /// components, and may be empty for those that no curve reads.
    pub fn finish_on_host(&self, means: &[Vec<f32>]) -> Vec<u8> {
        let [width, height] = self.resampler.picture_size();
        let curves: Vec<CurveRows> =
            self.curves.iter().map(|curve| CurveRows::new(self, curve, means)).collect();
        let palette = self.palette();

        // Going row by row keeps all but the means and the result in the cache.
        let mut bytes = Vec::with_capacity(width * height * self.bytes_per_pixel());
        let mut values = vec![0.0; width];
        for y in 0..height {
            let mut colours: Vec<Colour> = if let [curve] = &curves[..] {
                curve.fill(y, &mut values);
                let indices = values.iter().map(|&value| palette_index(value, self.colours.len()));
                if self.is_indexed() {
                    bytes.extend(indices);
                    continue;
                }
                indices.map(|index| palette[usize::from(index)]).collect()
            } else {
                self.blend_phases(&curves, y, &mut values)
            };
            if !self.contour_levels.is_empty() {
                self.draw_contours(&curves, y, &mut colours);
            }
            bytes.extend_from_slice(colours.as_flattened());
        }
        bytes
    }

    /// Colours each pixel of a row by the mean of the phases' colours, weighted by their shares there. If the
    /// shares sum to less than one, the colour for no value takes the rest. `shares` is space for one row.
    fn blend_phases(&self, phases: &[CurveRows], y: usize, shares: &mut [f32]) -> Vec<Colour> {
        // With a fourth component of 1, one sum holds both the weighted colour and the total weight.
        let with_unit_weight = |colour: &Colour| Vec3::from(colour.map(f32::from)).extend(1.0);

        let mut sums = vec![Vec4::ZERO; shares.len()];
        for (phase, colour) in phases.iter().zip(&self.colours) {
            let colour = with_unit_weight(colour);
            phase.fill(y, shares);
            for (sum, &share) in sums.iter_mut().zip(&*shares) {
                // `max` turns a NaN into zero, which `clamp` would not.
                *sum += f32::min(share.max(0.0), 1.0) * colour;
            }
        }

        let no_value = with_unit_weight(&self.no_value);
        let mean_colour = |sum: &Vec4| {
            let filled = sum + (1.0 - sum.w).max(0.0) * no_value;
            (filled.truncate() / filled.w + 0.5).to_array().map(|component| component as u8)
        };
        sums.iter().map(mean_colour).collect()
    }

    /// Mixes the contours of all curves into one row of `colours`.
    ///
    /// To first order, a pixel with the value f lies |f − level| / |∇f| pixels from a contour. Its ink falls
    /// linearly with that distance, which gives anti-aliased lines of one width without tracing them.
    fn draw_contours(&self, curves: &[CurveRows], y: usize, colours: &mut [Colour]) {
        let [width, height] = self.resampler.picture_size();
        // Derivatives are central differences, or one-sided ones at the picture's edge.
        let neighbours =
            |position: usize, length: usize| (position.saturating_sub(1), (position + 1).min(length - 1));
        let (y_above, y_below) = neighbours(y, height);

        let mut ink = vec![0f32; width];
        for curve in curves {
            let [above, here, below] = [y_above, y, y_below].map(|row| {
                let mut values = vec![0.0; width];
                curve.fill(row, &mut values);
                values
            });
            for (x, ink) in ink.iter_mut().enumerate() {
                let (left, right) = neighbours(x, width);
                let across = (here[right] - here[left]) / (right - left).max(1) as f32;
                let down = (below[x] - above[x]) / (y_below - y_above).max(1) as f32;
                let slope = Vec2::new(across, down).length();
                if !slope.is_finite() {
                    continue;
                }
                for level in &self.contour_levels {
                    *ink = ink.max(self.contour_reach - (here[x] - level).abs() / slope);
                }
            }
        }
        for (colour, ink) in colours.iter_mut().zip(ink) {
            *colour = mix(*colour, self.contour_colour, ink.min(1.0));
        }
    }
}

/// Gives the values of one curve at the pixels, a row at a time.
struct CurveRows<'a> {
    resampler: &'a Resampler,
    curve: &'a Channel,
    means: &'a [Vec<f32>],
    /// The result of the resampler's first pass. It is empty if nothing is enlarged.
    stretched: Vec<f32>,
}

impl<'a> CurveRows<'a> {
    fn new(map: &'a Map, curve: &'a Channel, means: &'a [Vec<f32>]) -> Self {
        let resampler = &map.resampler;
        let mut stretched = Vec::new();
        if resampler.enlarges() {
            let [source_width, source_height] = resampler.source_size;
            let mut row = vec![0.0; source_width];
            for source_row in 0..source_height {
                curve.evaluate(means, source_row * source_width, &mut row);
                resampler.stretch_row(&row, &mut stretched);
            }
        }
        Self { resampler, curve, means, stretched }
    }

    /// `y` counts from the top, while the means count from the bottom.
    fn fill(&self, y: usize, values: &mut [f32]) {
        if self.resampler.enlarges() {
            self.resampler.interpolate_row(&self.stretched, y, values);
        } else {
            let [width, height] = self.resampler.source_size;
            self.curve.evaluate(self.means, (height - 1 - y) * width, values);
        }
    }
}

/// The nearest of a colour map's `levels`. A value that is not finite gets the index after the last level.
fn palette_index(value: f32, levels: usize) -> u8 {
    let levels = levels as f32;
    let level = if value.is_finite() { value.clamp(0.0, 1.0) * (levels - 1.0) } else { levels };
    // Adding 2²³ rounds to a whole number, and leaves that in the lowest bits. Unlike a cast, this is
    // vectorised.
    const ROUNDER: f32 = (1 << 23) as f32;
    (level + ROUNDER).to_bits() as u8
}

/// Interpolates linearly from `under`, at a share of 0, to `over`, at a share of 1.
pub fn mix(under: Colour, over: Colour, share: f32) -> Colour {
    std::array::from_fn(|i| {
        (f32::from(under[i]) + share * (f32::from(over[i]) - f32::from(under[i])) + 0.5) as u8
    })
}
