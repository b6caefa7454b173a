//! Whole runs give the same answers under every FFT plan, and the tuner times only plans that differ.
//! `device/tests/transforms.rs` checks the transforms of each plan against direct sums.

use serde_json::json;

use super::*;
use crate::device::{FftTuning, GpuProfile};
use crate::problem::FftPlanChoice;
use crate::simulation::{DryRun, tuning};
use crate::testing::gpu_with_small_limits;

/// A 3D grid with walls, and with odd sizes that no workgroup divides.
const ODD_GRID: &str = r#"grid={"cells": [45, 27, 15], "boundary": ["periodic", "no-flux", "no-flux"]}"#;

/// Checks that rounds of planes change no bit of a run, though they do change its dispatches.
fn check_planes(hardware: &Hardware, text: &str, overrides: &[&str]) {
    let run = |plan: &str| {
        let mut trial = Trial::finished(hardware, text, &[&[ODD_GRID, plan], overrides].concat());
        let dispatches = trial.simulation.device.counters().dispatches;
        (trial.field(0), trial.measure().energy, dispatches)
    };
    let (expected_field, expected_energy, whole_dispatches) = run("plan=default");
    let (field, energy, dispatches) = run(r#"plan={"planes": 2}"#);
    assert_eq!((distance(&field, &expected_field), energy), (0.0, expected_energy));
    assert!(dispatches > whole_dispatches, "the plan has no rounds");
}

/// Automatic steps reduce in the modes, and the noise is drawn there.
#[test]
fn planes_change_no_bit_of_a_noisy_mixture_in_slabs() {
    check_planes(&gpu_with_small_limits(), TERNARY, &["model.temperature=1e-4", "time.end=1"]);
}

/// S-SAV sums the energy in the pass along x, and keeps it in a register.
#[test]
fn planes_change_no_bit_of_a_scheme_that_reduces_in_the_cells() {
    check_planes(&gpu(), BINARY, &[r#"time={"end": 1, "dt": 0.25, "scheme": "ssav1"}"#]);
}

/// Stencils come between the transforms here, and the pass along x loads from neighbouring planes and draws
/// noise.
#[test]
fn planes_change_no_bit_of_a_noisy_run_with_stencils() {
    let model = r#"model={"type": "allen-cahn", "mobility": "1 + 0.5*c", "temperature": 1e-4}"#;
    check_planes(&gpu(), BINARY, &[model, r#"time={"end": 0.4, "dt": 0.1}"#]);
}

/// With these limits, a workgroup takes 4 lines along y or z by default, and 32 wait in its registers.
#[test]
fn a_noisy_run_with_more_lines_and_few_planes_agrees_with_the_cpu() {
    let overrides = [
        r#"grid={"cells": [21, 48, 40], "boundary": ["no-flux", "periodic", "no-flux"]}"#,
        r#"plan={"lines": 32, "planes": 3}"#,
        "model.temperature=1e-4",
        r#"time={"end": 1, "dt": 0.25}"#,
    ];
    let mut on_cpu = Trial::finished(&Hardware::Cpu, BINARY, &overrides);
    let mut on_gpu = Trial::finished(&gpu_with_small_limits(), BINARY, &overrides);
    let difference = distance(&on_gpu.field(0), &on_cpu.field(0));
    assert!(difference < 1e-5, "{difference}");
    assert_within(on_gpu.measure().energy, on_cpu.measure().energy, 1e-5, "the energy");
}

#[test]
fn ranks_may_take_a_few_planes_at_a_time() {
    let overrides = ["precision=f64", r#"time={"end": 0.5, "dt": 0.25}"#, ODD_GRID, r#"plan={"planes": 2}"#];
    super::ranks::assert_alike(&gpu(), &[2], BINARY, &overrides);
}

#[test]
fn workgroups_take_the_lines_that_the_plan_asks_for_if_they_can_hold_them() {
    let hardware = Hardware::PlanOnly(Box::new(GpuProfile::named("nvidia")));
    for (side, asked, taken) in [(512, 1, 4), (512, 16, 16), (512, 32, 32), (1024, 32, 16)] {
        let config = config(
            BINARY,
            &[
                &format!(r#"grid={{"cells": [64, {side}, {side}]}}"#),
                &format!(r#"plan={{"lines": {asked}}}"#),
            ],
        );
        let shaders = DryRun::plan(&config, &hardware).unwrap().simulation.device.shaders();
        for name in ["advance-y-forward", "advance", "advance-y-inverse"] {
            let shader = shaders.iter().find(|shader| shader.name == name).unwrap();
            assert!(
                shader.source.contains(&format!("BATCH_LINES = {taken}u;")),
                "{name} on {side}, {asked} lines"
            );
        }
    }
}

#[test]
fn the_tuner_skips_plans_that_give_the_same_shaders() {
    let timed_plans = |overrides: &[&str]| {
        let mut count = 0;
        let count_plan = |_| {
            count += 1;
            Ok(1.0)
        };
        tuning::measure_distinct_plans(&config(BINARY, overrides), &gpu(), count_plan).unwrap();
        count
    };
    // Multigrid needs no transforms.
    assert_eq!(timed_plans(&["grid.solver=multigrid"]), 1);
    // WebGPU's workgroups hold no more than the default tile, and that takes over 32 of these short lines. So
    // two radices and two tiles remain.
    assert_eq!(timed_plans(&[r#"grid={"cells": [128, 64]}"#]), 4);
}

/// Records and caches of the plan read back as it was, and those with only a radix and a tile stay valid.
#[test]
fn a_recorded_plan_is_a_valid_key() {
    let short = json!({"radix": 8, "tile": 1024});
    let long = json!({"radix": 16, "tile": 2048, "lines": 32, "planes": 5});
    for record in [short, long] {
        let plan: FftTuning = serde_json::from_value(record.clone()).unwrap();
        assert_eq!(json!(plan), record);
        let choice = config(BINARY, &[&format!("plan={record}")]).fft_plan;
        assert!(matches!(choice, FftPlanChoice::Given(given) if given == plan));
    }
    assert!(refusal(BINARY, &[r#"plan={"lines": 8}"#]).contains("plan.lines"));
    assert!(refusal(BINARY, &[r#"plan={"planes": -1}"#]).contains("plan.planes"));
}
