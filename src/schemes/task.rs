//! One piece of a step's work, and a way to do several with one wait for the device.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{Iterations, scalars};
use crate::device::{Device, KernelId, Pending};
use crate::error::Result;
use crate::solvers::{PoissonSolver, Posed};

#[derive(Clone)]
pub enum Task {
    Launch(KernelId),
    Solve(Solve),
    /// Ends a stretch of tasks that may be done again, from its first solve with a `guess` on.
    Confirm,
}

#[derive(Clone)]
pub struct Solve {
    pub solver: Arc<PoissonSolver>,
    pub posed: Posed,
    /// For a step of unit length, if it is a diffusion.
    pub stiffness: Option<f64>,
    /// The iterations that it last took, if it may run ahead of the host.
    pub guess: Option<Arc<AtomicUsize>>,
}

impl Solve {
    fn stiffness(&self, scalars: &[f64]) -> Option<f64> {
        self.stiffness.map(|rate| rate * scalars[scalars::STEP_SIZE])
    }

    fn count(&self, iterations: usize, work: &mut Iterations) {
        *(if self.stiffness.is_some() { &mut work.diffusion } else { &mut work.multigrid }) += iterations;
    }
}

impl Task {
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
