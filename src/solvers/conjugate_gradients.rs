//! Conjugate gradients for any symmetric operator and any preconditioner.
//!
//! Each direction is made conjugate to the last one explicitly, so the preconditioner need not be quite symmetric.

use std::sync::Arc;

use super::task::{Application, Iterations, Task};
use crate::device::{Array, Device, Kernel, KernelId, registers};
use crate::error::{Error, Result};
use crate::expr::{Expr, Register, dot, moved, ratio, squares, total};

const MOST_ITERATIONS: usize = 1000;
/// With p the direction, these are p·r, p·Ap, and the share of p in the next direction.
const DESCENT: Register = registers::OF_SOLVER[0];
const CURVATURE: Register = registers::OF_SOLVER[1];
const BETA: Register = registers::OF_SOLVER[2];
/// The energy beside which an error counts as small.
const REFERENCE: Register = registers::OF_SOLVER[3];

pub struct ConjugateGradients {
    solution: Array,
    residual: Array,
    direction: Array,
    image: Array,
    /// One iteration, up to the kernel that measures it.
    iteration: Vec<Task>,
    step: KernelId,
}

/// What a `LinearSolve` is for, which decides how it is counted and what its failure tells the user.
#[derive(Clone, Copy)]
pub enum LinearSystem {
    Elasticity,
    Stabiliser,
}

/// A solve by conjugate gradients, as a task. The solver's `beginning` must have run just before it.
#[derive(Clone)]
pub struct LinearSolve {
    pub solver: Arc<ConjugateGradients>,
    pub system: LinearSystem,
    pub tolerance: f64,
}

impl LinearSolve {
    pub(super) fn run(&self, device: &mut dyn Device, scalars: &[f64], work: &mut Iterations) -> Result<()> {
        match (self.solver.solve(device, scalars, self.tolerance)?, self.system) {
            (Some(iterations), LinearSystem::Elasticity) => work.elastic += iterations,
            (Some(iterations), LinearSystem::Stabiliser) => work.diffusion += iterations,
            (None, LinearSystem::Elasticity) => {
                return Err(Error::unsolved(
                    "the solve for elastic equilibrium did not converge",
                    "keep the stiffness positive and its contrast below 1000, or raise time.solver_tolerance",
                ));
            }
            (None, LinearSystem::Stabiliser) => {
                return Err(Error::unsolved(
                    "the stiff solve did not converge",
                    "lower time.dt, or raise time.solver_tolerance",
                ));
            }
        }
        Ok(())
    }
}

impl ConjugateGradients {
    /// Both closures plan their operator for the array that they are given.
    pub fn plan(
        device: &mut dyn Device,
        solution: Array,
        operator: impl FnOnce(&mut dyn Device, Array) -> Result<Application>,
        preconditioner: impl FnOnce(&mut dyn Device, Array) -> Result<Application>,
    ) -> Result<Self> {
        let arrays @ [residual, guess, direction, image] = device.declare_parts([solution.components; 4])?;
        let ([r, z, p, q], kernel) = (arrays.map(Array::loads), Kernel::over_cells);

        let Application { before: mut iteration, last, values } = preconditioner(device, residual)?;
        let last = last
            .sum(vec![dot(&values, &q)])
            .store(guess, values)
            .keep(BETA, -ratio(total(0), CURVATURE.into()));
        let turned = moved(&z, BETA, &p);
        let turn =
            kernel("turn").sum(vec![dot(&turned, &r)]).store(direction, turned).keep(DESCENT, total(0));
        iteration.extend([Task::launching(device, &last)?, Task::launching(device, &turn)?]);
        let Application { before, last, values } = operator(device, direction)?;
        iteration.extend(before);
        let last = last.sum(vec![dot(&p, &values)]).store(image, values).keep(CURVATURE, total(0));
        iteration.push(Task::launching(device, &last)?);

        let length = ratio(DESCENT.into(), CURVATURE.into());
        let left = moved(&r, -&length, &q);
        let step = (kernel("step").sum(vec![squares(&left), squares(&r)]))
            .maximise(vec![&length * DESCENT, REFERENCE.into()])
            .store(solution, moved(&solution.loads(), length, &p))
            .store(residual, left);
        Ok(Self { solution, residual, direction, image, iteration, step: device.compile(&step)? })
    }

    /// The kernel that comes before `solve`. Errors count against the sum of `reference`, plus the energy that the
    /// solve releases.
    pub fn beginning(&self, solution: Vec<Expr>, residual: Vec<Expr>, reference: Expr) -> Kernel {
        let zeros = vec![Expr::from(0.0); solution.len()];
        (Kernel::over_cells("begin").store(self.solution, solution).store(self.residual, residual))
            .store(self.direction, zeros.clone())
            .store(self.image, zeros)
            .sum(vec![reference])
            .keep(REFERENCE, total(0))
            .keep(CURVATURE, 0.0.into())
    }

    /// Returns the iterations, or nothing if they did not converge. Values that are not finite end it at once, for
    /// the caller to notice.
    pub fn solve(&self, device: &mut dyn Device, scalars: &[f64], tolerance: f64) -> Result<Option<usize>> {
        let mut released = 0.0;
        for iterations in 1..=MOST_ITERATIONS {
            Task::run_all(&self.iteration, device, scalars, &mut Iterations::default())?;
            let totals = device.reduce(self.step, &[])?.wait()?;
            let [left, before, gain, reference] = [0, 1, 2, 3].map(|index| totals[index]);
            released += gain.abs();
            // The error's energy falls about as the squared residual does.
            let is_close = gain.abs() * left <= tolerance.powi(2) * (reference + released) * before;
            if is_close || !left.is_finite() {
                return Ok(Some(iterations));
            }
        }
        Ok(None)
    }
}
