//! A run on several ranks gives the result of a run on one.
//!
//! The ranks are threads here. `tests/command/ranks.rs` has the tests that start MPI processes.

use super::*;
use crate::device::{Basis, Counters, GpuProfile, Kernel, Precision};
use crate::expr::{Expr, Leaf};
use crate::ranks::current;
use crate::ranks::threads::on_ranks;
use crate::simulation::open_device;
use crate::testing::{gpu_with, grid_of};

/// A short run in f64 with fixed steps, so that only rounding can differ between numbers of ranks.
const FIXED_STEPS_IN_F64: [&str; 4] = ["precision=f64", "time.dt=0.1", "time.end=1", "grid.size=[36, 27]"];
/// A 3D grid with prime numbers of cells, which the ranks cannot share equally.
const GRID_3D: [&str; 3] =
    ["grid.cells=[19,11,13]", "grid.size=[19,11,13]", r#"grid.boundary=["no-flux", "no-flux", "periodic"]"#];

/// What one rank sees at the end of a run.
struct FinalState {
    /// The values of all fields in all cells, one field after another.
    fields: Vec<f64>,
    /// The energy and the further columns of the diagnostics, but not the solvers' counts of iterations.
    diagnostics: Vec<f64>,
}

fn final_state(hardware: &Hardware, text: &str, overrides: &[&str]) -> FinalState {
    // The cells outside a mask hold NaN, which cannot be compared. Any number will do in its place.
    const OUTSIDE_MASK: f64 = 9.0;

    let mut trial = Trial::finished(hardware, text, overrides);
    let values = trial.simulation.read_fields(0..trial.cells).unwrap().wait().unwrap().concat();
    let fields = values.into_iter().map(|value| if value.is_nan() { OUTSIDE_MASK } else { value }).collect();

    let measurement = trial.measure();
    let columns = measurement.others.iter().filter(|(name, _)| !name.ends_with("iterations"));
    let diagnostics = columns.map(|(_, value)| *value).chain([measurement.energy]).collect();
    FinalState { fields, diagnostics }
}

/// Checks that a config gives the same result on `hardware`, with each of the `counts` of ranks, as on a
/// single CPU device. All ranks of a run must also report exactly the same diagnostics. The bounds allow only
/// for rounding in f64, so the config must ask for that precision.
pub fn assert_alike(hardware: &Hardware, counts: &[usize], text: &str, overrides: &[&str]) {
    let expected = final_state(&Hardware::Cpu, text, overrides);
    for &count in counts {
        let results = on_ranks(count, || Ok(final_state(hardware, text, overrides)));
        let states: Vec<FinalState> = results.into_iter().map(Result::unwrap).collect();
        let first_rank = &states[0];

        let error = distance(&first_rank.fields, &expected.fields);
        assert!(error < 1e-10, "{overrides:?} on {count} ranks: {error}");
        for state in &states {
            assert_eq!(state.diagnostics, first_rank.diagnostics, "{overrides:?}: the ranks differ");
        }
        for (on_one_rank, found) in expected.diagnostics.iter().zip(&first_rank.diagnostics) {
            let bound = 1e-9 * (1.0 + on_one_rank.abs());
            assert!((found - on_one_rank).abs() < bound, "{overrides:?}: {found}, not {on_one_rank}");
        }
    }
}

#[test]
fn transforms_and_multigrid_do_not_depend_on_the_ranks() {
    let multigrid_in_3d =
        [&GRID_3D[..], &["grid.solver=multigrid", "time.scheme=multistep", "time.dt=5", "time.end=20"]]
            .concat();
    let cases: [&[&str]; 9] = [
        // Random drops, at the start and as nuclei during the run.
        &[
            "grid.cells=[37,29]",
            r#"drops=[{"count": 3, "radius": 3}, {"count": 2, "radius": 4, "during": [0, 1]}]"#,
        ],
        &["grid.cells=[37,29]"],
        // Thermal noise.
        &["grid.cells=[67,23]", "grid.boundary=periodic", "time.scheme=multistep", "model.temperature=1e-4"],
        // A scheme that needs sums over all ranks in each step, on a grid with as few rows as ranks.
        &["grid.cells=[5,4]", "time.scheme=ssav2"],
        &[
            "grid.cells=[37,29]",
            "grid.boundary=periodic",
            "grid.solver=multigrid",
            "time.scheme=multistep",
            "time.dt=10",
            "time.end=40",
        ],
        // Thermal noise with a variable mobility.
        &[
            "grid.cells=[33,21]",
            "grid.boundary=periodic",
            "model.mobility=c*(1 - c)",
            "model.temperature=1e-4",
        ],
        &[
            "grid.cells=[21,35]",
            "grid.boundary=periodic",
            r#"flow={"viscosity": 1, "density": [1, 3], "gravity": [0, "0.1*sin(y)"]}"#,
        ],
        &GRID_3D,
        &multigrid_in_3d,
    ];
    for case in cases {
        assert_alike(&Hardware::Cpu, &[2, 3, 4], BINARY, &[&FIXED_STEPS_IN_F64[..], case].concat());
    }
    assert_alike(&Hardware::Cpu, &[3], TERNARY, &[&FIXED_STEPS_IN_F64[..], &GRID_3D].concat());
}

/// The slabs have from one layer to several of a GPU's segments. Long steps couple all of them.
#[test]
fn banded_solves_do_not_depend_on_the_ranks() {
    let banded = ["grid.solver=banded", "time.scheme=multistep", "time.dt=5", "time.end=15"];
    let cases: [(&str, &[&str]); 5] = [
        (BINARY, &["grid.cells=[37,140]"]),
        (BINARY, &["grid.cells=[3,4]", "grid.boundary=periodic"]),
        (BINARY, &["grid.cells=[20,77]", "grid.boundary=periodic", "model.type=allen-cahn"]),
        (BINARY, &[r#"flow={"viscosity": 1, "gravity": ["0.01*sin(y)", 0]}"#, "time.dt=0.1", "time.end=0.2"]),
        (TERNARY, &GRID_3D),
    ];
    for (text, case) in cases {
        let overrides = [&FIXED_STEPS_IN_F64[..], &banded, case].concat();
        assert_alike(&Hardware::Cpu, &[2, 3, 4], text, &overrides);
        assert_alike(&gpu(), &[4], text, &overrides);
    }
}

#[test]
fn a_flow_takes_the_banded_solve_where_its_slabs_are_thick() {
    let overrides = ["grid.cells=[12,64]", r#"flow={"viscosity": 1, "gravity": ["0.01*sin(y)", 0]}"#];
    let overrides = [&FIXED_STEPS_IN_F64[..], &overrides, &["time.end=0.3"]].concat();
    for (count, expected) in [(2, "banded"), (3, "transforms")] {
        let solvers = on_ranks(count, || {
            let choices = Trial::new(&Hardware::Cpu, BINARY, &overrides).simulation.solver_choices;
            Ok(choices.iter().find(|choice| choice.unknown == "pressure").unwrap().solver)
        });
        assert!(solvers.into_iter().all(|solver| solver.unwrap() == expected), "on {count} ranks");
    }
    assert_alike(&Hardware::Cpu, &[2, 3], BINARY, &overrides);
}

/// The slabs are thick, and have an interior that is evaluated while the halos travel.
#[test]
fn stencils_on_thick_slabs_take_the_banded_solve_unless_that_would_change_the_answer() {
    let thick = [
        "grid.cells=[24,20,80]",
        "grid.size=[24,20,80]",
        "grid.boundary=no-flux",
        "time.scheme=multistep",
        "time.dt=2",
        "time.end=8",
    ];
    let stencils = "grid.derivatives=stencil";
    let cases: [(&[&str], &str); 10] = [
        (&[stencils], "banded"),
        (&["model.mobility=0.2 + c^2", "grid.boundary=periodic"], "banded"),
        (
            &[r#"walls={"bottom": {"contact_angle": 60}}"#, "grid.cells=[300,130]", "grid.size=[300,130]"],
            "banded",
        ),
        (&[stencils, "time.scheme=ssav2", "grid.cells=[1100,70]", "grid.size=[1100,70]"], "banded"),
        (&[stencils, "time.scheme=bdf2", "grid.cells=[9,64]", "grid.size=[9,64]"], "banded"),
        (&[r#"flow={"viscosity": 1, "density": [1, 3]}"#, "time.dt=0.1", "time.end=0.2"], "banded"),
        (&[], "transforms"),
        (&[stencils, "grid.solver=transforms"], "transforms"),
        (&[stencils, "time.scheme=etdrk2"], "transforms"),
        (&[stencils, "model.temperature=1e-4"], "transforms"),
    ];
    for (index, (case, expected)) in cases.into_iter().enumerate() {
        let overrides = [&FIXED_STEPS_IN_F64[..], &thick, case].concat();
        for solver in on_ranks(2, || {
            Ok(Trial::new(&Hardware::Cpu, BINARY, &overrides).simulation.solver_choices[0].solver)
        }) {
            assert_eq!(solver.unwrap(), expected, "{case:?}");
        }
        assert_alike(&Hardware::Cpu, &[2], BINARY, &overrides);
        if index < 3 {
            assert_alike(&gpu(), &[2], BINARY, &overrides);
        }
    }
}

/// Each of the two stencils of a step takes one dispatch for the interior of the slab, and one for each end.
#[test]
fn a_gpu_evaluates_the_interior_while_the_halos_travel() {
    let dispatches = |grid: &str| {
        let overrides = [grid, r#"time={"end": 9, "dt": 0.125, "scheme": "multistep"}"#];
        counters_of_gpus(1, &overrides)[1].dispatches
    };
    let with_interior = dispatches(r#"grid={"cells": [32, 32, 96], "solver": "banded"}"#);
    let without = dispatches(r#"grid={"cells": [32, 32, 16], "solver": "banded"}"#);
    assert_eq!(with_interior, without + 4);
}

/// In f32 too, the longest waves of a long step survive the exchange.
#[test]
fn a_banded_solve_sends_a_few_planes_however_thick_the_slabs_are() {
    let planes_in_step = |layers: usize| {
        let grid = format!(r#"grid={{"cells": [32, 16, {layers}], "solver": "banded"}}"#);
        let overrides = [&grid, "time.scheme=imex1", "time.dt=1000", "time.end=3000"];
        let expected = Trial::finished(&Hardware::Cpu, BINARY, &overrides).field(0);
        let results = on_ranks(4, || {
            let mut trial = Trial::new(&Hardware::Cpu, BINARY, &overrides);
            trial.until(2000.0);
            let before = current().sent().bytes;
            trial.until(3000.0);
            Ok((current().sent().bytes - before, trial.field(0)))
        });
        let (bytes, found) = results.into_iter().next().unwrap().unwrap();
        assert!(distance(&found, &expected) < 1e-5);
        bytes as f64 / (32 * 16 * size_of::<f32>()) as f64
    };
    let thin = planes_in_step(16);
    assert_eq!(planes_in_step(256), thin);
    // The solve takes 14·¾ planes, and the halos of the two Laplacians take 4.
    assert!(thin < 16.0, "{thin}");
}

#[test]
fn gpus_share_transforms_noise_and_multigrid() {
    let transforms_in_3d = [&GRID_3D[..], &["time.scheme=imex1", "time.end=0.2"]].concat();
    let cases: [&[&str]; 3] = [
        &["grid.cells=[21,13]", "time.scheme=imex1", "model.temperature=1e-4"],
        &[
            "grid.cells=[10,6]",
            "grid.boundary=periodic",
            "grid.solver=multigrid",
            "time.scheme=multistep",
            "time.dt=20",
            "time.end=40",
        ],
        &transforms_in_3d,
    ];
    for case in cases {
        assert_alike(&gpu(), &[2], BINARY, &[&FIXED_STEPS_IN_F64[..], case].concat());
    }
}

/// A packing buffer of 16 KiB holds less than a rank sends, and the transit array takes several buffers.
#[test]
fn gpus_with_small_buffers_transpose_in_many_packets() {
    let hardware = gpu_with(|adapter| adapter.limits.max_storage_buffer_binding_size = 16 << 10);
    let case = ["grid.cells=[129,72]", "grid.boundary=periodic", "time.scheme=imex1", "time.end=0.2"];
    assert_alike(&hardware, &[2], BINARY, &[&FIXED_STEPS_IN_F64[..], &case].concat());
}

/// What each of four GPUs does in some steps, after the first two.
fn counters_of_gpus(steps: u64, overrides: &[&str]) -> Vec<Counters> {
    let hardware = gpu();
    let results = on_ranks(4, || {
        let mut simulation = Trial::new(&hardware, BINARY, overrides).simulation;
        simulation.time_steps(2)?;
        let before = simulation.device.counters();
        for _ in 0..steps {
            simulation.advance_towards(simulation.problem.time.end)?;
        }
        Ok(simulation.device.counters().since(before))
    });
    results.into_iter().map(Result::unwrap).collect()
}

/// A rank keeps a quarter of its 16 layers, and both sends and receives the rest in each of two
/// transpositions. On the way back to the cells, the two layers of a halo come too.
#[test]
fn a_gpu_copies_only_what_it_sends_and_waits_once_for_each_transposition() {
    const LAYER_BYTES: u64 = 16 * 8 * 4;
    let overrides = [r#"grid={"cells": [16, 8, 64]}"#, r#"time={"end": 9, "dt": 0.125, "scheme": "imex1"}"#];
    for counters in counters_of_gpus(3, &overrides) {
        assert_eq!(counters.copied_bytes, 3 * (2 * (16 + 18) * LAYER_BYTES * 3 / 4));
        assert_eq!(counters.host_waits, 3 * 2);
    }
}

/// The middle one of three ranks has two neighbours, and the kernel needs the halos of three slots.
#[test]
fn a_gpu_waits_once_for_all_the_halos_of_a_kernel() {
    let (hardware, grid) = (gpu(), grid_of(&[8, 12], 0));
    let results = on_ranks(3, || {
        let mut device = hardware.open(&grid, Precision::F32)?;
        let [from, to] = device.declare_parts([3, 1])?;
        let difference =
            |slot| Expr::from(Leaf::Load(slot, [0, 1, 0])) - Expr::from(Leaf::Load(slot, [0, -1, 0]));
        let sum = from.slots().map(difference).fold(Expr::from(0.0), |sum, term| sum + term);
        let kernel = device.compile(&Kernel::new("differences", Basis::Cells).store(to, vec![sum]))?;
        device.launch(kernel, &[])?;
        Ok(device.counters())
    });
    for counters in results.into_iter().map(Result::unwrap) {
        // Each slot sends two rows of eight cells, and receives two.
        assert_eq!((counters.host_waits, counters.copied_bytes), (1, 3 * 4 * 8 * 4));
    }
}

/// On a large grid, the fields of the outputs share their memory with the transit array. Reading them in the
/// middle of a run must not disturb it. The rows have an odd length, which a GPU pads.
#[test]
fn outputs_in_the_memory_of_a_transform_do_not_disturb_ranks() {
    let cases = [
        (gpu(), r#"time={"end": 0.02}"#),
        (Hardware::Cpu, r#"time={"end": 0.02}"#),
        (Hardware::Cpu, r#"time={"end": 0.02, "dt": 0.005, "scheme": "multistep"}"#),
        (Hardware::Cpu, r#"time={"end": 0.02, "dt": 0.005, "scheme": "imex1"}"#),
        (Hardware::Cpu, r#"time={"end": 0.02, "dt": 0.005, "scheme": "etdrk2"}"#),
        (Hardware::Cpu, r#"time={"end": 0.02, "dt": 0.005, "scheme": "ssav2"}"#),
    ];
    for (hardware, time) in cases {
        let run = |hardware: &Hardware| {
            let mut trial =
                Trial::new(hardware, BINARY, &[r#"grid={"cells": [375, 192]}"#, "precision=f64", time]);
            let halfway = trial.until(0.01).field(0);
            let energy = trial.until(0.02).measure().energy;
            ([halfway, trial.field(0)].concat(), energy)
        };
        let (expected, energy) = run(&Hardware::Cpu);
        let (fields, found_energy) = on_ranks(2, || Ok(run(&hardware))).swap_remove(0).unwrap();
        assert!(distance(&fields, &expected) < 1e-10, "{time} on {}", hardware.name());
        assert_within(found_energy, energy, 1e-10, time);
    }
}

/// The state, the last change and the two parts of the transit array take 4 bytes each, but a GPU has the
/// last change in 2. The fields of the outputs would take 4 more.
#[test]
fn the_outputs_take_no_memory_of_their_own_on_ranks() {
    let planned_gpu = Hardware::PlanOnly(Box::new(GpuProfile::named("nvidia")));
    // The estimates of a small run stand in for a survey of the large initial state.
    let estimates = Trial::new(&Hardware::Cpu, BINARY, &[]).simulation.estimates;
    let bytes_per_cell = |hardware: &Hardware| {
        let config = config(BINARY, &[r#"grid={"cells": [512, 512, 512]}"#]);
        let problem = config.fitted(&estimates.scales);
        let (device, cells) = open_device(&problem, hardware)?;
        let initial = vec![Expr::noise(&[1])];
        let simulation = Simulation::assemble(&problem, device, cells, initial, estimates.clone())?;
        Ok(simulation.device.memory() as f64 / (512.0 * 512.0 * 256.0))
    };
    for (hardware, expected) in [(Hardware::Cpu, 16.0), (planned_gpu, 14.0)] {
        for bytes in on_ranks(2, || bytes_per_cell(&hardware)) {
            assert_within(bytes.unwrap(), expected, 0.05, &hardware.name());
        }
    }
}

/// Two ranks share the rows of a grid. Multigrid exchanges the rows beside the cut, so its messages do not
/// grow with the grid's height. Transforms exchange a part of every column, so theirs grow in proportion.
#[test]
fn multigrid_sends_only_the_surface() {
    let bytes_sent = |height: usize, solver: &str| {
        let grid = format!(r#"grid={{"cells": [64, {height}], "solver": "{solver}"}}"#);
        let time = r#"time={"end": 1, "dt": 0.1, "scheme": "multistep"}"#;
        let mut bytes_of_each_rank = on_ranks(2, || {
            let _trial = Trial::finished(&Hardware::Cpu, BINARY, &[&grid, time]);
            Ok(current().sent().bytes)
        });
        bytes_of_each_rank.swap_remove(0).unwrap() as f64
    };
    assert_within(bytes_sent(512, "multigrid"), bytes_sent(128, "multigrid"), 0.01, "by multigrid");
    assert_within(bytes_sent(512, "auto"), 4.0 * bytes_sent(128, "auto"), 0.05, "by transforms");
}

/// Each of three ranks must give the refusal.
#[test]
fn too_many_ranks_and_an_adaptive_grid_are_refused() {
    let cases = [
        (r#"grid={"cells": [40, 2]}"#, "start at most 2"),
        (r#"grid={"cells": [40]}"#, "start at most 1"),
        (r#"grid={"cells": [64, 64], "adaptive": {"levels": 1}}"#, "only uniform grids"),
    ];
    for (grid, expected_words) in cases {
        for message in on_ranks(3, || Ok(refusal(BINARY, &[grid]))) {
            assert!(message.unwrap().contains(expected_words), "{grid}");
        }
    }
}
