//! Thermal noise that balances the dissipation (Cook 1970).

use super::Space;
use super::scalars::DT;
use crate::equations::matrix::{self, Matrix};
use crate::expr::Expr;
use crate::models::Dynamics;

/// Keeps these streams apart from those of `noise()`.
const THERMAL: u64 = u64::MAX;

/// Uniform noise of unit variance serves as well as Gaussian, to first order in the step.
fn unit_noise(space: &Space, unknown: usize, axis: usize) -> Expr {
    3f64.sqrt() * Expr::noise(&[space.seed, THERMAL, unknown as u64, axis as u64])
}

/// A square root of the mobility, in the rows that are spectral, or in the others.
fn root_of_mobility(space: &Space, spectral: bool) -> Matrix {
    let (model, is_spectral) = (&space.equations.model, &space.equations.is_spectral);
    let is_noisy = |i: usize| f64::from(is_spectral[i] == spectral && model.temperature > 0.0);
    matrix::cholesky(&matrix::from_fn(model.unknowns(), |i, j| is_noisy(i) * &model.mobility[i][j]))
}

/// The change of each mode in one step.
pub fn in_modes(space: &Space) -> Vec<Expr> {
    let model = &space.equations.model;
    let of_row = |(row, &dynamics): (&Vec<Expr>, &Dynamics)| {
        let (transport, dt) = space.transport(dynamics);
        let size = (2.0 * model.temperature / space.grid.volume() * dt).sqrt();
        transport.sqrt()
            * row.iter().enumerate().map(|(j, root)| &size * root * unit_noise(space, j, 0)).sum::<Expr>()
    };
    root_of_mobility(space, true).iter().zip(&model.dynamics).map(of_row).collect()
}

/// The rate of each cell during one step. Conserved fields get a random flux through each face.
pub fn in_cells(space: &Space) -> Vec<Expr> {
    let model = &space.equations.model;
    let size = (2.0 * model.temperature / space.grid.cell_volume() / Expr::from(DT)).sqrt();
    let of_row = |(row, dynamics): (&Vec<Expr>, &Dynamics)| {
        let terms = |axis| {
            row.iter()
                .enumerate()
                .map(|(j, root)| (root.clone(), &size * unit_noise(space, j, axis)))
                .collect::<Vec<_>>()
        };
        match dynamics {
            Dynamics::Conserved => space.grid.divergence_of_noise(terms),
            Dynamics::Relaxing => terms(0).into_iter().map(|(root, noise)| root * noise).sum(),
        }
    };
    root_of_mobility(space, false).iter().zip(&model.dynamics).map(of_row).collect()
}
