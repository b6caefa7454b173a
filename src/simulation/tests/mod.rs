//! Whole simulations on both devices.

mod adaptive;
mod analysis;
mod bounded;
mod combinations;
mod conformance;
mod constraints;
mod convergence;
mod custom;
mod elasticity;
mod equations;
mod equilibria;
mod flow;
mod functions;
mod implicit;
mod logarithms;
mod mixtures;
mod multistep;
mod noise;
mod papers;
mod paths;
mod ranks;
mod references;
mod scales;
mod seeds;
mod shaders;
mod stalls;
mod timeline;
mod traffic;
mod typed;
mod walls;

use super::Simulation;
use crate::config::{Document, Preset};
use crate::device::Hardware;
use crate::diagnostics::{Analysis, Diagnostics, FieldSummary, Measurement};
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

/// Each scheme that can choose its own steps, on each device.
fn adaptive_schemes() -> impl Iterator<Item = (Hardware, &'static str)> {
    let schemes = ["time.scheme=multistep", "time.scheme=etdrk2", "time.scheme=bdf2"];
    schemes.into_iter().flat_map(|scheme| both_devices().map(|hardware| (hardware, scheme)))
}

/// The ways in which the same discrete equations can be stepped, each as the key that selects it. With stencils, all of them
/// must give the answer of the first, which is the plain box.
const PATHS: [&str; 4] =
    ["grid.derivatives=stencil", "mask=1", "grid.solver=multigrid", "flow.velocity=[0, 0]"];

fn preset(name: &str) -> &'static str {
    Preset::named(name, "preset").unwrap().text
}

struct Trial {
    simulation: Simulation,
    analysis: Analysis,
    diagnostics: Diagnostics,
    cells: usize,
}

impl Trial {
    fn new(hardware: &Hardware, text: &str, overrides: &[&str]) -> Self {
        let config = config(text, overrides);
        let mut trial = Self::of(Simulation::plan(&config, hardware).unwrap(), config.analysis.clone());
        trial.simulation.start().unwrap();
        trial
    }

    fn of(mut simulation: Simulation, analysis: Analysis) -> Self {
        let diagnostics = Diagnostics::plan(&mut simulation, &analysis).unwrap();
        Self { cells: simulation.problem.grid.cell_count(), simulation, analysis, diagnostics }
    }

    fn until(&mut self, time: f64) -> &mut Self {
        while self.simulation.time < time {
            self.simulation.advance_towards(time).unwrap();
        }
        self
    }

    fn finished(hardware: &Hardware, text: &str, overrides: &[&str]) -> Self {
        let mut trial = Self::new(hardware, text, overrides);
        trial.until(trial.simulation.problem.time.end);
        trial
    }

    fn measure(&mut self) -> Measurement {
        self.diagnostics.measure(&mut self.simulation).unwrap().wait().unwrap()
    }

    fn field(&mut self, index: usize) -> Vec<f64> {
        self.simulation.read_fields(0..self.cells).unwrap().wait().unwrap().swap_remove(index)
    }

    fn named(&mut self, name: &str) -> Vec<f64> {
        self.field(self.simulation.problem.field_names().iter().position(|known| known == name).unwrap())
    }

    fn column(&mut self, name: &str) -> f64 {
        self.measure().other(name).unwrap()
    }

    /// A function of x and y at the centres of the cells.
    fn sample(&self, exact: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let [x, y, _] = self.simulation.problem.grid.axes;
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

/// The message for a config that cannot be planned.
fn refusal(text: &str, overrides: &[&str]) -> String {
    let mut document = Document::parse("test.json", text).unwrap();
    overrides.iter().for_each(|assignment| document.set(assignment).unwrap());
    let planned = document.config().and_then(|config| Simulation::plan(&config, &Hardware::Cpu));
    planned.err().unwrap_or_else(|| panic!("{overrides:?} is taken")).to_string()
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

fn order(coarse: f64, fine: f64) -> f64 {
    (coarse / fine).log2()
}

/// The least-squares circle through points on an arc that is symmetric about x = 0: its centre's y, and radius.
fn fit_circle(points: &[(f64, f64)]) -> (f64, f64) {
    let mean =
        |f: &dyn Fn(f64, f64) -> f64| points.iter().map(|&(x, y)| f(x, y)).sum::<f64>() / points.len() as f64;
    let mean_y = mean(&|_, y| y);
    let centre = 0.5 * mean(&|x, y| (y - mean_y) * (x * x + y * y)) / mean(&|_, y| (y - mean_y).powi(2));
    (centre, mean(&|x, y| x * x + (y - centre).powi(2)).sqrt())
}

/// In degrees, of a drop on the bottom of a box with square cells, whose left side is its line of symmetry.
fn contact_angle(share: &[f64], width: usize) -> f64 {
    let crossing = |(y, row): (usize, &[f64])| {
        let x = row.windows(2).position(|pair| pair[0] >= 0.5 && pair[1] < 0.5)?;
        Some((x as f64 + 0.5 + (row[x] - 0.5) / (row[x] - row[x + 1]), y as f64 + 0.5))
    };
    let (height, radius) =
        fit_circle(&share.chunks(width).enumerate().filter_map(crossing).collect::<Vec<_>>());
    (-height / radius).acos().to_degrees()
}
