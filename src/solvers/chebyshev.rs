//! Applies a smooth function f(K) of the operator K = −∇² to some fields v, with stencils alone.
//!
//! The eigenvalues of K lie between 0 and K_max, so those of X = 2K/K_max − 1 lie between −1 and 1. The host
//! expands f in Chebyshev polynomials, f = Σ cₙ·Tₙ(X). The device sums that series by Clenshaw's recurrence,
//! from the highest n down:
//!
//! ```text
//! bₙ = cₙ·v + 2X·bₙ₊₁ − bₙ₊₂        f(K)·v = c₀·v + X·b₁ − b₂
//! ```
//!
//! Each term is one pass over the cells. No sums are needed, so the host never waits.

use std::f64::consts::PI;

use crate::device::{Array, Device, Kernel, KernelId};
use crate::error::{Error, Result};
use crate::expr::{Expr, Leaf, Program};

/// The expansion starts with this degree, and doubles it until f is resolved.
const MIN_DEGREE: usize = 16;
const MAX_DEGREE: usize = 4096;

// The scalars of a pass are two flags, then cₙ for each field, then a flag that the series has any terms. The
// scalars of the step follow those, since K may depend on them.

/// Whether bₙ₊₁ exists yet.
const HAS_NEXT: Leaf = Leaf::Scalar(0);
/// Whether bₙ₊₂ exists yet.
const HAS_SECOND_NEXT: Leaf = Leaf::Scalar(1);
/// The index of the scalar that holds cₙ for the first field.
const FIRST_COEFFICIENT: usize = 2;

fn own_scalar_count(field_count: usize) -> usize {
    FIRST_COEFFICIENT + field_count + 1
}

/// The arrays and kernels that all series on one set of fields share.
///
/// The recurrence needs only two arrays: bₙ overwrites bₙ₊₂.
#[derive(Clone)]
pub struct ChebyshevSolver {
    /// Holds v.
    pub source: Array,
    /// Holds bₙ for even n.
    even: Array,
    /// X·bₙ for odd n.
    x_times_odd: Vec<Expr>,
    /// `passes[n % 2]` stores bₙ.
    passes: [KernelId; 2],
    largest_eigenvalue: f64,
}

/// The application of one function of K, as a task.
#[derive(Clone)]
pub struct ChebyshevSeries {
    /// Stores v in the solver's `source`.
    load: KernelId,
    /// `passes[n % 2]` stores bₙ.
    passes: [KernelId; 2],
    /// Stores the result f(K)·v.
    last_pass: KernelId,
    /// f for each field, as a formula of the step's scalars and of `Leaf::Argument`, which stands for K.
    functions: Program,
    largest_eigenvalue: f64,
    /// The absolute error that the series may have.
    tolerance: f64,
}

/// cₙ·v + `weight`·X·bₙ₊₁ − bₙ₊₂ for each field. An array may hold anything before it is first written, so
/// a term that does not exist yet is left out by its flag, and not multiplied by zero.
fn recurrence(source: Array, weight: f64, x_times_next: &[Expr], second_next: Array) -> Vec<Expr> {
    let value = |field: usize| {
        Expr::from(Leaf::Scalar(FIRST_COEFFICIENT + field)) * source.load(field)
            + Expr::from(HAS_NEXT).select(weight * &x_times_next[field], 0.0)
            - Expr::from(HAS_SECOND_NEXT).select(second_next.load(field), 0.0)
    };
    (0..source.components).map(value).collect()
}

impl ChebyshevSolver {
    /// `minus_laplacian` gives K times the fields in an array. No eigenvalue of K may exceed
    /// `largest_eigenvalue`.
    pub fn plan(
        device: &mut dyn Device,
        field_count: usize,
        minus_laplacian: impl Fn(Array) -> Vec<Expr>,
        largest_eigenvalue: f64,
    ) -> Result<Self> {
        let [source, even, odd] = device.declare_parts([field_count; 3])?;
        let x_times = |array: Array| -> Vec<Expr> {
            let behind_own_scalars = |leaf| match leaf {
                Leaf::Scalar(index) => Some(Leaf::Scalar(own_scalar_count(field_count) + index).into()),
                _ => None,
            };
            let k_times =
                minus_laplacian(array).into_iter().map(|value| value.substitute(behind_own_scalars));
            let fields = k_times.zip(array.loads());
            fields.map(|(k_times_value, value)| 2.0 / largest_eigenvalue * k_times_value - value).collect()
        };
        let x_times_even = x_times(even);
        let x_times_odd = x_times(odd);

        let mut compile_pass = |target: Array, x_times_next: &[Expr]| {
            let values = recurrence(source, 2.0, x_times_next, target);
            device.compile(&Kernel::over_cells("series").store(target, values))
        };
        let passes = [compile_pass(even, &x_times_odd)?, compile_pass(odd, &x_times_even)?];
        Ok(Self { source, even, x_times_odd, passes, largest_eigenvalue })
    }

    /// Plans a task that applies `functions` of K, one for each field, and stores f(K)·v in `result`. The
    /// kernel `load` must store v in `source`.
    pub fn series(
        &self,
        device: &mut dyn Device,
        load: &Kernel,
        functions: &[Expr],
        tolerance: f64,
        result: Array,
    ) -> Result<ChebyshevSeries> {
        let has_terms = Expr::from(Leaf::Scalar(FIRST_COEFFICIENT + self.source.components));
        let sums = recurrence(self.source, 1.0, &self.x_times_odd, self.even);
        let values = sums.iter().map(|sum| has_terms.select(sum, 0.0)).collect();
        Ok(ChebyshevSeries {
            load: device.compile(load)?,
            passes: self.passes,
            last_pass: device.compile(&Kernel::over_cells("series-end").store(result, values))?,
            functions: Program::new(functions),
            largest_eigenvalue: self.largest_eigenvalue,
            tolerance,
        })
    }
}

impl ChebyshevSeries {
    /// Expands the functions for the step's `scalars`, and launches a pass for each term.
    pub(super) fn run(&self, device: &mut dyn Device, scalars: &[f64]) -> Result<()> {
        let functions_at = |x: f64| {
            self.functions.evaluate(|leaf| match leaf {
                Leaf::Scalar(index) => scalars[index],
                _ => 0.5 * (1.0 + x) * self.largest_eigenvalue,
            })
        };
        let Some(terms) = expansion(functions_at, self.tolerance) else {
            return Err(Error::not_converged(
                "the step is too long for this domain's stiff solve",
                "lower time.dt",
            ));
        };
        if terms.is_empty() {
            // The functions are negligible. With all of its flags at zero, the last pass stores zeros.
            let zeros = vec![0.0; own_scalar_count(self.functions.results.len())];
            return device.launch(self.last_pass, &[&zeros, scalars].concat());
        }

        device.launch(self.load, scalars)?;
        for (n, coefficients) in terms.iter().enumerate().rev() {
            let has_next = f64::from(n + 1 < terms.len());
            let has_second_next = f64::from(n + 2 < terms.len());
            let has_terms = 1.0;
            let kernel = if n == 0 { self.last_pass } else { self.passes[n % 2] };
            device.launch(
                kernel,
                &[&[has_next, has_second_next][..], coefficients, &[has_terms], scalars].concat(),
            )?;
        }
        Ok(())
    }
}

/// The Chebyshev series of some functions on [−1, 1]. Entry n has cₙ for each function. The terms that are
/// left out sum to at most `tolerance`. Returns `None` if the functions are too steep for that.
fn expansion(functions_at: impl Fn(f64) -> Vec<f64>, tolerance: f64) -> Option<Vec<Vec<f64>>> {
    let mut degree = MIN_DEGREE;
    while degree <= MAX_DEGREE {
        let mut terms = interpolate(&functions_at, degree);
        truncate(&mut terms, tolerance);
        // The samples have resolved the functions if the last quarter of the terms is negligible.
        if 4 * terms.len() <= 3 * degree {
            return Some(terms);
        }
        degree *= 2;
    }
    None
}

/// The series of this degree N that interpolates the functions at the points xᵢ = cos(πi/N). Those points
/// include both ends, where the functions of a long step are steepest.
///
/// ```text
/// cₙ = (2/N)·wₙ·Σᵢ wᵢ·f(xᵢ)·cos(πni/N)        w is ½ at 0 and at N, and else 1
/// ```
fn interpolate(functions_at: impl Fn(f64) -> Vec<f64>, degree: usize) -> Vec<Vec<f64>> {
    let period = 2 * degree;
    let cosines: Vec<f64> = (0..period).map(|i| (PI * i as f64 / degree as f64).cos()).collect();
    let samples: Vec<Vec<f64>> = cosines[..=degree].iter().map(|&x| functions_at(x)).collect();
    let weight = |index: usize| if index == 0 || index == degree { 0.5 } else { 1.0 };
    let coefficient = |n: usize, function: usize| {
        let term = |i: usize| weight(i) * samples[i][function] * cosines[n * i % period];
        2.0 * weight(n) / degree as f64 * (0..=degree).map(term).sum::<f64>()
    };
    let function_count = samples[0].len();
    (0..=degree).map(|n| (0..function_count).map(|function| coefficient(n, function)).collect()).collect()
}

/// Drops terms from the end of a series, for as long as their sizes sum to at most `tolerance`. Since
/// |Tₙ| ≤ 1, that sum bounds the error.
fn truncate(terms: &mut Vec<Vec<f64>>, tolerance: f64) {
    let mut dropped = 0.0;
    while let Some(last) = terms.last() {
        dropped += last.iter().fold(0.0, |largest: f64, coefficient| largest.max(coefficient.abs()));
        if dropped > tolerance {
            break;
        }
        terms.pop();
    }
}

#[cfg(test)]
mod tests {
    use super::expansion;

    #[test]
    fn a_cubic_has_four_terms() {
        // The first function is 4x³ = 3·T₁ + T₃, and the second is 2·T₀.
        let terms = expansion(|x| vec![4.0 * x.powi(3), 2.0], 1e-12).unwrap();
        let expected = [[0.0, 2.0], [3.0, 0.0], [0.0, 0.0], [1.0, 0.0]];
        assert_eq!(terms.len(), 4);
        assert!(terms.concat().iter().zip(expected.as_flattened()).all(|(a, b)| (a - b).abs() < 1e-12));
    }

    #[test]
    fn a_steep_function_is_resolved_or_refused() {
        // This is the inverse of a screened Poisson operator. It is steepest at x = −1.
        let screened = |c: f64| move |x: f64| vec![1.0 / (1.0 + c * (1.0 + x))];
        let terms = expansion(screened(1e3), 1e-3).unwrap();
        for x in [-1.0, -0.999, -0.5, 1.0f64] {
            // Tₙ(x) = cos(n·arccos x).
            let sum: f64 = terms.iter().zip(0..).map(|(c, n)| c[0] * (f64::from(n) * x.acos()).cos()).sum();
            assert!((sum - screened(1e3)(x)[0]).abs() < 2e-3, "{x}: {sum}");
        }
        assert_eq!(expansion(screened(1e9), 1e-3), None);
        assert_eq!(expansion(|_| vec![1e-4], 1e-3), Some(Vec::new()));
    }
}
