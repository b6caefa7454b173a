//! One vkfft-rs transform as wgpu pipelines and bind groups, ready to record.

use vkfft_rs::backend::vulkan::{VulkanGlslBackend, VulkanShaderSource};
use vkfft_rs::lut::stockham_root_table;
use vkfft_rs::{
    BufferAccess, ProgramAllocation, ProgramAllocationKind, ProgramIr, ProgramPass,
    ProgramResourceInitialization, TransformIr,
};

use crate::Result;
use crate::gpu::Gpu;

pub struct Transform {
    dispatches: Vec<Dispatch>,
}

struct Dispatch {
    pipeline: wgpu::ComputePipeline,
    bind_group: wgpu::BindGroup,
    workgroups: [u32; 3],
}

impl Transform {
    pub fn new(gpu: &Gpu, plan: &TransformIr, input: &wgpu::Buffer, output: &wgpu::Buffer) -> Result<Self> {
        let program = plan.program_ir()?;
        let memory = program.memory_plan()?;
        let allocate = |allocation: &ProgramAllocation| match allocation.kind {
            ProgramAllocationKind::ExternalInput => Ok(input.clone()),
            ProgramAllocationKind::ExternalOutput => Ok(output.clone()),
            _ => internal_buffer(gpu, &program, allocation),
        };
        let allocations = memory.allocations.iter().map(allocate).collect::<Result<Vec<_>>>()?;
        let resources: Vec<_> = memory.resource_allocations.iter().map(|id| &allocations[id.0]).collect();
        let shaders = VulkanGlslBackend.lower_transform(plan)?;
        let passes = program.passes.iter().zip(&shaders);
        let dispatches = passes.map(|(pass, shader)| Dispatch::new(gpu, pass, shader, &resources));
        Ok(Self { dispatches: dispatches.collect::<Result<_>>()? })
    }

    pub fn dispatch_count(&self) -> usize {
        self.dispatches.len()
    }

    pub fn record(&self, pass: &mut wgpu::ComputePass) {
        for Dispatch { pipeline, bind_group, workgroups: [x, y, z] } in &self.dispatches {
            pass.set_pipeline(pipeline);
            pass.set_bind_group(0, bind_group, &[]);
            pass.dispatch_workgroups(*x, *y, *z);
        }
    }
}

/// Scratch space, or a filled lookup table.
fn internal_buffer(gpu: &Gpu, program: &ProgramIr, allocation: &ProgramAllocation) -> Result<wgpu::Buffer> {
    let resource = program.resource(allocation.resources[0])?;
    let buffer = gpu.storage(allocation.elements * resource.element_bytes());
    let values = match &resource.initialization {
        ProgramResourceInitialization::Complex64(values) => values.clone(),
        ProgramResourceInitialization::StockhamUnitRoots { len } => stockham_root_table(*len)?,
        _ => return Ok(buffer),
    };
    let table: Vec<[f32; 2]> = values.iter().map(|value| [value.re as f32, value.im as f32]).collect();
    gpu.queue.write_buffer(&buffer, 0, bytemuck::cast_slice(&table));
    Ok(buffer)
}

impl Dispatch {
    fn new(
        gpu: &Gpu,
        pass: &ProgramPass,
        shader: &VulkanShaderSource,
        resources: &[&wgpu::Buffer],
    ) -> Result<Self> {
        let (device, label) = (&gpu.device, Some(pass.name.as_str()));
        let workgroups = [pass.dispatch.x, pass.dispatch.y, pass.dispatch.z];
        if workgroups.iter().any(|&count| count > device.limits().max_compute_workgroups_per_dimension) {
            return Err(format!("{} needs {workgroups:?} workgroups, which is too many", pass.name).into());
        }

        let slots = pass.bindings.iter().map(|slot| wgpu::BindGroupLayoutEntry {
            binding: slot.binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty: wgpu::BufferBindingType::Storage { read_only: slot.access == BufferAccess::ReadOnly },
                has_dynamic_offset: false,
                min_binding_size: None,
            },
            count: None,
        });
        let layout = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label,
            entries: &Vec::from_iter(slots),
        });
        let entries = pass.bindings.iter().map(|slot| wgpu::BindGroupEntry {
            binding: slot.binding,
            resource: resources[slot.resource.0].as_entire_binding(),
        });
        let bind_group = device.create_bind_group(&wgpu::BindGroupDescriptor {
            label,
            layout: &layout,
            entries: &Vec::from_iter(entries),
        });

        let source = wgpu::ShaderSource::Glsl {
            shader: shader.glsl.as_str().into(),
            stage: wgpu::naga::ShaderStage::Compute,
            defines: &[],
        };
        // SAFETY: vkfft-rs's shaders guard their own indices and bound their loops; its own runtime adds no
        // checks either. With wgpu's checks the peer would look slower than it is.
        let module = unsafe {
            device.create_shader_module_trusted(
                wgpu::ShaderModuleDescriptor { label, source },
                wgpu::ShaderRuntimeChecks::unchecked(),
            )
        };
        let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: Some(&device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                label,
                bind_group_layouts: &[Some(&layout)],
                ..Default::default()
            })),
            module: &module,
            entry_point: Some(shader.entry_point),
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache: None,
        });
        Ok(Self { pipeline, bind_group, workgroups })
    }
}
