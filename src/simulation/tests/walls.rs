//! Values, energies and angles at walls, and masks.

use std::f64::consts::PI;

use super::*;

const LINE: &str = r#"{
  "grid": {"cells": [40], "size": [2], "boundary": "no-flux"},
  "model": {"type": "allen-cahn", "potential": "c^2/2"},
  "initial": {"c": 0},
  "time": {"end": 30, "dt": 0.5, "scheme": "implicit"}
}"#;

#[test]
fn values_robin_conditions_and_energies_give_their_exact_profiles() {
    // c″ = c with no slope at x = 2, so c is a multiple of cosh(2 − x).
    let (cosh, sinh) = (2f64.cosh(), 2f64.sinh());
    let cases = [
        (r#"walls.left={"value": {"c": 3}}"#, 3.0 / cosh),
        (r#"walls.left={"value": {"c": 3}, "length": 0.5}"#, 3.0 / (cosh + 0.5 * sinh)),
        ("walls.left.energy=-2*c", 2.0 / sinh),
    ];
    for hardware in both_devices() {
        for ((wall, scale), scheme) in
            cases.into_iter().zip(["time.scheme=implicit", "time.scheme=bdf2", "time.scheme=etdrk2"])
        {
            let exact: Vec<f64> =
                (0..40).map(|i| scale * (2.0 - 0.05 * (f64::from(i) + 0.5)).cosh()).collect();
            let error = distance(&Trial::new(&hardware, LINE, &[wall, scheme]).until(30.0).field(0), &exact);
            assert!(error < 1.5e-3, "{wall}: {error}");
        }
    }
}

#[test]
fn a_drop_takes_its_contact_angle() {
    let grid = r#"grid={"cells": [48, 40], "size": [48, 40], "boundary": "no-flux"}"#;
    let ternary = [
        r#"model={"type": "ternary", "epsilon": 5}"#,
        r#"initial={"c1": "(1 + tanh((20 - sqrt(x^2 + y^2))/2.5))/2", "c2": 0}"#,
    ];
    let binary = ["model.kappa=3", "initial.c=(1 + tanh((20 - sqrt(x^2 + y^2))/2.5))/2"];
    let cases = [(binary, "45", 45.0), (binary, "135", 135.0), (ternary, "[90, 60, 90]", 60.0)];
    for hardware in both_devices() {
        for (model, angles, expected) in cases {
            let wall = format!("walls.bottom.contact_angle={angles}");
            let keys = [grid, model[0], model[1], &wall, "time.tolerance=1e-2"];
            let found =
                contact_angle(&Trial::new(&hardware, preset("sessile-drop"), &keys).until(3e4).field(0), 48);
            assert!((found - expected).abs() < 3.0, "{angles}: {found}");
        }
    }
}

#[test]
fn a_masked_box_is_the_smaller_box() {
    let shared =
        ["initial.c=0.5 + 0.2*cos(0.4*x)*sin(0.3*y)", "time.scheme=bdf2", "time.dt=1", "precision=f64"];
    let small = [r#"grid={"cells": [15, 12], "origin": [2, 3], "boundary": "no-flux"}"#];
    let masked = [r#"grid={"cells": [21, 18]}"#, "mask=(x > 2)*(x < 17)*(y > 3)*(y < 15)"];
    for hardware in both_devices() {
        let [mut small, mut masked] =
            [&small[..], &masked].map(|keys| Trial::new(&hardware, BINARY, &[keys, &shared].concat()));
        let inside: Vec<f64> =
            masked.until(10.0).field(0).into_iter().filter(|value| !value.is_nan()).collect();
        assert!(distance(&inside, &small.until(10.0).field(0)) < 1e-8);
        let (found, expected) = (masked.measure(), small.measure());
        assert_within(found.energy, expected.energy, 1e-8, "energy");
        assert_within(found.fields[0].mass, expected.fields[0].mass, 1e-12, "mass");
        assert_within(found.fields[0].min, expected.fields[0].min, 1e-6, "minimum");
    }
}

#[test]
fn automatic_steps_in_a_mask_follow_the_smaller_box() {
    let initial = "initial.c=0.5 + 0.2*cos(0.4*x)*sin(0.3*y)";
    let small =
        r#"grid={"cells": [15, 12], "origin": [2, 3], "boundary": "no-flux", "derivatives": "stencil"}"#;
    let masked = [r#"grid={"cells": [21, 18]}"#, "mask=(x > 2)*(x < 17)*(y > 3)*(y < 15)"];
    let obstacles =
        r#"model={"type": "cahn-hilliard", "potential": "c*(1 - c)/2", "kappa": 3, "bounds": [0, 1]}"#;
    for model in ["model.kappa=1", r#"model={"type": "allen-cahn", "mobility": 0.1}"#, obstacles] {
        let mut exact = Trial::new(&Hardware::Cpu, BINARY, &[initial, model, small, "time.dt=0.005"]);
        let (expected, mass) = (exact.until(30.0).field(0), exact.measure().fields[0].mass);
        for hardware in both_devices() {
            let mut trial = Trial::new(&hardware, BINARY, &[initial, model, masked[0], masked[1]]);
            let inside: Vec<f64> =
                trial.until(30.0).field(0).into_iter().filter(|value| !value.is_nan()).collect();
            assert!(distance(&inside, &expected) < 0.01, "{model}: {}", distance(&inside, &expected));
            let share = if model.contains("allen-cahn") { 0.005 } else { 1e-6 };
            assert_within(trial.measure().fields[0].mass, mass, share, model);
            assert_eq!(trial.simulation.problem.time.method.scheme, crate::time::Scheme::Multistep);
        }
    }
}

#[test]
fn held_walls_cost_pfhub_7a_no_accuracy() {
    // The L² errors with plain walls, at spacings of 0.01 and 0.005. The front never comes near the walls.
    let grids = [("grid.cells=[100, 50]", 6.75e-3), ("grid.cells=[200, 100]", 1.39e-3)];
    for ((cells, expected), step) in
        grids.into_iter().flat_map(|grid| ["time.dt=auto", "time.dt=0.02"].map(|step| (grid, step)))
    {
        let devices = both_devices().into_iter().take(if expected > 5e-3 { 2 } else { 1 });
        for hardware in devices {
            let squared = Trial::finished(&hardware, preset("pfhub-7a"), &[cells, step])
                .measure()
                .other("squared_error");
            assert_within(squared.unwrap().sqrt(), expected, 0.02, step);
        }
    }
}

const ROD: &str = r#"{
  "grid": {"cells": [100], "size": [1], "boundary": "no-flux"},
  "model": {"type": "custom", "fields": {"T": {"rate": "lap(T)"}}},
  "walls": {"left": {"value": {"T": 1}}},
  "initial": {"T": 0},
  "time": {"end": 0.01}
}"#;

#[test]
fn heat_enters_through_a_held_wall() {
    let as_source = r#"model={"type": "custom", "fields": {"T": {"dynamics": "nonconserved", "source": "lap(T)"}}, "energy": 0}"#;
    let cases: [&[&str]; 6] = [
        &[],
        &[as_source],
        &[as_source, "time.dt=2e-4"],
        &["time.dt=2e-4", "time.scheme=bdf2"],
        &["model.fields.T.rate=dx(dx(T))"],
        // In a flow too.
        &["flow.velocity=[0]", "time.dt=1e-5"],
    ];
    for (keys, hardware) in cases.into_iter().flat_map(|keys| both_devices().map(|hardware| (keys, hardware)))
    {
        let mut trial = Trial::finished(&hardware, ROD, keys);
        assert_within(trial.measure().fields[0].mass, 2.0 * (0.01 / PI).sqrt(), 3e-3, &format!("{keys:?}"));
    }
    for hardware in both_devices() {
        let keys = [
            "walls.right.value.T=3",
            "time.end=10",
            r#"output.integrals={"slope": "dx(T)", "square": "grad2(T)"}"#,
        ];
        let mut trial = Trial::finished(&hardware, ROD, &keys);
        assert!(
            trial.error("T", |x, _| 1.0 + 2.0 * x) < 1e-4 && trial.simulation.steps < 1000,
            "{}",
            trial.simulation.steps
        );
        assert_within(trial.column("slope"), 2.0, 1e-4, "slope");
        assert_within(trial.column("square"), 4.0, 1e-3, "squared slope");
    }
}

#[test]
fn a_flux_brings_its_amount_through_its_part_of_a_wall() {
    let plate = r#"grid={"cells": [40, 20], "size": [2, 1], "boundary": "no-flux"}"#;
    for hardware in both_devices() {
        // The surface of a half-space heats as 2q·√(t/π), and the first cell lies half a cell below it.
        let mut trial = Trial::finished(&hardware, ROD, &[r#"walls.left={"flux": {"T": 3}}"#]);
        assert_within(trial.measure().fields[0].max + 3.0 * 0.005, 6.0 * (0.01 / PI).sqrt(), 3e-3, "surface");
        let patch = r#"walls={"top": {"flux": {"T": "2*x"}, "where": "x < 0.5"}}"#;
        assert_within(
            Trial::finished(&hardware, ROD, &[plate, patch]).measure().fields[0].mass,
            0.0025,
            1e-3,
            "heat",
        );
        // Newton's law of cooling, whose steady state is linear.
        let cooled = ["walls.right.flux.T=-3*T", "time.end=10"];
        assert!(Trial::finished(&hardware, ROD, &cooled).error("T", |x, _| 1.0 - 0.75 * x) < 5e-3);
        let fed = [r#"walls={"bottom": {"flux": {"c": 0.01}, "where": "x > 27"}}"#, "time.end=20"];
        let mut trial = Trial::new(&hardware, BINARY, &fed);
        assert_within(
            -trial.measure().fields[0].mass + trial.until(20.0).measure().fields[0].mass,
            1.8,
            2e-3,
            "solute",
        );
    }
}

#[test]
fn a_value_holds_on_part_of_a_side() {
    // Mirrored in the middle, the problem turns T into 1 − T.
    let keys = [
        r#"grid={"cells": [32, 16], "size": [2, 1], "boundary": "no-flux"}"#,
        r#"walls={"bottom": {"value": {"T": "x < 1"}, "where": "abs(x - 1) > 0.5"}}"#,
        "time.end=40",
    ];
    for hardware in both_devices() {
        let field = Trial::finished(&hardware, ROD, &keys).field(0);
        let mirrored: Vec<f64> =
            field.chunks(32).flat_map(|row| row.iter().rev().map(|value| 1.0 - value)).collect();
        assert!(
            distance(&field, &mirrored) < 1e-3 && field[0] > 0.97 && (0.5..0.6).contains(&field[15]),
            "{field:?}"
        );
    }
}

#[test]
fn a_laplacian_in_an_energy_sees_a_held_value() {
    // A beam on two pins, under a uniform load.
    let keys = [
        r#"model={"type": "custom", "fields": {"T": {"dynamics": "nonconserved"}}, "energy": "lap(T)^2/2 - 24*T"}"#,
        r#"walls={"left": {"value": {"T": 0}}, "right": {"value": {"T": 0}}}"#,
        r#"time={"end": 1, "dt": 0.1, "scheme": "implicit"}"#,
        "grid.cells=[20]",
        "precision=f64",
    ];
    for hardware in both_devices() {
        let error =
            Trial::finished(&hardware, ROD, &keys).error("T", |x, _| x * (1.0 - 2.0 * x * x + x * x * x));
        assert!(error < 3e-3, "{error}");
    }
}
