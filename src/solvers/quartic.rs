//! Factors quartics into real quadratics on the host, for kernels that take those factors as launch scalars.
//!
//! ```text
//! x⁴ + a₃·x³ + a₂·x² + a₁·x + a₀ = (x² + s₁·x + p₁)·(x² + s₂·x + p₂)
//! ```
//!
//! The quartic must not be negative for any real x, so that its roots come in conjugate pairs. Laguerre's method
//! finds the smallest root, which gives the first factor. Dividing by that one is stable (Wilkinson 1963), even
//! where the other roots are larger by many orders of magnitude.

use nalgebra::Complex;

use super::{Iterations, Task};
use crate::device::{Device, scalars};
use crate::error::Result;
use crate::expr::{Expr, Leaf, Program};

/// The coefficients of a quartic without its leading 1, and also the numbers in its two factors.
const DEGREE: usize = 4;
/// Laguerre's method takes about six iterations to a simple root, and up to this many to a double one.
const MOST_ITERATIONS: usize = 60;
/// The direction in the complex plane of the first guess, in radians. It avoids the axes and their diagonals,
/// about which the roots may lie symmetrically.
const FIRST_ANGLE: f64 = 2.0;

/// x² + `sum`·x + `product`. As a product (x + α₁)(x + α₂), it has the sum and the product of the two α.
#[derive(Debug)]
pub struct QuadraticFactor<T> {
    pub sum: T,
    pub product: T,
}

/// Tasks whose launch scalars are those of the step, followed by the factors of some quartics.
#[derive(Clone)]
pub struct FactoredQuartics {
    /// Gives a₀ to a₃ of each quartic in turn, from the step's scalars.
    pub coefficients: Program,
    pub tasks: Vec<Task>,
}

impl FactoredQuartics {
    /// The leaves that stand for the factors of one quartic, in a step that has so many scalars of its own. The
    /// factor with the smaller roots comes first.
    pub fn factors(step_scalars: usize, quartic: usize) -> [QuadraticFactor<Expr>; 2] {
        let leaf = |offset: usize| Expr::from(Leaf::Scalar(step_scalars + DEGREE * quartic + offset));
        [0, 2].map(|offset| QuadraticFactor { sum: leaf(offset), product: leaf(offset + 1) })
    }

    pub(super) fn run(
        &self,
        device: &mut dyn Device,
        step_scalars: &[f64],
        work: &mut Iterations,
    ) -> Result<()> {
        let mut all_scalars = step_scalars.to_vec();
        for &quartic in scalars::evaluate(&self.coefficients, step_scalars).as_chunks().0 {
            all_scalars.extend(factor(quartic).iter().flat_map(|factor| [factor.sum, factor.product]));
        }
        Task::run_all(&self.tasks, device, &all_scalars, work)
    }
}

fn factor(coefficients: [f64; DEGREE]) -> [QuadraticFactor<f64>; 2] {
    let [_, _, a2, a3] = coefficients;
    let root = smallest_root(coefficients);
    let smaller = QuadraticFactor { sum: -2.0 * root.re, product: root.norm_sqr() };
    let sum = a3 - smaller.sum;
    let larger = QuadraticFactor { sum, product: a2 - smaller.product - smaller.sum * sum };
    [smaller, larger]
}

fn smallest_root([a0, a1, a2, a3]: [f64; DEGREE]) -> Complex<f64> {
    if a0 == 0.0 {
        return Complex::ZERO;
    }
    // The smallest root has about the size at which the first of the other terms grows as large as a₀.
    let sizes =
        [a1, a2, a3, 1.0].into_iter().zip(1..).map(|(a, power)| (a0 / a).abs().powf(1.0 / f64::from(power)));
    let mut x = Complex::from_polar(sizes.fold(f64::INFINITY, f64::min), FIRST_ANGLE);

    let n = DEGREE as f64;
    for _ in 0..MOST_ITERATIONS {
        let value = (((x + a3) * x + a2) * x + a1) * x + a0;
        let size = x.norm();
        let rounding = f64::EPSILON * ((((size + a3.abs()) * size + a2.abs()) * size + a1.abs()) * size + a0);
        if value.norm() <= rounding {
            break;
        }
        let g = (((4.0 * x + 3.0 * a3) * x + 2.0 * a2) * x + a1) / value;
        let h = g * g - ((12.0 * x + 6.0 * a3) * x + 2.0 * a2) / value;
        let spread = ((n - 1.0) * (n * h - g * g)).sqrt();
        x -= n / if (g + spread).norm() > (g - spread).norm() { g + spread } else { g - spread };
    }
    x
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_factor_with_the_smaller_roots_comes_first() {
        // (x² − x + 1)·(x² + 2x + 5) = x⁴ + x³ + 4x² − 3x + 5.
        let [smaller, larger] = factor([5.0, -3.0, 4.0, 1.0]);
        for (found, expected) in
            [smaller.sum, smaller.product, larger.sum, larger.product].into_iter().zip([-1.0, 1.0, 2.0, 5.0])
        {
            assert!((found - expected).abs() < 1e-14, "{smaller:?} {larger:?}");
        }
    }

    /// These are the denominators of `stiff_solve/high_pass.rs`, for any step and any stabiliser.
    #[test]
    fn the_factors_multiply_to_the_quartic_at_all_scales() {
        let scales = || (-24..=48).map(|exponent| 10f64.powf(f64::from(exponent) / 4.0));
        let k0_squared = 9e-4;
        for (c, w) in scales().chain([0.0, 0.03]).flat_map(|c| scales().skip(8).map(move |w| (c, w))) {
            for power in [0, 2] {
                let mut quartic = [k0_squared * c * c, 2.0 * k0_squared * c, c * c + k0_squared, 2.0 * c];
                quartic[power] += w * w;
                let factors = factor(quartic);
                for x in [1e-6f64, 1e-3, 0.03, 1.0, 12.0] {
                    let exact = (x + c).powi(2) * (x * x + k0_squared) + w * w * x.powi(power as i32);
                    let found: f64 =
                        factors.iter().map(|factor| (x + factor.sum) * x + factor.product).product();
                    assert!((found / exact - 1.0).abs() < 1e-11, "c = {c}, w = {w}, x = {x}: {factors:?}");
                }
            }
        }
    }
}
