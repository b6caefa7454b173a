//! What sources and typed rates add to the bounds on the stiffness.
//!
//! `dispersion` says that the source of the unknown i opposes a wave of the unknown j at the rate Σₙ
//! cᵢⱼₙ·k²ⁿ. The bound on the term in k²ⁿ of the unknown i is then
//!
//! ```text
//! cᵢᵢₙ + Σ_{j≠i} √max(cᵢⱼₙ·cⱼᵢₙ, 0)
//! ```
//!
//! The sum is there because two fields that diffuse each other are stiffer than either alone. It is left out
//! for n = 0.

use crate::expr::Expr;
use crate::grid::Grid;
use crate::models::{Dynamics, Model};
use crate::system::dispersion::{PotentialResponse, coefficient_of_power, decay_coefficients};

/// What the source of one unknown adds to the fields of the same names in its `Bounds`.
pub struct SourceBounds {
    pub bending: Expr,
    pub gradient: Expr,
    pub curvature: Expr,
}

impl SourceBounds {
    fn max(&self, other: &Self) -> Self {
        Self {
            bending: self.bending.max(&other.bending),
            gradient: self.gradient.max(&other.gradient),
            curvature: self.curvature.max(&other.curvature),
        }
    }
}

/// The bounds for each unknown, over waves along any axis.
pub fn source_bounds(
    sources: &[Expr],
    model: &Model,
    grid: &Grid,
    potentials: PotentialResponse,
) -> Vec<SourceBounds> {
    // The response of a stress is known only as a bound on its size, so the stiffer of it and of none counts.
    let with_stresses = PotentialResponse { solid: model.elasticity.as_ref(), ..potentials };
    let has_stresses = sources.iter().any(|source| source.uses(|variable| variable.as_stress().is_some()));
    let responses = [Some(potentials), has_stresses.then_some(with_stresses)];

    let mut bounds = bounds_along_axis(sources, model, grid, 0, potentials);
    let cases = responses
        .into_iter()
        .flatten()
        .flat_map(|response| (0..grid.dimensions).map(move |axis| (axis, response)));
    for (axis, response) in cases.skip(1) {
        for (largest, along_axis) in
            bounds.iter_mut().zip(bounds_along_axis(sources, model, grid, axis, response))
        {
            *largest = largest.max(&along_axis);
        }
    }
    bounds
}

fn bounds_along_axis(
    sources: &[Expr],
    model: &Model,
    grid: &Grid,
    axis: usize,
    potentials: PotentialResponse,
) -> Vec<SourceBounds> {
    let count = model.unknown_count();
    // Entry [i][j] lists the cᵢⱼₙ.
    let decays: Vec<Vec<Vec<Expr>>> = (sources.iter())
        .map(|source| (0..count).map(|j| decay_coefficients(source, j, axis, potentials)).collect())
        .collect();
    let c = |i: usize, j: usize, n: usize| coefficient_of_power(&decays[i][j], n);
    let bound = |i: usize, n: usize| {
        if n == 0 {
            return c(i, i, n);
        }
        let mutual: Expr =
            (0..count).filter(|&j| j != i).map(|j| (c(i, j, n) * c(j, i, n)).max(0.0).sqrt()).sum();
        c(i, i, n) + mutual
    };

    let largest_k2 = grid.largest_eigenvalue();
    let bounds_of_unknown = |i: usize| {
        // The powers of k² of the stabiliser's three terms. A conserved unknown has one more in each, from g.
        let [n_curvature, n_gradient, n_bending] = match model.dynamics[i] {
            Dynamics::Conserved => [1, 2, 3],
            Dynamics::Nonconserved => [0, 1, 2],
        };
        // The stabiliser has no higher powers, so those count as the bending that matches them at the
        // shortest wave.
        let higher_powers: Expr = (decays[i][i].iter().skip(n_bending + 1).zip(1..))
            .map(|(coefficient, excess_power)| largest_k2.powi(excess_power) * coefficient)
            .sum();
        SourceBounds {
            bending: bound(i, n_bending) + higher_powers,
            gradient: bound(i, n_gradient),
            curvature: bound(i, n_curvature),
        }
    };
    (0..count).map(bounds_of_unknown).collect()
}
