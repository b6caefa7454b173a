//! `spinodal phases`, databases in files, and the measured phases and grains of a run.

use std::fs;

use serde_json::Value;

use crate::workspace::*;

/// A regular solution with a critical temperature of 1000 K. At 800 K its binodal is at 0.144794 and 0.855206.
const DATABASE: &[u8] = b"$ Latin-1: \xe9\r\nphase solid % 1 1 !\r\nconst solid :a,b: !\r\nfun omega 1 2*R*1000; 3000 n !\r\n\
    para g(solid,a;0) 1 0; 3000 n !\r\npara g(solid,b;0) 1 0; 3000 n !\r\npara l(solid,a,b;0) 1 omega#; 3000 n !\r\n\
    para mq(solid&a,*;0) 1 R*T*ln(1e-20); 3000 n !\r\npara mq(solid&b,*;0) 1 R*T*ln(1e-20); 3000 n !\r\n";

const ALLOY: &str = r#"{
  "grid": {"cells": [128], "size": [32e-9], "boundary": "no-flux"},
  "model": {"type": "alloy", "database": "ab.tdb", "phase": "solid", "elements": ["A", "B"], "kelvin": 800,
            "molar_volume": 1e-5, "kappa": 1e-10},
  "initial": {"A": "0.4 + 0.2*cos(pi*x/32e-9)"},
  "time": {"end": 1e6},
  "output": {"frames": false, "phases": {"count": 3}}
}"#;

fn with_database() -> Workspace {
    let workspace = Workspace::with(ALLOY);
    fs::write(workspace.path("ab.tdb"), DATABASE).unwrap();
    workspace
}

/// The entries of each row of a table but its header.
fn rows_of(workspace: &Workspace, name: &str) -> Vec<Vec<String>> {
    let text = fs::read_to_string(workspace.path(name)).unwrap();
    text.lines().skip(1).map(|line| line.split(',').map(String::from).collect()).collect()
}

#[test]
fn phases_gives_the_tie_line_and_draws_it() {
    let workspace = with_database();
    let printed = workspace.expect(0, &["phases", "case.json", "--json", "--out", "gap.svg"]).0;
    let found: Value = serde_json::from_str(&printed).unwrap();
    assert!(
        found["is_spinodal"] == true
            && (found["phases"][1]["fields"]["A"].as_f64().unwrap() - 0.144794).abs() < 1e-6
    );
    assert!(fs::read_to_string(workspace.path("gap.svg")).unwrap().contains("binodal"));

    let printed =
        workspace.expect(0, &["phases", "case.json", "--json", "--vary", "model.kelvin=500..1100"]).0;
    let rows = &serde_json::from_str::<Value>(&printed).unwrap()["vary"];
    // The spinodal is where 4c(1 − c) is T over the critical temperature.
    assert!(
        rows[25]["value"] == 750.0 && (rows[25]["spinodal"][0].as_f64().unwrap() - 0.25).abs() < 1e-3,
        "{}",
        rows[25]
    );
    assert!(
        rows[49]["binodal"].as_array().unwrap().len() == 2
            && rows[51]["binodal"].as_array().unwrap().is_empty()
    );

    assert!(
        workspace
            .expect(0, &["phases", "fe-cr-ni", "--out", "triangle.svg"])
            .0
            .contains("inside the spinodal")
    );
    assert!(
        workspace
            .expect(2, &["phases", "case.json", "--set", "model.phase=liquid"])
            .1
            .contains("no phase LIQUID")
    );
    assert!(
        workspace.expect(2, &["phases", "case.json", "--vary", "model.kelvin=500"]).1.contains("KEY=A..B")
    );
}

#[test]
fn a_run_measures_its_phases_and_resumes_without_its_database() {
    let workspace = with_database();
    workspace.expect(0, &["run", "case.json", "--device", "cpu", "--out", "alloy"]);
    fs::remove_file(workspace.path("ab.tdb")).unwrap();
    workspace.expect(0, &["resume", "alloy", "--device", "cpu", "--set", "time.end=2e6"]);

    let rows = rows_of(&workspace, "alloy/phases.csv");
    let last: Vec<f64> = rows.last().unwrap().iter().map(|entry| entry.parse().unwrap()).collect();
    let lever_rule = (0.855206 - 0.4) / (0.855206 - 0.144794);
    assert!(
        last[..2] == [2e6, 1.0] && (last[2] - lever_rule).abs() < 0.01 && (last[3] - 0.144794).abs() < 1e-3,
        "{last:?}"
    );
    assert!(fs::read_to_string(workspace.path("alloy/report.html")).unwrap().contains("phases.svg"));
    assert!(fs::read_to_string(workspace.path("alloy/phases.svg")).unwrap().contains("cells"));
}

#[test]
fn the_grains_fill_the_box_and_grow() {
    let workspace = Workspace::with(
        r#"{
          "grid": {"cells": [64, 64]}, "model": {"type": "grain-growth"}, "grains": {"count": 60, "width": 1},
          "time": {"end": 30}, "output": {"droplets": {"count": 2}, "frames": false}
        }"#,
    );
    workspace.expect(0, &["run", "case.json", "--device", "cpu", "--out", "grains"]);
    let rows = rows_of(&workspace, "grains/droplets.csv");
    let [first, last] = ["0.0", "30.0"].map(|time| {
        let volumes: Vec<f64> =
            rows.iter().filter(|row| row[0] == time).map(|row| row[2].parse().unwrap()).collect();
        assert_eq!(volumes.iter().sum::<f64>(), 64.0 * 64.0);
        volumes.len()
    });
    assert!(first >= 60 && last < first, "{first} grains, and then {last}");
}

#[test]
fn a_fraction_that_ends_below_zero_gets_a_warning() {
    let workspace = Workspace::with(
        r#"{
          "grid": {"cells": [32]}, "model": {"type": "mixture", "components": {"a": {"mobility": 1}, "b": {"mobility": 1}},
          "chi": [[0, 12], [12, 0]], "log_floor": 0.05}, "initial": {"a": "0.5 + 0.3*cos(2*pi*x/32)"},
          "time": {"end": 20}, "output": {"frames": false}
        }"#,
    );
    assert!(workspace.run(0, "cpu", &[]).contains("ends as low as -"));
    assert!(!workspace.run(0, "cpu", &["model.chi=[[0, 2.5], [2.5, 0]]"]).contains("ends as low"));
}
