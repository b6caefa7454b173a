//! A `Task` is one piece of a step's work: a launch or a solve. This file also runs lists of tasks.
//!
//! An iterative solve must ask the device for its residual after each iteration, and a GPU idles while it
//! waits for the answer. `Task::run_speculatively` avoids most of those waits by running solves
//! speculatively.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::poisson::{CompiledPoisson, PoissonSolver};
use super::{ChebyshevSeries, FactoredQuartics, FixedPoint, LinearSolve, Newton, VCycles};
use crate::device::{Array, Device, Kernel, KernelId, Pending, scalars};
use crate::error::Result;
use crate::expr::{Expr, Program};

/// Counts the work that a step took, with its retries.
#[derive(Debug, Clone, Copy, Default)]
pub struct Iterations {
    /// Evaluations of the rate, or of its tangent, over the whole grid.
    pub rates: usize,
    /// Iterations of Newton's method.
    pub newton: usize,
    /// Iterations of BiCGStab within Newton's method.
    pub krylov: usize,
    /// Iterations of the solves for pressures, the electrostatic potential and typed equations.
    pub multigrid: usize,
    /// Iterations of the solves for a flow's viscosity, for solutes and for the stabiliser.
    pub diffusion: usize,
    /// Iterations of the solves for elastic equilibrium.
    pub elastic: usize,
}

/// A launch or a solve. It is plain data: compiled kernels and settings, with no closures.
#[derive(Clone)]
pub enum Task {
    Launch(KernelId),
    /// A Poisson problem, solved to its tolerance.
    Poisson(PoissonSolve),
    /// One V-cycle for each of some screened Poisson problems in turn.
    VCycles(VCycles),
    /// Any other symmetric system, solved by conjugate gradients.
    Linear(LinearSolve),
    /// A function of the Laplacian, applied as a Chebyshev series.
    Series(ChebyshevSeries),
    /// Tasks that need the factors of some polynomials as further scalars.
    Factored(FactoredQuartics),
    /// Tasks that are repeated until their result has converged.
    FixedPoint(FixedPoint),
    /// The nonlinear system of an implicit step.
    Newton(Arc<Newton>),
    /// Runs `then` if the `condition` is not zero, and else `otherwise`. The condition is a formula of the
    /// step's scalars.
    Branch {
        condition: Program,
        then: Vec<Task>,
        otherwise: Vec<Task>,
    },
    /// Checks the speculative solves since the last `Confirm`. All tasks from the first of those solves up to
    /// here must be safe to repeat. See `Task::run_speculatively`.
    Confirm,
}

/// The work that applies a linear operator to an array. Its last kernel is not yet compiled, so that a solver
/// can fuse its own stores and dot products into that kernel.
pub struct OperatorApplication {
    /// The tasks that must run before `last`.
    pub before: Vec<Task>,
    pub last: Kernel,
    /// The operator's result for each field, as formulas that `last` can evaluate.
    pub values: Vec<Expr>,
}

impl OperatorApplication {
    /// All the tasks, of which the last stores the result in `output`.
    pub fn stored_in(self, device: &mut dyn Device, output: Array) -> Result<Vec<Task>> {
        let mut tasks = self.before;
        tasks.push(Task::compile_launch(device, &self.last.store(output, self.values))?);
        Ok(tasks)
    }
}

/// The solve of one Poisson problem, as a task.
#[derive(Clone)]
pub struct PoissonSolve {
    pub solver: Arc<PoissonSolver>,
    pub problem: CompiledPoisson,
    /// For an implicit diffusion, about the largest ratio of a cell's summed conductances to its reaction, as
    /// a formula of the step's scalars. See `PoissonSolver::solve`.
    pub stiffness: Option<Program>,
    /// For a solve that may run speculatively, the number of iterations that it last took.
    pub last_iterations: Option<Arc<AtomicUsize>>,
}

/// A speculative solve that has been launched, and is not yet confirmed.
struct Speculation {
    /// The index of the solve in its list of tasks.
    task_index: usize,
    work_before: Iterations,
    was_right: Pending<bool>,
}

impl PoissonSolve {
    fn run(&self, device: &mut dyn Device, scalars: &[f64], work: &mut Iterations) -> Result<()> {
        let iterations = self.solver.solve(device, &self.problem, scalars, self.stiffness_at(scalars))?;
        if let Some(guess) = &self.last_iterations {
            guess.store(iterations, Relaxed);
        }
        self.add_to_work(iterations, work);
        Ok(())
    }

    fn stiffness_at(&self, scalars: &[f64]) -> Option<f64> {
        self.stiffness.as_ref().map(|formula| scalars::evaluate(formula, scalars)[0])
    }

    fn add_to_work(&self, iterations: usize, work: &mut Iterations) {
        if self.stiffness.is_some() {
            work.diffusion += iterations;
        } else {
            work.multigrid += iterations;
        }
    }
}

impl Task {
    /// Compiles a kernel, and returns the task that launches it.
    pub fn compile_launch(device: &mut dyn Device, kernel: &Kernel) -> Result<Self> {
        device.compile(kernel).map(Self::Launch)
    }

    /// Whether the task can end in `Error::NotConverged`.
    pub fn can_fail(&self) -> bool {
        match self {
            Self::Launch(_) | Self::VCycles(_) | Self::Confirm => false,
            Self::Poisson(_) | Self::Linear(_) | Self::Series(_) | Self::FixedPoint(_) | Self::Newton(_) => {
                true
            }
            Self::Factored(factored) => factored.tasks.iter().any(Self::can_fail),
            Self::Branch { then, otherwise, .. } => then.iter().chain(otherwise).any(Self::can_fail),
        }
    }

    /// Runs tasks in turn, with no speculation.
    pub fn run_all(
        tasks: &[Self],
        device: &mut dyn Device,
        scalars: &[f64],
        work: &mut Iterations,
    ) -> Result<()> {
        tasks.iter().try_for_each(|task| task.run(device, scalars, work))
    }

    /// Runs the task with the step's `scalars`, and adds its iterations to `work`.
    pub fn run(&self, device: &mut dyn Device, scalars: &[f64], work: &mut Iterations) -> Result<()> {
        match self {
            Self::Launch(kernel) => device.launch(*kernel, scalars),
            Self::Poisson(solve) => solve.run(device, scalars, work),
            Self::VCycles(cycles) => cycles.run(device, scalars),
            Self::Linear(solve) => solve.run(device, scalars, work),
            Self::Series(series) => series.run(device, scalars),
            Self::Factored(factored) => factored.run(device, scalars, work),
            Self::FixedPoint(rounds) => rounds.run(device, scalars, work),
            Self::Newton(newton) => newton.solve(device, scalars, work),
            Self::Branch { condition, then, otherwise } => {
                let chosen = if scalars::evaluate(condition, scalars)[0] != 0.0 { then } else { otherwise };
                Self::run_all(chosen, device, scalars, work)
            }
            Self::Confirm => Ok(()),
        }
    }

    /// Runs tasks in turn, speculatively where the device works apart from the host.
    ///
    /// A solve that has a `last_iterations` takes as many iterations as it last did, and the host does not
    /// wait for it. At the next `Confirm`, one wait tells whether each guess was exactly right. From the
    /// first wrong one on, the tasks run again in the usual way. So the result is that of `run_all`, to the
    /// bit.
    pub fn run_speculatively(
        tasks: &[&Self],
        device: &mut dyn Device,
        scalars: &[f64],
        work: &mut Iterations,
    ) -> Result<()> {
        let mut unconfirmed: Vec<Speculation> = Vec::new();
        for (task_index, task) in tasks.iter().enumerate() {
            match task {
                Self::Poisson(solve @ PoissonSolve { last_iterations: Some(guess), .. })
                    if device.is_asynchronous() =>
                {
                    let iterations = guess.load(Relaxed);
                    let stiffness = solve.stiffness_at(scalars);
                    let was_right = solve.solver.solve_speculatively(
                        device,
                        &solve.problem,
                        scalars,
                        stiffness,
                        iterations,
                    )?;
                    unconfirmed.push(Speculation { task_index, work_before: *work, was_right });
                    solve.add_to_work(iterations, work);
                }
                Self::Confirm if !unconfirmed.is_empty() => {
                    device.finish()?;
                    for speculation in std::mem::take(&mut unconfirmed) {
                        if !speculation.was_right.wait()? {
                            *work = speculation.work_before;
                            for repeated in &tasks[speculation.task_index..task_index] {
                                repeated.run(device, scalars, work)?;
                            }
                            break;
                        }
                    }
                }
                _ => task.run(device, scalars, work)?,
            }
        }
        debug_assert!(unconfirmed.is_empty());
        Ok(())
    }
}
