//! Makes the state readable on the device, for the diagnostics, the pictures and the files.
//!
//! A step keeps the state in whatever form suits the scheme. An observer calls one of the `update_` methods
//! here, and can then read the fields in the cells, the auxiliary fields, or the modes. Observing never
//! changes the run.
//!
//! Observers see the end of the last step. With dense output, `look_back_at` shows them an earlier time
//! within that step.

use super::Simulation;
use crate::device::scalars::Scalars;
use crate::device::{Array, Basis, Content, Device, Kernel};
use crate::discretisation::{AuxiliaryRequest, Cells, Interpolant, Planning};
use crate::error::Result;
use crate::expr::Expr;
use crate::solvers::{Iterations, Task};
use crate::system::Auxiliary;
use crate::time::{Step, look_back};

/// The arrays that observers read, and the work that fills them.
pub struct Observation {
    /// Reads any formula of the system, once the `auxiliary_tasks` have run.
    cells: Cells,
    /// Solve for the auxiliary fields, and put those that the outputs show into the last components of the
    /// cells.
    auxiliary_tasks: Vec<Task>,
    /// The modes of the unknowns. It is `None` if the domain has no modes.
    modes: Option<Interpolant>,
    /// Fill `modes` from the cells. There are no such tasks if the modes are the state itself.
    transform_tasks: Vec<Task>,
}

impl Observation {
    /// `state_modes` has the modes of the unknowns, if the scheme keeps its state there.
    pub fn plan(mut planning: Planning, state_modes: Option<Interpolant>) -> Result<Self> {
        let terms = &planning.numerics.system.terms;
        let named_formulas = terms.output_fields.iter().chain(&terms.columns).map(|(_, formula)| formula);
        let mut formulas: Vec<Expr> = named_formulas.chain(&terms.energies).cloned().collect();
        // The energy and the bounds on the stiffness may use any stress or average that a formula names.
        let variables = terms.auxiliaries.iter().map(Auxiliary::first_variable);
        formulas.extend(
            variables
                .filter(|variable| variable.as_stress().or(variable.as_average()).is_some())
                .map(Expr::from),
        );
        let prepared = planning.prepare(AuxiliaryRequest::without_warm_start(&formulas, planning.cells))?;

        let mut observation = Self {
            cells: prepared.cells,
            auxiliary_tasks: prepared.tasks,
            modes: state_modes,
            transform_tasks: Vec::new(),
        };
        if !terms.output_fields.is_empty() {
            observation.plan_shown_auxiliaries(&mut planning)?;
        }
        if state_modes.is_none() && planning.numerics.domain.has_modes() {
            observation.plan_transform(&mut planning)?;
        }
        Ok(observation)
    }

    /// Adds the kernel that stores the auxiliary fields of the outputs.
    fn plan_shown_auxiliaries(&mut self, planning: &mut Planning) -> Result<()> {
        let cells = self.cells;
        let shown = &planning.numerics.system.terms.output_fields;
        let [_, last_components] = cells.values.parts([cells.values.components - shown.len(), shown.len()]);
        let values = shown.iter().map(|(_, formula)| cells.masked(cells.read(formula), f64::NAN)).collect();
        self.auxiliary_tasks
            .push(planning.compile_task(&Kernel::over_cells("shown").store(last_components, values))?);
        Ok(())
    }

    /// Declares an array for the modes, and plans the transform from the cells into it.
    fn plan_transform(&mut self, planning: &mut Planning) -> Result<()> {
        let count = planning.numerics.system.model.unknown_count();
        let transit = planning.scratch_transit(count)?;
        let modes = planning.device.declare(Content::Modes, count)?;
        self.modes = Some(Interpolant::constant(modes));

        let send = Kernel::over_cells("spectrum").send(self.cells.values.loads()[..count].to_vec());
        let receive = Kernel::new("modes", Basis::Modes).store(modes, Expr::fields(count));
        for kernel in [send, receive] {
            self.transform_tasks.push(planning.compile_task(&kernel.through(transit).rare())?);
        }
        Ok(())
    }

    /// Solves for the auxiliary fields of the state in `Cells::values`. The iterations do not count as a
    /// step's work.
    pub fn solve_auxiliaries(&self, device: &mut dyn Device, scalars: &[f64]) -> Result<()> {
        Task::run_all(&self.auxiliary_tasks, device, scalars, &mut Iterations::default())
    }
}

impl Simulation {
    /// The unknowns and the other fields of the outputs, as of the last `update_cells`.
    pub fn cells(&self) -> Array {
        self.observation.cells.values
    }

    /// Reads any formula of the system, as of the last `update_auxiliaries`.
    pub fn reader(&self) -> Cells {
        self.observation.cells
    }

    /// The modes of the unknowns, as of the last `update_modes`. It is `None` if the domain has no modes.
    pub fn modes(&self) -> Option<Interpolant> {
        self.observation.modes
    }

    /// The first array of the state itself. In a flow, it holds the unknowns, the solutes, the velocity and
    /// the pressure.
    pub fn state_array(&self) -> Array {
        self.integrator.device_state().stored[0]
    }

    /// The `state_array` within the last step. Its formulas need the `observer_scalars`.
    pub fn interpolant(&self) -> Interpolant {
        self.integrator.device_state().interpolant
    }

    /// Whether observers can look back into a step, so that steps need not land on the times of outputs.
    pub fn has_dense_output(&self) -> bool {
        self.interpolant().change.is_some()
    }

    /// Makes observers see the state at a `time` within the last step, or at its end.
    pub fn look_back_at(&mut self, time: f64) {
        let earlier_time = (time < self.time).then_some(time);
        if earlier_time != self.earlier_time {
            self.earlier_time = earlier_time;
            self.cells_are_current = false;
        }
    }

    /// The time of the state that observers see.
    pub fn observed_time(&self) -> f64 {
        self.earlier_time.unwrap_or(self.time)
    }

    fn look_back(&self) -> f64 {
        look_back(self.observed_time(), self.time, self.dt)
    }

    /// The launch scalars of a kernel that observes the state. It may put its own scalars after these, from
    /// `scalars::COMMON_COUNT` on.
    pub fn observer_scalars(&self) -> Vec<f64> {
        Scalars { time: self.observed_time(), look_back: self.look_back(), ..Scalars::default() }.to_vec()
    }

    /// Brings `cells` up to date.
    pub fn update_cells(&mut self) -> Result<()> {
        self.check_steps()?;
        if self.cells_are_current {
            return Ok(());
        }
        self.cells_are_current = true;
        self.composite = None;
        let look_back = self.look_back();
        self.integrator.show(&mut *self.device, look_back)?;
        if self.outputs_show_auxiliaries() {
            self.solve_present_auxiliaries()?;
        }
        Ok(())
    }

    /// Brings `cells` up to date, and also every auxiliary field that the energy or the model's columns need.
    pub fn update_auxiliaries(&mut self) -> Result<()> {
        self.update_cells()?;
        // Otherwise `update_cells` has solved for them already.
        if !self.outputs_show_auxiliaries() {
            self.solve_present_auxiliaries()?;
        }
        Ok(())
    }

    /// Brings `modes` up to date.
    pub fn update_modes(&mut self) -> Result<()> {
        if self.observation.transform_tasks.is_empty() {
            return self.check_steps();
        }
        self.update_cells()?;
        Task::run_all(&self.observation.transform_tasks, &mut *self.device, &[], &mut Iterations::default())
    }

    fn outputs_show_auxiliaries(&self) -> bool {
        let system = &self.problem.system;
        // A picture of a gradient sees the values that the walls hold, which may use an average.
        !system.terms.output_fields.is_empty() || !system.model.averages.is_empty()
    }

    fn solve_present_auxiliaries(&mut self) -> Result<()> {
        let scalars =
            self.integrator.scalars(Step { time: self.observed_time(), ..self.step_from_now() }, 0.0);
        self.observation.solve_auxiliaries(&mut *self.device, &scalars)
    }
}
