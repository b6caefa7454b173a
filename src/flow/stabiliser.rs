//! Damps what extrapolation misses of the unknowns' change, so that stiffness does not set the step.
//!
//! The result q is taken off a relaxing unknown. A conserved one gets ∇²q, in cells along x, as a flux.

use super::planner::{Planner, kernel};
use crate::device::{Array, Domain, Kernel};
use crate::error::Result;
use crate::expr::{Expr, ratio};
use crate::models::Dynamics;
use crate::schemes::scalars::DT;
use crate::solvers::Poisson;

impl Planner<'_> {
    /// Of the upper face in ∇², with lengths in cells along x.
    pub fn unit_conductance(&self, axis: usize) -> Expr {
        self.mesh.grid.conductance(&self.mesh.spacing(0).powi(2).into(), axis)
    }

    pub fn stabilise(&mut self, missed: Vec<Expr>, transit: Option<Array>, damping: Array) -> Result<()> {
        let Some(transit) = transit else {
            return missed
                .into_iter()
                .enumerate()
                .try_for_each(|(i, missed)| self.stabilise_in_rings(i, missed, damping));
        };
        let received: Vec<Expr> = (0..missed.len()).map(Expr::field).collect();
        let (excess, k2) =
            (self.space.filter(&received, |z, part| z / (1.0 + z) * part), self.space.wavenumber_squared());
        let of_mode = |(excess, dynamics): (Expr, &Dynamics)| match dynamics {
            Dynamics::Conserved => ratio(excess, k2.clone()),
            Dynamics::Relaxing => excess,
        };
        let damped = excess.into_iter().zip(&self.mesh.equations.model.dynamics).map(of_mode).collect();
        self.launch(kernel("missed").through(transit).send(missed))?;
        self.launch(Kernel::new("damp", Domain::Modes).through(transit).send(damped))?;
        self.launch(kernel("damping").through(transit).store(damping, received)).map(drop)
    }

    /// No transform suits an axis of symmetry. There the fourth-order operator gives way to (1 − c∇²)², which
    /// is two solves. c falls in proportion to the step once that is small, which keeps the order.
    fn stabilise_in_rings(&mut self, i: usize, missed: Expr, damping: Array) -> Result<()> {
        let (mesh, dynamics) = (self.mesh, self.mesh.equations.model.dynamics[i]);
        let (unit, radius) = (mesh.spacing(0).powi(2), mesh.grid.radius());
        let [gradient, bulk] = self.space.largest_stabiliser(dynamics).map(|part| part * DT);
        let (reach, reaction) = match dynamics {
            Dynamics::Conserved => {
                let sufficient = gradient.sqrt().min(&gradient * (2.0 * mesh.stiffness() / 3.0));
                ((sufficient + 0.5 * bulk) / unit, radius.clone())
            }
            Dynamics::Relaxing => (gradient / unit, &radius * (1.0 + bulk)),
        };
        let smoothed = |planner: &mut Self, value: Expr| {
            let conductances = mesh.axes().map(|axis| &reach * planner.unit_conductance(axis)).collect();
            let (wall, reaction, source) = (0.0.into(), reaction.clone(), &radius * value);
            // Usual mobilities make it mild, and else the solver turns to multigrid by itself.
            planner.solve(Poisson { name: "stabiliser", conductances, wall, reaction, source }, Some(0.0))
        };
        let once = smoothed(self, missed.clone())?;
        let result = match dynamics {
            Dynamics::Conserved => {
                self.launch(kernel("smoothed").store_at(damping.slot(i), once))?;
                (damping.load(i) + smoothed(self, damping.load(i))?) * &reach
            }
            Dynamics::Relaxing => missed - once,
        };
        self.launch(kernel("damping").store_at(damping.slot(i), result)).map(drop)
    }
}
