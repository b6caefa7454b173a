//! Energies that users type.

use std::f64::consts::{PI, TAU};

use super::*;

fn custom(fields: &str, energy: &str) -> String {
    format!(r#"model={{"type": "custom", "fields": {fields}, "energy": "{energy}"}}"#)
}

#[test]
fn the_binary_energy_gives_the_binary_model_and_its_kernels() {
    let typed = custom(r#"{"c": {}}"#, "c^2*(1 - c)^2 + 0.5*grad2(c)");
    for hardware in both_devices() {
        let [built_in, typed] = [&[][..], &[typed.as_str()]].map(|overrides| {
            let mut trial = Trial::new(&hardware, BINARY, overrides);
            let sources: Vec<String> =
                trial.simulation.device.shaders().into_iter().map(|shader| shader.source).collect();
            (trial.until(30.0).field(0), sources, trial.simulation.device.counters().bytes)
        });
        assert!(built_in == typed);
    }
}

#[test]
fn the_fused_path_runs_where_the_coefficients_are_constant() {
    let (one, two) =
        (r#"{"c": {}}"#, r#"{"c": {}, "e": {"dynamics": "nonconserved", "source": "sin(t) - e"}}"#);
    let cases = [
        (one, "c^4 + dx(c)^2 + 3*dy(c)^2", true),
        (one, "c^4 + (c + lap(c))^2 + x*c", true),
        (two, "c^4*e^2 + grad2(c + e) + grad2(e)", true),
        (one, "c^4 + grad2(c) + dx(c)*dy(c)", false),
        (one, "c^4 + grad2(c) + abs(dx(c))", false),
        (one, "c^4 + (2 + x)*grad2(c)", false),
        (one, "c^4 + grad2(c)^2", false),
        (r#"{"c": {"source": "-c"}}"#, "c^4 + grad2(c)", false),
    ];
    for (fields, energy, is_fused) in cases {
        let initial = if fields == two { "initial.e=0" } else { "seed=1" };
        assert_eq!(
            config(BINARY, &[&custom(fields, energy), initial]).system.is_fused(),
            is_fused,
            "{energy}"
        );
    }
}

/// The amplitude of cos(kx·x)·cos(ky·y) in a field on `WAVE`'s grid.
fn amplitude(field: &[f64]) -> f64 {
    let wave = |i: usize| {
        (TAU * ((i % 48) as f64 + 0.5) / 48.0 * 2.0).cos() * (PI * ((i / 48) as f64 + 0.5) / 40.0 * 3.0).cos()
    };
    field.iter().enumerate().map(|(i, value)| 4.0 * value * wave(i)).sum::<f64>() / field.len() as f64
}

const WAVE: &str = r#"{
  "grid": {"cells": [48, 40], "size": ["4*pi", "2*pi"], "boundary": ["periodic", "no-flux"]},
  "initial": {"a": "0.01*cos(x)*cos(1.5*y)"},
  "time": {"end": 0.1, "tolerance": 1e-4}
}"#;

#[test]
fn a_small_wave_decays_at_the_rate_of_its_energy() {
    let (kx2, ky2) = (1.0f64, 2.25f64);
    let k2 = kx2 + ky2;
    let cases = [
        (r#"{"a": {}}"#, "a^2 + dx(a)^2 + 0.25*dy(a)^2", k2 * (2.0 + 2.0 * kx2 + 0.5 * ky2), 1e-4),
        (r#"{"a": {"mobility": 0.5}}"#, "0.5*(a + lap(a))^2", 0.5 * k2 * (1.0 - k2).powi(2), 1e-3),
        // Stencils are second order.
        (
            r#"{"a": {"mobility": "1 + a^2"}}"#,
            "(1 + a^2)*(dx(a)^2 + 0.25*dy(a)^2)",
            k2 * (2.0 * kx2 + 0.5 * ky2),
            1.5e-2,
        ),
        (r#"{"a": {"source": "-3*a"}}"#, "0.5*grad2(a)", k2 * k2 + 3.0, 1e-2),
        (
            r#"{"a": {"dynamics": "nonconserved", "mobility": 2, "source": "-3*a"}}"#,
            "0.5*grad2(a)",
            2.0 * k2 + 3.0,
            1e-4,
        ),
        (r#"{"a": {"dynamics": "nonconserved", "mobility": 0, "source": "2*lap(a)"}}"#, "0", 2.0 * k2, 1e-2),
    ];
    for ((fields, energy, rate, share), hardware) in
        cases.into_iter().flat_map(|case| both_devices().map(|hardware| (case, hardware)))
    {
        let mut trial = Trial::new(&hardware, WAVE, &[&custom(fields, energy)]);
        assert_within((0.01 / amplitude(&trial.until(0.1).field(0))).ln() / 0.1, rate, share, energy);
    }
}

#[test]
fn cross_terms_are_implicit_so_one_long_step_is_exact() {
    let model = custom(r#"{"a": {}, "b": {}}"#, "grad2(a) + 0.5*grad2(b) + graddot(a, b)");
    let overrides = [&model, "model.mobility=[[1, 0.5], [0.5, 2]]", "initial.b=0", "time.dt=0.05"];
    // The exponential of −k⁴·t·M·K, by Sylvester's formula. M·K has the rows (2.5, 1.5) and (3, 2.5).
    let (scale, root) = (0.05 * 3.25f64.powi(2), 4.5f64.sqrt());
    let expected = [(root * scale).cosh(), -3.0 / root * (root * scale).sinh()]
        .map(|part| 0.01 * part * (-2.5 * scale).exp());
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, WAVE, &overrides);
        (0..2).for_each(|i| {
            assert_within(amplitude(&trial.until(0.05).field(i)), expected[i], 1e-4, "amplitude")
        });
        assert_eq!(trial.simulation.steps, 1);
    }
}

#[test]
fn sixteen_fields_with_awkward_names_run_alike_on_both_devices() {
    let names = "fn let var loop if struct return switch const alias real tile thread max η _"
        .split(' ')
        .collect::<Vec<_>>();
    let each = |text: &dyn Fn(&str) -> String, between| {
        names.iter().map(|name| text(name)).collect::<Vec<_>>().join(between)
    };
    let fields = format!("{{{}}}", each(&|f| format!(r#""{f}": {{"dynamics": "nonconserved"}}"#), ", "));
    let squares = each(&|f| format!("{f}^2"), " + ");
    let energy =
        format!("0.5*({squares})^2 + {}", each(&|f| format!("grad2({f}) - 0.5*{f}^2 - 0.25*{f}^4"), " + "));
    let initial = format!("initial={{{}}}", each(&|f| format!(r#""{f}": "0.2 + 0.2*noise()""#), ", "));
    let [on_cpu, on_gpu] = both_devices().map(|hardware| {
        let mut trial = Trial::new(
            &hardware,
            BINARY,
            &[
                &custom(&fields, &energy),
                &initial,
                "grid={\"cells\": [12, 10]}",
                "time.dt=0.2",
                "time.scheme=imex1",
            ],
        );
        assert!(
            trial.measure().energy > trial.until(10.0).measure().energy
                && trial.simulation.problem.system.is_fused()
        );
        trial.field(15)
    });
    assert!(distance(&on_cpu, &on_gpu) < 1e-5);
}

#[test]
fn the_printed_potentials_are_those_of_the_papers() {
    let printed = |overrides: &[&str]| {
        let config = config(BINARY, overrides);
        config.system.potential_formulas(&config.grid).swap_remove(0).1
    };
    assert_eq!(printed(&["model.potential=c*log(c) + x*c", "model.kappa=2"]), "1 + log(c) + x - 2*lap(c)");
    // Sharma and Tierra, (2.4).
    let microemulsion = printed(&[r#"model={"type": "microemulsion"}"#, r#"initial={"phi": 0}"#]);
    assert!(
        microemulsion.ends_with("+ phi*grad2(phi) - div((-4 + phi^2)*grad(phi)) + lap(0.1*lap(phi))"),
        "{microemulsion}"
    );
}
