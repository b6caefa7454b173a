//! Keeps long steps from overdrawing cells where a mobility vanishes.
//!
//! The stiff solve is not local, so it takes a little from cells that have nothing left. No flux of the model
//! would ever refill them. So such a deficit spreads, until it meets a surplus.

use super::{Scheme, Space};
use crate::device::scalars::{self, DT};
use crate::expr::{Expr, Leaf, divgrad};
use crate::models::fractions;
use crate::system::constraints::direction;

/// A deficit spreads with this share of the diffusivity that the step holds stable.
const SPREADING: f64 = 0.3;
/// The stencils themselves take a fraction this far below zero, which is no error of the step.
const RIPPLE: f64 = 0.01;

impl Space<'_> {
    /// What to add to the first rates.
    pub(super) fn spreading(&self, scheme: Scheme) -> Vec<Expr> {
        // S-SAV's energy law has no room for such terms.
        if scheme != Scheme::Multistep && (scheme.has_auxiliary() || !self.system.holds_fractions) {
            return Vec::new();
        }
        let (terms, sealed) =
            (self.spreading_of_scarce().unwrap_or_else(|| self.spreading_of_phases()), self.domain.sealed());
        terms.iter().map(|term| sealed.discretise(term)).collect()
    }

    /// What to add to the rates of phases that cannot move where they are absent. Their energy has no floor
    /// below zero, so deficits would run away. Unless the fractions are held, the terms fade with S as steps shorten.
    fn spreading_of_phases(&self) -> Vec<Expr> {
        let model = &self.system.model;
        let is_first = |leaf| leaf == Leaf::Field(0, [0; 3]);
        let of_group = |group: usize| {
            let [_, gradient, bulk] = scalars::stabiliser(group);
            bulk + (gradient / DT).sqrt()
        };
        let least =
            (1..self.system.groups().len()).fold(of_group(0), |least, group| least.min(of_group(group)));
        let ([.., bulk], phases) = (scalars::stabiliser(0), fractions(model.unknowns() + 1));
        let (stable, ripple) = match self.system.holds_fractions {
            true => (least, 0.0),
            false if model.keeps_absence && model.mobility[0][0].without(is_first).is_zero() => {
                (bulk, RIPPLE)
            }
            false => return Vec::new(),
        };
        let deficits: Vec<Expr> = phases.iter().map(|phase| (phase + ripple).min(0.0)).collect();
        let whole: Expr = deficits.iter().cloned().sum();
        // The phases that are present give way, so an absent one stays absent.
        let of_phase =
            |(phase, own): (&Expr, &Expr)| SPREADING * &stable * (divgrad(1.0, own) - divgrad(phase, &whole));
        phases.iter().zip(&deficits).map(of_phase).collect()
    }

    /// The same for constraints at which a mobility vanishes, if there are any.
    fn spreading_of_scarce(&self) -> Option<Vec<Expr>> {
        let (scarce, count) = (self.system.scarce(), self.system.model.unknowns());
        let of_row = |i: usize| {
            let deficit: Expr =
                scarce.iter().map(|own| direction(own.amount, count)[i] * own.amount.min(0.0)).sum();
            let [_, gradient, _] = scalars::stabiliser(self.system.stiffness.components[i].group);
            f64::from(scarce.iter().any(|own| own.moves[i]))
                * divgrad(SPREADING * (gradient / DT).sqrt(), deficit)
        };
        (!scarce.is_empty()).then(|| (0..count).map(of_row).collect())
    }
}
