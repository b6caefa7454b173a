//! The time schemes. Each is one formula in its own file, and knows nothing of flows, masks, levels or ranks.
//!
//! All files share these symbols. The system is ∂ₜu = R(u). A step of size h takes the state u to u′. The last step's change
//! is d, and r is the ratio of this step to that one. L is the stabiliser, and z = h·L.
//!
//! Here a scheme is *implicit* if its step is a nonlinear solve, and *explicit* if only L is taken implicitly.

mod bdf2;
mod etdrk2;
mod euler;
mod implicit;
mod multistep;
mod sav;

use schemars::JsonSchema;
use serde::Deserialize;

pub use sav::ModifiedEnergy;

use super::Method;
use crate::discretisation::{Cellwise, Discretisation, Needs, Numerics, Update};
use crate::error::Result;
use crate::system::{Explicitness, System};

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
    /// Extrapolation from the last step, with one stabilised correction.
    Multistep,
}

impl Scheme {
    /// Whether each step is a nonlinear solve.
    pub fn is_implicit(self) -> bool {
        !matches!(self, Self::Imex1 | Self::Etdrk2 | Self::Ssav1 | Self::Ssav2 | Self::Multistep)
    }

    pub(super) fn explicitness(self) -> Explicitness {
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

    pub(super) fn needs(self, system: &System) -> Needs {
        let (rates, stiff_operations) = match self {
            Self::Etdrk2 => (2, 3),
            Self::Ssav2 => (1, 2),
            Self::Multistep if !system.has_constant_mobility() => (1, 2),
            _ if self.is_implicit() => (0, 1),
            _ => (1, 1),
        };
        Needs { history: self.has_history(), energy: self.has_auxiliary(), rates, stiff_operations }
    }
}

impl Method {
    /// Plans a step of an explicit scheme, in either discretisation.
    pub(super) fn explicit_step(self, space: &mut dyn Discretisation, numerics: Numerics) -> Result<Update> {
        match self.scheme {
            Scheme::Imex1 => euler::step(space),
            Scheme::Etdrk2 => etdrk2::step(space),
            Scheme::Ssav1 | Scheme::Ssav2 => {
                let offset = self.energy_offset.map(|total| total / numerics.domain.volume());
                sav::step(space, &bdf2::Weights::of(self.scheme), offset)
            }
            _ => multistep::step(space, multistep::Damping::of(numerics.system)),
        }
    }

    /// Plans a step of any scheme in the cells. Newton's method needs them, since it differentiates the stencils.
    pub(super) fn step_in_cells(self, space: &mut Cellwise, numerics: Numerics) -> Result<Update> {
        match self.scheme.is_implicit() {
            true => implicit::step(space, self.scheme, numerics),
            false => self.explicit_step(space, numerics),
        }
    }
}
