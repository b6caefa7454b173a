//! The CPU device, which runs every kind of kernel on threads and vector instructions.
//!
//! It lets the engine run with no GPU driver, gives f64, and is the reference against which shaders are
//! checked. All its work is done by the time a call returns.
//!
//! A kernel takes this path:
//!
//! 1. [`compiled`] turns its expressions into [`bytecode`], in the order of a [`schedule`], and parts of that
//!    into machine code.
//! 2. At a launch, one of the [`loops`] cuts the grid into tasks for the [`thread_pool`].
//! 3. A task does its transforms with the [`fft`], and has the [`evaluator`] run the bytecode on a [`batch`] of
//!    values at a time. The innermost loops of both are in [`simd`].
//!
//! [`layout`] and [`storage`] say where the values of an array lie, and [`windows`] where a stencil finds the
//! neighbours of its cells.
//!
//! # Unsafe code
//! Five modules have `unsafe` code, and each opens with what makes it sound:
//!
//! | Module | Why |
//! | --- | --- |
//! | [`memory`] | Aligned allocation, and prefetching |
//! | [`thread_pool`] | Lending a closure to threads that outlive it |
//! | [`shared`] | Several threads write to one array |
//! | [`simd`] | Vector instructions that are chosen at run time |
//! | [`evaluator`] | Registers that point into arrays, and generated machine code |

mod batch;
mod bytecode;
mod compiled;
mod evaluator;
mod fft;
mod instructions;
mod layers;
mod layout;
mod loops;
mod memory;
mod paint;
mod pools;
mod real;
mod render;
mod schedule;
mod scratch;
mod shared;
mod simd;
mod storage;
mod thread_pool;
mod windows;

use std::ops::Range;
use std::sync::Mutex;
use std::time::Instant;

use self::compiled::CompiledKernel;
use self::evaluator::{Execution, UniformValues};
use self::fft::Fft;
use self::layout::{Layout, cell_component_length};
use self::loops::{Launch, Portion, Workspace};
use self::memory::AlignedBuffer;
use self::real::Real;
use self::scratch::{Scratch, ScratchLengths};
use self::shared::{BlockPattern, HaloFill, PendingHalos};
pub use self::simd::SlabBlocks;
use self::simd::{Dispatch, Routines};
use self::storage::Storage;
pub use self::thread_pool::{ThreadPool, available_threads};
use super::layers::Backend;
use super::pools::List;
use super::{
    Array, COPY_BYTES, Content, Counters, Device, Kernel, KernelId, PassTime, Pending, Precision, Shader,
    Traffic, best_copy_rate, registers,
};
use crate::error::Result;
use crate::expr::{Leaf, Register, Slot};
use crate::grid::Grid;

/// The fewest cells for each thread. With fewer, waking a thread costs more than it saves.
const CELLS_PER_THREAD: usize = 1 << 13;

/// Describes this processor to the user: its threads and its widest vectors.
pub fn describe() -> String {
    format!("{} threads, {}", available_threads(), f32::supported_routines()[0].name())
}

/// Makes a CPU device for a grid.
pub fn open(grid: &Grid, precision: Precision) -> Box<dyn Backend> {
    match precision {
        Precision::F32 => Box::new(CpuDevice::new(grid, best_routines::<f32>(grid), Execution::fastest())),
        Precision::F64 => Box::new(CpuDevice::new(grid, best_routines::<f64>(grid), Execution::fastest())),
    }
}

/// Solves for the last cells of all slabs, in a banded solve on ranks. The host does that for either device.
pub fn solve_slab_ends(blocks: SlabBlocks, precision: Precision) {
    match precision {
        Precision::F32 => f32::supported_routines()[0].solve_slab_ends(blocks),
        Precision::F64 => f64::supported_routines()[0].solve_slab_ends(blocks),
    }
}

/// One device in f32 for each instruction set that this processor has. They interpret every kernel.
#[cfg(test)]
pub fn one_per_instruction_set(grid: &Grid) -> Vec<Box<dyn Device>> {
    let open = |routines| Box::new(CpuDevice::new(grid, routines, Execution::Interpreted)) as Box<dyn Device>;
    f32::supported_routines().into_iter().map(open).collect()
}

/// The routines with the widest tiles that the grid can fill, or else the narrowest. The lines of a tile lie
/// side by side along x or y, so on a narrow grid wide vectors would be mostly empty.
fn best_routines<T: Dispatch>(grid: &Grid) -> &'static dyn Routines<T> {
    let supported = T::supported_routines();
    let most_lines = grid.global_axis(0).cells.min(grid.global_axis(1).cells);
    let narrowest = supported[supported.len() - 1];
    supported.into_iter().find(|routines| routines.tile_width() <= most_lines).unwrap_or(narrowest)
}

/// The device for reals of the type `T`. The handles that it gives out are indices into its vectors.
struct CpuDevice<T: 'static> {
    grid: Grid,
    layout: Layout,
    routines: &'static dyn Routines<T>,
    execution: Execution,
    /// The transform along each axis.
    ffts: [Fft<T>; 3],

    arrays: Vec<Storage<T>>,
    kernels: Vec<CompiledKernel<T>>,
    pictures: render::Pictures,
    /// The numbers that kernels keep between launches.
    registers: [f64; registers::COUNT],

    /// The lists of records that steer the work on an adaptive grid.
    lists: Vec<Vec<u32>>,
    /// The patterns that the records of transfers refer to.
    patterns: Vec<BlockPattern<T>>,
    /// The slots whose halos the next launch on blocks must fill, each after the records that do so.
    pending_halos: Vec<(List, Slot)>,

    threads: ThreadPool,
    /// One for each thread, once they have been allocated.
    scratches: Vec<Scratch<T>>,
    /// The most components of any transit array, for which the scratches must have room.
    most_channels: usize,
    /// What a stage of a banded solve on a slab reports or takes.
    slab_reals: Mutex<Vec<T>>,
    /// The cells that the next launch must evaluate.
    next_portion: Portion,

    counters: Counters,
}

impl<T: Real> CpuDevice<T> {
    fn new(grid: &Grid, routines: &'static dyn Routines<T>, execution: Execution) -> Self {
        let ffts = grid.axes.map(|axis| Fft::new(&axis, routines));
        Self {
            grid: grid.clone(),
            layout: Layout::new(grid, routines.tile_width(), ffts[1].plan.length),
            routines,
            execution,
            ffts,
            arrays: Vec::new(),
            kernels: Vec::new(),
            pictures: Default::default(),
            registers: [0.0; registers::COUNT],
            lists: Vec::new(),
            patterns: Vec::new(),
            pending_halos: Vec::new(),
            threads: ThreadPool::new((grid.cell_count() / CELLS_PER_THREAD).min(available_threads())),
            scratches: Vec::new(),
            most_channels: 0,
            slab_reals: Mutex::default(),
            next_portion: Portion::Whole,
            counters: Counters::default(),
        }
    }

    fn add_array(&mut self, storage: Storage<T>) -> Array {
        let array = Array::new(self.arrays.len(), storage.components());
        self.arrays.push(storage);
        array
    }

    fn scratch_lengths(&self) -> ScratchLengths {
        ScratchLengths::new(&self.layout, &self.ffts, self.grid.dimensions, self.most_channels)
    }

    /// Takes the memory of an array and of the scratches, unless that has been done.
    fn allocate(&mut self, array: usize) -> Result<()> {
        self.arrays[array].allocate()?;
        self.allocate_scratches()
    }

    fn allocate_scratches(&mut self) -> Result<()> {
        while self.scratches.len() < self.threads.size() {
            self.scratches.push(self.scratch_lengths().allocate()?);
        }
        Ok(())
    }

    /// Runs one kernel, without the rest of its sequence. Returns its sums and then its maxima.
    fn run(&mut self, id: KernelId, launch_scalars: &[f64]) -> Result<Vec<f64>> {
        for &array in &self.kernels[id.0].arrays {
            self.arrays[array].allocate()?;
        }
        self.allocate_scratches()?;

        let compiled = &self.kernels[id.0];
        let kernel = &compiled.kernel;
        let scalars = kernel.scalars(launch_scalars);
        let portion = std::mem::replace(&mut self.next_portion, Portion::Whole);
        if !matches!(portion, Portion::Interior(_)) {
            self.counters.add(1, Traffic::dense(compiled.bytes_moved));
        }

        let mut halos = PendingHalos { patterns: &self.patterns, fills: Vec::new() };
        if compiled.blocks.is_some() {
            for (list, slot) in self.pending_halos.drain(..) {
                halos.fills.push(HaloFill { slot, records: self.lists[list.0].as_chunks().0 });
            }
        }
        let launch = Launch {
            threads: &self.threads,
            routines: self.routines,
            layout: &self.layout,
            ffts: &self.ffts,
            compiled,
            kernel,
            grid: &kernel.grid,
            uniforms: UniformValues { scalars: &scalars, device_registers: &self.registers },
            block_records: compiled.blocks.map(|list| &self.lists[list.0][..]),
            slab_reals: &self.slab_reals,
            portion,
        };
        let totals =
            launch.run(Workspace { arrays: &mut self.arrays, scratches: &mut self.scratches, halos });

        // All the kept values are computed from the registers as they were, before any register is set.
        let kept_values = kernel.register_values.evaluate(|leaf| match leaf {
            Leaf::Total(index) => totals[index],
            Leaf::Register(Register(index)) => self.registers[index],
            Leaf::Scalar(index) => scalars[index],
            _ => f64::NAN,
        });
        for (&register, value) in kernel.set_registers.iter().zip(kept_values) {
            self.registers[register] = value;
        }
        Ok(totals)
    }
}

impl<T: Real> Device for CpuDevice<T> {
    fn declare(&mut self, content: Content, components: usize) -> Result<Array> {
        if content == Content::Transit && components > self.most_channels {
            // The scratches are too small for this array, and are allocated anew before their next use.
            self.most_channels = components;
            self.scratches.clear();
        }
        Ok(self.add_array(Storage::planned(content, components, self.layout.component_length(content))))
    }

    fn declare_shaped(&mut self, shape: [usize; 3], components: usize) -> Result<Array> {
        Ok(self.add_array(Storage::planned(Content::Cells, components, cell_component_length(shape))))
    }

    fn compile(&mut self, kernel: &Kernel) -> Result<KernelId> {
        let lowered = kernel.lower(&self.grid);
        self.kernels.push(CompiledKernel::new(
            lowered,
            self.grid.dimensions,
            self.layout.width,
            self.execution,
        ));
        Ok(KernelId(self.kernels.len() - 1))
    }

    fn compile_sequence(&mut self, stencils: &[Kernel]) -> Result<KernelId> {
        let first = self.kernels.len();
        for stencil in stencils {
            self.compile(stencil)?;
        }
        self.kernels[first].followers = stencils.len() - 1;
        Ok(KernelId(first))
    }

    fn prepare(&mut self) -> Result<()> {
        for array in self.arrays.iter_mut().filter(|array| !array.is_transient()) {
            array.allocate()?;
        }
        self.allocate_scratches()
    }

    fn launch(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<()> {
        let last = kernel.0 + self.kernels[kernel.0].followers;
        for index in kernel.0..=last {
            self.run(KernelId(index), scalars)?;
        }
        Ok(())
    }

    fn reduce(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<Pending<Vec<f64>>> {
        self.counters.host_waits += 1;
        self.reduce_deferred(kernel, scalars)
    }

    fn reduce_deferred(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<Pending<Vec<f64>>> {
        self.run(kernel, scalars).map(Pending::ready)
    }

    fn write(&mut self, slot: Slot, first: usize, values: &[f64]) -> Result<()> {
        self.allocate(slot.array)?;
        let array = &mut self.arrays[slot.array];
        let positions = self.layout.positions(array.content(), first..first + values.len());
        let component = array.component_mut(slot.component);
        for (position, &value) in positions.into_iter().zip(values) {
            component[position] = T::from_f64(value);
        }
        Ok(())
    }

    fn read(&mut self, slot: Slot, cells: Range<usize>) -> Result<Pending<Vec<f64>>> {
        self.allocate(slot.array)?;
        let array = &self.arrays[slot.array];
        let positions = self.layout.positions(array.content(), cells);
        let component = array.component(slot.component);
        Ok(Pending::ready(positions.into_iter().map(|position| component[position].into()).collect()))
    }

    fn write_registers(&mut self, values: &[f64]) -> Result<()> {
        for (register, &value) in self.registers.iter_mut().zip(values) {
            *register = value;
        }
        Ok(())
    }

    fn read_registers(&mut self) -> Result<Pending<Vec<f64>>> {
        Ok(Pending::ready(self.registers.to_vec()))
    }

    fn finish(&mut self) -> Result<()> {
        self.counters.host_waits += 1;
        Ok(())
    }

    fn is_asynchronous(&self) -> bool {
        false
    }

    fn counters(&self) -> Counters {
        self.counters
    }

    fn memory(&self) -> u64 {
        let in_arrays: usize = self.arrays.iter().map(Storage::total_length).sum();
        let in_scratches = self.threads.size() * self.scratch_lengths().total();
        ((in_arrays + in_scratches) * size_of::<T>()) as u64
    }

    fn shaders(&self) -> Vec<Shader> {
        Vec::new()
    }

    fn profile(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<Vec<PassTime>> {
        let start = Instant::now();
        self.run(kernel, scalars)?;
        let compiled = &self.kernels[kernel.0];
        Ok(vec![PassTime {
            name: compiled.kernel.name.to_owned(),
            seconds: start.elapsed().as_secs_f64(),
            bytes: compiled.bytes_moved,
        }])
    }

    fn copy_bandwidth(&mut self) -> Result<f64> {
        let length = self.grid.cell_count().min(COPY_BYTES / size_of::<T>());
        let mut source = AlignedBuffer::<T>::new(length)?;
        let mut target = AlignedBuffer::<T>::new(length)?;
        source.fill(T::ONE);

        let length_per_thread = length.div_ceil(self.threads.size());
        best_copy_rate(length * size_of::<T>(), |repeats| {
            for _ in 0..repeats {
                let shares = target.chunks_mut(length_per_thread).zip(source.chunks(length_per_thread));
                self.threads.for_each(shares, |(to, from)| std::hint::black_box(to).copy_from_slice(from));
            }
            Ok(())
        })
    }
}
