//! Elastic fields against Eshelby's inclusions, Kirsch's hole, and the energy of a wave in a cubic crystal.

use std::f64::consts::PI;

use super::*;

/// λ = 120 and μ = 80.
const INCLUSION: &str = r#"{
  "grid": {"cells": [161, 161], "origin": [-80.5, -80.5]},
  "model": {
    "type": "custom",
    "fields": {"h": {"rate": 0}},
    "elasticity": {"stiffness": {"young": 208, "poisson": 0.3}, "eigenstrain": "0.01*h"}
  },
  "initial": {"h": "(1 + tanh(12 - sqrt(x^2 + y^2 + z^2)))/2"},
  "time": {"end": 1},
  "output": {"analysis": false}
}"#;

impl Trial {
    fn at_centre(&mut self, name: &str) -> f64 {
        self.named(name)[self.cells / 2]
    }

    /// Of the box that the inclusion takes.
    fn share(&mut self) -> f64 {
        self.measure().fields[0].mass / self.simulation.problem.grid.volume()
    }
}

#[test]
fn inclusions_have_eshelby_s_stresses() {
    // The sum of the normal stresses in any plane inclusion. A mean stress of zero adds its share back everywhere.
    let sum = -4.0 * 80.0 * 200.0 / 280.0 * 0.01;
    let ellipse = "initial.h=(1 + tanh(8 - sqrt(x^2/4 + y^2)))/2";
    let cube = r#"grid={"cells": [45, 45, 45], "origin": [-22.5, -22.5, -22.5]}"#;
    for hardware in both_devices() {
        for boundary in ["grid.boundary=periodic", "grid.boundary=no-flux"] {
            let mut trial = Trial::new(&hardware, INCLUSION, &[ellipse, boundary]);
            let back = 0.5 * trial.share();
            assert_within(trial.at_centre("stress_xx"), sum * (2.0 / 3.0 - back), 0.01, boundary);
            assert_within(trial.at_centre("stress_yy"), sum * (1.0 / 3.0 - back), 0.01, boundary);
        }
        let mut trial = Trial::new(
            &hardware,
            INCLUSION,
            &[
                r#"model.elasticity.eigenstrain=[[0, "0.01*h"], ["0.01*h", 0]]"#,
                "initial.h=(1 + tanh(5 - sqrt(x^2 + y^2)))/2",
            ],
        );
        assert_within(trial.at_centre("stress_xy"), -0.8 / 1.4, 0.03, "shear");

        let mut trial = Trial::new(&hardware, INCLUSION, &[cube, "output.integrals.square=h^2"]);
        let (share, modulus) = (trial.share(), 208.0 / 0.7);
        assert_within(
            trial.at_centre("stress_zz"),
            -2.0 / 3.0 * modulus * 0.01 * (1.0 - share),
            2e-3,
            "sphere",
        );
        // The energy of any shape, by the theorem of Bitter and Crum.
        let variance = trial.column("square") - share * trial.measure().fields[0].mass;
        assert_within(trial.column("elastic_energy"), modulus * 1e-4 * variance, 1e-3, "energy");
        assert_within(trial.measure().energy, trial.column("elastic_energy"), 1e-6, "total");
    }
}

#[test]
fn a_stiff_inclusion_concentrates_a_load() {
    let stiff = [
        r#"model.elasticity.stiffness={"c11": "280 + 800*h", "c12": "120 + 800*h", "c44": 80}"#,
        "initial.h=x^2 + y^2 < 144",
    ];
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, INCLUSION, &stiff);
        let expected = -2.0 * 1000.0 * 80.0 / 1080.0 * 0.01 * (1.0 - trial.share());
        assert_within(trial.at_centre("stress_xx"), expected, 0.02, "misfit");

        let mut trial = Trial::new(
            &hardware,
            INCLUSION,
            &[&stiff[..], &["model.elasticity.eigenstrain=0", "model.elasticity.applied_strain=0.001"]]
                .concat(),
        );
        assert_within(trial.at_centre("stress_yy"), 2.0 * 1000.0 * 280.0 / 1080.0 * 0.001, 0.02, "load");

        // Layers under shear carry one stress.
        let layers = [
            "model.elasticity.stiffness.young=208/(1 + 0.9*cos(2*pi*y/161))",
            "initial.h=0",
            "model.elasticity.applied_stress=[[0, 3], [3, 0]]",
        ];
        let energy = Trial::new(&hardware, INCLUSION, &layers).column("elastic_energy");
        assert_within(energy, 0.5 * 9.0 / 80.0 * 161.0 * 161.0, 1e-3, "layers");
    }
}

#[test]
fn a_hole_converges_to_kirsch_s_stress() {
    for hardware in both_devices() {
        let [coarse, fine] = [6, 12].map(|radius| {
            let keys = [
                r#"grid={"cells": [257, 257], "origin": [-128.5, -128.5]}"#,
                &format!("mask=x^2 + y^2 > {radius}^2"),
                "initial.h=0",
                "model.elasticity.applied_stress=[[0, 0], [0, 3]]",
            ];
            let mut trial = Trial::new(&hardware, INCLUSION, &keys);
            trial.named("stress_yy")[trial.cells / 2 + 2 * radius]
        });
        // A staircase is a first-order surface.
        let expected = 3.0 * (1.0 + 1.0 / 8.0 + 3.0 / 32.0);
        assert_within(2.0 * fine - coarse, expected, 0.02, "twice the hole's radius away");
    }
}

#[test]
fn walls_are_mirrors_while_a_stiff_inclusion_grows() {
    let growing = [
        "model.fields.h.rate=0.1*h*(1 - h)",
        "model.elasticity.stiffness.young=208*(1 + h)",
        "model.elasticity.applied_stress=[[0, 0], [0, 1]]",
        "initial.h=(1 + tanh(4 - sqrt(x^2 + y^2)/2))/2",
        r#"time={"end": 20, "dt": 1}"#,
    ];
    let quarter = r#"grid={"cells": [20, 16], "boundary": "no-flux"}"#;
    let whole = r#"grid={"cells": [40, 32], "origin": [-20, -16]}"#;
    for hardware in both_devices() {
        let [quarter, whole] = [quarter, whole].map(|grid| {
            Trial::finished(&hardware, INCLUSION, &[&growing[..], &[grid]].concat()).column("elastic_energy")
        });
        assert_within(4.0 * quarter, whole, 1e-4, "the energy");
    }
}

#[test]
fn a_free_body_takes_a_uniform_misfit_without_stress() {
    for hardware in both_devices() {
        let keys = [
            "grid={\"cells\": [24, 20]}",
            "mask=(x - 12)^2 + (y - 10)^2 < 60",
            "initial.h=1",
            "model.elasticity.applied_strain=0",
        ];
        let stresses = Trial::new(&hardware, INCLUSION, &keys).named("stress_xx");
        assert!(
            stresses.iter().filter(|stress| !stress.is_nan()).all(|stress| stress.abs() < 1e-3),
            "{stresses:?}"
        );
    }
}

#[test]
fn waves_grow_fastest_along_the_soft_axes() {
    // The elastic energy of a wave is ½B·e², with B of 160 along an axis and 800/3 along a diagonal.
    let cases = [("cos(x/2)", 160.0), ("cos((x + y)/2/sqrt(2))", 800.0 / 3.0)];
    // A stiffness that is a formula takes the solver.
    let ways: [(&[&str], bool); 3] = [
        (&[], true),
        (&["model.elasticity.stiffness.c44=100 + 1e-30*c"], false),
        (&["time.scheme=bdf2"], false),
    ];
    for ((wave, b), hardware) in cases.into_iter().flat_map(|case| both_devices().map(|own| (case, own))) {
        for (keys, is_fused) in ways {
            let side = if b == 160.0 { 4.0 * PI } else { 4.0 * PI * 2f64.sqrt() };
            let (grid, initial) = (
                format!(r#"grid={{"cells": [64, 64], "size": [{side}, {side}]}}"#),
                format!("initial.c=0.5 + 1e-3*{wave}"),
            );
            let common = [
                &grid,
                &initial,
                "time.end=10",
                "time.tolerance=1e-4",
                "output.integrals.square=(c - 0.5)^2",
            ];
            let mut trial = Trial::new(&hardware, preset("strained-precipitates"), &[&common, keys].concat());
            let growth = (1.0 / trial.column("square") * trial.until(10.0).column("square")).ln() / 20.0;
            assert_within(growth, 0.25 * (1.0 - 0.25 - b * 4e-4), 4e-3, &format!("{wave} {keys:?}"));
            assert_eq!(trial.simulation.problem.system.is_fused(), is_fused);
        }
    }
}

#[test]
fn the_fused_step_and_the_solver_agree_under_a_load() {
    let common = [
        r#"grid={"cells": [16, 14, 12], "boundary": ["periodic", "no-flux", "periodic"]}"#,
        "model.type=allen-cahn",
        "time={\"end\": 4, \"dt\": 0.1}",
    ];
    let eigenstrain =
        r#"model.elasticity.eigenstrain=[["0.03*c", 0, 0], [0, "0.01 - 0.01*c", 0], [0, 0, 0.02]]"#;
    for load in [
        "model.elasticity.applied_stress=[[1, 0, 0], [0, 0, 0], [0, 0, \"t\"]]",
        "model.elasticity.applied_strain=0.005",
    ] {
        for hardware in both_devices() {
            let [mut fused, mut solved] =
                ["seed=1", "model.elasticity.stiffness.c44=100 + 1e-30*c"].map(|way| {
                    Trial::finished(
                        &hardware,
                        preset("strained-precipitates"),
                        &[&common[..], &[eigenstrain, load, way, "time.stabiliser.gradient=1"]].concat(),
                    )
                });
            assert!(distance(&fused.field(0), &solved.field(0)) < 1e-4, "{load}");
            assert!(fused.simulation.problem.system.is_fused() && solved.column("elastic_iterations") > 0.0);
        }
    }
}

#[test]
fn faulty_solids_are_refused_with_their_cause() {
    let cases = [
        ("model.elasticity.stiffness.poisson=0.5", "poisson < 0.5"),
        ("model.elasticity.stiffness.young=100 - 200*h", "would lower the energy"),
        ("model.elasticity.stiffness.c11=1", "already give"),
        ("model.elasticity.eigenstrain=[[0, 1], [2, 0]]", "symmetric"),
        ("model.elasticity.eigenstrain=[[0, 0, 1], [0, 0, 0], [1, 0, 0]]", "shears along z"),
        ("model.elasticity.applied_stress=x", "unknown name"),
        ("flow.viscosity=1", "does not flow"),
    ];
    for (key, words) in cases {
        let message = refusal(INCLUSION, &[key]);
        assert!(message.contains(words), "{message}");
    }
}
