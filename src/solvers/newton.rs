//! Newton's method, with BiCGStab for its linear systems.
//!
//! The residual is preconditioned from the left, so its size is about that of the error in the solution.

use super::{BiCgStab, Iterations, Task};
use crate::device::{Device, KernelId};
use crate::error::{Error, ILL_POSED_REMEDY, Result};

const MOST_ITERATIONS: usize = 16;
/// A linear solve leaves at least the first share of its residual, and at most the second.
const TIGHTEST_LINEAR_TOLERANCE: f64 = 1e-4;
const LOOSEST_LINEAR_TOLERANCE: f64 = 1e-2;

/// The kernels of one nonlinear system, whose solution is a change of some unknowns. It must hold a first guess.
pub struct Newton {
    /// Evaluates and preconditions the residual, up to the last kernel.
    pub evaluate: Vec<Task>,
    /// Leaves the residual for `krylov`. It sums the squares of the residual for each unknown, then those of the change,
    /// and then those of the state. Each counts in its unknown's unit.
    pub measure: KernelId,
    pub krylov: BiCgStab,
    /// Adds the solution of `krylov` to the change.
    pub update: KernelId,
    pub units: Vec<f64>,
    /// For each unknown, those whose rounding errors reach it.
    pub mixed: Vec<Vec<usize>>,
    /// The share of the change that may be left as the residual.
    pub tolerance: f64,
    /// The share of the state below which a residual is rounding.
    pub rounding: f64,
}

impl Newton {
    pub(super) fn solve(
        &self,
        device: &mut dyn Device,
        scalars: &[f64],
        work: &mut Iterations,
    ) -> Result<()> {
        for iteration in 0..MOST_ITERATIONS {
            Task::run_all(&self.evaluate, device, scalars, work)?;
            let squares = device.reduce(self.measure, scalars)?.wait()?;
            work.rates += 1;
            let residual = squares[..self.units.len()].iter().sum::<f64>().sqrt();
            if !residual.is_finite() {
                break;
            }
            // Slow motions hide below the rounding of the fast ones, so only an exact guess goes uncorrected.
            let excess = self.excess(&squares);
            if residual == 0.0 || (iteration > 0 && excess <= 1.0) {
                return Ok(());
            }
            let share = (0.5 / excess).clamp(TIGHTEST_LINEAR_TOLERANCE, LOOSEST_LINEAR_TOLERANCE);
            let solved = self.krylov.solve(device, scalars, (share * residual).powi(2))?;
            work.rates += 2 * solved.unwrap_or_else(|spent| spent);
            let Ok(iterations) = solved else { break };
            work.newton += 1;
            work.krylov += iterations;
            device.launch(self.update, &[])?;
        }
        Err(Error::unsolved("Newton's method did not converge", ILL_POSED_REMEDY))
    }

    /// The residual over what may be left of it, for the worst unknown. `squares` are the sums of `measure`.
    fn excess(&self, squares: &[f64]) -> f64 {
        let count = self.units.len();
        let norm =
            |vector: usize, unknown: usize| self.units[unknown] * squares[vector * count + unknown].sqrt();
        let of_unknown = |unknown: usize| {
            let state = self.mixed[unknown].iter().map(|&other| norm(2, other)).fold(0.0, f64::max);
            norm(0, unknown) / (self.tolerance * norm(1, unknown) + self.rounding * state)
        };
        (0..count).map(of_unknown).fold(0.0, f64::max)
    }
}
