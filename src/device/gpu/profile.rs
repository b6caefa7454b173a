//! All that planning needs to know of a GPU, and that of some kinds of GPU by name.

use indicatif::BinaryBytes;

use super::Tuning;

#[derive(Clone)]
pub struct Profile {
    pub name: String,
    pub limits: wgpu::Limits,
    pub tuning: Tuning,
    pub has_f64: bool,
    pub is_software: bool,
}

/// Each with its KiB of workgroup memory, the buffers that a kernel may bind, and whether it has f64. Apple's
/// and Direct3D's, at binding tier 2, are as wgpu sets them. Vulkan drivers bind more buffers than any kernel needs.
const KINDS: [(&str, u32, u32, bool); 4] = [
    ("apple", 32, 29, false),
    ("direct3d", 32, 16, false),
    ("nvidia", 48, 1024, true),
    ("amd", 64, 1024, true),
];

impl Profile {
    pub const NAMES: [&str; 5] = ["webgpu", KINDS[0].0, KINDS[1].0, KINDS[2].0, KINDS[3].0];

    /// One of the `NAMES`. Any other gets WebGPU's defaults, which every GPU meets.
    pub fn named(name: &str) -> Self {
        let (mut limits, kind) = (wgpu::Limits::default(), KINDS.iter().find(|(known, ..)| *known == name));
        if let Some(&(_, kibibytes, buffers, _)) = kind {
            limits.max_compute_workgroup_storage_size = kibibytes << 10;
            limits.max_storage_buffers_per_shader_stage = buffers;
            limits.max_storage_buffer_binding_size = i32::MAX as u64;
            limits.max_buffer_size = i32::MAX as u64;
        }
        let has_f64 = kind.is_some_and(|&(.., has_f64)| has_f64);
        Self {
            name: format!("a GPU with the limits `{name}`"),
            limits,
            tuning: Tuning::default(),
            has_f64,
            is_software: false,
        }
    }

    pub fn details(&self) -> String {
        let limits = &self.limits;
        format!(
            "{} of workgroup memory, {} buffers of {}, {}",
            BinaryBytes(limits.max_compute_workgroup_storage_size.into()),
            limits.max_storage_buffers_per_shader_stage,
            BinaryBytes(limits.max_storage_buffer_binding_size.min(limits.max_buffer_size)),
            if self.has_f64 { "f64" } else { "no f64" }
        )
    }
}
