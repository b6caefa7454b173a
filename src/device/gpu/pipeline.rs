//! One compute shader with its bindings.
//!
//! A `Pipeline` starts as text, which needs no GPU. The driver compiles it when `build` is first called.

use std::collections::HashMap;
use std::num::NonZero;
use std::ops::Range;
use std::panic::resume_unwind;
use std::sync::{Mutex, PoisonError};
use std::thread;

use super::accessors::write_accessors;
use super::overlay;
use super::planes::Round;
use super::queue::{DispatchCommand, Queue};
use super::storage::{Access, Binding, Element, Storage, StorageId, Target};
use super::wgsl::{SCALARS_PER_VECTOR, Source, expand_aliases, shader};
use crate::device::{Precision, Shader, Traffic, available_threads};
use crate::error::{Error, Result};

/// The binding number of the uniforms. The buffers of the storages have the following numbers.
const UNIFORM_BINDING: u32 = 0;
/// The words before the scalars in `Launch` of `shaders/launch.wgsl`, with the padding that aligns them.
const LAUNCH_HEADER_WORDS: usize = 8;

/// Shader compilers recurse deeply, and expect as much stack as a main thread has.
const COMPILER_STACK_BYTES: usize = 8 << 20;

/// One of the parts of a pass that take a dispatch each. A pass over modes has such a part for each slab, and
/// lines that go through the scratch buffer are cut into further batches.
#[derive(Clone, Copy)]
pub struct Batch {
    pub slab: usize,
    /// The number of the batch within its slab.
    pub index: usize,
    /// The number of batches in all slabs together.
    pub total: usize,
    /// The number of the round, if the dispatch covers only the planes of one. See `planes`.
    pub round: Option<usize>,
}

impl Batch {
    /// The only batch of a pass that is not cut.
    pub const WHOLE: Self = Self { slab: 0, index: 0, total: 1, round: None };
}

/// What a `Pipeline` is made from.
#[derive(Default)]
pub struct PipelineSpec {
    pub name: String,
    /// The WGSL that defines `run()`. The pipeline adds the accessors of the bindings, and the entry point.
    pub source: Source,
    pub bindings: Vec<Binding>,
    /// The number of threads in a workgroup.
    pub threads: usize,
    /// The number of workgroups for one batch.
    pub groups: usize,
    /// The number of scalars that the shader gets at each launch.
    pub scalar_count: usize,
    /// The memory traffic of all batches together.
    pub traffic: Traffic,
    /// The bytes of traffic that would take about as long as the shader's arithmetic.
    pub arithmetic_work: u64,
}

/// A complete shader, the storages that it binds, and the size of its dispatches.
pub struct Pipeline {
    pub name: String,
    /// The declarations of the buffers and their accessors. They change if a storage grows by a chunk.
    accessors: String,
    /// The rest of the shader's text.
    source: String,
    /// The memory traffic of all batches together.
    pub traffic: Traffic,
    /// The number of workgroups for one batch.
    pub groups: usize,
    /// The bytes of traffic that would take as long as all batches, with their arithmetic.
    pub work: u64,
    /// Between dispatches, each storage may be swapped for another one with the same accessors.
    pub bindings: Vec<Binding>,
    precision: Precision,
    /// The length of the array of scalars in `Launch`.
    scalar_vectors: usize,
    /// The driver's compiled shader, once it has been built.
    compiled: Option<wgpu::ComputePipeline>,
    bind_groups: HashMap<BindGroupKey, wgpu::BindGroup>,
}

/// What decides which buffers a dispatch binds.
#[derive(Clone, PartialEq, Eq, Hash)]
struct BindGroupKey {
    storages: Vec<StorageId>,
    slab: usize,
}

/// A buffer as a shader binds it.
struct BoundBuffer<'a> {
    /// The `@binding` number.
    number: u32,
    kind: wgpu::BufferBindingType,
    buffer: wgpu::BufferBinding<'a>,
}

impl Pipeline {
    /// Completes the text of a shader. Fails if the shader needs more buffers than the target can bind.
    pub fn new(mut spec: PipelineSpec, storages: &[Storage], target: &Target) -> Result<Self> {
        let scalar_vectors = spec.scalar_count.div_ceil(SCALARS_PER_VECTOR).max(1);
        let mut source = Source::default();
        source.line(match target.precision {
            Precision::F32 => "alias real = f32;",
            Precision::F64 => "enable wgpu_f64;\nalias real = f64;",
        });
        source.const_u32("THREADS", spec.threads);
        source.const_u32("SCALAR_VECTORS", scalar_vectors);
        source.line(shader!("launch")).line(spec.source.text());
        source.line(overlay::resolve(&mut spec.bindings, storages));
        let is_short =
            |binding: &Binding| matches!(storages[binding.storage].element(), Element::ShortComplex(_));
        if spec.bindings.iter().any(is_short) {
            source.include_short_float();
        }

        let mut pipeline = Self {
            name: spec.name,
            accessors: String::new(),
            source: source.text().to_owned(),
            traffic: spec.traffic,
            groups: spec.groups,
            work: spec.traffic.sector_bytes + spec.arithmetic_work,
            bindings: spec.bindings,
            precision: target.precision,
            scalar_vectors,
            compiled: None,
            bind_groups: HashMap::new(),
        };
        pipeline.check_bindings(storages, target, &[])?;
        pipeline.rebind(storages);
        Ok(pipeline)
    }

    /// Fails if the shader would need more buffers than the target can bind, once the storages in `growth`
    /// have grown to the lengths beside them.
    pub fn check_bindings(
        &self,
        storages: &[Storage],
        target: &Target,
        growth: &[(StorageId, usize)],
    ) -> Result<()> {
        let buffers_of =
            |binding: &Binding| match growth.iter().find(|(storage, _)| *storage == binding.storage) {
                Some(&(storage, length)) => storages[storage].chunk_count_at(length),
                None => binding.bound_chunks(storages, 0).len(),
            };
        let buffers: usize = self.bindings.iter().map(buffers_of).sum();
        let allowed = target.max_bindings();
        if buffers > allowed {
            let cause = format!(
                "the kernel `{}` needs {buffers} buffers, and this GPU binds at most {allowed}",
                self.name
            );
            let remedy = "use fewer cells, the scheme `imex1`, or --device cpu";
            return Err(Error::input("grid.cells", cause, remedy));
        }
        Ok(())
    }

    /// Makes the pipeline fit the present buffers of its storages. This must be called whenever one of those
    /// has grown. The shader is compiled again only if the number of its buffers has changed.
    pub fn rebind(&mut self, storages: &[Storage]) {
        let mut accessors = String::new();
        let mut first_binding = UNIFORM_BINDING as usize + 1;
        for binding in &self.bindings {
            let chunks = binding.bound_chunks(storages, 0);
            accessors += &write_accessors(&storages[binding.storage], binding, &chunks, first_binding);
            first_binding += chunks.len();
        }
        if accessors != self.accessors {
            self.accessors = accessors;
            self.compiled = None;
        }
        self.clear_bind_groups();
    }

    /// The name and the complete text of the shader.
    pub fn shader(&self) -> Shader {
        Shader {
            name: self.name.clone(),
            source: expand_aliases(&format!("{}\n{}", self.source, self.accessors)),
        }
    }

    /// Allocates the bound storages and compiles the shader, unless that has been done.
    pub fn build(&mut self, queue: &Queue, storages: &mut [Storage]) -> Result<wgpu::ComputePipeline> {
        for binding in &self.bindings {
            storages[binding.storage].allocate(&queue.context)?;
        }
        self.compile(queue, storages)
    }

    /// Compiles the shader, unless that has been done. Its storages must be allocated.
    fn compile(&mut self, queue: &Queue, storages: &[Storage]) -> Result<wgpu::ComputePipeline> {
        if let Some(compiled) = &self.compiled {
            return Ok(compiled.clone());
        }
        let compiled = self.create_compute_pipeline(queue, storages)?;
        Ok(self.compiled.insert(compiled).clone())
    }

    /// Compiles many shaders on all cores. A driver takes up to seconds over each, which can be longer than
    /// all the steps of a run. The storages must be allocated.
    pub fn compile_all(mut pipelines: Vec<&mut Self>, queue: &Queue, storages: &[Storage]) -> Result<()> {
        pipelines.retain(|pipeline| pipeline.compiled.is_none());
        // Threads take shaders from the end, so the longest start first.
        pipelines.sort_by_key(|pipeline| pipeline.source.len());
        let helper_count = available_threads().min(pipelines.len()).saturating_sub(1);
        let remaining = Mutex::new(pipelines);
        let take_next = || remaining.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let compile_remaining = || {
            std::iter::from_fn(take_next).try_for_each(|pipeline| pipeline.compile(queue, storages).map(drop))
        };

        thread::scope(|scope| {
            // If a thread cannot start, the others do its share.
            let start_helper = |_| {
                thread::Builder::new()
                    .stack_size(COMPILER_STACK_BYTES)
                    .spawn_scoped(scope, compile_remaining)
                    .ok()
            };
            let helpers: Vec<_> = (0..helper_count).filter_map(start_helper).collect();
            let mut outcome = compile_remaining();
            for helper in helpers {
                outcome = outcome.and(helper.join().unwrap_or_else(|panic| resume_unwind(panic)));
            }
            outcome
        })
    }

    /// Drops the cached bind groups, which may hold buffers that a storage has outgrown.
    pub fn clear_bind_groups(&mut self) {
        self.bind_groups.clear();
    }

    /// Records all the workgroups of a batch.
    pub fn dispatch(
        &mut self,
        queue: &mut Queue,
        storages: &mut [Storage],
        batch: Batch,
        scalars: &[f64],
    ) -> Result<()> {
        self.dispatch_within_budget(queue, storages, batch, 0..self.groups, scalars)
    }

    /// Records some of the workgroups of a pass that has only one batch.
    pub fn dispatch_range(
        &mut self,
        queue: &mut Queue,
        storages: &mut [Storage],
        groups: Range<usize>,
        scalars: &[f64],
    ) -> Result<()> {
        self.dispatch_within_budget(queue, storages, Batch::WHOLE, groups, scalars)
    }

    /// Records all the workgroups of a batch, each in its round.
    pub fn dispatch_in_rounds(
        &mut self,
        queue: &mut Queue,
        storages: &mut [Storage],
        batch: Batch,
        rounds: &[Round],
        scalars: &[f64],
    ) -> Result<()> {
        for round in rounds {
            let batch = Batch { round: Some(round.number), ..batch };
            self.dispatch_within_budget(queue, storages, batch, round.groups.clone(), scalars)?;
        }
        Ok(())
    }

    /// Records a range of the workgroups of a batch, in as many dispatches as keep each within the queue's
    /// budget.
    fn dispatch_within_budget(
        &mut self,
        queue: &mut Queue,
        storages: &mut [Storage],
        batch: Batch,
        mut groups: Range<usize>,
        scalars: &[f64],
    ) -> Result<()> {
        while !groups.is_empty() {
            let dispatches = queue.dispatches_needed(self.work_of_groups(groups.len(), batch));
            let end = groups.start + groups.len().div_ceil(dispatches);
            self.dispatch_groups(queue, storages, batch, groups.start..end, scalars)?;
            groups.start = end;
        }
        Ok(())
    }

    /// Records one dispatch, for a range of the workgroups of a batch.
    pub fn dispatch_groups(
        &mut self,
        queue: &mut Queue,
        storages: &mut [Storage],
        batch: Batch,
        groups: Range<usize>,
        scalars: &[f64],
    ) -> Result<()> {
        let compiled = self.build(queue, storages)?;
        let key = BindGroupKey {
            storages: self.bindings.iter().map(|binding| binding.storage).collect(),
            slab: batch.slab,
        };
        if !self.bind_groups.contains_key(&key) {
            let bind_group = self.create_bind_group(queue, storages, &compiled, batch.slab)?;
            self.bind_groups.insert(key.clone(), bind_group);
        }
        queue.dispatch(DispatchCommand {
            pipeline: compiled,
            bind_group: self.bind_groups[&key].clone(),
            round: batch.round,
            uniforms: self.uniforms(batch, &groups, scalars),
            groups: groups.len(),
            work: self.work_of_groups(groups.len(), batch),
        })
    }

    /// The share of `work` that this many workgroups of one batch do.
    fn work_of_groups(&self, groups: usize, batch: Batch) -> f64 {
        self.work as f64 * groups as f64 / (self.groups * batch.total) as f64
    }

    /// The bytes of `Launch` in `shaders/launch.wgsl`, in the order of its fields.
    fn uniforms(&self, batch: Batch, groups: &Range<usize>, scalars: &[f64]) -> Vec<u8> {
        const ZERO: usize = 0;
        const PADDING: usize = 0;
        let header: [usize; LAUNCH_HEADER_WORDS] =
            [self.groups, batch.slab, batch.index, ZERO, groups.start, groups.end, PADDING, PADDING];
        let mut bytes: Vec<u8> = header.into_iter().flat_map(|word| (word as u32).to_le_bytes()).collect();
        bytes.extend(self.precision.encode(scalars));
        bytes.resize(self.uniform_bytes(), 0);
        bytes
    }

    /// The size of `Launch` in `shaders/launch.wgsl`.
    fn uniform_bytes(&self) -> usize {
        let scalar_bytes = SCALARS_PER_VECTOR * self.precision.bytes() * self.scalar_vectors;
        LAUNCH_HEADER_WORDS * size_of::<u32>() + scalar_bytes
    }

    /// Parses and validates the WGSL. The shader gets no run-time checks of its indices and loops.
    #[allow(unsafe_code)]
    fn create_shader_module(&self, device: &wgpu::Device) -> Result<wgpu::ShaderModule> {
        let descriptor = wgpu::ShaderModuleDescriptor {
            label: Some(&self.name),
            source: wgpu::ShaderSource::Wgsl(self.shader().source.into()),
        };
        // SAFETY: a shader without checks must index within its arrays, and its loops must end. Every index
        // and loop bound comes from the host's plan, and none from a field's values. The exception is the ray
        // marcher, which clamps the indices that it derives from them.
        let module = unsafe {
            device.create_shader_module_trusted(descriptor, wgpu::ShaderRuntimeChecks::unchecked())
        };
        let messages = pollster::block_on(module.get_compilation_info()).messages;
        match messages.iter().find(|message| message.message_type == wgpu::CompilationMessageType::Error) {
            None => Ok(module),
            Some(error) => Err(Error::device(
                format!("the shader `{}` did not compile: {}", self.name, error.message),
                "use --device cpu, and report this with the config",
            )),
        }
    }

    /// The buffers that a dispatch on this slab binds: the uniforms, and then the chunks of each binding.
    fn bound_buffers<'a>(
        &self,
        queue: &'a Queue,
        storages: &'a [Storage],
        slab: usize,
    ) -> Vec<BoundBuffer<'a>> {
        let size = NonZero::new(self.uniform_bytes() as u64);
        let mut bound = vec![BoundBuffer {
            number: UNIFORM_BINDING,
            kind: wgpu::BufferBindingType::Uniform,
            buffer: wgpu::BufferBinding { buffer: &queue.uniform_buffer, offset: 0, size },
        }];
        for binding in &self.bindings {
            let kind = wgpu::BufferBindingType::Storage { read_only: binding.access == Access::Read };
            for chunk in binding.bound_chunks(storages, slab) {
                let buffer = &storages[binding.storage].buffers()[chunk];
                let number = UNIFORM_BINDING + bound.len() as u32;
                bound.push(BoundBuffer { number, kind, buffer: buffer.as_entire_buffer_binding() });
            }
        }
        bound
    }

    fn create_compute_pipeline(&self, queue: &Queue, storages: &[Storage]) -> Result<wgpu::ComputePipeline> {
        let device = &queue.context.device;
        let label = Some(self.name.as_str());
        let module = self.create_shader_module(device)?;

        let layout_entry = |bound: &BoundBuffer| wgpu::BindGroupLayoutEntry {
            binding: bound.number,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty: bound.kind,
                // Each dispatch has its own slice of the uniform buffer.
                has_dynamic_offset: bound.number == UNIFORM_BINDING,
                min_binding_size: None,
            },
            count: None,
        };
        let entries: Vec<_> = self.bound_buffers(queue, storages, 0).iter().map(layout_entry).collect();
        let bind_group_layout =
            device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label, entries: &entries });
        let layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            label,
            bind_group_layouts: &[Some(&bind_group_layout)],
            immediate_size: 0,
        });

        let compiled = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: Some(&layout),
            module: &module,
            entry_point: Some("main"),
            compilation_options: wgpu::PipelineCompilationOptions {
                constants: &[],
                zero_initialize_workgroup_memory: false,
            },
            cache: None,
        });
        queue.context.check()?;
        Ok(compiled)
    }

    fn create_bind_group(
        &self,
        queue: &Queue,
        storages: &[Storage],
        compiled: &wgpu::ComputePipeline,
        slab: usize,
    ) -> Result<wgpu::BindGroup> {
        let mut entries = Vec::new();
        for bound in self.bound_buffers(queue, storages, slab) {
            let resource = wgpu::BindingResource::Buffer(bound.buffer);
            entries.push(wgpu::BindGroupEntry { binding: bound.number, resource });
        }
        let bind_group = queue.context.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: Some(&self.name),
            layout: &compiled.get_bind_group_layout(0),
            entries: &entries,
        });
        queue.context.check()?;
        Ok(bind_group)
    }
}
