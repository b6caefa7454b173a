//! Bounds on how fast small waves decay, as expressions of the state.

use nalgebra::DMatrix;

use super::coefficients::{Coefficients, second_derivatives, unknown};
use super::matrix::{self, Matrix};
use crate::expr::{Expr, Leaf};
use crate::grid::Grid;
use crate::models::{Dynamics, Model};

/// A wave decays no faster than g·(`bending`·k⁴ + `gradient`·k² + `curvature`), with g = k² or 1.
#[derive(Debug, Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct Bounds<T> {
    pub bending: T,
    pub gradient: T,
    pub curvature: T,
    /// The two factors of `curvature`. They are zero for a constant mobility.
    pub mobility: T,
    pub hessian: T,
}

impl<T> Bounds<T> {
    pub const COUNT: usize = 5;

    pub fn into_array(self) -> [T; 5] {
        [self.bending, self.gradient, self.curvature, self.mobility, self.hessian]
    }

    pub fn from_array([bending, gradient, curvature, mobility, hessian]: [T; 5]) -> Self {
        Self { bending, gradient, curvature, mobility, hessian }
    }
}

/// A combination of the unknowns that is stabilised on its own.
#[derive(Debug, Clone)]
pub struct Component {
    pub dynamics: Dynamics,
    /// The index of its bounds and of its stabiliser.
    pub group: usize,
    /// The share of the gradient bound that each axis needs.
    pub anisotropy: Vec<f64>,
}

#[derive(Debug, Clone)]
pub struct Stiffness {
    pub coefficients: Coefficients,
    pub components: Vec<Component>,
    /// Its columns are the components. Where it can, it makes mobility times stiffness diagonal.
    pub basis: Matrix,
    pub inverse_basis: Matrix,
    /// For each group.
    pub bounds: Vec<Bounds<Expr>>,
}

impl Stiffness {
    pub fn new(
        model: &Model,
        (energy, forcing): (&Expr, &[Expr]),
        grid: &Grid,
        is_spectral: &[bool],
    ) -> Self {
        let count = model.unknowns();
        let coefficients = Coefficients::of(energy, count, grid.dimensions);
        let [basis, inverse_basis] = eigenbasis(model, &coefficients, is_spectral);
        let bound = |matrix: &Matrix| match model.keeps_absence {
            true => vec![matrix::largest_eigenvalue(matrix)],
            false => {
                matrix::dominant_diagonal(&matrix::product(&matrix::product(&inverse_basis, matrix), &basis))
            }
        };
        let rate_bound = |matrix: &Matrix| bound(&matrix::product(&model.mobility, matrix));
        let hessian = second_derivatives(energy, count, unknown, unknown);
        let implicit = |i: usize, j: usize| {
            let steep =
                model.pressure.iter().flat_map(|pressure| pressure.steepness.iter().zip(&model.phases));
            steep
                .map(|(steepness, phi)| steepness * phi.derivative(unknown(i)) * phi.derivative(unknown(j)))
                .sum::<Expr>()
        };
        let hessian = matrix::from_fn(count, |i, j| {
            &hessian[i][j] + forcing[i].derivative(unknown(j)) - implicit(i, j)
        });
        let (bending, curvature) = (rate_bound(&coefficients.bending), rate_bound(&hessian));
        let along: Vec<Vec<Expr>> = match coefficients.is_isotropic() {
            true => vec![rate_bound(&coefficients.gradient[0]); grid.dimensions],
            false => coefficients.gradient.iter().map(rate_bound).collect(),
        };
        let (mobility, hessian) = (bound(&model.mobility), bound(&hessian));

        let of_group = |group: usize| {
            let gradient =
                along.iter().fold(along[0][group].clone(), |largest, axis| largest.max(&axis[group]));
            // A source may hold diffusion and decay of its own.
            let [diffusion, slope] =
                [Leaf::Laplacian(group), unknown(group)].map(|leaf| model.sources[group].derivative(leaf));
            let (gradient, curvature) = match model.dynamics[group] {
                Dynamics::Conserved => (gradient, &curvature[group] + diffusion),
                Dynamics::Relaxing => (gradient + diffusion, &curvature[group] - slope),
            };
            let varies = f64::from(mobility[group].constant().is_none());
            Bounds {
                bending: bending[group].clone(),
                gradient,
                curvature,
                mobility: varies * &mobility[group],
                hessian: varies * &hessian[group],
            }
        };
        let bounds: Vec<Bounds<Expr>> = (0..curvature.len()).map(of_group).collect();
        let component = |i: usize| {
            let group = i.min(bounds.len() - 1);
            let share = |axis: &Vec<Expr>| {
                (&axis[group] / &bounds[group].gradient).constant().filter(|_| model.sources[i].is_zero())
            };
            let anisotropy = along.iter().map(|axis| {
                share(axis).filter(|_| !coefficients.is_isotropic()).map_or(1.0, |share| share.max(0.0))
            });
            Component { dynamics: model.dynamics[i], group, anisotropy: anisotropy.collect() }
        };
        Self { components: (0..count).map(component).collect(), coefficients, basis, inverse_basis, bounds }
    }
}

/// The eigenvectors of M·K and their inverse, for each kind of dynamics whose M and K are constant.
fn eigenbasis(model: &Model, coefficients: &Coefficients, is_spectral: &[bool]) -> [Matrix; 2] {
    let count = model.unknowns();
    let mut pair = [(); 2].map(|()| matrix::from_fn(count, |i, j| f64::from(i == j).into()));
    for dynamics in [Dynamics::Conserved, Dynamics::Relaxing] {
        let rows: Vec<usize> =
            (0..count).filter(|&i| is_spectral[i] && model.dynamics[i] == dynamics).collect();
        let found = eigenvectors(model, coefficients, &rows).filter(|_| !model.keeps_absence);
        for (whole, block) in pair.iter_mut().zip(found.into_iter().flatten()) {
            for (a, b) in (0..rows.len()).flat_map(|a| (0..rows.len()).map(move |b| (a, b))) {
                whole[rows[a]][rows[b]] = block[(a, b)].into();
            }
        }
    }
    pair
}

fn eigenvectors(model: &Model, coefficients: &Coefficients, rows: &[usize]) -> Option<[DMatrix<f64>; 2]> {
    let mobility = matrix::numbers(&model.mobility, rows)?;
    let stiffness =
        [&coefficients.gradient[0], &coefficients.bending].map(|matrix| matrix::numbers(matrix, rows));
    let stiffness =
        stiffness.into_iter().flatten().find(|matrix| matrix.iter().any(|&entry| entry != 0.0))?;
    let rates = &mobility * &stiffness;
    if !rates.sum().is_finite()
        || (&rates - DMatrix::from_diagonal(&rates.diagonal())).amax() <= 1e-9 * rates.amax()
    {
        return None;
    }
    let root = (&mobility / mobility.amax()).cholesky()?.unpack();
    let vectors = &root * (root.transpose() * &stiffness * &root).symmetric_eigen().eigenvectors;
    Some([vectors.clone(), vectors.try_inverse()?])
}
