//! The longest step that convection, capillary waves and gravity allow.

use super::Fluids;
use super::mesh::{Mesh, across};
use super::planner::SOLUTE_ERROR;
use crate::device::{Array, Device, KernelId};
use crate::discretisation::{Cells, kernel};
use crate::error::Result;
use crate::expr::{Expr, Variable, ratio};
use crate::grid::Side;

/// A capillary wave may turn by this many radians in a step, for each unit of the Courant number.
const CAPILLARY_ANGLE: f64 = 2.5;
/// The share of its viscous decay that a wave can count on.
const VISCOUS_SHARE: f64 = 0.7;

/// What the present state of a flow says of the next step.
#[derive(Debug, Clone, Copy)]
pub struct FlowLimits {
    /// The longest step that is stable.
    pub stable: f64,
    /// What the last step's extrapolation missed of the solutes, as a share of how much they vary.
    pub solute_error: f64,
}

pub struct CflLimit {
    /// It sums what leaves the box and all that crosses its sides, and finds the highest rate and the solutes' error.
    kernel: KernelId,
    courant: f64,
}

impl Mesh<'_> {
    /// How many cells a velocity crosses in a unit of time.
    fn crossing_rate(&self, velocity: &[Expr]) -> Expr {
        let along = |axis: usize| {
            let [low, high] = Side::both(axis).map(|side| self.at(velocity, side).abs());
            let sliding =
                self.sides().filter_map(|side| Some(self.beside(side, self.sliding(side, axis)?.abs(), 0.0)));
            sliding.fold(low.max(high), |fastest, wall| fastest.max(wall)) / self.domain.width(axis)
        };
        self.axes().map(along).sum()
    }

    /// An interface carries waves at the speed c, where ρc² is twice its gradient energy. Viscosity slows the
    /// shortest, as Galusinski and Vigneaux (2008) have it for a sharp one.
    fn wave_rate(&self, fluids: &Fluids) -> Expr {
        let (energy, finest) =
            (&self.system.energy, self.axes().map(|axis| self.spacing(axis)).fold(f64::MAX, f64::min));
        let of_gradients = (energy - energy.uniform())
            .simplified()
            .without(|leaf| leaf.variables().any(|own| matches!(own, Variable::Auxiliary(_))));
        let of_gradients = self.domain.discretise_energy(&of_gradients);
        let around = |value: Expr| {
            self.sides().map(|side| across(&value, side)).sum::<Expr>() / (2 * self.axes().len()) as f64
        };
        let density = around(self.density(fluids));
        let squared = 2.0 * of_gradients.abs() / &density;
        let damping = 2.0 * VISCOUS_SHARE / finest * self.viscosity(fluids) / density;
        let speed = ratio(2.0 * &squared, &damping + (damping.sq() + 4.0 * &squared).sqrt());
        let falling = (fluids.gravity.iter().map(Expr::abs).sum::<Expr>() / finest).sqrt();
        (2.0 / (CAPILLARY_ANGLE * finest) * speed).max(falling)
    }
}

impl CflLimit {
    pub fn plan(device: &mut dyn Device, mesh: Mesh, state: Array, cells: Cells) -> Result<Self> {
        let other = match &mesh.flow.fluids {
            Some(fluids) => mesh.wave_rate(fluids),
            None => mesh.crossing_rate(&mesh.sampled(&mesh.flow.velocity)),
        };
        let volumes = mesh.swept(&mesh.velocity(), &(mesh.spacing(0) * mesh.domain.fineness()));
        let leaving: Vec<Expr> =
            mesh.sides().map(|side| mesh.beside(side, side.sign() * mesh.at(&volumes, side), 0.0)).collect();
        let sums = [leaving.iter().cloned().sum(), leaving.iter().map(Expr::abs).sum()];
        let fastest = mesh.domain.inside(mesh.crossing_rate(&mesh.velocity()).max(other));
        let maxima = [fastest, f64::from(!mesh.flow.solutes.is_empty()) * Expr::from(SOLUTE_ERROR)];
        let read = |values: &[Expr]| values.iter().map(|value| state.read(&cells.with_mask(value))).collect();
        let kernel = device.compile(&kernel("limits").sum(read(&sums)).maximise(read(&maxima)))?;
        Ok(Self { kernel, courant: mesh.flow.courant })
    }

    /// Formulas are taken at `time`.
    pub fn limits(&self, device: &mut dyn Device, time: f64) -> Result<FlowLimits> {
        let totals = device.reduce(self.kernel, &[time])?.wait()?;
        Ok(FlowLimits { stable: self.courant / totals[2], solute_error: totals[3] })
    }

    /// What leaves the box less what enters it, as a share of both together.
    pub fn imbalance(&self, device: &mut dyn Device) -> Result<f64> {
        let totals = device.reduce(self.kernel, &[0.0])?.wait()?;
        Ok(totals[0] / totals[1].max(f64::MIN_POSITIVE))
    }
}
