//! Divides roughly by a polynomial P in K = −∇², with no transform and no wait for the host.
//!
//! Each time scheme has to divide by such a polynomial: its stabiliser. That division need not be exact. It
//! only has to damp each wave at least as much as P does. So we bound P from above by linear factors,
//!
//! ```text
//! P(K) = 1 + a₁·K + a₂·K² + …  ≤  (1 + c₁·K)·(1 + c₂·K)·…
//! ```
//!
//! and divide by each factor with one V-cycle of multigrid.

use std::sync::Arc;

use super::multigrid::{Depths, Multigrid};
use super::operator::{LAPLACIAN_FACTOR, Operator};
use super::smoother::Smoother;
use crate::device::{Array, Device, Kernel, KernelId, scalars};
use crate::domain::Domain;
use crate::error::Result;
use crate::expr::{Binary, Expr, Program, divide_or_zero};

/// A factor whose c differs from the last one's by less than this share reuses the assembled operator.
const SAME_FACTOR_TOLERANCE: f64 = 1e-9;

/// The c of each factor 1 + c·K in the bound on P. `coefficients` has a₁, a₂ and so on, and none of them may
/// be negative. `largest_eigenvalue` is the largest K of the grid.
///
/// The product is at least P on the whole grid, so it stabilises a step whenever P does. Each c is the
/// largest that any remaining term asks for, but no more than the value with which the product reaches P at
/// the largest K. So every c vanishes in proportion to the coefficients as a step shortens, and a scheme
/// keeps its order.
pub fn bounding_factors(coefficients: &[Expr], largest_eigenvalue: f64) -> Vec<Expr> {
    // From here on, K counts in units of its largest value.
    let terms: Vec<Expr> = coefficients
        .iter()
        .zip(1..)
        .map(|(coefficient, power)| coefficient * largest_eigenvalue.powi(power))
        .collect();
    // At the largest K, P over the factors so far is 1 + `unmatched`. Leaving out that 1 keeps it from
    // swallowing small terms.
    let mut unmatched: Expr = terms.iter().cloned().sum();
    // The product of all c so far, which is the leading coefficient of the factors so far.
    let mut leading = Expr::from(1.0);

    let mut factors = Vec::new();
    for first in 0..terms.len() {
        let is_last = first + 1 == terms.len();
        let c = if is_last {
            unmatched.clone()
        } else {
            // A term that is n degrees above the factors so far asks for the c with
            // (1 + c)ⁿ = 1 + term/`leading`.
            let asked_for = |(term, n): (&Expr, i32)| {
                (1.0 + divide_or_zero(term.clone(), leading.clone())).combine(Binary::Pow, 1.0 / f64::from(n))
                    - 1.0
            };
            let largest =
                terms[first..].iter().zip(1..).map(asked_for).fold(Expr::from(0.0), |a, b| a.max(b));
            unmatched.min(largest)
        };
        unmatched = ((&unmatched - &c) / (1.0 + &c)).max(0.0);
        leading = leading * &c;
        factors.push(c / largest_eigenvalue.max(f64::MIN_POSITIVE));
    }
    factors
}

/// The arrays and kernels that divide one field by factors 1 + c·K.
pub struct StiffSolver {
    /// Holds the source before a solve, and the result after it. Both are `Domain::weighted`.
    pub values: Array,
    multigrid: Multigrid,
    /// Stores the operator's inverse diagonal. `None` in a plain box, where the operator has no arrays.
    store_inverse_diagonal: Option<KernelId>,
    /// Copies the result of a V-cycle to `values`, where it is the source for the next factor.
    store_result: KernelId,
}

/// One V-cycle for each factor, on the solver's `values`, as a task.
#[derive(Clone)]
pub struct VCycles {
    pub solver: Arc<StiffSolver>,
    /// The compiled `StiffSolver::assembly_kernel`, if the solver needs one.
    pub assembly: Option<KernelId>,
    /// The c of each factor, as formulas of the step's scalars.
    pub factors: Program,
}

impl VCycles {
    pub(super) fn run(&self, device: &mut dyn Device, scalars: &[f64]) -> Result<()> {
        self.solver.solve(device, self.assembly, &scalars::evaluate(&self.factors, scalars), scalars)
    }
}

impl StiffSolver {
    /// `has_walls` says whether K conducts to any wall. `with_mask` points the mask in a formula at its array.
    pub fn plan(
        device: &mut dyn Device,
        domain: &Domain,
        has_walls: bool,
        with_mask: impl Fn(&Expr) -> Expr,
    ) -> Result<Self> {
        let is_plain_box = !domain.is_masked && !domain.is_radial() && !has_walls;
        let operator = if is_plain_box {
            Operator::with_constant_coefficients(domain)
        } else {
            Operator::declare(device, domain)?
        };
        let values = device.declare_shaped(domain.shape(), 1)?;
        let multigrid = Multigrid::plan(device, &operator, values, Smoother::QUICK, Depths::All)?;

        let store_inverse_diagonal =
            if is_plain_box { None } else { Some(device.compile(&operator.inverse_diagonal_kernel())?) };
        let result = with_mask(&domain.weighted(multigrid.finest.solution.load(0)));
        let store_result = device.compile(&operator.kernel("pass-on").store(values, vec![result]))?;
        Ok(Self { values, multigrid, store_inverse_diagonal, store_result })
    }

    /// The kernel that stores the coefficients of 1 + c·K, where K has this conductance to the walls. Its
    /// scalars are those of the step, but with c as the first. A plain box needs no such kernel.
    pub fn assembly_kernel(&self, domain: &Domain, wall_conductance: Expr) -> Option<Kernel> {
        let operator = &self.multigrid.finest.operator;
        operator.coefficients.is_some().then(|| {
            let c = Expr::from(LAPLACIAN_FACTOR);
            let conductances = (0..domain.dimensions).map(|axis| &c * domain.conductance(&1.0.into(), axis));
            operator.assembly_kernel(conductances.collect(), &c * wall_conductance, domain.weighted(1.0))
        })
    }

    /// Divides `values` by 1 + c·K for each c among the `factors`.
    fn solve(
        &self,
        device: &mut dyn Device,
        assembly: Option<KernelId>,
        factors: &[f64],
        step_scalars: &[f64],
    ) -> Result<()> {
        let mut assembled_c = 0.0;
        for &c in factors.iter().filter(|&&c| c > 0.0) {
            if (c / assembled_c - 1.0).abs() > SAME_FACTOR_TOLERANCE {
                for kernel in [assembly, self.store_inverse_diagonal].into_iter().flatten() {
                    device.launch(kernel, &[&[c], &step_scalars[1..]].concat())?;
                }
                self.multigrid.coarsen_coefficients(device, c)?;
                assembled_c = c;
            }
            self.multigrid.cycle(device, c)?;
            device.launch(self.store_result, &[])?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::expr::Expr;

    /// `super::bounding_factors` for plain numbers.
    fn factors(coefficients: &[f64], largest_eigenvalue: f64) -> Vec<f64> {
        let coefficients: Vec<Expr> = coefficients.iter().map(|&coefficient| coefficient.into()).collect();
        super::bounding_factors(&coefficients, largest_eigenvalue)
            .iter()
            .map(|c| c.constant().unwrap())
            .collect()
    }

    #[test]
    fn a_square_has_two_equal_factors_which_vanish_with_it() {
        // 1 + 3·K²/8 is 25 at K = 8, and so is (1 + K/2)².
        assert!(factors(&[0.0, 0.375], 8.0).iter().all(|c| (c - 0.5).abs() < 1e-12));
        // For a small coefficient a, (1 + 8c)² = 1 + 64a gives c = 4a.
        assert!(factors(&[0.0, 1e-8], 8.0).iter().all(|c| (c / 4e-8 - 1.0).abs() < 1e-5));
        assert_eq!(factors(&[0.0; 3], 8.0), [0.0; 3]);
    }

    proptest! {
        #![proptest_config(crate::testing::proptest_config(256))]

        #[test]
        fn the_factors_bound_the_polynomial_closely(
            log_coefficients in prop::collection::vec(prop::option::of(-6.0..6.0), 1..4),
            log_k in -6.0..6.0f64,
        ) {
            let k = log_k.exp();
            let coefficients: Vec<f64> =
                log_coefficients.iter().map(|log| log.map_or(0.0, f64::exp)).collect();
            let polynomial = 1.0 + coefficients.iter().zip(1..).map(|(a, n)| a * k.powi(n)).sum::<f64>();
            let product: f64 = factors(&coefficients, 6f64.exp()).iter().map(|c| 1.0 + c * k).product();
            prop_assert!((1.0 - 1e-12..=4.0).contains(&(product / polynomial)));
        }
    }
}
