//! Where modes lie on the GPU. `shaders/layout.wgsl` has the indexing.
//!
//! An array of modes that exceeds a binding is cut along x into *slabs*, each in a buffer of its own.
//! A line along y or z lies within one slab, so only the pass along x needs them all bound at once.

use super::storage::{Element, Storage};
use crate::grid::Grid;

#[derive(Debug, Clone, Copy)]
pub struct Slabs {
    pub count: usize,
    /// The width of a slab. A column is two modes wide.
    pub columns: usize,
    /// Only 2D grids have lines so long that a workgroup holds too few to fill a memory sector.
    pub interleaved_rows: usize,
    rows: usize,
}

impl Slabs {
    /// As few as give each a binding, for arrays of so many components.
    pub fn new(grid: &Grid, components: usize, limits: &wgpu::Limits) -> Self {
        let ([nx, ny, nz], interleaved_rows) = (grid.shape(), if grid.dimensions == 2 { 4 } else { 1 });
        let (all_columns, rows) = (nx.div_ceil(2), (ny * nz).next_multiple_of(interleaved_rows));
        let widest = (Storage::capacity(Element::Complex, limits) / (rows * components)).max(1);
        let count = all_columns.div_ceil(widest);
        Self { count, columns: all_columns.div_ceil(count), interleaved_rows, rows }
    }

    /// The complex elements of one component in one slab.
    pub fn elements(&self) -> usize {
        self.columns * self.rows
    }
}
