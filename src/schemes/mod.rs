//! Time integrators and step control.

mod auxiliaries;
mod backup;
mod cell_schemes;
mod cell_stepper;
mod cells;
mod control;
mod deficits;
mod elastic;
mod estimate;
mod exponential;
mod implicit;
mod integrator;
mod jacobian;
mod lag;
mod multistep;
mod newton;
mod program;
mod projection;
mod rates;
mod sav;
mod solvers;
mod space;
mod splitting;
mod stepper;
mod stiff_solve;

use schemars::JsonSchema;
use serde::Deserialize;

pub use auxiliaries::Request;
pub use backup::Saved;
pub use cells::Cells;
pub use control::{Controller, Course, DEFAULT_TOLERANCE, Filter};
pub use estimate::{Estimate, Norms};
pub use integrator::{Attempt, Integrator, Limits, Memory, Step, Storage};
pub use program::StepProgram;
pub use sav::ModifiedEnergy;
pub use solvers::Solvers;
pub use space::Space;

use self::cell_stepper::CellStepper;
use self::multistep::Multistep;
use self::stepper::Stepper;
use crate::device::Device;
use crate::error::Result;
use crate::expr::Expr;
use crate::system::Explicitness;

/// Extrapolation needs ¾ of the curvature where other schemes need ½.
const BDF2_CAUTION: f64 = 1.5;

/// The explicit schemes split ∂ₜu = R(u) into a stiff linear part −Lu, and a rest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Scheme {
    /// Stabilised semi-implicit Euler (Zhu, Chen, Shen and Tikare 1999).
    Imex1,
    /// Stabilised exponential Runge–Kutta of second order (Cox and Matthews 2002).
    Etdrk2,
    /// Stabilised scalar auxiliary variable, of first order (Ji, Yang and Zhang, (3.2)).
    Ssav1,
    /// S-SAV with the second backward difference.
    Ssav2,
    /// Backward Euler. For `ternary` it is that of Boyer and Minjeaud.
    Implicit,
    /// Their convex–concave splitting, for `ternary`.
    ConvexConcave,
    /// Their scheme with an exact energy law, for `ternary`.
    SemiImplicit,
    /// Of second order, with an exact energy law (Sharma and Tierra, (3.3)).
    Midpoint,
    /// The second backward difference, fully implicit.
    Bdf2,
    /// Extrapolation from the last step, with one stabilised correction. A flow has its own form of it.
    Multistep,
}

impl Scheme {
    /// Whether each step is a nonlinear solve.
    pub fn is_implicit(self) -> bool {
        !matches!(self, Self::Imex1 | Self::Etdrk2 | Self::Ssav1 | Self::Ssav2 | Self::Multistep)
    }

    fn explicitness(self) -> Explicitness {
        match self {
            Self::Multistep => Explicitness::Extrapolated,
            Self::Ssav2 => Explicitness::Scaled(BDF2_CAUTION),
            _ if self.is_implicit() => Explicitness::Scaled(1.0),
            _ => Explicitness::Present,
        }
    }

    pub fn has_history(self) -> bool {
        matches!(self, Self::Ssav2 | Self::Bdf2 | Self::Multistep)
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

/// What a scheme is planned with.
pub struct Planning<'a> {
    pub device: &'a mut dyn Device,
    pub solvers: &'a mut Solvers,
    pub space: Space<'a>,
    pub cells: Cells,
}

impl Method {
    /// `initial` gives the unknowns at t = 0, and may load from the cells.
    pub fn plan(self, planning: Planning, initial: Vec<Expr>) -> Result<Box<dyn Integrator>> {
        Ok(match self.scheme {
            scheme if planning.space.system.solves_in_cells && !scheme.is_implicit() => {
                Box::new(CellStepper::new(planning, self, initial)?)
            }
            Scheme::Multistep => Box::new(Multistep::new(planning, self.is_adaptive, initial)?),
            _ => Box::new(Stepper::new(planning, self, initial)?),
        })
    }
}
