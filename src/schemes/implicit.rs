//! The implicit schemes, as the equation a·δ − b·δ_old = dt·R for a step's change δ.
//!
//! Expressions here have the new state as the unknowns, and the old one as the fields after them.

use super::scalars::{self, DT};
use super::{Scheme, Space};
use crate::expr::{Expr, Leaf};

impl Scheme {
    /// How much of the new state the stiff terms see. Mobilities, sources and the time are taken there too.
    pub(super) fn implicitness(self) -> f64 {
        if self == Self::Midpoint { 0.5 } else { 1.0 }
    }
}

pub struct Levels<'a> {
    pub space: Space<'a>,
    pub scheme: Scheme,
}

impl Levels<'_> {
    fn count(&self) -> usize {
        self.space.equations.model.unknowns()
    }

    fn older(&self, leaf: Leaf) -> Option<Expr> {
        let Leaf::Field(index, offset) = leaf else { return None };
        Some(Leaf::Field(index + self.count(), offset).into())
    }

    fn within_step(&self, expr: &Expr) -> Expr {
        let share = self.scheme.implicitness();
        expr.substitute(|leaf| Some(share * Expr::from(leaf) + (1.0 - share) * self.older(leaf)?))
    }

    /// The ratio ρ of this step to the last, a and b.
    pub fn weights(&self) -> [Expr; 3] {
        scalars::backward_weights(self.scheme.has_history())
    }

    pub fn potentials(&self) -> Vec<Expr> {
        let (equations, grid) = (self.space.equations, self.space.grid);
        let potential = |i: usize| match (self.scheme, &equations.model.discretisations) {
            // For the microemulsion these are the very terms of Sharma and Tierra's (3.3).
            (Scheme::Midpoint, _) => grid.variation_by(&equations.energy, i, |energy, leaf| {
                energy.secant(leaf, self.space.precision.epsilon(), |leaf| self.older(leaf))
            }),
            (Scheme::Bdf2, _) | (_, None) => grid.variation(&equations.energy, i),
            (scheme, Some(ways)) => {
                let of_bulk = match scheme {
                    Scheme::ConvexConcave => &ways.convex_concave,
                    Scheme::SemiImplicit => &ways.semi_implicit,
                    _ => &ways.implicit,
                };
                grid.variation(&(&equations.energy - &ways.bulk).simplified(), i) + &of_bulk[i]
            }
        };
        (0..self.count()).map(|i| potential(i) + self.within_step(&equations.forcing[i])).collect()
    }

    /// What is left of the equation, which Newton's method takes to zero.
    pub fn residuals(&self, potentials: &[Expr], change: &[Expr], last_change: &[Expr]) -> Vec<Expr> {
        let ([_, a, b], rates) = (self.weights(), self.space.stencil_rates(potentials));
        let residual = |i: usize| &a * &change[i] - &b * &last_change[i] - self.within_step(&rates[i]) * DT;
        let mut residuals: Vec<Expr> = (0..self.count()).map(residual).collect();
        residuals[0] = self.space.equations.spoilt_outside(&residuals[0]);
        residuals.into_iter().map(|residual| self.space.grid.inside(residual)).collect()
    }
}
