//! Draws a plane of cells, as `shaders/render.wgsl` does.

use super::CpuDevice;
use super::real::Real;
use super::team::Team;
use crate::device::Pending;
use crate::device::picture::{Draw, Image, Picture, PictureId, Raster, Shading};
use crate::error::Result;
use crate::grid::Grid;

pub type Pictures = Vec<Picture>;

impl<T: Real> Draw for CpuDevice<T> {
    fn compile_picture(&mut self, picture: &Picture) -> Result<PictureId> {
        self.pictures.push(picture.clone());
        Ok(PictureId(self.pictures.len() - 1))
    }

    fn render(&mut self, picture: PictureId) -> Result<Pending<Image>> {
        self.provide([self.pictures[picture.0].cells.id])?;
        let (Picture { cells, plane, shading }, pitch) = (&self.pictures[picture.0], self.layout.row_pitch);
        let (stored, plane_length) = (&self.arrays[cells.id], pitch * self.grid.axes[1].cells);
        let components = stored.values.iter().flat_map(|values| values.chunks_exact(stored.component_length));
        let planes: Vec<&[T]> =
            components.map(|values| &values[plane * plane_length..][..plane_length]).collect();
        Ok(Pending::ready(render(&self.team, &self.grid, &planes, pitch, shading)))
    }
}

/// `planes` holds each component's plane, in rows that lie `pitch` apart.
fn render<T: Real>(team: &Team, grid: &Grid, planes: &[&[T]], pitch: usize, shading: &Shading) -> Image {
    let ([nx, ny, _], raster) = (grid.shape(), Raster::new(grid));
    let covered = |pixel: usize, cells: usize| {
        let first = (pixel * raster.cells_per_pixel).min(cells - 1);
        first..cells.min(first + raster.cells_per_pixel)
    };
    let mut pixels = vec![u8::MAX; 4 * raster.width * raster.height];
    team.for_each(pixels.chunks_mut(4 * raster.width).enumerate(), |(row, pixels)| {
        let ys = covered(raster.height - 1 - row, ny);
        let averaged = |plane: &&[T]| {
            let mut sums = vec![0.0; raster.width];
            for row in ys.clone().map(|y| &plane[y * pitch..][..nx]) {
                for (sum, cells) in sums.iter_mut().zip(row.chunks(raster.cells_per_pixel)) {
                    *sum += cells.iter().map(|&cell| cell.into() as f32).sum::<f32>()
                        / (cells.len() * ys.len()) as f32;
                }
            }
            sums
        };
        let means: Vec<Vec<f32>> = planes.iter().map(averaged).collect();
        for (column, pixel) in pixels.chunks_exact_mut(4).enumerate() {
            pixel[..3].copy_from_slice(&shade(shading, means.iter().map(|means| means[column])));
        }
    });
    raster.image(pixels)
}

fn shade(shading: &Shading, mut values: impl Iterator<Item = f32> + Clone) -> [u8; 3] {
    match shading {
        Shading::Map { range: [low, high], colours } => {
            let share = (values.next().unwrap_or(0.0) - *low as f32) * (1.0 / (high - low)) as f32;
            colours[(share.clamp(0.0, 1.0) * (colours.len() - 1) as f32 + 0.5) as usize]
        }
        Shading::Blend { colours } => {
            let rest = 1.0 - values.clone().sum::<f32>();
            let (mut mixed, mut total) = ([0.0; 3], 0.0);
            for (share, colour) in values.chain([rest]).map(|share| share.clamp(0.0, 1.0)).zip(colours) {
                mixed = std::array::from_fn(|i| mixed[i] + share * f32::from(colour[i]));
                total += share;
            }
            mixed.map(|part| (part / total + 0.5) as u8)
        }
    }
}
