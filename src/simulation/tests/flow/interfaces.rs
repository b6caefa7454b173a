//! What surface tension does in a flow.

use super::*;

const QUARTER: &str = r#"flow.sides={"left": "free-slip", "bottom": "free-slip"}"#;

#[test]
fn a_drop_comes_to_rest_with_laplaces_pressure() {
    let plane = r#"grid={"cells": [24, 24], "boundary": "no-flux"}"#;
    let cases: [(&[&str], f64); 3] = [
        (&[plane, QUARTER, "flow.force=conservative"], 1.0),
        (&[plane, "flow.axisymmetric=true", "flow.sides.bottom=free-slip"], 2.0),
        (
            &[
                r#"grid={"cells": [24, 24, 24], "boundary": "no-flux"}"#,
                QUARTER,
                "flow.sides.back=free-slip",
                "flow.density=1",
            ],
            2.0,
        ),
    ];
    for hardware in both_devices() {
        for (keys, curvatures) in cases {
            let keys =
                [keys, &["initial.phi1=tanh((16 - sqrt(x^2 + y^2 + z^2))/1.84)", "time.dt=0.5"]].concat();
            let mut trial = Trial::new(&hardware, DROP, &keys);
            let pressure = trial.until(20.0).named("p");
            assert_within(
                pressure[0] - pressure[trial.cells - 1],
                curvatures / 16.0,
                0.03,
                &format!("{keys:?}"),
            );
        }
        let mut trial = Trial::new(
            &hardware,
            DROP,
            &[
                plane,
                QUARTER,
                "model={\"type\": \"cahn-hilliard\", \"kappa\": 2}",
                "initial={\"c\": \"x^2 + y^2 < 200\"}",
                "flow.density=1",
                "time.dt=1",
            ],
        );
        let [early, late] = [20.0, 600.0].map(|time| trial.until(time).column("kinetic_energy"));
        assert!(late < 1e-5 * early, "{early} to {late}");
    }
}

#[test]
fn hysings_bubble_rises_as_it_should_on_a_coarse_grid() {
    let half = ["grid.cells=[24, 96]", "grid.size=[0.5, 2]", "parameters.eta=1.2/48", "model.mobility=3e-5"];
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, preset("rising-bubble-1"), &half);
        // Hysing et al. (2009), case 1, at its peak.
        assert_within(trial.until(0.924).column("rise_velocity"), 0.2417, 0.03, "velocity");
        assert_eq!(trial.column("centroid"), trial.column("phase1_centroid_y"));
    }
}

#[test]
fn a_contact_line_moves_to_its_angle() {
    let keys = [
        r#"grid={"cells": [32, 32], "boundary": "no-flux"}"#,
        r#"flow={"viscosity": 1, "sides": {"left": "free-slip"}}"#,
        "initial.phi1=tanh((16 - sqrt(x^2 + y^2))/1.84)",
        "walls.bottom.contact_angle=120",
        "model.mobility=0.5",
        "time.end=1000",
    ];
    for hardware in both_devices() {
        let phi = Trial::new(&hardware, DROP, &keys).until(500.0).field(0);
        let angle = contact_angle(&phi.iter().map(|phi| 0.5 + 0.5 * phi).collect::<Vec<_>>(), 32);
        assert!((angle - 120.0).abs() < 3.0, "{angle}");
    }
}

#[test]
fn the_whole_step_is_second_order_in_time() {
    let keys = [
        r#"grid={"cells": [20, 32], "origin": [0, -16], "boundary": "no-flux"}"#,
        r#"flow={"density": [3, 1], "viscosity": [1, 0.3], "gravity": [0, -0.02], "bounded": false}"#,
        r#"flow.solutes.a={"initial": "1 + cos(y/5)", "diffusivity": [0.1, 0.3], "density": 0.5}"#,
        "initial.phi1=tanh((8 - sqrt(x^2 + 0.6*y^2))/2.5)",
        "model.eta=1.8",
    ];
    for geometry in ["flow.axisymmetric=false", "flow.axisymmetric=true"] {
        let solve = |dt: &str| {
            let mut trial =
                Trial::new(&Hardware::Cpu, DROP, &[&keys[..], &[geometry, dt, "precision=f64"]].concat());
            ["phi1", "a", "v"].map(|name| trial.until(8.0).named(name))
        };
        let [coarse, fine, finest] = ["time.dt=0.1", "time.dt=0.05", "time.dt=0.025"].map(solve);
        let orders = [0, 1, 2].map(|i| order(distance(&coarse[i], &fine[i]), distance(&fine[i], &finest[i])));
        assert!(orders.iter().all(|order| (order - 2.0).abs() < 0.2), "{geometry}: {orders:?}");
    }
}
