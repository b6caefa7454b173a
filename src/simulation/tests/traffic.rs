//! Dry runs of large grids: the memory traffic of their steps, and the survey of their initial states.
//!
//! The traffic is counted from the planned kernels, for the limits of Apple's GPUs. So these tests need no
//! GPU. In f32, a dispatch that reads and writes one array moves 8 bytes for each cell and unknown. A step of
//! `imex1` in 2D does that twice with the transit array and once with the state, which makes 24 bytes.

use super::*;
use crate::device::GpuProfile;
use crate::simulation::DryRun;

const IMEX1: &str = r#"time={"end": 1, "dt": 0.1, "scheme": "imex1"}"#;

/// What a step costs. All bytes are for one unknown in one cell.
#[derive(Debug)]
struct StepCost {
    /// The bytes that the step reads and writes.
    bytes: f64,
    /// The same traffic, rounded up to the sectors of 32 bytes in which a GPU reads and writes its memory.
    sector_bytes: f64,
    /// All the memory that the run holds on the device.
    memory_bytes: f64,
    dispatches: u64,
}

/// Plans a config on a grid of the given shape, with the override `time`.
fn step_cost(text: &str, shape: &[usize], time: &str) -> StepCost {
    let config = config(text, &[&format!(r#"grid={{"cells": {shape:?}}}"#), time]);
    let hardware = Hardware::PlanOnly(Box::new(GpuProfile::named("apple")));
    let dry_run = DryRun::plan(&config, &hardware).unwrap();
    let step = dry_run.step.unwrap();

    let value_count = (config.grid.cell_count() * config.system.model.unknown_count()) as f64;
    StepCost {
        bytes: step.bytes as f64 / value_count,
        sector_bytes: step.sector_bytes as f64 / value_count,
        memory_bytes: dry_run.simulation.device.memory() as f64 / value_count,
        dispatches: step.dispatches,
    }
}

/// A line that is too long for workgroup memory waits in registers, so it needs no further pass over memory.
#[test]
fn lines_in_registers_cost_what_short_ones_do() {
    for (text, side) in [(BINARY, 8192), (BINARY, 16384), (TERNARY, 4096), (TERNARY, 8192)] {
        let cost = step_cost(text, &[side; 2], IMEX1);
        assert!(cost.bytes == 24.0 && cost.dispatches == 2, "{side}: {cost:?}");
    }
}

/// A line that is too long for the registers too waits in a scratch buffer. Its pass then takes three
/// dispatches in place of one, which adds 16 bytes.
#[test]
fn a_longer_axis_takes_two_more_trips() {
    let cases =
        [(BINARY, [32768, 1024]), (BINARY, [1024, 32768]), (TERNARY, [32768, 512]), (TERNARY, [512, 16384])];
    for (text, shape) in cases {
        assert_eq!(step_cost(text, &shape, IMEX1).bytes, 40.0, "{shape:?}");
    }
}

/// Along y and z, a workgroup must take enough neighbouring lines to use the whole of each sector that it
/// touches. The steps here are automatic, under the default scheme.
#[test]
fn strided_passes_in_3d_fill_their_sectors() {
    for (text, side) in [(BINARY, 512), (BINARY, 1024), (TERNARY, 512), (TERNARY, 1024)] {
        let cost = step_cost(text, &[side; 3], "time.dt=auto");
        assert!(cost.bytes == 44.0 && cost.sector_bytes == 44.0, "{side}: {cost:?}");
        assert!(cost.memory_bytes <= 10.5, "{side}: {cost:?}");
    }
}

/// The potential takes 12 bytes, the kernel that starts the solve 12, the passes along y and the solve 24, and the
/// kernel that ends the solve and advances the state 20.
#[test]
fn a_banded_step_stores_nothing_but_the_potential_and_the_state() {
    let config = config(BINARY, &[r#"grid={"cells": [256, 256, 256], "solver": "banded"}"#, "time.dt=auto"]);
    let hardware = Hardware::PlanOnly(Box::new(GpuProfile::named("apple")));
    let bytes = DryRun::plan(&config, &hardware).unwrap().step.unwrap().bytes;
    assert_within(bytes as f64 / config.grid.cell_count() as f64, 68.0, 1e-3, "bytes for each cell");
}

/// A workgroup holds only one line of 16 384 values, which carries two rows of the grid. Those two rows fill
/// half of each sector, so the count by sectors is 8 bytes above the usual 24.
#[test]
fn half_used_sectors_count_double() {
    assert_eq!(step_cost(BINARY, &[16384, 64], IMEX1).sector_bytes, 32.0);
}

/// A dry run surveys the initial state of a large grid on a sample of its cells. The sample must include the
/// first and the last cell of each axis.
#[test]
fn a_sample_of_a_large_grid_has_its_walls_and_its_faults() {
    let plan = |initial: &str| {
        let config = config(BINARY, &[r#"grid={"cells": [16384, 3000]}"#, initial]);
        DryRun::plan(&config, &Hardware::Cpu)
    };

    // This ramp is −1 in the first column and 2 in the last.
    let dry_run = plan("initial.c=-1 + 3*(x - 0.5)/16383").unwrap();
    assert!(dry_run.sampled_cells.is_some_and(|cells| cells < 5_000_000));
    let [low, high] = dry_run.simulation.expected_ranges()[0];
    assert!((low + 1.0).abs() < 1e-6 && (high - 2.0).abs() < 1e-6, "{low} {high}");

    // This formula is NaN only in the last row.
    assert!(plan("initial.c=sqrt(2999 - y)").is_err());
}
