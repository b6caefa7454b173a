//! One piece of a step's work.

use std::sync::Arc;

use super::{Iterations, scalars};
use crate::device::{Device, KernelId};
use crate::error::Result;
use crate::solvers::{PoissonSolver, Posed};

#[derive(Clone)]
pub enum Task {
    Launch(KernelId),
    Solve {
        solver: Arc<PoissonSolver>,
        posed: Posed,
        /// For a step of unit length, if it is a diffusion.
        stiffness: Option<f64>,
    },
}

impl Task {
    pub fn run(&self, device: &mut dyn Device, scalars: &[f64], work: &mut Iterations) -> Result<()> {
        match self {
            Self::Launch(kernel) => device.launch(*kernel, scalars),
            Self::Solve { solver, posed, stiffness } => {
                let count = if stiffness.is_some() { &mut work.diffusion } else { &mut work.multigrid };
                let stiffness = stiffness.map(|rate| rate * scalars[scalars::STEP_SIZE]);
                solver.solve(device, posed, scalars, stiffness).map(|iterations| *count += iterations)
            }
        }
    }
}
