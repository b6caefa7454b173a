//! The default scheme: its accuracy late in a run, and what it costs.

use super::*;
use crate::time::Scheme;

const DEGENERATE: &str = "model.mobility=c*(1 - c)";

/// The root-mean-square difference, as a share of the deviation of `exact` from its mean.
fn error(field: &[f64], exact: &[f64]) -> f64 {
    let mean = exact.iter().sum::<f64>() / exact.len() as f64;
    let missed: f64 = field.iter().zip(exact).map(|(a, b)| (a - b).powi(2)).sum();
    (missed / exact.iter().map(|value| (value - mean).powi(2)).sum::<f64>()).sqrt()
}

#[test]
fn it_is_the_default_wherever_the_step_is_automatic() {
    let mask = "mask=x > 3";
    let cases: [(&[&str], Scheme); 8] = [
        (&[], Scheme::Multistep),
        (&[DEGENERATE], Scheme::Multistep),
        (&["model.temperature=1e-4"], Scheme::Multistep),
        (&[mask], Scheme::Multistep),
        (&["time.dt=0.1"], Scheme::Etdrk2),
        (&["time.scheme=etdrk2"], Scheme::Etdrk2),
        (&[mask, "time.dt=0.1"], Scheme::Bdf2),
        (&[mask, DEGENERATE], Scheme::Multistep),
    ];
    for (keys, scheme) in cases {
        assert_eq!(config(BINARY, keys).time.method.scheme, scheme, "{keys:?}");
    }
}

#[test]
fn late_coarsening_takes_few_evaluations_and_converges_with_the_tolerance() {
    // The second is a trap: L is far above the true stiffness inside the phases, where the field could coast.
    let cases: [(&str, &[&str]); 3] = [
        (BINARY, &["time.end=2000"]),
        (BINARY, &[DEGENERATE, "time.end=6000"]),
        (TERNARY, &["time.end=2000"]),
    ];
    for (text, model) in cases {
        let with = |keys: &[&'static str]| [model, keys].concat();
        let tight = with(&["precision=f64", "time.scheme=bdf2", "time.tolerance=1e-5"]);
        let stencil = "grid.derivatives=stencil";
        let exact = Trial::finished(&Hardware::Cpu, text, &tight).field(0);
        for hardware in both_devices() {
            let [(usual, evaluations), (finer, _)] =
                ["time.tolerance=1e-3", "time.tolerance=1e-4"].map(|key| {
                    let mut trial = Trial::finished(&hardware, text, &with(&[stencil, key]));
                    (error(&trial.field(0), &exact), trial.simulation.rate_evaluations)
                });
            assert!(usual < 0.02 && finer < 0.5 * usual, "{model:?}: {usual} and {finer}");
            assert!(evaluations < 1500, "{model:?}: {evaluations}");
        }
    }
}

#[test]
fn a_seed_near_the_critical_radius_grows_on_time() {
    // PFHub 8a has a solid fraction of 0.0965 at t = 200, by RK4 with Fourier derivatives.
    for hardware in both_devices() {
        let mass = Trial::finished(&hardware, preset("pfhub-8a"), &[]).measure().fields[0].mass;
        assert_within(mass, 965.0, 0.01, "the solid's area");
    }
}

#[test]
fn a_fused_step_moves_little_and_seldom_waits() {
    for (grid, dispatches, bytes) in [("[256, 256]", 2.0, 32.0), ("[64, 32, 32]", 4.0, 48.0)] {
        let mut trial =
            Trial::new(&gpu(), BINARY, &[&format!(r#"grid={{"cells": {grid}}}"#), "time.end=1e4"]);
        trial.simulation.time_steps(10).unwrap();
        let before = trial.simulation.device.counters();
        (0..4).for_each(|_| trial.simulation.advance_towards(1e4).unwrap());
        let (after, steps) = (trial.simulation.device.counters(), (trial.simulation.steps - 10) as f64);
        assert!((after.dispatches - before.dispatches) as f64 <= dispatches * steps, "{grid}");
        assert!((after.bytes - before.bytes) as f64 <= bytes * steps * trial.cells as f64, "{grid}");
        assert!((after.host_waits - before.host_waits) as f64 <= 0.1 * steps, "{grid}");
    }
}

#[test]
fn the_controller_and_the_stabiliser_can_be_chosen() {
    let exact = Trial::finished(&Hardware::Cpu, BINARY, &["time.dt=0.01"]).field(0);
    for hardware in both_devices() {
        let usual = Trial::finished(&hardware, BINARY, &[]).field(0);
        for key in ["time.controller=h211b", r#"time.stabiliser={"gradient": 1, "bulk": 3}"#] {
            let field = Trial::finished(&hardware, BINARY, &[key]).field(0);
            assert!(field != usual && error(&field, &exact) < 0.02, "{key}: {}", error(&field, &exact));
        }
    }
}
