//! Runs a spectral kernel over cells: the inverse transform, the evaluation, and the forward transform.
//!
//! The transforms here run along every axis but the last, which is left to the kernel over modes. In 1D they
//! run along x. A task is as many rows as make one tile along x, or in 3D a whole plane, and its values stay
//! in the cache throughout:
//!
//! ```text
//! transit → (3D: inverse along y) → transpose → inverse along x → evaluate
//!         → forward along x → transpose → (3D: forward along y) → transit
//! ```
//!
//! A strip has one mode along x in each lane, but a tile along x has one row in each lane. So the values pass
//! between the two in *squares* of `width` modes by `width` rows, which are transposed.
//!
//! Along y and z, rows and planes are visited by their *position*: the order in which the FFT along that axis
//! takes them. `LinePlan::cell_at` gives the cell at a position.

use std::cell::Cell;
use std::ops::Range;

use super::rows::{ChannelRows, Row};
use super::{Launch, Workspace};
use crate::device::cpu::bytecode::Input;
use crate::device::cpu::evaluator::{BATCH, Evaluator, Source};
use crate::device::cpu::fft::zero_unused_lines;
use crate::device::cpu::layout::{row_pitch, subranges};
use crate::device::cpu::memory::prefetch;
use crate::device::cpu::real::Real;
use crate::device::cpu::scratch::Scratch;
use crate::device::cpu::shared::{
    FftOrder, Partition, Ranges, ReadView, StoredSplit, Task, TaskArrays, TaskTransit,
};
use crate::device::line::Direction;
use crate::grid::Boundary;

/// The rows that one tile along x holds.
#[derive(Clone, Copy)]
pub(super) struct TileRows {
    /// The position along y of the first row.
    pub first_position: usize,
    /// The tile's width, or fewer at the end of the y axis.
    pub count: usize,
    pub z: usize,
}

impl<T: Real> Launch<'_, T> {
    pub(super) fn run_spectral_on_cells(&self, workspace: Workspace<T>) -> Vec<f64> {
        let [nx, ny, nz] = self.grid.shape();
        let layout = self.layout;
        let width = layout.width;
        let capacity = BATCH.max(self.rows_per_band().unwrap_or(0) * row_pitch(nx));

        if self.grid.dimensions == 3 {
            let planes =
                FftOrder { plan: &self.ffts[2].plan, layer_pitch: ny * row_pitch(nx), layers_per_task: 1 };
            let transit_planes = Ranges::of_length(layout.plane_pitch, nz * layout.plane_pitch);
            let partition = Partition::with_transit(StoredSplit::FftOrder(planes), transit_planes);
            return self.run_tasks(workspace, partition, capacity, &|mut task, evaluator, scratch| {
                if self.includes_rows(0..ny, self.ffts[2].plan.cell_at(task.index)) {
                    self.process_plane(&mut task, evaluator, scratch);
                }
            });
        }

        // A task has one square in every strip.
        let rows = FftOrder { plan: &self.ffts[1].plan, layer_pitch: row_pitch(nx), layers_per_task: width };
        let square_starts = (0..ny).step_by(width).map(|position| position * width);
        let squares = Ranges::from_starts(square_starts, layout.strip_pitch);
        let partition = Partition::with_transit(StoredSplit::FftOrder(rows), squares);
        self.run_tasks(workspace, partition, capacity, &|mut task, evaluator, scratch| {
            let first_position = task.index * width;
            let rows = TileRows { first_position, count: width.min(ny - first_position), z: 0 };
            let ys = (first_position..first_position + rows.count)
                .map(|position| self.ffts[1].plan.cell_at(position));
            if self.includes_rows(ys, 0) {
                self.process_rows(&mut task, evaluator, scratch, rows);
            }
        })
    }

    /// Does a task in 3D. Between the two transforms along y, the plane is in `scratch.planes`.
    fn process_plane(&self, task: &mut Task<T>, evaluator: &mut Evaluator<T>, scratch: &mut Scratch<T>) {
        let layout = self.layout;
        let fft = &self.ffts[1];
        let ny = self.grid.axes[1].cells;
        let in_transit = |strip: usize| strip * layout.strip_pitch..(strip + 1) * layout.strip_pitch;

        if self.kernel.receives {
            for channel in 0..self.kernel.channels() {
                let plane = task.transit.part(channel, 0);
                for strip in 0..layout.strips {
                    let tile = self.strip_tile(&mut scratch.planes, channel, strip);
                    fft.join(&plane[in_transit(strip)], 0..ny, tile);
                    fft.transform(tile, Direction::Inverse);
                }
            }
        }

        let z = self.ffts[2].plan.cell_at(task.index);
        for positions in subranges(ny, layout.width) {
            let rows = TileRows { first_position: positions.start, count: positions.len(), z };
            self.process_rows(task, evaluator, scratch, rows);
        }

        if self.kernel.sends > 0 {
            for channel in 0..self.kernel.channels() {
                let plane = task.transit.part(channel, 0);
                for strip in 0..layout.strips {
                    let tile = self.strip_tile(&mut scratch.planes, channel, strip);
                    fft.transform(tile, Direction::Forward);
                    fft.split(tile, 0..ny, &mut plane[in_transit(strip)]);
                }
            }
        }
    }

    /// One strip's tile along y, within `Scratch::planes`.
    #[inline]
    fn strip_tile<'s>(&self, planes: &'s mut [T], channel: usize, strip: usize) -> &'s mut [T] {
        let pitch = self.layout.strip_tile_pitch;
        &mut planes[(channel * self.layout.strips + strip) * pitch..][..pitch]
    }

    /// The square that some rows have in a strip. In 3D it lies in `Scratch::planes`, and otherwise in the
    /// transit array. In 1D it has only its first row.
    #[inline]
    fn square<'s>(
        &self,
        transit: &'s mut TaskTransit<T>,
        planes: &'s mut [T],
        channel: usize,
        strip: usize,
        rows: TileRows,
    ) -> &'s mut [T] {
        let width = self.layout.width;
        match self.grid.dimensions {
            1 => &mut transit.part(channel, strip)[..width],
            2 => &mut transit.part(channel, strip)[..width * width],
            _ => &mut self.strip_tile(planes, channel, strip)[rows.first_position * width..][..width * width],
        }
    }

    /// Takes the rows of one tile through the inverse transform along x, the kernel, and the forward
    /// transform.
    fn process_rows(
        &self,
        task: &mut Task<T>,
        evaluator: &mut Evaluator<T>,
        scratch: &mut Scratch<T>,
        rows: TileRows,
    ) {
        if self.kernel.keeps_cells_along_x() {
            return self.process_rows_without_transform(task, evaluator, scratch, rows);
        }
        if self.kernel.receives {
            self.receive_along_x(&mut task.transit, scratch, rows);
        }
        if self.compiled.is_pointwise {
            self.evaluate_tiles(evaluator, &mut scratch.tiles);
        } else {
            self.evaluate_as_rows(&task.arrays, evaluator, scratch, rows);
        }
        self.send_along_x(&mut task.transit, scratch, rows);
    }

    /// Evaluates a kernel that goes with a banded solve along x. The strips then hold the cells as they are.
    fn process_rows_without_transform(
        &self,
        task: &mut Task<T>,
        evaluator: &mut Evaluator<T>,
        scratch: &mut Scratch<T>,
        rows: TileRows,
    ) {
        let width = self.layout.width;
        let pitch = self.layout.scratch_row_pitch();
        let channel_pitch = width * pitch;

        let received = if self.kernel.receives { self.kernel.channels() } else { 0 };
        for channel in 0..received {
            for strip in 0..self.layout.strips {
                let square = self.square(&mut task.transit, &mut scratch.planes, channel, strip, rows);
                let in_rows = &mut scratch.rows[channel * channel_pitch + strip * width..];
                self.routines.copy_elements(square, width, in_rows, pitch, rows.count);
            }
        }
        self.evaluate_scratch_rows(&task.arrays, evaluator, scratch, rows);
        for channel in 0..self.kernel.sends {
            for (strip, xs) in subranges(self.grid.axes[0].cells, width).enumerate() {
                let square = self.square(&mut task.transit, &mut scratch.planes, channel, strip, rows);
                let in_rows = &scratch.rows[channel * channel_pitch + xs.start..];
                self.routines.copy_elements(in_rows, pitch, square, width, rows.count);
                zero_unused_lines(square, width, xs.len());
            }
        }
    }

    /// Gathers the rows' modes into one tile for each channel, and transforms those tiles to cells.
    fn receive_along_x(&self, transit: &mut TaskTransit<T>, scratch: &mut Scratch<T>, rows: TileRows) {
        let fft = &self.ffts[0];
        let width = self.layout.width;
        let staging = &mut scratch.staging[..width * width];
        let tiles = scratch.tiles.chunks_exact_mut(fft.tile_pitch()).take(self.kernel.channels());

        for (channel, tile) in tiles.enumerate() {
            for (strip, modes) in subranges(fft.plan.cells, width).enumerate() {
                let square = self.square(transit, &mut scratch.planes, channel, strip, rows);
                if self.grid.dimensions == 1 {
                    // The only row becomes the first line of the tile.
                    staging.fill(T::ZERO);
                    for (i, &mode) in square.iter().enumerate() {
                        staging[i * width] = mode;
                    }
                } else {
                    let next_square = square.as_ptr().wrapping_add(self.layout.strip_tile_pitch);
                    prefetch(next_square, square.len());
                    self.routines.transpose(square, width, staging, width);
                    zero_unused_lines(staging, width, rows.count);
                }
                fft.join(staging, modes, tile);
            }
            fft.transform(tile, Direction::Inverse);
        }
    }

    /// Transforms the tiles of the sent channels to modes, and scatters those modes to their strips.
    fn send_along_x(&self, transit: &mut TaskTransit<T>, scratch: &mut Scratch<T>, rows: TileRows) {
        let fft = &self.ffts[0];
        let width = self.layout.width;
        let staging = &mut scratch.staging[..width * width];
        let tiles = scratch.tiles.chunks_exact_mut(fft.tile_pitch()).take(self.kernel.sends);

        for (channel, tile) in tiles.enumerate() {
            zero_unused_lines(tile, width, rows.count);
            fft.transform(tile, Direction::Forward);
            for (strip, modes) in subranges(fft.plan.cells, width).enumerate() {
                // The last strip may have fewer modes than lanes.
                staging[modes.len() * width..].fill(T::ZERO);
                fft.split(tile, modes, staging);
                let square = self.square(transit, &mut scratch.planes, channel, strip, rows);
                if self.grid.dimensions == 1 {
                    for (i, mode) in square.iter_mut().enumerate() {
                        *mode = staging[i * width];
                    }
                } else {
                    self.routines.transpose(staging, width, square, width);
                }
            }
        }
    }

    /// Evaluates a pointwise kernel. It does not care which value is which cell, so it runs on the tiles as
    /// they are.
    fn evaluate_tiles(&self, evaluator: &mut Evaluator<T>, tiles: &mut [T]) {
        let pitch = self.ffts[0].tile_pitch();
        let tiles = Cell::from_mut(tiles).as_slice_of_cells();

        for batch in subranges(self.grid.axes[0].cells * self.layout.width, BATCH) {
            let in_tile = |channel: usize| &tiles[channel * pitch + batch.start..];
            let results = evaluator.evaluate(batch.len(), std::iter::empty(), |input, _| match *input {
                Input::Received { channel } => Source::InPlace(ReadView::of_cells(in_tile(channel))),
                _ => unreachable!("a pointwise kernel has only received inputs"),
            });
            for channel in 0..self.kernel.sends {
                results.copy_sent(channel, in_tile(channel));
            }
        }
    }

    /// Evaluates any other kernel. Its arrays and tables are in the order of the cells, so the tiles are
    /// first turned into ordinary rows, and the sent rows are then turned back.
    fn evaluate_as_rows(
        &self,
        arrays: &TaskArrays<T>,
        evaluator: &mut Evaluator<T>,
        scratch: &mut Scratch<T>,
        rows: TileRows,
    ) {
        let pitch = self.layout.scratch_row_pitch();
        let channel_pitch = self.layout.width * pitch;
        let tile_pitch = self.ffts[0].tile_pitch();

        if self.kernel.receives {
            for channel in 0..self.kernel.channels() {
                let tile = &scratch.tiles[channel * tile_pitch..];
                self.tile_to_rows(tile, &mut scratch.rows[channel * channel_pitch..], &mut scratch.staging);
            }
        }

        self.evaluate_scratch_rows(arrays, evaluator, scratch, rows);

        for channel in 0..self.kernel.sends {
            let tile = &mut scratch.tiles[channel * tile_pitch..];
            self.rows_to_tile(&scratch.rows[channel * channel_pitch..], tile, &mut scratch.staging);
        }
    }

    /// Evaluates the kernel on `Scratch::rows`, which holds the received values and gets the sent ones.
    fn evaluate_scratch_rows(
        &self,
        arrays: &TaskArrays<T>,
        evaluator: &mut Evaluator<T>,
        scratch: &mut Scratch<T>,
        rows: TileRows,
    ) {
        if let Some(rows_per_band) = self.rows_per_band() {
            return self.evaluate_lines_in_bands(arrays, evaluator, scratch, rows, rows_per_band);
        }
        let pitch = self.layout.scratch_row_pitch();
        let channel_pitch = self.layout.width * pitch;
        let all_rows = Cell::from_mut(&mut *scratch.rows).as_slice_of_cells();
        for line in 0..rows.count {
            let row = Row { y: self.ffts[1].plan.cell_at(rows.first_position + line), z: rows.z };
            let channels = ChannelRows { values: &all_rows[line * pitch..], channel_pitch };
            self.evaluate_row(arrays, evaluator, row, channels);
        }
    }

    /// Transposes a tile along x into rows that are in the order of the cells.
    fn tile_to_rows(&self, tile: &[T], rows: &mut [T], staging: &mut [T]) {
        let width = self.layout.width;
        let pitch = self.layout.scratch_row_pitch();
        for xs in subranges(self.ffts[0].plan.cells, width) {
            let square = if self.is_square_in_tile(&xs) {
                &tile[xs.start * width..]
            } else {
                for (element, x) in staging.chunks_exact_mut(width).zip(xs.clone()) {
                    element.copy_from_slice(&tile[self.element_of_cell(x)]);
                }
                &*staging
            };
            self.routines.transpose(square, width, &mut rows[xs.start..], pitch);
        }
    }

    /// The inverse of `tile_to_rows`.
    fn rows_to_tile(&self, rows: &[T], tile: &mut [T], staging: &mut [T]) {
        let width = self.layout.width;
        let pitch = self.layout.scratch_row_pitch();
        for xs in subranges(self.ffts[0].plan.cells, width) {
            let square = &rows[xs.start..];
            if self.is_square_in_tile(&xs) {
                self.routines.transpose(square, pitch, &mut tile[xs.start * width..], width);
            } else {
                self.routines.transpose(square, pitch, staging, width);
                for (element, x) in staging.chunks_exact(width).zip(xs) {
                    tile[self.element_of_cell(x)].copy_from_slice(element);
                }
            }
        }
    }

    /// Whether some cells along x lie in a tile in their own order and make a whole square, and so need no
    /// staging.
    #[inline]
    fn is_square_in_tile(&self, xs: &Range<usize>) -> bool {
        xs.len() == self.layout.width && self.ffts[0].plan.boundary == Boundary::Periodic
    }

    /// The values of a tile along x that belong to the cell `x`.
    #[inline]
    fn element_of_cell(&self, x: usize) -> Range<usize> {
        let start = self.ffts[0].plan.position_of_cell(x) * self.layout.width;
        start..start + self.layout.width
    }
}
