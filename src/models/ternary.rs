//! Three immiscible phases: Boyer, Lapuerta, Minjeaud, Piar and Quintard (2009), (3), (5) and (8).

use super::{Model, fractions, numbered};
use crate::expr::{Expr, grad2};

pub struct Ternary {
    /// σ₁₂, σ₁₃ and σ₂₃.
    pub surface_tensions: [f64; 3],
    pub epsilon: f64,
    pub mobility: Expr,
    pub lambda: f64,
}

impl Ternary {
    pub fn fields() -> Vec<(String, Expr)> {
        numbered("c", fractions(3))
    }

    /// Σᵢ of (6). A negative one means that phase i spreads between the other two.
    pub fn capillary_coefficients([s12, s13, s23]: [f64; 3]) -> [f64; 3] {
        [s12 + s13 - s23, s12 + s23 - s13, s13 + s23 - s12]
    }

    /// The model is well-posed only where this is positive, by (10).
    pub fn determinant(surface_tensions: [f64; 3]) -> f64 {
        let [s1, s2, s3] = Self::capillary_coefficients(surface_tensions);
        s1 * s2 + s1 * s3 + s2 * s3
    }

    pub fn model(self) -> Model {
        let (c, sigma) = (fractions(3), Self::capillary_coefficients(self.surface_tensions));
        // F₀ as it reads where the fractions sum to one (Boyer and Minjeaud, section 3.3).
        let wells: Expr = (0..3).map(|i| 0.5 * sigma[i] * (&c[i] * (1.0 - &c[i])).sq()).sum();
        let bulk = wells + self.lambda * (&c[0] * &c[1] * &c[2]).sq();
        let capillary: Expr = (0..3).map(|i| sigma[i] * grad2(&c[i])).sum();

        // Eliminating c₃ and the Lagrange multiplier from (5) leaves this matrix, finite even at Σᵢ = 0.
        let [s1, s2, s3] = sigma.map(|s| s / Self::determinant(self.surface_tensions));
        let matrix = [[s2 + s3, -s3], [-s3, s1 + s3]];
        let energy = 12.0 / self.epsilon * bulk + 3.0 / 8.0 * self.epsilon * capillary;
        Model {
            phases: c,
            mobility: matrix.map(|row| row.map(|entry| entry * &self.mobility).to_vec()).to_vec(),
            keeps_absence: true,
            ..Model::conserved(Self::fields(), energy, vec![self.mobility; 2])
        }
    }
}
