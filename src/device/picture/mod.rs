//! The render kernel: fields to pixels.

#[cfg(test)]
mod tests;

use super::{Array, Pending};
use crate::error::Result;
use crate::grid::Grid;

/// Larger grids are averaged down by a whole factor, so that frames stay cheap to move and to store.
const LARGEST_SIDE: usize = 2048;
/// A 1D field is drawn as a strip of this height.
const STRIP_HEIGHT: usize = 32;

#[derive(Debug, Clone, Copy)]
pub struct PictureId(pub(super) usize);

pub trait Draw {
    fn compile_picture(&mut self, picture: &Picture) -> Result<PictureId>;
    fn render(&mut self, picture: PictureId) -> Result<Pending<Image>>;
}

pub type Colour = [u8; 3];

#[derive(Debug, Clone)]
pub enum Shading {
    /// The first component picks one of evenly spaced colours across a fixed range.
    Map { range: [f64; 2], colours: Vec<Colour> },
    /// Each component is the share of one colour, and what is left of 1 is the share of the last.
    Blend { colours: Vec<Colour> },
}

impl Shading {
    pub fn colours(&self) -> &[Colour] {
        let (Self::Map { colours, .. } | Self::Blend { colours }) = self;
        colours
    }
}

/// The plane of cells at one z, with x to the right and y up.
#[derive(Debug, Clone)]
pub struct Picture {
    pub cells: Array,
    pub plane: usize,
    pub shading: Shading,
}

/// RGBA pixels, from the top row down.
#[derive(Debug)]
pub struct Image {
    pub width: usize,
    pub height: usize,
    pub pixels: Vec<u8>,
}

/// How pixels cover the cells of a plane.
#[derive(Debug, Clone, Copy)]
pub(super) struct Raster {
    pub width: usize,
    pub height: usize,
    pub cells_per_pixel: usize,
}

impl Raster {
    pub fn new(grid: &Grid) -> Self {
        let [nx, ny, _] = grid.shape();
        let cells_per_pixel = nx.max(ny).div_ceil(LARGEST_SIDE);
        let height = if grid.dimensions == 1 { STRIP_HEIGHT } else { ny.div_ceil(cells_per_pixel) };
        Self { width: nx.div_ceil(cells_per_pixel), height, cells_per_pixel }
    }

    pub fn image(&self, pixels: Vec<u8>) -> Image {
        Image { width: self.width, height: self.height, pixels }
    }
}
