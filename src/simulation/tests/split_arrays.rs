//! Runs whose arrays exceed a buffer of the GPU give the answers of the CPU device.
//!
//! The tests shrink the buffers until small grids need as many as the largest grids do on a real GPU.

use super::*;
use crate::device::GpuProfile;
use crate::simulation::DryRun;
use crate::testing::gpu_with;

/// A light bubble that rises in a closed 3D box. With walls and unequal fluids, a flow has the most arrays.
const BUBBLE: &str = r#"{
  "grid": {"cells": [14, 11, 12], "boundary": "no-flux"},
  "model": {"type": "cahn-hilliard"},
  "flow": {"density": [1, 5], "viscosity": [0.5, 1], "gravity": [0, 0, -0.01]},
  "initial": {"c": "0.5 + 0.5*tanh((sqrt((x - 6)^2 + (y - 5)^2 + (z - 5)^2) - 4)/1.5)"},
  "time": {"end": 1, "dt": 0.25}
}"#;

/// A GPU on which a kernel may bind so many buffers of so many bytes.
fn gpu_with_buffers(count: u32, bytes: usize) -> Hardware {
    gpu_with(|adapter| {
        adapter.limits.max_storage_buffers_per_shader_stage = count;
        adapter.limits.max_storage_buffer_binding_size = bytes as u64;
    })
}

/// Checks every field of `BUBBLE` against the CPU device. A buffer holds so many `fields_per_buffer`.
fn check_bubble(bindings: u32, fields_per_buffer: f64, overrides: &[&str]) {
    let mut on_cpu = Trial::finished(&Hardware::Cpu, BUBBLE, overrides);
    let bytes = (fields_per_buffer * on_cpu.cells as f64) as usize * size_of::<f32>();
    let mut on_gpu = Trial::finished(&gpu_with_buffers(bindings, bytes), BUBBLE, overrides);
    for name in ["c", "u", "v", "w", "p"] {
        let expected = on_cpu.field_named(name);
        let size = distance(&expected, &vec![0.0; expected.len()]);
        let difference = distance(&on_gpu.field_named(name), &expected);
        assert!(size > 1e-4 && difference < 1e-3 * size, "{name}: {difference} of {size}");
    }
    assert_within(on_gpu.measure().energy, on_cpu.measure().energy, 1e-5, "the energy");
}

/// This is how a field of 768³ cells lies in the buffers of a GPU under Vulkan.
#[test]
fn a_flow_runs_with_one_field_in_each_buffer() {
    check_bubble(29, 1.0, &[]);
}

/// A field of 1024³ cells exceeds a buffer of any GPU. Software Vulkan binds too few buffers to run
/// walls or unequal fluids in that way.
#[test]
fn a_flow_runs_with_fields_that_exceed_a_buffer() {
    check_bubble(29, 0.85, &["flow.density=1", "flow.viscosity=1", "grid.boundary=periodic"]);
}

/// With few bindings, the buffers are filled to the brim, so some fields straddle two.
#[test]
fn a_flow_runs_with_few_bindings() {
    check_bubble(16, 3.7, &[]);
}

/// The fields of these flows together have more values than 32 bits can count.
#[test]
fn flows_on_huge_grids_can_be_planned() {
    let hardware = Hardware::PlanOnly(Box::new(GpuProfile::named("nvidia")));
    for text in [preset("spinodal-flow-3d"), BUBBLE] {
        let config = config(text, &["grid.cells=[768, 768, 768]"]);
        let bytes = DryRun::plan(&config, &hardware).unwrap().simulation.device.memory();
        assert!(bytes > 4 << 32, "{bytes}");
    }
}

/// A band of fine cells widens, so the pools outgrow their buffers while the run goes on.
#[test]
fn an_adaptive_grid_grows_past_the_size_of_a_buffer() {
    let overrides = [
        r#"grid={"cells": [128, 64], "adaptive": {"levels": 1, "automatic": false, "margin": 1,
            "refine": "abs(x - 16) < 2 + 25*t"}}"#,
        "initial.c=0.5 + 0.3*sin(x/5.093)*cos(y/5.093)",
        r#"time={"end": 4, "dt": 0.125}"#,
    ];
    let most_buffers = |trial: &Trial| {
        let shaders = trial.simulation.device.shaders();
        shaders.iter().map(|shader| shader.source.matches("var<storage").count()).max().unwrap()
    };
    let mut on_gpu = Trial::new(&gpu_with_buffers(29, 32 << 10), BINARY, &overrides);
    let buffers_at_start = most_buffers(on_gpu.until(0.25));
    let cells_at_start = on_gpu.column("active_cells");
    let mut on_cpu = Trial::new(&Hardware::Cpu, BINARY, &overrides);

    let difference = distance(&on_gpu.until(4.0).field(0), &on_cpu.until(4.0).field(0));
    assert!(difference < 1e-4, "{difference}");
    assert!(on_gpu.column("active_cells") > 1.5 * cells_at_start);
    assert!(most_buffers(&on_gpu) > buffers_at_start, "no pool has outgrown a buffer");
}
