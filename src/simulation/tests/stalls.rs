//! Runs on which the step could stall, mostly because rounding in f32 looks like an error.

use super::*;

/// Runs a config with the changes `own`, in f32 on both devices. Each run may take twice the evaluations of one in f64 with
/// the changes `plain`. Returns the last measurements.
fn check_pace(text: &str, own: &[&str], plain: &[&str]) -> [Measurement; 2] {
    let in_f64 = Trial::finished(&Hardware::Cpu, text, &[plain, &["precision=f64"]].concat());
    let most = 2 * in_f64.simulation.rate_evaluations;
    both_devices().map(|hardware| {
        let mut trial = Trial::new(&hardware, text, own);
        let end = trial.simulation.problem.time.end;
        while trial.simulation.time < end {
            trial.simulation.advance_towards(end).unwrap();
            assert!(
                trial.simulation.rate_evaluations <= most,
                "over {most} by t = {}",
                trial.simulation.time
            );
        }
        trial.measure()
    })
}

#[test]
fn steps_grow_once_a_drop_in_a_mask_is_at_rest() {
    let text = r#"{
      "grid": {"cells": [32, 32], "boundary": "no-flux", "derivatives": "stencil"},
      "model": {"type": "cahn-hilliard", "kappa": 2},
      "initial": {"c": "0.52 - 0.5*tanh((sqrt((x - 14)^2 + (y - 16)^2) - 9)/2)"},
      "time": {"end": 2e5}
    }"#;
    let smaller_box = ["grid.cells=[29, 32]"];
    let expected = Trial::finished(&Hardware::Cpu, text, &smaller_box).measure().energy;
    for last in check_pace(text, &["mask=x < 29"], &smaller_box) {
        assert_within(last.energy, expected, 1e-3, "the energy");
    }
}

#[test]
fn a_stable_mixture_in_si_units_relaxes_quickly() {
    let text = r#"{
      "grid": {"cells": [32, 32], "size": [9.6e-8, 9.6e-8]},
      "parameters": {"f0": "1.380649e-23*300/1e-28", "N": 100, "Dp": 1e-13, "Ds": 1e-11, "kap": "f0*4.9e-19*8/3.6"},
      "model": {
        "type": "custom", "fields": {"A": {}, "B": {}},
        "definitions": {"S": "1 - A - B", "mA": "Dp*N*A/f0", "mB": "Dp*N*B/f0", "mT": "mA + mB + Ds*S/f0"},
        "mobility": [["mA*(1 - mA/mT)", "-mA*mB/mT"], ["-mA*mB/mT", "mB*(1 - mB/mT)"]],
        "energy": "f0*(A*log(A)/N + B*log(B)/N + S*log(S) + 0.1*A*B + 0.4*S*(A + B)) + kap/2*(grad2(A) + grad2(B) + grad2(S)/100)"
      },
      "initial": {"A": "0.05 + 0.002*noise()", "B": "0.05 + 0.002*noise()"},
      "time": {"end": 0.05}
    }"#;
    for last in check_pace(text, &[], &[]) {
        assert!(last.fields.iter().all(|field| field.max - field.min < 1e-6), "{last:?}");
    }
}

#[test]
fn a_sharp_front_with_a_vanishing_mobility_goes_on_in_a_mask() {
    let text = r#"{
      "grid": {"cells": [32, 32]},
      "model": {"type": "cahn-hilliard", "mobility": "c*(1 - c)"},
      "initial": {"c": "0.05 + 0.9*(x < 16)"},
      "time": {"end": 400, "tolerance": 1e-4}
    }"#;
    let smaller_box = [r#"grid={"cells": [30, 32], "boundary": ["no-flux", "periodic"]}"#];
    let mut plain = Trial::finished(&Hardware::Cpu, text, &smaller_box);
    let mut in_f64 = Trial::finished(&Hardware::Cpu, text, &["mask=x < 30", "precision=f64"]);
    assert!(in_f64.simulation.rate_evaluations <= 2 * plain.simulation.rate_evaluations);
    for last in check_pace(text, &["mask=x < 30"], &smaller_box).into_iter().chain([in_f64.measure()]) {
        assert_within(last.energy, plain.measure().energy, 1e-3, "the energy");
    }
}

#[test]
fn flat_interfaces_with_a_variable_mobility_settle_on_a_fine_grid() {
    let text = r#"{
      "grid": {"cells": [512], "size": [64]},
      "model": {"type": "cahn-hilliard", "potential": "(c^2 - 1)^2/4", "mobility": "1 + 0.1*c"},
      "initial": {"c": "0.9*tanh((16 - abs(x - 32))/1.4)"},
      "time": {"end": 5000}
    }"#;
    for last in check_pace(text, &[], &[]) {
        assert!(distance(&[last.fields[0].min, last.fields[0].max], &[-1.0, 1.0]) < 1e-3, "{last:?}");
    }
}

#[test]
fn active_model_b_reaches_its_binodal_on_a_fine_grid() {
    let text = r#"{
      "grid": {"cells": [512], "size": [128]},
      "model": {"type": "custom", "fields": {"c": {"rate": "lap(0.25*(c^3 - c) - lap(c) - grad2(c)) + 4*divgrad(lap(c), c)"}}},
      "initial": {"c": "tanh((32 - abs(x - 64))/2.8)"},
      "time": {"end": 50000}
    }"#;
    // These two values have equal chemical potentials, and equal pseudo-pressures with the weight exp((ζ − 2λ)·c).
    for last in check_pace(text, &[], &[]) {
        assert!(distance(&[last.fields[0].min, last.fields[0].max], &[-0.8637, 1.0956]) < 2e-3, "{last:?}");
    }
}
