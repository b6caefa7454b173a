//! The Cahn–Hilliard and Allen–Cahn equations.

use super::{Dynamics, Model, Wetting, named};
use crate::expr::{Expr, grad2};

/// E = ∫ potential + (κ/2)|∇c|².
pub struct Binary {
    pub potential: Expr,
    pub kappa: Expr,
    pub mobility: Expr,
    pub dynamics: Dynamics,
}

impl Binary {
    pub fn fields() -> Vec<(String, Expr)> {
        named(&["c"])
    }

    pub fn model(self) -> Model {
        let energy = self.potential + 0.5 * self.kappa * grad2(&Expr::field(0));
        Model {
            dynamics: vec![self.dynamics],
            wetting: Some(Wetting::Binary),
            ..Model::conserved(Self::fields(), energy, vec![self.mobility])
        }
    }
}
