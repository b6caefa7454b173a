//! Any number of immiscible phases: Huang, Lin and Ardekani (2021), (6) to (10), after Dong (2018).

use std::f64::consts::SQRT_2;

use super::{Model, Wetting, fractions, numbered};
use crate::expr::{Expr, graddot};

/// The last phase is what the others leave, so it holds their rounding errors where it is absent. Below
/// this fraction it does not move, since interfaces would gather those errors into a false phase.
const ROUNDING: f64 = 5e-5;

pub struct NPhase {
    /// Symmetric, with a zero diagonal.
    pub surface_tensions: Vec<Vec<f64>>,
    pub eta: f64,
    pub mobility: f64,
}

impl NPhase {
    /// The unknowns are the fractions χ, since a phase that is absent then stays exactly zero. The fields
    /// are the paper's φ = 2χ − 1.
    pub fn model(self) -> Model {
        let count = self.surface_tensions.len();
        let chi = fractions(count);
        // g₁(φₚ) is this of χₚ, and g₂(φₚ + φ_q) is this of χₚ + χ_q.
        let well = |chi: &Expr| 4.0 * (chi * (1.0 - chi)).sq();
        let of_pair = |(p, q): (usize, usize)| {
            let lambda = 1.5 / SQRT_2 * self.eta * self.surface_tensions[p][q];
            let wells = well(&chi[p]) + well(&chi[q]) - well(&(&chi[p] + &chi[q]).simplified());
            // Half of (38), so that a flat interface holds its tension.
            0.5 * lambda * (wells / self.eta.powi(2) - 4.0 * graddot(&chi[p], &chi[q]))
        };
        let pairs = (0..count).flat_map(|p| (0..p).map(move |q| (p, q)));
        let energy = pairs.map(|pair| of_pair(pair).simplified()).sum::<Expr>().simplified();

        // (7), in a form that stays positive semi-definite where a fraction overshoots.
        let mut present: Vec<Expr> = chi.iter().map(|chi| chi.max(0.0)).collect();
        present[count - 1] = chi[count - 1].min(2.0 * (&chi[count - 1] - ROUNDING)).max(0.0);
        let total: Expr = present.iter().cloned().sum();
        let entry = |p: usize, q: usize| {
            2.0 * self.mobility * &present[p] * (f64::from(p == q) * &total - &present[q])
        };
        let fields = numbered("phi", chi.iter().map(|chi| 2.0 * chi - 1.0));
        Model {
            phases: chi.clone(),
            mobility: (0..count - 1)
                .map(|p| (0..count - 1).map(|q| entry(p, q).simplified()).collect())
                .collect(),
            keeps_absence: true,
            wetting: Some(Wetting::Pairwise { width: 2.0 * SQRT_2 * self.eta }),
            ..Model::conserved(fields, energy, vec![self.mobility.into(); count - 1])
        }
    }
}
