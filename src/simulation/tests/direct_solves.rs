//! Runs whose solves are direct, against the same runs by other solvers.

use super::*;

const IN_F64: &str = "precision=f64";

/// The solver that the run has chosen for an unknown.
fn solver_of(trial: &Trial, unknown: &str) -> &'static str {
    trial.simulation.solver_choices.iter().find(|choice| choice.unknown == unknown).unwrap().solver
}

/// The steps are long, so that the stabiliser matters. A line of 31 or 23 cells has no fast transform. The
/// scheme has no exponentials, since those are exact only in the modes.
#[test]
fn the_banded_solver_equals_the_transforms_of_the_same_stencils() {
    let cases: [(&str, &[&str]); 9] = [
        (BINARY, &["time.dt=0.01", "time.end=1"]),
        (BINARY, &["time.dt=2", r#"grid={"cells": [20, 31]}"#]),
        (BINARY, &["time.dt=1e4", "time.end=1e5", "time.scheme=imex1"]),
        (BINARY, &["time.dt=0.2", "time.end=5", "model.type=allen-cahn", r#"grid={"cells": [23]}"#]),
        // A mobility that varies has its history damped, and its stiffness measured as the run goes on.
        (BINARY, &["time.dt=2", "time.end=60", "model.mobility=0.2 + c^2"]),
        (BINARY, &["time.dt=0.5", "time.end=5", "model.type=allen-cahn", "model.mobility=0.2 + c^2"]),
        (
            BINARY,
            &[
                "time.dt=0.5",
                "time.end=5",
                "model.mobility=0.2 + c^2",
                r#"flow={"viscosity": 1, "bounded": true}"#,
            ],
        ),
        (TERNARY, &["time.dt=1", "time.end=20", r#"grid={"cells": [9, 6, 23], "boundary": "no-flux"}"#]),
        (BINARY, &["time.dt=0.125", "time.end=5", r#"flow={"viscosity": 1, "bounded": true}"#]),
    ];
    for (text, case) in cases {
        let run = |hardware: &Hardware, overrides: &[&str]| {
            Trial::finished(hardware, text, &[&["time.scheme=multistep"], case, overrides].concat())
        };
        let expected = run(&Hardware::Cpu, &[IN_F64, "grid.derivatives=stencil"]).field(0);

        let mut in_f64 = run(&Hardware::Cpu, &[IN_F64, "grid.solver=banded"]);
        assert_eq!(solver_of(&in_f64, "stabiliser"), "banded");
        let difference = distance(&in_f64.field(0), &expected);
        assert!(difference < 1e-10, "{case:?}: {difference}");
        for hardware in both_devices() {
            let difference = distance(&run(&hardware, &["grid.solver=banded"]).field(0), &expected);
            assert!(difference < 3e-4, "{case:?} on {}: {difference}", hardware.name());
        }
    }
}

#[test]
fn the_banded_solver_is_refused_where_it_cannot_serve() {
    for (text, conflict) in [(BINARY, "mask=x < 20"), (preset("microemulsion-2d"), "time.end=1")] {
        let message = refusal(text, &["grid.solver=banded", conflict]);
        assert!(message.contains("grid.solver") && message.contains("a banded solve"), "{message}");
    }
    assert!(refusal(BINARY, &["grid.solver=transforms", "mask=x < 20"]).contains("transforms need a whole"));
}

/// Multigrid solves the true equation of the pressure in every step. So the two runs differ by the error of
/// the split, which must be far below that of the step.
#[test]
fn the_split_pressure_of_an_ionic_fluid_follows_the_true_one() {
    let small = [
        r#"grid={"cells": [24, 30], "size": [12, 15], "boundary": ["periodic", "no-flux"]}"#,
        "initial.phi=0.5 + 0.3*sin(2*pi*x/12)*cos(pi*y/5)",
        "model.mobility=[3, 1]",
        r#"time={"end": 10, "scheme": "imex1", "dt": 0.02}"#,
    ];
    let run = |hardware: &Hardware, more: &[&str]| {
        Trial::finished(hardware, preset("ionic-lamellar"), &[&small, more].concat())
    };
    let by_multigrid = [IN_F64, "grid.solver=multigrid"];
    let expected = run(&Hardware::Cpu, &by_multigrid).field(0);
    let with_half_steps = run(&Hardware::Cpu, &[IN_F64, "time.dt=0.01"]).field(0);
    let error_of_step = distance(&with_half_steps, &expected);

    for hardware in both_devices() {
        let mut split = run(&hardware, &[]);
        assert_eq!(solver_of(&split, "electrostatic potential"), "banded");
        assert_eq!(solver_of(&split, "pressure of the mixture"), "transforms");
        assert_eq!(split.simulation.work.multigrid, 0);
        let difference = distance(&split.field(0), &expected);
        assert!(difference < 0.02 * error_of_step, "{difference} against {error_of_step}");
    }
}

/// A bubble in a liquid that is ten times as dense, in a plane and around an axis.
#[test]
fn a_split_flow_follows_the_true_one_at_second_order() {
    let small = ["grid.cells=[24, 48]", "parameters.eta=1/24", "model.mobility=1e-5", "time.end=0.6"];
    for (geometry, solver) in
        [("flow.axisymmetric=false", "transforms"), ("flow.axisymmetric=true", "banded")]
    {
        let run = |hardware: &Hardware, more: &[&str]| {
            Trial::finished(
                hardware,
                preset("rising-bubble-1"),
                &[&small[..], &[geometry, "flow.sides={}"], more].concat(),
            )
        };
        let difference = |hardware: &Hardware, step: &str| {
            let expected = run(&Hardware::Cpu, &[step, IN_F64, "grid.solver=multigrid"]).field_named("v");
            let mut split = run(hardware, &[step]);
            assert_eq!([solver_of(&split, "pressure"), solver_of(&split, "velocity")], [solver; 2]);
            assert!(split.column("divergence") < 1e-5);
            distance(&split.field_named("v"), &expected)
        };
        let coarse = difference(&Hardware::Cpu, "time.dt=0.005");
        for hardware in both_devices() {
            // The bubble's speed is about 0.2.
            let fine = difference(&hardware, "time.dt=0.0025");
            assert!(fine < 5e-4 && order(coarse, fine) > 1.6, "{geometry}: {coarse} to {fine}");
        }
    }
}

#[test]
fn a_large_ratio_of_densities_keeps_multigrid() {
    let trial = Trial::new(
        &Hardware::Cpu,
        preset("rising-bubble-2"),
        &["grid.cells=[16, 32]", "parameters.eta=1/16"],
    );
    assert_eq!([solver_of(&trial, "pressure"), solver_of(&trial, "velocity")], ["multigrid"; 2]);
}

/// Once its limit is steady, a flow with direct solves waits for the GPU once in a batch of ten steps.
#[test]
fn a_direct_flow_waits_once_in_a_batch() {
    let small = ["grid.cells=[24, 48]", "parameters.eta=1/24", "model.mobility=1e-5"];
    let mut trial = Trial::new(&gpu(), preset("rising-bubble-1"), &small);
    let simulation = &mut trial.until(1.2).simulation;
    let steps_before = simulation.steps;
    let before = simulation.device.counters();
    for _ in 0..4 {
        simulation.advance_towards(3.0).unwrap();
    }
    assert_eq!(simulation.steps - steps_before, 40);
    assert_eq!(simulation.device.counters().since(before).host_waits, 4);
}

/// Such steps magnify the rounding of the state a millionfold in the rate, and the solve's rounding of that has a
/// mean. Each step takes out the mean that the one before has left.
#[test]
fn very_long_banded_steps_keep_the_mass_in_f32() {
    for hardware in both_devices() {
        for scheme in ["time.scheme=imex1", "time.scheme=multistep"] {
            let overrides =
                [r#"grid={"cells": [64], "solver": "banded"}"#, "time.dt=1e6", "time.end=3e8", scheme];
            let mean = |trial: &mut Trial| trial.field(0).iter().sum::<f64>() / 64.0;
            let mut trial = Trial::new(&hardware, BINARY, &overrides);
            let initial = mean(&mut trial);
            let drift = (mean(trial.until(3e8)) - initial).abs();
            assert!(drift < 3e-7, "{scheme} on {}: {drift}", hardware.name());
        }
    }
}
