//! Flows, walls and masks, as users meet them.

use std::fs;

use serde_json::Value;

use crate::workspace::*;

const BUBBLE: &str = r#"{
  "grid": {"cells": [16, 20], "boundary": "no-flux"},
  "model": {"type": "n-phase", "surface_tensions": [[0, 1], [1, 0]], "mobility": 0.05},
  "flow": {"density": [1, 10], "viscosity": 1, "gravity": [0, -0.1], "solutes": {"Dye": {"initial": 1, "phases": [1]}}},
  "initial": {"phi1": "tanh((5 - sqrt((x - 8)^2 + (y - 8)^2))/2)"},
  "time": {"end": 2, "dt": 0.25},
  "output": {
    "fields": {"count": 2},
    "frames": {"count": 2, "size": 20, "views": {"phases": {}, "speed": {"field": "sqrt(u^2 + v^2) + p*Dye", "range": [0, 0.5]}}},
    "integrals": {"divergence": 1}
  }
}"#;

#[test]
fn velocity_and_pressure_reach_the_files_and_render_redraws_the_frames() {
    let workspace = Workspace::with(BUBBLE);
    for device in DEVICES {
        workspace.run(0, device, &[]);
        assert_eq!(
            workspace.names_in("out/final"),
            ["Dye.npy", "p.npy", "phi1.npy", "phi2.npy", "u.npy", "v.npy"]
        );
        let [rise, highest, own] =
            ["rise_velocity", "v_max", "divergence"].map(|name| *workspace.column(name).last().unwrap());
        assert!(rise > 0.02 && highest > rise && own == 320.0, "{rise}, {highest}, {own}");

        workspace.expect(0, &["render", "out", "--out", "again", "--force", "--device", device]);
        for frame in ["frames/000001.png", "frames-speed/000001.png"] {
            let [drawn, redrawn] =
                ["out", "again"].map(|run| image::open(workspace.path(run).join(frame)).unwrap().into_rgb8());
            assert!(drawn.iter().zip(redrawn.iter()).all(|(a, b)| a.abs_diff(*b) <= 1), "{frame}");
        }

        // With no contrast, the first pressure is the weight of the 19 cells above the lowest of a side.
        workspace.run(0, device, &["flow.density=10"]);
        let (_, pressure) = workspace.array::<f32>("out/fields/p_000000.npy");
        assert!((pressure[0] - pressure[19 * 16] - 19.0).abs() < 0.05, "{pressure:?}");
    }
}

#[test]
fn the_structure_factor_follows_a_flow_whose_rows_need_no_modes() {
    let workspace = Workspace::with(BUBBLE);
    for device in DEVICES {
        let [with, without] = ["output.analysis=true", "output.analysis=false"].map(|analysis| {
            workspace.run(0, device, &[analysis, "output.structure_factor.count=2", "output.frames=false"]);
            fs::read_to_string(workspace.path("out/structure_factor.csv")).unwrap()
        });
        assert!(with == without && !with.contains(",0.0\n"), "{without}");
    }
}

#[test]
fn bench_says_where_a_flows_time_goes() {
    let arguments =
        ["bench", "case.json", "--device", "cpu", "--json", "--seconds", "0.05", "--set", "time.dt=0.01"];
    let reports: Value = serde_json::from_str(&Workspace::with(BUBBLE).expect(0, &arguments).0).unwrap();
    let stages: Vec<&Value> =
        reports[0]["kernels"].as_array().unwrap().iter().map(|stage| &stage["name"]).collect();
    assert_eq!(stages, ["phases", "solutes", "momentum", "pressure"]);
}

#[test]
fn a_reckless_step_earns_a_warning_and_then_a_clear_error() {
    let message = Workspace::with(BUBBLE).run(1, "cpu", &["time.dt=50", "time.end=5000"]);
    assert!(message.contains("far above the flow's limit") && message.contains("lower time.dt"), "{message}");
}

#[test]
fn a_mask_may_be_an_image_and_is_not_needed_to_resume() {
    let workspace = Workspace::with(SMALL);
    let picture = image::GrayImage::from_fn(24, 16, |x, y| [if x < 6 && y < 4 { 0 } else { 255 }].into());
    picture.save(workspace.path("mask.png")).unwrap();
    workspace.run(0, "cpu", &["mask.file=mask.png"]);
    fs::remove_file(workspace.path("mask.png")).unwrap();
    workspace.expect(0, &["resume", "out", "--set", "time.end=2"]);
    let (_, field) = workspace.array::<f32>("out/final/c.npy");
    assert!(
        field.iter().enumerate().all(|(cell, value)| value.is_nan() == (cell % 24 < 6 && cell / 24 >= 12))
    );
}

#[test]
fn what_cannot_run_is_refused_with_the_key() {
    let cases = [
        ("flow.density=[1, 2, 3]", "flow.density", "one for each phase"),
        ("flow.viscosity=-1", "flow.viscosity", "must not be negative"),
        ("flow.velocity=[1, 0]", "flow.density", "no use for this"),
        ("flow.courant=2", "flow.courant", "not stable"),
        (r#"flow.fractions=["phi1^2"]"#, "flow.fractions[0]", "must be linear"),
        ("flow.sides.top=outlet", "flow.sides.top", "outflow"),
        ("flow.sides.top.velocity=[0, 1]", "flow.sides", "does not match"),
        ("flow.sides.top.value.phi1=1", "flow.sides.top.value.phi1", "nothing flows in"),
        ("flow.solutes.Dye.phases=[3]", "flow.solutes.Dye.phases[0]", "from 1 to 2"),
        ("flow.solutes.Dye.initial=log(x - 5)", "flow.solutes.Dye.initial", "not finite"),
        (r#"flow.initial_velocity=["1/(y < 5)", 0]"#, "flow.initial_velocity", "not finite"),
        ("flow.solutes.P={}", "flow", "two fields are called"),
        ("parameters.u=1", "parameters.u", "a field of this name"),
        ("time.scheme=ssav1", "time.scheme", "a flow can raise it"),
        (r#"model.elasticity.stiffness={"young": 1, "poisson": 0.3}"#, "flow", "does not flow"),
        ("output.frames.views.phases.field=v", "output.frames", "give its view a range"),
        ("walls.left.contact_angle=200", "walls.left.contact_angle", "in degrees"),
        ("walls.front.energy=1", "walls.front", "no z axis"),
    ];
    let workspace = Workspace::with(BUBBLE);
    for (assignment, key, words) in cases {
        let message = workspace.run(2, "cpu", &[assignment]);
        assert!(
            message.contains(key) && message.contains(words) && !workspace.path("out/run.json").exists(),
            "{assignment}: {message}"
        );
    }
}
