//! The Cahn–Hilliard and Allen–Cahn equations.

use super::{Dynamics, Model};
use crate::expr::Expr;
use crate::grid::grad2;

/// E = ∫ potential + (κ/2)|∇c|².
pub struct Binary {
    pub potential: Expr,
    pub kappa: Expr,
    pub mobility: Expr,
    pub dynamics: Dynamics,
}

impl Binary {
    pub fn fields() -> Vec<(String, Expr)> {
        vec![("c".into(), Expr::field(0))]
    }

    pub fn model(self) -> Model {
        Model {
            fields: Self::fields(),
            phases: Vec::new(),
            energy: self.potential + 0.5 * self.kappa * grad2(&Expr::field(0)),
            mobility: vec![vec![self.mobility]],
            dynamics: self.dynamics,
        }
    }
}
