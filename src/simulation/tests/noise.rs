//! Thermal noise against the fluctuation–dissipation theorem.

use std::f64::consts::TAU;

use super::*;
use crate::diagnostics::StructureFactor;

const STABLE: &str = r#"{
  "grid": {"cells": [48, 48], "size": [24, 24]},
  "model": {"type": "cahn-hilliard", "potential": "(c - 0.5)^2", "kappa": 0.5, "mobility": 1, "temperature": 1e-4},
  "initial": {"c": 0.5},
  "time": {"end": 1}
}"#;

#[test]
fn a_stable_mixture_has_the_ornstein_zernike_structure_factor() {
    let cases: [(&[&str], f64); 3] = [
        (&["time.dt=0.01"], 0.2),
        (&["time.dt=0.02", "model.type=allen-cahn", "time.scheme=imex1"], 0.4),
        // Noise on the faces is constant over a step, so the step must resolve the shortest waves.
        (&["time.dt=0.002", "model.mobility=4*c*(1 - c)"], 0.08),
    ];
    for ((overrides, interval), hardware) in
        cases.into_iter().flat_map(|case| both_devices().map(|hardware| (case, hardware)))
    {
        let mut trial = Trial::new(&hardware, STABLE, overrides);
        let config = trial.simulation.problem.clone();
        let spectrum = StructureFactor::plan(&mut trial.simulation).unwrap();
        let samples = (0..120).map(|i| {
            spectrum
                .measure(&mut trial.until(interval * f64::from(15 + i)).simulation)
                .unwrap()
                .wait()
                .unwrap()
        });
        let rows: Vec<[f64; 2]> = samples.flatten().collect();
        // A stencil sees a wave as longer than it is, by this on average over the directions.
        let seen = |k: f64| if config.system.is_fused() { k * k } else { k * k * (1.0 - k * k / 64.0) };
        for band in [4..7, 7..10, 10..13] {
            let inside = rows.iter().filter(|[k, _]| band.contains(&((k * 24.0 / TAU).round() as usize)));
            let ratios: Vec<f64> = inside.map(|&[k, s]| s * (2.0 + 0.5 * seen(k)) / 1e-4).collect();
            assert_within(
                ratios.iter().sum::<f64>() / ratios.len() as f64,
                1.0,
                0.05,
                &format!("{overrides:?}, shells {band:?}"),
            );
        }
    }
}

#[test]
fn noise_keeps_mass_between_walls_and_depends_on_the_seed_alone() {
    for mobility in ["model.mobility=1", "model.mobility=4*c*(1 - c)"] {
        let grid = r#"grid={"cells": [21, 10, 9], "boundary": ["no-flux", "periodic", "no-flux"]}"#;
        let run = |hardware: &Hardware, seed| {
            let mut trial = Trial::new(hardware, STABLE, &[grid, mobility, seed, "time.dt=0.05"]);
            assert_within(trial.until(1.0).measure().fields[0].mass, 945.0, 1e-6, "mass");
            trial.field(0)
        };
        let on_cpu = run(&Hardware::Cpu, "seed=1");
        assert!(
            distance(&on_cpu, &run(&gpu(), "seed=1")) < 1e-5
                && distance(&on_cpu, &run(&Hardware::Cpu, "seed=2")) > 1e-2
        );
    }
}

#[test]
fn a_linear_model_has_its_exact_variance_at_any_step() {
    let model =
        r#"model={"type": "cahn-hilliard", "potential": "(c - 0.5)^2/2", "kappa": 0.4, "temperature": 1e-3}"#;
    // By equipartition, each mode but the mean has T/(1 + κk²).
    let k2 = |index: i32| (TAU * f64::from(index.min(32 - index)) / 32.0).powi(2);
    let exact: f64 = (1..1024).map(|mode| 1e-3 / (1.0 + 0.4 * (k2(mode % 32) + k2(mode / 32)))).sum();
    let steps = [("etdrk2", "1"), ("imex1", "1"), ("multistep", "1"), ("multistep", "auto")];
    for ((scheme, dt), hardware) in
        steps.into_iter().flat_map(|step| both_devices().map(|hardware| (step, hardware)))
    {
        let time = format!(r#"time={{"end": 100, "scheme": "{scheme}"}}"#);
        let keys = [model, r#"grid={"cells": [32, 32]}"#, &time, &format!("time.dt={dt}")];
        let mut trial = Trial::new(&hardware, STABLE, &keys);
        let squares =
            |time| trial.until(f64::from(time)).field(0).iter().map(|c| (c - 0.5).powi(2)).sum::<f64>();
        assert_within((20..100).map(squares).sum::<f64>() / 80.0, exact, 0.02, &format!("{scheme} at {dt}"));
        assert_eq!(trial.simulation.warnings, [""; 0]);
    }
}

/// The mean of c² over the cells and over the times from 20 to 100, at automatic steps. The box has 32² cells of unit size.
fn late_variance(hardware: &Hardware, model: &str, path: &str) -> f64 {
    let grid = r#"grid={"cells": [32, 32], "derivatives": "stencil"}"#;
    let mut trial = Trial::new(hardware, STABLE, &[grid, model, path, "initial.c=0", "time.end=100"]);
    let squares = |time| trial.until(f64::from(time)).field(0).iter().map(|c| c * c).sum::<f64>();
    (20..100).map(squares).sum::<f64>() / (80.0 * 1024.0)
}

/// The variance in a cell of that box, if each wave but the mean has the variance `of_wave`. Its argument is the
/// stencil's k².
fn summed_over_waves(of_wave: impl Fn(f64) -> f64) -> f64 {
    let k2 = |index: i32| 2.0 - 2.0 * (TAU * f64::from(index) / 32.0).cos();
    (1..1024).map(|mode| of_wave(k2(mode % 32) + k2(mode / 32))).sum::<f64>() / 1024.0
}

#[test]
fn thermal_noise_has_its_exact_variance_on_every_path() {
    let model = r#"model={"type": "cahn-hilliard", "potential": "c^2/2", "temperature": 1e-3}"#;
    let exact = summed_over_waves(|k2| 1e-3 / (1.0 + k2));
    for (path, hardware) in PATHS.into_iter().flat_map(|path| both_devices().map(|hardware| (path, hardware)))
    {
        assert_within(late_variance(&hardware, model, path), exact, 0.03, path);
    }
}

#[test]
fn noise_beside_a_reaction_or_in_a_typed_rate_has_its_exact_variance() {
    let reacting = r#"model={"type": "custom", "fields": {"c": {"source": "-1e-4*c"}}, "temperature": 0.01,
      "energy": "c^2/2 + grad2(c)/2"}"#;
    let typed = r#"model={"type": "custom", "energy": "c^2/2 + grad2(c)/2",
      "fields": {"c": {"rate": "lap(mu(c)) + sqrt(2*0.01)*(dx(noise()) + dy(noise()))"}}}"#;
    let cases = [
        (reacting, summed_over_waves(|k2| 0.01 * k2 / (k2 * (1.0 + k2) + 1e-4))),
        (typed, summed_over_waves(|k2| 0.01 / (1.0 + k2))),
    ];
    for (model, exact) in cases {
        assert_within(late_variance(&gpu(), model, PATHS[0]), exact, 0.03, model);
        for path in PATHS {
            assert_within(
                late_variance(&Hardware::Cpu, model, path),
                exact,
                0.03,
                &format!("{model} with {path}"),
            );
        }
    }
}

#[test]
fn faint_noise_in_one_phase_of_a_double_well_has_the_variance_of_its_curvature() {
    let exact = summed_over_waves(|k2| 1e-5 / (2.0 + k2));
    for model in [r#"model={"type": "cahn-hilliard"}"#, r#"model={"type": "allen-cahn"}"#] {
        let model = model.replace('}', r#", "temperature": 1e-5}"#);
        assert_within(late_variance(&Hardware::Cpu, &model, PATHS[0]), exact, 0.02, &model);
    }
}
