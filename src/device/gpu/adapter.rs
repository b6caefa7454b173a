//! Lists the machine's GPUs, the best first. wgpu calls a GPU with its driver an *adapter*.

use wgpu::{Backend, DeviceType};

use super::visibility::{Identity, visible};
use super::{FftTuning, GpuProfile};
use crate::device::Hardware;

/// A GPU that can run compute shaders, and the settings with which devices are opened on it.
#[derive(Clone)]
pub struct Adapter {
    pub(super) inner: wgpu::Adapter,
    /// The limits that a device asks for: all that the adapter offers, unless a test lowers them.
    pub limits: wgpu::Limits,
    pub tuning: FftTuning,
    pub has_f64: bool,
    /// Whether shaders are shaped for a software driver, which wants short code and few workgroups. Tests
    /// turn this off to run the shaders that hardware gets.
    pub plans_for_software: bool,
    /// The hardware that `--device auto` turns to if this adapter fails to start.
    pub fallback: Option<Hardware>,
    /// Tests set this flag to destroy the devices that were opened on the adapter, as a driver's reset does.
    #[cfg(test)]
    pub unplugged: std::sync::Arc<std::sync::atomic::AtomicBool>,
}

/// The key by which adapters are sorted, the best first.
fn preference(adapter: &wgpu::Adapter) -> impl Ord + use<> {
    let info = adapter.get_info();
    let type_order = match info.device_type {
        DeviceType::DiscreteGpu => 0,
        DeviceType::IntegratedGpu => 1,
        DeviceType::VirtualGpu | DeviceType::Other => 2,
        DeviceType::Cpu => 3,
    };
    // Direct3D comes after other back ends. Unless it finds the compiler DXC, it takes FXC, which needs
    // seconds for each FFT shader.
    (type_order, info.backend == Backend::Dx12)
}

/// Leaves out the adapters that the environment hides. Each back end lists the same GPUs again, so each is
/// filtered by itself.
fn without_hidden(adapters: Vec<wgpu::Adapter>) -> Vec<wgpu::Adapter> {
    let identity = |adapter: &&wgpu::Adapter| {
        let info = adapter.get_info();
        Identity { vendor: info.vendor, pci_address: info.device_pci_bus_id, uuid: uuid(adapter) }
    };
    let mut kept = Vec::new();
    for backend in Backend::ALL {
        let of_backend: Vec<_> =
            adapters.iter().filter(|adapter| adapter.get_info().backend == backend).collect();
        let identities: Vec<_> = of_backend.iter().map(identity).collect();
        let indices = visible(&identities, |name| std::env::var(name).ok());
        kept.extend(indices.into_iter().map(|index| of_backend[index].clone()));
    }
    kept
}

/// The GPU's UUID in hexadecimal digits. wgpu does not report it, so this asks Vulkan.
#[cfg(any(windows, target_os = "linux"))]
#[allow(unsafe_code)]
fn uuid(adapter: &wgpu::Adapter) -> Option<String> {
    use ash::vk;

    // SAFETY: the Vulkan adapter is only read, never destroyed, and `adapter` outlives the borrow.
    let adapter = unsafe { adapter.as_hal::<wgpu::hal::api::Vulkan>() }?;
    let instance = adapter.shared_instance();
    let device_version = adapter.physical_device_capabilities().properties().api_version;
    if instance.instance_api_version().min(device_version) < vk::API_VERSION_1_1 {
        return None;
    }
    let mut ids = vk::PhysicalDeviceIDProperties::default();
    let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut ids);
    // SAFETY: the physical device belongs to this instance, and both have Vulkan 1.1, which the call needs.
    unsafe {
        instance
            .raw_instance()
            .get_physical_device_properties2(adapter.raw_physical_device(), &mut properties)
    };
    Some(ids.device_uuid.iter().map(|byte| format!("{byte:02x}")).collect())
}

/// Only Vulkan is asked for a UUID, on Linux and Windows.
#[cfg(not(any(windows, target_os = "linux")))]
fn uuid(_: &wgpu::Adapter) -> Option<String> {
    None
}

impl Adapter {
    /// Every adapter that can run compute shaders and that this job may use, the best first.
    pub fn all() -> Vec<Self> {
        let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
        descriptor.flags = wgpu::InstanceFlags::empty();
        let instance = wgpu::Instance::new(descriptor.with_env());

        let mut adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
        adapters.retain(|adapter| {
            adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
        });
        let mut adapters = without_hidden(adapters);
        adapters.sort_by_key(preference);
        adapters.into_iter().map(Self::new).collect()
    }

    fn new(inner: wgpu::Adapter) -> Self {
        Self {
            limits: inner.limits(),
            tuning: FftTuning::default(),
            has_f64: inner.features().contains(wgpu::Features::SHADER_F64),
            plans_for_software: inner.get_info().device_type == DeviceType::Cpu,
            fallback: None,
            #[cfg(test)]
            unplugged: Default::default(),
            inner,
        }
    }

    pub fn name(&self) -> String {
        self.inner.get_info().name
    }

    /// What planning needs to know of this adapter.
    pub fn profile(&self) -> GpuProfile {
        GpuProfile {
            name: self.name(),
            limits: self.limits.clone(),
            tuning: self.tuning,
            has_f64: self.has_f64,
            is_software: self.plans_for_software,
            has_coherent_buffers: self.inner.features().contains(wgpu::Features::MEMORY_DECORATION_COHERENT),
        }
    }

    /// Whether the driver emulates a GPU on the CPU, as Mesa's lavapipe does.
    pub fn is_software(&self) -> bool {
        self.inner.get_info().device_type == DeviceType::Cpu
    }

    /// Whether the GPU's buffers come out of the host's memory. wgpu takes that from `hasUnifiedMemory` under
    /// Metal, so it holds for all of Apple's own chips, and from the flag `UMA` under Direct3D.
    pub fn is_integrated(&self) -> bool {
        self.inner.get_info().device_type == DeviceType::IntegratedGpu
    }

    /// The bytes that the GPU offers for buffers. wgpu does not report them, so this asks Vulkan for its
    /// largest device-local heap. Direct3D gives `None`.
    #[cfg(any(windows, target_os = "linux"))]
    #[allow(unsafe_code)]
    pub fn memory(&self) -> Option<u64> {
        /// Vulkan's `VK_MEMORY_HEAP_DEVICE_LOCAL_BIT`.
        const DEVICE_LOCAL: u32 = 1;

        // SAFETY: the Vulkan adapter is only read, never destroyed, and `self.inner` outlives the borrow.
        let adapter = unsafe { self.inner.as_hal::<wgpu::hal::api::Vulkan>() }?;
        let instance = adapter.shared_instance().raw_instance();
        // SAFETY: the physical device belongs to this instance, and `adapter` keeps both alive.
        let memory = unsafe { instance.get_physical_device_memory_properties(adapter.raw_physical_device()) };
        let heaps = memory.memory_heaps_as_slice().iter();
        heaps.filter(|heap| heap.flags.as_raw() & DEVICE_LOCAL != 0).map(|heap| heap.size).max()
    }

    /// The bytes that the GPU offers for buffers. Metal calls them the recommended working set. With unified
    /// memory, they are only a part of what the machine has.
    #[cfg(target_os = "macos")]
    #[allow(unsafe_code)]
    pub fn memory(&self) -> Option<u64> {
        use objc2_metal::MTLDevice;

        // SAFETY: the Metal device is only read, never destroyed, and `self.inner` outlives the borrow.
        let adapter = unsafe { self.inner.as_hal::<wgpu::hal::api::Metal>() }?;
        Some(adapter.raw_device().recommendedMaxWorkingSetSize()).filter(|&bytes| bytes > 0)
    }

    /// The bytes that the GPU offers for buffers. Only Linux, Windows and macOS are asked for them.
    #[cfg(not(any(windows, target_os = "linux", target_os = "macos")))]
    pub fn memory(&self) -> Option<u64> {
        None
    }

    /// The kind of GPU, the back end and the driver in one line, for users.
    pub fn details(&self) -> String {
        let info = self.inner.get_info();
        let kind = match info.device_type {
            DeviceType::DiscreteGpu => "discrete GPU",
            DeviceType::IntegratedGpu => "integrated GPU",
            DeviceType::VirtualGpu | DeviceType::Other => "GPU",
            DeviceType::Cpu => "software",
        };
        let driver = format!("{} {}", info.driver, info.driver_info);
        format!("{kind}, {:?}, {}", info.backend, driver.trim())
    }
}
