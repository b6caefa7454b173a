//! Bounds on how fast small waves decay, as expressions of the state.

use nalgebra::DMatrix;

use super::Scales;
use super::coefficients::{Coefficients, second_derivatives, unknown};
use super::constraints::Constraints;
use super::response::{Potentials, decay};
use crate::device::scalars::PENALTY_FACTOR;
use crate::domain::Domain;
use crate::expr::matrix::{self, Matrix};
use crate::expr::{Expr, Leaf, Variable};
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
    /// For each group, what the walls add to its `curvature` in the cells beside them.
    pub of_walls: Vec<Expr>,
    /// An unknown whose source surely makes the shortest waves grow.
    pub backward_diffusion: Option<usize>,
}

/// What the chemical potentials come from.
pub struct Parts<'a> {
    pub energy: &'a Expr,
    /// The part of it that is on the walls.
    pub of_walls: &'a Expr,
    pub forcing: &'a [Expr],
    pub constraints: Option<&'a Constraints>,
    pub scales: &'a Scales,
    /// Whether the stiff solve takes the diffusion to held walls.
    pub solves_walls: bool,
}

impl Stiffness {
    pub fn new(model: &Model, parts: Parts, grid: &Domain, is_spectral: &[bool]) -> Self {
        let (count, Parts { energy, of_walls, forcing, constraints, scales, solves_walls }) =
            (model.unknowns(), parts);
        let coefficients = Coefficients::of(energy, count, grid.dimensions);
        let [basis, inverse_basis] = eigenbasis(model, &coefficients, is_spectral);
        let in_basis = |matrix: &Matrix| matrix::product(&matrix::product(&inverse_basis, matrix), &basis);
        let bound = |matrix: &Matrix, weight: &dyn Fn(usize, usize) -> f64| match model.keeps_absence {
            true => vec![matrix::largest_eigenvalue(matrix)],
            false => matrix::dominant_diagonal(&in_basis(matrix), weight),
        };
        let of_gradients = in_basis(&matrix::product(&model.mobility, &coefficients.gradient[0]));
        let lengths = |i, j| coupling_length(model, grid, &of_gradients, [i, j]);
        let rate_bound = |matrix: &Matrix| bound(&matrix::product(&model.mobility, matrix), &lengths);
        // A wall's stiffness counts for less where the gradient energy surely ties its cells to the others.
        let is_constant = |matrix: &Matrix| matrix.iter().flatten().all(|entry| entry.constant().is_some());
        let is_apart = is_constant(&model.mobility)
            && coefficients.is_isotropic()
            && is_constant(&coefficients.gradient[0])
            && constraints.is_none();
        let of_walls = f64::from(is_apart) * of_walls;
        let inner = if of_walls.is_zero() { energy.clone() } else { (energy - &of_walls).simplified() };
        let hessian = second_derivatives(&inner, count, unknown, unknown);
        let of_walls = rate_bound(&second_derivatives(&of_walls, count, unknown, unknown));
        let implicit = |i: usize, j: usize| {
            let steep =
                model.pressure.iter().flat_map(|pressure| pressure.steepness.iter().zip(&model.phases));
            steep
                .map(|(steepness, phi)| steepness * phi.derivative(unknown(i)) * phi.derivative(unknown(j)))
                .sum::<Expr>()
        };
        let hessian = matrix::from_fn(count, |i, j| {
            let entry = &hessian[i][j] + forcing[i].derivative(unknown(j)) - implicit(i, j);
            let Some(Constraints { forces, stiffness, .. }) = constraints else { return entry };
            let is_multiplier =
                |leaf: Leaf| leaf.variables().any(|variable| matches!(variable, Variable::Multiplier(_)));
            // A step raises the penalty only as far as it stays stable with the same stabiliser.
            let force = forces[i].substitute(|leaf| (leaf == PENALTY_FACTOR).then(|| 1.0.into()));
            let entry = entry + force.without(is_multiplier).derivative(unknown(j));
            // A cell may meet a constraint at any step.
            if i == j && stiffness[i] > 0.0 { entry.max(stiffness[i]) } else { entry }
        });
        let (bending, curvature) = (rate_bound(&coefficients.bending), rate_bound(&hessian));
        let along: Vec<Vec<Expr>> = match coefficients.is_isotropic() {
            true => vec![rate_bound(&coefficients.gradient[0]); grid.dimensions],
            false => coefficients.gradient.iter().map(rate_bound).collect(),
        };
        let of_sources =
            source_decays(model, grid, Potentials { hessian: &hessian, coefficients: &coefficients });
        let mobility = bound(&model.mobility, &|i, j| scales.unit(i) / scales.unit(j));
        let hessian = bound(&hessian, &|i, j| scales.unit(j) / scales.unit(i));

        let of_group = |group: usize| {
            let gradient =
                along.iter().fold(along[0][group].clone(), |largest, axis| largest.max(&axis[group]));
            let [slope, diffusion, own_bending] = [0, 1, 2].map(|power| &of_sources[group][power]);
            let varies = f64::from(mobility[group].constant().is_none());
            Bounds {
                bending: &bending[group] + own_bending,
                gradient: gradient + diffusion,
                curvature: &curvature[group] + slope,
                mobility: varies * &mobility[group],
                hessian: varies * &hessian[group],
            }
        };
        let bounds: Vec<Bounds<Expr>> = (0..curvature.len()).map(of_group).collect();
        // A held value makes the cells beside it stiffer under a Laplacian, and under a source's diffusion.
        let with_held = |(group, of_energy): (usize, &Expr)| {
            let contact = grid.conductance_to_walls(|_| 1.0.into(), group) / grid.radius();
            let finest = grid.largest_eigenvalue();
            let leak = match model.dynamics[group] {
                Dynamics::Relaxing => f64::from(!solves_walls) * &of_sources[group][1],
                Dynamics::Conserved => {
                    &of_sources[group][1] + of_sources[group][0].max(0.0) * grid.coarsest_spacing().powi(2)
                }
            };
            of_energy + &contact * (leak + &bounds[group].bending * (&contact + finest))
        };
        let of_walls = of_walls.iter().enumerate().map(with_held).collect();
        let is_backward = |group: &usize| {
            let Bounds { bending, gradient, curvature, .. } = &bounds[*group];
            let spatial = [bending, gradient, curvature];
            let spatial = &spatial[..2 + usize::from(model.dynamics[*group] == Dynamics::Conserved)];
            let highest = spatial.iter().find(|coefficient| !coefficient.is_zero());
            let is_typed = model.mobility[*group].iter().all(Expr::is_zero);
            is_typed
                && highest.and_then(|coefficient| coefficient.constant()).is_some_and(|value| value < 0.0)
        };
        let backward_diffusion = (0..bounds.len()).find(is_backward);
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
        Self {
            components: (0..count).map(component).collect(),
            coefficients,
            basis,
            inverse_basis,
            bounds,
            of_walls,
            backward_diffusion,
        }
    }
}

/// What each unknown's source adds to its curvature, gradient and bending bounds.
fn source_decays(model: &Model, grid: &Grid, potentials: Potentials) -> Vec<[Expr; 3]> {
    let count = model.unknowns();
    let finest = grid.largest_eigenvalue();
    let along = |axis: usize| {
        let row = |source| (0..count).map(|j| decay(source, j, axis, potentials)).collect();
        let decays: Vec<Vec<Vec<Expr>>> = model.sources.iter().map(row).collect();
        let entry =
            |i: usize, j: usize, power: usize| decays[i][j].get(power).map_or(0.0.into(), Expr::clone);
        // Two fields that diffuse each other are stiffer than either alone.
        let mutual = |i: usize, power: usize| -> Expr {
            let others = (0..count).filter(|&j| j != i && power > 0);
            others.map(|j| (entry(i, j, power) * entry(j, i, power)).max(0.0).sqrt()).sum()
        };
        let of_unknown = |i: usize| {
            let first = usize::from(model.dynamics[i] == Dynamics::Conserved);
            let [bulk, gradient, bending] = [0, 1, 2].map(|n| entry(i, i, first + n) + mutual(i, first + n));
            // The stabiliser has no higher powers, so they count as much as they do for the shortest wave.
            let higher = decays[i][i].iter().skip(first + 3).zip(1..).map(|(term, n)| finest.powi(n) * term);
            [bulk, gradient, bending + higher.sum::<Expr>()]
        };
        (0..count).map(of_unknown).collect::<Vec<_>>()
    };
    let larger = |a: Vec<[Expr; 3]>, b: Vec<[Expr; 3]>| {
        a.iter().zip(b).map(|(a, b)| std::array::from_fn(|n| a[n].max(&b[n]))).collect()
    };
    (0..grid.dimensions).map(along).reduce(larger).unwrap_or_default()
}

/// The rates of a conserved and a relaxing component differ by k², so it takes a length to compare them: the one
/// at which their gradient energies act equally fast, or else the grid's. Returns its power for row i.
fn coupling_length(model: &Model, grid: &Grid, of_gradients: &Matrix, [i, j]: [usize; 2]) -> f64 {
    let rates = [i, j].map(|k| of_gradients[k][k].constant().filter(|&rate| rate > 0.0));
    match (model.dynamics[i], rates) {
        (own, _) if own == model.dynamics[j] => 1.0,
        (_, [Some(own), Some(other)]) => (own / other).sqrt(),
        (Dynamics::Conserved, _) => grid.coarsest_spacing(),
        (Dynamics::Relaxing, _) => 1.0 / grid.coarsest_spacing(),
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
