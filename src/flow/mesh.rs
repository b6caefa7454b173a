//! The staggered grid.
//!
//! A cell holds the values of its upper face along each axis. An open lower side of the box has a
//! component of its own, which counts only in the cells beside it. Areas and volumes are in units of
//! `Domain::radius`. On an adaptive grid they are those of the finest cells, so only differences need its `fineness`.

use super::{Border, Flow, Fluids};
use crate::domain::Domain;
use crate::expr::{Expr, Offset};
use crate::grid::Side;
use crate::system::System;

#[derive(Clone, Copy)]
pub struct Mesh<'a> {
    pub flow: &'a Flow,
    pub system: &'a System,
    pub domain: &'a Domain,
}

pub fn steps(axis: usize, count: i8) -> Offset {
    std::array::from_fn(|i| if i == axis { count } else { 0 })
}

/// In the cell across a face, which at a wall is the cell itself.
pub fn across(value: &Expr, side: Side) -> Expr {
    value.shifted(side.offset())
}

pub fn on_face(value: &Expr, side: Side) -> Expr {
    0.5 * (value + across(value, side))
}

/// Across the upper face.
pub fn rise(value: &Expr, axis: usize) -> Expr {
    across(value, Side::upper(axis)) - value
}

/// Of a property of the mixture. It matters only where a fraction or a concentration overshoots.
fn floor(of_phases: impl Iterator<Item = f64>) -> f64 {
    0.5 * of_phases.fold(f64::INFINITY, f64::min)
}

impl<'a> Mesh<'a> {
    pub fn new(flow: &'a Flow, system: &'a System) -> Self {
        Self { flow, system, domain: &system.domain }
    }

    pub fn axes(&self) -> std::ops::Range<usize> {
        0..self.domain.dimensions
    }

    pub fn spacing(&self, axis: usize) -> f64 {
        self.domain.axes[axis].spacing()
    }

    /// The spacing along x over the one along this axis. Solves count lengths in the former.
    pub fn aspect(&self, axis: usize) -> f64 {
        self.spacing(0) / self.spacing(axis)
    }

    /// About the ratio of conductance to reaction in a unit of time, for a unit of diffusivity.
    pub fn stiffness(&self) -> f64 {
        self.axes().map(|axis| 2.0 / self.spacing(axis).powi(2)).sum()
    }

    /// The `rise` over the length of a finest cell.
    pub fn rise(&self, value: &Expr, axis: usize) -> Expr {
        self.domain.fineness() * rise(value, axis)
    }

    /// Whether a velocity that is sampled from formulas must still be made free of divergence.
    pub fn deflects(&self) -> bool {
        self.flow.fluids.is_none() && (self.domain.is_masked || self.domain.is_adaptive())
    }

    /// Whether the later stages need the fluxes by which the unknowns' own dynamics move them. The limiter cuts those, the
    /// momentum rides on them if the phases differ in density, and so does a solute that keeps to some phases.
    pub fn follows_fluxes(&self) -> bool {
        let flow = self.flow;
        let differ = |fluids: &Fluids| fluids.densities.iter().any(|&own| own != fluids.densities[0]);
        flow.is_bounded
            || self.positives().next().is_some()
            || flow.fluids.iter().any(differ)
            || flow.solutes.iter().any(|solute| solute.diffusivities.contains(&None))
    }

    /// The sum over a volume's faces of what comes in. `transport` counts along the axis.
    pub fn inflow(&self, transport: impl Fn(Side) -> Expr) -> Expr {
        self.domain.fineness()
            * self.sides().map(|side| (-side.sign() * transport(side)).max(0.0)).sum::<Expr>()
    }

    pub fn border(&self, side: Side) -> Option<&'a Border> {
        self.flow.borders.iter().find(|border| border.side == side)
    }

    /// What the components of an array on the faces stand for.
    pub fn faces(&self) -> Vec<Side> {
        let open = self.flow.borders.iter().filter(|border| !border.side.is_high && border.is_open());
        self.axes().map(Side::upper).chain(open.map(|border| border.side)).collect()
    }

    /// `there` in the cells beside a side of the box, unless it is periodic.
    pub fn beside(&self, side: Side, there: impl Into<Expr>, elsewhere: impl Into<Expr>) -> Expr {
        self.border(side).map_or(0.0.into(), |_| self.domain.touches(side)).select(there, elsewhere)
    }

    /// 0 for a face that the mask closes, and else 1.
    pub fn clearance(&self, face: Side) -> Expr {
        self.domain.inside(self.domain.if_across(face, 1.0.into(), 0.0))
    }

    /// The mean of a cell's value and of that across a face, unless the mask ends there.
    pub fn mean_inside(&self, value: &Expr, side: Side) -> Expr {
        self.domain.if_across(side, on_face(value, side), value)
    }

    /// Picks one face of the cell out of values on all `faces`.
    pub fn at(&self, values: &[Expr], side: Side) -> Expr {
        if side.is_high {
            return values[side.axis].clone();
        }
        let own = self.faces().iter().position(|&face| face == side).map(|index| values[index].clone());
        self.beside(side, own.unwrap_or(0.0.into()), across(&values[side.axis], side))
    }

    pub fn sides(&self) -> impl Iterator<Item = Side> + use<> {
        self.axes().flat_map(Side::both)
    }

    /// What leaves a cell, less what enters it. Unlike `Domain::net_outflow`, it counts the open sides of the box.
    pub fn net(&self, transports: &[Expr]) -> Expr {
        self.domain.fineness()
            * self
                .axes()
                .map(|axis| &transports[axis] - self.at(transports, Side::both(axis)[0]))
                .sum::<Expr>()
    }

    /// The volume that a velocity takes through each face, in a time of `duration`.
    pub fn swept(&self, velocity: &[Expr], duration: &Expr) -> Vec<Expr> {
        let volume = |(face, speed): (Side, &Expr)| {
            duration / self.spacing(face.axis) * self.domain.face_radius(face) * speed
        };
        self.faces().into_iter().zip(velocity).map(volume).collect()
    }

    /// A formula for each component, on the faces where that is stored.
    pub fn sampled(&self, velocity: &[Expr]) -> Vec<Expr> {
        self.faces()
            .into_iter()
            .map(|face| self.clearance(face) * self.domain.towards_face(&velocity[face.axis], face))
            .collect()
    }

    pub fn unknowns(&self) -> usize {
        self.system.model.unknowns()
    }

    /// The state's unknowns, concentrations, velocities and pressures.
    pub fn counts(&self) -> [usize; 4] {
        [
            self.unknowns(),
            self.flow.solutes.len(),
            self.faces().len(),
            usize::from(self.flow.fluids.is_some()),
        ]
    }

    pub fn velocity(&self) -> Vec<Expr> {
        let [unknowns, solutes, faces, _] = self.counts();
        (0..faces).map(|face| Expr::field(unknowns + solutes + face)).collect()
    }

    pub fn centred_velocity(&self, axis: usize) -> Expr {
        0.5 * Side::both(axis).map(|side| self.at(&self.velocity(), side)).into_iter().sum::<Expr>()
    }

    pub fn density(&self, fluids: &Fluids) -> Expr {
        let of_phases = self.flow.with_solutes(self.unknowns(), &fluids.densities, |solute| solute.density);
        self.flow.mixed(of_phases).max(floor(fluids.densities.iter().copied()))
    }

    pub fn viscosity(&self, fluids: &Fluids) -> Expr {
        let of_phases =
            self.flow.with_solutes(self.unknowns(), &fluids.viscosities, |solute| solute.viscosity);
        if !fluids.is_harmonic {
            return self.flow.mixed(of_phases).max(floor(fluids.viscosities.iter().copied()));
        }
        let fluidity = |(viscosity, pure): (Expr, &f64)| 1.0 / viscosity.max(floor([*pure].into_iter()));
        let fluidities = of_phases.into_iter().zip(&fluids.viscosities).map(fluidity);
        1.0 / self.flow.mixed(fluidities).max(floor(fluids.viscosities.iter().map(|pure| pure.recip())))
    }

    /// The mass between the centres of a cell and of the one above it along an axis.
    pub fn face_mass(&self, density: &Expr, axis: usize) -> Expr {
        on_face(&(self.domain.radius() * density), Side::upper(axis))
    }

    pub fn outflows(&self) -> impl Iterator<Item = Side> + use<'a> {
        self.flow.borders.iter().filter(|border| border.is_outflow()).map(|border| border.side)
    }

    pub fn has_outflow(&self) -> bool {
        self.outflows().next().is_some()
    }
}
