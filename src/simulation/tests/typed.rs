//! Typed equations against exact solutions. In a typed equation, the user gives a field's `rate` as a
//! formula, and the engine does not derive it from an energy.

use std::f64::consts::PI;

use super::*;

/// A field u that starts as the wave cos x·cos(y/2), for which −∇² has the eigenvalue 1.25. Each test gives
/// it a rate.
const WAVE: &str = r#"{
  "grid": {"cells": [64, 48], "size": ["2*pi", "2*pi"], "boundary": ["periodic", "no-flux"]},
  "model": {"type": "custom", "fields": {"u": {"rate": 0}}},
  "initial": {"u": "cos(x)*cos(y/2)"},
  "time": {"end": 0.5, "tolerance": 1e-4},
  "output": {"analysis": false}
}"#;
/// The `time.end` of `WAVE`.
const WAVE_END: f64 = 0.5;

/// The override that sets ∂ₜu to a formula.
fn rate_key(formula: &str) -> String {
    format!("model.fields.u.rate={formula}")
}

/// Under a linear rate with constant coefficients, the wave becomes exp(−decay·t)·cos(x − speed·t)·cos(y/2).
#[test]
fn nested_derivatives_damp_and_move_a_wave_as_they_should() {
    // Each case is a rate, with its decay and its speed.
    let cases = [
        ("divgrad(2, u)", 2.5, 0.0),
        ("-lap(lap(u)) - lap(u)", 0.3125, 0.0),
        ("lap(lap(lap(u)))", 1.953125, 0.0),
        ("-lap(lap(lap(lap(u))))", 2.44140625, 0.0),
        ("dx(dx(u)) + 4*dy(dy(u)) - dx(u)", 2.0, 1.0),
        ("dx(dy(dy(u))) - dx(dx(dx(dx(u)))) + dy(dy(u))", 1.25, 0.25),
    ];
    for (formula, decay, speed) in cases {
        let exact =
            |x: f64, y: f64| f64::exp(-WAVE_END * decay) * (x - WAVE_END * speed).cos() * (0.5 * y).cos();
        for hardware in both_devices() {
            let mut trial = Trial::finished(&hardware, WAVE, &[&rate_key(formula), "precision=f64"]);
            let error = trial.error("u", exact);
            assert!(error < 2e-3, "{formula}: {error} after {} steps", trial.simulation.steps);
        }
    }
}

/// The engine must find the stabiliser of a typed equation by itself. Without one, a step of these two
/// equations of fourth order would have to be shorter than 2e-4.
#[test]
fn stiff_equations_take_long_steps_unaided() {
    for hardware in both_devices() {
        check_swift_hohenberg(&hardware);
        check_kuramoto_sivashinsky(&hardware);
    }
}

const LONG_LINE: &str = r#"grid={"cells": [512], "size": ["32*pi"]}"#;

/// Near the onset, the stripes of ∂ₜu = r·u − (1 + ∇²)²u − u³ have the amplitude √(4r/3). Here r = 0.1.
fn check_swift_hohenberg(hardware: &Hardware) {
    let rate = rate_key("0.1*u - u - 2*lap(u) - lap(lap(u)) - u^3");
    let overrides = [LONG_LINE, &rate, "initial.u=0.01*cos(x)", r#"time={"end": 200}"#];
    let mut trial = Trial::finished(hardware, WAVE, &overrides);
    assert_within(trial.measure().fields[0].max, (0.4f64 / 3.0).sqrt(), 0.01, "Swift–Hohenberg");
    assert!(trial.simulation.steps < 2000, "{}", trial.simulation.steps);
}

/// The Kuramoto–Sivashinsky equation is chaotic, so only its statistics can be checked. The root mean square
/// of u is about 1.3, and the integral of u stays zero.
fn check_kuramoto_sivashinsky(hardware: &Hardware) {
    let rate = rate_key("-lap(u) - lap(lap(u)) - dx(u^2/2)");
    let overrides = [LONG_LINE, &rate, "initial.u=cos(x/16)*(1 + sin(x/16))", r#"time={"end": 300}"#];
    let mut trial = Trial::new(hardware, WAVE, &overrides);

    // The samples are from the second half of the run, when the chaos has developed.
    let mut samples = Vec::new();
    for time in (150..=300).step_by(10) {
        samples.extend(trial.until(f64::from(time)).field(0));
    }
    assert_within(mean_square(&samples).sqrt(), 1.3, 0.1, "Kuramoto–Sivashinsky");
    assert!(trial.measure().fields[0].mass.abs() < 1e-3);
    assert!(trial.simulation.steps < 6000, "{}", trial.simulation.steps);
}

fn mean_square(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64
}

/// The porous-medium equation ∂ₜu = ∇²(u²) has Barenblatt's solution u = max(1 − x²/(12s²), 0)/s, where
/// s = ∛(1 + t). At t = 7, s is 2. Each device takes one of two ways to write the equation.
#[test]
fn a_nonlinear_flux_gives_barenblatt_s_solution() {
    let grid = r#"grid={"cells": [200], "size": [20], "origin": [-10]}"#;
    for (formula, hardware) in [("lap(u^2)", Hardware::Cpu), ("divgrad(2*u, u)", gpu())] {
        let overrides = [grid, "initial.u=max(1 - x^2/12, 0)", r#"time={"end": 7}"#, &rate_key(formula)];
        let mut trial = Trial::finished(&hardware, WAVE, &overrides);
        let error = trial.error("u", |x, _| (0.5 - x * x / 96.0).max(0.0));
        assert!(error < 5e-3, "{formula}: {error}");
    }
}

/// The reference is the built-in model, with the same stencils and a tight tolerance.
#[test]
fn cahn_hilliard_can_be_typed_in_three_ways() {
    let energy = r#""energy": "c^2*(1 - c)^2 + 0.5*grad2(c)""#;
    let formulas = ["lap(2*c*(1 - c)*(1 - 2*c) - lap(c))", "lap(mu(c))", "dx(dx(mu(c))) + dy(dy(mu(c)))"];
    for hardware in both_devices() {
        let built_in =
            Trial::finished(&hardware, BINARY, &["grid.derivatives=stencil", "time.tolerance=1e-5"]).field(0);
        for formula in formulas {
            let model = format!(
                r#"model={{"type": "custom", "fields": {{"c": {{"rate": "{formula}"}}}}, {energy}}}"#
            );
            let mut trial = Trial::finished(&hardware, BINARY, &[&model, "grid.derivatives=stencil"]);
            let difference = distance(&trial.field(0), &built_in);
            assert!(difference < 0.02, "{formula}: {difference}");
            assert!(trial.simulation.steps < 1000, "{formula}: {} steps", trial.simulation.steps);
        }
    }
}

/// In the dendrite of PFHub's problem 3a, the rate of the temperature U has the latent heat ½·∂ₜφ. So the
/// enthalpy ∫(U − φ/2) is conserved. The seed must also grow alike if the anisotropy cos 4θ is written
/// without the angle θ, and under an implicit scheme.
#[test]
fn latent_heat_keeps_the_enthalpy_of_an_anisotropic_seed() {
    const PHI: usize = 0;
    const TEMPERATURE: usize = 1;
    let small_run = [r#"grid={"cells": [40, 40], "size": [32, 32], "boundary": "no-flux"}"#, "time.end=10"];
    let without_angle = "model.definitions.a=1 + 0.05*(1 - 8*dx(phi)^2*dy(phi)^2/(grad2(phi) + 1e-12)^2)";

    for hardware in both_devices() {
        // Checks the enthalpy of a run, and returns how much the integral of φ has grown.
        let growth = |overrides: &[&str]| {
            let mut trial = Trial::new(&hardware, preset("pfhub-3a"), &[&small_run, overrides].concat());
            let first = trial.measure().fields;
            let last = trial.until(10.0).measure().fields;
            let phi_gain = last[PHI].mass - first[PHI].mass;
            let heat_gain = last[TEMPERATURE].mass - first[TEMPERATURE].mass;
            assert_within(heat_gain, 0.5 * phi_gain, 5e-3, "latent heat");
            assert!(phi_gain > 50.0 && trial.simulation.rejected_steps < 20, "{overrides:?}");
            phi_gain
        };
        let expected = growth(&[]);
        assert_within(growth(&[without_angle]), expected, 3e-3, "the solid, without the angle");
        assert_within(
            growth(&["time.scheme=midpoint", "time.dt=0.05"]),
            expected,
            3e-3,
            "the solid, implicitly",
        );
    }
}

#[test]
fn a_mobility_may_depend_on_the_gradient() {
    // A curve u(x) that moves by its curvature follows ∂ₜu = u″/(1 + u′²). The solution u = t − log cos x,
    // which is known as the grim reaper, rises at unit speed.
    let grim_reaper = [
        r#"grid={"cells": [50], "size": [2], "origin": [-1], "boundary": "no-flux"}"#,
        r#"model={"type": "custom", "fields": {"u": {"dynamics": "nonconserved", "mobility": "1/(1 + grad2(u))"}}, "energy": "grad2(u)/2"}"#,
        r#"walls={"left": {"value": {"u": "t - log(cos(x))"}}, "right": {"value": {"u": "t - log(cos(x))"}}}"#,
        "initial.u=-log(cos(x))",
    ];
    // Under the conserved equation ∂ₜu = (u′³)′, the wave cos x starts to change at the rate −3·sin²x·cos x.
    let conserved = [
        r#"model={"type": "custom", "fields": {"u": {"mobility": "grad2(u)"}}, "energy": "u^2/2"}"#,
        "initial.u=cos(x)",
        "time.end=1e-3",
        "precision=f64",
    ];
    for hardware in both_devices() {
        let error = Trial::finished(&hardware, WAVE, &grim_reaper).error("u", |x, _| WAVE_END - x.cos().ln());
        assert!(error < 2e-3, "{error}");

        let mut trial = Trial::finished(&hardware, WAVE, &conserved);
        let error = trial.error("u", |x, _| x.cos() * (1.0 - 3e-3 * x.sin().powi(2)));
        assert!(error < 2e-5, "{error}");
    }
}

/// White noise in balance with a decay gives each cell the variance 1/(2V), where V is the cell's volume,
/// whatever the step. The last case has the same variance from a noisy flux in balance with diffusion.
#[test]
fn typed_noise_is_white_in_space_and_time() {
    let cell_volume = 4.0 * PI * PI / (64.0 * 48.0);
    let expected_variance = 0.5 / cell_volume;
    let cases = [
        ("noise() - u", "time.dt=0.02", "time.end=6"),
        ("noise() - u", "time.dt=auto", "time.end=6"),
        ("divgrad(0.5, u) + (dx(noise()) + dy(noise()))/sqrt(2)", "time.dt=2e-4", "time.end=0.3"),
    ];
    for (formula, step, end) in cases {
        for hardware in both_devices() {
            let mut trial = Trial::finished(&hardware, WAVE, &[&rate_key(formula), step, end, "initial.u=0"]);
            let variance = mean_square(&trial.field(0));
            assert_within(variance, expected_variance, 0.08, &format!("{formula}, {step}"));
        }
    }
}

#[test]
fn faulty_rates_are_refused_with_their_cause() {
    let nine_laplacians = format!("{}u{}", "lap(".repeat(9), ")".repeat(9));
    let cases = [
        (rate_key("dt(u) + 1"), "needs itself"),
        (rate_key("-lap(u)"), "ill-posed"),
        (rate_key("lap(lap(u)) + lap(u)"), "ill-posed"),
        (rate_key("mu(u)"), "model.energy: this key is required"),
        (rate_key("mu(2*u)"), "give its name alone"),
        (rate_key("divgrad(u)"), "divgrad(a, f)"),
        (rate_key(&nine_laplacians), "too large"),
        ("model.fields.u.mobility=1".to_owned(), "`rate` already says"),
        (rate_key("lap(lap(lap(lap(u)))) + lap(u)"), "ill-posed"),
        ("model.energy=dt(u)".to_owned(), "not allowed here"),
        ("output.integrals.a=mu(u)".to_owned(), "not allowed here"),
    ];
    for (key, expected_words) in cases {
        let message = refusal(WAVE, &[&key]);
        assert!(message.contains(expected_words), "{message}");
    }
}
