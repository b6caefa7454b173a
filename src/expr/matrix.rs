//! Small square matrices of expressions, such as a model's mobility or the Hessian of its energy.
//!
//! The entries may depend on the fields. So products, factors and bounds on eigenvalues are expressions too,
//! which a kernel evaluates in each cell.

use nalgebra::DMatrix;

use super::{Expr, add_scaled, divide_or_zero, dot};

/// A list of rows.
pub type Matrix = Vec<Vec<Expr>>;

/// A constant entry of a product is taken for rounding error, and set to zero, if it is less than this share
/// of the terms that it was summed from.
const CANCELLATION_TOLERANCE: f64 = 1e-12;

/// The matrix of `size` rows whose entry in row i and column j is `entry(i, j)`.
pub fn from_fn(size: usize, entry: impl Fn(usize, usize) -> Expr) -> Matrix {
    (0..size).map(|i| (0..size).map(|j| entry(i, j)).collect()).collect()
}

/// The product of a matrix and a vector.
pub fn times_vector(matrix: &Matrix, vector: &[Expr]) -> Vec<Expr> {
    matrix.iter().map(|row| dot(row, vector)).collect()
}

/// The product of two matrices. Constant entries that cancel up to rounding become exactly zero.
pub fn product(left: &Matrix, right: &Matrix) -> Matrix {
    from_fn(left.len(), |i, j| {
        let terms: Vec<Expr> = left[i].iter().zip(right).map(|(a, row)| a * &row[j]).collect();
        let magnitude: f64 = terms.iter().filter_map(Expr::constant).map(f64::abs).sum();
        let entry: Expr = terms.into_iter().sum();
        let cancels = entry.constant().is_some_and(|value| value.abs() < CANCELLATION_TOLERANCE * magnitude);
        if cancels { 0.0.into() } else { entry }
    })
}

/// The principal submatrix with these indices of rows and columns, if all of its entries are constant.
pub fn constant_submatrix(matrix: &Matrix, indices: &[usize]) -> Option<DMatrix<f64>> {
    let entries = indices.iter().flat_map(|&i| indices.iter().map(move |&j| matrix[i][j].constant()));
    let entries: Vec<f64> = entries.collect::<Option<_>>()?;
    Some(DMatrix::from_row_slice(indices.len(), indices.len(), &entries))
}

/// λ_min/max|λ| over the eigenvalues λ of a symmetric matrix, which is positive if the matrix is positive
/// definite. Returns `None` unless all entries are finite constants.
pub fn definiteness(matrix: &Matrix) -> Option<f64> {
    let indices: Vec<usize> = (0..matrix.len()).collect();
    let constants = constant_submatrix(matrix, &indices).filter(|constants| constants.sum().is_finite())?;
    let eigenvalues = constants.symmetric_eigenvalues();
    Some(eigenvalues.min() / eigenvalues.amax().max(f64::MIN_POSITIVE))
}

/// An upper bound on the eigenvalues of an n × n matrix A, if they are real (Wolkowicz and Styan 1980):
///
/// ```text
/// λ ≤ m + √((n − 1)/n · tr((A − m·I)²)),    m = tr(A)/n.
/// ```
///
/// The bound is exact for n ≤ 2.
pub fn eigenvalue_bound(matrix: &Matrix) -> Expr {
    let size = matrix.len();
    let n = size as f64;
    let mean = (0..size).map(|i| matrix[i][i].clone()).sum::<Expr>() / n;
    let identity = |i: usize, j: usize| if i == j { 1.0 } else { 0.0 };
    let deviator = from_fn(size, |i, j| (&matrix[i][j] - identity(i, j) * &mean).simplified());

    let diagonal_of_square = |i: usize| (0..size).map(|j| &deviator[i][j] * &deviator[j][i]).sum::<Expr>();
    let trace_of_square: Expr = (0..size).map(diagonal_of_square).sum();
    &mean + (trace_of_square.max(0.0) * ((n - 1.0) / n)).sqrt()
}

/// The entries dᵢ of a diagonal matrix that dominates the matrix A, from the right ends of Gershgorin's
/// discs:
///
/// ```text
/// dᵢ = wᵢᵢ·Aᵢᵢ + Σⱼ wᵢⱼ·√|Aᵢⱼ|·√|Aⱼᵢ|,    j ≠ i.
/// ```
///
/// With the geometric mean in place of |Aᵢⱼ|, the bound does not depend on the units of the fields. Any
/// weights wᵢⱼ = `weight(i, j)` are sound, if wⱼᵢ = 1/wᵢⱼ.
pub fn dominant_diagonal(matrix: &Matrix, weight: &dyn Fn(usize, usize) -> f64) -> Vec<Expr> {
    let size = matrix.len();
    let coupling = |i: usize, j: usize| {
        let entry = &matrix[i][j];
        let transposed = &matrix[j][i];
        if i == j {
            entry.clone()
        } else if entry == transposed {
            entry.abs()
        } else {
            entry.abs().sqrt() * transposed.abs().sqrt()
        }
    };
    (0..size).map(|i| (0..size).map(|j| weight(i, j) * coupling(i, j)).sum()).collect()
}

/// The lower triangular L for which L·Lᵀ is the given positive semi-definite matrix. A column whose pivot
/// vanishes is zero.
pub fn cholesky(matrix: &Matrix) -> Matrix {
    let mut lower = from_fn(matrix.len(), |_, _| 0.0.into());
    for i in 0..matrix.len() {
        for j in 0..=i {
            let remainder = &matrix[i][j] - dot(&lower[i][..j], &lower[j][..j]);
            lower[i][j] = if i == j {
                remainder.max(0.0).sqrt()
            } else {
                divide_or_zero(remainder, lower[j][j].clone())
            };
        }
    }
    lower
}

/// Solves `matrix`·x = `right_side` by Gaussian elimination with no exchange of rows. Each pivot is kept at or above
/// `least_pivot`, and an unknown whose pivot is zero gets zero.
pub fn solve(mut matrix: Matrix, mut right_side: Vec<Expr>, least_pivot: f64) -> Vec<Expr> {
    let size = matrix.len();
    for k in 0..size {
        matrix[k][k] = matrix[k][k].max(least_pivot);
        for i in k + 1..size {
            let factor = divide_or_zero(matrix[i][k].clone(), matrix[k][k].clone());
            matrix[i] = add_scaled(
                &matrix[i],
                -1.0,
                &matrix[k].iter().map(|entry| &factor * entry).collect::<Vec<_>>(),
            );
            right_side[i] = &right_side[i] - factor * &right_side[k];
        }
    }
    for k in (0..size).rev() {
        let remainder = &right_side[k] - dot(&matrix[k][k + 1..], &right_side[k + 1..]);
        right_side[k] = divide_or_zero(remainder, matrix[k][k].clone());
    }
    right_side
}
