//! Fluxes through a wall that depend on the fields at the wall.

use super::ranks::assert_alike;
use super::*;

/// A slab of unit thickness and diffusivity that cools through its right side, at the Biot number `Bi`.
const SLAB: &str = r#"{
  "grid": {"cells": [20], "size": [1], "boundary": "no-flux"},
  "parameters": {"Bi": 1},
  "walls": {"right": {"flux": {"T": "-Bi*T"}}},
  "model": {"type": "custom", "fields": {"T": {"rate": "lap(T)"}}},
  "initial": {"T": 1},
  "time": {"end": 1.5, "tolerance": 1e-5}
}"#;

/// A regular solution that a Butler–Volmer flux fills, until its chemical potential is 2.
const ELECTRODE: &str = r#"{
  "grid": {"cells": [100], "size": [1], "boundary": "no-flux"},
  "model": {"type": "cahn-hilliard", "potential": "c*log(c) + (1 - c)*log(1 - c) + 4.5*c*(1 - c)", "kappa": 0.002,
            "mobility": "c*(1 - c)"},
  "walls": {"right": {"flux": {"c": "0.2*sqrt(c*(1 - c))*sinh((2 - mu(c))/2)"}}},
  "initial": {"c": 0.02},
  "time": {"end": 500}
}"#;

#[test]
fn a_slab_cools_as_its_series_says_to_second_order() {
    // The first root of λ·tan λ = 1. The other terms of the series have decayed by t = 1.5.
    let root = 0.860_333_589_019_38_f64;
    let exact =
        2.0 * root.sin().powi(2) / (root * (root + root.sin() * root.cos())) * (-1.5 * root * root).exp();
    for hardware in both_devices() {
        let [coarse, fine] = ["grid.cells=[5]", "grid.cells=[10]"]
            .map(|cells| (Trial::finished(&hardware, SLAB, &[cells]).mass() - exact).abs());
        assert!(order(coarse, fine) > 1.8 && fine < 5e-4, "{coarse} and {fine}");
    }
}

/// In the steady state with T = 2 on the left, conduction equals radiation: 2 − T = T⁴ at the wall. So T is 1 there.
#[test]
fn a_nonlinear_flux_sees_the_value_at_the_wall() {
    let walls = r#"walls={"left": {"value": {"T": 2}}, "right": {"flux": {"T": "-Bi*T^4"}}}"#;
    for hardware in both_devices() {
        let error = Trial::finished(&hardware, SLAB, &[walls, "time.end=10"]).error("T", |x, _| 2.0 - x);
        assert!(error < 1e-3, "{error}");
    }
}

#[test]
fn a_stiff_reaction_acts_as_a_held_value_and_takes_no_more_steps() {
    for hardware in both_devices() {
        let mut held = Trial::finished(&hardware, SLAB, &[r#"walls.right={"value": {"T": 0}}"#]);
        let mut reacting = Trial::finished(&hardware, SLAB, &["parameters.Bi=1e7"]);
        assert_within(reacting.mass(), held.mass(), 2e-3, "the heat");
        let steps = [reacting.measure().step, held.measure().step];
        assert!(steps[0] < 2 * steps[1], "{steps:?}");
    }
}

#[test]
fn a_butler_volmer_flux_fills_a_particle_to_its_potential() {
    // The only root of ln(c/(1 − c)) + 4.5(1 − 2c) = 2.
    for hardware in both_devices() {
        let error = Trial::finished(&hardware, ELECTRODE, &[]).error("c", |_, _| 0.99848);
        assert!(error < 2e-5, "{error}");
    }
}

#[test]
fn a_sphere_fills_through_its_surface_with_the_exact_profile() {
    let sphere = ["grid.spherical=true", "walls.right.flux.T=Bi", "initial.T=0"];
    for hardware in both_devices() {
        let mut trial = Trial::finished(&hardware, SLAB, &sphere);
        assert_within(trial.mass(), 4.0 * std::f64::consts::PI * 1.5, 1e-5, "the charge");
        // The late solution for a unit flux into a unit sphere (Crank 1975).
        let error = trial.error("T", |r, _| 3.0 * 1.5 + r * r / 2.0 - 0.3);
        assert!(error < 2e-3, "{error}");
    }
}

#[test]
fn reacting_walls_do_not_depend_on_the_ranks() {
    let overrides = [
        "precision=f64",
        "grid.cells=[20,14]",
        "grid.size=[0.2,0.14]",
        r#"walls.top={"flux": {"c": "0.1*(1 - mu(c))"}}"#,
        "time.dt=1e-4",
        "time.end=1e-3",
        "time.scheme=multistep",
    ];
    assert_alike(&Hardware::Cpu, &[3], ELECTRODE, &overrides);
    assert_alike(&gpu(), &[2], ELECTRODE, &overrides);
}
