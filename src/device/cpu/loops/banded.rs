//! Runs a banded solve, which `device::kernel::banded` defines. Each lane of a tile holds one line.
//!
//! Along the last axis, the solve takes the place of the two transforms in the loop over modes, and has the
//! same tiles.
//!
//! Along x, the kernels over cells have left x untransformed, so the strips of the transit array hold cells.
//! The solve then takes three passes: the forward transform along the last axis, the solve on tiles along x,
//! and the inverse transform.

use std::cell::Cell;
use std::ops::Range;
use std::sync::PoisonError;

use super::modes::{TileBuffers, TileLines};
use super::{Launch, Workspace};
use crate::device::cpu::bytecode::Input;
use crate::device::cpu::evaluator::{BATCH, Evaluator, Source};
use crate::device::cpu::layout::{CHUNK, subranges};
use crate::device::cpu::memory::{AlignedBuffer, with_length};
use crate::device::cpu::real::Real;
use crate::device::cpu::scratch::Scratch;
use crate::device::cpu::shared::{Partition, Ranges, ReadView, StoredSplit, TaskTransit};
use crate::device::cpu::simd::{BandedTiles, WORKSPACE_TILES};
use crate::device::kernel::{BLOCK_LINES, COEFFICIENTS_PER_CHANNEL, SlabStage};
use crate::device::line::Direction;
use crate::grid::Boundary;

/// Which lines a tile holds. They are neighbours along the `lane_axis`.
#[derive(Clone, Copy)]
struct Lines {
    /// The axis that the lines run along.
    axis: usize,
    lane_axis: usize,
    /// The indices of the first line along the other axes.
    first: [usize; 3],
}

/// A thread's tiles for the systems that it is solving.
struct SystemTiles<'a, T> {
    /// The results of the kernel's program: the source of each channel, and then the coefficients. Before
    /// the program has run, the first ones hold the received values.
    results: &'a mut [T],
    workspace: &'a mut [T],
    /// Room for `BandedTiles::slab_numbers`.
    slab_numbers: &'a mut [T],
    /// The distance from one tile of `results` to the next.
    pitch: usize,
}

impl<T> SystemTiles<'_, T> {
    /// The tile in which a channel's received values go in, and its solution comes out.
    fn values(&mut self, channel: usize) -> &mut [T] {
        &mut self.results[channel * self.pitch..][..self.pitch]
    }
}

impl<T: Real> Launch<'_, T> {
    pub(super) fn run_banded(&self, mut workspace: Workspace<T>, axis: usize) -> Vec<f64> {
        if axis > 0 {
            return self.run_on_tiles(workspace, &|_, evaluator, lines, tiles, buffers| {
                self.solve_along_last_axis(evaluator, lines, tiles, buffers);
            });
        }
        self.transform_last_axis(workspace.reborrow(), Direction::Forward);
        self.solve_along_x(workspace.reborrow());
        self.transform_last_axis(workspace, Direction::Inverse);
        Vec::new()
    }

    /// A tile along the last axis has its cells in the order of the FFT, so they are sorted on the way in and
    /// on the way out.
    fn solve_along_last_axis(
        &self,
        evaluator: &mut Evaluator<T>,
        TileLines { strip, y, .. }: TileLines,
        tiles: &mut [&mut [T]],
        buffers: TileBuffers<T>,
    ) {
        let width = self.layout.width;
        let axis = self.grid.dimensions - 1;
        let plan = &self.ffts[axis].plan;
        let elements = |first: usize, cells: &Range<usize>| first * width..(first + cells.len()) * width;
        // On a periodic axis the two orders are the same, so all cells are copied in one run.
        let run_length = if plan.boundary == Boundary::Periodic { plan.cells } else { 1 };
        let runs = |cells: Range<usize>| {
            cells.clone().step_by(run_length).map(move |first| first..cells.end.min(first + run_length))
        };

        let mut systems = self.system_tiles(buffers.banded, axis);
        for (channel, tile) in tiles.iter().enumerate() {
            let values = systems.values(channel);
            for cells in runs(0..plan.cells) {
                values[elements(cells.start, &cells)]
                    .copy_from_slice(&tile[elements(plan.position_of_cell(cells.start), &cells)]);
            }
        }
        self.solve_lines(evaluator, Lines { axis, lane_axis: 0, first: [strip * width, y, 0] }, &mut systems);
        if self.kernel.slab_stage == Some(SlabStage::Eliminate) {
            return;
        }
        for (channel, tile) in tiles.iter_mut().enumerate() {
            let values = systems.values(channel);
            for cells in runs(self.kernel.solved_cells(axis)) {
                tile[elements(plan.position_of_cell(cells.start), &cells)]
                    .copy_from_slice(&values[elements(cells.start, &cells)]);
            }
        }
    }

    /// Transforms the transit array in place along the last axis. The modes are in their own order.
    fn transform_last_axis(&self, workspace: Workspace<T>, direction: Direction) {
        if self.grid.dimensions == 1 {
            return;
        }
        let fft = &self.ffts[self.grid.dimensions - 1];
        let all_modes = 0..fft.plan.cells;
        let length = fft.plan.cells * self.layout.width;
        self.run_on_tiles(workspace, &|_, _, _, tiles, buffers| {
            let modes = with_length(buffers.banded, length);
            for tile in tiles {
                if direction == Direction::Forward {
                    fft.transform(tile, direction);
                    fft.split(tile, all_modes.clone(), modes);
                    tile[..length].copy_from_slice(modes);
                } else {
                    modes.copy_from_slice(&tile[..length]);
                    fft.join(modes, all_modes.clone(), tile);
                    fft.transform(tile, direction);
                }
            }
        });
    }

    /// A task has the lines of one tile, or in 3D those of a plane.
    fn solve_along_x(&self, workspace: Workspace<T>) {
        let layout = self.layout;
        let width = layout.width;
        let [_, ny, nz] = self.grid.shape();
        let is_3d = self.grid.dimensions == 3;
        let parts = if is_3d {
            Ranges::of_length(layout.plane_pitch, nz * layout.plane_pitch)
        } else {
            Ranges::from_starts((0..ny).step_by(width).map(|y| y * width), layout.strip_pitch)
        };
        let nothing_stored = StoredSplit::Ranges(Ranges::from_starts((0..nz.max(ny)).map(|_| 0), 0));
        let partition = Partition::with_transit(nothing_stored, parts);

        self.run_tasks(workspace, partition, BATCH, &|mut task, evaluator, scratch| {
            if is_3d {
                for ys in subranges(ny, width) {
                    self.solve_rows(&mut task.transit, evaluator, scratch, ys, task.index);
                }
            } else {
                let first = task.index * width;
                self.solve_rows(&mut task.transit, evaluator, scratch, first..ny.min(first + width), 0);
            }
        });
    }

    /// Transposes some rows of the transit array into a tile along x, solves them, and transposes them back.
    fn solve_rows(
        &self,
        transit: &mut TaskTransit<T>,
        evaluator: &mut Evaluator<T>,
        scratch: &mut Scratch<T>,
        ys: Range<usize>,
        z: usize,
    ) {
        let width = self.layout.width;
        let square = width * width;
        let used = ys.len() * width;
        let staging = &mut scratch.staging[..square];
        let mut systems = self.system_tiles(&mut scratch.banded, 0);

        // The lanes past the last row get zeros.
        staging.fill(T::ZERO);
        for channel in 0..self.kernel.channels() {
            for strip in 0..self.layout.strips {
                staging[..used].copy_from_slice(self.rows_in_strip(transit, channel, strip, &ys));
                self.routines.transpose(
                    staging,
                    width,
                    &mut systems.values(channel)[strip * square..],
                    width,
                );
            }
        }
        self.solve_lines(evaluator, Lines { axis: 0, lane_axis: 1, first: [0, ys.start, z] }, &mut systems);
        for channel in 0..self.kernel.channels() {
            let values = systems.values(channel);
            values[self.grid.axes[0].cells * width..].fill(T::ZERO);
            for strip in 0..self.layout.strips {
                self.routines.transpose(&values[strip * square..], width, staging, width);
                self.rows_in_strip(transit, channel, strip, &ys).copy_from_slice(&staging[..used]);
            }
        }
    }

    /// The values that a task of `solve_along_x` has in some rows of one strip.
    fn rows_in_strip<'t>(
        &self,
        transit: &'t mut TaskTransit<T>,
        channel: usize,
        strip: usize,
        ys: &Range<usize>,
    ) -> &'t mut [T] {
        let width = self.layout.width;
        let from_first_row = if self.grid.dimensions == 3 {
            &mut transit.part(channel, 0)[strip * self.layout.strip_pitch + ys.start * width..]
        } else {
            transit.part(channel, strip)
        };
        &mut from_first_row[..ys.len() * width]
    }

    /// Cuts a thread's buffer into the tiles for lines along this axis.
    fn system_tiles<'b>(&self, buffer: &'b mut Option<AlignedBuffer<T>>, axis: usize) -> SystemTiles<'b, T> {
        let width = self.layout.width;
        // A tile has room for whole squares, and one more chunk keeps the tiles from sharing cache sets.
        let pitch =
            (self.grid.axes[axis].cells.next_multiple_of(width) * width).next_multiple_of(CHUNK) + CHUNK;
        let result_count = self.kernel.program.results.len();
        let slab_length = 2 * SlabStage::Eliminate.numbers() * width;
        let memory = with_length(buffer, (result_count + WORKSPACE_TILES) * pitch + slab_length);
        let (results, rest) = memory.split_at_mut(result_count * pitch);
        let (workspace, slab_numbers) = rest.split_at_mut(WORKSPACE_TILES * pitch);
        SystemTiles { results, workspace, slab_numbers, pitch }
    }

    /// Evaluates the sources and the coefficients of each channel's systems, and solves them.
    fn solve_lines(&self, evaluator: &mut Evaluator<T>, lines: Lines, systems: &mut SystemTiles<T>) {
        let axis = &self.grid.axes[lines.axis];
        let channels = self.kernel.channels();
        let pitch = systems.pitch;
        for cells in subranges(axis.cells, BATCH / self.layout.width) {
            self.evaluate_systems(evaluator, lines, cells, systems);
        }

        let width = self.layout.width;
        let cells = self.kernel.solved_cells(lines.axis);
        let first = cells.start * width;
        let left_neighbour = self.kernel.left_neighbour(lines.axis);
        let slab_stage = self.kernel.slab_stage;

        let (sources, coefficients) = systems.results.split_at_mut(channels * pitch);
        let coefficients = coefficients.chunks_exact(COEFFICIENTS_PER_CHANNEL * pitch);
        for (channel, (values, coefficients)) in sources.chunks_exact_mut(pitch).zip(coefficients).enumerate()
        {
            if slab_stage == Some(SlabStage::Substitute) {
                systems.slab_numbers.fill(T::ZERO);
                self.copy_slab_numbers(SlabStage::Substitute, lines, channel, systems.slab_numbers);
            }
            let quadratic = self.kernel.quadratics.get(channel);
            self.routines.solve_banded(BandedTiles {
                conductances: &coefficients[first..],
                reactions: &coefficients[pitch + first..],
                masses: &coefficients[2 * pitch + first..],
                values: &mut values[first..cells.end * width],
                workspace: systems.workspace,
                left_conductances: left_neighbour.map(|cell| &coefficients[cell * width..]),
                slab_stage,
                slab_numbers: systems.slab_numbers,
                quadratic: quadratic
                    .map(|indices| indices.map(|&index| T::from_f64(self.uniforms.scalars[index]))),
            });
            if slab_stage == Some(SlabStage::Eliminate) {
                self.copy_slab_numbers(SlabStage::Eliminate, lines, channel, systems.slab_numbers);
            }
        }
    }

    /// Copies what a stage reports for some lines into the launch's `slab_reals`, or what it takes out of
    /// those. `elements` is a `BandedTiles::slab_numbers`.
    fn copy_slab_numbers(&self, stage: SlabStage, lines: Lines, channel: usize, elements: &mut [T]) {
        let width = self.layout.width;
        let [first_x, y, _] = lines.first;
        let nx = self.grid.axes[0].cells;
        let parts = self.kernel.reals_per_number();
        let block_length = self.kernel.reals_per_block(stage);
        let mut all_reals = self.slab_reals.lock().unwrap_or_else(PoisonError::into_inner);

        // The lanes are copied in runs, each of which lies within one block.
        let lane_count = width.min(nx - first_x);
        let mut lane = 0;
        while lane < lane_count {
            let line = y * nx + first_x + lane;
            let run = (BLOCK_LINES - line % BLOCK_LINES).min(lane_count - lane);
            let block = channel * self.kernel.blocks_per_channel() + line / BLOCK_LINES;
            let block = &mut all_reals[block * block_length..][..block_length];
            for (index, reals) in block.as_chunks_mut::<BLOCK_LINES>().0.iter_mut().enumerate() {
                let in_block = &mut reals[line % BLOCK_LINES..][..run];
                let in_tile = &mut elements[(2 * (index / parts) + index % parts) * width + lane..][..run];
                match stage {
                    SlabStage::Eliminate => in_block.copy_from_slice(in_tile),
                    SlabStage::Substitute => in_tile.copy_from_slice(in_block),
                }
            }
            lane += run;
        }
    }

    /// Runs the kernel's program on some cells of all the lines, and copies its results to their tiles.
    fn evaluate_systems(
        &self,
        evaluator: &mut Evaluator<T>,
        lines: Lines,
        cells: Range<usize>,
        systems: &mut SystemTiles<T>,
    ) {
        let width = self.layout.width;
        let tiles = Cell::from_mut(&mut *systems.results).as_slice_of_cells();
        let in_tile = |index: usize| &tiles[index * systems.pitch + cells.start * width..];

        let results =
            evaluator.evaluate(cells.len() * width, std::iter::empty(), |input, buffer| match *input {
                Input::Received { channel } => Source::InPlace(ReadView::of_cells(in_tile(channel))),
                Input::Table { index } => {
                    let table = &self.compiled.tables[index];
                    let axis = self.kernel.tables[index].axis;
                    if axis == lines.axis {
                        return Source::InPlace(ReadView::of_slice(&table[cells.start * width..]));
                    }
                    // A table along another axis is the same in every batch of the tile.
                    if cells.start == 0 && axis == lines.lane_axis {
                        self.routines.copy_elements(
                            &table[lines.first[axis]..],
                            0,
                            buffer,
                            width,
                            BATCH / width,
                        );
                    } else if cells.start == 0 {
                        buffer.fill(table[lines.first[axis]]);
                    }
                    Source::Buffer
                }
                _ => unreachable!("a banded solve has only received inputs and tables"),
            });
        for index in 0..self.kernel.program.results.len() {
            results.copy_sent(index, in_tile(index));
        }
    }
}
