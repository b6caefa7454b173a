//! Conditions on the sides of the box and on the edge of a mask, besides the default of no flux and a right contact angle. This file
//! also turns contact angles into such conditions. `system::walls` turns each condition into terms in the
//! cells.

use super::Model;
use super::wells::Wells;
use crate::domain::Surface;
use crate::expr::{Expr, Variable};

/// One condition on one surface. A surface may have several.
#[derive(Debug, Clone)]
pub struct Wall {
    pub surface: Surface,
    /// 1 on the part of the surface where the condition holds, and else 0.
    pub patch: Expr,
    pub condition: Condition,
}

impl Wall {
    /// Whether this is the edge of a mask, and prefers one phase to another.
    pub fn wets_mask(&self) -> bool {
        self.surface == Surface::Mask && matches!(self.condition, Condition::Energy(_) | Condition::Slopes(_))
    }

    /// The formulas of the condition, and the patch.
    pub fn formulas(&self) -> Vec<&Expr> {
        let mut formulas: Vec<&Expr> = match &self.condition {
            Condition::Values { values, .. } | Condition::Fluxes(values) => {
                values.iter().map(|(_, formula)| formula).collect()
            }
            Condition::Slopes(slopes) => slopes.iter().collect(),
            Condition::Energy(energy) => vec![energy],
        };
        formulas.push(&self.patch);
        formulas
    }
}

/// A boundary condition. ∂ₙ is the derivative along the outward normal.
#[derive(Debug, Clone)]
pub enum Condition {
    /// The wall has this energy per area.
    Energy(Expr),
    /// The Robin condition u + `length`·∂ₙu = value, for each listed field u. A length of zero makes it a
    /// Dirichlet condition.
    Values { values: Vec<(Variable, Expr)>, length: f64 },
    /// The amount of each listed field that enters, per area and time.
    Fluxes(Vec<(Variable, Expr)>),
    /// The Neumann condition, with the value of ∂ₙu for each unknown u.
    Slopes(Vec<Expr>),
}

/// A model's rule for turning contact angles into a `Condition`.
#[derive(Debug, Clone, Copy)]
pub enum Wetting {
    /// For one field, whose phases and tension follow from its energy. See `Model::binary_wetting`.
    Binary,
    /// For fractions whose interfaces have the profile ½(1 + tanh(2x/`width`)). See
    /// `Model::pairwise_wetting`.
    Pairwise { width: f64 },
}

impl Model {
    /// The contact angles of any number of phases, by Huang, Lin and Ardekani (2021), (13):
    ///
    /// ```text
    /// ∂ₙχₚ = Σ_q (4/width)·cos θₚ_q·χₚχ_q
    /// ```
    ///
    /// χ are the fractions. `cosine(p, q)` gives cos θₚ_q, for the angle that the interface between phases p
    /// and q makes with the wall, measured inside phase p.
    pub fn pairwise_wetting(&self, width: f64, cosine: impl Fn(usize, usize) -> f64) -> Condition {
        let chi = &self.phases;
        let slope = |p: usize| (0..chi.len()).map(|q| 4.0 / width * cosine(p, q) * &chi[p] * &chi[q]).sum();
        Condition::Slopes((0..self.unknown_count()).map(slope).collect())
    }

    /// The contact angle θ of a model with one field, as the wall energy −σ·cos θ·χ²(3 − 2χ).
    ///
    /// σ is the tension and χ is the fraction of the phase of higher values, inside which θ is measured. The
    /// energies of the two phases differ by σ·cos θ, which is Young's law. The cubic has no slope at either
    /// phase, and so does not shift them. Returns `None` if the potential shows no two phases.
    pub fn binary_wetting(&self, cosine: f64) -> Option<Condition> {
        let Wells { fraction, tension } = self.wells()?;
        Some(Condition::Energy(-tension * cosine * fraction.sq() * (3.0 - 2.0 * fraction)))
    }
}
