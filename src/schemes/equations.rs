//! What a model's energy implies: chemical potentials, stiffness, and which path can run it.

use crate::expr::{Expr, Leaf};
use crate::grid::{Derivatives, Grid};
use crate::models::{Dynamics, Model};

type Matrix = Vec<Vec<Expr>>;

/// Entries of M·K that differ by less than this share are equal but for rounding.
const ROUNDING: f64 = 1e-9;

#[derive(Debug, Clone)]
pub struct Equations {
    pub model: Model,
    /// The energy density of a uniform state.
    pub bulk: Expr,
    /// K in ½ Σ Kᵢⱼ ∇uᵢ·∇uⱼ.
    pub stiffness: Matrix,
}

fn product(left: &Matrix, right: &Matrix) -> Matrix {
    let entry =
        |row: &[Expr], j: usize| row.iter().zip(right).map(|(a, b)| a * &b[j]).sum::<Expr>().simplified();
    left.iter().map(|row| (0..right[0].len()).map(|j| entry(row, j)).collect()).collect()
}

/// An upper bound on real eigenvalues, exact for up to two (Wolkowicz and Styan 1980).
fn largest_eigenvalue(matrix: &Matrix) -> Expr {
    let count = matrix.len() as f64;
    let mean = (0..matrix.len()).map(|i| matrix[i][i].clone()).sum::<Expr>() / count;
    if matrix.len() == 1 {
        return mean;
    }
    let centred = |i: usize, j: usize| &matrix[i][j] - f64::from(i == j) * &mean;
    let pairs = (0..matrix.len()).flat_map(|i| (0..matrix.len()).map(move |j| (i, j)));
    let variance = pairs.map(|(i, j)| centred(i, j) * centred(j, i)).sum::<Expr>() / count;
    &mean + (variance.max(0.0) * (count - 1.0)).apply(crate::expr::Unary::Sqrt)
}

pub fn unknown(index: usize) -> Leaf {
    Leaf::Field(index, [0; 3])
}

impl Equations {
    pub fn new(model: Model) -> Self {
        let bulk = model.energy.substitute(|leaf| matches!(leaf, Leaf::GradDot(..)).then(|| 0.0.into()));
        let entry = |i: usize, j: usize| {
            model.energy.derivative(Leaf::GradDot(i.min(j), i.max(j))) * if i == j { 2.0 } else { 1.0 }
        };
        let stiffness =
            (0..model.unknowns()).map(|i| (0..model.unknowns()).map(|j| entry(i, j)).collect()).collect();
        Self { model, bulk, stiffness }
    }

    /// The constant a with M·K = a·I, if M and K are constant and there is one. The stiff part of the
    /// equations is then diagonal in the modes, which is what the fused path needs.
    pub fn uniform_stiffness(&self) -> Option<f64> {
        let is_constant = self.has_constant_mobility()
            && self.stiffness.iter().flatten().all(|entry| entry.constant().is_some());
        let matrix = product(&self.model.mobility, &self.stiffness);
        let a = matrix[0][0].constant().filter(|_| is_constant)?;
        let matches = |i: usize, j: usize| {
            matrix[i][j].constant().is_some_and(|m| (m - a * f64::from(i == j)).abs() <= ROUNDING * a)
        };
        (0..matrix.len()).all(|i| (0..matrix.len()).all(|j| matches(i, j))).then_some(a)
    }

    pub fn has_constant_mobility(&self) -> bool {
        self.model.mobility.iter().flatten().all(|entry| entry.constant().is_some())
    }

    /// ∂f/∂uᵢ for the bulk energy f.
    pub fn bulk_potentials(&self) -> Vec<Expr> {
        (0..self.model.unknowns()).map(|i| self.bulk.derivative(unknown(i))).collect()
    }

    /// M·v.
    pub fn mobility_times(&self, vector: &[Expr]) -> Vec<Expr> {
        product(&self.model.mobility, &vector.iter().map(|entry| vec![entry.clone()]).collect()).concat()
    }

    /// The largest eigenvalues of M·K, M·f″, M and f″, at a uniform state.
    pub fn stiff_coefficients(&self) -> [Expr; 4] {
        let row =
            |potential: &Expr| (0..self.model.unknowns()).map(|j| potential.derivative(unknown(j))).collect();
        let hessian: Matrix = self.bulk_potentials().iter().map(row).collect();
        let mobility = &self.model.mobility;
        [&product(mobility, &self.stiffness), &product(mobility, &hessian), mobility, &hessian]
            .map(largest_eigenvalue)
    }

    pub fn stencil_potentials(&self, grid: &Grid) -> Vec<Expr> {
        (0..self.model.unknowns()).map(|i| grid.variation(&self.model.energy, i)).collect()
    }

    /// ∂ₜuᵢ by stencils, from the given chemical potentials.
    pub fn stencil_rates(&self, grid: &Grid, potentials: &[Expr]) -> Vec<Expr> {
        let term = |(mobility, potential): (&Expr, &Expr)| match self.model.dynamics {
            Dynamics::Conserved => grid.divergence_of_flux(mobility, potential),
            Dynamics::Relaxing => -(mobility * potential),
        };
        self.model.mobility.iter().map(|row| row.iter().zip(potentials).map(term).sum()).collect()
    }

    /// The energy density as a part to average over the cells, and a part to sum over the modes.
    pub fn energy_parts(&self, grid: &Grid, derivatives: Derivatives) -> (Expr, Option<Expr>) {
        if derivatives == Derivatives::Stencil {
            return (grid.discretise(&self.model.energy).simplified(), None);
        }
        let row = |(i, row): (usize, &Vec<Expr>)| {
            Expr::field(i)
                * row.iter().enumerate().map(|(j, entry)| 0.5 * entry * Expr::field(j)).sum::<Expr>()
        };
        let quadratic: Expr = self.stiffness.iter().enumerate().map(row).sum();
        (self.bulk.clone(), Some(grid.wavenumber_squared(derivatives, 1.0) * quadratic))
    }
}
