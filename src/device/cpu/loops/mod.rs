//! The loops that take a kernel over its grid.
//!
//! Each loop cuts the launch into tasks, and declares in a `Partition` which values each task writes. A task
//! walks through its part in batches, and tells the evaluator where each input of a batch is.
//!
//! | File | Kernels | A task |
//! | --- | --- | --- |
//! | `rows` | Stencils on long rows | Some rows |
//! | `bands` | Stencils on short rows | Some bands, each of several rows |
//! | `blocks` | Stencils on an adaptive grid | Some blocks |
//! | `spectral_cells` | Over cells, with a transform | The rows of one tile, or in 3D a plane |
//! | `spectral_bands` | The same, where the rows are short | Part of a task of `spectral_cells` |
//! | `modes` | Over modes | A tile along the last axis, or in 3D several |
//! | `banded` | Banded solves | A tile along the banded axis, or in 3D several |

mod banded;
mod bands;
mod blocks;
mod modes;
mod noise;
mod rows;
mod spectral_bands;
mod spectral_cells;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::compiled::CompiledKernel;
use super::evaluator::{Evaluator, UniformValues};
use super::fft::Fft;
use super::layout::Layout;
use super::real::Real;
use super::scratch::Scratch;
use super::shared::{Partition, PendingHalos, SharedArrays, Task};
use super::simd::Routines;
use super::storage::Storage;
use super::thread_pool::ThreadPool;
use crate::device::Basis;
use crate::device::kernel::Lowered;
use crate::grid::Grid;

/// A task of a stencil has about this many cells.
const CELLS_PER_TASK: usize = 1 << 13;

/// The cells that a launch evaluates. On ranks, the interior of a slab is evaluated before its halos have arrived.
pub enum Portion {
    Whole,
    /// Each row, band, tile or plane that lies wholly within these layers of the last axis.
    Interior(Range<usize>),
    /// All that `Interior` leaves of the same layers.
    AllBut(Range<usize>),
}

/// All that the threads of one launch only read.
pub struct Launch<'a, T: 'static> {
    pub threads: &'a ThreadPool,
    pub routines: &'static dyn Routines<T>,
    /// The layout and the transforms of the device's own grid.
    pub layout: &'a Layout,
    pub ffts: &'a [Fft<T>; 3],
    pub compiled: &'a CompiledKernel<T>,
    /// Short for `compiled.kernel`.
    pub kernel: &'a Lowered,
    /// Short for `kernel.grid`. For a stencil, it may differ from the device's grid.
    pub grid: &'a Grid,
    pub uniforms: UniformValues<'a>,
    /// On an adaptive grid, the words of the `BlockRecord`s of the blocks to visit.
    pub block_records: Option<&'a [u32]>,
    /// What a `SlabStage` reports or takes. This is the one thing here that the threads may write to.
    pub slab_reals: &'a Mutex<Vec<T>>,
    pub portion: Portion,
}

/// All that a launch writes.
pub struct Workspace<'a, T> {
    pub arrays: &'a mut [Storage<T>],
    /// One for each thread.
    pub scratches: &'a mut [Scratch<T>],
    pub halos: PendingHalos<'a, T>,
}

impl<T> Workspace<'_, T> {
    /// The same arrays for one of several passes. Only a launch on blocks has halos to fill.
    fn reborrow(&mut self) -> Workspace<'_, T> {
        let halos = PendingHalos { patterns: self.halos.patterns, fills: Vec::new() };
        Workspace { arrays: self.arrays, scratches: self.scratches, halos }
    }
}

/// The body of a loop, which does one task.
type TaskBody<'a, T> = &'a (dyn Fn(Task<T>, &mut Evaluator<T>, &mut Scratch<T>) + Sync);

/// The sums and maxima of one task.
struct TaskTotals {
    task: usize,
    totals: Vec<f64>,
}

/// What one thread keeps to itself during a launch.
struct ThreadState<'a, T> {
    scratch: &'a mut Scratch<T>,
    finished: Vec<TaskTotals>,
}

impl<T: Real> Launch<'_, T> {
    /// Runs the kernel, and returns its sums and then its maxima.
    pub fn run(&self, workspace: Workspace<T>) -> Vec<f64> {
        if let (Some(blocks), Some(records)) = (&self.grid.blocks, self.block_records) {
            self.run_on_blocks(workspace, blocks, records)
        } else if let Some(axis) = self.kernel.solves_along() {
            self.run_banded(workspace, axis)
        } else if self.kernel.basis == Basis::Modes {
            self.run_on_modes(workspace)
        } else if self.kernel.is_spectral() {
            self.run_spectral_on_cells(workspace)
        } else if let Some(rows_per_band) = self.rows_per_band() {
            self.run_on_bands(workspace, rows_per_band)
        } else {
            self.run_on_rows(workspace)
        }
    }

    /// Whether the launch's `portion` includes some rows that are evaluated together.
    #[inline]
    fn includes_rows(&self, ys: impl IntoIterator<Item = usize>, z: usize) -> bool {
        let lie_within = |layers: &Range<usize>| {
            if self.grid.dimensions == 3 {
                layers.contains(&z)
            } else {
                ys.into_iter().all(|y| layers.contains(&y))
            }
        };
        match &self.portion {
            Portion::Whole => true,
            Portion::Interior(layers) => lie_within(layers),
            Portion::AllBut(layers) => !lie_within(layers),
        }
    }

    /// Runs `body` for each task of a partition, in batches of up to `batch_capacity` values. Returns the
    /// kernel's sums and maxima.
    fn run_tasks(
        &self,
        workspace: Workspace<T>,
        partition: Partition,
        batch_capacity: usize,
        body: TaskBody<T>,
    ) -> Vec<f64> {
        let Workspace { arrays, scratches, halos } = workspace;
        let CompiledKernel { executable, reductions, .. } = self.compiled;
        let tasks = partition.tasks();
        let loaded_slots = &executable.bytecode().loaded_slots;
        let shared = SharedArrays::new(arrays, self.kernel, loaded_slots, halos, partition, scratches.len());

        // Each thread locks only its own state, so no lock is ever contended.
        let states: Vec<_> = scratches
            .iter_mut()
            .map(|scratch| Mutex::new(ThreadState { scratch, finished: Vec::new() }))
            .collect();
        let work = |thread_number: usize| {
            let ThreadState { scratch, finished } =
                &mut *states[thread_number].lock().unwrap_or_else(PoisonError::into_inner);
            let old_memory = scratch.evaluator_memory.take();
            let mut evaluator = Evaluator::new(
                executable,
                self.routines,
                self.uniforms,
                reductions,
                batch_capacity,
                old_memory,
            );
            for task in shared.claim_tasks(thread_number) {
                let index = task.index;
                body(task, &mut evaluator, scratch);
                if !reductions.is_empty() {
                    finished.push(TaskTotals { task: index, totals: evaluator.take_totals() });
                }
            }
            scratch.evaluator_memory = Some(evaluator.into_memory());
        };

        // A single task, as on the coarse grids of multigrid, is not worth alerting the other threads.
        if tasks == 1 {
            work(0);
        } else {
            self.threads.run(&work);
        }

        let states =
            states.into_iter().map(|state| state.into_inner().unwrap_or_else(PoisonError::into_inner));
        self.merge_totals(states.flat_map(|state| state.finished).collect())
    }

    /// Joins the totals in the order of the tasks, so that the result depends neither on the number of
    /// threads nor on their timing.
    fn merge_totals(&self, mut finished: Vec<TaskTotals>) -> Vec<f64> {
        finished.sort_unstable_by_key(|entry| entry.task);
        let reductions = self.compiled.reductions.iter().enumerate();
        reductions
            .map(|(i, reduction)| reduction.merge(finished.iter().map(|entry| entry.totals[i])))
            .collect()
    }
}
