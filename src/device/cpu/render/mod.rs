//! The CPU's side of `Draw`: area means for flat pictures, and ray marching for 3D ones.
//!
//! The shaders in `shaders/render/` draw the same pictures on a GPU, so a change here needs one there too.

mod sample;
mod trace;

use glam::{Vec2, Vec4};

use self::sample::Sampler;
use self::trace::Tracer;
use super::CpuDevice;
use super::real::Real;
use super::thread_pool::ThreadPool;
use crate::device::Pending;
use crate::device::picture::{Camera, Downsample, DownsampleId, Draw, Scene, SceneId, Span, look};
use crate::error::Result;

/// A pixel on an edge gets this many more rays, besides the one through its centre.
const EXTRA_RAYS: usize = 4;
/// The offset of the first extra ray from the pixel's centre. Each further one is a quarter turn on.
const FIRST_EXTRA_OFFSET: Vec2 = Vec2::new(0.125, 0.375);

/// The pictures that a device has compiled. Their handles are indices into these vectors.
#[derive(Default)]
pub struct Pictures {
    downsamples: Vec<Downsample>,
    scenes: Vec<Scene>,
}

/// RGBA pixels, from the top row down.
struct Image {
    width: usize,
    height: usize,
    pixels: Vec<[u8; 4]>,
}

impl Image {
    /// Draws each pixel from a function of its x and y, whose four parts run from 0 to 1.
    fn draw(
        threads: &ThreadPool,
        [width, height]: [usize; 2],
        colour: impl Fn(usize, usize) -> Vec4 + Sync,
    ) -> Self {
        let mut pixels = vec![[0; 4]; width * height];
        threads.for_each(pixels.chunks_mut(width).enumerate(), |(y, row)| {
            for (x, pixel) in row.iter_mut().enumerate() {
                *pixel = (255.0 * colour(x, y) + 0.5).to_array().map(|part| part as u8);
            }
        });
        Self { width, height, pixels }
    }

    /// A pixel with parts from 0 to 255. Past the image's edge, the nearest pixel stands in.
    fn pixel(&self, x: usize, y: usize) -> Vec4 {
        let index = y.min(self.height - 1) * self.width + x.min(self.width - 1);
        Vec4::from(self.pixels[index].map(f32::from))
    }

    /// Whether a pixel differs so much from one of its four neighbours that it needs anti-aliasing.
    fn is_on_edge(&self, x: usize, y: usize) -> bool {
        let here = self.pixel(x, y);
        let neighbours = [(x + 1, y), (x.saturating_sub(1), y), (x, y + 1), (x, y.saturating_sub(1))];
        neighbours.iter().any(|&(x, y)| (self.pixel(x, y) - here).abs().max_element() > look::CONTRAST)
    }
}

/// The index of each cell of a span, with its weight.
fn weighted_cells(span: Span) -> impl Iterator<Item = (usize, f32)> {
    (0..span.count).map(move |index| (span.first + index, span.weight(index)))
}

/// Whether each span is just the cell of its own number, as in a frame that has a pixel for each cell.
fn are_single_cells(spans: &[Span]) -> bool {
    spans.iter().enumerate().all(|(cell, &span)| weighted_cells(span).eq([(cell, 1.0)]))
}

impl<T: Real> Draw for CpuDevice<T> {
    fn compile_downsample(&mut self, downsample: &Downsample) -> Result<DownsampleId> {
        self.pictures.downsamples.push(downsample.clone());
        Ok(DownsampleId(self.pictures.downsamples.len() - 1))
    }

    fn downsample(&mut self, downsample: DownsampleId, component: usize) -> Result<Pending<Vec<f32>>> {
        self.allocate(self.pictures.downsamples[downsample.0].cells.id)?;
        let Downsample { cells, spans: [x_spans, y_spans, z_spans] } =
            &self.pictures.downsamples[downsample.0];
        let values = self.arrays[cells.id].component(component);
        let row_pitch = self.layout.row_pitch;
        let ny = self.grid.axes[1].cells;
        let copies_rows = are_single_cells(x_spans);

        // A thread takes one row of means at a time, and adds to it each row of cells that its boxes cover.
        let mut means = vec![0.0; x_spans.len() * y_spans.len() * z_spans.len()];
        self.threads.for_each(means.chunks_mut(x_spans.len()).enumerate(), |(row_index, row_of_means)| {
            for (z, z_weight) in weighted_cells(z_spans[row_index / y_spans.len()]) {
                for (y, y_weight) in weighted_cells(y_spans[row_index % y_spans.len()]) {
                    let row = &values[(z * ny + y) * row_pitch..];
                    let weight = z_weight * y_weight;
                    if copies_rows {
                        // This loop is vectorised, unlike the general one.
                        for (mean, &value) in row_of_means.iter_mut().zip(row) {
                            *mean += weight * value.into() as f32;
                        }
                        continue;
                    }
                    for (mean, &x_span) in row_of_means.iter_mut().zip(x_spans) {
                        let terms = weighted_cells(x_span).map(|(x, share)| f64::from(share) * row[x].into());
                        *mean += weight * terms.sum::<f64>() as f32;
                    }
                }
            }
        });
        Ok(Pending::ready(means))
    }

    fn compile_scene(&mut self, scene: &Scene) -> Result<SceneId> {
        self.pictures.scenes.push(scene.clone());
        Ok(SceneId(self.pictures.scenes.len() - 1))
    }

    fn render(&mut self, scene: SceneId, camera: &Camera) -> Result<Pending<Vec<u8>>> {
        self.allocate(self.pictures.scenes[scene.0].cells.id)?;
        let scene = &self.pictures.scenes[scene.0];
        let shape = self.grid.shape();
        let sampler = Sampler::new(scene, &self.arrays[scene.cells.id], shape, self.layout.row_pitch);
        let tracer = Tracer::new(scene, camera, sampler, shape);
        let centre_of = |x: usize, y: usize| Vec2::new(x as f32, y as f32) + 0.5;

        // A first pass sends one ray through each pixel. A second sends more wherever the first found an
        // edge.
        let first_pass = Image::draw(&self.threads, scene.size, |x, y| tracer.trace(centre_of(x, y)));
        let anti_aliased = Image::draw(&self.threads, scene.size, |x, y| {
            let at_centre = first_pass.pixel(x, y) / 255.0;
            if !first_pass.is_on_edge(x, y) {
                return at_centre;
            }
            let offsets = std::iter::successors(Some(FIRST_EXTRA_OFFSET), |offset| Some(offset.perp()));
            let extra: Vec4 =
                offsets.take(EXTRA_RAYS).map(|offset| tracer.trace(centre_of(x, y) + offset)).sum();
            (at_centre + extra) / (1 + EXTRA_RAYS) as f32
        });
        Ok(Pending::ready(anti_aliased.pixels.into_flattened()))
    }
}
