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

#[test]
fn a_degenerate_mobility_keeps_a_small_drop_from_dissolving() {
    let keys = [
        r#"grid={"cells": [40, 40], "boundary": "no-flux"}"#,
        r#"initial={"c1": "(1 + tanh((7 - sqrt(x^2 + y^2))/2))/2", "c2": 0}"#,
    ];
    for hardware in both_devices() {
        let [constant, degenerate] = ["model.degenerate=false", "model.degenerate=true"].map(|key| {
            let mut trial = Trial::new(&hardware, TERNARY, &[&keys[..], &[key]].concat());
            let area = |trial: &mut Trial| trial.field(0).iter().filter(|&&c| c > 0.5).sum::<f64>();
            area(&mut trial).recip() * area(trial.until(2000.0))
        });
        assert!(constant < 0.5 && degenerate > 0.9, "{constant} and {degenerate}");
    }
}

#[test]
fn no_ripples_grow_where_a_high_mobility_vanishes() {
    let keys =
        ["grid.cells=[24, 48]", "parameters.width=radius/3", "model.mobility=1e-3", "output.analysis=false"];
    let upper = |hardware: &Hardware, key: &str, end: f64| {
        Trial::new(hardware, preset("spreading-flow"), &[&keys[..], &[key]].concat()).until(end).field(0)
    };
    let roughness = |field: &[f64]| -> f64 {
        let fourth = |c: &[f64]| (c[0] - 4.0 * c[1] + 6.0 * c[2] - 4.0 * c[3] + c[4]).abs();
        field.chunks(24).flat_map(|row| row.windows(5)).map(fourth).sum::<f64>() / (48.0 * 20.0)
    };
    for key in ["flow.bounded=true", "flow.bounded=false"] {
        // Very short steps give about 0.001.
        let found = roughness(&upper(&Hardware::Cpu, key, 0.004));
        assert!(found < 0.003, "{key}: {found}");
    }
    let [on_cpu, on_gpu] = both_devices().map(|hardware| upper(&hardware, "time.dt=2e-6", 1e-4));
    assert!(distance(&on_cpu, &on_gpu) < 1e-3, "{}", distance(&on_cpu, &on_gpu));
}
