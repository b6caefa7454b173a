//! Equations in the forms that papers print: with tensors, means, nested derivatives and stresses.

use std::f64::consts::PI;

use super::ranks::assert_alike;
use super::*;

/// One wave in a quench with a tensor mobility.
const TENSOR_MOBILITY: &str = r#"{
  "grid": {"cells": [64, 64]},
  "model": {"type": "cahn-hilliard", "potential": "(c^2 - 1)^2/4", "mobility": [[1, 0.4], [0.4, 0.25]]},
  "initial": {"c": "1e-3*cos(2*pi*(3*x + 2*y)/64)"},
  "time": {"end": 10}
}"#;

/// Anisotropic diffusion of a square of mass 16, with the divergence typed out.
const TYPED_TENSOR: &str = r#"{
  "grid": {"cells": [16, 16], "boundary": "no-flux"},
  "model": {"type": "custom", "fields": {"c": {"rate": "dx(dx(c) + 0.4*dy(c)) + dy(0.4*dx(c) + 0.25*dy(c))"}}},
  "initial": {"c": "(abs(x - 6) < 2)*(abs(y - 5) < 2)"},
  "time": {"end": 2e4}
}"#;

/// An Allen–Cahn drop whose volume a Lagrange multiplier keeps.
const KEPT_VOLUME: &str = r#"{
  "grid": {"cells": [32, 32]},
  "model": {"type": "custom", "fields": {"c": {"rate": "lap(c) + c - c^3 - mean(c - c^3)"}}},
  "initial": {"c": "tanh((10 - sqrt((x - 16)^2 + (y - 16)^2))/1.414)"},
  "time": {"end": 200}
}"#;

const TWO_MODES: &str = r#"{
  "grid": {"cells": [32], "size": ["8*pi"]},
  "model": {"type": "custom", "fields": {"c": {}}, "energy": "(2*c + 3*lap(c) + lap(lap(c)))^2/2 - 0.15*c^2 + c^4/4"},
  "initial": {"c": "1e-3*cos(1.5*x)"},
  "time": {"end": 5}
}"#;

/// Hydrogen that drifts up the gradient of the stress around a misfitting disc.
const HYDROGEN: &str = r#"{
  "grid": {"cells": [32, 32]},
  "model": {
    "type": "custom",
    "fields": {"c": {"rate": 0}, "H": {"rate": "lap(H) - divgrad(H, stress_xx + stress_yy)"}},
    "elasticity": {"stiffness": {"young": 100, "poisson": 0.3}, "eigenstrain": "0.01*c"}
  },
  "initial": {"c": "0.5 - 0.5*tanh((sqrt((x - 16)^2 + (y - 16)^2) - 8)/1.5)", "H": 1},
  "time": {"end": 2000}
}"#;

/// Fisher's equation, whose front runs into the unstable state u = 0.
const FISHER: &str = r#"{
  "grid": {"cells": [600], "size": [300], "boundary": "no-flux"},
  "model": {"type": "custom", "fields": {"u": {"rate": "lap(u) + u*(1 - u)"}}},
  "initial": {"u": "x < 10"},
  "time": {"end": 100}
}"#;

#[test]
fn a_wave_grows_at_the_rate_of_its_tensor_mobility() {
    let [kx, ky] = [3.0, 2.0].map(|waves| 2.0 * PI * waves / 64.0);
    let rate = (kx * kx + 0.8 * kx * ky + 0.25 * ky * ky) * (1.0 - kx * kx - ky * ky);
    for hardware in both_devices() {
        let amplitude = Trial::finished(&hardware, TENSOR_MOBILITY, &[]).measure().fields[0].max;
        assert_within(amplitude, 1e-3 * (10.0 * rate).exp(), 0.02, "the amplitude");
    }
    assert!(refusal(TENSOR_MOBILITY, &["model.mobility=[[1, 2], [2, 1]]"]).contains("model.mobility"));
}

#[test]
fn walls_and_masks_stop_the_whole_flux_of_a_tensor() {
    let as_mobility = r#"model={"type": "custom", "fields": {"c": {"mobility": [[1, 0.4], [0.4, 0.25]]}}, "energy": "c^2/2"}"#;
    let mask = "mask=(x - 8)^2 + (y - 8)^2 < 7.5^2";
    for hardware in both_devices() {
        for overrides in [&[][..], &[mask], &[as_mobility], &[as_mobility, mask]] {
            let end = Trial::finished(&hardware, TYPED_TENSOR, overrides).measure().fields.swap_remove(0);
            assert_within(end.mass, 16.0, 1e-4, &format!("{overrides:?}"));
            assert_within(end.max, end.min, 1e-2, &format!("{overrides:?}"));
        }
    }
}

#[test]
fn a_mean_keeps_the_volume_of_a_drop() {
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, KEPT_VOLUME, &[]);
        let mass = trial.mass();
        assert_within(trial.until(200.0).mass(), mass, 1e-4, "the mass");
        assert!(trial.measure().fields[0].max > 0.9);
    }
}

/// The energy c²/2 + (∫c/V − 1)² has the chemical potential c + 2(∫c/V − 1), which vanishes at c = ⅔.
#[test]
fn an_integral_in_an_energy_adds_to_the_chemical_potential() {
    let model = r#"model={"type": "custom", "fields": {"c": {"dynamics": "nonconserved"}},
                          "energy": "c^2/2 + grad2(c) + (integral(c)/1024 - 1)^2"}"#;
    for hardware in both_devices() {
        let error =
            Trial::finished(&hardware, KEPT_VOLUME, &[model, "time.end=20"]).error("c", |_, _| 2.0 / 3.0);
        assert!(error < 1e-4, "{error}");
    }
}

#[test]
fn a_battery_particle_charges_at_its_constant_current() {
    let overrides = ["grid.cells=[24,24]", "grid.size=[0.3,0.3]"];
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, preset("battery-particle"), &overrides);
        let start = trial.mass();
        assert_within(trial.until(9.0).mass() - start, 0.05 * 9.0 * 0.09, 1e-3, "the charge");
        let FieldSummary { min, max, .. } = trial.measure().fields[0];
        assert!(max - min > 0.8, "the particle has not separated: {min} to {max}");
    }
}

/// At this spacing of π/4, stencils would be far off.
#[test]
fn nested_derivatives_are_spectral_and_stiff() {
    let k2 = 2.25_f64;
    let rate = k2 * (0.3 - ((1.0 - k2) * (2.0 - k2)).powi(2));
    let as_rate = r#"model={"type": "custom",
        "definitions": {"w": "2*c + 3*lap(c) + lap(lap(c))"},
        "fields": {"c": {"rate": "lap(2*w + 3*lap(w) + lap(lap(w)) - 0.3*c + c^3)"}}}"#;
    for hardware in both_devices() {
        for overrides in [&[][..], &[as_rate]] {
            let mut trial = Trial::finished(&hardware, TWO_MODES, overrides);
            let amplitude = 1e-3 * (5.0 * rate).exp();
            let error = trial.error("c", |x, _| amplitude * (1.5 * x).cos());
            assert!(error < 0.01 * amplitude, "{overrides:?}: {error}");
            // The shortest wave decays at the rate 7·10⁵.
            assert!(trial.measure().step < 300, "{overrides:?}: {} steps", trial.measure().step);
        }
    }
}

/// H settles to a constant times exp(σₓₓ + σᵧᵧ), and that sum falls by E·e/(1 − ν²) for each unit of c.
#[test]
fn a_stress_drives_diffusion() {
    for hardware in both_devices() {
        let hydrogen = Trial::finished(&hardware, HYDROGEN, &[]).measure().fields.swap_remove(1);
        assert_within(hydrogen.min / hydrogen.max, (-1.0_f64 / 0.91).exp(), 0.01, "inside over outside");
    }
}

#[test]
fn a_front_into_an_unstable_state_gets_a_warning_whose_remedy_works() {
    assert!(warnings(FISHER, &[]).contains("grid.solver"));
    assert_eq!(warnings(FISHER, &["time.end=5"]), "");
    // These fronts cross the unstable region before rounding has grown there.
    assert_eq!(warnings(preset("microemulsion-2d"), &[]), "");
    assert_eq!(warnings(FISHER, &["grid.solver=multigrid"]), "");
    for hardware in both_devices() {
        let mass = Trial::finished(&hardware, FISHER, &["grid.solver=multigrid"]).mass();
        assert_within(mass, 200.0, 0.01, "the place of the front");
    }
}

#[test]
fn a_table_of_many_points_is_the_function_that_it_samples() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("potential.csv");
    let row = |index: i32| {
        // The points are unevenly spaced, so that a lookup has to search.
        let share = f64::from(index) / 1e5;
        let c = -0.5 + share + share * share;
        format!("{c},{}\n", (c * (1.0 - c)).powi(2))
    };
    std::fs::write(&path, String::from_iter((0..=100_000).map(row))).unwrap();

    let table = format!("tables={}", serde_json::json!({"f": {"file": path}}));
    let fixed = ["time.dt=0.2", "time.end=20"];
    for hardware in both_devices() {
        let expected = Trial::finished(&hardware, BINARY, &fixed).field(0);
        let overrides = [&fixed[..], &[&table, "model.potential=f(c)"]].concat();
        let error = distance(&Trial::finished(&hardware, BINARY, &overrides).field(0), &expected);
        assert!(error < 1e-3, "{error}");
    }
}

#[test]
fn none_of_these_depends_on_the_ranks() {
    let fixed = ["precision=f64", "time.dt=0.05", "time.end=0.3"];
    let in_2d = ["grid.cells=[16,14]", "grid.size=[12,11]", "initial.c=0.1*noise()"];
    let cases: [(&str, &[&str]); 5] = [
        (TENSOR_MOBILITY, &in_2d),
        (TYPED_TENSOR, &[]),
        (KEPT_VOLUME, &[]),
        (TWO_MODES, &in_2d),
        (HYDROGEN, &[]),
    ];
    for (text, overrides) in cases {
        assert_alike(&Hardware::Cpu, &[3], text, &[&fixed, overrides].concat());
    }
    assert_alike(&gpu(), &[2], KEPT_VOLUME, &fixed);
}
