//! Microspheres, polymer chains and water: Ji, Yang and Zhang, (2.1) to (2.3).

use std::f64::consts::PI;

use super::{Model, fractions, numbered};
use crate::expr::{Expr, grad2};

pub struct Hydrogel {
    /// M, in lattice sites.
    pub microsphere_volume: f64,
    /// N.
    pub chain_length: f64,
    /// χ₁₂, χ₁₃ and χ₂₃.
    pub chi: [f64; 3],
    pub segment_lengths: [f64; 3],
    /// D₁ and D₂.
    pub mobility: [f64; 2],
}

impl Hydrogel {
    pub fn model(self) -> Model {
        let (phi, m, n) = (fractions(3), self.microsphere_volume, self.chain_length);
        let radius = (m / PI).sqrt();
        let (alpha, beta) = (PI * (radius + 0.5 * n).powi(2), 2.0 * radius + n);
        let entropy = |phi: &Expr, size: f64, reach: f64| phi / size * (phi.log() + (reach / size).ln());
        let reticular = entropy(&phi[0], m, alpha) + entropy(&phi[1], n, beta) + entropy(&phi[2], 1.0, 1.0);
        let pairs = [(0, 1), (0, 2), (1, 2)].into_iter().zip(self.chi);
        let enthalpy: Expr = pairs.map(|((i, j), chi)| chi * &phi[i] * &phi[j]).sum();
        let de_gennes: Expr =
            phi.iter().zip(self.segment_lengths).map(|(phi, a)| a * a / 36.0 * grad2(phi) / phi).sum();
        Model {
            phases: phi,
            ..Model::conserved(
                numbered("phi", fractions(3)),
                reticular + enthalpy + de_gennes,
                self.mobility.map(Expr::from).to_vec(),
            )
        }
    }
}
