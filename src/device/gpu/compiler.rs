//! Turns kernels into passes of shaders, and plans the memory that they need. Nothing here touches a GPU.
//!
//! A kernel's *main pass* evaluates its program at every cell or mode. If the kernel is spectral, that pass
//! also does the transforms along one axis: x for a kernel over cells, and the last axis for one over modes.
//! Further passes transform y in 3D, and finish the reductions:
//!
//! ```text
//! [y-forward]  main  [y-inverse]  [fold]  [keep]
//! ```

use super::FftTuning;
use super::pipeline::{Batch, Pipeline, PipelineSpec};
use super::planes::{PlanePass, Round};
use super::queue::Queue;
use super::reduction::{MAX_FOLDED_PARTIALS, Partials};
use super::slabs::Slabs;
use super::storage::{Access, Binding, Element, Indexing, Storage, StorageId, Target};
use super::transform::pass::{PassAxis, PassPlan};
use super::transform::traffic::TrafficModel;
use super::wgsl::{self, Source, TransformTables, shader};
use crate::device::kernel::Lowered;
use crate::device::line::Direction;
use crate::device::pools::List;
use crate::device::{Array, Basis, Kernel, SMALL_GRID, Traffic, registers};
use crate::error::Result;
use crate::expr::{Expr, Slot};
use crate::grid::{AXIS_NAMES, Grid};

/// Every GPU runs this many threads in a workgroup, however many registers each thread takes.
pub const MAX_THREADS: usize = 256;
/// The most cells, modes or other items that a workgroup takes, where nothing else fixes their number.
pub const ITEMS_PER_GROUP: usize = 2048;
/// A workgroup that reduces takes more items, because its tree of partial results costs the same however
/// many items came before it.
const ITEMS_PER_REDUCING_GROUP: usize = 4 * ITEMS_PER_GROUP;

/// A large GPU has over a hundred compute units, and needs several workgroups on each to hide the waits for
/// memory.
const GROUPS_TO_FILL_HARDWARE: usize = 512;
/// A software driver has few cores to keep busy, and pays for each workgroup's tree of partial results.
const GROUPS_TO_FILL_SOFTWARE: usize = 16;

/// A GPU does about this many operations, or more, in the time that it moves a byte.
pub const OPERATIONS_PER_BYTE: usize = 4;

/// The length of a storage that small arrays share. It is enough for all the small grids of a multigrid
/// solver.
const SHARED_STORAGE_LENGTH: usize = 24 * SMALL_GRID;

/// The storage of the device's registers: the scalars that stay on the GPU from one kernel to the next.
pub const REGISTER_STORAGE: StorageId = 0;

/// One pass over the grid. Its pipelines run in turn on the first batch, then on the second, and so on.
pub struct CompiledPass {
    pub name: String,
    pub pipelines: Vec<Pipeline>,
    slabs: usize,
    batches_per_slab: usize,
    /// `None` unless the pass runs a few planes at a time.
    pub planes: Option<PlanePass>,
    /// If the pass is one dispatch whose workgroups take consecutive cells, the number that each takes.
    pub cells_per_group: Option<usize>,
}

impl CompiledPass {
    /// A pass of one pipeline and one batch.
    pub fn single(pipeline: Pipeline) -> Self {
        Self {
            name: pipeline.name.clone(),
            pipelines: vec![pipeline],
            slabs: 1,
            batches_per_slab: 1,
            planes: None,
            cells_per_group: None,
        }
    }

    pub fn total_batches(&self) -> usize {
        self.slabs * self.batches_per_slab
    }

    /// Records all the dispatches of the pass. `rounds` is what the `PlaneSchedule` gives for it.
    pub fn record(
        &mut self,
        queue: &mut Queue,
        storages: &mut [Storage],
        rounds: Option<&[Round]>,
        scalars: &[f64],
    ) -> Result<()> {
        let total = self.total_batches();
        for slab in 0..self.slabs {
            for index in 0..self.batches_per_slab {
                let batch = Batch { slab, index, total, round: None };
                for pipeline in &mut self.pipelines {
                    match rounds {
                        None => pipeline.dispatch(queue, storages, batch, scalars)?,
                        Some(rounds) => {
                            pipeline.dispatch_in_rounds(queue, storages, batch, rounds, scalars)?
                        }
                    }
                }
            }
        }
        Ok(())
    }
}

/// The blocks of an adaptive grid on which a kernel runs.
#[derive(Clone, Copy)]
pub struct BlockList {
    /// The list with a `BlockRecord` for each block. Its contents change at every regrid.
    pub records: List,
    /// The bytes of traffic that would take as long as the kernel does on one block.
    pub work_per_block: u64,
}

/// All that one launch runs.
pub struct CompiledKernel {
    /// One kernel, or the stencils of a sequence.
    pub lowered: Vec<Lowered>,
    pub passes: Vec<CompiledPass>,
    /// Where the last pass leaves the partial results, if the kernel has reductions.
    pub partials: Option<Partials>,
    /// `None` on a uniform grid.
    pub blocks: Option<BlockList>,
    /// For a stage of a banded solve on a slab, the storage with what the stage reports or takes.
    pub slab_storage: Option<StorageId>,
}

impl CompiledKernel {
    /// The scalars that the shaders read, computed from those of the launch.
    pub fn shader_scalars(&self, launch_scalars: &[f64]) -> Vec<f64> {
        self.lowered.iter().flat_map(|kernel| kernel.scalars(launch_scalars)).collect()
    }

    pub fn pipelines(&self) -> impl Iterator<Item = &Pipeline> {
        self.passes.iter().flat_map(|pass| &pass.pipelines)
    }

    pub fn pipelines_mut(&mut self) -> impl Iterator<Item = &mut Pipeline> {
        self.passes.iter_mut().flat_map(|pass| &mut pass.pipelines)
    }
}

/// A storage that small arrays share.
#[derive(Clone, Copy)]
struct SharedStorage {
    storage: StorageId,
    /// The number of elements that arrays have taken, from the start.
    used: usize,
}

/// What is particular to one shader of a pass. The shaders of a pass have the kernel's program and the
/// bindings in common.
struct ShaderBody {
    /// The constants and functions that `run_statements` use.
    source: Source,
    /// The body of the shader's function `run`.
    run_statements: Vec<String>,
    threads: usize,
    groups: usize,
    /// The complex elements of workgroup memory that a transform needs.
    tile_elements: usize,
    traffic: Traffic,
    /// Whether this is the shader of the pass that evaluates the kernel's program.
    evaluates: bool,
}

/// The plan of a device's memory, and what is needed to write its shaders.
pub struct Compiler {
    pub grid: Grid,
    pub target: Target,
    tuning: FftTuning,
    /// Every storage of the device, indexed by `StorageId`.
    pub storages: Vec<Storage>,
    /// The latest and largest scratch buffer, in which long lines wait between dispatches.
    scratch: Option<StorageId>,
    /// The storage to which the next small array goes, if it has room.
    shared: Option<SharedStorage>,
    /// The first array of modes fixes the slabs for all.
    slabs: Option<Slabs>,
}

/// The bytes of traffic that would take about as long as a kernel's program does on its whole grid.
pub fn arithmetic_work(kernel: &Lowered) -> u64 {
    (kernel.program.ops.len() * kernel.grid.cell_count() / OPERATIONS_PER_BYTE) as u64
}

/// The indexing of an array of cells by a shader that uses these slots, which may be of any arrays.
pub fn used_components(array: StorageId, slots: impl IntoIterator<Item = Slot>) -> Indexing {
    Indexing::Parts(slots.into_iter().filter(|slot| slot.array == array).map(|slot| slot.component).collect())
}

/// The bindings of the arrays that a kernel uses. A kernel over modes binds one slab at a time.
pub fn array_bindings(kernel: &Lowered) -> Vec<Binding> {
    let binding = |array: StorageId| {
        let is_stored = kernel.is_transit(array) || kernel.stores.iter().any(|slot| slot.array == array);
        let access = if is_stored { Access::ReadWrite } else { Access::Read };
        let indexing = match kernel.basis {
            Basis::Modes => Indexing::Slab,
            Basis::Cells if kernel.is_transit(array) => Indexing::Whole,
            Basis::Cells if kernel.grid.is_adaptive() => Indexing::AllParts,
            Basis::Cells => used_components(array, kernel.loads().iter().chain(&kernel.stores).copied()),
        };
        Binding::new(&wgsl::array_name(kernel, array), array, access).indexed_by(indexing)
    };
    kernel.arrays().into_iter().map(binding).collect()
}

/// The binding of the device's registers, if a kernel reads any.
pub fn register_binding(kernel: &Lowered) -> Option<Binding> {
    kernel.reads_registers().then(|| Binding::new("registers", REGISTER_STORAGE, Access::Read))
}

// Planning memory.
impl Compiler {
    pub fn new(grid: &Grid, target: Target, tuning: FftTuning) -> Result<Self> {
        let register_storage = Storage::plan(Element::Real, registers::COUNT, &target)?;
        Ok(Self {
            grid: grid.clone(),
            target,
            tuning,
            storages: vec![register_storage],
            scratch: None,
            shared: None,
            slabs: None,
        })
    }

    fn add_storage(&mut self, storage: Storage) -> StorageId {
        self.storages.push(storage);
        self.storages.len() - 1
    }

    pub fn plan_storage(&mut self, element: Element, length: usize) -> Result<StorageId> {
        let storage = Storage::plan(element, length, &self.target)?;
        Ok(self.add_storage(storage))
    }

    pub fn plan_cells(&mut self, cells: usize, components: usize) -> Result<StorageId> {
        let storage = Storage::plan_cells(cells, components, &self.target)?;
        Ok(self.add_storage(storage))
    }

    /// Plans a pool whose blocks have `part_length` elements, or with a `part_length` of 1 a list.
    pub fn plan_growing(&mut self, element: Element, part_length: usize) -> Result<StorageId> {
        let storage = Storage::plan_growing(element, part_length, &self.target)?;
        Ok(self.add_storage(storage))
    }

    /// Plans an array for a grid of this many cells, such as a coarse grid of multigrid. Small arrays share a
    /// storage, so that one dispatch can reach those of many grids through few bindings.
    pub fn plan_shaped(&mut self, cells: usize, components: usize) -> Result<Array> {
        let shared_length = SHARED_STORAGE_LENGTH.min(self.target.buffer_capacity(Element::Real));
        if cells > SMALL_GRID || components * cells > shared_length {
            return Ok(Array::new(self.plan_cells(cells, components)?, components));
        }

        // A shader finds component c at the index c·cells. So the array poses as later components of a larger
        // array on its own grid, whose earlier components cover what other arrays have taken.
        let has_room =
            |shared: &SharedStorage| (shared.used.div_ceil(cells) + components) * cells <= shared_length;
        let SharedStorage { storage, used } = match self.shared.filter(has_room) {
            Some(shared) => shared,
            None => SharedStorage { storage: self.plan_storage(Element::Real, shared_length)?, used: 0 },
        };
        let skipped = used.div_ceil(cells);
        self.shared = Some(SharedStorage { storage, used: (skipped + components) * cells });
        let [_, array] = Array::new(storage, skipped + components).parts([skipped, components]);
        Ok(array)
    }

    /// Plans an array of modes or a transit array, with a chunk for each slab.
    pub fn plan_modes(&mut self, element: Element, components: usize) -> Result<StorageId> {
        let slabs = *self.slabs.get_or_insert_with(|| Slabs::new(&self.grid, components, &self.target));
        let slab_length = components * slabs.elements();
        let storage = Storage::plan_in_chunks(element, slabs.count * slab_length, slab_length, &self.target)?;
        Ok(self.add_storage(storage))
    }

    /// The layout of the arrays of modes. Until one is declared, this is the layout for a single component.
    pub fn slabs(&self) -> Slabs {
        self.slabs.unwrap_or_else(|| Slabs::new(&self.grid, 1, &self.target))
    }

    /// Plans a storage of constants, which a shader reads with `load_tables`.
    pub fn plan_tables(&mut self, values: &[[f64; 2]]) -> Result<Binding> {
        let storage = Storage::plan_with_contents(values, &self.target)?;
        Ok(Binding::new("tables", self.add_storage(storage), Access::Read))
    }

    /// A scratch buffer of at least this many complex elements. All passes share one, unless a later pass
    /// needs a larger one.
    fn plan_scratch(&mut self, elements: usize) -> Result<Binding> {
        let storage = match self.scratch {
            Some(storage) if self.storages[storage].length() >= elements => storage,
            _ => self.plan_storage(Element::Complex, elements)?,
        };
        self.scratch = Some(storage);
        Ok(Binding::new("scratch", storage, Access::ReadWrite))
    }

    /// The bytes of one component of an array of cells.
    pub fn field_bytes(&self) -> u64 {
        (self.grid.cell_count() * self.target.precision.bytes()) as u64
    }
}

// Compiling kernels.
impl Compiler {
    /// The threads of a workgroup in a shader with no transform. In a reduction, each thread needs an element
    /// of workgroup memory.
    pub fn default_threads(&self) -> usize {
        MAX_THREADS.min(self.target.workgroup_capacity(Element::Complex))
    }

    /// The number of workgroups that keeps the whole device busy.
    pub fn groups_to_fill(&self) -> usize {
        if self.target.is_software { GROUPS_TO_FILL_SOFTWARE } else { GROUPS_TO_FILL_HARDWARE }
    }

    /// How many of the `items` a workgroup takes: at most `most`, and fewer where that would leave too few
    /// workgroups to fill the device. Every thread gets the same number.
    pub fn items_per_group(&self, items: usize, most: usize) -> usize {
        items.div_ceil(self.groups_to_fill()).next_multiple_of(MAX_THREADS).min(most)
    }

    pub fn pipeline(&self, spec: PipelineSpec) -> Result<Pipeline> {
        Pipeline::new(spec, &self.storages, &self.target)
    }

    /// Whether the main pass of a kernel can bind all its buffers.
    pub fn can_bind(&self, kernel: &Lowered) -> bool {
        let buffers_of = |binding: &Binding| binding.bound_chunks(&self.storages, 0).len();
        let for_arrays: usize = array_bindings(kernel).iter().map(buffers_of).sum();
        let for_tables = 1;
        let for_registers = usize::from(kernel.reads_registers());
        let for_partials = usize::from(kernel.reductions() > 0);
        // Only long lines take the scratch buffer, but to find out would take the whole plan of the pass.
        let for_scratch = usize::from(kernel.is_spectral());
        for_arrays + for_tables + for_registers + for_partials + for_scratch <= self.target.max_bindings()
    }

    /// Whether 32 bits can count the reals of a storage of complex elements.
    pub fn can_index_reals(&self, storage: StorageId) -> bool {
        u32::try_from(2 * self.storages[storage].length()).is_ok()
    }

    /// Compiles a kernel on a uniform grid into its passes.
    pub fn compile_kernel(&mut self, kernel: &Kernel) -> Result<CompiledKernel> {
        let kernel = kernel.lower(&self.grid);
        if let Some(axis) = kernel.solves_along() {
            return self.compile_banded(kernel, axis);
        }
        let has_transform = kernel.is_spectral() && !kernel.keeps_cells_along_x();
        let axis = has_transform.then(|| match kernel.basis {
            Basis::Cells => 0,
            Basis::Modes => self.slabs().last_axis,
        });
        let along = axis.map(|axis| PassAxis { axis, stacked_components: 1 });
        let (main_pass, mut partials) = self.compile_pass(&kernel, along, kernel.name)?;

        let mut passes = vec![main_pass];
        if axis == Some(2)
            && let Some(transit) = kernel.transit
        {
            if kernel.receives {
                passes.insert(0, self.compile_in_place_pass(&kernel, transit, 1, Direction::Forward)?);
            }
            if kernel.sends > 0 {
                passes.push(self.compile_in_place_pass(&kernel, transit, 1, Direction::Inverse)?);
            }
        }
        if let Some(partials) = &mut partials {
            passes.extend(self.finish_reductions(&kernel, partials)?);
        }
        Ok(CompiledKernel { lowered: vec![kernel], passes, partials, blocks: None, slab_storage: None })
    }

    /// The pass that transforms a transit array in place along y or z, before or after the `parent` kernel
    /// over modes. It is the pass of a kernel that only hands its values on.
    ///
    /// Nothing couples the components here. So along y in 3D that kernel has one component, and the others go
    /// through as further planes along z, which lets a workgroup take more lines.
    pub(super) fn compile_in_place_pass(
        &mut self,
        parent: &Lowered,
        transit: Array,
        axis: usize,
        direction: Direction,
    ) -> Result<CompiledPass> {
        let stacked_components = if axis < self.slabs().last_axis { transit.components } else { 1 };
        let [channels] = transit.parts([transit.components / stacked_components]);
        let mut kernel = Kernel::new(AXIS_NAMES[axis], Basis::Modes).through(channels);
        kernel.is_rare = parent.is_rare;
        let (kernel, suffix) = match direction {
            Direction::Forward => (kernel.store(channels, Expr::fields(channels.components)), "forward"),
            Direction::Inverse => (kernel.send(channels.loads()), "inverse"),
        };
        let name = format!("{}-{}-{suffix}", parent.name, kernel.name);
        let along = PassAxis { axis, stacked_components };
        let (pass, _) = self.compile_pass(&kernel.lower(&self.grid), Some(along), &name)?;
        Ok(pass)
    }

    /// The pass that evaluates a kernel, with its transforms `along` an axis if it has any. Also returns
    /// where the pass leaves the partial results of the kernel's reductions.
    fn compile_pass(
        &mut self,
        kernel: &Lowered,
        along: Option<PassAxis>,
        name: &str,
    ) -> Result<(CompiledPass, Option<Partials>)> {
        let plan = along.map(|along| PassPlan::new(kernel, along, self.slabs(), &self.target, self.tuning));

        let mut tables = Vec::new();
        let table_starts = wgsl::append_kernel_tables(kernel, &mut tables);
        let mut common_source = Source::default();
        common_source.include_layout(&kernel.grid, self.slabs());
        wgsl::write_evaluate(&mut common_source, kernel, self.target.precision, &table_starts);
        let bodies = match &plan {
            Some(plan) => {
                self.transform_bodies(kernel, plan, &TransformTables::append(&plan.fft, &mut tables))
            }
            None => vec![self.body_without_transform(kernel)],
        };

        let mut common_bindings = array_bindings(kernel);
        let transit_binding = common_bindings.iter_mut().find(|binding| kernel.is_transit(binding.storage));
        if let (Some(binding), Some(plan)) = (transit_binding, &plan) {
            binding.loads_without_branch = true;
            binding.view = plan.has_interleaved_rows.then_some(Element::TwoComplex);
        }
        if kernel.is_spectral() && plan.is_none() {
            self.bind_transit_as_reals(kernel, &mut common_bindings, &mut common_source)?;
        }
        common_bindings.push(self.plan_tables(&tables)?);
        common_bindings.extend(register_binding(kernel));
        if let Some(plan) = plan.as_ref().filter(|plan| plan.uses_scratch()) {
            common_bindings.push(self.plan_scratch(plan.batch_elements())?);
        }

        let mut pass = CompiledPass {
            name: name.to_owned(),
            pipelines: Vec::new(),
            slabs: if kernel.basis == Basis::Modes { self.slabs().count } else { 1 },
            batches_per_slab: plan.as_ref().map_or(1, PassPlan::dispatched_batches),
            planes: plan.as_ref().and_then(|plan| PlanePass::new(plan, &kernel.grid, self.slabs())),
            cells_per_group: self.cells_per_group(kernel, plan.as_ref()),
        };
        let mut partials = None;
        let is_single = bodies.len() == 1;
        for (index, mut body) in bodies.into_iter().enumerate() {
            let mut bindings = common_bindings.clone();
            if kernel.reductions() > 0 {
                let body_partials = self.add_reductions(kernel, &pass, &mut body)?;
                bindings.push(Binding::new("partials", body_partials.storage, Access::ReadWrite));
                if body.evaluates {
                    partials = Some(body_partials);
                }
            }

            let mut source = common_source.clone();
            source.declare_tile(body.tile_elements.max(body.threads));
            source.line(body.source.text()).function("run()", &body.run_statements);
            pass.pipelines.push(self.pipeline(PipelineSpec {
                name: if is_single { name.to_owned() } else { format!("{name}-{}", index + 1) },
                source,
                bindings,
                threads: body.threads,
                groups: body.groups,
                scalar_count: kernel.scalar_count(),
                traffic: body.traffic,
                arithmetic_work: if body.evaluates { arithmetic_work(kernel) } else { 0 },
            })?);
        }
        Ok((pass, partials))
    }

    /// `CompiledPass::cells_per_group` for the main pass of a kernel, which has this `plan` if it transforms.
    fn cells_per_group(&self, kernel: &Lowered, plan: Option<&PassPlan>) -> Option<usize> {
        if kernel.basis == Basis::Modes {
            return None;
        }
        let Some(plan) = plan else {
            return Some(self.evaluations_per_group(kernel, kernel.grid.cell_count()));
        };
        // A line along x is two rows.
        let is_one_dispatch = !plan.uses_scratch() && plan.planes_per_round.is_none();
        is_one_dispatch.then(|| 2 * plan.batch_lines * kernel.grid.axes[0].cells)
    }

    /// How many of the cells or modes a workgroup takes, in a kernel with no transform.
    fn evaluations_per_group(&self, kernel: &Lowered, items: usize) -> usize {
        let most_items = if kernel.reductions() > 0 { ITEMS_PER_REDUCING_GROUP } else { ITEMS_PER_GROUP };
        self.items_per_group(items, most_items)
    }

    /// Makes each workgroup of a shader store a partial result of each reduction, and plans their storage.
    fn add_reductions(
        &mut self,
        kernel: &Lowered,
        pass: &CompiledPass,
        body: &mut ShaderBody,
    ) -> Result<Partials> {
        body.source.line(shader!("reduce"));
        if !body.evaluates {
            // This shader has the text of `evaluate` though it never calls it, so it needs a dummy storage.
            return Ok(Partials { storage: self.plan_storage(Element::Real, 0)?, elements: 0..0 });
        }
        let per_reduction = pass.total_batches() * body.groups;
        body.run_statements.push(wgsl::store_partials(kernel, per_reduction, pass.batches_per_slab));
        // A fold puts its results after the partial results that it reads.
        let length = kernel.reductions() * (per_reduction + MAX_FOLDED_PARTIALS);
        let storage = self.plan_storage(Element::Real, length)?;
        Ok(Partials { storage, elements: 0..kernel.reductions() * per_reduction })
    }

    /// The bytes that a kernel's program loads and stores.
    fn program_bytes(&self, kernel: &Lowered) -> u64 {
        let precision = self.target.precision;
        let value_bytes = |slot: &Slot| match self.storages[slot.array].element() {
            short @ Element::ShortComplex(_) => short.bytes(precision) / 2,
            _ => precision.bytes(),
        };
        let bytes_per_cell: usize = kernel.loads().iter().chain(&kernel.stores).map(value_bytes).sum();
        (bytes_per_cell * kernel.grid.cell_count()) as u64
    }

    /// The one shader of a kernel with no transform. It visits the cells or the modes in their stored order.
    fn body_without_transform(&self, kernel: &Lowered) -> ShaderBody {
        let [_, ny, nz] = kernel.grid.shape();
        let (file, visit, items) = match kernel.basis {
            Basis::Cells if kernel.is_spectral() => {
                (shader!("untransformed_rows"), "visit_cell", kernel.grid.cell_count())
            }
            Basis::Cells => (shader!("stencil"), "visit_cell", kernel.grid.cell_count()),
            Basis::Modes => (shader!("modes"), "visit_mode", self.slabs().columns * ny * nz),
        };
        let items_per_group = self.evaluations_per_group(kernel, items);
        let mut source = Source::default();
        let received = if kernel.receives { kernel.channels() } else { 0 };
        if kernel.is_spectral() {
            source.const_u32("RECEIVED", received).const_u32("SENT", kernel.sends);
        }
        source.line(file);
        let transit_bytes = (received + kernel.sends) as u64 * self.field_bytes();
        ShaderBody {
            source,
            run_statements: vec![wgsl::loop_over_group_items(visit, items_per_group, items)],
            threads: self.default_threads(),
            groups: items.div_ceil(items_per_group),
            tile_elements: 0,
            traffic: Traffic::dense(self.program_bytes(kernel) + transit_bytes),
            evaluates: true,
        }
    }

    /// A shader for each dispatch of a transform's pass.
    fn transform_bodies(
        &self,
        kernel: &Lowered,
        plan: &PassPlan,
        tables: &TransformTables,
    ) -> Vec<ShaderBody> {
        let model = TrafficModel {
            kernel,
            pass: plan,
            slabs: self.slabs(),
            precision: self.target.precision,
            program_bytes: self.program_bytes(kernel) as f64,
        };
        let mut bodies = Vec::new();
        for dispatch in &plan.dispatches {
            let mut source = Source::default();
            let run_statements = wgsl::write_transform(&mut source, kernel, plan, dispatch, tables);
            bodies.push(ShaderBody {
                source,
                run_statements,
                threads: dispatch.threads,
                groups: dispatch.groups,
                tile_elements: dispatch.tile_elements,
                traffic: model.traffic(dispatch),
                evaluates: dispatch.phases.iter().any(|planned| planned.phase.evaluates()),
            });
        }
        bodies
    }

    /// The benchmark that copies this many bytes. It plans two new storages, which are the last two.
    pub fn compile_copy(&mut self, bytes: usize) -> Result<Pipeline> {
        let length = bytes.div_ceil(Element::Vector.bytes(self.target.precision));
        let original = self.plan_storage(Element::Vector, length)?;
        let copy = self.plan_storage(Element::Vector, length)?;
        let mut source = Source::default();
        source.const_u32("LENGTH", length).line(shader!("copy"));
        self.pipeline(PipelineSpec {
            name: "copy".to_owned(),
            source,
            bindings: vec![
                Binding::new("original", original, Access::Read),
                Binding::new("copy", copy, Access::ReadWrite),
            ],
            threads: self.default_threads(),
            groups: length.div_ceil(self.default_threads()),
            traffic: Traffic::dense(2 * bytes as u64),
            ..PipelineSpec::default()
        })
    }
}
