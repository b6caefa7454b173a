//! Tests that run whole simulations, on the CPU device and on a GPU. Each submodule covers one subject, and
//! docs/tests.md lists the main properties with their bounds.
//!
//! This file has what the submodules share. A typical test starts a `Trial` from the text of a config and a
//! few overrides, advances it, and compares a measurement with an exact solution or with another run. An
//! override is a `KEY=VALUE` string, as the flag `--set` takes, and a later one replaces an earlier one.

mod adaptive;
mod analysis;
mod bounded;
mod combinations;
mod conformance;
mod constraints;
mod convergence;
mod custom;
mod dense_output;
mod direct_solves;
mod economy;
mod elasticity;
mod equations;
mod equilibria;
mod fft_plans;
mod flow;
mod functions;
mod idle_keys;
mod implicit;
mod logarithms;
mod mask_walls;
mod materials;
mod mixtures;
mod multistep;
mod noise;
mod papers;
mod paths;
mod printed_equations;
mod ranks;
mod reacting_walls;
mod references;
mod scales;
mod seeds;
mod shaders;
mod split_arrays;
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

/// A small Cahn–Hilliard quench. Its axes differ in their cell counts, spacings and boundaries, so that a
/// mix-up of the two shows.
const BINARY: &str = r#"{
  "grid": {"cells": [36, 30], "size": [36, 27], "boundary": ["periodic", "no-flux"]},
  "model": {"type": "cahn-hilliard", "potential": "c^2*(1 - c)^2", "kappa": 1, "mobility": 1},
  "initial": {"c": "0.45 + 0.1*noise()"},
  "time": {"end": 100}
}"#;

/// A quench of three phases with unequal surface tensions, on the grid of `BINARY`.
const TERNARY: &str = r#"{
  "grid": {"cells": [36, 30], "size": [36, 27], "boundary": ["periodic", "no-flux"]},
  "model": {"type": "ternary", "surface_tensions": [1, 0.8, 1.4], "epsilon": 5, "mobility": 0.5},
  "initial": {"c1": "0.35 + 0.1*noise()", "c2": "0.3 + 0.1*noise()"},
  "time": {"end": 100}
}"#;

/// Overrides that send the same discrete equations along four paths through the code: a plain box, a mask
/// that is 1 everywhere, multigrid, and a flow at rest. The last three use stencils for their derivatives, so
/// the plain box asks for stencils too. All of them must give the answer of the plain box.
const PATHS: [&str; 4] =
    ["grid.derivatives=stencil", "mask=1", "grid.solver=multigrid", "flow.velocity=[0, 0]"];

/// The CPU device, and then a GPU with WebGPU's default limits.
fn both_devices() -> [Hardware; 2] {
    [Hardware::Cpu, gpu()]
}

/// Each scheme that can choose its own steps, as the override that selects it, paired with each device.
fn schemes_with_automatic_steps() -> impl Iterator<Item = (Hardware, &'static str)> {
    let schemes = ["time.scheme=multistep", "time.scheme=etdrk2", "time.scheme=bdf2"];
    schemes.into_iter().flat_map(|scheme| both_devices().map(|hardware| (hardware, scheme)))
}

/// The text of a preset, which is a config in the folder `configs`.
fn preset(name: &str) -> &'static str {
    Preset::named(name, "preset").unwrap().text
}

/// A simulation under test, with the kernels that measure it. Its methods panic on any error.
struct Trial {
    simulation: Simulation,
    /// The measurements that the config asks for, from which `diagnostics` was planned.
    analysis: Analysis,
    diagnostics: Diagnostics,
    /// The number of cells. For an adaptive grid, it is the number that the finest level would have if it
    /// covered the whole box.
    cells: usize,
}

impl Trial {
    /// Plans and starts the config `text` with its `overrides`. The trial is then at t = 0.
    fn new(hardware: &Hardware, text: &str, overrides: &[&str]) -> Self {
        let config = config(text, overrides);
        let simulation = Simulation::plan(&config, hardware).unwrap();
        let mut trial = Self::wrapping(simulation, config.analysis.clone());
        trial.simulation.start().unwrap();
        trial
    }

    /// Wraps an existing simulation and plans its diagnostics. It does not start the simulation.
    fn wrapping(mut simulation: Simulation, analysis: Analysis) -> Self {
        let diagnostics = Diagnostics::plan(&mut simulation, &analysis).unwrap();
        let cells = simulation.problem.grid.cell_count();
        Self { simulation, analysis, diagnostics, cells }
    }

    /// Like `new`, but it also runs the config to its `time.end`.
    fn finished(hardware: &Hardware, text: &str, overrides: &[&str]) -> Self {
        let mut trial = Self::new(hardware, text, overrides);
        trial.until(trial.simulation.problem.time.end);
        trial
    }

    /// Takes steps until the simulation lands on `time`. It takes none if that time has been reached.
    fn until(&mut self, time: f64) -> &mut Self {
        while self.simulation.time < time {
            self.simulation.advance_towards(time).unwrap();
        }
        self
    }

    /// The row of diagnostics.csv for the present state.
    fn measure(&mut self) -> Measurement {
        self.diagnostics.measure(&mut self.simulation).unwrap().wait().unwrap()
    }

    /// The present value of one of the columns in `Measurement::others`, such as `active_cells`.
    fn column(&mut self, name: &str) -> f64 {
        self.measure().other(name).unwrap()
    }

    /// The present integral of the first field.
    fn mass(&mut self) -> f64 {
        self.measure().fields[0].mass
    }

    /// The values of a field in all cells, with x fastest, as the outputs show them. A cell outside a mask
    /// has NaN.
    fn field(&mut self, index: usize) -> Vec<f64> {
        let mut fields = self.simulation.read_fields(0..self.cells).unwrap().wait().unwrap();
        fields.swap_remove(index)
    }

    /// Like `field`, but it finds the field by its name.
    fn field_named(&mut self, name: &str) -> Vec<f64> {
        let index = self.simulation.problem.field_names().iter().position(|known| known == name).unwrap();
        self.field(index)
    }

    /// The values of a function of x and y at the centres of the cells, in the order of `field`.
    fn sample(&self, exact: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let [x_axis, y_axis, _] = self.simulation.problem.grid.axes;
        let centre =
            |axis: crate::grid::Axis, index: usize| axis.origin + (index as f64 + 0.5) * axis.spacing();
        let value_in = |cell: usize| {
            let x = centre(x_axis, cell % x_axis.cells);
            let y = centre(y_axis, cell / x_axis.cells % y_axis.cells);
            exact(x, y)
        };
        (0..self.cells).map(value_in).collect()
    }

    /// The largest difference between the named field and its `exact` solution, a function of x and y.
    fn error(&mut self, name: &str, exact: impl Fn(f64, f64) -> f64) -> f64 {
        distance(&self.field_named(name), &self.sample(exact))
    }
}

/// The error message with which a config is refused, when it is read or when it is planned. The test fails if
/// the config is accepted.
fn refusal(text: &str, overrides: &[&str]) -> String {
    let mut document = Document::parse("test.json", text).unwrap();
    for assignment in overrides {
        document.set(assignment).unwrap();
    }
    match document.config().and_then(|config| Simulation::plan(&config, &Hardware::Cpu)) {
        Ok(_) => panic!("{overrides:?} is accepted"),
        Err(error) => error.to_string(),
    }
}

/// The warnings that a config gets when it is planned, one to a line.
fn warnings(text: &str, overrides: &[&str]) -> String {
    Simulation::plan(&config(text, overrides), &Hardware::Cpu).unwrap().warnings.join("\n")
}

/// The distance between two fields in the maximum norm. It is NaN if any difference is NaN, so that such a
/// field fails every bound.
fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap()
}

/// Asserts that the relative error of `found` is at most `tolerance`. So `expected` must not be zero. `label`
/// names the quantity or the case in the message of a failure.
#[track_caller]
fn assert_within(found: f64, expected: f64, tolerance: f64, label: &str) {
    assert!((found / expected - 1.0).abs() <= tolerance, "{label}: {found}, not {expected}");
}

/// The observed order of convergence, from the errors before and after the step or the spacing is halved.
fn order(coarse_error: f64, fine_error: f64) -> f64 {
    (coarse_error / fine_error).log2()
}

/// Fits a circle with its centre on the line x = 0 to some points (x, y). Returns the y of the centre, and
/// the radius.
///
/// A circle with the centre (0, y₀) and the radius r satisfies x² + y² = 2·y₀·y + r² − y₀². So y₀ is half the
/// slope of the least-squares line of x² + y² against y.
fn fit_circle(points: &[(f64, f64)]) -> (f64, f64) {
    let mean =
        |f: &dyn Fn(f64, f64) -> f64| points.iter().map(|&(x, y)| f(x, y)).sum::<f64>() / points.len() as f64;
    let mean_y = mean(&|_, y| y);
    let covariance = mean(&|x, y| (y - mean_y) * (x * x + y * y));
    let variance = mean(&|_, y| (y - mean_y).powi(2));

    let centre_y = 0.5 * covariance / variance;
    let radius = mean(&|x, y| x * x + (y - centre_y).powi(2)).sqrt();
    (centre_y, radius)
}

/// The contact angle in degrees of a drop on the bottom wall, from a circle that is fitted to its surface.
///
/// `fraction` is 1 in the drop and 0 outside it, and has `cells_per_row` values in each row. The cells must
/// be square, and the left side of the box must be the drop's line of symmetry.
fn contact_angle(fraction: &[f64], cells_per_row: usize) -> f64 {
    // The surface is where the fraction falls through ½ along a row. Lengths are counted in cells.
    let mut surface = Vec::new();
    for (j, row) in fraction.chunks(cells_per_row).enumerate() {
        if let Some(i) = row.windows(2).position(|pair| pair[0] >= 0.5 && pair[1] < 0.5) {
            let x = i as f64 + 0.5 + (row[i] - 0.5) / (row[i] - row[i + 1]);
            surface.push((x, j as f64 + 0.5));
        }
    }
    let (centre_height, radius) = fit_circle(&surface);
    (-centre_height / radius).acos().to_degrees()
}
