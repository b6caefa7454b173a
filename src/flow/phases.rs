//! Moves the model's unknowns. All that moves a conserved one goes through the faces, so that solutes and
//! momentum can follow the very same transport.

use super::mesh::rise;
use super::pace::noting_miss;
use super::planner::{IMPLICITNESS, Planner, foretold, kernel};
use super::transport::{transport_of, weno};
use crate::device::{Array, KernelId};
use crate::error::Result;
use crate::expr::{Expr, dot};
use crate::models::Dynamics;
use crate::schemes::scalars::DT;

impl Planner<'_> {
    /// Takes the state on to the middle of the step.
    pub fn extrapolate(&mut self) -> Result<()> {
        let flow = self.mesh.flow;
        let onwards =
            |i: usize| self.now.all.load(i) + self.within_domain(i, 0.5 * foretold(self.change.all.load(i)));
        let mut values: Vec<Expr> = (0..self.now.all.components).map(onwards).collect();
        if flow.fluids.is_none() {
            values.splice(values.len() - self.now.velocity.components.., self.mesh.sampled(&flow.velocity));
        }
        self.launch(kernel("extrapolate").store(self.middle.all, values)).map(drop)
    }

    /// Returns the kernel that finds the chemical potentials of `middle`. `transit` has a channel for each
    /// unknown, if the grid has transforms.
    pub fn move_phases(&mut self, transit: Option<Array>) -> Result<KernelId> {
        let (mesh, count) = (self.mesh, self.mesh.unknowns());
        let potentials = (0..count).map(|i| self.middle.read(&mesh.equations.potential(i))).collect();
        let potential = self.launch(kernel("potential").store(self.potentials, potentials))?;

        let [local, damping] = self.scratch([count; 2]);
        let transports = (0..count).flat_map(|i| self.explicit_transports(i)).collect();
        let made = (0..count).map(|i| self.local_change(i)).collect();
        self.launch(kernel("flux").store(self.transports, transports).store(local, made))?;

        let explicit: Vec<Expr> = (0..count)
            .map(|i| local.load(i) - mesh.net(&self.transports_of(i).loads()) / mesh.grid.radius())
            .collect();
        self.stabilise(self.missed(&explicit), transit, damping)?;

        let stabilised: Vec<Vec<Expr>> =
            (0..count).map(|i| self.stabilised_transports(i, damping.load(i))).collect();
        let transports = self.bounded(stabilised)?;
        self.launch(kernel("transport").store(self.transports, transports.concat()))?;

        let relaxes = |i: usize| f64::from(mesh.equations.model.dynamics[i] == Dynamics::Relaxing);
        let changes = explicit.iter().enumerate().map(|(i, change)| change - relaxes(i) * damping.load(i));
        self.advance(changes.collect()).map(|()| potential)
    }

    fn explicit_transports(&self, i: usize) -> Vec<Expr> {
        let (mesh, model) = (self.mesh, &self.mesh.equations.model);
        let diffusion = |axis: usize| {
            let term = |(mobility, potential): (&Expr, Expr)| {
                self.middle.read(&mesh.grid.conductance(mobility, axis)) * rise(&potential, axis)
            };
            let flux: Expr = model.mobility[i].iter().zip(self.potentials.loads()).map(term).sum();
            f64::from(model.dynamics[i] == Dynamics::Conserved) * flux * DT
        };
        let through = |(face, volume): (_, Expr)| {
            let entering = &volume * mesh.upwind(&Expr::field(i), |expr| self.now.read(expr), face, &volume);
            mesh.unless_open(face, entering, || {
                &volume * weno(&self.middle.unknowns.load(i), face.axis, &volume) - diffusion(face.axis)
            })
        };
        mesh.faces().into_iter().zip(self.volumes()).map(through).collect()
    }

    /// What sources and relaxation add to an unknown in this step.
    fn local_change(&self, i: usize) -> Expr {
        let model = &self.mesh.equations.model;
        let relaxation = dot(&model.mobility[i], &self.potentials.loads());
        let relaxation = f64::from(model.dynamics[i] == Dynamics::Relaxing) * relaxation;
        self.middle.read(&(self.mesh.grid.discretise(&model.sources[i]) - relaxation)) * DT
    }

    fn stabilised_transports(&self, i: usize, damping: Expr) -> Vec<Expr> {
        let (mesh, mut transports) = (self.mesh, self.transports_of(i).loads());
        for axis in mesh.axes().filter(|_| mesh.equations.model.dynamics[i] == Dynamics::Conserved) {
            transports[axis] = &transports[axis] - self.unit_conductance(axis) * rise(&damping, axis);
        }
        transports
    }

    /// What extrapolation misses of these changes of the unknowns.
    fn missed(&self, changes: &[Expr]) -> Vec<Expr> {
        changes
            .iter()
            .zip(self.change.unknowns.loads())
            .map(|(change, last)| change - foretold(last))
            .collect()
    }

    fn advance(&mut self, changes: Vec<Expr>) -> Result<()> {
        let (mesh, old) = (self.mesh, self.now.unknowns.loads());
        let missed = self.missed(&changes);
        let new: Vec<Expr> = old.iter().zip(&changes).map(|(old, change)| old + change).collect();
        let middle = self.middle.unknowns.loads().into_iter().zip(&missed);
        // The fractions of a mixture share one scale.
        let together = if mesh.equations.model.phases.is_empty() { 1 } else { new.len() };
        let mut advance = noting_miss(kernel("advance"), mesh.grid, [&missed, &new], together, true)
            .store(
                self.middle.unknowns,
                middle.map(|(middle, missed)| middle + IMPLICITNESS * missed).collect(),
            )
            .store(self.change.unknowns, changes)
            .store(self.now.unknowns, new);
        if let Some(fluids) = &mesh.flow.fluids {
            let masses = self.transports_with(&mesh.flow.mixed(fluids.densities.iter().copied()));
            advance = advance.store(self.mass, masses);
        }
        self.launch(advance).map(drop)
    }

    /// What goes through each face of an affine function of the unknowns.
    pub fn transports_with(&self, affine: &Expr) -> Vec<Expr> {
        let through = |(face, volume): (usize, &Expr)| {
            transport_of(affine, |i| self.transports_of(i).load(face), volume)
        };
        self.volumes().iter().enumerate().map(through).collect()
    }
}
