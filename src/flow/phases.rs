//! Moves the model's unknowns. All that moves a conserved one goes through the faces, so that solutes and
//! momentum can follow the very same transport.

use super::pace::noting_miss;
use super::planner::{IMPLICITNESS, Planner, foretold, kernel};
use super::transport::{transport_of, weno};
use crate::device::scalars::DT;
use crate::error::Result;
use crate::expr::{Expr, Variable};
use crate::grid::Side;
use crate::models::Dynamics;
use crate::schemes::Request;
use crate::solvers::Task;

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
        self.launch(kernel("extrapolate").store(self.middle.all, values))?;
        if self.mesh.deflects() { self.deflect(self.middle.velocity) } else { Ok(()) }
    }

    /// Returns the task that finds the chemical potentials of `middle`, if any are needed.
    pub fn move_phases(&mut self) -> Result<Option<Task>> {
        let (mesh, count) = (self.mesh, self.mesh.unknowns());
        let inflows: Vec<Vec<Expr>> =
            mesh.axes().map(|axis| mesh.system.inflows(Side::upper(axis))).collect();
        let (made, mut formulas) = (mesh.system.local_rates(), inflows.concat());
        let pushing =
            (0..count).filter(|_| mesh.flow.fluids.is_some()).map(|i| Variable::Potential(i).into());
        formulas.extend(made.iter().cloned().chain(pushing));
        let prepared = self.planning.prepare(Request::new(&formulas, self.cells, true))?;
        prepared.tasks.into_iter().for_each(|task| self.push(task));

        let [local, damping] = self.scratch([count; 2]);
        let transports = (0..count).flat_map(|i| self.explicit_transports(i, &inflows)).collect();
        let made = made.iter().map(|rate| self.cells.read(rate) * DT).collect();
        self.launch(kernel("flux").store(self.transports, transports).store(local, made))?;

        let explicit: Vec<Expr> = (0..count)
            .map(|i| local.load(i) - mesh.net(&self.transports_of(i).loads()) / mesh.domain.radius())
            .collect();
        let braked =
            |(i, missed): (usize, Expr)| missed + self.friction(i) * foretold(self.change.unknowns.load(i));
        self.stabilise(self.missed(&explicit).into_iter().enumerate().map(braked).collect(), damping)?;

        let stabilised: Vec<Vec<Expr>> =
            (0..count).map(|i| self.stabilised_transports(i, damping.load(i))).collect();
        let transports = self.bounded(stabilised)?;
        self.launch(kernel("transport").store(self.transports, transports.concat()))?;

        let relaxes = |i: usize| f64::from(mesh.system.model.dynamics[i] == Dynamics::Relaxing);
        let changes = explicit.iter().enumerate().map(|(i, change)| change - relaxes(i) * damping.load(i));
        self.advance(changes.collect()).map(|()| prepared.potentials)
    }

    /// `inflows` has those of the upper faces.
    fn explicit_transports(&self, i: usize, inflows: &[Vec<Expr>]) -> Vec<Expr> {
        let (mesh, diffusion) = (self.mesh, |axis: usize| {
            self.cells.read(&self.mesh.domain.inside(&inflows[axis][i])) * DT * self.mesh.domain.scale()
        });
        let through = |(face, volume): (_, Expr)| {
            let entering = &volume * mesh.upwind(&Expr::field(i), |expr| self.now.read(expr), face, &volume);
            mesh.unless_open(face, entering, || {
                &volume * weno(&self.middle.unknowns.load(i), face.axis, &volume, &mesh.clearance(face))
                    - diffusion(face.axis)
            })
        };
        mesh.faces().into_iter().zip(self.volumes()).map(through).collect()
    }

    fn stabilised_transports(&self, i: usize, damping: Expr) -> Vec<Expr> {
        let (mesh, mut transports) = (self.mesh, self.transports_of(i).loads());
        for axis in mesh.axes().filter(|_| mesh.system.model.dynamics[i] == Dynamics::Conserved) {
            transports[axis] = &transports[axis] - self.unit_conductance(axis) * mesh.rise(&damping, axis);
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
        let together = if mesh.system.model.phases.is_empty() { 1 } else { new.len() };
        let mut advance = noting_miss(kernel("advance"), mesh.domain, [&missed, &new], together, true)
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
        self.launch(advance)
    }

    /// What goes through each face of an affine function of the unknowns.
    pub fn transports_with(&self, affine: &Expr) -> Vec<Expr> {
        let through = |(face, volume): (usize, &Expr)| {
            transport_of(affine, |i| self.transports_of(i).load(face), volume)
        };
        self.volumes().iter().enumerate().map(through).collect()
    }
}
