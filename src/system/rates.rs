//! The rates by stencils. Explicit schemes, Newton's method and flows all take them from here.

use super::constraints::slopes;
use super::flux_limiter::{limit_fractions, share_of_rate};
use super::{LogDomain, Solution, System};
use crate::device::scalars::LOG_FLOOR;
use crate::expr::Expr;
use crate::grid::Side;
use crate::models::fractions;

/// Keeps the derivative of a fraction's `share_of_rate` within the range of f32.
const LEAST_FRACTION: f64 = 1e-12;

/// Something whose mobility vanishes with it.
pub struct DegenerateSpecies<'a> {
    /// It is affine in the unknowns, with these slopes.
    pub amount: &'a Expr,
    slopes: Vec<f64>,
    /// For each unknown, whether its flux moves the amount.
    pub moves: Vec<bool>,
}

impl System {
    pub fn degenerate_species(&self) -> Vec<DegenerateSpecies<'_>> {
        let count = self.model.unknowns();
        let with_rows = |amount| {
            let slopes = slopes(amount, count);
            let moves =
                |i: usize| (0..count).any(|j| slopes[j] != 0.0 && !self.model.mobility[i][j].is_zero());
            DegenerateSpecies { amount, moves: (0..count).map(moves).collect(), slopes }
        };
        self.constraints.iter().flat_map(|all| &all.degenerate).map(with_rows).collect()
    }

    /// What enters a cell through a face, of each unknown. It counts per volume, and times the radius.
    pub fn inflows(&self, face: Side) -> Vec<Expr> {
        let sealed = self.domain.sealed();
        let mut inflows = self.limited_inflows(face);
        for (inflow, spreading) in inflows.iter_mut().zip(self.spreading()) {
            *inflow = &*inflow + spreading.inflow(&sealed, face);
        }
        inflows
    }

    /// The model's own inflows, cut where they would drain a cell of something that it lacks.
    fn limited_inflows(&self, face: Side) -> Vec<Expr> {
        let sealed = self.domain.sealed();
        let mut free: Vec<Expr> = self.terms.rates.iter().map(|rate| rate.inflow(&sealed, face)).collect();
        let count = free.len();
        if self.holds_fractions() {
            let of_rest = self.terms.rate_of_rest.as_ref().map(|rate| rate.inflow(&sealed, face));
            let has_net_flow = of_rest.is_some();
            free.push(of_rest.unwrap_or_else(|| -free.iter().cloned().sum::<Expr>()));
            let amounts = fractions(count + 1);
            let share = |(amount, gain)| share_of_rate(amount, gain, face, LEAST_FRACTION);
            let shares: Vec<Expr> = amounts.iter().zip(&free).map(share).collect();
            let mut limited = limit_fractions(&free, &shares, face, has_net_flow.then_some(&amounts));
            limited.truncate(count);
            return limited;
        }
        let mut shares = vec![Expr::from(1.0); count];
        for DegenerateSpecies { amount, slopes, moves } in self.degenerate_species() {
            let gain: Expr = slopes.iter().zip(&free).map(|(&slope, inflow)| slope * inflow).sum();
            let share = share_of_rate(amount, &gain, face, 0.0);
            (0..count).filter(|&i| moves[i]).for_each(|i| shares[i] = shares[i].min(&share));
        }
        free.iter().zip(shares).map(|(inflow, share)| inflow * share).collect()
    }

    /// What arises in a cell, of each unknown.
    pub fn local_rates(&self) -> Vec<Expr> {
        self.terms.rates.iter().map(|rate| rate.in_cell(&self.domain)).collect()
    }

    /// NaN where the argument of a logarithm is below its floor, and else `value`. The stiff solve spreads a NaN, so the
    /// next look at the step finds it.
    pub fn nan_outside_logarithms(&self, value: &Expr) -> Expr {
        let outside = |domain: &LogDomain| domain.margin.less_than(LOG_FLOOR).select(f64::NAN, value);
        self.log_domain.as_ref().map_or(value.clone(), outside)
    }

    /// Every discretised formula that a step or an output evaluates.
    pub fn stencils(&self) -> Vec<Expr> {
        let mut all = [self.rates(), self.terms.energies.clone()].concat();
        all.extend((0..self.model.unknowns()).map(|unknown| self.potential(unknown)));
        all.extend(self.terms.shown.iter().chain(&self.terms.columns).map(|(_, formula)| formula.clone()));
        all.extend(self.terms.auxiliaries.iter().flat_map(|auxiliary| match &auxiliary.solution {
            Solution::Pointwise(source) | Solution::InModes { source, .. } => vec![source.clone()],
            Solution::Poisson(problem) => problem.formulas(),
            Solution::Elastic => Vec::new(),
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
