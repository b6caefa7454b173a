//! Where modes lie on the GPU. `shaders/layout.wgsl` has the indexing.
//!
//! An array of modes that exceeds a binding is cut along x into *slabs*, each in a buffer of its own.
//! A line along y or z lies within one slab, so only the pass along x needs them all bound at once.

use std::ops::Range;

use super::storage::{Element, Target};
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

/// Ranges of elements, and where the wanted reals lie once those are put end to end.
pub struct Located {
    pub spans: Vec<Range<usize>>,
    pub positions: Vec<usize>,
}

impl Slabs {
    /// As few as give each a binding, for arrays of so many components.
    pub fn new(grid: &Grid, components: usize, target: &Target) -> Self {
        let ([nx, ny, nz], interleaved_rows) = (grid.shape(), if grid.dimensions == 2 { 4 } else { 1 });
        let (all_columns, rows) = (nx.div_ceil(2), (ny * nz).next_multiple_of(interleaved_rows));
        let widest = (target.capacity(Element::Complex) / (rows * components)).max(1);
        let count = all_columns.div_ceil(widest);
        Self { count, columns: all_columns.div_ceil(count), interleaved_rows, rows }
    }

    /// The complex elements of one component in one slab.
    pub fn elements(&self) -> usize {
        self.columns * self.rows
    }

    /// Finds consecutive modes of one component, in an array of `components`.
    pub fn locate(&self, nx: usize, [component, components]: [usize; 2], modes: Range<usize>) -> Located {
        let (weave, columns) = (self.interleaved_rows, self.columns);
        let rows = modes.start / nx / weave * weave..modes.end.div_ceil(nx).next_multiple_of(weave);
        let span = |slab: usize| {
            let start = (slab * components + component) * self.elements();
            start + rows.start * columns..start + rows.end * columns
        };
        let position = |mode: usize| {
            let (column, row) = (mode % nx / 2, mode / nx - rows.start);
            let within = (row / weave * columns + column % columns) * weave + row % weave;
            2 * (column / columns * rows.len() * columns + within) + mode % nx % 2
        };
        Located { spans: (0..self.count).map(span).collect(), positions: modes.map(position).collect() }
    }
}
