//! The structure factor S(k) = V·⟨|û|²⟩, averaged over shells of modes on the device.

use std::f64::consts::PI;

use super::pattern;
use crate::device::{Basis, Pending};
use crate::discretisation::totals::{Reduction, Total, Totals};
use crate::error::Result;
use crate::expr::{Expr, Leaf};
use crate::grid::{Axis, Boundary, Grid};
use crate::simulation::Simulation;

const SHELLS_PER_LAUNCH: usize = 16;
/// Shells are one fundamental wide at first, and then this share of their radius.
const RELATIVE_WIDTH: f64 = 1.0 / 40.0;

pub struct StructureFactor {
    reduction: Reduction,
    /// The power and the number of modes in each shell of a launch.
    shells: Vec<[Total; 2]>,
    /// In the units of `pattern::wavenumber`.
    edges: Vec<f64>,
    unit: f64,
    volume: f64,
}

/// Up to the highest wavenumber that every axis resolves.
fn edges(grid: &Grid) -> Vec<f64> {
    let longest_wave = |axis: &Axis| axis.size * if axis.boundary == Boundary::NoFlux { 2.0 } else { 1.0 };
    let fundamental = 2.0 * PI / grid.present_axes().iter().map(longest_wave).fold(0.0, f64::max);
    let next = |edge: &f64| {
        (*edge * fundamental < PI / grid.coarsest_spacing())
            .then(|| edge + (edge * RELATIVE_WIDTH).floor().max(1.0))
    };
    std::iter::successors(Some(0.5), next).map(|edge| edge * fundamental * grid.axes[0].spacing()).collect()
}

impl StructureFactor {
    pub fn plan(simulation: &mut Simulation) -> Result<Self> {
        let grid = simulation.problem().grid.clone();
        let (k, mut totals) = (pattern::wavenumber(&grid), Totals::default());
        let power = pattern::power(&simulation.problem().system.model);
        let power = simulation.modes().map_or(0.0.into(), |modes| modes.read(&power));
        let shell = |index: usize| {
            let inside: Expr = k.less_than(Leaf::Scalar(index + 1)) - k.less_than(Leaf::Scalar(index));
            [totals.sum(&inside * &power), totals.sum(inside)]
        };
        let shells = (0..SHELLS_PER_LAUNCH).map(shell).collect();
        let reduction = totals.compile("structure-factor", Basis::Modes, &mut *simulation.device)?;
        Ok(Self {
            reduction,
            shells,
            edges: edges(&grid),
            unit: grid.axes[0].spacing(),
            volume: grid.volume(),
        })
    }

    /// The wavenumber and S of each shell that has modes.
    pub fn measure(&self, simulation: &mut Simulation) -> Result<Pending<Vec<[f64; 2]>>> {
        simulation.update_modes()?;
        let launch = |first: usize| {
            let edges: Vec<f64> = (first..=first + SHELLS_PER_LAUNCH)
                .map(|i| self.edges[i.min(self.edges.len() - 1)])
                .collect();
            Ok((self.reduction.launch(&mut *simulation.device, &edges)?, edges))
        };
        let launches: Vec<_> =
            (0..self.edges.len() - 1).step_by(SHELLS_PER_LAUNCH).map(launch).collect::<Result<_>>()?;
        let (shells, unit, volume) = (self.shells.clone(), self.unit, self.volume);
        Ok(Pending::new(move || {
            let mut rows = Vec::new();
            for (found, edges) in launches {
                let found = found.wait()?;
                let filled =
                    shells.iter().zip(edges.windows(2)).filter(|([_, count], _)| found.get(*count) > 0.0);
                rows.extend(filled.map(|(&[power, count], edges)| {
                    [0.5 * (edges[0] + edges[1]) / unit, volume * found.get(power) / found.get(count)]
                }));
            }
            Ok(rows)
        }))
    }
}
