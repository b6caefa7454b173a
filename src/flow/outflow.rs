//! The pressure on an outflow that gravity runs along.
//!
//! A zero pressure there would let fluid at rest pour out at the bottom of the side, and in at the top. So we
//! impose the hydrostatic pressure p_out, which satisfies
//!
//! ```text
//! ∇ₛ·(∇ₛ p_out − ρg) = 0
//! ```
//!
//! ∇ₛ is the gradient along the side, ρ the density in the cells beside it, and g gravity. In 2D this only
//! integrates the weight along a line. In 3D the density may vary across the side, and then it gives the
//! pressure whose gradient is closest to ρg. p_out is zero at the `reference_ends` of the side.

use super::Fluids;
use super::planner::FlowPlanner;
use super::staggered_grid::{StaggeredGrid, face_mean, forward_difference, lower_side, neighbour};
use crate::device::Array;
use crate::discretisation::noisy_kernel;
use crate::error::Result;
use crate::expr::Expr;
use crate::grid::{Boundary, Side};
use crate::solvers::Poisson;

/// To tell which end of a side is the highest, a component of gravity that is not constant counts as this.
const ASSUMED_GRAVITY: f64 = -1.0;

impl StaggeredGrid<'_> {
    /// The outflows that have a hydrostatic pressure. Any other has its `given_pressure`, or else zero.
    pub fn hydrostatic_outflows(&self) -> Vec<Side> {
        self.outflow_sides()
            .filter(|&side| self.given_pressure(side).is_none() && !self.hydrostatic_axes(side).is_empty())
            .collect()
    }

    /// The pressure that the config gives on a side, if it gives one.
    pub fn given_pressure(&self, side: Side) -> Option<Expr> {
        self.boundary(side)?.given_pressure().cloned()
    }

    /// The axes along a side on which gravity builds up a pressure. Along a periodic axis the fluid rests on
    /// nothing, so gravity only drives it.
    fn hydrostatic_axes(&self, side: Side) -> Vec<usize> {
        let is_hydrostatic = |&axis: &usize| {
            let has_gravity = self.flow.fluids.as_ref().is_some_and(|fluids| !fluids.gravity[axis].is_zero());
            axis != side.axis && self.domain.axes[axis].boundary == Boundary::NoFlux && has_gravity
        };
        self.axes().filter(is_hydrostatic).collect()
    }

    /// The ends of a side at which p_out is zero, each named by the side of the box that it meets. They lie
    /// along the axis with the strongest gravity: the ends that meet another outflow, or else the highest.
    fn reference_ends(&self, fluids: &Fluids, side: Side) -> Vec<Side> {
        let gravity = |axis: usize| fluids.gravity[axis].constant().unwrap_or(ASSUMED_GRAVITY);
        let axes = self.hydrostatic_axes(side).into_iter();
        let Some(vertical) = axes.max_by(|&a, &b| gravity(a).abs().total_cmp(&gravity(b).abs())) else {
            return Vec::new();
        };
        let open_ends: Vec<Side> = self.outflow_sides().filter(|end| end.axis == vertical).collect();
        if open_ends.is_empty() {
            vec![Side { axis: vertical, is_high: gravity(vertical) < 0.0 }]
        } else {
            open_ends
        }
    }
}

impl FlowPlanner<'_> {
    /// Stores p_out for each of the `hydrostatic_outflows` in a component of `outflow_pressures`.
    ///
    /// Each is solved in the layer of cells beside its side, as the difference from their own pressure. That
    /// difference is small, and so the solver's error is small too.
    pub(super) fn find_outflow_pressures(&mut self, fluids: &Fluids, outflow_pressures: Array) -> Result<()> {
        for (index, side) in self.grid.hydrostatic_outflows().into_iter().enumerate() {
            let difference = self.solve(self.hydrostatic_problem(fluids, side), None)?;
            let pressure = difference + self.pressure.load(0);
            self.launch(noisy_kernel("outside").store_at(outflow_pressures.slot(index), pressure))?;
        }
        Ok(())
    }

    /// The equation of this module, as a problem for p_out − p. All its terms are zero away from the side.
    fn hydrostatic_problem(&self, fluids: &Fluids, side: Side) -> Poisson {
        let grid = self.grid;
        let domain = grid.domain;
        let pressure = self.pressure.load(0);
        let density = self.midpoint.read(&grid.density(fluids));
        let is_in_layer = domain.touches(side);
        let hydrostatic_axes = grid.hydrostatic_axes(side);

        // ρ·g·h on a face: how much a hydrostatic pressure rises over one cell along the face's axis.
        let hydrostatic_rise = |face: Side| {
            if !hydrostatic_axes.contains(&face.axis) {
                return Expr::from(0.0);
            }
            face_mean(&density, face)
                * domain.at_face(&fluids.gravity[face.axis], face)
                * grid.spacing(face.axis)
        };

        // Each cell of the layer is coupled to its neighbours in the layer.
        let conductance = |axis: usize| {
            if axis == side.axis {
                return Expr::from(0.0);
            }
            grid.aspect_ratio(axis).powi(2) * &is_in_layer * domain.is_off_wall(Side::upper(axis))
        };
        let source_along = |axis: usize| {
            let imbalance = conductance(axis)
                * (hydrostatic_rise(Side::upper(axis)) - forward_difference(&pressure, axis));
            neighbour(&imbalance, lower_side(axis)) - imbalance
        };

        // A cell at a reference end is also coupled to the pressure zero, which is half a cell away.
        let ends = grid.reference_ends(fluids, side);
        let end_conductance =
            |end: Side| 2.0 * grid.aspect_ratio(end.axis).powi(2) * &is_in_layer * domain.touches(end);
        let source_at_end =
            |end: Side| -end_conductance(end) * (&pressure + 0.5 * end.sign() * hydrostatic_rise(end));

        Poisson {
            name: "pressure at the outflow".into(),
            conductances: grid.axes().map(conductance).collect(),
            wall: ends.iter().copied().map(end_conductance).sum(),
            reaction: 0.0.into(),
            source: grid.axes().map(source_along).chain(ends.iter().copied().map(source_at_end)).sum(),
            face_axis: None,
        }
    }
}
