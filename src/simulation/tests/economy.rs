//! Large and simple runs on a GPU, which keep their last change in 16 bits and show their cells in the
//! transit array.

use super::*;
use crate::simulation::Horizon;
use crate::testing::gpu_with;

/// These grids have just over 2¹⁶ cells. Their odd sizes leave padding in the transit array.
const LARGE_2D: &str = r#"grid={"cells": [315, 210], "boundary": ["periodic", "no-flux"]}"#;
const LARGE_3D: &str = r#"grid={"cells": [45, 35, 42], "boundary": ["no-flux", "periodic", "no-flux"]}"#;

fn bytes_held_per_value(trial: &Trial) -> f64 {
    let values = trial.cells * trial.simulation.problem.system.model.unknown_count();
    trial.simulation.device.memory() as f64 / values as f64
}

/// The limit on a buffer cuts the transit array into slabs.
#[test]
fn a_gpu_that_saves_memory_agrees_with_the_cpu() {
    let with_slabs = gpu_with(|adapter| adapter.limits.max_storage_buffer_binding_size = 200 << 10);
    for (hardware, text, grid) in [(gpu(), BINARY, LARGE_2D), (with_slabs, TERNARY, LARGE_3D)] {
        let mut expected = Trial::new(&Hardware::Cpu, text, &[grid]);
        let mut found = Trial::new(&hardware, text, &[grid]);
        let tight = Trial::new(&hardware, text, &[grid, "time.tolerance=1e-4"]);
        assert!(bytes_held_per_value(&tight) - bytes_held_per_value(&found) >= 2.0);

        for time in [0.0, 0.2] {
            for field in 0..found.simulation.problem.field_names().len() {
                let difference =
                    distance(&found.until(time).field(field), &expected.until(time).field(field));
                assert!(difference < 2e-5, "{grid} at t = {time}: {difference}");
            }
            assert_within(found.measure().energy, expected.measure().energy, 1e-5, "the energy");
            // This column takes differences between cells.
            assert_within(
                found.column("interface_area"),
                expected.column("interface_area"),
                1e-4,
                "the area",
            );
        }
    }
}

/// Showing the cells destroys the transit array, and a checkpoint does not hold it. The array must come back
/// to the bit.
#[test]
fn neither_a_look_nor_a_resume_changes_a_run_that_saves_memory() {
    let hardware = gpu();
    let overrides = [LARGE_2D, "time.max_dt=1e-5"];
    let take_batch = |trial: &mut Trial| trial.simulation.advance_towards(100.0).unwrap();
    let mut plain = Trial::new(&hardware, BINARY, &overrides);
    let mut watched = Trial::new(&hardware, BINARY, &overrides);
    for _ in 0..4 {
        take_batch(&mut plain);
        take_batch(&mut watched);
        watched.measure();
    }
    assert_eq!(plain.simulation.dt, 1e-5, "the next step should find the transit array ready");

    let clock = watched.simulation.host_state().unwrap();
    let mut resumed = Simulation::plan_resumed(&config(BINARY, &overrides), &hardware, &clock).unwrap();
    for (from, to) in watched.simulation.stored_slots().into_iter().zip(resumed.resumed_slots()) {
        let values = watched.simulation.device.read(from, 0..watched.cells).unwrap().wait().unwrap();
        resumed.device.write(to, 0, &values).unwrap();
    }
    resumed.resume().unwrap();
    let mut resumed = Trial::wrapping(resumed, watched.analysis.clone());

    take_batch(&mut plain);
    for other in [&mut watched, &mut resumed] {
        take_batch(other);
        assert_eq!(distance(&other.field(0), &plain.field(0)), 0.0);
    }
}

/// A row of diagnostics takes the cells out of the transit array, measures them and the modes, and fills the
/// transit array again. That should move no more than a step does.
#[test]
fn a_row_of_diagnostics_moves_no_more_than_a_step() {
    for (cells, step_bytes) in [("[256, 256]", 28.0), ("[64, 32, 32]", 44.0)] {
        let grid = format!(r#"grid={{"cells": {cells}}}"#);
        let mut trial = Trial::new(&gpu(), BINARY, &[&grid, "time.max_dt=1e-5"]);
        trial.simulation.advance_towards(100.0).unwrap();
        trial.simulation.advance_towards(100.0).unwrap();
        let bytes_so_far =
            |trial: &Trial| trial.simulation.device.counters().bytes as f64 / trial.cells as f64;

        let before = bytes_so_far(&trial);
        let output_time = trial.simulation.time + 0.5 * trial.simulation.dt;
        trial.simulation.advance_to_output(Horizon { target: 100.0, output_time }).unwrap();
        let after_step = bytes_so_far(&trial);
        assert!((after_step - before - step_bytes).abs() < 0.1, "{cells}: {}", after_step - before);

        trial.simulation.look_back_at(output_time);
        trial.measure();
        trial.simulation.return_to_present().unwrap();
        trial.simulation.step_towards(100.0).unwrap();
        let row_bytes = bytes_so_far(&trial) - after_step - step_bytes;
        assert!(row_bytes < step_bytes + 0.1, "{cells}: {row_bytes}");
    }
}
