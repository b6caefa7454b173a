//! The GPU device. It writes each kernel as WGSL compute shaders, and runs them through wgpu.
//!
//! ```text
//! Kernel → Compiler → CompiledKernel → CompiledPass → Pipeline → Queue
//! ```
//!
//! The `Compiler` only plans: it writes shader text and counts memory, with no GPU. A compiled kernel is a
//! list of passes over the grid, and each pass has one or more pipelines, which are shaders with their
//! bindings. A launch records their dispatches in the `Queue`, which submits them without waiting for them.
//!
//! | Module | Job |
//! | --- | --- |
//! | `adapter`, `visibility`, `profile`, `tuning` | The GPUs of this machine, their limits, and the FFT's free choices |
//! | `context`, `queue`, `pipeline` | The calls to wgpu: faults, submissions, shaders and bindings |
//! | `storage`, `accessors`, `overlay` | Arrays in device memory, and a shader's access to those |
//! | `slabs`, `reorder` | The layout of modes, and the host's access to those |
//! | `compiler`, `reduction`, `sequence`, `banded` | From kernels to passes |
//! | `transform` | The plan of an FFT along one axis |
//! | `planes` | The order in which the passes of a 3D FFT visit the planes |
//! | `wgsl` | The text of the shaders, from generated code and the files in `shaders/` |
//! | `pools`, `layers`, `packing`, `render`, `map` | What adaptive grids, ranks and pictures need of a device |
//!
//! For readers who are new to GPUs: a *dispatch* runs one shader in many *workgroups*, each of up to 256
//! *threads*. The threads of a workgroup share a few dozen KiB of fast *workgroup memory*, and can wait for
//! each other at a *barrier*. Workgroups cannot wait for each other, except by ending the dispatch.

mod accessors;
mod adapter;
mod banded;
mod compiler;
mod context;
mod layers;
mod map;
mod overlay;
mod packing;
mod pipeline;
mod planes;
mod pools;
mod profile;
mod queue;
mod reduction;
mod render;
mod reorder;
mod sequence;
mod slabs;
mod storage;
mod transform;
mod tuning;
mod visibility;
mod wgsl;

use std::ops::Range;
use std::slice;

pub use adapter::Adapter;
pub use profile::GpuProfile;
pub use tuning::FftTuning;

use self::compiler::{CompiledKernel, Compiler, REGISTER_STORAGE};
use self::overlay::Overlay;
use self::pipeline::{Batch, Pipeline};
use self::planes::PlaneSchedule;
use self::queue::{Queue, UNIFORM_BUFFER_BYTES};
use self::storage::{Element, Storage, StorageId, Target};
use super::kernel::combine_partials;
use super::*;
use crate::error::Error;
use crate::grid::Grid;

/// A `Device` on one GPU. The `id` of each of its arrays is the `StorageId` of the storage that holds it.
pub struct GpuDevice {
    /// `None` on a device that only plans and counts.
    queue: Option<Queue>,
    /// Whether `prepare` builds every shader. Otherwise each is built at its first dispatch.
    builds_eagerly: bool,
    profile: GpuProfile,
    compiler: Compiler,
    /// Indexed by `KernelId`.
    kernels: Vec<CompiledKernel>,
    plane_schedule: PlaneSchedule,
    pictures: render::Pictures,
    pools: pools::PoolState,
    reordering: reorder::Reordering,
    /// `None` unless the device has a sibling.
    packing: Option<packing::Packing>,
    /// The workgroups of the next launch's first pass that `Backend::launch_interior` has run already.
    interior_groups: Option<Range<usize>>,
    counters: Counters,
}

/// The queue of a device, or an error if the device only plans. This takes the field and not the device, so
/// that the caller can still borrow the other fields.
fn require_queue(queue: &mut Option<Queue>) -> Result<&mut Queue> {
    queue
        .as_mut()
        .ok_or_else(|| Error::run("a set of limits can plan a run, but not do it", "choose a --device"))
}

impl GpuDevice {
    /// A device that runs kernels on this adapter.
    pub fn open(adapter: &Adapter, grid: &Grid, precision: Precision) -> Result<Self> {
        let planned = Self::plan_only(&adapter.profile(), grid, precision)?;
        // A software driver takes long over each shader, and tests use few of theirs. But an adapter with a
        // fallback must show its faults before the run starts.
        let builds_eagerly = !adapter.is_software() || adapter.fallback.is_some();
        Ok(Self { queue: Some(Queue::open(adapter)?), builds_eagerly, ..planned })
    }

    /// A device that only plans: it needs no GPU and takes no memory. Its launches are only counted, and its
    /// reductions give zero.
    pub fn plan_only(profile: &GpuProfile, grid: &Grid, precision: Precision) -> Result<Self> {
        let target = Target {
            limits: profile.limits.clone(),
            precision,
            is_software: profile.is_software,
            has_coherent_buffers: profile.has_coherent_buffers,
        };
        Ok(Self {
            queue: None,
            builds_eagerly: false,
            profile: profile.clone(),
            compiler: Compiler::new(grid, target, profile.tuning)?,
            kernels: Vec::new(),
            plane_schedule: Default::default(),
            pictures: Default::default(),
            pools: Default::default(),
            reordering: Default::default(),
            packing: None,
            interior_groups: None,
            counters: Counters::default(),
        })
    }

    fn add_kernel(&mut self, kernel: CompiledKernel) -> KernelId {
        self.kernels.push(kernel);
        KernelId(self.kernels.len() - 1)
    }

    /// Fetches ranges of a storage's elements, end to end. A complex element gives two reals. A device that
    /// only plans gives zeros.
    fn download_reals(&mut self, storage: StorageId, ranges: &[Range<usize>]) -> Result<Pending<Vec<f64>>> {
        let Some(queue) = &mut self.queue else {
            return Ok(Pending::ready(vec![0.0; ranges.iter().map(Range::len).sum()]));
        };
        let precision = self.compiler.target.precision;
        let bytes = self.compiler.storages[storage].download(queue, ranges)?;
        Ok(bytes.map(move |bytes| precision.decode(&bytes)))
    }

    /// Overwrites a storage from the element `first` on. A complex element takes two reals.
    fn upload_reals(&mut self, storage: StorageId, first: usize, values: &[f64]) -> Result<()> {
        let queue = require_queue(&mut self.queue)?;
        let bytes = self.compiler.target.precision.encode(values);
        self.compiler.storages[storage].upload(queue, first, &bytes)
    }

    /// The slot in whose memory the values of a slot lie. An overlaid array has its cells where the transit
    /// array has the modes of the same numbers.
    fn holder_of(&self, slot: Slot) -> Slot {
        match self.compiler.storages[slot.array].overlay {
            Some(overlay) => Slot { array: overlay.owner, ..slot },
            None => slot,
        }
    }

    /// The index in its storage of the first cell of a slot.
    fn first_cell(&self, slot: Slot) -> usize {
        slot.component * self.compiler.grid.cell_count()
    }
}

impl Device for GpuDevice {
    fn declare(&mut self, content: Content, components: usize) -> Result<Array> {
        let storage = match content {
            Content::Cells => self.compiler.plan_cells(self.compiler.grid.cell_count(), components)?,
            Content::Modes | Content::ShortModes(_) | Content::Transit => {
                let element = match content {
                    Content::ShortModes(format) => Element::ShortComplex(format),
                    _ => Element::Complex,
                };
                let storage = self.compiler.plan_modes(element, components)?;
                self.reordering.add_array(storage, content, components);
                storage
            }
        };
        let array = Array::new(storage, components);
        if content == Content::Transit {
            self.plan_packing(array)?;
        }
        Ok(array)
    }

    fn declare_shaped(&mut self, shape: [usize; 3], components: usize) -> Result<Array> {
        self.compiler.plan_shaped(shape.iter().product(), components)
    }

    fn compile(&mut self, kernel: &Kernel) -> Result<KernelId> {
        let compiled = self.compiler.compile_kernel(kernel)?;
        Ok(self.add_kernel(compiled))
    }

    fn compile_sequence(&mut self, stencils: &[Kernel]) -> Result<KernelId> {
        let compiled = self.compiler.compile_sequence(stencils)?;
        Ok(self.add_kernel(compiled))
    }

    fn can_bind(&mut self, kernel: &Kernel) -> Result<bool> {
        Ok(self.compiler.can_bind(&kernel.lower(&self.compiler.grid)))
    }

    fn prepare(&mut self) -> Result<()> {
        let queue = require_queue(&mut self.queue)?;
        let storages = &mut self.compiler.storages;
        for storage in storages.iter_mut() {
            storage.allocate(&queue.context)?;
        }
        if self.builds_eagerly {
            let kernel_pipelines = self.kernels.iter_mut().flat_map(CompiledKernel::pipelines_mut);
            let pipelines = kernel_pipelines.chain(self.pictures.pipelines_mut()).collect();
            Pipeline::compile_all(pipelines, queue, storages)?;
        }
        Ok(())
    }

    fn launch(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<()> {
        self.fit_to_block_list(kernel);
        let kernel = &mut self.kernels[kernel.0];
        let scalars = kernel.shader_scalars(scalars);
        for pass in &mut kernel.passes {
            let rounds = self.plane_schedule.rounds_of_next(pass.planes);
            if let Some(done) = self.interior_groups.take() {
                let pipeline = &mut pass.pipelines[0];
                self.counters.add(2, pipeline.traffic);
                let queue = require_queue(&mut self.queue)?;
                for groups in [0..done.start, done.end..pipeline.groups] {
                    pipeline.dispatch_range(queue, &mut self.compiler.storages, groups, &scalars)?;
                }
                continue;
            }
            let dispatches = pass.total_batches() * rounds.as_ref().map_or(1, Vec::len);
            for pipeline in &pass.pipelines {
                self.counters.add(dispatches, pipeline.traffic);
            }
            if let Some(queue) = &mut self.queue {
                pass.record(queue, &mut self.compiler.storages, rounds.as_deref(), &scalars)?;
            }
        }
        Ok(())
    }

    fn reduce(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<Pending<Vec<f64>>> {
        self.launch(kernel, scalars)?;
        let compiled = &self.kernels[kernel.0];
        let Some(partials) = compiled.partials.clone() else { return Ok(Pending::ready(Vec::new())) };
        let sums = compiled.lowered[0].sums;
        let per_reduction = partials.per_reduction(&compiled.lowered[0]);

        let values = self.download_reals(partials.storage, &[partials.elements])?;
        Ok(values.map(move |values| {
            let reductions = values.chunks(per_reduction).enumerate();
            reductions
                .map(|(index, partials)| combine_partials(index < sums, partials.iter().copied()))
                .collect()
        }))
    }

    fn reduce_deferred(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<Pending<Vec<f64>>> {
        // The caller waits for a later result first, so this download does not count as a wait.
        let waits_before = self.counters().host_waits;
        let pending = self.reduce(kernel, scalars);
        if let Some(queue) = &mut self.queue {
            queue.host_waits = waits_before;
        }
        pending
    }

    fn write(&mut self, slot: Slot, first: usize, values: &[f64]) -> Result<()> {
        let slot = self.holder_of(slot);
        if self.reordering.applies_to(slot) {
            return self.write_modes(slot, first, values);
        }
        self.upload_reals(slot.array, self.first_cell(slot) + first, values)
    }

    fn read(&mut self, slot: Slot, range: Range<usize>) -> Result<Pending<Vec<f64>>> {
        let slot = self.holder_of(slot);
        if self.reordering.applies_to(slot) {
            return self.read_modes(slot, range);
        }
        let start = self.first_cell(slot);
        let cells = start + range.start..start + range.end;
        self.download_reals(slot.array, slice::from_ref(&cells))
    }

    fn write_registers(&mut self, values: &[f64]) -> Result<()> {
        self.upload_reals(REGISTER_STORAGE, 0, &values[..values.len().min(registers::COUNT)])
    }

    fn read_registers(&mut self) -> Result<Pending<Vec<f64>>> {
        self.download_reals(REGISTER_STORAGE, slice::from_ref(&(0..registers::COUNT)))
    }

    fn finish(&mut self) -> Result<()> {
        require_queue(&mut self.queue)?.finish()
    }

    fn is_asynchronous(&self) -> bool {
        true
    }

    fn has_short_modes(&self) -> bool {
        self.compiler.target.precision == Precision::F32
    }

    fn overlay(&mut self, cells: Array, transit: Array) -> bool {
        let mut pipelines = self.kernels.iter().flat_map(CompiledKernel::pipelines);
        let is_in_use =
            pipelines.any(|pipeline| pipeline.bindings.iter().any(|bound| bound.storage == cells.id));
        let can_index_reals = self.compiler.can_index_reals(transit.id);
        let has_overlay = self.compiler.storages.iter().any(|storage| storage.overlay.is_some());
        if is_in_use || has_overlay || !can_index_reals || cells.components != transit.components {
            return false;
        }
        let overlay = Overlay {
            owner: transit.id,
            components: transit.components,
            slabs: self.compiler.slabs(),
            row_cells: self.compiler.grid.axes[0].cells,
            cells: self.compiler.grid.cell_count(),
        };
        self.compiler.storages[cells.id].move_to(overlay);
        true
    }

    fn counters(&self) -> Counters {
        let Some(queue) = &self.queue else { return self.counters };
        Counters { host_waits: queue.host_waits, copied_bytes: queue.copied_bytes, ..self.counters }
    }

    fn memory(&self) -> u64 {
        self.compiler.storages.iter().map(Storage::bytes).sum::<u64>() + UNIFORM_BUFFER_BYTES
    }

    fn shaders(&self) -> Vec<Shader> {
        let kernel_pipelines = self.kernels.iter().flat_map(CompiledKernel::pipelines);
        let pipelines = kernel_pipelines.chain(self.pictures.pipelines()).chain(self.pools.pipelines());
        pipelines
            .chain(self.packing.iter().flat_map(packing::Packing::pipelines))
            .map(Pipeline::shader)
            .collect()
    }

    fn profile(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<Vec<PassTime>> {
        self.fit_to_block_list(kernel);
        let kernel = &mut self.kernels[kernel.0];
        let scalars = kernel.shader_scalars(scalars);
        let mut times = Vec::new();
        for pass in &mut kernel.passes {
            let queue = require_queue(&mut self.queue)?;
            // A pass that is timed by itself shares its rounds with no other, and so gains nothing from the
            // cache.
            let rounds = PlaneSchedule::default().rounds_of_next(pass.planes);
            let seconds = queue
                .time(|queue| pass.record(queue, &mut self.compiler.storages, rounds.as_deref(), &scalars))?;
            if let Some(seconds) = seconds {
                let bytes = pass.pipelines.iter().map(|pipeline| pipeline.traffic.bytes).sum();
                times.push(PassTime { name: pass.name.clone(), seconds, bytes });
            }
        }
        Ok(times)
    }

    fn copy_bandwidth(&mut self) -> Result<f64> {
        let bytes = (self.compiler.field_bytes() as usize).min(COPY_BYTES);
        let storages_before = self.compiler.storages.len();
        let mut copy = self.compiler.compile_copy(bytes)?;
        let queue = require_queue(&mut self.queue)?;
        let rate = best_copy_rate(bytes, |repeats| {
            for _ in 0..repeats {
                copy.dispatch(queue, &mut self.compiler.storages, Batch::WHOLE, &[])?;
            }
            queue.finish()
        });
        // Frees the copy's own two storages.
        self.compiler.storages.truncate(storages_before);
        rate
    }
}
