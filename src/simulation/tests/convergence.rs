//! Growth rates from linear theory, and orders of accuracy.

use std::f64::consts::TAU;

use super::*;

#[test]
fn a_small_mode_grows_as_linear_theory_says() {
    let grid = r#"grid={"cells": [64, 60], "size": [16, 20], "boundary": ["periodic", "no-flux"]}"#;
    let shape = "1e-3*cos(2*pi*x/16)*cos(pi*y/20)";
    let k2 = (TAU / 16.0).powi(2) + (TAU / 40.0).powi(2);
    // At c = ½ the double well has f″ = −1. With c₃ = 0, Boyer et al.'s (2) has M₀/2σ for its mobility.
    let ternary = 0.5 / 2.0 * k2 * (12.0 / 5.0 - 1.5 * 5.0 * k2);
    let (binary, fractions) =
        (format!("initial.c=0.5 + {shape}"), format!(r#"initial={{"c1": "0.5 + {shape}", "c3": 0}}"#));
    let cases: [(&str, &[&str], f64); 5] = [
        (BINARY, &[&binary], k2 * (1.0 - k2)),
        (BINARY, &[&binary, "time.scheme=imex1", "time.dt=0.01"], k2 * (1.0 - k2)),
        (BINARY, &[&binary, "model.mobility=2*c*(1 - c)"], 0.5 * k2 * (1.0 - k2)),
        (BINARY, &[&binary, "model.type=allen-cahn", "model.mobility=0.2"], 0.2 * (1.0 - k2)),
        (TERNARY, &[&fractions], ternary),
    ];
    for hardware in both_devices() {
        for (text, overrides, rate) in cases {
            let mut trial = Trial::new(&hardware, text, &[&[grid], overrides].concat());
            let [before, after] = [0.0, 10.0].map(|time| trial.until(time).measure().fields[0].max - 0.5);
            assert_within((after / before).ln() / 10.0, rate, 0.01, &format!("{overrides:?}"));
        }
    }
}

#[test]
fn each_scheme_shows_its_order_in_time() {
    let smooth = "initial.c=0.5 + 0.3*cos(2*pi*x/36)*cos(2*pi*y/27) + 0.1*sin(4*pi*x/36)";
    let models: [&[&str]; 3] = [
        &[],
        &["model.mobility=4*c*(1 - c)"],
        &["model.potential=c^2*(1 - c)^2 + 0.2*c*sin(t)*cos(2*pi*x/36)"],
    ];
    for model in models {
        let solve = |hardware: &Hardware, keys: &[&str]| {
            Trial::new(hardware, BINARY, &[&[smooth], model, keys].concat()).until(4.0).field(0)
        };
        let exact = solve(&Hardware::Cpu, &["precision=f64", "time.dt=0.001"]);
        for hardware in both_devices() {
            for (scheme, expected) in
                [("time.scheme=imex1", 1.0), ("time.scheme=etdrk2", 2.0), ("time.scheme=multistep", 2.0)]
            {
                let [coarse, fine] = ["time.dt=0.125", "time.dt=0.0625"]
                    .map(|dt| distance(&solve(&hardware, &[scheme, dt]), &exact));
                assert!(
                    (order(coarse, fine) - expected).abs() < 0.15,
                    "{model:?} {scheme}: {coarse} to {fine}"
                );
            }
            let [loose, tight] = ["time.tolerance=1e-2", "time.tolerance=1e-4"]
                .map(|key| distance(&solve(&hardware, &[key, "time.scheme=etdrk2"]), &exact));
            assert!(loose < 2e-2 && tight < 2e-4 && tight < 0.1 * loose, "{model:?}: {loose} and {tight}");
        }
    }
}

#[test]
fn stencils_are_second_order_in_space() {
    // The factor keeps the mobility a formula, so that the stencil kernels run, without changing it.
    let paths = ["model.mobility=1", "model.mobility=1 + (c > 9)"];
    for (hardware, path) in both_devices().iter().flat_map(|hardware| paths.map(|path| (hardware, path))) {
        let [coarse, fine] = ["grid.cells=[24, 20]", "grid.cells=[48, 40]"].map(|cells| {
            let keys = [cells, "initial.c=0.5 + 0.3*cos(2*pi*x/36)*cos(2*pi*y/27)", "time.dt=0.05"];
            let spectral = Trial::new(hardware, BINARY, &keys).until(2.0).field(0);
            distance(
                &Trial::new(hardware, BINARY, &[&keys[..], &[path, "grid.derivatives=stencil"]].concat())
                    .until(2.0)
                    .field(0),
                &spectral,
            )
        });
        assert!((order(coarse, fine) - 2.0).abs() < 0.15, "{path}: {coarse} to {fine}");
    }
}

#[test]
fn a_variable_mobility_converges_to_an_exact_solution() {
    // ∂ₜc = ∇·(c∇c) has the solution (1 − x²)/(1 + 6t) + const·(1 + 6t)^(−1/3), here far from the walls.
    let model = r#"model={"type": "cahn-hilliard", "potential": "c^2/2", "kappa": 1e-9, "mobility": "c"}"#;
    let grid = r#"grid={"cells": [200], "size": [4], "origin": [-2], "boundary": "no-flux"}"#;
    for hardware in both_devices() {
        let field = Trial::new(&hardware, BINARY, &[model, grid, "initial.c=5 - x^2"]).until(0.01).field(0);
        let exact = |x: f64| 5.0 * 1.06f64.powf(-1.0 / 3.0) - x * x / 1.06;
        let expected: Vec<f64> = (80..120).map(|i| exact(0.02 * (f64::from(i) + 0.5) - 2.0)).collect();
        assert!(distance(&field[80..120], &expected) < 3e-4, "{}", distance(&field[80..120], &expected));
    }
}
