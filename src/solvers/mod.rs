//! Matrix-free solvers, written as kernels. Their scalars stay in the device's registers, and the host
//! sees only the size of the residual.

mod bicgstab;
mod chebyshev;
mod conjugate_gradients;
mod multigrid;
mod newton;
mod operator;
mod poisson;
mod smoother;
mod stiff;
mod task;
#[cfg(test)]
mod tests;

pub use bicgstab::BiCgStab;
pub use chebyshev::{ChebyshevSeries, ChebyshevSolver};
pub use conjugate_gradients::{ConjugateGradients, LinearSolve, LinearSystem};
pub use newton::Newton;
pub use poisson::{Poisson, PoissonSolver};
pub use stiff::{Cycles, StiffSolver, factors};
pub use task::{Application, Iterations, Solve, Task};

use crate::device::Precision;

/// The share of its first residual that a solve can be asked to leave.
pub fn default_tolerance(precision: Precision) -> f64 {
    match precision {
        Precision::F32 => 1e-5,
        Precision::F64 => 1e-10,
    }
}
