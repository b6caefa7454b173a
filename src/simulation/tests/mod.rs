//! Whole simulations on both devices.

mod analysis;
mod conformance;
mod convergence;
mod custom;
mod equilibria;
mod logarithms;
mod noise;
mod papers;
mod references;
mod shaders;

use super::{Measurement, Simulation};
use crate::config::Preset;
use crate::device::Hardware;
use crate::testing::{config, gpu};

const BINARY: &str = r#"{
  "grid": {"cells": [36, 30], "size": [36, 27], "boundary": ["periodic", "no-flux"]},
  "model": {"type": "cahn-hilliard", "potential": "c^2*(1 - c)^2", "kappa": 1, "mobility": 1},
  "initial": {"c": "0.45 + 0.1*noise()"},
  "time": {"end": 100}
}"#;
const TERNARY: &str = r#"{
  "grid": {"cells": [36, 30], "size": [36, 27], "boundary": ["periodic", "no-flux"]},
  "model": {"type": "ternary", "surface_tensions": [1, 0.8, 1.4], "epsilon": 5, "mobility": 0.5},
  "initial": {"c1": "0.35 + 0.1*noise()", "c2": "0.3 + 0.1*noise()"},
  "time": {"end": 100}
}"#;

fn both_devices() -> [Hardware; 2] {
    [Hardware::Cpu, gpu()]
}

fn preset(name: &str) -> &'static str {
    Preset::named(name, "preset").unwrap().text
}

struct Trial {
    simulation: Simulation,
    cells: usize,
}

impl Trial {
    fn new(hardware: &Hardware, text: &str, overrides: &[&str]) -> Self {
        let config = config(text, overrides);
        let mut simulation = Simulation::plan(&config, hardware).unwrap();
        simulation.start().unwrap();
        Self { simulation, cells: config.grid.cell_count() }
    }

    fn until(&mut self, time: f64) -> &mut Self {
        while self.simulation.time < time {
            self.simulation.step_towards(time).unwrap();
        }
        self
    }

    fn measure(&mut self) -> Measurement {
        self.simulation.measure().unwrap().wait().unwrap()
    }

    fn field(&mut self, index: usize) -> Vec<f64> {
        self.simulation.read_fields(0..self.cells).unwrap().wait().unwrap().swap_remove(index)
    }
}

/// The largest difference, or NaN if there is one.
fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap()
}

#[track_caller]
fn assert_within(found: f64, expected: f64, share: f64, what: &str) {
    assert!((found / expected - 1.0).abs() <= share, "{what}: {found}, not {expected}");
}
