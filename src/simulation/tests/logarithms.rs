//! Logarithms at the edge of their domain.

use super::*;

const BLEND: &str = r#"{
  "grid": {"cells": [32, 24]},
  "model": {"type": "cahn-hilliard", "potential": "c*log(c) + (1 - c)*log(1 - c) + 4*c*(1 - c)", "kappa": 4},
  "initial": {"c": "0.4 + 0.1*noise()"},
  "time": {"end": 100}
}"#;

#[test]
fn a_fixed_step_that_leaves_the_domain_is_retried_whenever_anyone_looks() {
    for (hardware, scheme) in
        both_devices().iter().flat_map(|h| ["imex1", "etdrk2", "ssav2"].map(|scheme| (h, scheme)))
    {
        // With no stabiliser in the bulk, these steps overshoot.
        let overrides = [&format!("time.scheme={scheme}"), "time.dt=0.25", "time.stabiliser.gradient=4"];
        let (mut watched, mut unwatched) =
            (Trial::new(hardware, BLEND, &overrides), Trial::new(hardware, BLEND, &overrides));
        let mass = watched.measure().fields[0].mass;
        for step in 1..=100 {
            let c = watched.until(0.25 * f64::from(step)).measure().fields.remove(0);
            assert!(c.min > -1e-5 && c.max < 1.0 + 1e-5, "{scheme}: {c:?}");
            assert_within(c.mass, mass, 1e-6, "mass");
        }
        assert!(watched.field(0) == unwatched.until(25.0).field(0), "{scheme}");
        assert!(watched.simulation.rejected_steps > 0 && watched.simulation.steps == 100, "{scheme}");
    }
}

#[test]
fn an_absent_component_gives_no_nan() {
    let surfactant = r#"model={"type": "surfactant", "cn": 2}"#;
    let cases: [&[&str]; 5] = [
        &[surfactant, r#"initial={"phi": "0.1*noise()", "psi": 0}"#],
        &[surfactant, r#"initial={"phi": "tanh(y - 12)", "psi": "0.05*(x < 16)"}"#],
        &[
            r#"model={"type": "hydrogel", "segment_lengths": [6, 6, 6]}"#,
            r#"initial={"phi1": 0, "phi2": "0.4 + 0.1*noise()"}"#,
        ],
        &["initial.c=0.9*(x < 16)", "model.mobility=c*(1 - c)"],
        // With a constant mobility, an empty cell is so stiff that this takes a few hundred steps.
        &["initial.c=x < 3", "grid.cells=[6, 2]", "time.end=2e-5"],
    ];
    for (case, hardware) in cases.into_iter().flat_map(|case| both_devices().map(|hardware| (case, hardware)))
    {
        let mut trial = Trial::new(&hardware, BLEND, case);
        let end = trial.simulation.problem.time.end.min(5.0);
        let (first, last) = (trial.measure(), trial.until(end).measure());

        assert!(last.energy < first.energy, "{case:?}: {first:?} to {last:?}");
        for (start, end) in first.fields.iter().zip(&last.fields) {
            assert!(
                (end.mass - start.mass).abs() < 1e-3 && (start.max > 0.0 || end.max < 1e-5),
                "{case:?}: {start:?} to {end:?}"
            );
        }
    }
}
