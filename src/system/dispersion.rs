//! The dispersion relation: how fast a small wave grows or decays, with the coefficients frozen at the
//! present state.
//!
//! A wave û·exp(ikx) along one axis turns each derivative along that axis into a factor s = ik. It changes
//! the chemical potentials by (H − K·s² + B·s⁴)û, where H is the Hessian of the energy, and K and B are its
//! `Coefficients`. So any rate responds with a polynomial in s. The odd powers only carry the wave along, and
//! the even ones make it decay at the rate
//!
//! ```text
//! Σₙ cₙ·k²ⁿ
//! ```
//!
//! That is how the engine finds the stiff part of a rate that a user has typed.

use super::System;
use super::coefficients::{Coefficients, hessian};
use super::elasticity::local_response;
use crate::expr::matrix::{self, Matrix};
use crate::expr::{Expr, Leaf, Node, Unary, Variable};
use crate::models::Dynamics;
use crate::models::elasticity::{Elasticity, TensorEntry};

/// The placeholder for s = ik.
const S: Leaf = Leaf::Argument;
/// A gradient flow has terms in k⁰, k², k⁴ and k⁶.
const POWERS_OF_K2: usize = 4;

/// H, K and B, which say how the chemical potentials respond to a wave.
#[derive(Clone, Copy)]
pub struct PotentialResponse<'a> {
    pub hessian: &'a Matrix,
    pub coefficients: &'a Coefficients,
    /// The solid, if its stresses and strains are to respond too.
    pub solid: Option<&'a Elasticity>,
}

impl PotentialResponse<'_> {
    /// The amplitude of a variable, in a wave of the unknown j along an axis.
    fn amplitude(self, variable: Variable, j: usize, axis: usize) -> Expr {
        let Self { hessian, coefficients, solid } = self;
        let s = Expr::from(S);
        match (variable, solid.zip(variable.as_stress())) {
            (Variable::State(i), _) if i == j => 1.0.into(),
            (Variable::Potential(i), _) => {
                &hessian[i][j] - &coefficients.gradient[axis][i][j] * s.sq()
                    + &coefficients.bending[i][j] * s.sq().sq()
            }
            (_, Some((solid, index))) => local_response(solid, TensorEntry::numbered(index), j),
            _ => 0.0.into(),
        }
    }
}

/// The coefficients cₙ with which `rate` opposes a wave of the unknown j along an axis.
pub fn decay_coefficients(rate: &Expr, j: usize, axis: usize, potentials: PotentialResponse) -> Vec<Expr> {
    // Terms in the present potentials and in the noise are of a lower order.
    let is_negligible = |leaf: Leaf| {
        matches!(leaf, Leaf::Noise(..))
            || leaf.variables().any(|variable| matches!(variable, Variable::Potential(_)))
    };
    let response = response_to_wave(rate, axis, &|variable| potentials.amplitude(variable, j, axis));
    even_coefficients(-response.with_zero_for(is_negligible))
}

/// The coefficient c₁ of k², for a wave of this variable alone along an axis.
pub fn diffusivity(rate: &Expr, variable: Variable, axis: usize) -> Expr {
    coefficient_of_power(&even_coefficients(-response_to_own_wave(rate, variable, axis)), 1)
}

/// The change of a formula under a wave of this variable alone, as a polynomial in s.
pub fn response_to_own_wave(formula: &Expr, variable: Variable, axis: usize) -> Expr {
    response_to_wave(formula, axis, &|other| f64::from(other == variable).into())
}

/// The response to a wave that travels the other way, which is the complex conjugate.
pub fn conjugate(response: &Expr) -> Expr {
    response.substitute(|leaf| (leaf == S).then(|| -Expr::from(S)))
}

/// The coefficient of each k²ⁿ, in a polynomial in s.
pub fn even_coefficients(mut polynomial: Expr) -> Vec<Expr> {
    // Taylor's formula takes off one even power at a time. Each has a sign of its own, since s² = −k².
    let mut coefficients = Vec::new();
    while !polynomial.is_zero() {
        coefficients.push(polynomial.with_zero_for(|leaf| leaf == S).simplified());
        let power = 2.0 * coefficients.len() as f64;
        polynomial = polynomial.derivative(S).derivative(S) / -(power * (power - 1.0));
    }
    coefficients
}

/// cₙ, from a list of `decay_coefficients`. Those past the end of the list are zero.
pub fn coefficient_of_power(coefficients: &[Expr], n: usize) -> Expr {
    coefficients.get(n).map_or(0.0.into(), Expr::clone)
}

/// The change of `rate` under a wave in which each variable has this `amplitude`, as a polynomial in `S`.
fn response_to_wave(rate: &Expr, axis: usize, amplitude: &dyn Fn(Variable) -> Expr) -> Expr {
    let s = Expr::from(S);
    let amplitude = |index: usize| amplitude(Variable::from_index(index));

    let change_of_leaf = |leaf| match leaf {
        Leaf::Field(i, _) => amplitude(i),
        Leaf::Partial(i, along) if along == axis => amplitude(i) * &s,
        Leaf::Laplacian(i) => amplitude(i) * s.sq(),
        // The product rule, for ∇uₐ·∇u_b.
        Leaf::GradDot(a, b) => {
            amplitude(a) * &s * Leaf::Partial(b, axis) + amplitude(b) * &s * Leaf::Partial(a, axis)
        }
        _ => 0.0.into(),
    };
    // `changes` are those of the operator's operands.
    let change_of_operator = |operator: &Node, changes: &[Expr]| match (operator, changes) {
        (Node::Unary(Unary::Derivative(along), _), [change]) => {
            Some(if *along == axis { &s * change } else { 0.0.into() })
        }
        // Of the change of ∇·(a∇f), this keeps the highest derivative of δf and of δa: a·∇²δf + ∇δa·∇f.
        (Node::Binary(_, a, f), [change_of_a, change_of_f]) => {
            Some(a * s.sq() * change_of_f + &s * change_of_a * f.apply(Unary::Derivative(axis)))
        }
        _ => None,
    };
    rate.tangent_with_operator_rule(change_of_leaf, change_of_operator)
}

impl System {
    /// The part of `linearised` that comes from the sources, as one matrix for each power of k².
    pub fn linearised_sources(&self) -> Vec<Matrix> {
        let count = self.model.unknown_count();
        let hessian = hessian(&self.bulk_energy(), count);
        let potentials =
            PotentialResponse { hessian: &hessian, coefficients: &self.stiffness.coefficients, solid: None };
        let growth = |n: usize, i: usize, j: usize| {
            -coefficient_of_power(&decay_coefficients(&self.model.sources[i], j, 0, potentials), n)
        };
        (0..POWERS_OF_K2).map(|n| matrix::from_fn(count, |i, j| growth(n, i, j))).collect()
    }

    /// The rates, linearised for a small wave along x: ∂ₜû = Σₙ Aₙ·k²ⁿ·û. Returns the entries of the four
    /// matrices A₀ to A₃, one matrix after another and row by row. The response of auxiliary fields is left
    /// out.
    pub fn linearised(&self) -> Vec<Expr> {
        let model = &self.model;
        let count = model.unknown_count();
        let coefficients = &self.stiffness.coefficients;
        let hessian = hessian(&self.bulk_energy(), count);
        let sources = self.linearised_sources();

        // The gradient flow makes a wave decay at M·(H + K·k² + B·k⁴), times k² in the row of a conserved
        // unknown.
        let gradient_flow_decay = [&hessian, &coefficients.gradient[0], &coefficients.bending]
            .map(|matrix| matrix::product(&model.mobility, matrix));
        let entry = |n: usize, i: usize, j: usize| {
            let source_growth = sources[n][i][j].clone();
            let n_of_potential = match model.dynamics[i] {
                Dynamics::Conserved => n.checked_sub(1),
                Dynamics::Nonconserved => Some(n),
            };
            match n_of_potential.and_then(|n| gradient_flow_decay.get(n)) {
                Some(decay) => source_growth - &decay[i][j],
                None => source_growth,
            }
        };
        (0..POWERS_OF_K2).flat_map(|n| matrix::from_fn(count, |i, j| entry(n, i, j)).concat()).collect()
    }
}
