//! The stiff solve to a tolerance, where there are no modes: conjugate gradients, preconditioned by the rough solve.

use std::sync::Arc;

use super::{Applied, Polynomial, StiffSolve};
use crate::device::{Array, Device, Kernel};
use crate::discretisation::Planning;
use crate::error::Result;
use crate::expr::Expr;
use crate::solvers::{Application, ConjugateGradients, LinearSolve, LinearSystem, Task};

impl StiffSolve<'_> {
    /// (`shift` + z)⁻¹, to this tolerance.
    pub fn solve_exactly(
        &mut self,
        planning: &mut Planning,
        shift: &Expr,
        vector: &[Expr],
        tolerance: f64,
        into: Array,
    ) -> Result<Applied> {
        if self.has_modes() {
            return self.solve_roughly(planning, shift, vector, into);
        }
        let (solver, solution) = self.conjugate_gradients(planning.device, shift)?;
        // The solver counts each component in its unknown's unit, and its operator is symmetric once weighted by volume.
        let unit = |i: usize| self.numerics.system.scales.unit(i);
        let radius = self.numerics.domain.radius();
        let parts = self.to_components(vector);
        let source = (0..self.count()).map(|i| 1.0 / unit(i) * &parts[i] * &radius).collect();
        planning.launch(&solver.beginning(vec![0.0.into(); self.count()], source, 0.0.into()))?;
        planning.program.push([Task::Linear(LinearSolve {
            solver,
            system: LinearSystem::Stabiliser,
            tolerance,
        })]);
        let solved: Vec<Expr> = (0..self.count()).map(|i| unit(i) * solution.load(i)).collect();

        // x = (v − z·x)/shift, so the potential is z·x/(shift·K).
        let result = |component: usize| match self.is_conserved(component) && self.needs_potentials {
            true => self.numerics.stiffness_terms(component)[1..].iter().map(|term| term / shift).collect(),
            false => vec![1.0.into()],
        };
        let polynomials: Vec<Polynomial> = (0..self.count()).map(result).collect();
        let application = self.polynomial(planning.device, &polynomials, &solved)?;
        planning.store(application, into)?;
        Ok(Applied {
            results: self.to_unknowns(&into.loads()),
            at_zero: self.needs_potentials.then(|| 1.0 / shift),
        })
    }

    /// The solver, and the array of its solution. It is planned once, so all exact solves of a step must have the same `shift`.
    fn conjugate_gradients(
        &mut self,
        device: &mut dyn Device,
        shift: &Expr,
    ) -> Result<(Arc<ConjugateGradients>, Array)> {
        if let Some(planned) = &self.exact {
            return Ok(planned.clone());
        }
        let [solution, cycled] = device.declare_parts([self.count(); 2])?;
        let (domain, cells) = (self.numerics.domain, self.cells);
        let polynomials = self.shifted(shift);
        // Both closures plan kernels through this solver, one after the other.
        let this = std::cell::RefCell::new(&mut *self);
        let operator = |device: &mut dyn Device, direction: Array| {
            let mut application = this.borrow_mut().polynomial(device, &polynomials, &direction.loads())?;
            application.values =
                application.values.iter().map(|value| cells.weighted(domain, value)).collect();
            Ok(application)
        };
        let preconditioner = |device: &mut dyn Device, residual: Array| {
            let parts: Vec<Expr> = residual.loads().iter().map(|part| part / domain.radius()).collect();
            let before = this.borrow_mut().cycle_all(device, shift, &parts, cycled)?;
            Ok(Application { before, last: Kernel::over_cells("cycled"), values: cycled.loads() })
        };
        let solver = ConjugateGradients::plan(device, solution, operator, preconditioner)?;
        Ok(self.exact.insert((Arc::new(solver), solution)).clone())
    }
}
