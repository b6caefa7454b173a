//! The longest step that convection, capillary waves and gravity allow.
//!
//! These three terms are explicit. Each gives a rate in every cell, and the step is the Courant number over
//! the highest rate of all:
//!
//! ```text
//! convection:         Σ |uᵢ|/hᵢ
//! capillary waves:    (2s/h) / 2.5
//! gravity:            √(Σ |gᵢ| / h)
//! ```
//!
//! The sums run over the axes. u is the velocity, g gravity, hᵢ the width of the cell along an axis, and h
//! the smallest spacing. s is the speed of the shortest capillary wave, whose frequency is 2s/h. Viscosity
//! slows that wave, as Galusinski and Vigneaux (2008) have it for a sharp interface.
//!
//! With no inertia there are no waves, and an interface relaxes instead. s then takes its limit for a density
//! of zero. Gravity flattens an interface of the length L at the rate Δρ·g·L/(4πη), where Δρ is the difference
//! of the densities and η the viscosity, and half of that counts as its rate.

use std::f64::consts::PI;

use super::Fluids;
use super::planner::SOLUTE_ERROR;
use super::staggered_grid::{StaggeredGrid, neighbour};
use crate::device::{Array, Device, KernelId};
use crate::discretisation::{Cells, noisy_kernel};
use crate::error::Result;
use crate::expr::{Expr, Leaf, Variable, divide_or_zero};
use crate::grid::Side;

/// The phase of a capillary wave may advance by this many radians in a step, times the Courant number.
const CAPILLARY_PHASE_PER_STEP: f64 = 2.5;
/// The share of a wave's viscous damping that the limit relies on.
const VISCOUS_DAMPING_SHARE: f64 = 0.7;

/// What the present state of a flow says about the size of the next step.
#[derive(Debug, Clone, Copy)]
pub struct FlowLimits {
    /// The longest step that is stable.
    pub stable_dt: f64,
    /// The last step's extrapolation error in the solutes, as a share of how much they vary.
    pub solute_error: f64,
}

/// Measures the Courant–Friedrichs–Lewy limit on the device. The same kernel fetches the solutes' error, and
/// sums the flow through the sides of the box.
pub struct CflLimit {
    kernel: KernelId,
    courant: f64,
}

/// The sums and maxima of that kernel, in their order.
struct Measured {
    /// The volume that leaves the box in a unit of time, less the volume that enters it.
    net_outflow: f64,
    /// The volume that crosses the sides in either direction.
    gross_flow: f64,
    highest_rate: f64,
    solute_error: f64,
}

impl Measured {
    fn from_totals(totals: Vec<f64>) -> Self {
        Self {
            net_outflow: totals[0],
            gross_flow: totals[1],
            highest_rate: totals[2],
            solute_error: totals[3],
        }
    }
}

impl StaggeredGrid<'_> {
    /// How many cells the fluid crosses in a unit of time. A moving wall counts in the cells beside it, since
    /// it will drag them along.
    fn convection_rate(&self, velocity: &[Expr]) -> Expr {
        let rate_along = |axis: usize| {
            let [on_lower, on_upper] = Side::both(axis).map(|face| self.face_value(velocity, face).abs());
            let mut speed = on_lower.max(on_upper);
            for side in self.sides() {
                if let Some(wall_velocity) = self.tangential_boundary_velocity(side, axis) {
                    speed = speed.max(self.if_at_boundary(side, wall_velocity.abs(), 0.0));
                }
            }
            speed / self.domain.width(axis)
        };
        self.axes().map(rate_along).sum()
    }

    fn smallest_spacing(&self) -> f64 {
        self.axes().map(|axis| self.spacing(axis)).fold(f64::MAX, f64::min)
    }

    /// The rate of capillary waves.
    ///
    /// Without viscosity, a diffuse interface carries waves at the speed c, where ρc² is twice the density of
    /// its gradient energy. With the viscosity η, the speed s is the positive root of
    ///
    /// ```text
    /// s² + d·s = c²,       d = 0.7·2η/(ρh)
    /// ```
    fn capillary_rate(&self, fluids: &Fluids) -> Expr {
        let spacing = self.smallest_spacing();
        let energy = &self.system.energy;
        let is_auxiliary =
            |leaf: Leaf| leaf.variables().any(|variable| matches!(variable, Variable::Auxiliary(_)));
        let gradient_energy =
            (energy - energy.without_derivatives()).simplified().with_zero_for(is_auxiliary);
        let gradient_energy = self.domain.discretise_energy(&gradient_energy);

        let to_rate = 2.0 / (CAPILLARY_PHASE_PER_STEP * spacing);
        let inertia_times_damping = 2.0 * VISCOUS_DAMPING_SHARE / spacing * self.viscosity(fluids);
        if !fluids.has_inertia {
            return 2.0 * to_rate * gradient_energy.abs() / inertia_times_damping;
        }

        // ρ is the mean over the neighbouring cells.
        let cell_density = self.density(fluids);
        let neighbour_count = (2 * self.axes().len()) as f64;
        let density = self.sides().map(|side| neighbour(&cell_density, side)).sum::<Expr>() / neighbour_count;

        let c_squared = 2.0 * gradient_energy.abs() / &density;
        let damping = inertia_times_damping / density;
        // This form of the root does not cancel where the damping is strong.
        let speed = divide_or_zero(2.0 * &c_squared, &damping + (damping.sq() + 4.0 * &c_squared).sqrt());
        to_rate * speed
    }

    /// With inertia, about one over the time in which fluid falls through a cell from rest.
    fn gravity_rate(&self, fluids: &Fluids) -> Expr {
        let gravity: Expr = fluids.gravity.iter().map(Expr::abs).sum();
        if fluids.has_inertia {
            return ((gravity + self.acceleration_by_sides(fluids)) / self.smallest_spacing()).sqrt();
        }
        let least_density = fluids.densities.iter().copied().fold(f64::INFINITY, f64::min);
        let longest_side = self.axes().map(|axis| self.domain.axes[axis].size).fold(0.0, f64::max);
        let [least_viscosity, _] = fluids.viscosity_range();
        longest_side / (8.0 * PI * least_viscosity) * gravity * (self.density(fluids) - least_density).abs()
    }

    /// The acceleration that the given pressures of the sides would give fluid at rest. It counts like gravity.
    fn acceleration_by_sides(&self, fluids: &Fluids) -> Expr {
        let heaviest = fluids.densities.iter().copied().fold(0.0, f64::max);
        let along = |axis: usize| {
            let [lower, upper] = Side::both(axis).map(|side| self.given_pressure(side).unwrap_or_default());
            (upper - lower).abs() / (heaviest * self.domain.axes[axis].size)
        };
        self.axes().map(along).sum()
    }
}

impl CflLimit {
    /// `state` is the array of the flow's state, and `cells` knows the array of the mask.
    pub fn plan(device: &mut dyn Device, grid: StaggeredGrid, state: Array, cells: Cells) -> Result<Self> {
        let velocity = grid.velocity();
        let other_rate = match &grid.flow.fluids {
            Some(fluids) => grid.capillary_rate(fluids).max(grid.gravity_rate(fluids)),
            // The formulas of a prescribed velocity may give more than the stored velocity has.
            None => grid.convection_rate(&grid.sample_on_faces(&grid.flow.velocity)),
        };
        let rate = grid.domain.masked(grid.convection_rate(&velocity).max(other_rate));
        let solute_error =
            if grid.flow.solutes.is_empty() { Expr::from(0.0) } else { Expr::from(SOLUTE_ERROR) };

        // Only the ratio of the two sums is used, so the duration is free. A sum on an adaptive grid weights
        // a cell by its volume, and the `fineness` turns that weight into the area of its face.
        let volumes = grid.swept_volumes(&velocity, &(grid.spacing(0) * grid.domain.inverse_scale()));
        let outflow =
            |side: Side| grid.if_at_boundary(side, side.sign() * grid.face_value(&volumes, side), 0.0);
        let net_outflow: Expr = grid.sides().map(outflow).sum();
        let gross_flow: Expr = grid.sides().map(|side| outflow(side).abs()).sum();

        let kernel = noisy_kernel("limits")
            .sum(vec![net_outflow, gross_flow])
            .maximise(vec![rate, solute_error])
            .map_values(|value| state.read(&cells.with_mask(value)));
        Ok(Self { kernel: device.compile(&kernel)?, courant: grid.flow.courant })
    }

    /// The limits for the present state. Formulas are evaluated at `time`.
    pub fn limits(&self, device: &mut dyn Device, time: f64) -> Result<FlowLimits> {
        Ok(self.limits_from(device.reduce(self.kernel, &[time])?.wait()?))
    }

    /// As `limits`, for a caller that has launched a reduction and has yet to wait for it. One wait then
    /// serves both.
    pub fn limits_sharing_a_wait(&self, device: &mut dyn Device, time: f64) -> Result<FlowLimits> {
        Ok(self.limits_from(device.reduce_deferred(self.kernel, &[time])?.wait()?))
    }

    fn limits_from(&self, totals: Vec<f64>) -> FlowLimits {
        let measured = Measured::from_totals(totals);
        FlowLimits { stable_dt: self.courant / measured.highest_rate, solute_error: measured.solute_error }
    }

    /// The volume that leaves the box less the volume that enters it, as a share of both together.
    pub fn boundary_imbalance(&self, device: &mut dyn Device) -> Result<f64> {
        let measured = Measured::from_totals(device.reduce(self.kernel, &[0.0])?.wait()?);
        Ok(measured.net_outflow / measured.gross_flow.max(f64::MIN_POSITIVE))
    }
}
