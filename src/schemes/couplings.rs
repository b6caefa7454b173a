//! The pressure and the electrostatic potential, as Poisson problems and as terms of the rates.

use super::scalars::DT;
use crate::expr::{Expr, grad2};
use crate::grid::{Grid, Side};
use crate::models::{Electrode, Electrostatics, PhaseChange, Pressure};
use crate::solvers::Poisson;

/// A wall's conductance for u + `length`·∂ₙu = 0, per unit of conductivity.
fn through_wall(grid: &Grid, side: Side, length: f64) -> Expr {
    grid.beside(side) / (length + 0.5 * grid.axes[side.axis].spacing())
}

impl Electrostatics {
    fn contact(&self, grid: &Grid, electrode: &Electrode) -> Expr {
        &self.permittivity * through_wall(grid, electrode.side, electrode.gap)
    }

    /// Cummings (2017), section 4.1, with ψ as the field after the unknowns. ψ makes it stationary, so its variation
    /// at fixed ψ is the whole of what it adds to the chemical potentials.
    pub(super) fn energy(&self, grid: &Grid, psi: &Expr) -> Expr {
        let stored =
            |electrode: &Electrode| self.contact(grid, electrode) * (psi - &electrode.potential).sq();
        &self.charge * psi
            - 0.5 * (&self.permittivity * grad2(psi) + self.electrodes.iter().map(stored).sum::<Expr>())
    }

    pub(super) fn problem(&self, grid: &Grid) -> Poisson {
        let conductance = |axis| {
            let upper = self.permittivity.shifted(std::array::from_fn(|i| i8::from(i == axis)));
            grid.conductance(&1.0.into(), axis) * 0.5 * (&self.permittivity + upper)
        };
        Poisson {
            name: "electrostatic potential",
            conductances: (0..grid.dimensions).map(conductance).collect(),
            wall: self.electrodes.iter().map(|electrode| self.contact(grid, electrode)).sum(),
            reaction: 0.0.into(),
            source: &self.charge
                + self
                    .electrodes
                    .iter()
                    .map(|electrode| self.contact(grid, electrode) * &electrode.potential)
                    .sum::<Expr>(),
        }
    }
}

impl Pressure {
    /// For each component, the volume that leaves a cell per unit of its μ + p.
    fn vents(&self, grid: &Grid) -> Vec<Expr> {
        let vent = |(i, &beta): (usize, &f64)| {
            if beta > 0.0 {
                &self.mobility[i][i] * through_wall(grid, self.top, 1.0 / beta)
            } else {
                0.0.into()
            }
        };
        self.betas.iter().enumerate().map(vent).collect()
    }

    /// The rate of a phase change, as backward Euler has it where a component runs out.
    fn pace(&self, change: &PhaseChange) -> Expr {
        let stiffness: Expr =
            self.yields(change).iter().zip(&self.steepness).map(|(y, steepness)| y * y * steepness).sum();
        change.rate / (1.0 + change.rate * Expr::from(DT) * stiffness)
    }

    fn drives(potentials: &[Expr], pressure: &Expr) -> Vec<Expr> {
        potentials.iter().map(|potential| potential + pressure).chain([pressure.clone()]).collect()
    }

    /// ∂ₜφ of every component.
    pub(super) fn rates(&self, grid: &Grid, potentials: &[Expr], pressure: &Expr) -> Vec<Expr> {
        let (drives, vents) = (Self::drives(potentials, pressure), self.vents(grid));
        let rate = |i: usize| {
            let converted = |change: &PhaseChange| {
                let yields = self.yields(change);
                self.pace(change)
                    * yields[i]
                    * yields.iter().zip(&drives).map(|(&share, drive)| share * drive).sum::<Expr>()
            };
            let flow: Expr = self.mobility[i]
                .iter()
                .zip(&drives)
                .map(|(mobility, drive)| grid.divergence_of_flux(mobility, drive))
                .sum();
            flow - self.phase_changes.iter().map(converted).sum::<Expr>() - &vents[i] * &drives[i]
        };
        (0..drives.len()).map(rate).collect()
    }

    /// The mass that leaves a cell through the top, per volume and time.
    pub(super) fn outflow(&self, grid: &Grid, potentials: &[Expr], pressure: &Expr) -> Expr {
        let flows = self.vents(grid).into_iter().zip(Self::drives(potentials, pressure));
        flows.zip(&self.densities).map(|((vent, drive), &density)| density * vent * drive).sum()
    }

    /// The rates must sum to zero (Cummings 2017, (3.77)).
    pub(super) fn problem(&self, grid: &Grid, potentials: &[Expr]) -> Poisson {
        let (all, vents): (Expr, Expr) =
            (self.mobility.concat().into_iter().sum(), self.vents(grid).into_iter().sum());
        let expansion =
            |change: &PhaseChange| self.pace(change) * self.yields(change).iter().sum::<f64>().powi(2);
        // A narrow vent limits the flow by itself, and so does not weaken as cells grow.
        let widest =
            self.betas.iter().copied().fold(0.0, f64::max) * 0.5 * grid.axes[self.top.axis].spacing();
        Poisson {
            name: "pressure",
            conductances: (0..grid.dimensions).map(|axis| grid.conductance(&all, axis)).collect(),
            wall: widest / (1.0 + widest) * &vents,
            reaction: vents / (1.0 + widest) + self.phase_changes.iter().map(expansion).sum::<Expr>(),
            source: self.rates(grid, potentials, &0.0.into()).into_iter().sum(),
        }
    }
}

impl Poisson {
    /// With its expressions pointed at arrays.
    pub(super) fn reading(self, read: impl Fn(&Expr) -> Expr) -> Self {
        let conductances = self.conductances.iter().map(&read).collect();
        Self {
            conductances,
            wall: read(&self.wall),
            reaction: read(&self.reaction),
            source: read(&self.source),
            ..self
        }
    }
}
