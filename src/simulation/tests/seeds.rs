//! Drops, nuclei and grains, and fields that are set between steps.

use std::f64::consts::PI;

use super::*;

const GRAINS: &str = r#"{
  "grid": {"cells": [48, 48]},
  "model": {"type": "grain-growth", "orientations": 2, "kappa": 4, "mobility": 0.5},
  "initial": {"eta1": 0, "eta2": 1},
  "drops": {"at": [[3, 44]], "radius": 18, "width": 2.83, "inside": {"eta1": 1, "eta2": 0}},
  "output": {"integrals": {"area": "eta1^2/(eta1^2 + eta2^2)"}},
  "time": {"end": 50}
}"#;
const NUCLEUS: &str = r#"drops={"at": [[1, 20]], "radius": 5, "width": 1.5, "time": 1}"#;
const SHEAR: &str = r#"flow={"viscosity": 0.5, "density": 1, "initial_velocity": ["0.2*sin(pi*y/27)", 0]}"#;

impl Trial {
    fn with(&mut self, hardware: &Hardware, fields: &[(&str, &[f64])]) -> Self {
        let problem = self.simulation.problem.clone();
        Self::of(self.simulation.with_fields(fields, &problem, hardware).unwrap(), self.analysis.clone())
    }
}

/// Allen and Cahn (1979): a closed boundary loses the area 2π·L·κ in unit time.
#[test]
fn a_round_grain_across_the_corner_shrinks_by_its_curvature() {
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, GRAINS, &[]);
        let [early, late] = [10.0, 50.0].map(|time| trial.until(time).column("area"));
        assert_within((early - late) / 40.0, 2.0 * PI * 0.5 * 4.0, 0.02, "the loss of area");
    }
}

#[test]
fn grains_and_drops_fill_the_fractions_of_a_mixture() {
    let keys = ["initial={}", "grains.count=7", r#"drops={"count": 2, "radius": 4, "inside": {"c3": 1}}"#];
    let [on_cpu, on_gpu] =
        both_devices().map(|hardware| Trial::new(&hardware, TERNARY, &keys).measure().fields);
    let without = Trial::new(&Hardware::Cpu, TERNARY, &keys[..2]).measure().fields;
    for (a, b) in on_cpu.iter().zip(&on_gpu) {
        assert!(a.min > -1e-5 && (0.99..1.00001).contains(&a.max) && (a.mass - b.mass).abs() < 1e-2);
    }
    assert!(on_cpu[2].mass > without[2].mass + 10.0);
    assert!(refusal(TERNARY, &["grains.count=7"]).contains("initial.c1: `grains` fills this field"));
    assert!(
        refusal(TERNARY, &[r#"drops={"count": 1, "radius": 2, "inside": {"c1": 0.7, "c2": 0.7}}"#])
            .contains("sum to 1")
    );
}

#[test]
fn an_adaptive_grid_starts_from_the_same_drops() {
    let keys =
        ["grid={\"cells\": [128, 128]}", "initial.c=0", r#"drops={"count": 2, "radius": 9, "gap": 5}"#];
    let [uniform, refined] = [&keys[..], &[&keys[..], &["grid.adaptive.levels=2"]].concat()]
        .map(|keys| Trial::new(&Hardware::Cpu, BINARY, keys).field(0));
    assert!(distance(&uniform, &refined) < 1e-3 && uniform.iter().any(|&c| c > 0.99));
    assert!(refusal(BINARY, &[keys[0], "grid.adaptive.levels=2", NUCLEUS]).contains("a nucleus would land"));
}

/// After either, a run must go on as a new one from that state does.
#[test]
fn a_nucleus_and_a_field_that_is_set_start_each_scheme_afresh() {
    let cases = [
        (gpu(), &["time.scheme=multistep"][..]),
        (gpu(), &["time.scheme=multistep", SHEAR]),
        (Hardware::Cpu, &["time.scheme=multistep", SHEAR]),
        (Hardware::Cpu, &["time.scheme=multistep"]),
        (Hardware::Cpu, &["time.scheme=multistep", "mask=x + y < 50"]),
        (Hardware::Cpu, &["time.scheme=multistep", "grid.solver=multigrid"]),
        (gpu(), &["time.scheme=etdrk2"]),
        (Hardware::Cpu, &["time.scheme=imex1"]),
        (Hardware::Cpu, &["time.scheme=bdf2"]),
        (Hardware::Cpu, &["time.scheme=ssav2"]),
        (Hardware::Cpu, &["time.scheme=midpoint"]),
    ];
    for (hardware, keys) in cases {
        let keys = [
            keys,
            &[
                "time.dt=0.125",
                "initial.c=0.15 + 0.1*sin(2*pi*x/36)",
                r#"time.stabiliser={"bulk": 2, "gradient": 1}"#,
            ],
        ]
        .concat();
        let mut plain = Trial::new(&hardware, BINARY, &keys);
        let covered = plain
            .sample(|x, y| 0.5 - 0.5 * (((x - 1.0).abs().min(37.0 - x).hypot(y - 20.0) - 5.0) / 1.5).tanh());
        let laid = Vec::from_iter(
            plain.until(1.0).field(0).iter().zip(covered).map(|(c, share)| c + (1.0 - c) * share),
        );
        let mut set = plain.with(&hardware, &[("c", &laid)]);
        let mut nucleated = Trial::new(&hardware, BINARY, &[&keys[..], &[NUCLEUS]].concat());
        let inside = |values: Vec<f64>| Vec::from_iter(values.into_iter().filter(|value| !value.is_nan()));
        assert!(distance(&inside(nucleated.until(1.0).field(0)), &inside(laid)) < 1e-5, "{keys:?}");
        let [set, nucleated] = [&mut set, &mut nucleated].map(|trial| inside(trial.until(2.0).field(0)));
        assert!(distance(&set, &nucleated) < 1e-4, "{keys:?}: {}", distance(&set, &nucleated));
    }
}

#[test]
fn automatic_steps_land_on_each_nucleus() {
    let times = [0.3, 7.0, 7.0, 41.5];
    let drops =
        format!(r#"drops={{"at": [[9, 7], [27, 7], [9, 20], [27, 20]], "radius": 3, "time": {times:?}}}"#);
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, BINARY, &["initial.c=0", "model.mobility=0.01", &drops]);
        // A profile of width w adds π³w²/12 to the area of a disc.
        let mass = 9.0 * PI + PI.powi(3) / 12.0;
        for (time, count) in [(0.1 * 3.0, 1.0), (20.0, 3.0), (100.0, 4.0)] {
            assert_within(trial.until(time).measure().fields[0].mass, count * mass, 0.01, "the mass");
        }
    }
}

#[test]
fn a_nucleus_outside_the_logarithms_is_refused_before_the_run() {
    let blend = ["model.potential=c*log(c) + (1 - c)*log(1 - c) + 2.5*c*(1 - c)", NUCLEUS];
    assert!(
        refusal(BINARY, &[blend[0], blend[1], "drops.inside.c=1.3"]).contains("not finite inside a nucleus")
    );
    let mut trial = Trial::new(&Hardware::Cpu, BINARY, &[blend[0], blend[1], "drops.inside.c=0.9"]);
    assert!(trial.until(1.0).measure().fields[0].max > 0.85);
}
