//! Pictures on the CPU, as `shaders/render/` draws them.

mod sample;
mod trace;

use glam::{Vec2, Vec4};

use self::sample::Sampler;
use self::trace::Tracer;
use super::CpuDevice;
use super::real::Real;
use crate::device::Pending;
use crate::device::picture::{Camera, Draw, Scene, SceneId, Shrink, ShrinkId, Span, look};
use crate::error::Result;

#[derive(Default)]
pub struct Pictures {
    shrinks: Vec<Shrink>,
    scenes: Vec<Scene>,
}

impl<T: Real> CpuDevice<T> {
    fn components(&self, array: usize) -> Vec<&[T]> {
        let stored = &self.arrays[array];
        stored.values.iter().flat_map(|values| values.chunks_exact(stored.component_length)).collect()
    }

    fn paint(
        &self,
        [width, height]: [usize; 2],
        colour: impl Fn(usize, usize) -> Vec4 + Sync,
    ) -> Vec<[u8; 4]> {
        let mut pixels = vec![[0; 4]; width * height];
        self.team.for_each(pixels.chunks_mut(width).enumerate(), |(y, row)| {
            for (x, pixel) in row.iter_mut().enumerate() {
                *pixel = (255.0 * colour(x, y) + 0.5).to_array().map(|part| part as u8);
            }
        });
        pixels
    }
}

impl<T: Real> Draw for CpuDevice<T> {
    fn compile_shrink(&mut self, shrink: &Shrink) -> Result<ShrinkId> {
        self.pictures.shrinks.push(shrink.clone());
        Ok(ShrinkId(self.pictures.shrinks.len() - 1))
    }

    fn shrink(&mut self, shrink: ShrinkId, component: usize) -> Result<Pending<Vec<f32>>> {
        self.provide([self.pictures.shrinks[shrink.0].cells.id])?;
        let Shrink { cells, spans: [xs, ys, zs] } = &self.pictures.shrinks[shrink.0];
        let (values, pitch, ny) =
            (self.components(cells.id)[component], self.layout.row_pitch, self.grid.shape()[1]);
        let weighted =
            |span: Span| (0..span.count).map(move |index| (span.first + index, span.weight(index)));
        let mut means = vec![0.0; xs.len() * ys.len() * zs.len()];
        self.team.for_each(means.chunks_mut(xs.len()).enumerate(), |(line, means)| {
            for (z, z_weight) in weighted(zs[line / ys.len()]) {
                for (y, y_weight) in weighted(ys[line % ys.len()]) {
                    let row = &values[(z * ny + y) * pitch..];
                    for (mean, &span) in means.iter_mut().zip(xs) {
                        let sum: f64 =
                            weighted(span).map(|(x, weight)| f64::from(weight) * row[x].into()).sum();
                        *mean += z_weight * y_weight * sum as f32;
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
        self.provide([self.pictures.scenes[scene.0].cells.id])?;
        let (scene, shape) = (&self.pictures.scenes[scene.0], self.grid.shape());
        let sampler = Sampler::new(scene, &self.components(scene.cells.id), shape, self.layout.row_pitch);
        let (tracer, [width, height]) = (Tracer::new(scene, camera, sampler, shape), scene.size);
        let centre = |x: usize, y: usize| Vec2::new(x as f32, y as f32) + 0.5;
        let rough = self.paint(scene.size, |x, y| tracer.trace(centre(x, y)));
        let rough = |x: usize, y: usize| {
            Vec4::from(rough[y.min(height - 1) * width + x.min(width - 1)].map(f32::from))
        };
        let pixels = self.paint(scene.size, |x, y| {
            let here = rough(x, y);
            let around = [(x + 1, y), (x.saturating_sub(1), y), (x, y + 1), (x, y.saturating_sub(1))];
            if around.iter().all(|&(x, y)| (rough(x, y) - here).abs().max_element() <= look::CONTRAST) {
                return here / 255.0;
            }
            let offsets = std::iter::successors(Some(Vec2::new(0.125, 0.375)), |offset| Some(offset.perp()));
            (here / 255.0 + offsets.take(4).map(|offset| tracer.trace(centre(x, y) + offset)).sum::<Vec4>())
                / 5.0
        });
        Ok(Pending::ready(pixels.into_flattened()))
    }
}
