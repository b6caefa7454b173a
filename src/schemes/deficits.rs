//! Keeps long steps from overdrawing cells where a mobility vanishes.
//!
//! The stiff solve is not local, so it takes a little from cells that have nothing left. No flux of the model
//! would ever refill them. So such a deficit spreads, until it meets a surplus.

use super::Space;
use super::scalars::{self, DT};
use crate::equations::Equations;
use crate::equations::constraints::{direction, slopes};
use crate::expr::{Expr, Leaf};

/// A deficit spreads with this share of the diffusivity that the step holds stable.
const SPREADING: f64 = 0.3;
/// The stencils themselves take a fraction this far below zero, which is no error of the step.
const RIPPLE: f64 = 0.01;

impl Space<'_> {
    /// What to add to the rates of phases that cannot move where they are absent. Their energy has no floor
    /// below zero, so deficits would run away. The terms fade with S, as steps shorten.
    pub(super) fn spreading_of_phases(&self) -> Vec<Expr> {
        let (model, grid) = (&self.equations.model, self.grid);
        let is_first = |leaf| leaf == Leaf::Field(0, [0; 3]);
        if !model.keeps_absence || !model.mobility[0][0].without(is_first).is_zero() {
            return Vec::new();
        }
        let [.., bulk] = scalars::stabiliser(0);
        let deficits: Vec<Expr> = model.phases.iter().map(|phase| (phase + RIPPLE).min(0.0)).collect();
        let whole: Expr = deficits.iter().cloned().sum();
        // The phases that are present give way, so an absent one stays absent.
        let of_phase = |(phase, own): (&Expr, &Expr)| {
            SPREADING
                * &bulk
                * (grid.divergence_of_flux(&1.0.into(), own) - grid.divergence_of_flux(phase, &whole))
        };
        model.phases.iter().zip(&deficits).map(of_phase).collect()
    }

    /// The divergence of the flux of those unknowns that move something whose mobility vanishes with it.
    pub(super) fn limited_rates(&self, potentials: &[Expr]) -> Vec<Option<Expr>> {
        let Equations { model, constraints, stiffness, .. } = self.equations;
        let count = model.unknowns();
        let with_rows = |x: &Expr| {
            let slopes = slopes(x, count);
            let moves = |i: usize| (0..count).any(|j| slopes[j] != 0.0 && !model.mobility[i][j].is_zero());
            (x.clone(), slopes.clone(), (0..count).map(moves).collect::<Vec<_>>())
        };
        let scarce: Vec<_> = constraints.iter().flat_map(|all| &all.degenerate).map(with_rows).collect();
        if scarce.is_empty() {
            return vec![None; count];
        }
        let rates = self.grid.divergence_of_limited_fluxes(&model.mobility, potentials, &scarce);
        let of_row = |(i, rate): (usize, Expr)| {
            let deficit: Expr = scarce.iter().map(|(x, ..)| direction(x, count)[i] * x.min(0.0)).sum();
            let [_, gradient, _] = scalars::stabiliser(stiffness.components[i].group);
            let spreading = self.grid.divergence_of_flux(&(SPREADING * (gradient / DT).sqrt()), &deficit);
            scarce.iter().any(|(.., moves)| moves[i]).then(|| rate + spreading)
        };
        rates.into_iter().enumerate().map(of_row).collect()
    }
}
