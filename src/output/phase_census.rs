//! The rows of phases.csv at one time: the fraction and the composition of each phase that a run holds.
//!
//! Each cell counts for the equilibrium phase whose fields are nearest to its own. A phase's composition is then
//! measured as the median of its cells, which its interfaces hardly move. The medians are taken over a sample of the
//! cells, so the host never holds a whole field.

use std::sync::Arc;

use super::table::escape_formula;
use super::{RunFolder, phase_diagram, write_atomically};
use crate::error::{Error, Result};
use crate::expr::{hull, noise_key};
use crate::system::System;
use crate::thermodynamics::{Diagram, Thermodynamics};

/// The medians are of about this many cells, and the diagram shows about this many of those.
const SAMPLED_CELLS: usize = 1 << 16;
const DRAWN_CELLS: usize = 3000;

/// What a run's phases are measured against.
pub struct ExpectedPhases {
    /// The values of the fields in each phase.
    phases: Vec<Vec<f64>>,
    /// The unit in which each field's distances count.
    units: Vec<f64>,
    diagram: Option<Diagram>,
}

impl ExpectedPhases {
    /// The `system` must be fitted to its initial state.
    pub fn of(system: &System) -> Result<Self> {
        let phases: Vec<Vec<f64>> =
            Thermodynamics::of(system)?.phases.iter().map(|phase| phase.values()).collect();
        let unit = |field: usize| {
            let [low, high] = hull(phases.iter().map(|phase| phase[field]));
            // The fractions of a mixture share one unit, so that the noise of a trace does not decide.
            if system.model.phases.is_empty() {
                (high - low).max(0.1 * system.scales.unit(field))
            } else {
                1.0
            }
        };
        let units = (0..system.model.fields.len()).map(unit).collect();
        Ok(Self { phases, units, diagram: Diagram::of(system).ok() })
    }

    fn nearest(&self, cell: &[f64]) -> usize {
        let distance = |phase: usize| -> f64 {
            let differences = cell.iter().zip(&self.phases[phase]).map(|(value, expected)| value - expected);
            differences.zip(&self.units).map(|(difference, unit)| (difference / unit).powi(2)).sum()
        };
        (0..self.phases.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or_default()
    }
}

pub struct PhaseCensus {
    expected: Arc<ExpectedPhases>,
    time: f64,
    /// About one cell in this many is sampled.
    thinning: u32,
    cells_seen: u64,
    /// For each phase, the number of its cells, and the fields in those that are sampled.
    counts: Vec<u64>,
    samples: Vec<Vec<Vec<f64>>>,
}

impl PhaseCensus {
    pub fn columns(system: &System) -> Vec<String> {
        let fields = system.model.fields.iter().map(|(name, _)| escape_formula(name));
        ["time", "phase", "fraction"].map(String::from).into_iter().chain(fields).collect()
    }

    pub fn new(expected: Arc<ExpectedPhases>, cell_count: usize, time: f64) -> Self {
        let phases = expected.phases.len();
        let thinning = cell_count.div_ceil(SAMPLED_CELLS) as u32;
        Self {
            expected,
            time,
            thinning,
            cells_seen: 0,
            counts: vec![0; phases],
            samples: vec![Vec::new(); phases],
        }
    }

    /// Takes the next chunk of each field. The cells outside a mask hold NaN, and do not count.
    pub fn add(&mut self, chunks: &[Vec<f64>]) {
        let mut cell = vec![0.0; self.expected.units.len()];
        for index in 0..chunks[0].len() {
            self.cells_seen += 1;
            cell.iter_mut().zip(chunks).for_each(|(value, chunk)| *value = chunk[index]);
            if cell[0].is_nan() {
                continue;
            }
            let phase = self.expected.nearest(&cell);
            self.counts[phase] += 1;
            // A regular stride could fall in step with the pattern.
            if self.samples[phase].is_empty()
                || noise_key(&[self.cells_seen])[0].is_multiple_of(self.thinning)
            {
                self.samples[phase].push(cell.clone());
            }
        }
    }

    /// A row for each phase that has any cell.
    pub fn rows(&self) -> Vec<Vec<String>> {
        let total: u64 = self.counts.iter().sum();
        let mut rows = Vec::new();
        for (phase, samples) in self.samples.iter().enumerate().filter(|(_, samples)| !samples.is_empty()) {
            let fraction = self.counts[phase] as f64 / total as f64;
            let mut row = vec![format!("{:?}", self.time), phase.to_string(), format!("{fraction:?}")];
            for field in 0..self.expected.units.len() {
                let mut values: Vec<f64> = samples.iter().map(|cell| cell[field]).collect();
                let (_, median, _) = values.select_nth_unstable_by(samples.len() / 2, f64::total_cmp);
                row.push(format!("{median:?}"));
            }
            rows.push(row);
        }
        rows
    }

    /// Writes phases.svg, if the model has a diagram.
    pub fn draw(&self, folder: &RunFolder) -> Result<()> {
        let Some(diagram) = &self.expected.diagram else { return Ok(()) };
        let cells = self.samples.concat();
        let drawn: Vec<Vec<f64>> =
            cells.iter().step_by(cells.len().div_ceil(DRAWN_CELLS).max(1)).cloned().collect();
        let path = folder.phase_diagram();
        let svg = phase_diagram::draw(diagram, &drawn).map_err(|error| Error::writing(&path, error))?;
        write_atomically(&path, svg.as_bytes())
    }
}
