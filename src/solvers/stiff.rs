//! Divides by a polynomial in K = −∇² roughly, with no transform and no wait for the host.
//!
//! The polynomial is bounded from above by a product of factors 1 + c·K, and each factor takes one V-cycle.

use std::sync::Arc;

use super::multigrid::Multigrid;
use super::operator::Operator;
use super::smoother::Smoother;
use crate::device::{Array, Device, Kernel, KernelId, scalars};
use crate::domain::Domain;
use crate::error::Result;
use crate::expr::{Binary, Expr, Leaf, Program, ratio};

pub struct StiffSolver {
    /// Holds the source before a solve, and the result after it. Both are `Domain::weighted`.
    pub values: Array,
    multigrid: Multigrid,
    /// Nothing, if the operator has no arrays.
    invert: Option<KernelId>,
    pass_on: KernelId,
}

/// The c of each factor 1 + c·K, for the polynomial P(K) = 1 + `higher`[0]·K + `higher`[1]·K² + …, which has no
/// negative term. `finest` is the largest K of the grid.
///
/// The product is at least P on the whole grid, so it stabilises a step whenever P does. Each c is the largest root
/// that the remaining terms suggest, but no more than the value with which the product reaches P at `finest`. So every c
/// vanishes in proportion to the terms as a step shortens, and a scheme keeps its order.
pub fn factors(higher: &[Expr], finest: f64) -> Vec<Expr> {
    let terms = higher.iter().zip(1..).map(|(term, power)| term * finest.powi(power));
    // Both count K in units of `finest`, and leave out the constant 1, which would swallow small terms.
    let terms: Vec<Expr> = terms.collect();
    let mut unmatched: Expr = terms.iter().cloned().sum();
    let mut product = Expr::from(1.0);
    let mut found = Vec::new();
    for first in 0..terms.len() {
        let mut factor = unmatched.clone();
        if first + 1 < terms.len() {
            let root = |(term, power): (&Expr, i32)| {
                (1.0 + ratio(term.clone(), product.clone())).combine(Binary::Pow, 1.0 / f64::from(power))
                    - 1.0
            };
            let largest = terms[first..].iter().zip(1..).map(root).fold(Expr::from(0.0), |a, b| a.max(b));
            factor = factor.min(largest);
        }
        unmatched = ((&unmatched - &factor) / (1.0 + &factor)).max(0.0);
        product = product * &factor;
        found.push(factor / finest.max(f64::MIN_POSITIVE));
    }
    found
}

/// One V-cycle for each factor, on the solver's `values`.
#[derive(Clone)]
pub struct Cycles {
    pub solver: Arc<StiffSolver>,
    /// The solver's `assembly`, compiled.
    pub assembly: Option<KernelId>,
    /// The c of each factor, as formulas of the step's scalars.
    pub factors: Program,
}

impl Cycles {
    pub(super) fn run(&self, device: &mut dyn Device, scalars: &[f64]) -> Result<()> {
        self.solver.solve(device, self.assembly, &scalars::evaluate(&self.factors, scalars))
    }
}

impl StiffSolver {
    /// `read` points the mask at its array.
    pub fn plan(device: &mut dyn Device, domain: &Domain, read: impl Fn(&Expr) -> Expr) -> Result<Self> {
        let is_plain = !domain.is_masked && !domain.is_axisymmetric && domain.held.is_empty();
        let operator = if is_plain { Operator::plain(domain) } else { Operator::declare(device, domain)? };
        let values = device.declare_shaped(domain.shape(), 1)?;
        let multigrid = Multigrid::plan(device, &operator, values, Smoother::QUICK, true)?;
        let invert = (!is_plain)
            .then(|| device.compile(&operator.inverting(operator.kernel("invert"))))
            .transpose()?;
        let pass_on = operator
            .kernel("pass-on")
            .store(values, vec![read(&domain.weighted(multigrid.correction().load(0)))]);
        Ok(Self { values, multigrid, invert, pass_on: device.compile(&pass_on)? })
    }

    /// The kernel that assembles 1 + c·K, where K has this conductance to the walls. A plain box needs none.
    pub fn assembly(&self, domain: &Domain, wall: Expr) -> Option<Kernel> {
        let (operator, c) = (&self.multigrid.finest.operator, Expr::from(Leaf::Scalar(0)));
        let conductances = (0..domain.dimensions).map(|axis| &c * domain.conductance(&1.0.into(), axis));
        self.invert.map(|_| operator.assembly(conductances.collect(), &c * wall, domain.weighted(1.0)))
    }

    /// Divides `values` by 1 + c·K for each of these c.
    fn solve(&self, device: &mut dyn Device, assembly: Option<KernelId>, factors: &[f64]) -> Result<()> {
        let mut assembled = 0.0;
        for &factor in factors.iter().filter(|&&factor| factor > 0.0) {
            if (factor / assembled - 1.0).abs() > 1e-9 {
                [assembly, self.invert]
                    .into_iter()
                    .flatten()
                    .try_for_each(|kernel| device.launch(kernel, &[factor]))?;
                self.multigrid.update(device, factor)?;
                assembled = factor;
            }
            self.multigrid.cycle(device, factor)?;
            device.launch(self.pass_on, &[])?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::expr::Expr;

    fn factors(higher: &[f64], finest: f64) -> Vec<f64> {
        let terms: Vec<Expr> = higher.iter().map(|&term| term.into()).collect();
        super::factors(&terms, finest).iter().map(|factor| factor.constant().unwrap()).collect()
    }

    #[test]
    fn a_square_has_two_equal_factors_which_vanish_with_it() {
        // 1 + 3·K²/8 is 25 at K = 8, and so is (1 + K/2)².
        assert!(factors(&[0.0, 0.375], 8.0).iter().all(|c| (c - 0.5).abs() < 1e-12));
        assert!(factors(&[0.0, 1e-8], 8.0).iter().all(|c| (c / 4e-8 - 1.0).abs() < 1e-5));
        assert_eq!(factors(&[0.0; 3], 8.0), [0.0; 3]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn the_factors_bound_the_polynomial_closely(
            exponents in prop::collection::vec(prop::option::of(-6.0..6.0), 1..4),
            k in -6.0..6.0f64,
        ) {
            let higher: Vec<f64> = exponents.iter().map(|exponent| exponent.map_or(0.0, f64::exp)).collect();
            let polynomial = 1.0 + higher.iter().zip(1..).map(|(term, n)| term * k.exp().powi(n)).sum::<f64>();
            let product: f64 = factors(&higher, 6f64.exp()).iter().map(|c| 1.0 + c * k.exp()).product();
            prop_assert!((1.0 - 1e-12..=4.0).contains(&(product / polynomial)));
        }
    }
}
