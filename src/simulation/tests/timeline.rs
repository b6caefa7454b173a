//! Automatic steps and formulas of the time.

use super::*;

/// A phase at rest, which gives its steps every reason to grow.
const RESTING: &str = r#"{
  "grid": {"cells": [16], "boundary": "no-flux"},
  "model": {"type": "allen-cahn"},
  "initial": {"c": 1},
  "time": {"end": 1e4},
  "output": {"analysis": false}
}"#;

#[test]
fn a_short_pulse_flips_a_phase() {
    let in_energy = "model.potential=c^2*(1 - c)^2 + (t > 5010)*(t < 5030)*c";
    let in_source = r#"model={"type": "custom", "energy": "c^2*(1 - c)^2 + grad2(c)/2",
      "fields": {"c": {"dynamics": "nonconserved", "source": "-exp(-((t - 5020)/5)^2)"}}}"#;
    let on_wall =
        [r#"grid={"cells": [2], "boundary": "no-flux"}"#, "walls.left.energy=2*(abs(t - 5020) < 10)*c"];
    for (hardware, scheme) in adaptive_schemes() {
        let pulses: [&[&str]; 3] = [&[in_energy], &[in_source], &on_wall];
        // The host chooses the steps, so one pulse is enough for a GPU.
        for pulse in pulses.into_iter().take(if matches!(hardware, Hardware::Cpu) { 3 } else { 1 }) {
            let c =
                Trial::finished(&hardware, RESTING, &[pulse, &[scheme]].concat()).measure().fields.remove(0);
            assert!(c.max.abs() < 1e-4, "{scheme} {pulse:?}: {c:?}");
        }
    }
}

#[test]
fn a_short_gust_carries_a_wave() {
    let keys = [
        r#"grid={"cells": [64, 2]}"#,
        r#"model={"type": "cahn-hilliard", "mobility": 1e-9}"#,
        "initial.c=0.5 + 0.1*sin(2*pi*x/64)",
        r#"flow={"velocity": ["0.8*(t > 5010)*(t < 5030)", 0]}"#,
    ];
    let moved: Vec<f64> = (0..128)
        .map(|cell| 0.5 - 0.1 * (std::f64::consts::TAU * (f64::from(cell) + 0.5) / 64.0).cos())
        .collect();
    for hardware in both_devices() {
        let error = distance(&Trial::finished(&hardware, RESTING, &keys).field(0), &moved);
        assert!(error < 3e-3, "{error}");
    }
}

#[test]
fn no_step_is_longer_than_max_dt() {
    for (hardware, scheme) in adaptive_schemes().filter(|(hardware, _)| matches!(hardware, Hardware::Cpu)) {
        let [free, held] = [&[scheme][..], &[scheme, "time.max_dt=20"]]
            .map(|keys| Trial::finished(&hardware, RESTING, keys).simulation);
        assert!(free.dt > 100.0 && held.dt <= 20.0 && held.steps >= 500, "{scheme}");
    }
}
