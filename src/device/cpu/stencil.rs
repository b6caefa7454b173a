//! Evaluates a kernel along one row of cells.

use std::ops::Range;

use super::fft::ranges;
use super::launch::{Launch, Scratch};
use super::machine::{BLOCK, Machine};
use super::memory::{prefetch, row_pitch};
use super::real::Real;
use crate::expr::Leaf;

/// A plain stencil hands out about this many cells as one task.
const TASK_CELLS: usize = 1 << 13;

impl<T: Real> Launch<'_, T> {
    pub fn run_stencil(&self, scratches: &mut [Scratch<T>]) -> Vec<f64> {
        let [nx, ny, nz] = self.grid.shape();
        let rows_per_task = TASK_CELLS.div_ceil(nx);
        self.run_tasks(scratches, (ny * nz).div_ceil(rows_per_task), |task, machine, _| {
            for row in task * rows_per_task..(ny * nz).min((task + 1) * rows_per_task) {
                self.evaluate_row(machine, row % ny, row / ny, &mut [], 0);
            }
        })
    }

    /// `channels` holds what the row receives and sends, with `channel_stride` between the channels.
    pub fn evaluate_row(
        &self,
        machine: &mut Machine<T>,
        y: usize,
        z: usize,
        channels: &mut [T],
        channel_stride: usize,
    ) {
        let ([nx, ny, _], [x_axis, y_axis, z_axis]) = (self.grid.shape(), &self.grid.axes);
        let (kernel, pitch) = (self.kernel, row_pitch(nx));
        assert!(kernel.channels() == 0 || channels.len() >= (kernel.channels() - 1) * channel_stride + pitch);
        let channel = |index: usize, x: usize, start: *mut T| start.wrapping_add(index * channel_stride + x);
        let channels = channels.as_mut_ptr();
        for xs in ranges(nx, BLOCK) {
            for &(register, leaf) in &self.compiled.code.leaves {
                match leaf {
                    Leaf::Field(index, _) => machine.point(register, channel(index, xs.start, channels)),
                    Leaf::Load(slot, [dx, dy, dz]) => {
                        let row = z_axis.neighbour(z, dz) * ny + y_axis.neighbour(y, dy);
                        if dx == 0 && dy >= 0 {
                            prefetch(
                                self.start_of(slot).wrapping_add((row + 2) * pitch + xs.start),
                                xs.len(),
                            );
                        }
                        // SAFETY: the row lies in the array.
                        unsafe {
                            self.load_row(machine, register, self.start_of(slot).add(row * pitch), &xs, dx)
                        }
                    }
                    Leaf::Across(slot, corner) => {
                        let ([other_nx, other_ny, _], along) =
                            (kernel.across, |axis, index| kernel.index_across(axis, index, corner));
                        let row = self
                            .start_of(slot)
                            .wrapping_add((along(2, z) * other_ny + along(1, y)) * row_pitch(other_nx));
                        for (value, x) in machine.own(register).iter_mut().zip(xs.clone()) {
                            // SAFETY: the cell lies in the array.
                            *value = unsafe { *row.add(along(0, x)) };
                        }
                    }
                    Leaf::Table(index) => match (kernel.tables[index].axis, &self.compiled.tables[index]) {
                        (0, table) => machine.point(register, table[xs.start..].as_ptr()),
                        (axis, table) if xs.start == 0 => machine.own(register).fill(table[[0, y, z][axis]]),
                        _ => {}
                    },
                    Leaf::Noise(key, [dx, dy, dz]) => {
                        let row = z_axis.neighbour(z, dz) * ny + y_axis.neighbour(y, dy);
                        let cells = xs.clone().map(|x| row * nx + x_axis.neighbour(x, dx));
                        self.fill_noise(machine.own(register), key, cells);
                    }
                    _ => {}
                }
            }
            // SAFETY: rows and tables are padded to whole chunks, and this task owns the row.
            unsafe {
                machine.run(xs.len());
                machine.accumulate(0..xs.len());
                for index in 0..kernel.sends {
                    machine.copy_result(index, channel(index, xs.start, channels), xs.len());
                }
                for (index, &slot) in kernel.stores.iter().enumerate() {
                    let to = self.start_of(slot).add((z * ny + y) * pitch + xs.start);
                    machine.copy_result(kernel.sends + index, to, xs.len());
                }
            }
        }
    }

    /// Reads in place unless the shifted block crosses an end of the row.
    ///
    /// # Safety
    /// `row` must point to a whole padded row.
    #[inline]
    unsafe fn load_row(
        &self,
        machine: &mut Machine<T>,
        register: usize,
        row: *const T,
        xs: &Range<usize>,
        dx: i8,
    ) {
        let (axis, shift) = (&self.grid.axes[0], isize::from(dx));
        let before = (-shift - xs.start as isize).clamp(0, xs.len() as isize) as usize;
        let after =
            (xs.end as isize + shift - axis.cells as isize).clamp(0, (xs.len() - before) as isize) as usize;
        let first = row.wrapping_offset(xs.start as isize + shift);
        if before + after == 0 && (dx <= 0 || xs.len() == BLOCK) {
            return machine.point(register, first);
        }
        let (block, inside) = (machine.own(register), before..xs.len() - after);
        unsafe {
            block[before..].as_mut_ptr().copy_from_nonoverlapping(first.wrapping_add(before), inside.len());
            for i in (0..before).chain(inside.end..xs.len()) {
                block[i] = *row.add(axis.neighbour(xs.start + i, dx));
            }
        }
    }
}
