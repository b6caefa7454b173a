//! Physical models. Each is an energy and a mobility; the engine derives the rest.

mod binary;
mod ternary;

pub use binary::Binary;
pub use ternary::Ternary;

use crate::expr::{Expr, Leaf};

/// The time, which every launch passes as its first scalar.
pub const TIME: Leaf = Leaf::Scalar(0);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dynamics {
    /// ∂ₜuᵢ = ∇·(Σⱼ Mᵢⱼ∇μⱼ)
    Conserved,
    /// ∂ₜuᵢ = −Σⱼ Mᵢⱼμⱼ
    Relaxing,
}

/// A gradient flow of the unknowns `Expr::field(i)`, with μᵢ = δE/δuᵢ.
#[derive(Debug, Clone)]
pub struct Model {
    /// What users see: the unknowns, and then any field that follows from them.
    pub fields: Vec<(String, Expr)>,
    /// The share of each phase, if the fields describe a mixture.
    pub phases: Vec<Expr>,
    /// The energy per volume.
    pub energy: Expr,
    /// Symmetric and positive semi-definite, with a row for each unknown.
    pub mobility: Vec<Vec<Expr>>,
    pub dynamics: Dynamics,
}

impl Model {
    pub fn unknowns(&self) -> usize {
        self.mobility.len()
    }
}
