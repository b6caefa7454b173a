//! The rates of the unknowns as finite-volume stencils. Explicit schemes, Newton's method and flows all take
//! them from here.
//!
//! ```text
//! ∂ₜu = Σ inflow(face)/radius + local terms
//! ```
//!
//! The sum is over the faces of a cell. An *inflow* is what enters through a face, per volume of the cell and
//! times `Domain::radius`, which is 1 unless the cells are rings. It is the flux of `terms`, cut by the
//! `flux_limiter`, plus the spreading of `deficits`.

use super::flux_limiter::{factor_for_rate, limit_fractions};
use super::{SolveMethod, System};
use crate::device::scalars::LOG_FLOOR;
use crate::domain::Domain;
use crate::expr::Expr;
use crate::grid::Side;
use crate::models::fractions;

/// Keeps the derivative of a fraction's limiting factor within the range of f32.
const FRACTION_REGULARISER: f64 = 1e-12;

impl System {
    /// ∂ₜu of each unknown.
    pub fn rates(&self) -> Vec<Expr> {
        let inflows_by_face: Vec<(Side, Vec<Expr>)> =
            self.domain.faces().map(|face| (face, self.inflows(face))).collect();
        let inflow = |unknown: usize, face: Side| {
            let (_, inflows) =
                inflows_by_face.iter().find(|(listed, _)| *listed == face).expect("all faces are listed");
            inflows[unknown].clone()
        };
        let rate = |(unknown, local): (usize, Expr)| {
            self.domain.sum_of_inflows(|face| inflow(unknown, face)) + local
        };
        self.local_rates().into_iter().enumerate().map(rate).collect()
    }

    /// For each unknown, the terms of its rate that are no flux through a face.
    pub fn local_rates(&self) -> Vec<Expr> {
        self.terms.rates.iter().map(|rate| rate.local_terms(&self.domain)).collect()
    }

    /// For each unknown, its inflow through a face.
    pub fn inflows(&self, face: Side) -> Vec<Expr> {
        // A value that is held on a wall acts through the chemical potential, and lets no mass cross the
        // wall.
        let sealed = self.domain.without_robin_conditions();
        let unlimited: Vec<Expr> = self.terms.rates.iter().map(|rate| rate.inflow(&sealed, face)).collect();
        let mut inflows = if self.limits_fractions() {
            self.limit_inflows_of_fractions(unlimited, &sealed, face)
        } else {
            self.limit_inflows_of_species(&unlimited, face)
        };
        for (inflow, spreading) in inflows.iter_mut().zip(self.deficit_rates()) {
            *inflow = &*inflow + spreading.inflow(&sealed, face);
        }
        inflows
    }

    /// Limits the inflows of a bounded mixture, so that none of its fractions is drained from a cell that
    /// lacks it.
    fn limit_inflows_of_fractions(&self, mut inflows: Vec<Expr>, sealed: &Domain, face: Side) -> Vec<Expr> {
        // The last fraction is no unknown, but must be limited too. Without a pressure, its flux cancels the
        // others.
        let last_rate = self.terms.rate_of_last_component.as_ref();
        let last_inflow = match last_rate {
            Some(rate) => rate.inflow(sealed, face),
            None => -inflows.iter().cloned().sum::<Expr>(),
        };
        inflows.push(last_inflow);

        let amounts = fractions(inflows.len());
        let factors: Vec<Expr> = (amounts.iter().zip(&inflows))
            .map(|(amount, inflow)| factor_for_rate(amount, inflow, face, FRACTION_REGULARISER))
            .collect();
        let has_net_flow = last_rate.is_some();
        let mut limited = limit_fractions(&inflows, &factors, face, has_net_flow.then_some(&amounts));
        limited.pop();
        limited
    }

    /// Limits each inflow by the scarcest degenerate species that it moves. With no such species, nothing
    /// changes.
    fn limit_inflows_of_species(&self, inflows: &[Expr], face: Side) -> Vec<Expr> {
        let mut factors = vec![Expr::from(1.0); inflows.len()];
        for species in self.degenerate_species() {
            let gain: Expr =
                species.gradient.iter().zip(inflows).map(|(&slope, inflow)| slope * inflow).sum();
            let factor_of_species = factor_for_rate(species.amount, &gain, face, 0.0);
            for (factor, is_limited) in factors.iter_mut().zip(species.limits_flux_of) {
                if is_limited {
                    *factor = factor.min(&factor_of_species);
                }
            }
        }
        inflows.iter().zip(factors).map(|(inflow, factor)| inflow * factor).collect()
    }

    /// NaN where the argument of a logarithm is below the step's `LOG_FLOOR`, and else `value`. The stiff
    /// solve spreads a NaN over the grid, so the next check of the state finds it, and the step is retried.
    pub fn nan_outside_logarithms(&self, value: &Expr) -> Expr {
        match &self.log_domain {
            Some(domain) => domain.margin.less_than(LOG_FLOOR).select(f64::NAN, value),
            None => value.clone(),
        }
    }

    /// Every discretised formula that a step or an output evaluates.
    pub fn stencils(&self) -> Vec<Expr> {
        let terms = &self.terms;
        let mut stencils = self.rates();
        stencils.extend_from_slice(&terms.energies);
        stencils.extend((0..self.model.unknown_count()).map(|unknown| self.potential(unknown)));
        stencils.extend(terms.output_fields.iter().chain(&terms.columns).map(|(_, formula)| formula.clone()));
        for auxiliary in &terms.auxiliaries {
            match &auxiliary.method {
                SolveMethod::Pointwise(formula) | SolveMethod::InModes { source: formula, .. } => {
                    stencils.push(formula.clone());
                }
                SolveMethod::Poisson(problem) => stencils.extend(problem.formulas()),
                SolveMethod::Average(average) => stencils.push(average.density.clone()),
                SolveMethod::Elastic => {}
            }
        }
        stencils
    }
}
