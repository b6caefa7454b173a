//! Flows and solutes with exact solutions.

use std::f64::consts::PI;

use super::*;

type Profile = fn(f64) -> f64;

pub const ONE_FLUID: &str = r#"{
  "grid": {"cells": [16, 16]},
  "model": {"type": "cahn-hilliard"},
  "flow": {"viscosity": 1},
  "initial": {"c": 0},
  "time": {"end": 1},
  "output": {"analysis": false}
}"#;
const LAYERS: [&str; 4] = [
    r#"grid={"cells": [2, 64], "size": [0.03125, 1], "boundary": ["periodic", "no-flux"]}"#,
    r#"model={"type": "n-phase", "surface_tensions": [[0, 1e-6], [1e-6, 0]], "eta": 0.012, "mobility": 1e-7}"#,
    "initial.phi1=tanh((0.5 - y)/0.017)",
    "time.dt=0.02",
];

#[test]
fn a_taylor_green_vortex_is_second_order() {
    let decay = (-0.1f64).exp();
    let walled = r#"flow.sides={"left": "free-slip", "right": "free-slip", "bottom": "free-slip", "top": "free-slip"}"#;
    for hardware in both_devices() {
        for (boundary, sides, drift) in [("periodic", "flow.sides={}", 1.0), ("no-flux", walled, 0.0)] {
            let [coarse, fine] = [24, 48].map(|cells| {
                let keys = [
                    &format!(r#"grid={{"cells": [{cells}, {cells}], "size": ["2*pi", "2*pi"], "boundary": "{boundary}"}}"#),
                    &format!(r#"flow={{"density": 2, "viscosity": 0.1, "initial_velocity": ["{drift} + sin(x)*cos(y)", "-cos(x)*sin(y)"]}}"#),
                    &format!("time.dt=0.5/{cells}"),
                    sides,
                ];
                let mut trial = Trial::new(&hardware, ONE_FLUID, &keys);
                let first = trial.error("p", |x, y| 0.5 * ((2.0 * x).cos() + (2.0 * y).cos()));
                let velocity = trial.until(1.0).error("u", |x, y| drift + decay * (x - drift).sin() * y.cos());
                // The pressure is that of the middle of the last step.
                let time = 1.0 - 0.25 / f64::from(cells);
                let last = trial.error("p", |x, y| 0.5 * (-0.2 * time).exp() * ((2.0 * (x - drift * time)).cos() + (2.0 * y).cos()));
                assert!(first < 0.05 && trial.column("divergence") < 1e-5, "{boundary}: {first}");
                [velocity, last]
            });
            // Beside a wall, the pressure of a projection method falls a little short of the order.
            assert!(
                (0..2).all(|i| order(coarse[i], fine[i]) > [1.9, 1.6][i] && fine[i] < 0.01),
                "{boundary}: {coarse:?} to {fine:?}"
            );
        }
    }
}

#[test]
fn layered_couette_and_poiseuille_flows_have_their_exact_profiles() {
    // The viscosity is 1 below y = ½ and 4 above, and the viscous step limit is 3e-5.
    let flow = r#"flow={"density": [2, 1], "viscosity": [1, 4], "mixing": "harmonic"}"#;
    let couette = |y: f64| if y < 0.5 { 1.6 * y } else { 0.8 + 0.4 * (y - 0.5) };
    // With a uniform force of 10, the stress is 3.5 − 10y.
    let poiseuille =
        |y: f64| if y < 0.5 { 3.5 * y - 5.0 * y * y } else { (1.5 + 3.5 * y - 5.0 * y * y) / 4.0 };
    let cases: [(&[&str], Profile); 2] = [
        (&["flow.sides.top.velocity=[1, 0]"], couette),
        (&["flow.gravity=[10, 0]", "flow.density=1"], poiseuille),
    ];
    for hardware in both_devices() {
        for (drive, exact) in cases {
            let mut trial = Trial::new(&hardware, DROP, &[&LAYERS[..], &[flow], drive].concat());
            let (found, expected) = (trial.until(1.5).named("u"), trial.sample(|_, y| exact(y)));
            let [outside, within] =
                [0..56, 56..128].map(|cells| distance(&found[cells.clone()], &expected[cells]));
            assert!(outside < 2e-3 && within < 6e-3, "{drive:?}: {outside} and {within}");
        }
    }
}

#[test]
fn what_enters_a_channel_or_a_pipe_leaves_it_as_poiseuille_flow() {
    let grid = r#"grid={"cells": [16, 24], "size": [1, 3], "boundary": "no-flux"}"#;
    let channel =
        r#"flow.sides={"top": {"velocity": [0, "-4*x*(1 - x)"], "value": {"c": 0.1}}, "bottom": "outflow"}"#;
    let pipe =
        r#"flow.sides={"bottom": {"velocity": [0, "1 - x^2"], "value": {"c": 0.1}}, "top": "outflow"}"#;
    let cases: [(_, _, Profile, Profile); 2] = [
        (channel, "flow.axisymmetric=false", |x| -4.0 * x * (1.0 - x), |y| 8.0 * y),
        (pipe, "flow.axisymmetric=true", |x| 1.0 - x * x, |y| 4.0 * (3.0 - y)),
    ];
    for hardware in both_devices() {
        for (sides, geometry, speed, pressure) in cases {
            let keys =
                [grid, sides, geometry, "model.potential=1e-6*c^2", "model.kappa=1e-9", "time.dt=0.04"];
            let mut trial = Trial::new(&hardware, ONE_FLUID, &keys);
            let errors =
                [trial.until(1.6).error("v", |x, _| speed(x)), trial.error("p", |_, y| pressure(y)) / 24.0];
            assert!(errors[0] < 5e-3 && errors[1] < 0.015, "{geometry}: {errors:?}");
            // The inflow has brought this much of the field, and none has yet left.
            let flux = if geometry.ends_with("true") { 0.5 * PI } else { 2.0 / 3.0 };
            assert_within(trial.measure().fields[0].mass, 0.1 * 1.6 * flux, 0.005, geometry);
        }
    }
}

#[test]
fn a_prescribed_velocity_carries_a_field_there_and_back() {
    for hardware in both_devices() {
        let keys = [
            r#"grid={"cells": [48, 48], "size": [1, 1], "boundary": "no-flux"}"#,
            r#"model={"type": "n-phase", "surface_tensions": [[0, 1], [1, 0]], "mobility": 1e-12}"#,
            r#"flow={"velocity": ["-sin(pi*x)^2*sin(2*pi*y)*cos(pi*t)", "sin(pi*y)^2*sin(2*pi*x)*cos(pi*t)"]}"#,
            "initial.phi1=tanh((0.18 - sqrt((x - 0.5)^2 + (y - 0.7)^2))/0.05)",
            "time.end=1",
        ];
        let mut trial = Trial::new(&hardware, DROP, &keys);
        let first = trial.field(0);
        let [away, back] = [0.5, 1.0].map(|time| distance(&trial.until(time).field(0), &first));
        assert!(away > 1.9 && back < 0.12, "{away}, then {back}");
    }
}

#[test]
fn a_solute_diffuses_in_from_a_wall_at_second_order() {
    // Huang, Lin and Ardekani (2021), (67), while the layer is far from the interface.
    let series = |y: f64| {
        let term = |k: f64| 2.0 / k * (-0.005 * k * k).exp() * (k * y).sin();
        1.0 - (0..99).map(|r| term((f64::from(r) + 0.5) * PI)).sum::<f64>()
    };
    let flow = r#"flow={"viscosity": 0, "solutes": {"a": {"phases": [1], "diffusivity": 0.1, "density": 1}}, "sides": {"bottom": {"value": {"a": 1}}}}"#;
    for hardware in both_devices() {
        let [coarse, fine] = [("grid.cells=[2, 32]", "time.dt=2e-3"), ("grid.cells=[2, 64]", "time.dt=1e-3")]
            .map(|(cells, dt)| {
                Trial::new(&hardware, DROP, &[&LAYERS[..], &[flow, cells, dt]].concat())
                    .until(0.05)
                    .error("a", |_, y| series(y))
            });
        assert!((order(coarse, fine) - 2.0).abs() < 0.15, "{coarse} to {fine}");
    }
}

#[test]
fn a_solute_crosses_an_interface_only_if_it_dissolves_on_both_sides() {
    let flow = r#"flow={"velocity": [0, 0],
      "solutes": {"both": {"diffusivity": [1, 4]}, "one": {"phases": [1], "diffusivity": 1}},
      "sides": {"bottom": {"value": {"both": 0, "one": 2}}, "top": {"value": {"both": 1}}}}"#;
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, DROP, &[&LAYERS[..], &[flow]].concat());
        let kinked = trial.until(4.0).error("both", |_, y| if y < 0.5 { 1.6 * y } else { 0.6 + 0.4 * y });
        let confined = trial.error("one", |_, y| 1.0 + ((0.5 - y) / 0.017).tanh());
        assert!(kinked < 0.02 && confined < 1e-3, "{kinked} and {confined}");
        // ½C² has the mean 0.2567 in the kinked profile, and 1 in the confined one.
        let volume = trial.simulation.problem.grid.volume();
        assert_within(trial.column("solute_energy"), (0.2567 + 1.0) * volume, 0.02, "solute_energy");
    }
}
