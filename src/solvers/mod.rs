//! Linear and nonlinear solvers, written as kernels.
//!
//! All are matrix-free: an operator is a stencil, or a list of tasks. Their scalars, such as the step lengths
//! of conjugate gradients, stay in the device's registers. The host reads only the size of the residual.
//!
//! Each solver is first *planned*, which declares its arrays and compiles its kernels. A step then runs it as
//! a `Task`. docs/solvers.md describes them for users.
//!
//! | Problem | Solver |
//! | --- | --- |
//! | A Poisson problem that is `separable` | `direct`: transforms, and a banded solve along one axis |
//! | A Poisson problem with varying coefficients | `poisson`, preconditioned by `multigrid` |
//! | Any other symmetric linear system | `conjugate_gradients` |
//! | The nonlinear system of an implicit step | `newton`, with `bicgstab` |
//! | A problem that a nearby direct solve corrects bit by bit | `fixed_point` |
//! | A rough division by a polynomial of the Laplacian | `stiff`, with `multigrid` |
//! | Any smooth function of the Laplacian | `chebyshev` |

mod bicgstab;
mod chebyshev;
mod conjugate_gradients;
mod direct;
#[cfg(test)]
mod direct_tests;
mod fixed_point;
mod multigrid;
mod newton;
mod operator;
mod poisson;
mod quartic;
mod separable;
mod smoother;
mod stiff;
mod task;
#[cfg(test)]
mod tests;

pub use bicgstab::BiCgStab;
pub use chebyshev::{ChebyshevSeries, ChebyshevSolver};
pub use conjugate_gradients::{ConjugateGradients, LinearSolve, LinearSystem};
pub use direct::{DirectProblem, DirectSolver};
pub use fixed_point::{FixedPoint, RoundSizes, largest_magnitude};
pub use newton::Newton;
pub use poisson::{Poisson, PoissonSolver};
pub use quartic::FactoredQuartics;
pub use separable::{Obstacle, Separation};
pub use stiff::{StiffSolver, VCycles, bounding_factors};
pub use task::{Iterations, OperatorApplication, PoissonSolve, Task};

use crate::device::Precision;

/// A relative tolerance that a solve can reach in this precision: the share of its first residual that it may
/// leave.
pub fn default_tolerance(precision: Precision) -> f64 {
    match precision {
        Precision::F32 => 1e-5,
        Precision::F64 => 1e-10,
    }
}
