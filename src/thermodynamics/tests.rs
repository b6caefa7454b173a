//! Tests against exact binodals, tensions and growth rates. `simulation/tests/materials.rs` compares with runs.

use std::f64::consts::{SQRT_2, TAU};

use super::*;
use crate::grid::Sample;
use crate::initial::survey_on_host;
use crate::testing::config;

const QUENCH: &str = r#"{
  "grid": {"cells": [32]}, "model": {"type": "cahn-hilliard"}, "initial": {"c": 0.4}, "time": {"end": 1}, "precision": "f64"
}"#;

fn system_of(overrides: &[&str]) -> System {
    let config = config(QUENCH, overrides);
    survey_on_host(&config, &Sample::all(&config.grid)).unwrap().problem.system
}

fn of(overrides: &[&str]) -> Thermodynamics {
    Thermodynamics::of(&system_of(overrides)).unwrap()
}

#[track_caller]
fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * expected.abs().max(1e-300), "{found}, not {expected}");
}

/// c²(1 − c)² + ½|∇c|² has the tension √2/6 and the width 2√2. At c = 0.4 its curvature is −0.88.
#[test]
fn a_quartic_well_has_its_exact_phases_waves_and_interface() {
    let found = of(&[]);
    assert_eq!(found.stability, Stability::Spinodal);
    assert_close(found.phases[0].fraction, 0.4, 1e-9);
    assert_close(found.phases[0].values()[0], 1.0, 1e-9);
    assert!(found.phases[1].values()[0].abs() < 1e-9);
    assert_close(found.growth_rate.unwrap(), 0.44 * 0.44, 1e-9);
    assert_close(found.fastest_wavelength.unwrap(), TAU / 0.44f64.sqrt(), 1e-6);
    assert_close(found.interfaces[0].tension, SQRT_2 / 6.0, 1e-5);
    assert_close(found.interfaces[0].width_in_cells, 2.0 * SQRT_2, 1e-5);

    assert_eq!(of(&["initial.c=0.1"]).stability, Stability::Metastable);
    let stable = of(&["initial.c=-0.1"]);
    assert!(
        stable.stability == Stability::Stable && stable.phases.len() == 1 && stable.growth_rate.is_none()
    );

    let nonconserved = of(&["model.type=allen-cahn"]);
    assert!(nonconserved.fastest_wavelength.is_none() && nonconserved.phases.len() == 2);
    assert_close(nonconserved.interfaces[0].tension, SQRT_2 / 6.0, 1e-5);
}

/// A symmetric regular solution has its binodal where χ = ln((1 − c)/c)/(1 − 2c).
#[test]
fn a_regular_solution_has_its_binodal_at_any_depth() {
    for dilute in [0.49, 0.2, 1e-3, 1e-10] {
        let chi = f64::ln((1.0 - dilute) / dilute) / (1.0 - 2.0 * dilute);
        let potential = format!("model.potential=1e9*(c*log(c) + (1 - c)*log(1 - c) + {chi}*c*(1 - c))");
        assert_close(of(&[&potential, "initial.c=0.495"]).phases[1].values()[0], dilute, 1e-4);
    }
}

/// The double obstacle c(1 − c) + ½|∇c|² has the tension π√2/8.
#[test]
fn the_phases_of_an_obstacle_lie_on_its_bounds() {
    let found = of(&["model.potential=c*(1 - c)", "model.bounds=[0, 1]"]);
    assert_eq!([found.phases[0].values(), found.phases[1].values()], [[1.0], [0.0]]);
    assert_close(found.interfaces[0].tension, TAU * SQRT_2 / 16.0, 1e-4);
}

/// With equal χ among n components, each phase has the fraction b of all components but one, where
/// χ = ln(a/b)/(a − b) and a = 1 − (n − 1)·b.
#[test]
fn a_symmetric_mixture_has_one_phase_for_each_component() {
    for count in [3, 6] {
        let dilute = 0.01;
        let rich = 1.0 - (count - 1) as f64 * dilute;
        let chi = f64::ln(rich / dilute) / (rich - dilute);
        let names = Vec::from_iter((0..count).map(|i| format!("c{i}")));
        let model = serde_json::json!({
            "type": "mixture",
            "components": Map::from_iter(names.iter().map(|name| (name.clone(), Map::new().into()))),
            "chi": Vec::from_iter((0..count).map(|i| Vec::from_iter((0..count).map(|j| chi * f64::from(i != j))))),
        });
        let initial =
            Map::from_iter(names[1..].iter().map(|name| (name.clone(), (0.9 / count as f64).into())));
        let found = of(&[&format!("model={model}"), &format!("initial={}", Value::from(initial))]);
        assert_eq!(found.phases.len(), count);
        for (index, phase) in found.phases.iter().enumerate() {
            assert_close(phase.values()[index], rich, 1e-7);
        }
    }
}

#[test]
fn a_ternary_model_has_the_tensions_that_it_was_given() {
    let model = r#"model={"type": "ternary", "surface_tensions": [1, 0.8, 1.4], "epsilon": 5}"#;
    let found = of(&[model, r#"initial={"c1": 0.3, "c2": 0.3}"#]);
    for (interface, tension) in found.interfaces.iter().zip([1.0, 0.8, 1.4]) {
        assert_close(interface.tension, tension, 1e-3);
        assert_close(interface.width, 5.0, 1e-2);
    }
    assert_eq!(found.interfaces.len(), 3);
}

/// b has no gradient energy to speak of, so it follows a(1 − a) and takes nothing from the tension of a. On the
/// straight path, where b is 0, the tension would be √5 times as high.
#[test]
fn an_interface_bends_through_the_valley_of_the_energy() {
    let model = r#"model={"type": "custom", "fields": {"a": {}, "b": {"dynamics": "nonconserved"}},
        "energy": "a^2*(1 - a)^2 + 4*(b - a*(1 - a))^2 + grad2(a)/2 + 1e-6*grad2(b)"}"#;
    assert_close(of(&[model, r#"initial={"a": 0.5, "b": 0}"#]).interfaces[0].tension, SQRT_2 / 6.0, 1e-3);
}

/// Along ⟨100⟩, a misfit η·c adds 2η²Y to the curvature, with Y = c₁₁ + c₁₂ − 2c₁₂²/c₁₁ (Cahn 1962).
#[test]
fn a_misfit_shifts_the_spinodal_by_cahns_modulus() {
    let with_misfit = |misfit: f64| {
        let solid = format!(
            r#"model.elasticity={{"stiffness": {{"c11": 233, "c12": 135, "c44": 118}}, "misfit": "{misfit}*c"}}"#
        );
        of(&["grid.cells=[8,8]", "initial.c=0.5", &solid])
    };
    let modulus = 233.0 + 135.0 - 2.0 * 135.0 * 135.0 / 233.0;
    assert_close(
        with_misfit(0.03).growth_rate.unwrap(),
        f64::powi(1.0 - 2.0 * 0.03 * 0.03 * modulus, 2) / 4.0,
        1e-9,
    );
    assert!(!with_misfit(0.05).is_spinodal);
}

#[test]
fn a_diagram_has_the_common_tangent_and_the_inflections() {
    let Diagram::Binary(diagram) = Diagram::of(&system_of(&[])).unwrap() else { panic!("it is not binary") };
    assert!(diagram.tangents.len() == 1 && diagram.spinodal.len() == 2);
    assert_close(diagram.spinodal[0][0], 0.5 - 3f64.sqrt() / 6.0, 3e-3);
}

/// The energy of PFHub's problem 2 has its phases at c = 0.3 and 0.7, and falls without bound where an order parameter
/// is far above 1. Any of the four order parameters can make the second phase.
#[test]
fn an_unbounded_energy_still_has_its_local_phases() {
    let config =
        config(crate::config::Preset::named("pfhub-2a", "preset").unwrap().text, &["grid.cells=[32,32]"]);
    let system = survey_on_host(&config, &Sample::all(&config.grid)).unwrap().problem.system;
    let found = Thermodynamics::of(&system).unwrap();
    assert_close(found.phases[0].values()[0], 0.7, 1e-6);
    assert!(found.notes.iter().any(|note| note.contains("local minima")));
}

#[test]
fn an_energy_with_no_minimum_is_refused() {
    let error = Thermodynamics::of(&system_of(&["model.potential=-c^4"])).unwrap_err();
    assert!(error.to_string().contains("no minimum"), "{error}");
}
