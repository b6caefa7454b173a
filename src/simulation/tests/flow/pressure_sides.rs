//! Flows that a pressure drives, and flows through masks with closed pores.

use super::super::ranks::assert_alike;
use super::*;

/// A channel of height 8 and length 16, with a pressure on its left side.
const CHANNEL: &str = r#"{
  "grid": {"cells": [16, 16], "size": [16, 8], "boundary": "no-flux"},
  "model": {"type": "cahn-hilliard"},
  "flow": {"viscosity": 2, "sides": {"left": {"pressure": 0.05}, "right": {"pressure": 0.01}}},
  "initial": {"c": 0},
  "time": {"end": 100},
  "output": {"analysis": false}
}"#;

/// A channel of height 10 in a mask, and a pore that opens only on the inlet.
const CLOSED_PORE: &str = r#"{
  "grid": {"cells": [40, 32], "boundary": "no-flux"},
  "mask": "abs(y - 20) < 5 || x^2 + (y - 6)^2 < 16",
  "model": {"type": "cahn-hilliard"},
  "flow": {"viscosity": 1, "sides": {"left": {"velocity": [0.02, 0]}, "right": "outflow"}},
  "initial": {"c": 0},
  "time": {"end": 20},
  "output": {"analysis": false}
}"#;

/// The flow through the column of cells with this index, if the cells have unit height.
fn flow_rate(trial: &mut Trial, column: usize) -> f64 {
    let width = trial.simulation.problem.grid.axes[0].cells;
    trial.field_named("u").into_iter().skip(column).step_by(width).filter(|u| !u.is_nan()).sum()
}

#[test]
fn a_pressure_drives_poiseuilles_flow() {
    let gradient = 0.04 / 16.0;
    for hardware in both_devices() {
        for overrides in [&[][..], &["flow.inertia=false"], &["mask=1"]] {
            let mut trial = Trial::finished(&hardware, CHANNEL, overrides);
            let highest_speed = gradient * 16.0 / 4.0;
            let error = trial.error("u", |_, y| gradient * y * (8.0 - y) / 4.0);
            assert!(error < 0.01 * highest_speed, "{overrides:?}: {error}");
            let error = trial.error("p", |x, _| 0.05 - gradient * x);
            assert!(error < 1e-4, "{overrides:?}: {error}");
        }
    }
}

/// Washburn's law gives the mean speed H²(Δp + 2σ·cos θ/H)/(12ηL). Friction at the contact lines takes some of it.
#[test]
fn a_wetted_mask_draws_a_meniscus_in_at_washburns_speed() {
    let overrides = [
        "grid.cells=[96,20]",
        "grid.size=[96,20]",
        "mask=abs(y - 10) < 8",
        r#"walls={"mask": {"contact_angle": 45}}"#,
        "flow.viscosity=1",
        r#"flow.sides={"left": {"pressure": 0.01}, "right": "outflow"}"#,
        "initial.c=0.5 - 0.5*tanh((x - 30)/1.414)",
        "time.end=800",
    ];
    let capillary_pressure = 2.0 * (2.0_f64.sqrt() / 6.0) * 45.0_f64.to_radians().cos() / 16.0;
    let speed = 16.0 * 16.0 * (0.01 + capillary_pressure) / (12.0 * 96.0);
    for hardware in both_devices() {
        let found = flow_rate(&mut Trial::finished(&hardware, CHANNEL, &overrides), 80) / 16.0;
        assert_within(found, speed, 0.1, "the speed");
    }
}

#[test]
fn a_closed_pore_at_the_inlet_takes_in_nothing() {
    let warning = warnings(CLOSED_PORE, &[]);
    assert!(warning.contains("1 closed pore") && warning.contains("8 cells of the inlet"), "{warning}");
    for hardware in both_devices() {
        assert_within(
            flow_rate(&mut Trial::finished(&hardware, CLOSED_PORE, &[]), 30),
            0.2,
            1e-3,
            "the flow",
        );
    }
}

/// The mask has dead ends, pores on the inlet, pores on the outlet, and single cells with no neighbour.
#[test]
fn the_pores_of_a_ragged_mask_break_no_solve() {
    let mask = "mask=abs(y - 20) < 2 || sin(1.7*x*x + 2.3*y*y + 0.9*x*y) > 0";
    for side in [r#"flow.sides.left={"velocity": [0.02, 0]}"#, r#"flow.sides.left={"pressure": 0.1}"#] {
        for hardware in both_devices() {
            let mut trial = Trial::finished(&hardware, CLOSED_PORE, &[mask, side]);
            let [early, late] = [10, 30].map(|column| flow_rate(&mut trial, column));
            assert!(early > 0.005, "{side}: {early}");
            assert_within(late, early, 2e-3, side);
        }
    }
}

#[test]
fn pressures_and_closed_pores_do_not_depend_on_the_ranks() {
    let fixed = ["precision=f64", "time.dt=0.2", "time.end=1"];
    assert_alike(&Hardware::Cpu, &[3], CHANNEL, &fixed);
    assert_alike(&Hardware::Cpu, &[3], CLOSED_PORE, &fixed);
}
