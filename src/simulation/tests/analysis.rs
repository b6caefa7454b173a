//! Measures of patterns, against geometry.

use std::f64::consts::{PI, TAU};

use super::*;
use crate::diagnostics::StructureFactor;

#[test]
fn a_single_mode_has_its_wavelength_and_peaks_at_its_wavenumber() {
    let cases = [
        (
            r#"grid={"cells": [60, 50], "size": [20, 20]}"#,
            "initial.c=0.5 + 0.1*cos(2*pi*(3*x + 4*y)/20)",
            4.0,
        ),
        (
            r#"grid={"cells": [200], "size": [50], "boundary": "no-flux"}"#,
            "initial.c=0.5 + 0.1*cos(pi*x/2)",
            4.0,
        ),
        (
            r#"grid={"cells": [24, 20, 18], "size": [6, 6, 6]}"#,
            "initial.c=0.5 + 0.1*sin(2*pi*(x + 2*y - 2*z)/6)",
            2.0,
        ),
    ];
    for ((grid, initial, wavelength), hardware) in
        cases.into_iter().flat_map(|case| both_devices().map(|hardware| (case, hardware)))
    {
        let mut trial = Trial::new(&hardware, BINARY, &[grid, initial]);
        assert_within(trial.measure().other("domain_length").unwrap(), wavelength, 1e-5, grid);
        let spectrum = StructureFactor::plan(&mut trial.simulation).unwrap();
        let mut shells = spectrum.measure(&mut trial.simulation).unwrap().wait().unwrap();
        shells.sort_by(|a, b| b[1].total_cmp(&a[1]));
        assert_within(shells[0][0], TAU / wavelength, 1e-9, grid);
        assert!(shells[1][1] < 1e-8 * shells[0][1], "{grid}: {shells:?}");
    }
}

#[test]
fn a_drop_has_its_area_volume_and_moments() {
    let drop = "(1 + tanh((12 - sqrt((x - 20)^2 + (y - 18)^2 + z^2))/2))/2";
    let integrals = r#"output.integrals={"moment": "c*x", "<a,\"b\">": "grad2(c)"}"#;
    for hardware in both_devices() {
        let grid = r#"grid={"cells": [48, 50], "size": [48, 40]}"#;
        let disc = Trial::new(&hardware, BINARY, &[grid, &format!("initial.c={drop}"), integrals]).measure();
        let other = |name| disc.other(name).unwrap();
        assert_within(other("interface_area"), TAU * 12.0, 0.02, "perimeter");
        assert_within(other("c_fraction"), PI * 144.0 / 1920.0, 0.02, "fraction");
        assert_within(other("moment") / disc.fields[0].mass, 20.0, 1e-3, "centroid");
        assert_within(other("<a,\"b\">"), TAU * 12.0 / 6.0, 0.03, "∫|∇c|²");

        let grid = r#"grid={"cells": [40, 40, 36], "origin": [0, 0, -18]}"#;
        let ball =
            Trial::new(&hardware, TERNARY, &[grid, "initial.c1=0", &format!("initial.c2={drop}")]).measure();
        let fractions = ["c1_fraction", "c2_fraction", "c3_fraction"].map(|name| ball.other(name).unwrap());
        assert_within(ball.other("interface_area").unwrap(), 4.0 * PI * 144.0, 0.03, "area");
        assert_within(fractions[1], 4.0 / 3.0 * PI * 1728.0 / 57600.0, 0.02, "fraction");
        assert!(fractions[0] == 0.0 && (fractions[1] + fractions[2] - 1.0).abs() < 1e-12);
    }
}

#[test]
fn interfaces_thinner_than_the_grid_draw_a_warning() {
    let warnings = |text, overrides: &[&str]| {
        Simulation::plan(&config(text, overrides), &Hardware::Cpu).unwrap().warnings.concat()
    };
    // The profile of c²(1 − c)² has the width √(8κ).
    assert!(warnings(BINARY, &["model.kappa=0.125"]).contains("about 1.0 cells wide"));
    assert!(warnings(TERNARY, &["model.epsilon=1.5"]).contains("about 1.5 cells wide"));
    assert_eq!(warnings(BINARY, &[]) + &warnings(TERNARY, &[]), "");
    assert_eq!(warnings(TERNARY, &["model.epsilon=1.99"]), "");
    assert!(warnings(TERNARY, &["model.epsilon=2.5", "flow.viscosity=1"]).contains("about 2.5 cells wide"));
    assert_eq!(warnings(BINARY, &["flow.viscosity=1"]), "");
}
