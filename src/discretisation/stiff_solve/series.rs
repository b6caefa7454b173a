//! Applies a function of z as a Chebyshev series in K = −∇². That needs only stencils, and the host never waits.

use super::{Applied, StiffSolve, at_zero, of_potential};
use crate::device::{Array, Device};
use crate::discretisation::{Planning, Response, Wave, kernel};
use crate::error::Result;
use crate::expr::{Expr, Leaf};
use crate::solvers::{ChebyshevSolver, Task};

/// The error that a Chebyshev series may leave, as a share of the vector that it acts on.
const SERIES_TOLERANCE: f64 = 1e-3;
/// Up to this z a series may do a rough solve. It then errs by at most 3 % of what it lets through of the shortest wave.
const LARGEST_SERIES_STIFFNESS: f64 = 30.0;
/// A series for a potential divides by K, so it takes this K in place of zero.
const LEAST_EIGENVALUE: f64 = 1e-9;
impl StiffSolve<'_> {
    /// A function of z as a Chebyshev series in K.
    pub(super) fn apply_series(
        &mut self,
        planning: &mut Planning,
        response: Response,
        vector: &[Expr],
        into: Array,
    ) -> Result<Applied> {
        // A series for the potential conserves mass, and its error vanishes for long waves. K magnifies that error, so
        // the series is that of the potential times the largest K, and its source is divided by the same.
        let scale =
            |component: usize| if self.is_conserved(component) { self.largest_eigenvalue() } else { 1.0 };
        let function = |component: usize| {
            let k2 = Expr::from(Leaf::Argument).max(LEAST_EIGENVALUE);
            let z = self.stiffness_at(component, &k2);
            let wave = Wave { z, k2, dynamics: self.numerics.system.model.dynamics[component] };
            if self.is_conserved(component) {
                scale(component) * of_potential(response, &wave)
            } else {
                response(&wave)
            }
        };
        let functions: Vec<Expr> = (0..self.count()).map(function).collect();
        let parts = self.to_components(vector);
        let source =
            parts.iter().enumerate().map(|(component, part)| 1.0 / scale(component) * part).collect();
        let solver = self.series_solver(planning.device)?;
        let load = kernel("series-source").store(solver.source, source);
        let series = solver.series(planning.device, &load, &functions, SERIES_TOLERANCE, into)?;
        planning.program.push([Task::Series(series)]);
        Ok(Applied { results: self.to_unknowns(&into.loads()), at_zero: Some(at_zero(response)) })
    }

    /// 1 in a step whose z is so small for every wave that a series can do the rough solve, and else 0.
    pub(super) fn suits_series(&self) -> Expr {
        let of_shortest_wave =
            |component: usize| self.stiffness_at(component, &self.largest_eigenvalue().into());
        let largest = (0..self.count()).map(of_shortest_wave).fold(Expr::from(0.0), |a, b| a.max(b));
        largest.less_than(LARGEST_SERIES_STIFFNESS)
    }

    /// A component's z at an eigenvalue of K.
    fn stiffness_at(&self, component: usize, k2: &Expr) -> Expr {
        let terms = self.numerics.stiffness_terms(component);
        terms.iter().rev().fold(Expr::from(0.0), |higher, term| higher * k2 + term)
    }

    fn series_solver(&mut self, device: &mut dyn Device) -> Result<ChebyshevSolver> {
        if let Some(solver) = &self.series {
            return Ok(solver.clone());
        }
        let laplacian =
            |array: Array| (0..self.count()).map(|i| self.minus_laplacian(i, &array.load(i))).collect();
        let solver = ChebyshevSolver::plan(device, self.count(), laplacian, self.largest_eigenvalue())?;
        Ok(self.series.insert(solver).clone())
    }
}
