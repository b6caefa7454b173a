//! wgpu's adapters, in order of merit.

use wgpu::{Backend, DeviceType};

use super::Tuning;

#[derive(Clone)]
pub struct Adapter {
    pub(super) inner: wgpu::Adapter,
    /// What devices are opened with: all that the adapter offers, unless a test asks for less.
    pub limits: wgpu::Limits,
    pub tuning: Tuning,
    pub has_f64: bool,
}

impl Adapter {
    pub fn all() -> Vec<Self> {
        let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
        descriptor.flags = wgpu::InstanceFlags::empty();
        let instance = wgpu::Instance::new(descriptor.with_env());
        let mut adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
        adapters.retain(|adapter| {
            adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
        });
        adapters.sort_by_key(|adapter| {
            let info = adapter.get_info();
            let rank = match info.device_type {
                DeviceType::DiscreteGpu => 0,
                DeviceType::IntegratedGpu => 1,
                DeviceType::VirtualGpu | DeviceType::Other => 2,
                DeviceType::Cpu => 3,
            };
            (rank, info.backend == Backend::Dx12)
        });
        adapters
            .into_iter()
            .map(|inner| Self {
                limits: inner.limits(),
                tuning: Tuning::default(),
                has_f64: inner.features().contains(wgpu::Features::SHADER_F64),
                inner,
            })
            .collect()
    }

    pub fn name(&self) -> String {
        self.inner.get_info().name
    }

    pub fn is_software(&self) -> bool {
        self.inner.get_info().device_type == DeviceType::Cpu
    }

    pub fn details(&self) -> String {
        let info = self.inner.get_info();
        let kind = match info.device_type {
            DeviceType::DiscreteGpu => "discrete GPU",
            DeviceType::IntegratedGpu => "integrated GPU",
            DeviceType::VirtualGpu | DeviceType::Other => "GPU",
            DeviceType::Cpu => "software",
        };
        format!("{kind}, {:?}, {}", info.backend, format!("{} {}", info.driver, info.driver_info).trim())
    }
}
