//! Outputs that look back into a step, in place of making the steps land on their times.

use super::*;
use crate::simulation::Horizon;

/// A heavy drop with a solute, in a periodic shear flow. Its momentum and the solute's amount are products
/// of the fields in the state.
const SHEARED_DROP: &str = r#"{
  "grid": {"cells": [24, 24]},
  "model": {"type": "cahn-hilliard", "mobility": 0.1},
  "initial": {"c": "0.5 - 0.5*tanh((sqrt((x - 12)^2 + (y - 12)^2) - 6)/1.5)"},
  "flow": {
    "density": [5, 1], "viscosity": [1, 1], "initial_velocity": ["0.5 + 0.3*sin(2*pi*y/24)", 0],
    "solutes": {"s": {"initial": "1 + sin(2*pi*x/24)", "diffusivity": 0.1, "phases": [1]}}
  },
  "time": {"end": 100}
}"#;

impl Trial {
    /// Steps as a run does for an output at `time`, and shows that time.
    fn look_at(&mut self, time: f64) -> &mut Self {
        while self.simulation.time < time {
            self.simulation.return_to_present().unwrap();
            let target = self.simulation.problem.time.end;
            self.simulation.advance_to_output(Horizon { target, output_time: time }).unwrap();
        }
        self.simulation.look_back_at(time);
        self
    }

    /// All fields, one after another, and then all columns that do not count the solvers' work.
    fn observation(&mut self) -> Vec<f64> {
        let mut values = self.simulation.read_fields(0..self.cells).unwrap().wait().unwrap();
        if self.simulation.problem.field_names().last().is_some_and(|name| name == "p") {
            values.pop();
        }
        let row = self.measure();
        let columns = row.others.iter().filter(|(name, _)| !name.ends_with("_iterations"));
        values.push(columns.map(|(_, value)| value / self.cells as f64).collect());
        values.push(vec![row.time, row.energy / self.cells as f64]);
        values.concat()
    }
}

/// Looks back over the whole of one step, which must show what was seen before that step.
#[track_caller]
fn assert_interpolant_starts_at_last_state(trial: &mut Trial, label: &str) {
    let start = trial.simulation.time;
    let before = trial.observation();
    trial.simulation.step_towards(trial.simulation.problem.time.end).unwrap();
    let change = distance(&before[..trial.cells], &trial.field(0));

    trial.simulation.look_back_at(start);
    let error = distance(&before, &trial.observation());
    assert!(change > 1e-4 && error < 2e-6, "{label}: {error} off, in a step that changes {change}");
}

#[test]
fn the_interpolant_joins_the_two_ends_of_a_step() {
    // A variable mobility damps the history, which then is not the whole change.
    let variants = [
        "time.scheme=multistep",
        "time.scheme=etdrk2",
        "time.scheme=bdf2",
        "model.mobility=4*c*(1 - c)",
        r#"model={"type": "custom", "energy": "c^2*(1 - c)^2 + grad2(c)/2",
          "fields": {"c": {"dynamics": "conserved", "source": "0.001*sin(0.1*t)"}}}"#,
    ];
    for hardware in both_devices() {
        let is_cpu = matches!(hardware, Hardware::Cpu);
        for path in ["grid.derivatives=auto", "grid.solver=multigrid", "flow.velocity=[\"0.01*t\", 0]"] {
            for variant in if is_cpu { &variants[..] } else { &variants[3..4] } {
                let mut trial = Trial::new(&hardware, BINARY, &[path, variant]);
                trial.until(if is_cpu { 20.0 } else { 0.3 });
                assert_interpolant_starts_at_last_state(&mut trial, &format!("{path} {variant}"));
            }
        }
    }
}

/// A nucleus replaces the state at the end of a step, and the outputs within that step must not show it.
#[test]
fn a_nucleus_appears_no_sooner_than_its_time() {
    let nucleus = r#"drops={"at": [[18, 14]], "radius": 5, "width": 1.5, "time": 50}"#;
    let mut trial = Trial::new(&Hardware::Cpu, BINARY, &["initial.c=0", nucleus]);
    assert_eq!(trial.look_at(49.999).measure().fields[0].max, 0.0);
    assert_eq!(trial.simulation.time, 50.0);
    trial.simulation.return_to_present().unwrap();
    assert!(trial.measure().fields[0].max > 0.99);
}

#[test]
fn a_flow_keeps_its_momentum_and_its_solutes_within_a_step() {
    for hardware in both_devices() {
        let mut trial = Trial::new(&hardware, SHEARED_DROP, &[]);
        let conserved = |row: Measurement| [row.other("momentum_x").unwrap(), row.fields[1].mass];
        let at_start = conserved(trial.until(2.0).measure());
        assert_interpolant_starts_at_last_state(&mut trial, "a sheared drop");

        let end = trial.simulation.time;
        let middle = end - 0.5 * trial.simulation.dt;
        let at_end = conserved(trial.look_at(end).measure());
        let at_middle = conserved(trial.look_at(middle).measure());
        for i in 0..2 {
            assert_within(at_middle[i], 0.5 * (at_start[i] + at_end[i]), 1e-6, "a conserved quantity");
        }
    }
}

/// Under Allen–Cahn dynamics a uniform c obeys dc/dt = −2c·(1 − c)·(1 − 2c). With φ = 2c − 1 that is
/// dφ/dt = φ − φ³, whose solution is φ = 1/√(1 + (1/φ₀² − 1)·e⁻²ᵗ).
#[test]
fn rows_between_the_steps_are_as_accurate_as_the_steps() {
    let text = r#"{"grid": {"cells": [4]}, "model": {"type": "allen-cahn"}, "initial": {"c": 0.6}, "time": {"end": 6}}"#;
    let exact = |time: f64| 0.5 + 0.5 / (1.0 + 24.0 * (-2.0 * time).exp()).sqrt();
    for (hardware, scheme) in schemes_with_automatic_steps() {
        let mut trial = Trial::new(&hardware, text, &[scheme]);
        let mut error_of_rows: f64 = 0.0;
        let mut error_of_steps: f64 = 0.0;
        let rows = if matches!(hardware, Hardware::Cpu) { 3000 } else { 600 };
        for row in 1..rows {
            let time = 6.0 * f64::from(row) / f64::from(rows);
            error_of_rows = error_of_rows.max((trial.look_at(time).field(0)[0] - exact(time)).abs());
            let step_end = trial.simulation.time;
            error_of_steps =
                error_of_steps.max((trial.look_at(step_end).field(0)[0] - exact(step_end)).abs());
        }
        assert!(trial.simulation.steps < 500, "{scheme}: {} steps", trial.simulation.steps);
        assert!(error_of_rows < 1.5 * error_of_steps, "{scheme}: {error_of_rows} and {error_of_steps}");
        assert!(error_of_steps < 0.01, "{scheme}: {error_of_steps}");
    }
}
