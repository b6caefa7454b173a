//! The structure factor, which the device averages over shells of modes.
//!
//! ```text
//! S(k) = V·⟨|û|²⟩
//! ```
//!
//! V is the volume of the box, and û a Fourier coefficient of the field, or a cosine coefficient between
//! walls. The mean ⟨ ⟩ runs over the modes in a shell of wavenumbers around k.

use std::f64::consts::PI;

use super::pattern;
use crate::device::{Basis, Pending, scalars};
use crate::discretisation::totals::{Reduction, Total, Totals};
use crate::error::Result;
use crate::expr::{Expr, Leaf};
use crate::grid::{Axis, Boundary, Grid};
use crate::simulation::Simulation;

/// One kernel sums this many shells, whose edges are its scalars. It is launched as often as needed.
const SHELLS_PER_LAUNCH: usize = 16;
/// The inner shells are one fundamental wavenumber wide. The outer ones are about this share of their radius.
const RELATIVE_SHELL_WIDTH: f64 = 1.0 / 40.0;

/// The compiled measurement of the structure factor for one simulation.
pub struct StructureFactor {
    reduction: Reduction,
    /// The totals of each shell in one launch.
    shells: Vec<ShellTotals>,
    /// The wavenumbers between the shells, with lengths counted in units of `spacing`.
    edges: Vec<f64>,
    /// The spacing along x.
    spacing: f64,
    volume: f64,
}

#[derive(Clone, Copy)]
struct ShellTotals {
    /// The sum of |û|².
    power: Total,
    mode_count: Total,
}

/// The edges of the shells, in the units of `pattern::wavenumber`. They reach up to the highest wavenumber
/// that every axis resolves.
fn shell_edges(grid: &Grid) -> Vec<f64> {
    // Between walls, the longest wave has half a wavelength in the box.
    let longest_wave =
        |axis: &Axis| if axis.boundary == Boundary::NoFlux { 2.0 * axis.size } else { axis.size };
    let fundamental = 2.0 * PI / grid.present_axes().iter().map(longest_wave).fold(0.0, f64::max);
    let nyquist = PI / grid.coarsest_spacing();

    // Counted in fundamentals, the edges lie halfway between whole numbers.
    let mut edge: f64 = 0.5;
    let mut edges = vec![edge];
    while edge * fundamental < nyquist {
        edge += (edge * RELATIVE_SHELL_WIDTH).floor().max(1.0);
        edges.push(edge);
    }
    edges.iter().map(|edge| edge * fundamental * grid.axes[0].spacing()).collect()
}

impl StructureFactor {
    pub fn plan(simulation: &mut Simulation) -> Result<Self> {
        let grid = simulation.problem().grid.clone();
        let k = pattern::wavenumber(&grid);
        let power = pattern::mode_power(&simulation.problem().system.model);
        let power = simulation.modes().map_or(0.0.into(), |modes| modes.read(&power));

        let mut totals = Totals::default();
        let mut shells = Vec::new();
        for shell in 0..SHELLS_PER_LAUNCH {
            let is_below_edge = |edge: usize| k.less_than(Leaf::Scalar(scalars::COMMON_COUNT + edge));
            let is_in_shell: Expr = is_below_edge(shell + 1) - is_below_edge(shell);
            shells.push(ShellTotals {
                power: totals.sum(&is_in_shell * &power),
                mode_count: totals.sum(is_in_shell),
            });
        }
        Ok(Self {
            reduction: totals.compile("structure-factor", Basis::Modes, &mut *simulation.device)?,
            shells,
            edges: shell_edges(&grid),
            spacing: grid.axes[0].spacing(),
            volume: grid.volume(),
        })
    }

    /// Returns `[k, S]` for each shell that has any modes. k is the middle of the shell.
    pub fn measure(&self, simulation: &mut Simulation) -> Result<Pending<Vec<[f64; 2]>>> {
        simulation.update_modes()?;
        let last_edge = self.edges.len() - 1;
        let mut launches = Vec::new();
        for first in (0..last_edge).step_by(SHELLS_PER_LAUNCH) {
            // The last launch repeats the last edge, which leaves its spare shells empty.
            let edges: Vec<f64> =
                (first..=first + SHELLS_PER_LAUNCH).map(|i| self.edges[i.min(last_edge)]).collect();
            let scalars = [simulation.observer_scalars(), edges.clone()].concat();
            launches.push((self.reduction.launch(&mut *simulation.device, &scalars)?, edges));
        }

        let shells = self.shells.clone();
        let Self { spacing, volume, .. } = *self;
        Ok(Pending::new(move || {
            let mut rows = Vec::new();
            for (pending, edges) in launches {
                let found = pending.wait()?;
                for (index, shell) in shells.iter().enumerate() {
                    let mode_count = found.get(shell.mode_count);
                    if mode_count > 0.0 {
                        let k = 0.5 * (edges[index] + edges[index + 1]) / spacing;
                        rows.push([k, volume * found.get(shell.power) / mode_count]);
                    }
                }
            }
            Ok(rows)
        }))
    }
}
