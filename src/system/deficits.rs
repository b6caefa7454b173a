//! Keeps long steps from overdrawing cells where a mobility vanishes.
//!
//! The stiff solve is not local, so it takes a little from cells that have nothing left. No flux of the model would ever
//! refill them. So such a deficit is made to diffuse, until it meets a surplus.

use super::System;
use super::constraints::direction;
use super::mobility::vanishes_with;
use super::terms::Rate;
use crate::device::scalars::{self, DT};
use crate::expr::{Expr, ratio};
use crate::models::fractions;

/// A deficit spreads with this share of the diffusivity that the step holds stable.
const SPREADING: f64 = 0.3;
/// The stencils themselves take a fraction this far below zero, which is no error of the step.
const RIPPLE: f64 = 0.01;

/// The diffusivity √(a/dt) that a group's gradient coefficient a keeps stable, with no help from its bulk term.
fn stable_diffusivity(group: usize) -> Expr {
    ratio(scalars::stabiliser(group).gradient, DT.into()).sqrt()
}

impl System {
    /// What to add to the rates of the first unknowns. It is empty where nothing can be overdrawn.
    pub(super) fn spreading(&self) -> Vec<Rate> {
        if !self.treatment.spreads_deficits {
            return Vec::new();
        }
        if !self.degenerate_species().is_empty() {
            return self.spreading_of_species();
        }
        if self.holds_fractions() {
            let of_group = |group| scalars::stabiliser(group).bulk + stable_diffusivity(group);
            let least = (1..self.groups().len()).fold(of_group(0), |least, group| least.min(of_group(group)));
            return self.spreading_of_phases(&least, 0.0);
        }
        // The energy of free fractions has no floor below zero, so extrapolation would let their deficits run away. These
        // terms fade with the stabiliser's bulk term as steps shorten.
        let count = self.model.unknowns();
        let is_degenerate = self.model.keeps_absence
            && vanishes_with(
                &Expr::field(0),
                &self.model,
                &self.domain,
                &vec![1.0 / (count + 1) as f64; count],
            );
        if is_degenerate && self.treatment.extrapolates {
            return self.spreading_of_phases(&scalars::stabiliser(0).bulk, RIPPLE);
        }
        Vec::new()
    }

    /// For phases that cannot move where they are absent. What is more than `ripple` below zero is a deficit.
    fn spreading_of_phases(&self, stable: &Expr, ripple: f64) -> Vec<Rate> {
        let count = self.model.unknowns();
        let phases = fractions(count + 1);
        let deficits: Vec<Expr> = phases.iter().map(|phase| (phase + ripple).min(0.0)).collect();
        let whole: Expr = deficits.iter().cloned().sum();
        let diffusivity = SPREADING * stable;
        // The phases that are present give way, so an absent one stays absent.
        let of_phase = |i: usize| Rate {
            diffusions: vec![
                [diffusivity.clone(), deficits[i].clone()],
                [-&diffusivity * &phases[i], whole.clone()],
            ],
            ..Rate::default()
        };
        (0..count).map(of_phase).collect()
    }

    /// For the constraints at which a mobility vanishes.
    fn spreading_of_species(&self) -> Vec<Rate> {
        let species = self.degenerate_species();
        let count = self.model.unknowns();
        let of_unknown = |i: usize| {
            if !species.iter().any(|own| own.moves[i]) {
                return Rate::default();
            }
            let deficit =
                species.iter().map(|own| direction(own.amount, count)[i] * own.amount.min(0.0)).sum();
            let diffusivity = SPREADING * stable_diffusivity(self.stiffness.components[i].group);
            Rate { diffusions: vec![[diffusivity, deficit]], ..Rate::default() }
        };
        (0..count).map(of_unknown).collect()
    }
}
