//! Evaporation and ionic fluids (Cummings 2017).

use super::*;

/// A thin film of the preset's mixture.
const THIN: [&str; 3] = [
    r#"grid={"cells": [20], "size": [16], "origin": [64], "boundary": "no-flux"}"#,
    "time.dt=0.1",
    "output.analysis=false",
];

fn mass(measurement: &Measurement) -> f64 {
    measurement.fields.iter().zip([1.0, 1.0, 1.0, 0.01]).map(|(field, density)| density * field.mass).sum()
}

#[test]
fn evaporation_keeps_the_polymers_and_loses_only_what_leaves_at_the_top() {
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, preset("evaporation-1d"), &THIN);
        let (first, mut left) = (trial.measure(), 0.0);
        // A row's outflow is what a first-order step from it lets out.
        let start = trial.until(0.1).measure();
        for step in 2..=60 {
            left += 0.1 * trial.measure().other("outflow").unwrap();
            trial.until(0.1 * f64::from(step));
        }
        let last = trial.measure();
        assert!((0..2).all(|polymer| (last.fields[polymer].mass - first.fields[polymer].mass).abs() < 1e-10));
        assert!(left.abs() > 1e-4 && (mass(&start) - mass(&last) - left).abs() < 1e-10, "{left}");
    }
}

#[test]
fn a_film_dries_only_if_it_can_evaporate_and_leave_and_faster_with_either() {
    let lost = |key: &str| {
        let mut trial = Trial::new(&Hardware::Cpu, preset("evaporation-1d"), &[&THIN[..], &[key]].concat());
        mass(&trial.measure()) - mass(&trial.until(300.0).measure())
    };
    for (name, values) in [("beta", [0.0, 0.05, 10.0]), ("lambda", [0.0, 1e-5, 1e-3])] {
        let [none, slow, fast] = values.map(|value| lost(&format!("parameters.{name}={value}")));
        assert!(none.abs() < 1e-9 && slow > 0.01 && fast > 1.5 * slow, "{name}: {none}, {slow}, {fast}");
    }
}

#[test]
fn the_closures_move_two_components_at_their_relative_mobility() {
    // A wave on equal halves decays at M·k²(f″ + κk²), with f″ = 4, κ = 2 and M from the matrix φᵢκᵢⱼφⱼ.
    let cases = [
        (r#"model.components.a.mobility=3*a^2"#, 0.25 * 3.0 / 4.0),
        ("model.cross_diffusion=[[2, 0.5], [0.5, 1]]", 0.25 * (2.0 - 0.25) / 4.0),
        // The relative velocity meets the mutual drag four times, and each of those against the frame once.
        ("model.drag=[[0.5, 2], [2, 1]]", 0.25 / (4.0 * 2.0 + 0.5 + 1.0)),
    ];
    let k: f64 = 0.25;
    let keys = [
        r#"grid={"cells": [64], "size": ["8*pi"]}"#,
        r#"model={"type": "mixture", "components": {"a": {}, "b": {}}}"#,
        r#"initial={"a": "0.5 + 1e-3*cos(x/4)"}"#,
        "time.dt=0.5",
    ];
    for hardware in both_devices() {
        for (closure, mobility) in cases {
            let rate = growth_rate(Trial::new(&hardware, BINARY, &[&keys[..], &[closure]].concat()), 10.0);
            assert_within(rate, -mobility * k * k * (4.0 + 2.0 * k * k), 0.01, closure);
        }
    }
}

fn growth_rate(mut trial: Trial, time: f64) -> f64 {
    let amplitude = |field: &FieldSummary| field.max - field.min;
    let first = amplitude(&trial.measure().fields[0]);
    (amplitude(&trial.until(time).measure().fields[0]) / first).ln() / time
}

#[test]
fn an_ionic_wave_grows_at_the_rate_of_linear_theory() {
    for hardware in both_devices() {
        let cases = [(1.4f64, 4.0, [1, -1]), (1.4, 0.5, [1, -1]), (0.8, 4.0, [1, -1]), (1.4, 4.0, [2, -1])];
        for (k, permittivity, valencies @ [ions, polymer]) in cases {
            let keys = [
                &format!(r#"grid={{"cells": [64], "size": ["2*pi/{k}"]}}"#),
                &format!(
                    r#"model={{"type": "ionic", "permittivity": {permittivity}, "valencies": {valencies:?}}}"#
                ),
                &format!(r#"initial={{"phi": "0.5 + 1e-3*cos({k}*x)"}}"#),
                "time.dt=0.05",
            ];
            // −M·[k²(f″ + κk²) + Δz²/ε], with M = 1/8 and f″ = 4 − 2χ.
            let expected = -(k * k * (k * k - 4.0) + f64::from(ions - polymer).powi(2) / permittivity) / 8.0;
            assert_within(growth_rate(Trial::new(&hardware, BINARY, &keys), 1.0), expected, 0.02, "rate");
        }
    }
}

#[test]
fn a_neutral_mixture_between_electrodes_is_a_capacitor() {
    let keys = [
        r#"grid={"cells": [6, 10], "size": [3, 8], "boundary": ["periodic", "no-flux"]}"#,
        "initial.phi=0.5",
        "model.permittivity=4*phi",
    ];
    for hardware in both_devices() {
        let [charged, idle] = ["model.electrodes=[-1, 4]", "model.electrodes=[0, 0]"].map(|voltage| {
            Trial::new(&hardware, preset("ionic-lamellar"), &[&keys[..], &[voltage]].concat())
                .measure()
                .energy
        });
        // −½·ε·V²·area over the length with its two gaps.
        assert_within(charged - idle, -0.5 * 2.0 * 25.0 * 3.0 / 10.0, 1e-4, "energy");
    }
}

#[test]
fn a_wave_of_fixed_charge_holds_the_energy_of_its_field() {
    let keys = [
        r#"grid={"cells": [64], "size": ["2*pi"]}"#,
        r#"model={"type": "ionic"}"#,
        r#"initial={"phi": 0.5}"#,
    ];
    for hardware in both_devices() {
        let [charged, idle] = ["model.fixed_charge=3*cos(x)", "model.fixed_charge=0"]
            .map(|key| Trial::new(&hardware, BINARY, &[&keys[..], &[key]].concat()).measure().energy);
        // ρ²/(4εk²) over the length.
        assert_within(charged - idle, 9.0 / 8.0 * std::f64::consts::TAU, 2e-3, "energy");
    }
}

#[test]
fn a_net_charge_meets_a_uniform_background() {
    let keys = [
        r#"grid={"cells": [64, 64]}"#,
        r#"model={"type": "ionic"}"#,
        r#"initial={"phi": "0.75 + 0.01*cos(pi*x/8)"}"#,
    ];
    for hardware in both_devices() {
        let [charged, neutral] = ["model.fixed_charge=0", "model.fixed_charge=-0.5"].map(|key| {
            Trial::new(&hardware, BINARY, &[&keys[..], &[key, "time.dt=0.5"]].concat()).until(1.0).field(0)
        });
        assert!(distance(&charged, &neutral) < 1e-6, "{}", distance(&charged, &neutral));
    }
    // Here the rounding of the net charge is as large as the wave's own.
    let faint = ["grid.cells=[512, 512]", "initial.phi=0.9 + 1e-5*cos(pi*x/8)", "time.dt=0.5"];
    let last = Trial::new(&Hardware::Cpu, BINARY, &[&keys[..], &faint].concat()).until(1.0).measure();
    assert!(last.fields[0].max - last.fields[0].min < 2e-5, "{last:?}");
}

#[test]
fn automatic_steps_are_taken_again_if_they_spoil_the_solve_for_the_pressure() {
    let keys = ["time.end=100.5", "model.components.p.substrate=0", "model.components.q.substrate=0"];
    let last = Trial::new(&Hardware::Cpu, preset("cummings-3-9"), &keys).until(100.0).measure();
    assert!(last.fields.iter().all(|field| field.min > -0.03), "{last:?}");
}
