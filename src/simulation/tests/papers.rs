//! The papers' models against their papers, and against an independent f64 code with Fourier derivatives
//! and ETDRK4. scripts/validate has the full sizes.

use super::*;

/// Within 1 % of the energy's drop and of the field's range.
fn check_reference(text: &str, field: usize, [first, last]: [f64; 2], [min, max]: [f64; 2]) {
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, text, &[]);
        let time = trial.simulation.problem.time.end;
        let (start, end) = (trial.measure(), trial.until(time).measure());
        let (energies, range) = ([start.energy, end.energy], [end.fields[field].min, end.fields[field].max]);
        assert!(distance(&energies, &[first, last]) < 0.01 * (first - last), "{energies:?}");
        assert!(distance(&range, &[min, max]) < 0.01 * (max - min), "{range:?}");
    }
}

#[test]
fn the_microemulsion_reference_is_met() {
    let text = r#"{
      "grid": {"cells": [192, 192], "size": [10, 10]},
      "model": {"type": "microemulsion", "beta": 1, "h0": 0.5, "g0": -1, "g2": 1, "lambda": 0.1, "mobility": 0.1},
      "initial": {"phi": "0.1 + 0.4*cos(0.6*pi*x)*cos(0.4*pi*y) + 0.2*sin(0.4*pi*x)"},
      "time": {"end": 1}
    }"#;
    check_reference(text, 0, [42.8094, 8.606], [-1.0784, 1.0985]);
}

#[test]
fn the_surfactant_reference_is_met() {
    let text = r#"{
      "grid": {"cells": [512], "size": [2], "boundary": "no-flux", "origin": [-1]},
      "model": {"type": "surfactant", "variant": 3, "cn": 0.125, "ex": 1, "pi": 0.1227, "pe_phi": 1, "pe_psi": 1},
      "initial": {"phi": "tanh(x/0.125)", "psi": "0.02"},
      "time": {"end": 2}
    }"#;
    check_reference(text, 1, [-0.432809, -0.436969], [0.006437, 0.20131]);
}

#[test]
fn surfactant_variant_0_warns_past_the_published_limit() {
    // Engblom et al. give 5.526e-3 for these parameters.
    for (variant, psi, warns) in [(0, 5.6e-3, true), (0, 5.5e-3, false), (3, 0.1, false)] {
        let overrides =
            [format!("model.variant={variant}"), format!("initial.psi={psi}"), "model.pi=0.1227".to_owned()];
        let config = config(preset("surfactant-isotherm"), &overrides.each_ref().map(String::as_str));
        assert_eq!(
            Simulation::plan(&config, &Hardware::Cpu).unwrap().warnings.concat().contains("ill-posed"),
            warns
        );
    }
}

/// One period of the data of Ji et al., (4.1), with the maxima at cell centres.
const HYDROGEL_PERIOD: &str =
    r#"grid={"cells": [40, 40], "size": ["64/3", "64/3"], "origin": ["-64/240", "-64/240"]}"#;

#[test]
fn s_sav_has_the_published_error_and_its_orders() {
    for hardware in both_devices() {
        let run = |scheme: &str, dt: f64| {
            let overrides = [HYDROGEL_PERIOD, &format!("time.scheme={scheme}"), &format!("time.dt={dt}")];
            let mut trial = Trial::new(&hardware, preset("hydrogel-accuracy"), &overrides);
            let (fields, last) = ([0, 1].map(|i| trial.until(1.6).field(i)), trial.measure());
            assert_within(9.0 * last.energy, 7777.362, 2e-6, "energy");
            assert_within(last.other("modified_energy").unwrap(), last.energy, 2e-3 * dt, "modified energy");
            fields
        };
        let exact = run("ssav2", 1e-3);
        let error = |scheme, dt, field: usize| distance(&run(scheme, dt)[field], &exact[field]);
        // Table 3 has 1.5077e-7 and 1.0005e-6 at a step of 4e-4.
        assert_within(error("ssav1", 4e-3, 0), 1.5077e-6, 0.05, "phi1");
        assert_within(error("ssav1", 2e-3, 1), 5.0025e-6, 0.05, "phi2");
        // Against a step of 1, steps of 4 and 2 differ by 16 − 1 and 4 − 1.
        assert_within(error("ssav2", 4e-3, 1) / error("ssav2", 2e-3, 1), 5.0, 0.1, "the second order");
    }
}

#[test]
fn the_auxiliary_variable_stays_on_the_device() {
    let mut trial = Trial::new(&gpu(), BINARY, &["time.scheme=ssav2", "time.dt=0.5"]);
    let before = trial.simulation.device.counters().host_waits;
    assert_eq!(trial.until(50.0).simulation.device.counters().host_waits, before);
}

#[test]
fn an_absent_fourth_phase_stays_absent() {
    for hardware in both_devices() {
        for (absent, [first, second, none]) in [(1, ["phi1", "phi3", "phi2"]), (3, ["phi1", "phi2", "phi4"])]
        {
            let initial = format!(
                r#"initial={{"{first}": "0.3*noise() - 1/3", "{second}": "0.3*noise() - 1/3", "{none}": -1}}"#
            );
            let mut trial = Trial::new(&hardware, preset("n-phase-2d"), &["grid.cells=[32, 28]", &initial]);
            let fields: Vec<Vec<f64>> = (0..4).map(|i| trial.until(150.0).field(i)).collect();
            // The last phase is what the others leave, so it carries their rounding.
            assert!(
                distance(&fields[absent], &[-1.0; 32 * 28]) <= if absent == 3 { 2e-5 } else { 0.0 },
                "{:?}",
                trial.measure()
            );
            assert!(trial.measure().fields[0].max > 0.8);
            let fractions: Vec<f64> =
                (0..32 * 28).map(|cell| fields.iter().map(|phi| 0.5 * (1.0 + phi[cell])).sum()).collect();
            assert!(distance(&fractions, &[1.0; 32 * 28]) < 1e-14);
        }
    }
}

#[test]
fn a_flat_interface_between_two_phases_carries_its_tension() {
    let text = r#"{
      "grid": {"cells": [128], "size": [2], "boundary": "no-flux"},
      "model": {"type": "n-phase", "surface_tensions": [[0, 0.7], [0.7, 0]], "eta": 0.06, "mobility": 1e-2},
      "initial": {"phi1": "tanh((x - 1)/0.06)"},
      "time": {"end": 10}
    }"#;
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, text, &[]);
        assert!(trial.measure().energy > 0.73);
        assert_within(trial.until(10.0).measure().energy, 0.7, 0.005, "tension");
    }
}
