//! Surface tensions, absent phases and Young's angles.

use super::*;

#[test]
fn a_flat_interface_carries_its_surface_tension() {
    let (grid, step) =
        (r#"grid={"cells": [96, 3], "size": [32, 1], "boundary": "no-flux"}"#, "0.5 + 0.5*tanh(x - 16)");
    let pair = |moving: &str, absent: &str| format!(r#"initial={{"{moving}": "{step}", "{absent}": 0}}"#);
    let cases = [
        // ∫√(2κf) dc
        (BINARY, format!("initial.c={step}"), 2f64.sqrt() / 6.0),
        (TERNARY, pair("c1", "c3"), 1.0),
        (TERNARY, pair("c1", "c2"), 0.8),
        (TERNARY, pair("c2", "c1"), 1.4),
    ];
    for hardware in both_devices() {
        for ((text, initial, tension), derivatives) in
            cases.iter().flat_map(|case| [(case, "auto"), (case, "stencil")])
        {
            let mut trial =
                Trial::new(&hardware, text, &[grid, initial, &format!("grid.derivatives={derivatives}")]);
            assert_within(trial.until(100.0).measure().energy, *tension, 0.01, initial);
        }
    }
}

#[test]
fn an_absent_phase_stays_absent_and_leaves_the_binary_model() {
    let shape = "0.5 + 0.2*cos(2*pi*x/36)*cos(2*pi*y/27) + 0.1*sin(4*pi*x/36)";
    for hardware in both_devices() {
        for (moving, absent, sigma) in [(0, 2, 1.0), (0, 1, 0.8), (1, 0, 1.4)] {
            // Boyer et al. (2009), (1), with ε = 5 and M₀ = ½.
            let binary = format!(
                r#"model={{"type": "cahn-hilliard", "potential": "12/5*{sigma}*c^2*(1 - c)^2", "kappa": "7.5*{sigma}", "mobility": "0.25/{sigma}"}}"#
            );
            let mut binary =
                Trial::new(&hardware, BINARY, &[&binary, &format!("initial.c={shape}"), "time.dt=0.1"]);
            let initial = format!(r#"initial={{"c{}": "{shape}", "c{}": 0}}"#, moving + 1, absent + 1);
            let mut ternary = Trial::new(&hardware, TERNARY, &[&initial, "time.dt=0.1"]);
            let difference = distance(&ternary.until(80.0).field(moving), &binary.until(80.0).field(0));
            let (found, expected) = (ternary.measure(), binary.measure());
            assert!(difference < 1e-4 && expected.fields[0].max > 0.9, "{initial}: {difference}");
            assert!(found.fields[absent].max.max(-found.fields[absent].min) < 1e-5, "{found:?}");
            assert_within(found.energy, expected.energy, 1e-5, "energy");
        }
    }
}

#[test]
fn the_lens_reaches_youngs_angles() {
    // Half of the preset's lens, by symmetry, on a coarser grid.
    let (nx, ny, h) = (50, 60, 0.005);
    let grid = format!(
        r#"grid={{"cells": [{nx}, {ny}], "size": [0.25, 0.3], "origin": [0, -0.15], "boundary": "no-flux"}}"#
    );
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, preset("lens"), &[&grid, "time.tolerance=3e-3"]);
        let (c1, c2) = (trial.until(40.0).field(0), trial.field(1));
        let c3: Vec<f64> = c1.iter().zip(&c2).map(|(c1, c2)| 1.0 - c1 - c2).collect();
        // Where a phase crosses one half in a column of cells.
        let crossing = |field: &[f64], i: usize| {
            let (j, below, above) = (0..ny - 1)
                .map(|j| (j, field[j * nx + i] - 0.5, field[(j + 1) * nx + i] - 0.5))
                .find(|(_, a, b)| a * b <= 0.0)
                .unwrap();
            ((i as f64 + 0.5) * h, (j as f64 + 0.5 + below / (below - above)) * h)
        };
        let width = (0..nx).filter(|i| (0..ny).any(|j| c3[j * nx + i] > 0.99)).count();
        let [(y1, r1), (y2, r2)] = [&c1, &c2]
            .map(|field| fit_circle(&(0..width * 9 / 10).map(|i| crossing(field, i)).collect::<Vec<_>>()));
        // The caps meet on their circles' common chord, and the outer interface is flat.
        let junction = 0.5 * (y1 + y2) + 0.5 * (r1 * r1 - r2 * r2) / (y2 - y1);
        let [upper, lower] =
            [(junction - y1) / r1, (y2 - junction) / r2].map(|cosine| cosine.acos().to_degrees());
        assert!((crossing(&c1, nx - 1).1 - junction).abs() < h);

        // Each phase's angle, from the triangle of tensions σ₁₂ = 1, σ₁₃ = 0.8 and σ₂₃ = 1.4.
        let young = |a: f64, b: f64, opposite: f64| {
            ((opposite * opposite - a * a - b * b) / (2.0 * a * b)).acos().to_degrees()
        };
        let angles = [
            (180.0 - upper, young(1.0, 0.8, 1.4)),
            (180.0 - lower, young(1.0, 1.4, 0.8)),
            (upper + lower, young(0.8, 1.4, 1.0)),
        ];

        assert!(angles.iter().all(|(found, expected)| (found - expected).abs() < 3.0), "{angles:?}");
    }
}
