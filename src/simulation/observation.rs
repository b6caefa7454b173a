//! Shows the state to those who observe it: its fields in the cells, its auxiliary fields, and its modes.

use super::Simulation;
use crate::device::{Array, Basis, Content, Kernel};
use crate::discretisation::{Cells, Planning, Request};
use crate::error::Result;
use crate::expr::Expr;
use crate::solvers::{Iterations, Task};
use crate::time::Step;

pub struct Observation {
    /// They read the system's auxiliary fields, once `solves` have run.
    cells: Cells,
    /// They also put the fields that are shown into the last components of the cells.
    solves: Vec<Task>,
    /// Nothing, if the domain has none.
    modes: Option<Array>,
    /// Fills them from the cells, unless the scheme keeps them.
    transform: Vec<Task>,
}

impl Observation {
    /// `stepped` has the modes, if they are the state.
    pub fn plan(mut planning: Planning, stepped: Option<Array>) -> Result<Self> {
        let (system, values) = (planning.numerics.system, planning.cells.values);
        let (terms, count) = (&system.terms, system.model.unknowns());
        let named = terms.shown.iter().chain(&terms.columns).map(|(_, formula)| formula);
        let formulas: Vec<Expr> = named.chain(&terms.energies).cloned().collect();
        let prepared = planning.prepare(Request::new(&formulas, planning.cells, false))?;
        let (cells, mut solves) = (prepared.cells, prepared.tasks);
        if !terms.shown.is_empty() {
            let [_, last] = values.parts([values.components - terms.shown.len(), terms.shown.len()]);
            let shown = terms.shown.iter().map(|(_, formula)| cells.masked(cells.read(formula), f64::NAN));
            solves.push(planning.launching(&Kernel::over_cells("shown").store(last, shown.collect()))?);
        }

        let (mut modes, mut transform) = (stepped, Vec::new());
        if stepped.is_none() && system.domain.has_modes() {
            let (transit, array) =
                (planning.transit(count)?, *modes.insert(planning.device.declare(Content::Modes, count)?));
            let keep = Kernel::new("modes", Basis::Modes).store(array, Expr::fields(count));
            for kernel in [Kernel::over_cells("spectrum").send(values.loads()[..count].to_vec()), keep] {
                transform.push(planning.launching(&kernel.through(transit).rare())?);
            }
        }
        Ok(Self { cells, solves, modes, transform })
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

    /// Those of the unknowns, as of the last `update_modes`. Nothing, if the domain has none.
    pub fn modes(&self) -> Option<Array> {
        self.observation.modes
    }

    /// The first array of the state itself. In a flow it holds the unknowns, the solutes, the velocity and the pressure.
    pub fn state_array(&self) -> Array {
        self.integrator.state().stored[0]
    }

    pub fn update_cells(&mut self) -> Result<()> {
        self.check_steps()?;
        if !std::mem::replace(&mut self.cells_are_current, true) {
            self.composite = None;
            self.integrator.show(&mut *self.device)?;
            if self.shows_auxiliaries() {
                self.solve_auxiliaries(self.next_step())?;
            }
        }
        Ok(())
    }

    fn shows_auxiliaries(&self) -> bool {
        !self.problem.system.terms.shown.is_empty()
    }

    /// For the state in the cells, at the start of `step`.
    pub(super) fn solve_auxiliaries(&mut self, step: Step) -> Result<()> {
        let scalars = self.integrator.scalars(step, 0.0);
        Task::run_all(&self.observation.solves, &mut *self.device, &scalars, &mut Iterations::default())
    }

    /// The cells, and all auxiliary fields that the energy and the model's columns need.
    pub fn update_auxiliaries(&mut self) -> Result<()> {
        self.update_cells()?;
        if self.shows_auxiliaries() { Ok(()) } else { self.solve_auxiliaries(self.next_step()) }
    }

    pub fn update_modes(&mut self) -> Result<()> {
        if self.observation.transform.is_empty() {
            return self.check_steps();
        }
        self.update_cells()?;
        Task::run_all(&self.observation.transform, &mut *self.device, &[], &mut Iterations::default())
    }
}
