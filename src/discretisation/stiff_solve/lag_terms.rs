//! The two forces from which a step in the cells finds its lag, which `discretisation/lag.rs` defines.
//!
//! ```text
//! resistance = g⁻¹·z·δ        drag = g⁻¹·d
//! ```
//!
//! d is the step's change and δ its correction. g is K = −∇² for a conserved unknown, and 1 for any other.
//! The resistance comes from the stabiliser, and is an error. The drag belongs to the model: it is the force
//! that the motion needs at a unit mobility. Both only enter an estimate, so neither has to be exact.

use super::factors::Convergence;
use super::{Polynomial, StiffSolve};
use crate::device::{Array, Kernel};
use crate::discretisation::Planning;
use crate::error::Result;
use crate::expr::{Expr, divide_or_zero};

/// The relative residual that the solve for the drag may leave.
const DRAG_TOLERANCE: f64 = 0.05;

impl StiffSolve<'_> {
    /// g⁻¹·z·`vector`, for the z that a rough solve with this `shift` really applies.
    ///
    /// All powers of K are nested in one stencil. That is inexact where an adaptive grid changes its level,
    /// which an estimate can bear.
    pub fn resistance(&self, shift: &Expr, vector: &[Expr]) -> Vec<Expr> {
        let components = self.numerics.to_components(vector);
        let mut resistances = Vec::new();
        for (i, nominal) in self.shifted_polynomials(shift).iter().enumerate() {
            // Only the constant term holds the shift, so restoring that term turns a + z into z.
            let mut z = self.polynomial_of_rough_solve(nominal);
            z[0] = self.numerics.z_polynomial(i).swap_remove(0);
            let z_over_g = if self.is_conserved(i) { &z[1..] } else { &z[..] };

            // Horner's rule.
            let mut resistance = Expr::from(0.0);
            for coefficient in z_over_g.iter().rev() {
                resistance = coefficient * &components[i] + self.minus_laplacian(i, &resistance);
            }
            resistances.push(resistance);
        }
        self.numerics.to_unknowns(&resistances)
    }

    /// The polynomial that the rough solve divides by, when it is asked to divide by the `nominal` one.
    fn polynomial_of_rough_solve(&self, nominal: &Polynomial) -> Polynomial {
        if self.has_exact_rough_solve() {
            return nominal.clone();
        }
        // Multiply out p₀·(1 + c₁·K)·(1 + c₂·K)·…
        let mut product = nominal.clone();
        product[1..].fill(0.0.into());
        for c in self.factor_coefficients(nominal) {
            for power in (1..product.len()).rev() {
                product[power] = &product[power] + &c * &product[power - 1];
            }
        }
        if !self.needs_flux_potentials() {
            return product;
        }
        // A step that takes the series divides by the nominal polynomial, and not by the factors' bound on
        // it.
        let takes_series = self.is_mild_enough_for_series();
        nominal.iter().zip(product).map(|(nominal, bound)| takes_series.select(nominal, bound)).collect()
    }

    /// Roughly g⁻¹·`vector`. The conserved unknowns of `vector` must have zero mean. Their results are loads
    /// from `output`.
    pub fn drag(&mut self, planning: &mut Planning, vector: &[Expr], output: Array) -> Result<Vec<Expr>> {
        let conserved: Vec<usize> = (0..self.component_count()).filter(|&i| self.is_conserved(i)).collect();
        let mut drag = vector.to_vec();
        if conserved.is_empty() {
            return Ok(drag);
        }

        if self.has_modes() {
            let application = self.map_waves(planning.device, vector, |wave, amplitude| {
                divide_or_zero(amplitude, wave.k2.clone())
            })?;
            planning.apply_and_store(application, output)?;
            for i in conserved {
                drag[i] = output.load(i);
            }
            return Ok(drag);
        }

        // If c is the square of the box's length, c/(1 + c·K) is within a tenth of K⁻¹ for every wave that
        // fits into the box. So the solvers for the factors 1 + c·K serve here too.
        let longest_side =
            self.numerics.domain.present_axes().iter().map(|axis| axis.size).fold(0.0, f64::max);
        let c = Expr::from(longest_side.powi(2) / self.spacing_squared());
        if self.is_direct() {
            let problem = |i: usize| self.factor_problem(i, [&(1.0 / &c), &1.0.into()], &vector[i]).into();
            let application = self.solve_for_each_component(planning.device, problem)?;
            planning.apply_and_store(application, output)?;
            for i in conserved {
                drag[i] = output.load(i);
            }
            return Ok(drag);
        }
        for i in conserved {
            // Use the solver that the rough solve has planned already.
            if self.needs_flux_potentials() {
                let solution =
                    self.solve_factor(planning, i, &c, &vector[i], Convergence::Tolerance(DRAG_TOLERANCE))?;
                planning.launch(&Kernel::over_cells("collect").store_at(output.slot(i), solution))?;
            } else {
                let tasks =
                    self.cycle_factors(planning.device, i, std::slice::from_ref(&c), &vector[i], output)?;
                planning.program.push(tasks);
            }
            drag[i] = &c * output.load(i);
        }
        Ok(drag)
    }
}
