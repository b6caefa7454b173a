//! Models in a flow.

mod consistency;
mod interfaces;
mod profiles;

use super::*;

/// A drop of radius 10 in the middle of a periodic box.
const DROP: &str = r#"{
  "grid": {"cells": [32, 32], "origin": [-16, -16]},
  "model": {"type": "n-phase", "surface_tensions": [[0, 1], [1, 0]], "eta": 1.3, "mobility": 0.05},
  "flow": {"density": [10, 1], "viscosity": [1, 0.2]},
  "initial": {"phi1": "tanh((10 - sqrt(x^2 + y^2 + z^2))/1.84)"},
  "time": {"end": 100},
  "output": {"analysis": false}
}"#;

impl Trial {
    fn named(&mut self, name: &str) -> Vec<f64> {
        self.field(self.simulation.config.field_names().iter().position(|known| known == name).unwrap())
    }

    fn column(&mut self, name: &str) -> f64 {
        self.measure().other(name).unwrap()
    }

    /// A function of x and y at the centres of the cells.
    fn sample(&self, exact: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let [x, y, _] = self.simulation.config.grid.axes;
        let centre =
            |axis: crate::grid::Axis, index: usize| axis.origin + (index as f64 + 0.5) * axis.spacing();
        (0..self.cells)
            .map(|cell| exact(centre(x, cell % x.cells), centre(y, cell / x.cells % y.cells)))
            .collect()
    }

    fn error(&mut self, name: &str, exact: impl Fn(f64, f64) -> f64) -> f64 {
        distance(&self.named(name), &self.sample(exact))
    }
}
