//! Where modes lie on the GPU. `shaders/layout.wgsl` has the indexing.
//!
//! An array of modes that exceeds a binding is cut along x into *slabs*, each in a buffer of its own.
//! A line along y or z lies within one slab, so only the pass along x needs them all bound at once.

use std::ops::Range;

use super::storage::{Element, Target};
use crate::grid::Grid;

/// Widths that start every row on a cache line, or at least on a sector, each with the most padding that it is worth.
const ALIGNMENTS: [(usize, f64); 3] = [(16, 0.04), (8, 0.04), (4, 0.12)];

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
        let fewest = all_columns.div_ceil(widest);
        let cut = |alignment: usize| {
            let count = all_columns.div_ceil((widest / alignment).max(1) * alignment);
            (count, all_columns.div_ceil(count).next_multiple_of(alignment))
        };
        // Interleaved rows fill sectors at any width, and one slab need not fill more.
        let useful = &ALIGNMENTS[if fewest > 1 { 0 } else { 2 + usize::from(grid.dimensions < 3) }..];
        let aligned = useful.iter().find_map(|&(alignment, padding)| {
            let (count, columns) = cut(alignment);
            let is_lean = (count * columns) as f64 <= (1.0 + padding) * all_columns as f64;
            (is_lean && count == fewest && columns <= widest).then_some((count, columns))
        });
        let (count, columns) = aligned.unwrap_or(cut(1));
        Self { count, columns, interleaved_rows, rows }
    }

    /// Of an element in an array of one component, as `shaders/layout.wgsl` has it.
    pub fn index(&self, column: usize, row: usize) -> usize {
        let (weave, columns) = (self.interleaved_rows, self.columns);
        column / columns * self.elements() + (row / weave * columns + column % columns) * weave + row % weave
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
            let within = self.index(column % columns, row);
            2 * (column / columns * rows.len() * columns + within) + mode % nx % 2
        };
        Located { spans: (0..self.count).map(span).collect(), positions: modes.map(position).collect() }
    }
}
