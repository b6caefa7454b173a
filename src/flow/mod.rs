//! Incompressible flow that carries a model's fields, after Huang, Lin and Ardekani (2021).
//!
//! # The equations
//!
//! We wish to solve the Navier–Stokes equations for a mixture, together with the model's own equations:
//!
//! ```text
//! ∂φ/∂t    + ∇·(uφ)    = R(φ)
//! ∂(ρu)/∂t + ∇·(m ⊗ u) = −∇p + ∇·(η(∇u + ∇uᵀ)) + ρg + Σ μ∇φ
//!            ∇·u       = 0
//! ```
//!
//! Here φ stands for each unknown of the model, R for its rate without a flow, and μ for its chemical
//! potential. u is the velocity, p the pressure and g gravity. The density ρ and the viscosity η follow from
//! the volume fractions of the phases. The mass flux m is not just ρu: it includes the mass that moves
//! because phases and solutes diffuse.
//!
//! # The method
//!
//! We use finite volumes on a staggered grid (`staggered_grid`), and a projection method that is second
//! order in space and time. A flow adds stages to the step of a time scheme, and does not replace that step:
//!
//! 1. The state is extrapolated to the middle of the step, where the terms are evaluated (`extrapolation`).
//! 2. The velocity carries the unknowns through the faces of the cells (`phases`, `advection`).
//! 3. The time scheme steps the model's own dynamics R. That is the only stage outside this module.
//! 4. The advection and the scheme's change are added, limited (`bounds`), and applied (`phases`).
//! 5. Each solute moves with the phases that it dissolves in, and diffuses (`solutes`).
//! 6. The momentum equation gives a provisional velocity from the old pressure (`momentum`). Its forces are
//!    in `viscous_stress` and `capillary_force`.
//! 7. A pressure correction makes that velocity free of divergence (`projection`).
//!
//! If the config prescribes the velocity, stages 6 and 7 fall away. With no inertia, they are repeated until
//! the forces balance (`stokes`). `splitting` says when unequal fluids get direct solves. A flow also limits
//! the size of the step (`step_limits`). docs/flow.md describes all this for users.
//!
//! # How to read the code
//!
//! The stages compute no numbers. They run once, before the first step, and build the formulas (`Expr`) of
//! the kernels that each step will launch. `FlowPlanner` collects those kernels. Three terms recur:
//!
//! - The *state* is the model's unknowns, then the solutes' concentrations, the velocity on the faces, and
//!   the pressure. `Expr::field(i)` stands for component i of the state, until `read` points the formula at
//!   the array of one time level.
//! - A *transport* is the amount that goes through a face in one step: flux × area × time step.
//! - A *trial step* runs the flow's stages without the time scheme. Trial steps take the divergence out of
//!   the initial velocity, and find the initial pressure.

mod advection;
mod bounds;
mod capillary_force;
mod diagnostics;
mod extrapolation;
mod momentum;
mod outflow;
mod phases;
mod planner;
mod program;
mod projection;
mod properties;
mod solutes;
mod splitting;
mod staggered_grid;
mod step_limits;
mod stokes;
#[cfg(test)]
mod test_grid;
mod viscous_stress;

use std::ops::Range;

pub use diagnostics::{FlowDiagnostic, flow_diagnostics};
pub use planner::FlowPlanner;
pub use program::FlowProgram;
pub use properties::ViscosityMean;
pub use step_limits::FlowLimits;

use self::staggered_grid::StaggeredGrid;
use crate::expr::{Expr, Leaf};
use crate::grid::Side;
use crate::system::System;

const VELOCITY_NAMES: [&str; 3] = ["u", "v", "w"];
const PRESSURE_NAME: &str = "p";

/// The description of a flow: the `flow` section of a config, as plain values.
#[derive(Debug, Clone)]
pub struct Flow {
    /// The volume fraction of each phase. They sum to one, and all but the last are affine in one unknown
    /// each.
    pub fractions: Vec<Expr>,
    /// Whether the flux limiter holds the fractions between 0 and 1.
    pub is_bounded: bool,
    /// A formula for the velocity along each axis. With `fluids` it is the initial velocity, and without
    /// them it is the velocity at all times.
    pub velocity: Vec<Expr>,
    /// `None` if the velocity is prescribed, so that no momentum equation is solved.
    pub fluids: Option<Fluids>,
    pub solutes: Vec<Solute>,
    /// The boundary condition of each side of the box that is not periodic.
    pub boundaries: Vec<FlowBoundary>,
    /// The Courant number: the share of a cell that the fluid may cross in an automatic step.
    pub courant: f64,
}

/// The coefficients and options of the momentum equation.
#[derive(Debug, Clone)]
pub struct Fluids {
    /// The density of each pure phase.
    pub densities: Vec<f64>,
    /// The dynamic viscosity of each pure phase.
    pub viscosities: Vec<f64>,
    pub viscosity_mean: ViscosityMean,
    /// The acceleration along each axis, as a formula of the coordinates and the time.
    pub gravity: Vec<Expr>,
    /// Whether the capillary force is the divergence of a stress. Otherwise it takes the form that a
    /// pressure can balance exactly. `capillary_force` has both.
    pub conserves_momentum: bool,
    /// If not, the flow is a Stokes flow, and the densities act only through gravity.
    pub has_inertia: bool,
}

/// A component that is dissolved in some of the phases.
#[derive(Debug, Clone)]
pub struct Solute {
    pub name: String,
    /// The concentration at t = 0.
    pub initial: Expr,
    /// The diffusivity in each phase, or `None` for a phase in which the solute does not dissolve.
    pub diffusivities: Vec<Option<f64>>,
    /// What a unit of concentration adds to the density of a phase.
    pub density: f64,
    /// What a unit of concentration adds to the viscosity of a phase.
    pub viscosity: f64,
}

/// The boundary condition of the flow on one side of the box.
#[derive(Debug, Clone)]
pub struct FlowBoundary {
    pub side: Side,
    pub velocity: VelocityCondition,
    /// The value of each unknown, and then of each solute, in the fluid that flows in. With `None`, that
    /// fluid has the value of the cell beside the side. Except at an outflow, a solute's value is also a
    /// Dirichlet condition for its diffusion.
    pub inflow_values: Vec<Option<Expr>>,
}

/// The boundary condition for the velocity.
#[derive(Debug, Clone)]
pub enum VelocityCondition {
    /// No flow through the side, and no friction along it.
    FreeSlip,
    /// A formula for each component of the velocity: a wall at rest or in motion, or an inflow.
    Given(Vec<Expr>),
    /// The velocity has no normal gradient, and the pressure is that of fluid at rest.
    Outflow,
    /// Like an outflow, but the pressure is this formula. Fluid may cross the side either way.
    Pressure(Expr),
}

impl FlowBoundary {
    /// Whether fluid can cross this side.
    pub fn is_open(&self) -> bool {
        match &self.velocity {
            VelocityCondition::FreeSlip => false,
            VelocityCondition::Given(velocity) => !velocity[self.side.axis].is_zero(),
            VelocityCondition::Outflow | VelocityCondition::Pressure(_) => true,
        }
    }

    /// Whether the side fixes the pressure, and leaves the velocity free.
    pub fn is_outflow(&self) -> bool {
        matches!(self.velocity, VelocityCondition::Outflow | VelocityCondition::Pressure(_))
    }

    fn given_pressure(&self) -> Option<&Expr> {
        if let VelocityCondition::Pressure(pressure) = &self.velocity { Some(pressure) } else { None }
    }

    /// The value that a pointwise formula of the state has in the fluid that flows in through this side.
    fn inflow_value(&self, formula: &Expr) -> Expr {
        formula.substitute(|leaf| match leaf {
            Leaf::Field(index, _) => self.inflow_values[index].clone(),
            _ => None,
        })
    }
}

impl Flow {
    /// The names of the output fields that the flow adds to those of the model: the solutes, the velocity's
    /// components, and the pressure if one is solved for.
    pub fn field_names(&self) -> Vec<String> {
        let mut names: Vec<String> = self.solutes.iter().map(|solute| solute.name.clone()).collect();
        names.extend(VELOCITY_NAMES[..self.velocity.len()].iter().map(|name| name.to_string()));
        if self.fluids.is_some() {
            names.push(PRESSURE_NAME.to_owned());
        }
        names
    }

    /// Where the velocity lies among the components of the output array, for a model with this number of
    /// `unknowns`.
    pub fn velocity_components(&self, unknowns: usize) -> Range<usize> {
        let start = unknowns + self.solutes.len();
        start..start + self.velocity.len()
    }

    /// Where the pressure lies among the components of the output array. The range is empty if there is no
    /// pressure.
    pub fn pressure_components(&self, unknowns: usize) -> Range<usize> {
        let start = self.velocity_components(unknowns).end;
        let end = if self.fluids.is_some() { start + 1 } else { start };
        start..end
    }

    /// A formula that is positive in the cells where an adaptive grid must be finest. These are the cells
    /// beside an outflow with a hydrostatic pressure, since that pressure is solved along one layer of cells.
    pub fn needs_finest(&self, system: &System) -> Expr {
        let sides = StaggeredGrid::new(self, system).hydrostatic_outflows();
        sides.into_iter().map(|side| system.domain.touches(side)).sum()
    }

    /// The user's formulas that each step evaluates: gravity or the prescribed velocity, and the boundary
    /// values.
    pub fn formulas(&self) -> Vec<Expr> {
        let mut formulas = match &self.fluids {
            Some(fluids) => fluids.gravity.clone(),
            None => self.velocity.clone(),
        };
        for boundary in &self.boundaries {
            formulas.extend(boundary.inflow_values.iter().flatten().cloned());
            formulas.extend(boundary.given_pressure().cloned());
            if let VelocityCondition::Given(velocity) = &boundary.velocity {
                formulas.extend(velocity.clone());
            }
        }
        formulas
    }
}
