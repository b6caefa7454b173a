//! Applies a `HighPass` filter exactly, by two direct solves of fourth order.
//!
//! K is the squared wavenumber of a wave, and z is the step times its stabiliser. The filter passes the waves with z
//! above z₀ and K above K₀, times a constant gain that is left out here. Write z = g·(A + B·K), where g is K for a
//! conserved component and 1 for any other. With c = A/B and w = z₀/B, the filter is
//!
//! ```text
//! 1/(1 + (z₀/z)² + (K₀/K)²) = K²·(K + c)²/D        D = (K + c)²·(K² + K₀²) + w²·(K/g)²
//! ```
//!
//! The host factors the quartic D into quadratics q₁·q₂ in each step, since A and B follow the step. The filter
//! is then K²/q₁ times (K + c)²/q₂. Each of those is a constant plus a fraction (n₀ + n₁·K)/q, which is what one banded
//! solve gives. q₁ has the smaller roots, so that neither factor is much above 1.

use super::{StiffResult, StiffSolve};
use crate::device::{Array, FourthOrder, scalars};
use crate::discretisation::{HighPass, Planning};
use crate::error::Result;
use crate::expr::{Expr, Program};
use crate::solvers::{DirectProblem, FactoredQuartics, OperatorApplication, Task};

/// B is kept above this share of A + z₀, so that c² and w² stay within the range of f32.
const LEAST_SLOPE_SHARE: f64 = 1e-12;

/// The function (n₀ + n₁·K + n₂·K²)/(K² + s·K + p) of K.
struct Fraction {
    numerator: [Expr; 3],
    sum: Expr,
    product: Expr,
}

impl StiffSolve<'_> {
    /// Applies the `filter` to `vector`.
    pub fn apply_high_pass(
        &mut self,
        planning: &mut Planning,
        filter: HighPass,
        vector: &[Expr],
        output: Array,
    ) -> Result<StiffResult> {
        let system = self.numerics.system;
        if !self.is_direct() || system.has_bending() {
            return self.apply_function(planning, &|wave| filter.factor(wave), vector, output);
        }

        let first_free_scalar = scalars::count(system.group_dynamics().len());
        let mut quartics = Vec::new();
        let mut first_factors = Vec::new();
        let mut second_factors = Vec::new();
        for component in 0..self.component_count() {
            let (quartic, c) = self.denominator(filter, component);
            quartics.extend(quartic);
            let [smaller, larger] = FactoredQuartics::factors(first_free_scalar, component);

            // A flow wants the result as the Laplacian of a *flux potential*, which is the result over −K.
            let is_flux_potential = self.needs_flux_potentials() && self.is_conserved(component);
            let numerator =
                if is_flux_potential { [0.0, -filter.gain, 0.0] } else { [0.0, 0.0, filter.gain] };
            first_factors.push(Fraction {
                numerator: numerator.map(Expr::from),
                sum: smaller.sum,
                product: smaller.product,
            });
            second_factors.push(Fraction {
                numerator: [c.sq(), 2.0 * c, 1.0.into()],
                sum: larger.sum,
                product: larger.product,
            });
        }

        let first = self.apply_fractions(planning, &first_factors, &self.numerics.to_components(vector))?;
        let mut tasks = first.stored_in(planning.device, output)?;
        let second = self.apply_fractions(planning, &second_factors, &output.loads())?;
        tasks.extend(second.before);

        let factored = FactoredQuartics { coefficients: Program::new(&quartics), tasks };
        let values = self.numerics.to_unknowns(&second.values);
        let application =
            OperatorApplication { before: vec![Task::Factored(factored)], last: second.last, values };
        Ok(StiffResult::of_application(
            planning,
            application,
            output,
            self.needs_flux_potentials().then(|| 0.0.into()),
        ))
    }

    /// The coefficients of a component's D from the constant term on, without the leading 1. Also returns its c.
    fn denominator(&self, filter: HighPass, component: usize) -> ([Expr; 4], Expr) {
        let z = self.numerics.z_polynomial(component);
        let [constant, slope] = [&z[z.len() - 2], &z[z.len() - 1]];
        let slope = slope.max(LEAST_SLOPE_SHARE * (constant + filter.half_z));
        let c = constant / &slope;
        let k0_squared = filter.half_k2.powi(2);

        let mut quartic = [k0_squared * c.sq(), 2.0 * k0_squared * &c, c.sq() + k0_squared, 2.0 * &c];
        let power = if self.is_conserved(component) { 0 } else { 2 };
        quartic[power] = &quartic[power] + (filter.half_z / slope).sq();
        (quartic, c)
    }

    /// Plans the direct solve that applies one fraction to each of the `components`.
    fn apply_fractions(
        &self,
        planning: &mut Planning,
        fractions: &[Fraction],
        components: &[Expr],
    ) -> Result<OperatorApplication> {
        let remainder = |i: usize| {
            let Fraction { numerator: [n0, n1, n2], sum, product } = &fractions[i];
            let fourth_order = FourthOrder {
                mass: self.numerics.domain.radius(),
                sum: sum.clone(),
                product: product.clone(),
                numerator: [n0 - n2 * product, n1 - n2 * sum],
            };
            DirectProblem {
                fourth_order: Some(fourth_order),
                ..self.laplacian_problem(i, &components[i]).into()
            }
        };
        let mut solve = self.solve_for_each_component(planning.device, remainder)?;
        for ((value, fraction), component) in solve.values.iter_mut().zip(fractions).zip(components) {
            *value = &*value + &fraction.numerator[2] * component;
        }
        Ok(solve)
    }
}
