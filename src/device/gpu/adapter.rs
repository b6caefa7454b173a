//! wgpu's adapters, in order of merit.

use wgpu::{Backend, DeviceType};

use super::{Profile, Tuning};
use crate::device::Hardware;

#[derive(Clone)]
pub struct Adapter {
    pub(super) inner: wgpu::Adapter,
    /// What devices are opened with: all that the adapter offers, unless a test asks for less.
    pub limits: wgpu::Limits,
    pub tuning: Tuning,
    pub has_f64: bool,
    /// What `auto` turns to if this fails to start.
    pub fallback: Option<Hardware>,
    /// Tests set this to destroy the devices that were opened here, as a driver's reset does.
    #[cfg(test)]
    pub unplugged: std::sync::Arc<std::sync::atomic::AtomicBool>,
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
            // Direct3D takes DXC if it finds that, and else FXC, which needs seconds for each FFT shader.
            (rank, info.backend == Backend::Dx12)
        });
        adapters
            .into_iter()
            .map(|inner| Self {
                limits: inner.limits(),
                tuning: Tuning::default(),
                has_f64: inner.features().contains(wgpu::Features::SHADER_F64),
                fallback: None,
                #[cfg(test)]
                unplugged: Default::default(),
                inner,
            })
            .collect()
    }

    pub fn name(&self) -> String {
        self.inner.get_info().name
    }

    pub fn profile(&self) -> Profile {
        Profile {
            name: self.name(),
            limits: self.limits.clone(),
            tuning: self.tuning,
            has_f64: self.has_f64,
            is_software: self.is_software(),
        }
    }

    pub fn is_software(&self) -> bool {
        self.inner.get_info().device_type == DeviceType::Cpu
    }

    pub fn shares_host_memory(&self) -> bool {
        matches!(self.inner.get_info().device_type, DeviceType::Cpu | DeviceType::IntegratedGpu)
    }

    /// The bytes of the GPU's own memory. Of wgpu's backends, only Vulkan is asked.
    pub fn memory(&self) -> Option<u64> {
        #[cfg(any(windows, target_os = "linux"))]
        // SAFETY: the adapter outlives the call, which only reads its properties.
        unsafe {
            const DEVICE_LOCAL: u32 = 1;
            let adapter = self.inner.as_hal::<wgpu::hal::api::Vulkan>()?;
            let instance = adapter.shared_instance().raw_instance();
            let memory = instance.get_physical_device_memory_properties(adapter.raw_physical_device());
            let heaps = memory.memory_heaps_as_slice().iter();
            heaps.filter(|heap| heap.flags.as_raw() & DEVICE_LOCAL != 0).map(|heap| heap.size).max()
        }
        #[cfg(not(any(windows, target_os = "linux")))]
        None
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
