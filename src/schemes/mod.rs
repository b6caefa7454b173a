//! Time integrators and step control.

mod backup;
mod cells;
mod control;
mod couplings;
mod deficits;
mod estimate;
mod exponential;
mod implicit;
mod integrator;
mod lag;
mod masked;
mod multistep;
mod newton;
mod noise;
mod projection;
mod rates;
mod sav;
pub mod scalars;
mod space;
mod splitting;
mod stepper;
mod task;

pub use backup::Saved;
pub use cells::Cells;
pub use control::{Controller, Course, DEFAULT_TOLERANCE, Filter};
pub use estimate::{Estimate, Norms};
pub use integrator::{Attempt, Integrator, Iterations, Limits, Memory, Step};
pub use masked::MaskedMultistep;
pub use multistep::Multistep;
pub use rates::Preparation;
pub use sav::Auxiliary;
pub use scalars::LARGEST_RATIO;
pub use space::Space;
pub use stepper::Stepper;
pub use task::{Solve, Task};

/// The first four split ∂ₜû = R(û) into a stiff linear part −Lû, and a rest that they treat explicitly.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    /// Stabilised semi-implicit Euler (Zhu, Chen, Shen and Tikare 1999).
    Imex1,
    /// Stabilised exponential Runge–Kutta of second order (Cox and Matthews 2002).
    Etdrk2,
    /// Stabilised scalar auxiliary variable, of first order (Ji, Yang and Zhang, (3.2)).
    Ssav1,
    /// The same with the second backward difference.
    Ssav2,
    /// Backward Euler. For `ternary` it and the next two are those of Boyer and Minjeaud.
    Implicit,
    ConvexConcave,
    SemiImplicit,
    /// Of second order, with an exact energy law (Sharma and Tierra, (3.3)).
    Midpoint,
    /// The second backward difference, fully implicit.
    Bdf2,
    /// Extrapolation from the last step, with one stabilised correction. A flow has its own form of it.
    Multistep,
}

impl Scheme {
    pub const NAMED: [(&str, Self); 10] = [
        ("etdrk2", Self::Etdrk2),
        ("imex1", Self::Imex1),
        ("ssav1", Self::Ssav1),
        ("ssav2", Self::Ssav2),
        ("implicit", Self::Implicit),
        ("convex-concave", Self::ConvexConcave),
        ("semi-implicit", Self::SemiImplicit),
        ("midpoint", Self::Midpoint),
        ("bdf2", Self::Bdf2),
        ("multistep", Self::Multistep),
    ];

    /// Whether each step is a nonlinear solve.
    pub fn is_implicit(self) -> bool {
        !matches!(self, Self::Imex1 | Self::Etdrk2 | Self::Ssav1 | Self::Ssav2 | Self::Multistep)
    }

    pub fn has_history(self) -> bool {
        matches!(self, Self::Ssav2 | Self::Bdf2)
    }

    /// Whether it has an error estimate to choose its steps by.
    pub fn can_adapt(self) -> bool {
        matches!(self, Self::Etdrk2 | Self::Bdf2 | Self::Multistep)
    }

    /// Whether it has a modified energy.
    pub fn has_auxiliary(self) -> bool {
        matches!(self, Self::Ssav1 | Self::Ssav2)
    }
}

/// A scheme and its settings.
#[derive(Debug, Clone, Copy)]
pub struct Method {
    pub scheme: Scheme,
    /// Whether an error estimate chooses the steps.
    pub is_adaptive: bool,
    /// The constant under S-SAV's square root, if it is given.
    pub energy_offset: Option<f64>,
}
