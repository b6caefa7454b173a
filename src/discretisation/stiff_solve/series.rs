//! Applies any function f of z as a Chebyshev series in K = −∇², where the domain has no modes.
//!
//! z is a polynomial in K, so f(z) is a function of K. `solvers/chebyshev.rs` expands that function over the
//! eigenvalues of K, anew in each step. Each term takes one pass of a stencil, and the host never waits. The
//! larger z is, the more terms it takes.

use super::{StiffResult, StiffSolve, flux_potential_factor, value_at_zero};
use crate::device::{Array, Device};
use crate::discretisation::{Planning, TransferFunction, Wave, noisy_kernel};
use crate::error::Result;
use crate::expr::{Expr, Leaf};
use crate::solvers::{ChebyshevSolver, Task};

/// The error that a series may leave, relative to the vector that it acts on.
const SERIES_TOLERANCE: f64 = 1e-3;
/// While z is below this for every wave, a series may do the rough solve. The solve then lets about 1/30 of
/// the shortest wave through, so the series errs by at most 3 % of that.
const MAX_Z_FOR_SERIES_SOLVE: f64 = 30.0;
/// The factor of a flux potential divides by K, so this eigenvalue stands in for zero.
const MIN_EIGENVALUE: f64 = 1e-9;

impl StiffSolve<'_> {
    /// Applies a function of z to `vector` by a series.
    ///
    /// A conserved unknown always gets its flux potential. The truncated series then conserves mass exactly,
    /// and its error vanishes for long waves.
    pub(super) fn apply_series(
        &mut self,
        planning: &mut Planning,
        function: TransferFunction,
        vector: &[Expr],
        output: Array,
    ) -> Result<StiffResult> {
        // The solver puts each eigenvalue of K in the place of `Leaf::Argument`.
        let k2 = Expr::from(Leaf::Argument).max(MIN_EIGENVALUE);

        let mut functions_of_k = Vec::new();
        let mut sources = Vec::new();
        for (component, value) in self.numerics.to_components(vector).into_iter().enumerate() {
            let dynamics = self.numerics.system.model.dynamics[component];
            let wave = Wave { z: self.z_at(component, &k2), k2: k2.clone(), dynamics };
            if self.is_conserved(component) {
                // K will magnify the error of the flux potential by up to its largest eigenvalue. Moving that
                // factor from the source into the function makes the tolerance hold for the final result.
                let scale = self.largest_eigenvalue();
                functions_of_k.push(scale * flux_potential_factor(function, &wave));
                sources.push(1.0 / scale * value);
            } else {
                functions_of_k.push(function(&wave));
                sources.push(value);
            }
        }

        let solver = self.series_solver(planning.device)?;
        let store_sources = noisy_kernel("series-source").store(solver.source, sources);
        let series =
            solver.series(planning.device, &store_sources, &functions_of_k, SERIES_TOLERANCE, output)?;
        planning.program.push([Task::Series(series)]);
        Ok(StiffResult::stored(self.load_unknowns(output), Some(value_at_zero(function))))
    }

    /// A formula of the launch scalars. It is 1 in a step whose z is so small for every wave that a series
    /// can do the rough solve, and 0 in any other step.
    pub(super) fn is_mild_enough_for_series(&self) -> Expr {
        let shortest_wave = Expr::from(self.largest_eigenvalue());
        let mut largest_z = Expr::from(0.0);
        for component in 0..self.component_count() {
            largest_z = largest_z.max(self.z_at(component, &shortest_wave));
        }
        largest_z.less_than(MAX_Z_FOR_SERIES_SOLVE)
    }

    /// One component's z at the eigenvalue `k2` of K, by Horner's rule.
    fn z_at(&self, component: usize, k2: &Expr) -> Expr {
        let polynomial = self.numerics.z_polynomial(component);
        polynomial
            .iter()
            .rev()
            .fold(Expr::from(0.0), |higher_terms, coefficient| higher_terms * k2 + coefficient)
    }

    /// The shared solver, which is planned at the first call.
    fn series_solver(&mut self, device: &mut dyn Device) -> Result<ChebyshevSolver> {
        if let Some(solver) = &self.series_solver {
            return Ok(solver.clone());
        }
        let count = self.component_count();
        let apply_k = |array: Array| (0..count).map(|i| self.minus_laplacian(i, &array.load(i))).collect();
        let solver = ChebyshevSolver::plan(device, count, apply_k, self.largest_eigenvalue())?;
        Ok(self.series_solver.insert(solver).clone())
    }
}
