//! One piece of a step's work, and a way to do several with one wait for the device.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::poisson::{PoissonSolver, Posed};
use super::{ChebyshevSeries, Cycles, LinearSolve, Newton};
use crate::device::{Device, Kernel, KernelId, Pending, scalars};
use crate::error::Result;
use crate::expr::{Expr, Program};

/// The work that a step took, with its retries.
#[derive(Debug, Clone, Copy, Default)]
pub struct Iterations {
    /// Evaluations of the rate or of its tangent over the grid.
    pub rates: usize,
    pub newton: usize,
    pub krylov: usize,
    /// For pressures, the electrostatic potential and typed equations.
    pub multigrid: usize,
    /// For a flow's viscosity, solutes and stabiliser.
    pub diffusion: usize,
    pub elastic: usize,
}

/// A launch or a solve. It is plain data: the kernels and the settings, with no code of its own.
#[derive(Clone)]
pub enum Task {
    Launch(KernelId),
    /// A Poisson problem, solved to its tolerance.
    Solve(Solve),
    /// One V-cycle for each of some screened Poisson problems in turn.
    Cycles(Cycles),
    /// Any other symmetric system, by conjugate gradients.
    Linear(LinearSolve),
    /// A function of the Laplacian, as a polynomial.
    Series(ChebyshevSeries),
    /// The nonlinear system of an implicit step.
    Newton(Arc<Newton>),
    /// One of two lists of tasks. The `condition` is a formula of the step's scalars, and chooses the first unless it is zero.
    Branch {
        condition: Program,
        then: Vec<Task>,
        otherwise: Vec<Task>,
    },
    /// Ends a stretch of tasks that may be done again, from its first solve with a `guess` on.
    Confirm,
}

/// The work that applies a linear operator to an array. The last kernel is left for a solver to finish.
pub struct Application {
    pub before: Vec<Task>,
    pub last: Kernel,
    /// The result, as `last` can evaluate it.
    pub values: Vec<Expr>,
}

#[derive(Clone)]
pub struct Solve {
    pub solver: Arc<PoissonSolver>,
    pub posed: Posed,
    /// If it is a diffusion, as `PoissonSolver::solve` takes it. It is a formula of the scalars.
    pub stiffness: Option<Program>,
    /// The iterations that it last took, if it may run ahead of the host.
    pub guess: Option<Arc<AtomicUsize>>,
}

impl Solve {
    fn stiffness(&self, scalars: &[f64]) -> Option<f64> {
        self.stiffness.as_ref().map(|formula| scalars::evaluate(formula, scalars)[0])
    }

    fn count(&self, iterations: usize, work: &mut Iterations) {
        *(if self.stiffness.is_some() { &mut work.diffusion } else { &mut work.multigrid }) += iterations;
    }
}

impl Task {
    pub fn launching(device: &mut dyn Device, kernel: &Kernel) -> Result<Self> {
        device.compile(kernel).map(Self::Launch)
    }

    /// Whether it can end in `Error::Unsolved`.
    pub fn can_fail(&self) -> bool {
        match self {
            Self::Launch(_) | Self::Cycles(_) | Self::Confirm => false,
            Self::Solve(_) | Self::Linear(_) | Self::Series(_) | Self::Newton(_) => true,
            Self::Branch { then, otherwise, .. } => then.iter().chain(otherwise).any(Self::can_fail),
        }
    }

    pub fn run_all(
        tasks: &[Self],
        device: &mut dyn Device,
        scalars: &[f64],
        work: &mut Iterations,
    ) -> Result<()> {
        tasks.iter().try_for_each(|task| task.run(device, scalars, work))
    }

    pub fn run(&self, device: &mut dyn Device, scalars: &[f64], work: &mut Iterations) -> Result<()> {
        match self {
            Self::Launch(kernel) => device.launch(*kernel, scalars),
            Self::Solve(solve) => {
                let iterations =
                    solve.solver.solve(device, &solve.posed, scalars, solve.stiffness(scalars))?;
                solve.guess.iter().for_each(|guess| guess.store(iterations, Relaxed));
                solve.count(iterations, work);
                Ok(())
            }
            Self::Cycles(cycles) => cycles.run(device, scalars),
            Self::Linear(solve) => solve.run(device, scalars, work),
            Self::Series(series) => series.run(device, scalars),
            Self::Newton(newton) => newton.solve(device, scalars, work),
            Self::Branch { condition, then, otherwise } => {
                let chosen = if scalars::evaluate(condition, scalars)[0] != 0.0 { then } else { otherwise };
                Self::run_all(chosen, device, scalars, work)
            }
            Self::Confirm => Ok(()),
        }
    }

    /// Runs tasks in turn. Solves take as many iterations as they last did, and one wait confirms them all. From
    /// a wrong guess on, the tasks are done again. So the result is that of `run`, to the bit.
    pub fn run_ahead(
        tasks: &[&Self],
        device: &mut dyn Device,
        scalars: &[f64],
        work: &mut Iterations,
    ) -> Result<()> {
        let mut guessed: Vec<(usize, Iterations, Pending<bool>)> = Vec::new();
        for (index, task) in tasks.iter().enumerate() {
            match task {
                Self::Solve(solve @ Solve { guess: Some(guess), .. }) if device.is_remote() => {
                    let (stiffness, iterations) = (solve.stiffness(scalars), guess.load(Relaxed));
                    let was_right =
                        solve.solver.solve_ahead(device, &solve.posed, scalars, stiffness, iterations)?;
                    guessed.push((index, *work, was_right));
                    solve.count(iterations, work);
                }
                Self::Confirm if !guessed.is_empty() => {
                    device.finish()?;
                    for (first, before, was_right) in std::mem::take(&mut guessed) {
                        if !was_right.wait()? {
                            *work = before;
                            tasks[first..index]
                                .iter()
                                .try_for_each(|task| task.run(device, scalars, work))?;
                            break;
                        }
                    }
                }
                _ => task.run(device, scalars, work)?,
            }
        }
        debug_assert!(guessed.is_empty());
        Ok(())
    }
}
