//! The schemes that solve each step by Newton's method.

use super::*;

const MICROEMULSION: &str = r#"{
  "grid": {"cells": [48], "size": [12], "boundary": "no-flux"},
  "model": {"type": "microemulsion"},
  "initial": {"phi": "0.2 + 0.6*cos(pi*x/2) + 0.1*cos(pi*x/12)"},
  "time": {"end": 1, "scheme": "midpoint", "dt": 0.01},
  "precision": "f64"
}"#;
/// Half of Boyer and Minjeaud's lens, in a smaller box with wider interfaces.
const LENS: [&str; 2] = [
    r#"grid={"cells": [30, 48], "size": [0.2, 0.32], "origin": [0, -0.16], "boundary": "no-flux"}"#,
    "precision=f64",
];

#[test]
fn the_midpoint_scheme_meets_its_energy_identity() {
    // Sharma and Tierra, (3.4). In 1D, the flux −M∇μ is the running sum of the rate.
    let (dt, spacing, mobility) = (0.01, 0.25, 0.1);
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, MICROEMULSION, &[]);
        for step in 1..=10 {
            let (old, before) = (trial.field(0), trial.measure().energy);
            let (new, after) = (trial.until(dt * f64::from(step)).field(0), trial.measure());
            let fluxes = new.iter().zip(&old).scan(0.0, |flux, (new, old)| {
                *flux += (new - old) * spacing / dt;
                Some(*flux)
            });
            let dissipated = dt * spacing / mobility * fluxes.map(|flux: f64| flux * flux).sum::<f64>();
            assert_within(before - after.energy, dissipated, 1e-8, "the fall of the energy");
            assert!(
                after.other("newton_iterations") >= Some(2.0) && after.other("krylov_iterations") > Some(2.0)
            );
        }
    }
}

#[test]
fn implicit_schemes_have_their_orders() {
    let solve =
        |hardware: &Hardware, keys: &[&str]| Trial::new(hardware, MICROEMULSION, keys).until(0.08).field(0);
    let exact = solve(&Hardware::Cpu, &["time.scheme=etdrk2", "time.dt=1e-5"]);
    for hardware in both_devices() {
        for (scheme, expected) in
            [("time.scheme=midpoint", 2.0), ("time.scheme=bdf2", 2.0), ("time.scheme=implicit", 1.0)]
        {
            let [coarse, fine] = ["time.dt=0.002", "time.dt=0.001"]
                .map(|dt| distance(&solve(&hardware, &[scheme, dt]), &exact));
            assert!((order(coarse, fine) - expected).abs() < 0.15, "{scheme}: {coarse} to {fine}");
        }
    }
}

#[test]
fn boyer_and_minjeauds_schemes_rank_as_they_found() {
    let drop = |hardware: &Hardware, scheme: &str, dt: f64| {
        let time =
            format!(r#"time={{"end": 1, "scheme": "{scheme}", "dt": {dt}, "solver_tolerance": 1e-4}}"#);
        let keys = [LENS[0], LENS[1], "model.surface_tensions=[1, 0.8, 0.4]", &time];
        Trial::new(hardware, preset("lens"), &keys).until(1.0).field(2)
    };
    let exact = drop(&Hardware::Cpu, "bdf2", 0.005);
    for hardware in both_devices() {
        let errors = ["implicit", "semi-implicit", "convex-concave"]
            .map(|scheme| distance(&drop(&hardware, scheme, 0.1), &exact));
        assert!(1.5 * errors[0] < errors[1] && 1.2 * errors[1] < errors[2], "{errors:?}");
    }
}

#[test]
fn the_semi_implicit_scheme_lowers_the_energy_under_total_spreading() {
    for hardware in both_devices() {
        let keys =
            [LENS[0], LENS[1], "time.scheme=semi-implicit", "time.dt=0.01", "time.solver_tolerance=1e-4"];
        let mut trial = Trial::new(&hardware, preset("lens-total-spreading"), &keys);
        let energies: Vec<f64> =
            (0..12).map(|step| trial.until(0.01 * f64::from(step)).measure().energy).collect();
        assert!(energies.is_sorted_by(|a, b| a > b) && trial.simulation.rejected_steps == 0, "{energies:?}");
    }
}

#[test]
fn a_step_that_cannot_be_solved_is_halved_or_refused() {
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, MICROEMULSION, &["time.dt=20", "time.end=20"]);
        let before = trial.measure().energy;
        assert!(trial.until(20.0).measure().energy < before && trial.simulation.rejected_steps > 0);
    }
    // No root of the step's equation lies past this blow-up, so Newton cannot stumble on one.
    let keys = [
        "model.type=allen-cahn",
        "model.potential=-exp(c)",
        "time.scheme=implicit",
        "time.dt=5",
        r#"grid={"cells": [4]}"#,
    ];
    let error =
        Trial::new(&Hardware::Cpu, BINARY, &keys).simulation.step_towards(5.0).unwrap_err().to_string();
    assert!(error.contains("even a step of"), "{error}");
}

#[test]
fn vacuum_reduction_shrinks_the_void() {
    for hardware in both_devices() {
        let voids = [0, 18, 25].map(|s| {
            let keys = [
                "grid.cells=[40, 40]",
                "parameters.width=0.25",
                "time.dt=0.01",
                &format!("model.vacuum_reduction={s}"),
            ];
            let mut trial = Trial::new(&hardware, preset("triple-junction"), &keys);
            let (first, last) = (trial.measure(), trial.until(2.0).measure());
            assert_within(last.fields[0].mass, first.fields[0].mass, 1e-6, "mass");
            last.other("void_area").unwrap()
        });
        assert!(voids[0] > 2.0 * voids[1] && voids[1] > 1.2 * voids[2], "{voids:?}");
    }
}
