//! Applies a smooth function f(K) of the Laplacian K = −∇² to some fields, with stencils alone.
//!
//! The eigenvalues of K lie between 0 and K_max, so those of X = 2K/K_max − 1 lie between −1 and 1. The host expands f
//! in Chebyshev polynomials, f = Σ cₙ·Tₙ(X), and the device sums the series by Clenshaw's recurrence:
//!
//! ```text
//! bₙ = cₙ·v + 2X·bₙ₊₁ − bₙ₊₂        f(K)·v = c₀·v + X·b₁ − b₂
//! ```
//!
//! Each term is one pass over the cells, and the host never waits.

use std::f64::consts::PI;

use crate::device::{Array, Device, Kernel, KernelId};
use crate::error::{Error, Result};
use crate::expr::{Expr, Leaf, Program};

/// The expansion starts with this many samples of f, and doubles them until they resolve it.
const FEWEST_SAMPLES: usize = 16;
const MOST_SAMPLES: usize = 4096;

/// The scalars of a pass: whether bₙ₊₁ and bₙ₊₂ exist yet, and then cₙ for each field.
const HAS_NEXT: Leaf = Leaf::Scalar(0);
const HAS_SECOND_NEXT: Leaf = Leaf::Scalar(1);
const FIRST_COEFFICIENT: usize = 2;

/// The arrays and kernels that all series on one set of fields share.
#[derive(Clone)]
pub struct ChebyshevSolver {
    /// Holds v.
    pub source: Array,
    /// Hold bₙ for even and for odd n.
    sums: [Array; 2],
    /// X applied to each of `sums`.
    images: [Vec<Expr>; 2],
    passes: [KernelId; 2],
    largest_eigenvalue: f64,
}

/// One function of K, as a task.
#[derive(Clone)]
pub struct ChebyshevSeries {
    /// Stores v in the solver's `source`.
    load: KernelId,
    passes: [KernelId; 2],
    last: KernelId,
    /// f for each field, as a formula of the step's scalars and of `Leaf::Argument`, which is K.
    functions: Program,
    largest_eigenvalue: f64,
    /// The error that f may have.
    tolerance: f64,
}

/// cₙ·v + `weight`·X·bₙ₊₁ − bₙ₊₂. The arrays hold anything before they are first written, so those terms are left out.
fn recurrence(source: Array, weight: f64, image_of_next: &[Expr], second_next: Array) -> Vec<Expr> {
    let of_field = |i: usize| {
        Expr::from(Leaf::Scalar(FIRST_COEFFICIENT + i)) * source.load(i)
            + Expr::from(HAS_NEXT).select(weight * &image_of_next[i], 0.0)
            - Expr::from(HAS_SECOND_NEXT).select(second_next.load(i), 0.0)
    };
    (0..source.components).map(of_field).collect()
}

impl ChebyshevSolver {
    /// `laplacian` gives K of the fields in an array. No eigenvalue of it may exceed `largest_eigenvalue`.
    pub fn plan(
        device: &mut dyn Device,
        fields: usize,
        laplacian: impl Fn(Array) -> Vec<Expr>,
        largest_eigenvalue: f64,
    ) -> Result<Self> {
        let [source, even, odd] = device.declare_parts([fields; 3])?;
        let image = |array: Array| -> Vec<Expr> {
            let pairs = laplacian(array).into_iter().zip(array.loads());
            pairs.map(|(curvature, value)| 2.0 / largest_eigenvalue * curvature - value).collect()
        };
        let images = [image(even), image(odd)];
        let mut pass = |target: Array, image_of_next: &[Expr]| {
            let values = recurrence(source, 2.0, image_of_next, target);
            device.compile(&Kernel::over_cells("series").store(target, values))
        };
        let passes = [pass(even, &images[1])?, pass(odd, &images[0])?];
        Ok(Self { source, sums: [even, odd], images, passes, largest_eigenvalue })
    }

    /// The task that stores `functions` of K, applied to what the kernel `load` puts into `source`, in `result`.
    pub fn series(
        &self,
        device: &mut dyn Device,
        load: &Kernel,
        functions: &[Expr],
        tolerance: f64,
        result: Array,
    ) -> Result<ChebyshevSeries> {
        let values = recurrence(self.source, 1.0, &self.images[1], self.sums[0]);
        let has_terms = Expr::from(Leaf::Scalar(FIRST_COEFFICIENT + self.source.components));
        let values = values.iter().map(|value| has_terms.select(value, 0.0)).collect();
        Ok(ChebyshevSeries {
            load: device.compile(load)?,
            passes: self.passes,
            last: device.compile(&Kernel::over_cells("series-end").store(result, values))?,
            functions: Program::new(functions),
            largest_eigenvalue: self.largest_eigenvalue,
            tolerance,
        })
    }
}

impl ChebyshevSeries {
    pub(super) fn run(&self, device: &mut dyn Device, scalars: &[f64]) -> Result<()> {
        let values_at = |x: f64| {
            self.functions.evaluate(|leaf| match leaf {
                Leaf::Scalar(index) => scalars[index],
                _ => 0.5 * (1.0 + x) * self.largest_eigenvalue,
            })
        };
        let Some(terms) = expansion(values_at, self.tolerance) else {
            return Err(Error::unsolved(
                "the step is too long for this domain's stiff solve",
                "lower time.dt",
            ));
        };
        let count = terms.len();
        if count == 0 {
            // The function is negligible, so the last pass only has to store zeros.
            return device
                .launch(self.last, &vec![0.0; FIRST_COEFFICIENT + self.functions.results.len() + 1]);
        }
        device.launch(self.load, scalars)?;
        for (n, coefficients) in terms.iter().enumerate().rev() {
            let flags = [n + 1 < count, n + 2 < count].map(f64::from);
            let kernel = if n == 0 { self.last } else { self.passes[n % 2] };
            device.launch(kernel, &[&flags[..], coefficients, &[1.0]].concat())?;
        }
        Ok(())
    }
}

/// The Chebyshev coefficients of some functions on [−1, 1], term by term. The terms that are left out sum to less than
/// `tolerance`. Nothing, if the functions are too steep for that.
fn expansion(values_at: impl Fn(f64) -> Vec<f64>, tolerance: f64) -> Option<Vec<Vec<f64>>> {
    let mut count = FEWEST_SAMPLES;
    while count <= MOST_SAMPLES {
        // The samples include both ends, where the functions of a long step are steepest.
        let cosines: Vec<f64> = (0..2 * count).map(|i| (PI * i as f64 / count as f64).cos()).collect();
        let samples: Vec<Vec<f64>> = cosines[..=count].iter().map(|&x| values_at(x)).collect();
        let trapezoid = |index: usize| if index == 0 || index == count { 0.5 } else { 1.0 };
        let coefficient = |n: usize, function: usize| {
            let term = |i: usize| trapezoid(i) * samples[i][function] * cosines[n * i % (2 * count)];
            2.0 * trapezoid(n) / count as f64 * (0..=count).map(term).sum::<f64>()
        };
        let mut terms: Vec<Vec<f64>> =
            (0..=count).map(|n| (0..samples[0].len()).map(|own| coefficient(n, own)).collect()).collect();
        let mut left_out = 0.0;
        while let Some(last) = terms.last() {
            left_out += last.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
            if left_out > tolerance {
                break;
            }
            terms.pop();
        }
        if 4 * terms.len() <= 3 * count {
            return Some(terms);
        }
        count *= 2;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::expansion;

    #[test]
    fn a_cubic_has_four_terms() {
        // 4x³ = 3·T₁ + T₃.
        let terms = expansion(|x| vec![4.0 * x.powi(3), 2.0], 1e-12).unwrap();
        let expected = [[0.0, 2.0], [3.0, 0.0], [0.0, 0.0], [1.0, 0.0]];
        assert_eq!(terms.len(), 4);
        assert!(terms.concat().iter().zip(expected.as_flattened()).all(|(a, b)| (a - b).abs() < 1e-12));
    }

    #[test]
    fn a_steep_function_is_resolved_or_refused() {
        let screened = |c: f64| move |x: f64| vec![1.0 / (1.0 + c * (1.0 + x))];
        let terms = expansion(screened(1e3), 1e-3).unwrap();
        for x in [-1.0, -0.999, -0.5, 1.0f64] {
            let sum: f64 = terms.iter().zip(0..).map(|(c, n)| c[0] * (f64::from(n) * x.acos()).cos()).sum();
            assert!((sum - screened(1e3)(x)[0]).abs() < 2e-3, "{x}: {sum}");
        }
        assert_eq!(expansion(screened(1e9), 1e-3), None);
        assert_eq!(expansion(|_| vec![1e-4], 1e-3), Some(Vec::new()));
    }
}
