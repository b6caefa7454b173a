//! Incompressible flow that carries a model's fields, after Huang, Lin and Ardekani (2021).
//!
//! A flow adds to a scheme's step, and does not replace it. Its first stage carries the phases, before the scheme steps their
//! own dynamics. Its later stages move the solutes, the momentum and the pressure. It also limits the size of the step.
//!
//! Expressions here are in the *state*, as `Leaf::Field`s: the model's unknowns, then the solutes'
//! concentrations, the velocity on the faces, and the pressure. docs/flow.md has the method.

mod bounds;
mod forces;
mod gauges;
mod limits;
mod mesh;
mod momentum;
mod outflow;
mod phases;
mod planner;
mod program;
mod projection;
mod solutes;
mod transport;

use std::ops::Range;

pub use gauges::{Gauge, gauges};
pub use limits::FlowLimits;
pub use planner::Planner;
pub use program::FlowProgram;

use crate::expr::{Expr, Leaf};
use crate::grid::Side;
use crate::system::System;

const VELOCITY_NAMES: [&str; 3] = ["u", "v", "w"];

#[derive(Debug, Clone)]
pub struct Flow {
    /// The share of each phase. They sum to one, and all but the last are affine in one unknown each.
    pub fractions: Vec<Expr>,
    /// Whether the fractions are held between 0 and 1.
    pub is_bounded: bool,
    /// At t = 0, or with no `fluids`, at all times.
    pub velocity: Vec<Expr>,
    pub fluids: Option<Fluids>,
    pub solutes: Vec<Solute>,
    /// One for each side that is not periodic.
    pub borders: Vec<Border>,
    /// The share of a cell that an automatic step may cross.
    pub courant: f64,
}

/// What the momentum equation needs.
#[derive(Debug, Clone)]
pub struct Fluids {
    /// For each phase.
    pub densities: Vec<f64>,
    pub viscosities: Vec<f64>,
    /// Viscosities mix as those of layers that slide on each other, and not as a mean by volume.
    pub is_harmonic: bool,
    pub gravity: Vec<Expr>,
    /// The capillary force is the divergence of a stress, in place of the form that balances the pressure.
    pub conserves_momentum: bool,
}

#[derive(Debug, Clone)]
pub struct Solute {
    pub name: String,
    /// The concentration at t = 0.
    pub initial: Expr,
    /// For each phase. Nothing where it does not dissolve.
    pub diffusivities: Vec<Option<f64>>,
    /// What a unit of concentration adds.
    pub density: f64,
    pub viscosity: f64,
}

#[derive(Debug, Clone)]
pub struct Border {
    pub side: Side,
    pub motion: Motion,
    /// What flows in, of each unknown and then of each solute. The default is what the cell has.
    pub values: Vec<Option<Expr>>,
}

#[derive(Debug, Clone)]
pub enum Motion {
    FreeSlip,
    /// A wall at rest or in motion, or an inflow.
    Given(Vec<Expr>),
    /// The pressure is that of fluid at rest, and the velocity goes on as it is.
    Outflow,
}

impl Border {
    pub fn is_open(&self) -> bool {
        match &self.motion {
            Motion::FreeSlip => false,
            Motion::Given(velocity) => !velocity[self.side.axis].is_zero(),
            Motion::Outflow => true,
        }
    }

    fn is_outflow(&self) -> bool {
        matches!(self.motion, Motion::Outflow)
    }

    /// A pointwise expression, for the fluid that comes in.
    fn beyond(&self, expr: &Expr) -> Expr {
        expr.substitute(
            |leaf| if let Leaf::Field(index, _) = leaf { self.values[index].clone() } else { None },
        )
    }
}

impl Flow {
    /// The fields that it adds to those of the model.
    pub fn field_names(&self) -> Vec<String> {
        let of_motion = VELOCITY_NAMES[..self.velocity.len()].iter().chain(self.fluids.iter().map(|_| &"p"));
        self.solutes
            .iter()
            .map(|solute| solute.name.clone())
            .chain(of_motion.map(|&name| name.into()))
            .collect()
    }

    /// Among the outputs' components for a model of so many unknowns, those of the velocity and of the pressure.
    pub fn motion_components(&self, unknowns: usize) -> (Range<usize>, Range<usize>) {
        let first = unknowns + self.solutes.len();
        let end = first + self.velocity.len();
        (first..end, end..end + usize::from(self.fluids.is_some()))
    }

    /// Positive in the cells where an adaptive grid must be finest. A hydrostatic pressure is solved along one row of them.
    pub fn needs_finest(&self, system: &System) -> Expr {
        mesh::Mesh::new(self, system)
            .upright_outflows()
            .into_iter()
            .map(|side| system.domain.touches(side))
            .sum()
    }

    /// Every formula that a step evaluates.
    pub fn formulas(&self) -> Vec<Expr> {
        let mut formulas = self.fluids.as_ref().map_or(&self.velocity, |fluids| &fluids.gravity).clone();
        for Border { motion, values, .. } in &self.borders {
            formulas.extend(values.iter().flatten().cloned());
            if let Motion::Given(velocity) = motion {
                formulas.extend(velocity.clone());
            }
        }
        formulas
    }

    /// The share of the phases that a solute dissolves in.
    fn solvent(&self, solute: &Solute) -> Expr {
        let shares = self.fractions.iter().zip(&solute.diffusivities);
        shares.map(|(fraction, known)| f64::from(known.is_some()) * fraction).sum::<Expr>().simplified()
    }

    /// A property of each phase, with what its solutes add: (31) of the paper.
    fn with_solutes(&self, unknowns: usize, of_phases: &[f64], of_solute: fn(&Solute) -> f64) -> Vec<Expr> {
        let of_phase = |(phase, &pure): (usize, &f64)| {
            let dissolved =
                (unknowns..).zip(&self.solutes).filter(|(_, solute)| solute.diffusivities[phase].is_some());
            pure + dissolved.map(|(index, solute)| of_solute(solute) * Expr::field(index)).sum::<Expr>()
        };
        of_phases.iter().enumerate().map(of_phase).collect()
    }

    /// The mean by volume.
    fn mixed(&self, values: impl IntoIterator<Item = impl Into<Expr>>) -> Expr {
        self.fractions.iter().zip(values).map(|(fraction, value)| fraction * value).sum::<Expr>().simplified()
    }
}
