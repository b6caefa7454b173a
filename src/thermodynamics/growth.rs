//! Finds the small wave that grows fastest on the mean initial state.
//!
//! A wave of the wavenumber k along the unit vector n obeys ∂ₜû = A·û, and grows at the largest real part of an
//! eigenvalue of
//!
//! ```text
//! A = −g·M(n)·(H + B(n) + K(n)·k² + L·k⁴) + S(k)
//! ```
//!
//! g is k² in the row of a conserved unknown, and 1 in any other. M is the mobility, H the Hessian of the bulk energy,
//! K the gradient coefficient, L the bending coefficient, and S the response of the sources along x. B is the elastic
//! energy of a plane wave (Cahn 1962; Khachaturyan 1983):
//!
//! ```text
//! Bᵢⱼ = σᵢ:eⱼ − (σᵢn)·Γ⁻¹·(σⱼn)        σᵢ = C:eᵢ        Γ = n·C·n
//! ```
//!
//! Here eᵢ is the derivative of the eigenstrain by the unknown i, and C is the stiffness.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, Matrix3, Vector3};

use crate::expr::Expr;
use crate::expr::matrix::Matrix;
use crate::models::Dynamics;
use crate::system::{Probe, System, hessian, unknown_leaf};

/// The wavenumbers that are scanned, as decades from the inverse of the grid's spacing.
const LOWEST_DECADE: f64 = -6.0;
const HIGHEST_DECADE: f64 = 3.0;
const SCANNED_WAVENUMBERS: usize = 90;
const REFINEMENTS: usize = 40;
/// The directions that are tried have whole components up to this.
const LARGEST_MILLER_INDEX: i32 = 3;
/// A rate below this share of the matrix A is rounding.
const NEGLIGIBLE: f64 = 1e-9;

#[derive(Debug, Clone, Copy)]
pub struct Wave {
    /// `None` for a uniform change.
    pub wavelength: Option<f64>,
    pub rate: f64,
}

/// Returns `Ok(None)` if no wave grows, and the cause if the system has terms that the module's formula lacks.
pub fn fastest_wave(system: &System) -> Result<Option<Wave>, &'static str> {
    let System { model, domain, .. } = system;
    let has_high_source = model.sources.iter().any(|source| source.derivative_order() > 6);
    if !model.equations.is_empty() || !model.averages.is_empty() || model.electrostatics.is_some() {
        return Err("the model has solved fields, means or integrals");
    }
    if domain.canonical(&model.energy).has_operators() || has_high_source {
        return Err("the model has nested derivatives");
    }

    let linearised = Linearised::new(system);
    let directions = if linearised.is_isotropic { vec![Vector3::x()] } else { directions(domain.dimensions) };
    let waves = directions
        .iter()
        .map(|direction| fastest_along(&linearised.along(direction), domain.coarsest_spacing()));
    Ok(waves.max_by(|a, b| a.rate.total_cmp(&b.rate)).filter(|wave| wave.rate > 0.0))
}

/// One of each pair of opposite directions, among those of the grid with small whole components.
fn directions(dimensions: usize) -> Vec<Vector3<f64>> {
    let indices =
        |axis: usize| if axis < dimensions { -LARGEST_MILLER_INDEX..=LARGEST_MILLER_INDEX } else { 0..=0 };
    let mut directions = Vec::new();
    for x in indices(0) {
        for y in indices(1) {
            let later = indices(2).filter(|&z| [x, y, z] > [0; 3]);
            directions.extend(later.map(|z| Vector3::new(x, y, z).cast::<f64>().normalize()));
        }
    }
    directions
}

/// `terms` has the coefficient of each power of k² in A.
fn fastest_along(terms: &[DMatrix<f64>], spacing: f64) -> Wave {
    let wavenumber = |decade: f64| 10f64.powf(decade) / spacing;
    let rate = |decade: f64| {
        let k2 = wavenumber(decade).powi(2);
        let matrix = terms.iter().rev().fold(0.0 * &terms[0], |higher, term| k2 * higher + term);
        let size = matrix.amax();
        let Some(schur) = (size.is_normal()).then(|| (matrix / size).try_schur(1e-14, 1000)).flatten() else {
            return 0.0;
        };
        let highest = schur.complex_eigenvalues().iter().map(|value| value.re).fold(f64::MIN, f64::max);
        if highest.abs() < NEGLIGIBLE { 0.0 } else { highest * size }
    };

    let interval = (HIGHEST_DECADE - LOWEST_DECADE) / SCANNED_WAVENUMBERS as f64;
    let scanned = (0..=SCANNED_WAVENUMBERS).map(|index| LOWEST_DECADE + interval * index as f64);
    let rates = scanned.map(|decade| (decade, rate(decade)));
    let (mut best, highest) = rates.max_by(|(_, a), (_, b)| a.total_cmp(b)).unwrap_or_default();
    if highest <= 0.0 || rate(LOWEST_DECADE) > (1.0 - NEGLIGIBLE) * highest {
        return Wave { wavelength: None, rate: highest };
    }
    let mut reach = interval;
    for _ in 0..REFINEMENTS {
        reach *= 0.6;
        best += if rate(best + reach) > rate(best - reach) { 0.4 / 0.6 * reach } else { -0.4 / 0.6 * reach };
    }
    Wave { wavelength: Some(TAU / wavenumber(best)), rate: rate(best) }
}

/// The matrices of the module's formula, at the mean state.
struct Linearised {
    is_conserved: Vec<bool>,
    mobility: DMatrix<f64>,
    /// For each unknown, its mobility if that is a tensor.
    mobility_tensors: Vec<Option<DMatrix<f64>>>,
    hessian: DMatrix<f64>,
    /// K along each axis.
    gradient: Vec<DMatrix<f64>>,
    bending: DMatrix<f64>,
    /// The coefficient of each power of k² in S.
    sources: Vec<DMatrix<f64>>,
    /// c₁₁, c₁₂ and c₄₄, and each eᵢ.
    solid: Option<([f64; 3], Vec<Matrix3<f64>>)>,
    is_isotropic: bool,
}

impl Linearised {
    fn new(system: &System) -> Self {
        let System { model, domain, scales, .. } = system;
        let count = model.unknown_count();
        let at_mean = |formulas: Vec<Expr>| Probe::new(formulas, domain).at(&scales.means);
        let matrix_at_mean =
            |matrix: &Matrix| DMatrix::from_row_slice(matrix.len(), matrix.len(), &at_mean(matrix.concat()));
        let coefficients = &system.stiffness.coefficients;

        let solid = model.elasticity.as_ref().map(|solid| {
            let moduli = at_mean(solid.stiffness.to_vec());
            let slope = |i: usize| {
                let entries =
                    solid.eigenstrain.as_flattened().iter().map(|entry| entry.derivative(unknown_leaf(i)));
                Matrix3::from_row_slice(&at_mean(entries.collect()))
            };
            ([moduli[0], moduli[1], moduli[2]], (0..count).map(slope).collect())
        });
        Self {
            is_conserved: model.dynamics.iter().map(|&dynamics| dynamics == Dynamics::Conserved).collect(),
            mobility: matrix_at_mean(&model.mobility),
            mobility_tensors: model
                .mobility_tensors
                .iter()
                .map(|tensor| tensor.as_ref().map(matrix_at_mean))
                .collect(),
            hessian: matrix_at_mean(&hessian(&system.bulk_energy(), count)),
            gradient: coefficients.gradient.iter().map(matrix_at_mean).collect(),
            bending: matrix_at_mean(&coefficients.bending),
            sources: system.linearised_sources().iter().map(matrix_at_mean).collect(),
            is_isotropic: solid.is_none() && coefficients.is_isotropic() && !model.has_tensor_mobility(),
            solid,
        }
    }

    /// The coefficient of each power of k² in A.
    fn along(&self, n: &Vector3<f64>) -> Vec<DMatrix<f64>> {
        let mut mobility = self.mobility.clone();
        for (i, tensor) in self.mobility_tensors.iter().enumerate() {
            if let Some(tensor) = tensor {
                let n = n.rows(0, tensor.nrows());
                mobility[(i, i)] = n.dot(&(tensor * n));
            }
        }
        let gradient =
            self.gradient.iter().zip(n).fold(0.0 * &self.hessian, |sum, (matrix, n)| sum + n * n * matrix);

        let mut terms = self.sources.clone();
        for (power, of_energy) in
            [&self.hessian + self.elastic(n), gradient, self.bending.clone()].iter().enumerate()
        {
            let decay = &mobility * of_energy;
            for (i, &is_conserved) in self.is_conserved.iter().enumerate() {
                let mut row = terms[power + usize::from(is_conserved)].row_mut(i);
                row -= decay.row(i);
            }
        }
        terms
    }

    /// B.
    fn elastic(&self, n: &Vector3<f64>) -> DMatrix<f64> {
        let Some(([c11, c12, c44], strains)) = &self.solid else { return 0.0 * &self.hessian };
        let stress = |strain: &Matrix3<f64>| {
            Matrix3::from_fn(|a, b| {
                if a == b {
                    (c11 - c12) * strain[(a, a)] + c12 * strain.trace()
                } else {
                    2.0 * c44 * strain[(a, b)]
                }
            })
        };
        let acoustic = Matrix3::from_fn(|a, b| {
            if a == b { c44 + (c11 - c44) * n[a] * n[a] } else { (c12 + c44) * n[a] * n[b] }
        });
        let compliance = acoustic.try_inverse().unwrap_or_default();
        DMatrix::from_fn(strains.len(), strains.len(), |i, j| {
            let [first, second] = [stress(&strains[i]), stress(&strains[j])];
            first.dot(&strains[j]) - (first * n).dot(&(compliance * second * n))
        })
    }
}
