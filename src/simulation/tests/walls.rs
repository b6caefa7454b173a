//! Values, energies and angles at walls, and masks.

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
