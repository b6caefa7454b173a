//! Evaluates a kernel on short rows, several at a time.
//!
//! A *band* is some evenly spaced rows of one plane. It is evaluated as one batch, with the padding of its
//! rows. Setting up each row alone would take longer than its arithmetic, above all on the coarse grids of
//! multigrid.

use super::rows::Row;
use super::{CELLS_PER_TASK, Launch, Workspace};
use crate::device::cpu::batch::Arrangement;
use crate::device::cpu::bytecode::Input;
use crate::device::cpu::evaluator::{Evaluator, Results, Source};
use crate::device::cpu::layout::{CHUNK, row_pitch};
use crate::device::cpu::memory::AlignedBuffer;
use crate::device::cpu::real::Real;
use crate::device::cpu::shared::{Partition, Ranges, ReadView, TaskArrays};
use crate::device::cpu::windows::{Band, BandWindows};

/// A band takes up to this many bytes in each register.
const BAND_BYTES: usize = 8192;

impl<T: Real> Launch<'_, T> {
    /// The number of rows in a band, or `None` if the rows are so long that two do not fit into one, or if the
    /// grid is adaptive.
    pub(super) fn rows_per_band(&self) -> Option<usize> {
        let [nx, ny, _] = self.grid.shape();
        let rows = BAND_BYTES / size_of::<T>() / row_pitch(nx);
        (rows > 1 && self.grid.blocks.is_none()).then_some(rows.min(ny))
    }

    pub(super) fn run_on_bands(&self, workspace: Workspace<T>, rows_per_band: usize) -> Vec<f64> {
        let [nx, ny, nz] = self.grid.shape();
        let pitch = row_pitch(nx);
        let bands_per_plane = ny.div_ceil(rows_per_band);
        let bands = bands_per_plane * nz;
        let bands_per_task = CELLS_PER_TASK.div_ceil(nx * rows_per_band);
        let first_row_of =
            |band: usize| Row { y: band % bands_per_plane * rows_per_band, z: band / bands_per_plane };

        let task_starts =
            (0..bands).step_by(bands_per_task).map(first_row_of).map(|Row { y, z }| (z * ny + y) * pitch);
        let partition = Partition::without_transit(Ranges::from_starts(task_starts, nz * ny * pitch));

        self.run_tasks(workspace, partition, rows_per_band * pitch, &|task, evaluator, scratch| {
            let first_band = task.index * bands_per_task;
            for index in first_band..bands.min(first_band + bands_per_task) {
                let Row { y, z } = first_row_of(index);
                let band = Band { first_y: y, rows: rows_per_band.min(ny - y), y_step: 1, z };
                if !self.includes_rows(band.ys(), z) {
                    continue;
                }
                let mut results =
                    self.evaluate_band(&task.arrays, evaluator, &mut scratch.windows, band, |_, _| {});

                // The padding of the rows must not count in the totals.
                if nx == pitch {
                    results.accumulate(0..band.rows * pitch);
                } else if self.kernel.reductions() > 0 {
                    for row in 0..band.rows {
                        results.accumulate(row * pitch..row * pitch + nx);
                    }
                }
            }
        })
    }

    /// Evaluates the kernel at every cell of a band, and stores the results. `receive` must fill a buffer
    /// with the band's rows of a channel.
    #[inline]
    pub(super) fn evaluate_band<'b, 'e>(
        &'b self,
        arrays: &'b TaskArrays<T>,
        evaluator: &'b mut Evaluator<'e, T>,
        window_memory: &'b mut Option<AlignedBuffer<T>>,
        band: Band,
        receive: impl Fn(usize, &mut [T]),
    ) -> Results<'b, 'e, T> {
        let [nx, ny, _] = self.grid.shape();
        let pitch = row_pitch(nx);
        let windows = &self.compiled.executable.bytecode().windows;
        let windows = BandWindows::fill(windows, self.grid, band, arrays, self.routines, window_memory);
        let shape = windows.batch_shape();
        let rows = || band.ys().map(|y| Row { y, z: band.z });

        let start = (band.z * ny + band.first_y) * pitch;
        let stores = arrays.stored_rows(start, shape.span(Arrangement::InArray));
        evaluator.evaluate_rows(shape, stores, |input, buffer| {
            match *input {
                Input::Received { channel } => receive(channel, buffer),
                Input::Load { window, offset, .. } => return windows.load(window, offset),
                Input::Table { index } => {
                    let table = &self.compiled.tables[index];
                    let axis = self.kernel.tables[index].axis;
                    if axis == 0 {
                        return Source::InPlace(ReadView::of_slice(table));
                    }
                    for (chunk, row) in buffer.as_chunks_mut().0.iter_mut().zip(rows()) {
                        *chunk = [table[if axis == 1 { row.y } else { row.z }]; CHUNK];
                    }
                }
                Input::Across { source, corner } => {
                    let component = arrays.read_only(source);
                    for (values, row) in buffer.chunks_exact_mut(pitch).zip(rows()) {
                        self.fill_from_other_grid(values, component, corner, row, 0..nx);
                    }
                }
                Input::Noise { key, offset } => {
                    for (values, row) in buffer.chunks_exact_mut(pitch).zip(rows()) {
                        self.fill_row_noise(values, key, offset, row, 0..nx);
                    }
                }
                // Only adaptive grids have this input.
                Input::Inside => {}
            }
            Source::Buffer
        })
    }
}
