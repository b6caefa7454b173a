//! Default settings against solutions that were computed elsewhere.
//! The converged values come from an independent f64 code with Fourier derivatives and ETDRK4.

use super::*;

#[test]
fn pfhub_1b_follows_the_converged_energy() {
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, preset("pfhub-1b"), &["time.end=100"]);
        for (time, energy, share) in [(0.0, 319.0431, 1e-5), (20.0, 209.43, 0.01), (100.0, 129.88, 0.01)] {
            assert_within(trial.until(time).measure().energy, energy, share, &format!("t = {time}"));
        }
        let c = &trial.measure().fields[0];
        assert!((c.min - 0.2947).abs() < 0.002 && (c.max - 0.7080).abs() < 0.002, "{c:?}");
    }
}

#[test]
fn the_ternary_reference_follows_the_converged_energy() {
    let text = r#"{
      "grid": {"cells": [128, 128], "size": [1, 1]},
      "model": {"type": "ternary", "surface_tensions": [1, 0.8, 1.4], "epsilon": 0.08, "mobility": 0.001, "lambda": 2},
      "initial": {"c1": "0.35 + 0.2*cos(2*pi*x)*cos(4*pi*y)", "c2": "0.3 + 0.1*sin(4*pi*x + 2*pi*y)"},
      "time": {"end": 0.5}
    }"#;
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, text, &[]);
        assert_within(trial.measure().energy, 11.29680, 1e-5, "t = 0");
        let last = trial.until(0.5).measure();
        assert_within(last.energy, 7.3048, 0.01, "t = 0.5");
        assert!(
            (last.fields[0].min + 0.0413).abs() < 0.003 && (last.fields[0].max - 0.9748).abs() < 0.003,
            "{last:?}"
        );
    }
}

#[test]
fn pfhub_1a_lies_in_the_communitys_envelope() {
    // The lowest and highest uploads to PFHub (Jokisaari et al. 2017). At t = 0 the data jump across
    // the periodic seam, so the energy there grows with the resolution and has no converged value.
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, preset("pfhub-1a"), &[]);
        for (time, envelope) in [(20.0, 203.0..229.0), (100.0, 116.0..143.0), (1000.0, 70.0..85.0)] {
            let energy = trial.until(time).measure().energy;
            assert!(envelope.contains(&energy), "t = {time}: {energy}");
        }
    }
}
