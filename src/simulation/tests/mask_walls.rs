//! The edge of a mask as a wall. Its conditions hold on the true surface, and not on the staircase of the cells.

use std::f64::consts::PI;

use super::ranks::assert_alike;
use super::*;

const FIBRE_RADIUS: f64 = 24.0;

/// Half of a drop on a fibre whose centre is the origin. The left side of the box is their line of symmetry. The
/// interface is 4.2 cells wide, since a thinner one sticks to the staircase.
const DROP_ON_A_FIBRE: &str = r#"{
  "grid": {"cells": [66, 108], "size": [44, 72], "origin": [0, -12], "boundary": "no-flux"},
  "parameters": {"angle": 45, "r": 18},
  "mask": "x^2 + y^2 > 24^2",
  "walls": {"mask": {"contact_angle": "angle"}},
  "model": {"type": "cahn-hilliard", "kappa": 1},
  "initial": {"c": "0.5 - 0.5*tanh((sqrt(x^2 + (y - 27)^2) - r)/1.414)"},
  "time": {"end": 5e4}
}"#;

/// A disc of radius 20 that takes up a field through its edge.
const DISC: &str = r#"{
  "grid": {"cells": [48, 48], "origin": [-24, -24]},
  "mask": "x^2 + y^2 + z^2 < 20^2",
  "walls": {"mask": {"flux": {"c": 0.01}}},
  "model": {"type": "custom", "fields": {"c": {"rate": "lap(c)"}}},
  "initial": {"c": 0},
  "time": {"end": 10}
}"#;

/// The angle in degrees at which a circle that is fitted to the drop meets the fibre.
fn angle_on_fibre(trial: &mut Trial) -> f64 {
    let x_axis = trial.simulation.problem.grid.axes[0];
    let width = x_axis.cells;
    let field = trial.field(0);
    let heights = trial.sample(|_, y| y);
    let mut surface = Vec::new();
    for cell in (0..field.len()).filter(|cell| cell % width + 1 < width) {
        let [here, next] = [field[cell], field[cell + 1]];
        let x = x_axis.spacing() * ((cell % width) as f64 + 0.5 + (here - 0.5) / (here - next));
        // The interface bends within its own width of the fibre.
        if here >= 0.5 && next < 0.5 && x.hypot(heights[cell]) > FIBRE_RADIUS + 3.0 {
            surface.push((x, heights[cell]));
        }
    }
    let (distance, radius) = fit_circle(&surface);
    let cosine = (FIBRE_RADIUS.powi(2) + radius.powi(2) - distance.powi(2)) / (2.0 * FIBRE_RADIUS * radius);
    cosine.acos().to_degrees()
}

/// The three drops end where the fibre has three different slopes.
#[test]
fn a_drop_meets_a_fibre_at_youngs_angle() {
    for (hardware, angle) in [(Hardware::Cpu, 45.0), (Hardware::Cpu, 120.0), (gpu(), 70.0)] {
        let mut trial = Trial::new(&hardware, DROP_ON_A_FIBRE, &[&format!("parameters.angle={angle}")]);
        let mass = trial.mass();
        trial.until(5e4);
        let found = angle_on_fibre(&mut trial);
        assert!((found - angle).abs() < 3.0, "{found}°, not {angle}°");
        assert_within(trial.mass(), mass, 1e-5, "the mass");
    }
}

#[test]
fn an_interface_that_would_stick_to_the_staircase_gets_a_warning() {
    assert_eq!(warnings(DROP_ON_A_FIBRE, &[]), "");
    assert!(warnings(DROP_ON_A_FIBRE, &["grid.cells=[44,72]"]).contains("1.5 times the cells"));
}

#[test]
fn a_flux_enters_through_the_true_area() {
    let sphere = ["grid.cells=[44,44,44]", "grid.origin=[-22,-22,-22]"];
    let cases: [(&[&str], f64); 4] = [
        (&[], 2.0 * PI * 20.0),
        (&["walls.mask.where=x"], PI * 20.0),
        // Stripes of the slope ⅓, which cross the periodic box three times.
        (&["mask=cos(2*pi*(x - 3*y)/48) - 0.1"], 2.0 * 48.0 * 10.0_f64.sqrt()),
        (&sphere, 4.0 * PI * 20.0 * 20.0),
    ];
    for hardware in both_devices() {
        for (overrides, area) in cases {
            let mass = Trial::finished(&hardware, DISC, overrides).mass();
            assert_within(mass, 0.01 * 10.0 * area, 0.01, &format!("{overrides:?}"));
        }
    }
}

#[test]
fn a_scan_has_its_true_area_too() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("disc.csv");
    let is_inside = |i: i32, j: i32| (f64::from(i) + 0.5).hypot(f64::from(j) + 0.5) < 20.0;
    let row = |j: i32| Vec::from_iter((-24..24).map(|i| if is_inside(i, j) { "1" } else { "0" })).join(",");
    std::fs::write(&path, Vec::from_iter((-24..24).map(row)).join("\n")).unwrap();

    let mask = format!("mask={}", serde_json::json!({"file": path}));
    let mass = Trial::finished(&Hardware::Cpu, DISC, &[&mask]).mass();
    assert_within(mass, 0.01 * 10.0 * 2.0 * PI * 20.0, 0.01, "the mass");
}

/// With a uniform source and c = 0 on its edge, a disc of radius R settles to c = (R² − r²)/4. A Robin length ℓ adds
/// ℓR/2. The staircase would be off by up to half a cell times the slope R/2, which is 5. The surface counts as at least a
/// quarter of a cell from a cell's centre, so a few cells may be off by up to half of that.
#[test]
fn a_value_holds_on_the_true_surface() {
    for (hardware, length) in [(Hardware::Cpu, 0.0), (Hardware::Cpu, 2.0), (gpu(), 0.0)] {
        let wall = format!(r#"walls.mask={{"value": {{"c": 0}}, "length": {length}}}"#);
        let mut trial =
            Trial::finished(&hardware, DISC, &[&wall, "model.fields.c.rate=lap(c) + 1", "time.end=1500"]);
        let exact = trial.sample(|x, y| (400.0 - x * x - y * y) / 4.0 + 10.0 * length);
        let errors = trial.field(0).into_iter().zip(exact).map(|(found, exact)| (found - exact).abs());
        // `max` passes over the NaN outside the mask.
        let error = errors.fold(0.0, f64::max);
        assert!(error < 2.5, "{error} at the length {length}");
        assert_within(trial.measure().fields[0].max, 99.875 + 10.0 * length, 0.005, "the centre");
    }
}

#[test]
fn a_wetted_mask_does_not_depend_on_the_ranks() {
    let fixed = ["precision=f64", "time.scheme=multistep", "time.dt=0.1", "time.end=0.5"];
    assert_alike(&Hardware::Cpu, &[3], DROP_ON_A_FIBRE, &fixed);
    assert_alike(&gpu(), &[2], DISC, &[&fixed[..], &["walls.mask.flux.c=1 - c"]].concat());
}
