//! The stiff solve to a tolerance, where the domain has no modes.
//!
//! ```text
//! (a + z)·x = v
//! ```
//!
//! a is the shift, and z is a polynomial in K = −∇². Conjugate gradients (Hestenes and Stiefel 1952) solve
//! this for all components at once, with the V-cycles of the rough solve as the preconditioner.

use std::cell::RefCell;
use std::sync::Arc;

use super::{Polynomial, StiffResult, StiffSolve};
use crate::device::{Array, Device, Kernel};
use crate::discretisation::Planning;
use crate::error::Result;
use crate::expr::Expr;
use crate::solvers::{ConjugateGradients, LinearSolve, LinearSystem, OperatorApplication, Task};

/// The conjugate gradients for one shift, and the array in which they leave x.
#[derive(Clone)]
pub(super) struct ExactSolver {
    solver: Arc<ConjugateGradients>,
    solution: Array,
}

impl StiffSolve<'_> {
    /// Applies (`shift` + z)⁻¹ to `vector`, to this relative `tolerance`.
    pub fn solve_exactly(
        &mut self,
        planning: &mut Planning,
        shift: &Expr,
        vector: &[Expr],
        tolerance: f64,
        output: Array,
    ) -> Result<StiffResult> {
        if self.has_exact_rough_solve() {
            return self.solve_roughly(planning, shift, vector, output);
        }
        let count = self.component_count();
        let ExactSolver { solver, solution } = self.exact_solver(planning.device, shift)?;

        // The solver counts each component in the unit of its unknown. Each equation is weighted by the
        // radius of its cell, which makes the operator symmetric around an axis too.
        let unit = |i: usize| self.numerics.system.scales.unit(i);
        let radius = self.numerics.domain.radius();
        let components = self.numerics.to_components(vector);
        let right_side = (0..count).map(|i| 1.0 / unit(i) * &components[i] * &radius).collect();
        let first_guess = vec![0.0.into(); count];
        planning.launch(&solver.start_kernel(first_guess, right_side, 0.0.into()))?;
        let solve = LinearSolve { solver, system: LinearSystem::Stabiliser, tolerance };
        planning.program.push([Task::Linear(solve)]);
        let x: Vec<Expr> = (0..count).map(|i| unit(i) * solution.load(i)).collect();

        // The result is a polynomial in K times x. Since x = v/a − (z/a)·x, the flux potential is z/(a·K)·x.
        let result_from_x = |component: usize| {
            if self.is_conserved(component) && self.needs_flux_potentials() {
                self.numerics.z_polynomial(component)[1..].iter().map(|term| term / shift).collect()
            } else {
                vec![1.0.into()]
            }
        };
        let polynomials: Vec<Polynomial> = (0..count).map(result_from_x).collect();
        let application = self.apply_polynomials(planning.device, &polynomials, &x)?;
        planning.apply_and_store(application, output)?;
        let f_at_zero = self.needs_flux_potentials().then(|| 1.0 / shift);
        Ok(StiffResult::stored(self.load_unknowns(output), f_at_zero))
    }

    /// The solver is planned at the first call, so all exact solves of a step must have the same `shift`.
    fn exact_solver(&mut self, device: &mut dyn Device, shift: &Expr) -> Result<ExactSolver> {
        if let Some(planned) = &self.exact_solver {
            return Ok(planned.clone());
        }
        let domain = self.numerics.domain;
        let cells = self.cells;
        let polynomials = self.shifted_polynomials(shift);
        let [solution, preconditioned] = device.declare_parts([self.component_count(); 2])?;

        // Both closures need `self` mutably, but they are called one after the other.
        let stiff = RefCell::new(&mut *self);
        let operator = |device: &mut dyn Device, direction: Array| {
            let mut product =
                stiff.borrow_mut().apply_polynomials(device, &polynomials, &direction.loads())?;
            product.values = product.values.iter().map(|value| cells.weighted(domain, value)).collect();
            Ok(product)
        };
        let preconditioner = |device: &mut dyn Device, residual: Array| {
            let unweighted: Vec<Expr> =
                residual.loads().iter().map(|value| value / domain.radius()).collect();
            let before = stiff.borrow_mut().cycle_components(device, shift, &unweighted, preconditioned)?;
            Ok(OperatorApplication {
                before,
                last: Kernel::over_cells("cycled"),
                values: preconditioned.loads(),
            })
        };
        let solver = ConjugateGradients::plan(device, solution, operator, preconditioner)?;
        Ok(self.exact_solver.insert(ExactSolver { solver: Arc::new(solver), solution }).clone())
    }
}
