//! Matrix-free solvers, written as kernels. Their scalars stay in the device's registers, and the host
//! sees only the size of the residual.

mod bicgstab;
mod multigrid;
mod operator;
mod poisson;
mod smoother;
mod stiff;
#[cfg(test)]
mod tests;

pub use bicgstab::{Application, BiCgStab};
pub use poisson::{Poisson, PoissonSolver, Posed};
pub use stiff::StiffSolver;

use crate::device::Precision;

/// The registers that a solver may use. They keep nothing between solves, and the schemes have the others.
const REGISTERS: [usize; 4] = [12, 13, 14, 15];

/// The share of its first residual that a solve can be asked to leave.
pub fn default_tolerance(precision: Precision) -> f64 {
    match precision {
        Precision::F32 => 1e-5,
        Precision::F64 => 1e-10,
    }
}
