//! What the GPU offers an adaptive grid: pools of blocks, and the work on them that lists steer.
//! `device/pools.rs` defines the operations, and `shaders/blocks/` has their shaders.
//!
//! A pool is a storage that holds block after block, each with all of its components. A list is a storage of
//! words, of which the first is the number of the others. Both grow when the grid does. The accessors of a
//! storage depend on the number of its chunks and not on its length, so a shader is compiled again only when
//! one of its pools outgrows another buffer.

use std::collections::{BTreeMap, HashMap};

use super::GpuDevice;
use super::compiler::{
    BlockList, CompiledKernel, CompiledPass, Compiler, OPERATIONS_PER_BYTE, array_bindings, register_binding,
};
use super::pipeline::{Batch, Pipeline, PipelineSpec};
use super::reduction::Partials;
use super::storage::{Access, Binding, Element, Indexing, Storage, StorageId};
use super::wgsl::{self, Source, shader};
use crate::device::pools::{BlockRecord, List, PAINT_WORDS, Pattern, Pools, TRANSFER_WORDS};
use crate::device::{Array, Kernel, KernelId, Pending, Traffic};
use crate::error::Result;
use crate::expr::Slot;
use crate::grid::Blocks;

/// A transfer has few threads in a workgroup, because most patterns fill only one side of a block.
const TRANSFER_THREADS: usize = 64;
/// About the bytes that one record of a transfer moves.
const TRANSFER_RECORD_BYTES: u64 = 2048;
/// About the bytes that one record of `paint` moves.
const PAINT_RECORD_BYTES: u64 = 1 << 16;
/// The most scalars that a `PoolOperation` gives its shader.
const OPERATION_SCALARS: usize = 4;
/// The buffers that a transfer binds besides its two pools: its list, the patterns and their weights.
const TRANSFER_TABLE_BINDINGS: usize = 3;
/// The bit that marks a term of a pattern as reading the block that is being filled.
const READS_DESTINATION: u32 = 1 << 31;

/// The operations that have a shader of their own. Each shader serves all pools that lie in one buffer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum PoolOperation {
    /// A buffer that a shader writes cannot have a second binding, so this transfer has no `source`.
    TransferWithinPool,
    TransferBetweenPools,
    Paint,
}

/// What decides the text of an operation's shader.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct OperationKey {
    operation: PoolOperation,
    /// For each binding, the number of its chunks, their length and the length of its parts. `None` for a
    /// single chunk, whose accessors depend on none of these.
    splits: Vec<Option<[usize; 3]>>,
}

impl OperationKey {
    fn new(operation: PoolOperation, bindings: &[Binding], storages: &[Storage]) -> Self {
        let split = |binding: &Binding| {
            let storage = &storages[binding.storage];
            let chunks = storage.chunk_count();
            (chunks > 1).then(|| [chunks, storage.chunk_length_as(storage.element()), storage.part_length()])
        };
        Self { operation, splits: bindings.iter().map(split).collect() }
    }
}

/// The size of a pool's blocks.
#[derive(Clone, Copy)]
struct PoolLayout {
    /// The values that one component of a block takes, with its halo.
    component_length: usize,
    components: usize,
}

impl PoolLayout {
    /// The values that a whole block takes, which is the distance from one block to the next.
    fn block_stride(self) -> usize {
        self.component_length * self.components
    }

    /// Where a slot's component starts among the values of a block.
    fn component_start(self, slot: Slot) -> usize {
        self.component_length * slot.component
    }
}

/// The copy of the patterns in device memory.
#[derive(Clone, Copy)]
struct UploadedPatterns {
    words: StorageId,
    weights: StorageId,
    /// How many of the host's `pattern_words` the copy has. Patterns are only ever appended.
    word_count: usize,
}

/// What the host knows of a device's pools, lists and patterns.
#[derive(Default)]
pub struct PoolState {
    layouts: HashMap<StorageId, PoolLayout>,
    /// The number of words in each list, without the leading count.
    list_lengths: HashMap<StorageId, usize>,
    /// All patterns end to end, as `shaders/blocks/transfer.wgsl` reads them.
    pattern_words: Vec<u32>,
    pattern_weights: Vec<f64>,
    uploaded_patterns: Option<UploadedPatterns>,
    /// The pipelines of the operations that have been used so far.
    operations: BTreeMap<OperationKey, Pipeline>,
}

impl PoolState {
    pub fn pipelines(&self) -> impl Iterator<Item = &Pipeline> {
        self.operations.values()
    }

    fn record_count(&self, list: List, words_per_record: usize) -> usize {
        self.list_lengths[&list.0] / words_per_record
    }
}

/// Declares the shape of a block: its cells, the width of its halo, and the distances in memory between
/// neighbouring cells.
fn write_block_constants(source: &mut Source, blocks: &Blocks) {
    for (name, [x, y, z]) in [("BLOCK", blocks.shape), ("HALO", blocks.halo), ("PITCHES", blocks.pitches())] {
        source.line(format!("const {name} = vec3({x}u, {y}u, {z}u);"));
    }
}

/// Binds the pool, or the array of cells, that has a slot.
fn slot_binding(name: &str, slot: Slot, access: Access) -> Binding {
    Binding::new(name, slot.array, access).indexed_by(Indexing::AllParts)
}

impl GpuDevice {
    /// Fails if a kernel could not bind its buffers, once some storages have grown to these lengths.
    fn check_growth(&self, growth: &[(StorageId, usize)]) -> Result<()> {
        let Compiler { storages, target, .. } = &self.compiler;
        let mut pipelines = self.kernels.iter().flat_map(CompiledKernel::pipelines);
        pipelines.try_for_each(|pipeline| pipeline.check_bindings(storages, target, growth))
    }

    /// Gives a pool or a list at least this length, and keeps its contents.
    fn grow(&mut self, storage: StorageId, length: usize) -> Result<()> {
        self.check_growth(&[(storage, length)])?;
        let has_new_buffers = self.compiler.storages[storage].grow(length, self.queue.as_mut())?;
        if has_new_buffers {
            for pipeline in self.kernels.iter_mut().flat_map(CompiledKernel::pipelines_mut) {
                if pipeline.bindings.iter().any(|binding| binding.storage == storage) {
                    pipeline.rebind(&self.compiler.storages);
                }
            }
            // An operation keeps its accessors. On a pool with another number of chunks, it has another key.
            for pipeline in self.pools.operations.values_mut() {
                pipeline.clear_bind_groups();
            }
        }
        Ok(())
    }

    /// Overwrites the first `length` elements of a storage. A storage that is too short grows, with a quarter
    /// to spare so that it seldom needs to grow again.
    fn grow_and_upload(&mut self, storage: StorageId, length: usize, bytes: &[u8]) -> Result<()> {
        if self.compiler.storages[storage].length() < length {
            self.grow(storage, length + length / 4)?;
        }
        let Some(queue) = &mut self.queue else { return Ok(()) };
        self.compiler.storages[storage].upload(queue, 0, bytes)
    }

    /// Brings the device's copy of the patterns up to date.
    fn upload_patterns(&mut self) -> Result<UploadedPatterns> {
        let mut uploaded = match self.pools.uploaded_patterns {
            Some(uploaded) => uploaded,
            None => UploadedPatterns {
                words: self.compiler.plan_growing(Element::Word, 1)?,
                weights: self.compiler.plan_growing(Element::Real, 1)?,
                word_count: 0,
            },
        };
        let word_count = self.pools.pattern_words.len();
        if uploaded.word_count < word_count {
            let words: Vec<u8> = bytemuck::cast_slice(&self.pools.pattern_words).to_vec();
            self.grow_and_upload(uploaded.words, word_count, &words)?;
            let weights = self.compiler.target.precision.encode(&self.pools.pattern_weights);
            self.grow_and_upload(uploaded.weights, self.pools.pattern_weights.len(), &weights)?;
            uploaded.word_count = word_count;
        }
        self.pools.uploaded_patterns = Some(uploaded);
        Ok(uploaded)
    }

    /// Dispatches an operation, with one workgroup for each of its `records`. Only the first use of an
    /// `OperationKey` calls `write_source`. Later uses swap the bindings of the same pipeline.
    fn run_operation(
        &mut self,
        operation: PoolOperation,
        bindings: Vec<Binding>,
        records: usize,
        scalars: &[f64],
        write_source: impl FnOnce(&Compiler) -> Source,
    ) -> Result<()> {
        let is_paint = operation == PoolOperation::Paint;
        let key = OperationKey::new(operation, &bindings, &self.compiler.storages);
        if !self.pools.operations.contains_key(&key) {
            let pipeline = self.compiler.pipeline(PipelineSpec {
                name: if is_paint { "paint" } else { "transfer" }.to_owned(),
                source: write_source(&self.compiler),
                bindings: bindings.clone(),
                threads: if is_paint { self.compiler.default_threads() } else { TRANSFER_THREADS },
                scalar_count: OPERATION_SCALARS,
                ..PipelineSpec::default()
            })?;
            self.pools.operations.insert(key.clone(), pipeline);
        }
        self.counters.add(1, Traffic::default());

        let Some(queue) = &mut self.queue else { return Ok(()) };
        let pipeline = self.pools.operations.get_mut(&key).expect("the operation has been compiled");
        pipeline.bindings = bindings;
        pipeline.groups = records;
        pipeline.work = records as u64 * if is_paint { PAINT_RECORD_BYTES } else { TRANSFER_RECORD_BYTES };
        pipeline.dispatch(queue, &mut self.compiler.storages, Batch::WHOLE, scalars)
    }

    /// Fits the dispatch of a kernel on an adaptive grid to the number of blocks that its list has at
    /// present. Other kernels stay as they are.
    pub(super) fn fit_to_block_list(&mut self, kernel: KernelId) {
        let kernel = &mut self.kernels[kernel.0];
        let Some(blocks) = kernel.blocks else { return };
        let block_count = self.pools.record_count(blocks.records, BlockRecord::WORDS);
        let pipeline = &mut kernel.passes[0].pipelines[0];
        pipeline.work = blocks.work_per_block * block_count as u64;
        if kernel.lowered[0].reductions() == 0 {
            pipeline.groups = block_count;
        }
    }
}

impl Pools for GpuDevice {
    fn declare_pool(&mut self, length: usize, components: usize) -> Result<Array> {
        let layout = PoolLayout { component_length: length, components };
        let storage = self.compiler.plan_growing(Element::Real, layout.block_stride())?;
        self.pools.layouts.insert(storage, layout);
        Ok(Array::new(storage, components))
    }

    fn reserve(&mut self, pool: Array, blocks: usize) -> Result<()> {
        self.grow(pool.id, blocks * self.pools.layouts[&pool.id].block_stride())
    }

    fn most_blocks_in_same_buffers(&self, pool: Array, blocks: usize) -> usize {
        let storage = &self.compiler.storages[pool.id];
        let chunks = storage.chunk_count_at(blocks * storage.part_length());
        chunks * storage.chunk_length_as(Element::Real) / storage.part_length()
    }

    fn can_bind(&self, pools: &[(Array, usize)]) -> bool {
        let length_of = |&(pool, blocks): &(Array, usize)| {
            (pool.id, blocks * self.pools.layouts[&pool.id].block_stride())
        };
        let growth: Vec<_> = pools.iter().map(length_of).collect();

        // A transfer may go between any two pools.
        let mut chunks: Vec<usize> = growth
            .iter()
            .map(|&(pool, length)| self.compiler.storages[pool].chunk_count_at(length))
            .collect();
        chunks.sort_unstable();
        let transfer_buffers = TRANSFER_TABLE_BINDINGS + chunks.iter().rev().take(2).sum::<usize>();
        transfer_buffers <= self.compiler.target.max_bindings() && self.check_growth(&growth).is_ok()
    }

    fn clear(&mut self, pool: Array, blocks: usize) -> Result<()> {
        let length = blocks * self.pools.layouts[&pool.id].block_stride();
        if let Some(queue) = &mut self.queue {
            for range in self.compiler.storages[pool.id].buffer_ranges(0..length) {
                queue.clear(&range)?;
            }
        }
        Ok(())
    }

    fn read_pool(&mut self, pool: Array, count: usize) -> Result<Pending<Vec<f64>>> {
        self.download_reals(pool.id, std::slice::from_ref(&(0..count)))
    }

    fn write_pool(&mut self, pool: Array, values: &[f64]) -> Result<()> {
        self.upload_reals(pool.id, 0, values)
    }

    fn declare_list(&mut self) -> Result<List> {
        let storage = self.compiler.plan_growing(Element::Word, 1)?;
        self.pools.list_lengths.insert(storage, 0);
        Ok(List(storage))
    }

    fn write_list(&mut self, list: List, words: &[u32]) -> Result<()> {
        self.pools.list_lengths.insert(list.0, words.len());
        let with_count = [&[words.len() as u32], words].concat();
        self.grow_and_upload(list.0, with_count.len(), bytemuck::cast_slice(&with_count))
    }

    /// The number of a pattern is the index of its first word.
    fn add_pattern(&mut self, pattern: &Pattern) -> u32 {
        let words = &mut self.pools.pattern_words;
        let weights = &mut self.pools.pattern_weights;
        let first_word = words.len() as u32;
        let header = [pattern.rows.len(), pattern.width(), weights.len()];
        words.extend(header.map(|word| word as u32));
        words.extend(pattern.rows.iter().map(|(place, _)| *place as u32));
        for term in pattern.padded_terms() {
            let flag = if term.reads_target { READS_DESTINATION } else { 0 };
            words.push(term.place as u32 | flag);
            weights.push(term.weight);
        }
        first_word
    }

    fn compile_on_blocks(&mut self, kernel: &Kernel, list: List) -> Result<KernelId> {
        let compiler = &mut self.compiler;
        let kernel = kernel.lower(&compiler.grid);
        let blocks = kernel.grid.blocks.expect("it is on an adaptive grid");
        let threads = compiler.default_threads();
        let mut tables = Vec::new();
        let table_starts = wgsl::append_kernel_tables(&kernel, &mut tables);

        let mut source = Source::default();
        source.include_layout(&kernel.grid, compiler.slabs());
        write_block_constants(&mut source, &blocks);
        source.declare_tile(threads);
        for array in kernel.arrays() {
            source.const_u32(&wgsl::block_stride_name(array), self.pools.layouts[&array].block_stride());
        }
        wgsl::write_evaluate(&mut source, &kernel, compiler.target.precision, &table_starts);

        let mut bindings = vec![Binding::new("list", list.0, Access::Read)];
        bindings.extend(array_bindings(&kernel));
        if !tables.is_empty() {
            bindings.push(compiler.plan_tables(&tables)?);
        }
        bindings.extend(register_binding(&kernel));

        // A reduction has a fixed number of workgroups, so that a regrid does not change the number of its
        // partial results. They are few enough to need no fold. Any other kernel gets a workgroup for each
        // block from `fit_to_block_list`.
        let groups = compiler.groups_to_fill();
        let mut run_statements = vec!["visit_blocks();".to_owned()];
        let mut partials = None;
        if kernel.reductions() > 0 {
            let length = kernel.reductions() * groups;
            let storage = compiler.plan_storage(Element::Real, length)?;
            bindings.push(Binding::new("partials", storage, Access::ReadWrite));
            source.line(shader!("reduce"));
            run_statements.push(wgsl::store_partials(&kernel, groups, 1));
            partials = Some(Partials { storage, elements: 0..length });
        }
        source.line(shader!("blocks/visit")).function("run()", &run_statements);

        let mut passes = vec![CompiledPass::single(compiler.pipeline(PipelineSpec {
            name: kernel.name.to_owned(),
            source,
            bindings,
            threads,
            groups,
            scalar_count: kernel.scalar_count(),
            ..PipelineSpec::default()
        })?)];
        if let Some(partials) = &mut partials {
            passes.extend(compiler.finish_reductions(&kernel, partials)?);
        }

        let bytes_per_cell = (kernel.loads().len() + kernel.stores.len()) * compiler.target.precision.bytes();
        let work_per_cell = bytes_per_cell + kernel.program.ops.len() / OPERATIONS_PER_BYTE;
        let block_list =
            BlockList { records: list, work_per_block: (blocks.cell_count() * work_per_cell) as u64 };
        Ok(self.add_kernel(CompiledKernel {
            slab_storage: None,
            lowered: vec![kernel],
            passes,
            partials,
            blocks: Some(block_list),
        }))
    }

    fn transfer(&mut self, records: List, from: Slot, to: Slot) -> Result<()> {
        let patterns = self.upload_patterns()?;
        let is_within_pool = from.array == to.array;
        let operation = if is_within_pool {
            PoolOperation::TransferWithinPool
        } else {
            PoolOperation::TransferBetweenPools
        };

        let mut bindings = vec![
            Binding::new("list", records.0, Access::Read),
            Binding::new("patterns", patterns.words, Access::Read),
            Binding::new("weights", patterns.weights, Access::Read),
        ];
        if !is_within_pool {
            bindings.push(slot_binding("source", from, Access::Read));
        }
        bindings.push(slot_binding("destination", to, Access::ReadWrite));

        let from_layout = self.pools.layouts[&from.array];
        let to_layout = self.pools.layouts[&to.array];
        let scalars = [
            from_layout.block_stride(),
            from_layout.component_start(from),
            to_layout.block_stride(),
            to_layout.component_start(to),
        ];
        let record_count = self.pools.record_count(records, TRANSFER_WORDS);
        self.run_operation(operation, bindings, record_count, &scalars.map(|scalar| scalar as f64), |_| {
            let mut source = Source::default();
            if is_within_pool {
                source.one_line_function(
                    "load_source(block: u32, index: u32) -> real",
                    "load_destination(block, index)",
                );
            }
            source.line(shader!("blocks/transfer"));
            source
        })
    }

    fn paint(&mut self, blocks: &Blocks, records: List, from: Slot, to: Slot) -> Result<()> {
        let bindings = vec![
            Binding::new("list", records.0, Access::Read),
            slot_binding("source", from, Access::Read),
            slot_binding("destination", to, Access::ReadWrite),
        ];
        let layout = self.pools.layouts[&from.array];
        let scalars = [layout.block_stride(), layout.component_start(from), to.component];
        let record_count = self.pools.record_count(records, PAINT_WORDS);
        self.run_operation(
            PoolOperation::Paint,
            bindings,
            record_count,
            &scalars.map(|scalar| scalar as f64),
            |compiler| {
                let mut source = Source::default();
                source.include_layout(&compiler.grid, compiler.slabs());
                write_block_constants(&mut source, blocks);
                source.const_u32("DIMENSIONS", compiler.grid.dimensions).line(shader!("blocks/paint"));
                source
            },
        )
    }
}
