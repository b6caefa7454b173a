//! Decides from the form of its rate, as the user has written it, whether an unknown keeps its integral. A step then takes out whatever rounding
//! and rough solves have added to that integral.

use super::{Condition, Dynamics, Model};
use crate::domain::Domain;
use crate::expr::{AverageKind, Binary, Expr, Leaf, Node, Unary, Variable, dot};
use crate::grid::Boundary;

/// Which derivatives along single axes only move a field about. The default is none.
#[derive(Debug, Clone, Default)]
pub struct Transports {
    /// The axes along which nothing meets a wall, so that the derivative of any flux sums to zero.
    periodic_axes: Vec<usize>,
    /// The axes along which the derivative of a diffusive flux sums to zero, since walls stop that flux. Along a
    /// radius it does not, as the cells differ in volume.
    straight_axes: Vec<usize>,
}

impl Transports {
    pub fn in_domain(domain: &Domain) -> Self {
        let axes = 0..domain.dimensions;
        // A mask has walls along every axis.
        let is_periodic =
            |&axis: &usize| domain.axes[axis].boundary == Boundary::Periodic && !domain.is_masked;
        Self {
            periodic_axes: axes.clone().filter(is_periodic).collect(),
            straight_axes: axes.filter(|&axis| axis > 0 || !domain.is_radial()).collect(),
        }
    }

    /// Whether one term of a rate only moves its field about.
    pub fn is_transport(&self, term: &Expr) -> bool {
        match term.node() {
            Node::Binary(Binary::DivGrad, ..) | Node::Leaf(Leaf::Laplacian(_)) => true,
            Node::Unary(Unary::Derivative(axis), flux) if flux.has_slopes() => {
                self.straight_axes.contains(axis)
            }
            Node::Unary(Unary::Derivative(axis), _) | Node::Leaf(Leaf::Partial(_, axis)) => {
                self.periodic_axes.contains(axis)
            }
            _ => false,
        }
    }

    /// Whether a rate is in divergence form.
    pub fn is_divergence(&self, rate: &Expr) -> bool {
        rate.constant_term() == 0.0 && rate.terms().iter().all(|(_, term)| self.is_transport(term))
    }
}

impl Model {
    /// Whether the integral of an unknown is sure to stay constant in time.
    pub fn keeps_mass(&self, unknown: usize) -> bool {
        let source = &self.sources[unknown];
        let is_conserved = self.dynamics[unknown] == Dynamics::Conserved;
        if self.pressure.as_ref().is_some_and(|pressure| !pressure.keeps_mass(unknown)) {
            return false;
        }
        if source.is_zero() {
            return is_conserved;
        }
        // A rate in divergence form conserves its field, unless it can diffuse to a value held on a wall.
        if self.walls.iter().any(|wall| matches!(wall.condition, Condition::Values { .. })) {
            return false;
        }
        if !source.uses(|variable| variable.as_average().is_some()) {
            return self.has_typed_rate(unknown) && self.transports.is_divergence(source);
        }

        // mean(f) has the same integral as f, so a constraint such as f − mean(f) cancels.
        let potentials: Vec<Expr> =
            (0..self.unknown_count()).map(|j| Variable::Potential(j).into()).collect();
        let relaxation = if is_conserved { 0.0.into() } else { -dot(&self.mobility[unknown], &potentials) };
        let terms = source
            .terms()
            .into_iter()
            .map(|(weight, term)| weight * self.density_of_mean(&term).unwrap_or(term));
        self.transports.is_divergence(&(terms.sum::<Expr>() + source.constant_term() + relaxation))
    }

    /// f, if `term` is mean(f).
    fn density_of_mean(&self, term: &Expr) -> Option<Expr> {
        let Node::Leaf(Leaf::Field(index, _)) = term.node() else { return None };
        let average = self.averages.get(Variable::from_index(*index).as_average()?)?;
        (average.kind == AverageKind::Mean).then(|| average.density.clone())
    }
}
