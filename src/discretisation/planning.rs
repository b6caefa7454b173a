//! `Planning`, the context in which a step or an output is planned.
//!
//! To *plan* is to declare arrays, compile kernels and list the tasks that will run. Nothing runs yet. Other
//! files add methods to `Planning`: `auxiliaries.rs` for the solved fields, `poisson_solves.rs` for their
//! solvers, and `elastic.rs` for a solid.

use std::sync::Arc;

use super::elastic::ElasticSolver;
use super::{Cells, Numerics, SolverChoice, StepProgram};
use crate::device::scalars::DRAW;
use crate::device::{Array, Basis, Content, Device, Kernel};
use crate::error::Result;
use crate::expr::{Expr, divide_or_zero};
use crate::solvers::{OperatorApplication, PoissonSolver, Task};

/// The solvers and scratch arrays that the step and the outputs of a run share, to save memory. Each is
/// planned when it is first needed.
#[derive(Default)]
pub struct Solvers {
    /// How each linear system is solved, in the order in which they were planned.
    pub choices: Vec<SolverChoice>,
    pub(super) poisson: Option<Arc<PoissonSolver>>,
    /// One transit array for each number of channels that has been asked for.
    transits: Vec<Array>,
    /// The array of the chemical potentials.
    pub(super) potentials: Option<Array>,
    pub(super) elastic: Option<ElasticSolver>,
}

pub struct Planning<'a> {
    pub device: &'a mut dyn Device,
    pub solvers: &'a mut Solvers,
    pub numerics: Numerics<'a>,
    pub cells: Cells,
    /// The work that has been planned so far.
    pub program: StepProgram,
}

/// An empty kernel over cells whose formulas may hold noise. Its random numbers change with every step.
pub fn noisy_kernel(name: &'static str) -> Kernel {
    Kernel::over_cells(name).noise_selected_by(DRAW)
}

impl<'a> Planning<'a> {
    /// Starts with an empty program.
    pub fn new(
        device: &'a mut dyn Device,
        solvers: &'a mut Solvers,
        numerics: Numerics<'a>,
        cells: Cells,
    ) -> Self {
        Self { device, solvers, numerics, cells, program: StepProgram::default() }
    }

    /// Compiles a kernel, and adds its launch to the program.
    pub fn launch(&mut self, kernel: &Kernel) -> Result<()> {
        let task = self.compile_task(kernel)?;
        self.program.push([task]);
        Ok(())
    }

    /// One kernel that does the work of two, if the device can run it. An adaptive grid fuses nothing, since it
    /// interpolates between its levels whatever a kernel has stored.
    pub fn fuse(&mut self, first: &Kernel, second: &Kernel) -> Result<Option<Kernel>> {
        match first.followed_by(second) {
            Some(fused) if !self.numerics.domain.is_adaptive() && self.device.can_bind(&fused)? => {
                Ok(Some(fused))
            }
            _ => Ok(None),
        }
    }

    /// Adds the launches of some kernels to the program, with as many of them fused as can be.
    pub fn launch_fused(&mut self, kernels: impl IntoIterator<Item = Kernel>) -> Result<()> {
        let mut kernels = kernels.into_iter();
        let Some(mut unlaunched) = kernels.next() else { return Ok(()) };
        for next in kernels {
            match self.fuse(&unlaunched, &next)? {
                Some(fused) => unlaunched = fused,
                None => self.launch(&std::mem::replace(&mut unlaunched, next))?,
            }
        }
        self.launch(&unlaunched)
    }

    /// Compiles a kernel, and returns its launch to a caller that keeps its own list of tasks.
    pub fn compile_task(&mut self, kernel: &Kernel) -> Result<Task> {
        Task::compile_launch(self.device, kernel)
    }

    /// Adds the work of a linear operator to the program, and stores its result in `output`.
    pub fn apply_and_store(&mut self, application: OperatorApplication, output: Array) -> Result<()> {
        let tasks = application.stored_in(self.device, output)?;
        self.program.push(tasks);
        Ok(())
    }

    /// Runs `plan`, and returns the tasks that it adds in place of leaving them in the program. The result of
    /// `plan` is returned too.
    ///
    /// The tasks will run with the scalars of the stage in which the caller puts them. So `plan` must not
    /// change the program's `setting`.
    pub fn capture_tasks<T>(&mut self, plan: impl FnOnce(&mut Self) -> Result<T>) -> Result<(Vec<Task>, T)> {
        let outer_program = std::mem::take(&mut self.program);
        let result = plan(self);
        let captured = std::mem::replace(&mut self.program, outer_program);
        Ok((captured.into_tasks(), result?))
    }

    /// A transit array with so many channels. All callers share it, so it can hold nothing beyond the
    /// transform that is under way.
    pub fn scratch_transit(&mut self, channels: usize) -> Result<Array> {
        if let Some(&transit) = self.solvers.transits.iter().find(|transit| transit.components == channels) {
            return Ok(transit);
        }
        let transit = self.device.declare(Content::Transit, channels)?;
        self.solvers.transits.push(transit);
        Ok(transit)
    }

    /// Solves an equation with constant coefficients, by dividing each mode of `source` by `symbol`. A mode
    /// whose symbol is zero becomes zero.
    ///
    /// Returns the tasks that do so, and an empty kernel that receives the solution as `Expr::field(0)`.
    pub fn divide_in_modes(&mut self, source: Expr, symbol: Expr) -> Result<([Task; 2], Kernel)> {
        let transit = self.scratch_transit(1)?;
        let send = noisy_kernel("source").through(transit).send(vec![source]);
        let divide = Kernel::new("divide", Basis::Modes)
            .through(transit)
            .send(vec![divide_or_zero(Expr::field(0), symbol)]);
        let tasks = [self.compile_task(&send)?, self.compile_task(&divide)?];
        Ok((tasks, Kernel::over_cells("solution").through(transit)))
    }
}
