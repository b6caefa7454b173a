//! Alloys from a database, and runs against what their thermodynamics foretell.

use std::f64::consts::TAU;

use super::*;
use crate::thermodynamics::Thermodynamics;

/// Two polymers in a solvent, in SI units. Their energy is far stiffer for the solvent than for the polymers.
const BLEND: &str = r#"{
  "grid": {"cells": [64, 64], "size": [1.92e-7, 1.92e-7]},
  "parameters": {"f0": 4.14e7, "kappa": "f0*1.1e-18"},
  "model": {
    "type": "custom", "fields": {"A": {"mobility": "1e-12/f0"}, "B": {"mobility": "1e-12/f0"}},
    "definitions": {"S": "1 - A - B"},
    "energy": "f0*(A*log(A)/100 + B*log(B)/100 + S*log(S) + 0.1*A*B + 0.4*S*(A + B)) + kappa/2*(grad2(A) + grad2(B))"
  },
  "initial": {"A": "0.45 + 0.002*noise()", "B": "0.45 + 0.002*noise()"},
  "time": {"end": 0.05}
}"#;

fn thermodynamics_of(text: &str, overrides: &[&str]) -> Thermodynamics {
    let simulation = Simulation::plan(&config(text, overrides), &Hardware::Cpu).unwrap();
    Thermodynamics::of(&simulation.problem.system).unwrap()
}

/// A small wave of the fastest length is run until its decaying part has gone, and then for one more factor of e.
#[test]
fn the_fastest_wave_grows_at_the_foretold_rate() {
    let mixture = r#"model={"type": "mixture", "chi": [[0, 4, 3], [4, 0, 3.5], [3, 3.5, 0]],
        "components": {"a": {"chain_length": 3}, "b": {"density": 0.8}, "c": {}}}"#;
    let misfit =
        r#"model.elasticity={"stiffness": {"c11": 233, "c12": 135, "c44": 118}, "misfit": "0.03*c"}"#;
    // Each case has its overrides, and the initial values with `wave` in place of the noise.
    let cases: [(&str, &[&str], &str); 4] = [
        (preset("fe-cr-ageing"), &[], r#"initial={"Cr": "0.45 + wave"}"#),
        (preset("fe-cr-ni"), &[], r#"initial={"Cr": "0.4 + wave", "Ni": 0.04}"#),
        (BINARY, &[mixture], r#"initial={"a": "0.3 + wave", "b": 0.35}"#),
        (BINARY, &[misfit], r#"initial={"c": "0.5 + wave"}"#),
    ];
    for (text, model, initial) in cases {
        let uniform =
            [model, &[initial, "definitions.wave=0", r#"grid={"cells": [64]}"#, "precision=f64"]].concat();
        // The scan of the wavenumbers starts from the grid's own.
        let size = if text == BINARY { "grid.size=[64]" } else { "grid.size=[3e-8]" };
        let foretold = thermodynamics_of(text, &[&uniform[..], &[size]].concat());
        let (length, rate) = (foretold.fastest_wavelength.unwrap(), foretold.growth_rate.unwrap());

        let wave = format!("definitions.wave=1e-5*cos({:e}*x)", TAU / length);
        let [size, end] = [format!("grid.size=[{length:e}]"), format!("time.end={:e}", 4.0 / rate)];
        let overrides = [&uniform[..], &[&wave, &size, &end, "time.tolerance=1e-4"]].concat();
        let mut trial = Trial::new(&Hardware::Cpu, text, &overrides);
        let [earlier, later] = [3.0, 4.0].map(|growths| {
            let FieldSummary { min, max, .. } = trial.until(growths / rate).measure().fields[0];
            max - min
        });
        assert_within((later / earlier).ln(), 1.0, 0.02, initial);
    }
}

/// It runs in f32, with a mobility of 1e-32 and an energy of 1e9.
#[test]
fn an_alloy_settles_on_its_tie_line_with_the_foretold_tension() {
    let two_slabs = [
        r#"grid={"cells": [160], "size": [16e-9], "boundary": "no-flux"}"#,
        "initial.Cr=0.5 + 0.3*tanh((x - 8e-9)/1e-9)",
        "time.end=2e9",
    ];
    let foretold = thermodynamics_of(preset("fe-cr-ageing"), &two_slabs);
    for hardware in both_devices() {
        let end = Trial::finished(&hardware, preset("fe-cr-ageing"), &two_slabs).measure();
        assert_within(
            end.fields[0].max,
            foretold.phases[0].values()[0],
            1e-3,
            "the phase that is rich in chromium",
        );
        assert_within(
            end.fields[0].min,
            foretold.phases[1].values()[0],
            3e-3,
            "the phase that is rich in iron",
        );
        let excess = end.energy - 16e-9 * foretold.energy_density;
        assert_within(excess, foretold.interfaces[0].tension, 0.01, "the tension");
    }
}

/// The magnetic term of pure iron at its Curie temperature is RT·ln(1 + β)·g(1), and Hillert and Jarl's series give
/// g(1) = −0.0666382 for bcc. Above and below that temperature, the two branches must join.
#[test]
fn the_magnetic_energy_of_iron_is_that_of_hillert_and_jarl() {
    for kelvin in [1042.999, 1043.001] {
        let overrides =
            ["grid.cells=[4,4,4]", "initial.Cr=1e-12", "precision=f64", &format!("parameters.T={kelvin}")];
        let energy = Trial::new(&Hardware::Cpu, preset("fe-cr-ageing"), &overrides).measure().energy;
        let molar_energy = energy / 32e-9_f64.powi(3) * 7.1e-6;
        assert_within(molar_energy, -8.3145 * 1043.0 * 3.22_f64.ln() * 0.066_638_2, 1e-4, "the energy");
    }
}

#[test]
fn an_alloy_combines_with_a_varying_temperature_a_misfit_noise_and_ranks() {
    let overrides = [
        r#"grid={"cells": [16, 12], "size": [8e-9, 6e-9]}"#,
        "model.kelvin=T - 1e-3*t + 10*sin(2*pi*x/8e-9)",
        r#"model.elasticity={"stiffness": {"young": 2e11, "poisson": 0.3}, "misfit": "0.006*Cr"}"#,
        "model.temperature=1e-14",
        "time.end=2e3",
        "time.dt=200",
    ];
    let text = preset("fe-cr-ageing");
    let [on_cpu, on_gpu] =
        both_devices().map(|hardware| Trial::finished(&hardware, text, &overrides).field(0));
    assert!(distance(&on_cpu, &on_gpu) < 1e-4);
    // Ranks must agree to 1e-10 in every field, which is below the rounding of a stress in Pa.
    let unstressed = overrides.into_iter().filter(|assignment| !assignment.contains("elasticity"));
    super::ranks::assert_alike(
        &Hardware::Cpu,
        &[2],
        text,
        &Vec::from_iter(unstressed.chain(["precision=f64"])),
    );
}

/// Cahn's modulus along ⟨100⟩ is 211.56, so the misfit turns the growth of this wave into a decay.
#[test]
fn a_misfit_acts_in_2d_as_it_does_in_3d() {
    let overrides = [
        r#"grid={"cells": [32, 4]}"#,
        "model.potential=-0.5*(c - 0.5)^2 + 2*(c - 0.5)^4",
        r#"model.elasticity={"stiffness": {"c11": 233, "c12": 135, "c44": 118}, "misfit": "0.05*(c - 0.5)"}"#,
        "initial.c=0.5 + 1e-3*cos(2*pi*x/32)",
    ];
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, BINARY, &overrides);
        let [first, last] = [0.0, 100.0].map(|time| trial.until(time).measure().fields[0].max - 0.5);
        assert_within((first / last).ln() / 100.0, 0.003715, 0.01, "the rate of decay");
    }
}

#[test]
fn the_expected_range_of_a_stiff_blend_spans_its_phases() {
    let simulation = Simulation::plan(&config(BLEND, &[]), &Hardware::Cpu).unwrap();
    let [low, high] = simulation.expected_ranges()[0];
    assert!(low < 0.01 && (0.89..0.92).contains(&high), "{low} to {high}");
}

#[test]
fn a_quench_that_will_show_nothing_gets_a_warning_with_the_value_that_would_do() {
    let quench = ["initial.c=0.5 + 0.01*noise()", "grid.boundary=periodic"];
    let with = |more: &[&str]| warnings(BINARY, &[&quench, more].concat());
    assert_eq!(with(&[]), "");
    // The fastest wave has the length 2π√2, and the rate ¼.
    assert!(with(&["grid.size=[6,5]"]).contains("grid.size of 3.5"));
    assert!(with(&["time.end=1"]).contains("time.end of about 3.1e1"));
}
