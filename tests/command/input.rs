//! Users' files, the checks before a run, and the help for editors and shells.

use std::fs;

use crate::workspace::{DEVICES, SMALL, Workspace};

#[test]
fn files_become_the_initial_state_on_both_devices() {
    let workspace = Workspace::with(SMALL);
    fs::create_dir(workspace.path("my data")).unwrap();
    let cases = [
        ("grey-16.png", "[5,3]", r#", "range": [0, 1.5]"#, 0.0, 0.1),
        ("f2-big-fortran.npy", "[5,3,2]", "", -1.75, 0.25),
    ];
    for (name, cells, range, first, slope) in cases {
        let fixture = format!("{}/src/input/fixtures/{name}", env!("CARGO_MANIFEST_DIR"));
        fs::copy(fixture, workspace.path("my data").join(name)).unwrap();
        let (grid, initial) = (
            format!(r#"grid={{"cells": {cells}}}"#),
            format!(r#"initial.c={{"file": "my data\\{name}"{range}}}"#),
        );
        for device in DEVICES {
            let brief = r#"time={"end": 1e-9, "dt": 1e-9}"#;
            workspace.run(0, device, &[&grid, &initial, brief, "output.frames=false"]);
            let values = workspace.array::<f32>("out/final/c.npy").1;
            let is_right = |(cell, value): (usize, &f32)| (value - first - slope * cell as f32).abs() < 1e-4;
            assert!(values.iter().enumerate().all(is_right), "{name} on {device}: {values:?}");
        }
    }
}

#[test]
fn a_run_that_cannot_fit_its_disk_does_not_start() {
    let workspace = Workspace::with(SMALL);
    let message = workspace.run(1, "cpu", &["grid.cells=[2048,2048]", "output.fields.count=100000000"]);
    assert!(
        message.contains("at least 1.68 PB of disk space") && !workspace.path("out").exists(),
        "{message}"
    );
}

#[test]
fn a_slow_size_runs_with_a_warning() {
    let log = Workspace::with(SMALL).run(0, "cpu", &["grid.cells=[31,16]"]);
    assert!(log.contains("nearest fast size is [32, 16]"), "{log}");
}

#[test]
fn completions_know_the_commands_and_flags() {
    let workspace = Workspace::with(SMALL);
    for shell in ["bash", "zsh", "fish", "PowerShell", "elvish"] {
        let script = workspace.expect(0, &["completions", shell]).0;
        assert!(script.contains("resume") && script.contains("emit-shaders"), "{shell}");
    }
    assert!(workspace.expect(2, &["completions", "csh"]).1.contains("bash"));
}

#[test]
fn the_schema_is_printed_whole() {
    let schema: serde_json::Value =
        serde_json::from_str(&Workspace::with(SMALL).expect(0, &["schema"]).0).unwrap();
    let model = schema["properties"]["model"]["$ref"].as_str().unwrap();
    assert_eq!(schema.pointer(&model[1..]).unwrap()["required"][0], "type");
}
