//! Solves for the velocity of a flow with no inertia, at the end of each step:
//!
//! ```text
//! 0 = −∇p + ∇·(η(∇u + ∇uᵀ)) + F        ∇·u = 0
//! ```
//!
//! F is the weight and the capillary force. The velocity follows from the fields alone. It is stored only so
//! that the next step can extrapolate it to its middle.
//!
//! Each *round* corrects a guess w with the operators of a fluid whose viscosity is η₀, the largest of the
//! phases. No solute may raise it. With K = −∇², and a *friction* m that is explained below:
//!
//! ```text
//! (m + η₀·K)·(u* − w) = −∇p + ∇·(η(∇w + ∇wᵀ)) + F
//! ```
//!
//! `projection` then makes u* the next guess, and updates the pressure. With m = 0 that is Uzawa's method.
//! Where K commutes with the gradient and η is constant, one round is exact. That holds in a box whose sides
//! are periodic or free-slip. Nothing in such a box resists a net force along a periodic axis, so the solve
//! leaves that force out, and the fluid's mean velocity is zero.
//!
//! Anywhere else, rounds are repeated until they converge. Uzawa's method would be slow for waves of the
//! pressure that are longer than a channel is wide. So there m is about the friction of the walls, which
//! gives those waves the preconditioner of Cahouet and Chabard (1988).

use std::f64::consts::PI;

use super::extrapolation::extrapolated_change;
use super::momentum::ProvisionalFlow;
use super::planner::FlowPlanner;
use super::staggered_grid::StaggeredGrid;
use super::viscous_stress::ImplicitViscosity;
use super::{Fluids, VelocityCondition};
use crate::device::{Kernel, Placement};
use crate::discretisation::noisy_kernel;
use crate::error::Result;
use crate::expr::{Expr, add_scaled};
use crate::solvers::{FixedPoint, RoundSizes, Task, largest_magnitude};

/// The first guess takes this share of the last change. No round corrects the mean velocity along a direction
/// with no friction, and with the whole change its rounding errors would gather speed.
const EXTRAPOLATED_SHARE: f64 = 0.9;
/// The channels of a mask are taken to be this many times narrower than the box.
const MASK_CHANNELS_PER_BOX: f64 = 4.0;
/// Beside walls with friction, a round removes at least about this share of the error.
const GAIN_BESIDE_WALLS: f64 = 0.25;

impl StaggeredGrid<'_> {
    /// The width of the narrowest channel, or `None` if no side and no mask has friction or is open.
    fn channel_width(&self) -> Option<f64> {
        let size = |axis: usize| self.domain.axes[axis].size;
        if self.domain.is_masked {
            return self.axes().map(|axis| size(axis) / MASK_CHANNELS_PER_BOX).reduce(f64::min);
        }
        let sides =
            self.flow.boundaries.iter().filter(|side| !matches!(side.velocity, VelocityCondition::FreeSlip));
        sides.map(|boundary| size(boundary.side.axis)).reduce(f64::min)
    }
}

impl FlowPlanner<'_> {
    /// Plans the stage that finds the velocity and the pressure. The phases and the solutes must have moved
    /// already.
    pub(super) fn solve_stokes(&mut self, fluids: &Fluids) -> Result<()> {
        let grid = self.grid;
        let width = grid.channel_width();
        let is_exact = width.is_none()
            && grid.viscosity(fluids).constant().is_some()
            && grid.domain.allows_direct_solves();

        // From here on, the arrays of the midpoint hold the state at the end of the step, with the guess.
        self.planning.program.setting.node = 1.0;
        let mut at_end = [self.current.unknowns.loads(), self.current.solutes.loads()].concat();
        for (velocity, change) in self.current.velocity.loads().into_iter().zip(self.change.velocity.loads())
        {
            at_end.push(if is_exact {
                0.0.into()
            } else {
                velocity + EXTRAPOLATED_SHARE * extrapolated_change(change)
            });
        }
        self.launch(Kernel::over_cells("guess").store(self.midpoint.whole, at_end))?;
        if !fluids.conserves_momentum {
            let store_potentials = self.prepare_chemical_potentials()?;
            self.launch_fused(store_potentials)?;
        }

        if is_exact {
            let (kernel, velocity) = self.plan_round(fluids, None, &vec![0.0.into(); grid.layout().faces])?;
            return self.launch(self.storing_velocity(kernel, velocity));
        }
        self.repeat_rounds(fluids, width)?;
        self.launch(self.storing_velocity(noisy_kernel("accept"), self.midpoint.velocity.loads()))
    }

    /// Plans the rounds that bring the guess in the midpoint's velocity to convergence.
    fn repeat_rounds(&mut self, fluids: &Fluids, channel_width: Option<f64>) -> Result<()> {
        let grid = self.grid;
        let guess = self.midpoint.velocity.loads();
        let (tasks, (kernel, velocity)) =
            self.capture_tasks(|planner| planner.plan_round(fluids, channel_width, &guess))?;

        let [least_viscosity, largest_viscosity] = fluids.viscosity_range();
        let from_pressure = self.pressure.load(0).abs() * (grid.spacing(0) / largest_viscosity);
        let sizes = RoundSizes {
            change: largest_magnitude(&add_scaled(&velocity, -1.0, &guess)),
            scale: largest_magnitude(&velocity),
            rounded: largest_magnitude(&velocity) + from_pressure,
        };
        let last = self.compile(
            sizes.added_to(kernel.store(self.midpoint.velocity, velocity), self.numerics.precision),
        )?;

        // A phase that is less viscous than η₀ is corrected only by the ratio of the two.
        let gain = least_viscosity / largest_viscosity
            * if channel_width.is_some() { GAIN_BESIDE_WALLS } else { 1.0 };
        let tolerance = self.numerics.solver_tolerance;
        self.push(Task::FixedPoint(FixedPoint {
            name: "Stokes flow",
            tasks,
            last,
            tolerance,
            contraction: Some(1.0 - gain),
        }));
        self.planning.add_to_reason("velocity", "Stokes flow repeats the solve until it converges");
        Ok(())
    }

    /// Plans all of a round but its last kernel. Returns that kernel, which so far stores the pressure, and
    /// the new velocity.
    fn plan_round(
        &mut self,
        fluids: &Fluids,
        channel_width: Option<f64>,
        guess: &[Expr],
    ) -> Result<(Kernel, Vec<Expr>)> {
        let grid = self.grid;
        let [_, _, _, velocity, outflow_pressures, potential] = self.scratch(grid.momentum_scratch_parts());
        self.place(velocity, grid.stored_faces().into_iter().map(Placement::on));
        self.find_outflow_pressures(fluids, outflow_pressures)?;

        let viscosity = self.midpoint.read(&grid.viscosity(fluids));
        let [_, largest_viscosity] = fluids.viscosity_range();
        let friction = channel_width.map_or(0.0, |width| 0.5 * largest_viscosity * (PI / width).powi(2));
        // On an outflow, the pressure exceeds that outside by 2η·∂u/∂n if the cells are cubes. That is the
        // viscous part of the normal stress.
        let widths = grid.axes().map(|axis| grid.domain.width(axis));
        let shortest_width = widths.reduce(|shortest, width| shortest.min(width)).unwrap_or(0.0.into());
        // A round is like a step of unit length for a fluid whose density is m. With no friction, any density
        // gives the same projection, and its potential adds nothing to the pressure.
        let provisional = ProvisionalFlow {
            velocity,
            density: if friction > 0.0 { friction } else { 1.0 }.into(),
            masses: Vec::new(),
            outflow_mobility: shortest_width.sq() / (4.0 * &viscosity),
            pressure_per_potential: if friction > 0.0 { grid.spacing(0) } else { 0.0 }.into(),
            rotational_viscosity: largest_viscosity.into(),
            outflow_pressures,
            potential,
        };

        let problem = |axis: usize| {
            let viscous = grid.viscous_terms(axis, guess, &viscosity, fluids.viscosity_mean).force;
            let force = viscous + self.driving_force(fluids, axis);
            let operator = grid.constant_viscous_terms(axis, largest_viscosity, ImplicitViscosity::Laplacian);
            grid.velocity_problem(axis, friction * grid.control_volume(axis), operator, &1.0.into(), force)
        };
        let problems: Vec<_> = grid.axes().map(problem).collect();
        if !self.solve_components_directly(&problems, guess, &provisional)? {
            self.solve_components_iteratively(problems, guess, &provisional, None)?;
        }
        self.project(&provisional)
    }
}
