//! The coefficients of the derivatives in an energy density e, and the part of e that is diagonal in the
//! modes.
//!
//! On a given state, the derivatives give a small wave with the amplitudes û and the wavevector k the energy
//!
//! ```text
//! ½ ûᵀ(Σₐ Kₐ·kₐ² + B·k⁴)û
//! Kₐ,ᵢⱼ = (1 + δᵢⱼ)·∂e/∂(∇uᵢ·∇uⱼ) + ∂²e/∂(∂ₐuᵢ)∂(∂ₐuⱼ) − ∂²e/∂(∇²uᵢ)∂uⱼ − ∂²e/∂(∇²uⱼ)∂uᵢ
//! Bᵢⱼ = ∂²e/∂(∇²uᵢ)∂(∇²uⱼ)
//! ```
//!
//! The index a counts the axes. Kₐ is the gradient coefficient along an axis, and B is the bending
//! coefficient. The last two terms of Kₐ arise because u·∇²v integrates by parts to −∇u·∇v.
//!
//! Nested derivatives add higher powers of k. Where `nested` cannot keep those whole, each counts as the bending that
//! matches it at the grid's shortest wave.

use std::cell::RefCell;

use super::dispersion::{coefficient_of_power, conjugate, even_coefficients, response_to_own_wave};
use super::unknown_leaf;
use crate::expr::matrix::{self, Matrix};
use crate::expr::{Expr, Leaf, Variable};
use crate::grid::Grid;

/// The matrices K and B of the module's formula. Their entries may depend on the state.
#[derive(Debug, Clone)]
pub struct Coefficients {
    /// Kₐ, for each axis.
    pub gradient: Vec<Matrix>,
    /// B.
    pub bending: Matrix,
}

/// The matrix of the second derivatives of `energy` with respect to `row_leaf(i)` and `column_leaf(j)`.
fn second_derivatives(
    energy: &Expr,
    count: usize,
    row_leaf: impl Fn(usize) -> Leaf,
    column_leaf: impl Fn(usize) -> Leaf,
) -> Matrix {
    let first_derivatives: Vec<Expr> = (0..count).map(|i| energy.derivative(row_leaf(i))).collect();
    matrix::from_fn(count, |i, j| first_derivatives[i].derivative(column_leaf(j)))
}

/// ∂²e/∂uᵢ∂uⱼ for `count` unknowns, with their spatial derivatives held fixed.
pub fn hessian(energy: &Expr, count: usize) -> Matrix {
    second_derivatives(energy, count, unknown_leaf, unknown_leaf)
}

impl Coefficients {
    /// `energy` must have the form of `Domain::canonical`, and `count` is the number of unknowns.
    pub fn new(energy: &Expr, count: usize, dimensions: usize) -> Self {
        let leaves = energy.leaves();
        let from_dot_product = |i: usize, j: usize| {
            let product = Leaf::GradDot(i.min(j), i.max(j));
            if !leaves.contains(&product) {
                return Expr::from(0.0);
            }
            energy.derivative(product) * if i == j { 2.0 } else { 1.0 }
        };
        let by_parts = second_derivatives(energy, count, Leaf::Laplacian, unknown_leaf);
        let isotropic =
            matrix::from_fn(count, |i, j| from_dot_product(i, j) - &by_parts[i][j] - &by_parts[j][i]);

        let along_axis = |axis: usize| {
            // Entry b of this list holds ∂²e/∂(∂ₐuᵢ)∂(∂_b uⱼ), where a is this axis.
            let by_slopes: Vec<Matrix> = (0..dimensions)
                .map(|b| {
                    second_derivatives(energy, count, |i| Leaf::Partial(i, axis), |j| Leaf::Partial(j, b))
                })
                .collect();
            // A term that mixes two axes has no place in the formula. Its magnitude goes onto the diagonal,
            // which bounds it.
            let mixing_axes = |i: usize| {
                (0..dimensions).filter(|&b| b != axis).map(|b| by_slopes[b][i][i].abs()).sum::<Expr>()
            };
            matrix::from_fn(count, |i, j| {
                let entry = &isotropic[i][j] + &by_slopes[axis][i][j];
                if i == j { entry + mixing_axes(i) } else { entry }
            })
        };
        Self {
            gradient: (0..dimensions).map(along_axis).collect(),
            bending: second_derivatives(energy, count, Leaf::Laplacian, Leaf::Laplacian),
        }
    }

    /// As `new`, with what operator nodes add to the diagonals.
    pub fn with_nested(energy: &Expr, count: usize, grid: &Grid) -> Self {
        let mut coefficients = Self::new(energy, count, grid.dimensions);
        if !energy.has_operators() {
            return coefficients;
        }
        for i in 0..count {
            let mut largest_bending: Option<Expr> = None;
            for (axis, gradient) in coefficients.gradient.iter_mut().enumerate() {
                let terms = nested_coefficients(energy, i, axis);
                gradient[i][i] = &gradient[i][i] + coefficient_of_power(&terms, 1);

                let mut bending = coefficient_of_power(&terms, 2);
                for (n, term) in terms.iter().enumerate().skip(3) {
                    // Only the highest term keeps its sign, since it decides whether the model is well-posed.
                    let term = if n + 1 == terms.len() { term.clone() } else { term.max(0.0) };
                    bending = bending + grid.largest_eigenvalue().powi(n as i32 - 2) * term;
                }
                largest_bending =
                    Some(largest_bending.map_or(bending.clone(), |largest| largest.max(bending)));
            }
            coefficients.bending[i][i] = &coefficients.bending[i][i] + largest_bending.unwrap_or(0.0.into());
        }
        coefficients
    }

    /// Whether all axes have the same gradient coefficient.
    pub fn is_isotropic(&self) -> bool {
        self.gradient.iter().all(|matrix| *matrix == self.gradient[0])
    }

    /// Applies `change` to each of the matrices.
    pub fn map(&self, change: impl Fn(&Matrix) -> Matrix) -> Self {
        Self { gradient: self.gradient.iter().map(&change).collect(), bending: change(&self.bending) }
    }
}

/// What the operator nodes of an energy add to the cost of a wave of one unknown along an axis, as the coefficient of
/// each k²ⁿ.
///
/// Let pₘ be those nodes, and σₘ their responses to the wave. Each adds σ̄ₘ times the response of ∂e/∂pₘ. The part of
/// that response which comes from the leaves counts twice, as a mixed second derivative does.
fn nested_coefficients(energy: &Expr, unknown: usize, axis: usize) -> Vec<Expr> {
    let nodes = RefCell::new(Vec::new());
    let with_placeholders = energy.replace(|part| {
        part.is_operator().then(|| {
            nodes.borrow_mut().push(part.clone());
            Leaf::Total(nodes.borrow().len() - 1).into()
        })
    });
    let nodes = nodes.into_inner();
    let restored = |formula: &Expr| {
        formula.substitute(|leaf| if let Leaf::Total(m) = leaf { Some(nodes[m].clone()) } else { None })
    };
    let response = |formula: &Expr| response_to_own_wave(formula, Variable::State(unknown), axis);

    let term = |(m, node): (usize, &Expr)| {
        let slope = with_placeholders.derivative(Leaf::Total(m));
        conjugate(&response(node)) * (response(&restored(&slope)) + restored(&response(&slope)))
    };
    even_coefficients(nodes.iter().enumerate().map(term).sum())
}

/// An energy in two parts.
pub struct SplitEnergy {
    /// The constant coefficients of the derivative terms that are diagonal in the modes.
    pub linear: Coefficients,
    /// The energy density without those terms.
    pub rest: Expr,
}

/// Splits off the derivative terms that are diagonal in the modes. The terms with gradients are split off
/// only if all of them qualify, and likewise the terms with Laplacians.
pub fn split_off_linear(energy: &Expr, count: usize, dimensions: usize) -> SplitEnergy {
    let is_gradient = |leaf| matches!(leaf, Leaf::GradDot(..) | Leaf::Partial(..));
    let is_laplacian = |leaf| matches!(leaf, Leaf::Laplacian(_));

    let leaves = energy.leaves();
    // The leaves inside an operator node belong to higher derivatives.
    let is_plain = !energy.has_operators();
    let splits_gradients =
        is_plain && leaves.iter().all(|&leaf| !is_gradient(leaf) || is_diagonal_in_modes(energy, leaf));
    let splits_laplacians =
        is_plain && leaves.iter().all(|&leaf| !is_laplacian(leaf) || is_diagonal_in_modes(energy, leaf));
    let is_split_off =
        |leaf| (splits_gradients && is_gradient(leaf)) || (splits_laplacians && is_laplacian(leaf));

    let linear_energy = energy.with_zero_for(|leaf| leaf.is_derivative() && !is_split_off(leaf));
    SplitEnergy {
        linear: Coefficients::new(&linear_energy, count, dimensions),
        rest: energy.with_zero_for(is_split_off),
    }
}

/// Whether all terms of an energy that hold the derivative `leaf` are diagonal in the modes. They must be
/// quadratic in the unknowns, with constant coefficients.
fn is_diagonal_in_modes(energy: &Expr, leaf: Leaf) -> bool {
    let cofactor = energy.derivative(leaf);
    let Some(affine) = cofactor.affine() else { return false };
    let is_auxiliary = |variable| matches!(variable, Variable::Auxiliary(_));
    if cofactor.uses(is_auxiliary) || leaf.variables().any(is_auxiliary) {
        return false;
    }

    // The other leaves by which the energy multiplies this one.
    let mut factors = affine.terms.iter().map(|(_, factor)| *factor);
    match leaf {
        // Cosines and sines are no eigenfunctions of a single derivative, so two must act along the same
        // axis.
        Leaf::Partial(_, axis) => {
            affine.constant == 0.0
                && factors.all(|factor| matches!(factor, Leaf::Partial(_, along) if along == axis))
        }
        Leaf::Laplacian(_) => factors.all(|factor| matches!(factor, Leaf::Laplacian(_) | Leaf::Field(..))),
        // ∇uᵢ·∇uⱼ is quadratic already.
        _ => affine.terms.is_empty(),
    }
}
