//! The `FlowPlanner`, which owns the arrays of a flow and collects the kernels and solves of its step.
//!
//! `time::plan` drives it in three moves: `advect` plans the stage before the time scheme, the scheme adds
//! its own tasks, and `finish` plans the rest. Each stage is a method of the planner, in a file of its own.

use std::sync::Arc;

use super::staggered_grid::{StaggeredGrid, StateLayout};
use super::{Flow, Fluids};
use crate::device::registers::SCHEME;
use crate::device::scalars::{DRAW, DT};
use crate::device::{Array, Content, Device, Kernel, KernelId, Placement};
use crate::discretisation::{CellArrays, Cells, Needs, Numerics, Planning, RunsIn, StageSetting};
use crate::error::Result;
use crate::expr::{Expr, Program, Register};
use crate::grid::Side;
use crate::solvers::{DirectProblem, Poisson, PoissonSolve, Task};

/// The mean of the stored pressure, which outputs subtract. It is zero if an outflow fixes the pressure.
pub const MEAN_PRESSURE: Register = SCHEME[0];
/// The last step's extrapolation error in the solutes, as a share of how much they vary.
pub const SOLUTE_ERROR: Register = SCHEME[1];

/// An array that holds the state without its pressure, with a view of each part.
#[derive(Clone, Copy)]
pub struct StateArrays {
    pub whole: Array,
    pub unknowns: Array,
    /// The concentrations.
    pub solutes: Array,
    /// It has a component for each of the `StaggeredGrid::stored_faces`.
    pub velocity: Array,
}

impl StateArrays {
    fn new(whole: Array, layout: StateLayout) -> Self {
        let [unknowns, solutes, velocity] = whole.parts([layout.unknowns, layout.solutes, layout.faces]);
        Self { whole, unknowns, solutes, velocity }
    }

    /// Points a formula of the state at this array.
    pub fn read(&self, formula: &Expr) -> Expr {
        self.whole.read(formula)
    }
}

/// Plans the stages that a flow adds to a step.
///
/// A kernel on a GPU may bind only eight buffers. So most of the arrays here are parts of a few large ones.
pub struct FlowPlanner<'a> {
    /// The device, the shared solvers, and the program that has been planned so far.
    pub planning: Planning<'a>,
    /// The arrays that the time scheme works on. They are parts of the flow's own arrays.
    pub arrays: CellArrays,
    pub(super) grid: StaggeredGrid<'a>,
    pub(super) numerics: Numerics<'a>,

    /// The whole state: `current`, followed by `pressure`.
    pub(super) state: Array,
    /// The state at the start of the step. Each stage overwrites its own part with the new values.
    pub(super) current: StateArrays,
    /// The pressure at the middle of the last step, until the projection overwrites it.
    pub(super) pressure: Array,
    /// What the last step added to the pressure. It is empty unless the pressure is split.
    pub(super) pressure_change: Array,
    /// What the last step added to the state. Each stage overwrites its own part with this step's change.
    pub(super) change: StateArrays,
    /// The state at the middle of the step.
    pub(super) midpoint: StateArrays,
    /// The chemical potential of each unknown.
    pub(super) potentials: Array,
    /// The transports of this step: those of the first unknown through all stored faces, then those of the
    /// second, and so on.
    pub(super) transports: Array,
    /// The mass that goes through each stored face in this step. It is empty if nothing needs it, or if it is
    /// only the volume times a constant density.
    pub(super) mass_transports: Array,
    /// Any stage may use this array, and may leave anything in it.
    scratch: Array,

    /// Points a formula of the system at `midpoint`. Its mask is a copy that shares the state's buffer.
    pub(super) cells: Cells,
    /// The mask that the copy is made from.
    pub(super) original_mask: Option<Array>,
}

/// Declares the arrays that a step fills anew: the midpoint state, the chemical potentials, the unknowns'
/// transports and the mass transports, in that order.
fn declare_work_arrays(device: &mut dyn Device, grid: StaggeredGrid) -> Result<[Array; 4]> {
    let StateLayout { unknowns, solutes, faces, .. } = grid.layout();
    // An adaptive grid matches stored transports between its levels, which it cannot do for a formula.
    let stores_mass_transports =
        grid.has_varying_inertia() || (grid.has_inertia() && grid.domain.is_adaptive());
    let midpoint_parts = [unknowns + solutes + faces, unknowns];
    let transport_parts = [unknowns * faces, usize::from(stores_mass_transports) * faces];
    let midpoint_size = midpoint_parts.iter().sum();
    let transport_size = transport_parts.iter().sum();

    let [at_midpoint, through_faces] = if grid.domain.is_adaptive() {
        // The list of an adaptive grid's blocks takes one of a kernel's buffers, so these two must share one.
        device.declare_parts([midpoint_size, transport_size])?
    } else {
        [device.declare(Content::Cells, midpoint_size)?, device.declare(Content::Cells, transport_size)?]
    };
    let [midpoint, potentials] = at_midpoint.parts(midpoint_parts);
    let [transports, mass_transports] = through_faces.parts(transport_parts);
    Ok([midpoint, potentials, transports, mass_transports])
}

/// The most components of scratch that any stage needs.
fn scratch_size(grid: StaggeredGrid) -> usize {
    let for_momentum =
        if grid.flow.fluids.is_some() { grid.momentum_scratch_parts().iter().sum() } else { 0 };
    let for_limiter = grid.flow.fractions.len() + grid.log_arguments().count();
    let for_solutes = grid.layout().faces;
    for_limiter.max(for_momentum).max(for_solutes)
}

impl<'a> FlowPlanner<'a> {
    /// Declares the arrays of a flow, for a time scheme with these `needs`.
    pub fn new(mut planning: Planning<'a>, flow: &'a Flow, needs: Needs) -> Result<Self> {
        let grid = StaggeredGrid::new(flow, planning.numerics.system);
        let layout = grid.layout();
        let dimensions = grid.domain.dimensions;
        let tracks_transports = grid.needs_phase_transports();
        let may_solve_directly =
            |fluids: &Fluids| !fluids.has_inertia || grid.constant_kinematic_viscosity(fluids).is_some();
        if flow.fluids.as_ref().is_some_and(may_solve_directly)
            && grid.domain.allows_direct_solves()
            && dimensions > layout.unknowns
        {
            // A GPU cuts all transit arrays as it cuts the first, so the widest must come first.
            planning.scratch_transit(dimensions)?;
        }
        let device = &mut *planning.device;

        // One buffer holds all that lasts from step to step.
        let level_size = layout.unknowns + layout.solutes + layout.faces;
        let mask_size = planning.cells.mask.map_or(0, |mask| mask.components);
        let history_size = usize::from(needs.history) * layout.unknowns;
        let history_transports_size = if tracks_transports { history_size * dimensions } else { 0 };
        let [state, change, mask_copy, history, history_transports, pressure_change] =
            device.declare_parts([
                level_size + layout.pressures,
                level_size,
                mask_size,
                history_size,
                history_transports_size,
                usize::from(grid.split_density().is_some()),
            ])?;
        let [current, pressure] = state.parts([level_size, layout.pressures]);
        device
            .set_placements(history_transports, grid.axes().cycle().map(Side::upper).map(Placement::through));

        let [midpoint, potentials, transports, mass_transports] = declare_work_arrays(device, grid)?;
        let [scratch] = device.declare_parts([scratch_size(grid)])?;
        let [current, change, midpoint] =
            [current, change, midpoint].map(|array| StateArrays::new(array, layout));

        // An adaptive grid interpolates between its levels, so it must know which values lie on faces.
        let faces = grid.stored_faces();
        for velocity in [current.velocity, change.velocity, midpoint.velocity] {
            device.set_placements(velocity, faces.iter().copied().map(Placement::on));
        }
        for array in [transports, mass_transports] {
            device.set_placements(array, faces.iter().copied().cycle().map(Placement::through));
        }

        // The solvers read the copy of the mask too, which spares their kernels a buffer.
        let original_mask = planning.cells.mask;
        planning.cells.mask = original_mask.map(|_| mask_copy);
        planning.cells.potentials = Some(potentials);
        let cells = planning.cells.reading(midpoint.whole);

        Ok(Self {
            numerics: planning.numerics,
            planning,
            arrays: CellArrays {
                unknowns: current.unknowns,
                history,
                history_transports,
                change: Some(change.unknowns),
                tracks_transports,
            },
            grid,
            state,
            current,
            pressure,
            pressure_change,
            change,
            midpoint,
            potentials,
            transports,
            mass_transports,
            scratch,
            cells,
            original_mask,
        })
    }

    /// Splits the scratch array into parts with these numbers of components. Their values count as lying at
    /// the centres of the cells, until `place` says otherwise.
    pub(super) fn scratch<const N: usize>(&mut self, counts: [usize; N]) -> [Array; N] {
        self.place(self.scratch, std::iter::repeat(Placement::default()));
        assert!(counts.iter().sum::<usize>() <= self.scratch.components);
        self.scratch.parts(counts)
    }

    /// Tells the device where in the cell each component of an array lies.
    pub(super) fn place(&mut self, array: Array, placements: impl IntoIterator<Item = Placement>) {
        self.planning.device.set_placements(array, placements);
    }

    /// Puts the tasks that follow into a stage, which profiles show under this name. They see the time of
    /// the middle of the step, and they also run in trial steps.
    pub(super) fn begin_stage(&mut self, name: &'static str) {
        self.planning.program.setting = StageSetting { name: Some(name), node: 0.5, runs_in: RunsIn::Always };
    }

    /// Appends a task to the step.
    pub(super) fn push(&mut self, task: Task) {
        self.planning.program.push([task]);
    }

    /// Compiles a kernel, and appends its launch to the step.
    pub(super) fn launch(&mut self, kernel: Kernel) -> Result<()> {
        let kernel = self.compile(kernel)?;
        self.push(Task::Launch(kernel));
        Ok(())
    }

    /// Appends some kernels to the step, with as many of them fused as can be.
    pub(super) fn launch_fused(&mut self, kernels: impl IntoIterator<Item = Kernel>) -> Result<()> {
        let cells = self.cells;
        self.planning
            .launch_fused(kernels.into_iter().map(|kernel| kernel.map_values(|value| cells.with_mask(value))))
    }

    pub(super) fn compile(&mut self, kernel: Kernel) -> Result<KernelId> {
        self.planning.device.compile(&kernel.map_values(|value| self.cells.with_mask(value)))
    }

    /// As `Planning::capture_tasks`.
    pub(super) fn capture_tasks<T>(
        &mut self,
        plan: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(Vec<Task>, T)> {
        let outer_program = std::mem::take(&mut self.planning.program);
        let result = plan(self);
        let captured = std::mem::replace(&mut self.planning.program, outer_program);
        Ok((captured.into_tasks(), result?))
    }

    /// Appends the solve of a Poisson problem to the step. Returns the solution, which lasts until the next
    /// solve. An implicit diffusion must give its `stiffness`: see `PoissonSolve::stiffness`.
    pub(super) fn solve(&mut self, problem: Poisson, stiffness: Option<Expr>) -> Result<Expr> {
        let (solve, solution) = self.compile_solve(problem, stiffness)?;
        self.push(Task::Poisson(solve));
        Ok(solution)
    }

    /// As `solve`, but a GPU may guess the number of iterations and go on without waiting for the host. After
    /// a wrong guess, all tasks up to the next `Task::Confirm` run again, so they must be safe to repeat.
    pub(super) fn solve_speculatively(
        &mut self,
        problem: Poisson,
        stiffness: Option<Expr>,
        tolerance: f64,
    ) -> Result<Expr> {
        let (mut solve, solution) = self.compile_solve(problem, stiffness)?;
        solve.problem.tolerance = tolerance;
        solve.last_iterations = Some(Arc::default());
        self.push(Task::Poisson(solve));
        Ok(solution)
    }

    fn compile_solve(&mut self, problem: Poisson, stiffness: Option<Expr>) -> Result<(PoissonSolve, Expr)> {
        let (mut solve, solution) =
            self.planning.compile_poisson(problem.map(|value| self.cells.with_mask(value)), None)?;
        solve.stiffness = stiffness.map(|formula| Program::new([&formula]));
        Ok((solve, solution))
    }

    /// Appends one direct solve of all the problems to the step, if they have one. Returns a kernel that can
    /// evaluate the solutions, and those. The caller must add stores to that kernel, and launch it.
    pub(super) fn solve_directly(
        &mut self,
        problems: &[DirectProblem],
    ) -> Result<Option<(Kernel, Vec<Expr>)>> {
        let Some(solve) = self.planning.solve_directly(problems)? else { return Ok(None) };
        self.planning.program.push(solve.before);
        Ok(Some((solve.last.noise_selected_by(DRAW), solve.values)))
    }

    /// The volume that goes through each stored face in this step.
    pub(super) fn volume_transports(&self) -> Vec<Expr> {
        self.grid.swept_volumes(&self.midpoint.velocity.loads(), &DT.into())
    }

    /// The part of `transports` that belongs to one unknown.
    pub(super) fn unknown_transports(&self, unknown: usize) -> Array {
        let faces = self.current.velocity.components;
        let [_, transports] = self.transports.parts([unknown * faces, faces]);
        transports
    }
}
