//! Evaluates a kernel along rows of cells, one batch of a row at a time.
//!
//! This serves long rows, both in stencils and in the spectral kernels that need to know which value is which
//! cell.

use std::cell::Cell;
use std::cmp::Ordering;
use std::ops::Range;

use super::{CELLS_PER_TASK, Launch, Workspace};
use crate::device::cpu::bytecode::Input;
use crate::device::cpu::evaluator::{BATCH, Evaluator, Source};
use crate::device::cpu::layout::{row_pitch, subranges};
use crate::device::cpu::real::Real;
use crate::device::cpu::shared::{Partition, Ranges, ReadView, TaskArrays};
use crate::expr::Offset;

/// A load prefetches the row that lies this many rows further on.
const PREFETCH_ROWS: usize = 2;

/// The position of a row of cells.
#[derive(Clone, Copy)]
pub(super) struct Row {
    pub y: usize,
    pub z: usize,
}

/// One row of each channel of a spectral kernel. It holds the received values, which the sent ones then
/// replace.
#[derive(Clone, Copy)]
pub(super) struct ChannelRows<'a, T> {
    pub values: &'a [Cell<T>],
    /// The distance from the row of one channel to that of the next.
    pub channel_pitch: usize,
}

impl<'a, T> ChannelRows<'a, T> {
    /// A channel's row from the cell `x` on.
    fn starting_at(&self, channel: usize, x: usize) -> &'a [Cell<T>] {
        &self.values[channel * self.channel_pitch + x..]
    }
}

impl<T: Real> Launch<'_, T> {
    pub(super) fn run_on_rows(&self, workspace: Workspace<T>) -> Vec<f64> {
        let [nx, ny, nz] = self.grid.shape();
        let rows = ny * nz;
        let rows_per_task = CELLS_PER_TASK.div_ceil(nx);
        let stored = Ranges::of_length(rows_per_task * row_pitch(nx), rows * row_pitch(nx));

        self.run_tasks(workspace, Partition::without_transit(stored), BATCH, &|task, evaluator, _| {
            let no_channels = ChannelRows { values: &[], channel_pitch: 0 };
            let first_row = task.index * rows_per_task;
            for row in first_row..rows.min(first_row + rows_per_task) {
                let row = Row { y: row % ny, z: row / ny };
                if self.includes_rows([row.y], row.z) {
                    self.evaluate_row(&task.arrays, evaluator, row, no_channels);
                }
            }
        })
    }

    /// Evaluates the kernel at every cell of a row, and stores, sends and accumulates the results.
    pub(super) fn evaluate_row(
        &self,
        arrays: &TaskArrays<T>,
        evaluator: &mut Evaluator<T>,
        row: Row,
        channels: ChannelRows<T>,
    ) {
        let [nx, ny, _] = self.grid.shape();
        let pitch = row_pitch(nx);
        let row_start = (row.z * ny + row.y) * pitch;

        for xs in subranges(nx, BATCH) {
            let stores = arrays.stores(row_start + xs.start, pitch - xs.start);
            let mut results = evaluator.evaluate(xs.len(), stores, |input, buffer| match *input {
                Input::Received { channel } => {
                    Source::InPlace(ReadView::of_cells(channels.starting_at(channel, xs.start)))
                }
                Input::Load { source, offset: [dx, dy, dz], .. } => {
                    let values = arrays.load(source, self.neighbour_row(row, dy, dz) * pitch, pitch);
                    if dx == 0 && dy >= 0 {
                        values.prefetch(PREFETCH_ROWS * pitch + xs.start, xs.len());
                    }
                    self.shift_along_row(values, &xs, dx, buffer)
                }
                Input::Table { index } => {
                    let table = &self.compiled.tables[index];
                    match self.kernel.tables[index].axis {
                        0 => return Source::InPlace(ReadView::of_slice(&table[xs.start..])),
                        // The other axes have one value for the whole row, which its first batch has filled
                        // in.
                        _ if xs.start > 0 => {}
                        1 => buffer.fill(table[row.y]),
                        _ => buffer.fill(table[row.z]),
                    }
                    Source::Buffer
                }
                Input::Across { source, corner } => {
                    self.fill_from_other_grid(buffer, arrays.read_only(source), corner, row, xs.clone());
                    Source::Buffer
                }
                Input::Noise { key, offset } => {
                    self.fill_row_noise(buffer, key, offset, row, xs.clone());
                    Source::Buffer
                }
                // Only adaptive grids have this input.
                Input::Inside => Source::Buffer,
            });

            results.accumulate(0..xs.len());
            for channel in 0..self.kernel.sends {
                results.copy_sent(channel, channels.starting_at(channel, xs.start));
            }
        }
    }

    /// The index `z·ny + y` of the row at an offset, wrapped or mirrored at the boundaries.
    #[inline]
    pub(super) fn neighbour_row(&self, row: Row, dy: i8, dz: i8) -> usize {
        let [_, y_axis, z_axis] = &self.grid.axes;
        z_axis.neighbour(row.z, dz) * y_axis.cells + y_axis.neighbour(row.y, dy)
    }

    /// Supplies the cells that lie `dx` from the cells `xs` of a row. They are read in place if possible. If
    /// they cross an end of the row, they are copied to the buffer with the boundary condition applied.
    #[inline]
    fn shift_along_row<'v>(
        &self,
        row: ReadView<'v, T>,
        xs: &Range<usize>,
        dx: i8,
        buffer: &mut [T],
    ) -> Source<'v, T> {
        let axis = &self.grid.axes[0];
        let count = xs.len();
        let first = xs.start as isize + isize::from(dx);
        let before_start = (-first).clamp(0, count as isize) as usize;
        let overshoot = first + count as isize - axis.cells as isize;
        let past_end = overshoot.clamp(0, (count - before_start) as isize) as usize;

        // A short batch is rounded up to whole chunks, which a shift to the right could push out of the row.
        let padding_fits = dx <= 0 || count == BATCH;
        if before_start + past_end == 0 && padding_fits {
            return Source::InPlace(row.skip(first as usize));
        }

        let inside = before_start..count - past_end;
        if !inside.is_empty() {
            row.skip(inside.start.wrapping_add_signed(first)).copy_to(&mut buffer[inside.clone()]);
        }
        for i in (0..inside.start).chain(inside.end..count) {
            buffer[i] = row.get(axis.neighbour(xs.start + i, dx));
        }
        Source::Buffer
    }

    /// Fills the start of `values` from a component on the next coarser or finer grid of multigrid. Each of
    /// the cells `xs` of the row gets the value of its parent, or of its child in one `corner`.
    pub(super) fn fill_from_other_grid(
        &self,
        values: &mut [T],
        component: &[T],
        corner: u8,
        row: Row,
        xs: Range<usize>,
    ) {
        let [other_nx, other_ny, _] = self.kernel.other_grid.shape();
        let other_index = |axis, index| self.kernel.index_across(axis, index, corner);
        let row_start = (other_index(2, row.z) * other_ny + other_index(1, row.y)) * row_pitch(other_nx);
        let first_x = other_index(0, xs.start);
        let other_values = &component[row_start..][first_x..other_nx];

        // With an odd number of cells, the last one has no whole pair. So it is set on its own, ahead of the
        // pairs.
        let values = &mut values[..xs.len()];
        let last = xs.len() - 1;
        match other_nx.cmp(&self.grid.axes[0].cells) {
            Ordering::Greater => {
                values[last] = other_values[other_index(0, xs.end - 1) - first_x];
                for (value, children) in values.iter_mut().zip(other_values.as_chunks::<2>().0) {
                    *value = children[0];
                }
            }
            Ordering::Less => {
                values[last] = other_values[last / 2];
                for (siblings, &parent) in values.as_chunks_mut::<2>().0.iter_mut().zip(other_values) {
                    *siblings = [parent; 2];
                }
            }
            Ordering::Equal => values.copy_from_slice(&other_values[..xs.len()]),
        }
    }

    /// Fills the start of `values` with the noise at an offset from the cells `xs` of a row.
    pub(super) fn fill_row_noise(
        &self,
        values: &mut [T],
        key: [u32; 2],
        [dx, dy, dz]: Offset,
        row: Row,
        xs: Range<usize>,
    ) {
        // The indices are those of the whole grid, so that the noise does not depend on the number of ranks.
        let [x_axis, y_axis, _] = &self.grid.axes;
        let y = self.grid.global_neighbour(1, row.y, dy);
        let z = self.grid.global_neighbour(2, row.z, dz);
        let row_start = (z * y_axis.cells + y) * x_axis.cells;
        self.fill_noise(values, key, xs.map(|x| row_start + x_axis.neighbour(x, dx)));
    }
}
