//! Damps what extrapolation misses of the unknowns' change, so that stiffness does not set the step.
//!
//! The result q is taken off a relaxing unknown. A conserved one gets ∇²q, in cells along x, as a flux.

use super::mesh::Mesh;
use super::planner::{Planner, kernel};
use crate::device::scalars::{self, DT};
use crate::device::{Array, Basis, Kernel};
use crate::error::Result;
use crate::expr::{Binary, Expr, ratio};
use crate::models::Dynamics;
use crate::solvers::Poisson;
use crate::system::Probe;

/// The most of `friction`, and the z of the shortest wave at which it has half of that.
const FRICTION: f64 = 0.1;
const FRICTION_ONSET: f64 = 30.0;

impl Mesh<'_> {
    /// Whether an unknown's mobility vanishes as a square, in the phase where all unknowns are zero.
    ///
    /// Nothing then resists a ripple beside an interface, and the stabiliser only gives it inertia, so it would
    /// grow. Such an unknown gets friction there, and shorter steps while the flow is fast.
    pub fn coasts(&self, unknown: usize) -> bool {
        let model = &self.system.model;
        let probe = Probe::new([model.mobility[unknown][unknown].clone()], self.domain);
        let [near, far] = [1e-4, 1e-2].map(|value| probe.at(&vec![value; model.unknowns()])[0]);
        model.dynamics[unknown] == Dynamics::Conserved && near < 1e-3 * far
    }
}

impl Planner<'_> {
    /// Of the upper face in ∇², with lengths in cells along x.
    pub fn unit_conductance(&self, axis: usize) -> Expr {
        self.mesh.domain.conductance(&self.mesh.spacing(0).powi(2).into(), axis)
    }

    /// The share of an unknown's last change that the stabiliser holds back. It fades as steps shorten.
    pub fn friction(&self, unknown: usize) -> Expr {
        let system = self.mesh.system;
        if !self.mesh.coasts(unknown) {
            return 0.0.into();
        }
        let group = system.stiffness.components[unknown].group;
        let [_, gradient, _] = scalars::stabiliser(group);
        let local = self.now.read(&system.domain.discretise(&system.stiffness.bounds[group].gradient));
        let z = &gradient * DT * system.domain.largest_eigenvalue().powi(2);
        let idle = (1.0 - ratio(local, gradient)).max(0.0);
        FRICTION * (1.0 - 1.0 / (1.0 + (z / FRICTION_ONSET).sq())) * idle.sq()
    }

    pub fn stabilise(&mut self, missed: Vec<Expr>, damping: Array) -> Result<()> {
        if !self.mesh.domain.has_modes() {
            return missed
                .into_iter()
                .enumerate()
                .try_for_each(|(i, missed)| self.stabilise_in_cells(i, missed, damping));
        }
        let transit = self.planning.transit(missed.len())?;
        let received: Vec<Expr> = (0..missed.len()).map(Expr::field).collect();
        let (excess, k2) =
            (self.space.filter(&received, |z, part| z / (1.0 + z) * part), self.space.wavenumber_squared());
        let of_mode = |(excess, dynamics): (Expr, &Dynamics)| match dynamics {
            Dynamics::Conserved => ratio(excess, k2.clone()),
            Dynamics::Relaxing => excess,
        };
        let damped = excess.into_iter().zip(&self.mesh.system.model.dynamics).map(of_mode).collect();
        self.launch(kernel("missed").through(transit).send(missed))?;
        self.launch(Kernel::new("damp", Basis::Modes).through(transit).send(damped))?;
        self.launch(kernel("damping").through(transit).store(damping, received))
    }

    /// No transform suits a mask, an axis of symmetry or an adaptive grid. There 1 + z gives way to a power of 1 − c∇², with a solve for
    /// each factor. c falls in proportion to the step once that is small, which keeps the order.
    fn stabilise_in_cells(&mut self, i: usize, missed: Expr, damping: Array) -> Result<()> {
        let (mesh, components) = (self.mesh, &self.mesh.system.stiffness.components);
        let (unit, radius, dynamics) =
            (mesh.spacing(0).powi(2), mesh.domain.radius(), components[i].dynamics);
        // The components mix the unknowns of one kind, so each takes the strongest stabiliser.
        let alike = components
            .iter()
            .filter(|other| other.dynamics == dynamics)
            .map(|own| self.space.stiffness_terms(own));
        let terms = alike.fold(Vec::new(), |most: Vec<Expr>, own| {
            let term = |terms: &[Expr], power: usize| terms.get(power).map_or(0.0.into(), Expr::clone);
            let larger = |power| {
                if most.is_empty() { term(&own, power) } else { term(&most, power).max(term(&own, power)) }
            };
            (0..most.len().max(own.len())).map(larger).collect()
        });
        let (lowest, finest) = (1.0 + &terms[0], mesh.domain.largest_eigenvalue());
        let reach = match &Vec::from_iter(terms[1..].iter().map(|term| term / &lowest))[..] {
            [first, second] => 0.5 * first + second.sqrt().min(second * (finest / 3.0)),
            [first, second, third] => {
                let of_third = third.combine(Binary::Pow, 1.0 / 3.0).min(third * (finest * finest / 4.0));
                first / 3.0 + (second / 3.0).sqrt().min(second * (finest / 4.0)) + of_third
            }
            terms => terms[0].clone(),
        } / unit;

        let ([_, smoothed], mut value) = (self.scratch([2 * damping.components, 1]), &missed / lowest);
        for factor in 1..terms.len() {
            let conductances = mesh.axes().map(|axis| &reach * self.unit_conductance(axis)).collect();
            let (name, wall, reaction, source) =
                ("stabiliser".into(), 0.0.into(), radius.clone(), &radius * value);
            let stiffness = unit * mesh.stiffness() * &reach;
            let problem = Poisson { name, conductances, wall, reaction, source };
            let solution =
                self.solve_as(problem, Some(stiffness), |solve| solve.posed.only_damps = terms.len() <= 3)?;
            let result = match dynamics {
                Dynamics::Conserved => f64::from(factor > 1) * damping.load(i) + &solution * &reach,
                Dynamics::Relaxing => &missed - &solution,
            };
            self.launch(kernel("damping").store_at(damping.slot(i), result).store(smoothed, vec![solution]))?;
            value = smoothed.load(0);
        }
        Ok(())
    }
}
