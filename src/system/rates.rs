//! The rates by stencils. Explicit schemes, Newton's method and flows all take them from here.

use super::constraints::slopes;
use super::{Problem, System};
use crate::expr::Expr;
use crate::grid::Side;
use crate::models::fractions;

/// Keeps the derivative of a fraction's `allowance` within the range of f32.
const LEAST_FRACTION: f64 = 1e-12;

/// The share of its gain through a face that a cell gets. It falls in proportion once the cell that loses has
/// less than half of the face's amount.
fn allowance(amount: &Expr, gain: &Expr, face: Side, least: f64) -> Expr {
    let across = amount.shifted(face.offset());
    let donor = gain.less_than(0.0).select(amount, &across);
    Expr::from(0.0).less_than(&donor).select(4.0 * &donor / (amount.abs() + across.abs() + least), 0.0)
}

/// Cuts the inflows of all fractions to their allowances. The volume that this holds back still crosses the
/// face, with the composition of the cell that it leaves. So the fractions keep their sum, and an absent one
/// stays absent.
fn held(free: &[Expr], face: Side) -> Vec<Expr> {
    let amounts = fractions(free.len());
    let excess = |(amount, gain): (&Expr, &Expr)| {
        gain * (1.0 - allowance(amount, gain, face, LEAST_FRACTION)).max(0.0)
    };
    let excesses: Vec<Expr> = amounts.iter().zip(free).map(excess).collect();
    let volume: Expr = excesses.iter().cloned().sum();
    let of_donor =
        |amount: &Expr| volume.less_than(0.0).select(amount, amount.shifted(face.offset())).max(0.0);
    let each = &volume / amounts.iter().map(of_donor).sum::<Expr>();
    (0..free.len() - 1).map(|i| &free[i] - &excesses[i] + &each * of_donor(&amounts[i])).collect()
}

/// Something whose mobility vanishes with it.
pub struct Scarce<'a> {
    /// It is affine in the unknowns, with these slopes.
    pub amount: &'a Expr,
    slopes: Vec<f64>,
    /// For each unknown, whether its flux moves the amount.
    pub moves: Vec<bool>,
}

impl System {
    pub fn scarce(&self) -> Vec<Scarce<'_>> {
        let count = self.model.unknowns();
        let with_rows = |amount| {
            let slopes = slopes(amount, count);
            let moves =
                |i: usize| (0..count).any(|j| slopes[j] != 0.0 && !self.model.mobility[i][j].is_zero());
            Scarce { amount, moves: (0..count).map(moves).collect(), slopes }
        };
        self.constraints.iter().flat_map(|all| &all.degenerate).map(with_rows).collect()
    }

    /// What enters a cell through a face, of each unknown. It counts per volume, and times the radius.
    pub fn inflows(&self, face: Side) -> Vec<Expr> {
        let sealed = self.domain.sealed();
        let free: Vec<Expr> = self.terms.rates.iter().map(|rate| rate.inflow(&sealed, face)).collect();
        if self.holds_fractions {
            let of_rest = self.terms.rate_of_rest.as_ref().map(|rate| rate.inflow(&sealed, face));
            let of_rest = of_rest.unwrap_or_else(|| -free.iter().cloned().sum::<Expr>());
            return held(&[free, vec![of_rest]].concat(), face);
        }
        let mut shares = vec![Expr::from(1.0); free.len()];
        for Scarce { amount, slopes, moves } in self.scarce() {
            let gain: Expr = slopes.iter().zip(&free).map(|(&slope, inflow)| slope * inflow).sum();
            let share = allowance(amount, &gain, face, 0.0);
            (0..free.len()).filter(|&i| moves[i]).for_each(|i| shares[i] = shares[i].min(&share));
        }
        free.iter().zip(shares).map(|(inflow, share)| inflow * share).collect()
    }

    /// What arises in a cell, of each unknown.
    pub fn local_rates(&self) -> Vec<Expr> {
        self.terms.rates.iter().map(|rate| rate.in_cell(&self.domain)).collect()
    }

    /// Every discretised formula that a step or an output evaluates.
    pub fn stencils(&self) -> Vec<Expr> {
        let mut all = [self.rates(), self.terms.energies.clone()].concat();
        all.extend((0..self.model.unknowns()).map(|unknown| self.potential(unknown)));
        all.extend(self.terms.shown.iter().chain(&self.terms.columns).map(|(_, formula)| formula.clone()));
        all.extend(self.terms.auxiliaries.iter().flat_map(|auxiliary| match &auxiliary.problem {
            Problem::Pointwise(source) | Problem::InModes { source, .. } => vec![source.clone()],
            Problem::Poisson(problem) => problem.formulas(),
            Problem::Elastic => Vec::new(),
        }));
        all
    }

    /// ∂ₜu of each unknown.
    pub fn rates(&self) -> Vec<Expr> {
        let inflows: Vec<(Side, Vec<Expr>)> =
            self.domain.faces().map(|face| (face, self.inflows(face))).collect();
        let through = |i: usize, face: Side| {
            inflows.iter().filter(|(own, _)| *own == face).map(|(_, all)| all[i].clone()).sum()
        };
        let rate = |(i, local): (usize, Expr)| self.domain.sum_of_inflows(|face| through(i, face)) + local;
        self.local_rates().into_iter().enumerate().map(rate).collect()
    }
}
