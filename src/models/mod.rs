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
    pub fields: Vec<(&'static str, Expr)>,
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

    /// Whether the fields are fractions that sum to one, so that the last follows from the others.
    pub fn is_mixture(&self) -> bool {
        self.fields.len() > self.unknowns()
    }
}
