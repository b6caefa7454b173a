//! Frames and rows that lie within the steps.

use crate::resume::{assert_same, results};
use crate::workspace::*;

const QUENCH: &str = r#"{
  "grid": {"cells": [64, 64]},
  "model": {"type": "cahn-hilliard"},
  "initial": {"c": "0.5 + 0.05*noise()"},
  "time": {"end": 2000},
  "output": {"frames": false, "diagnostics": {"count": 11}}
}"#;

fn steps(workspace: &Workspace) -> f64 {
    workspace.record()["steps"].as_f64().unwrap()
}

/// The start and the end are those of the preset `spinodal-2d`, and like that preset's the grid is large enough
/// to keep no copy of its state. A smaller grid has each step with a row measured, and so takes more steps.
#[test]
fn many_rows_cost_few_steps_and_keep_their_times() {
    let workspace = Workspace::with(QUENCH);
    let large = "grid.cells=[256, 256]";
    workspace.run(0, "cpu", &[large]);
    let steps_with_few_rows = steps(&workspace);
    let few_energies = workspace.column("energy");

    workspace.run(0, "cpu", &[large, "output.diagnostics.count=3001", "output.fields.times=[100.05]"]);
    assert!(steps(&workspace) < 1.1 * steps_with_few_rows, "{} steps", steps(&workspace));
    let times = workspace.column("time");
    assert_eq!(times.len(), 3001);
    assert!((0..).zip(&times).all(|(row, time)| (time - f64::from(row) / 1.5).abs() < 1e-11));

    let energies = workspace.column("energy");
    assert!(energies.windows(2).all(|pair| pair[1] < pair[0] * (1.0 + 1e-6)));
    for (found, expected) in energies.iter().step_by(300).zip(few_energies) {
        assert!((found / expected - 1.0).abs() < 3e-3, "{found}, not {expected}");
    }
}

/// The run stops after every batch of steps, so some checkpoints follow a step with rows and some do not.
#[test]
fn a_run_resumes_exactly_between_rows() {
    let overrides = [
        "time.end=3",
        r#"output.diagnostics={"times": [0.3, 0.301, 0.302, 2.999]}"#,
        r#"output.frames={"times": [0.3005, 1], "size": 24}"#,
        "output.structure_factor.times=[0.3015]",
    ];
    for (device, mobility) in [("cpu", "1"), ("cpu", "4*c*(1 - c)"), ("gpu", "1")] {
        let mobility = format!("model.mobility={mobility}");
        let overrides = [&overrides[..], &[&mobility]].concat();
        let workspace = Workspace::with(QUENCH);
        workspace.run(0, device, &overrides);
        let unbroken = results(&workspace.path("out"));
        assert_eq!(workspace.column("time"), [0.0, 0.3, 0.301, 0.302, 2.999, 3.0]);

        let mut arguments = vec!["run", "case.json", "--out", "out", "--force", "--device", device];
        arguments.extend(overrides.iter().flat_map(|assignment| ["--set", assignment]));
        workspace.expect(130, &[&arguments[..], &["--wall-limit", "0.000001s"]].concat());
        // A GPU takes long to start, so it stops only a few times.
        let stops = if device == "cpu" { 8 } else { 2 };
        for _ in 0..stops {
            workspace.expect(130, &["resume", "out", "--device", device, "--wall-limit", "0.000001s"]);
        }
        workspace.expect(0, &["resume", "out", "--device", device]);
        assert_same(&results(&workspace.path("out")), &unbroken);
    }
}
