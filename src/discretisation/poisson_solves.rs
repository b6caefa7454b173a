//! Chooses the solver for each Poisson problem of a run, and records the choice for `spinodal check`.
//!
//! A problem is solved directly if it separates, and else by conjugate gradients with multigrid.

use std::sync::Arc;

use serde::Serialize;

use super::{Numerics, Planning};
use crate::device::{Kernel, SlabThickness, registers};
use crate::domain::Solver;
use crate::error::Result;
use crate::expr::Expr;
use crate::grid::AXIS_NAMES;
use crate::solvers::{
    DirectProblem, DirectSolver, Obstacle, OperatorApplication, Poisson, PoissonSolve, PoissonSolver,
    Separation, Task,
};

/// How one of a run's linear systems is solved, and why. The names are keys of `spinodal check --json`.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct SolverChoice {
    /// What is solved for.
    pub unknown: String,
    /// "transforms", "banded" or "multigrid".
    pub solver: &'static str,
    pub reason: String,
}

impl Planning<'_> {
    /// Records the choice for an unknown, unless one has been recorded for it already.
    pub fn record_choice(&mut self, unknown: &str, solver: &'static str, reason: impl Into<String>) {
        if self.solvers.choices.iter().all(|choice| choice.unknown != unknown) {
            self.solvers.choices.push(SolverChoice {
                unknown: unknown.to_owned(),
                solver,
                reason: reason.into(),
            });
        }
    }

    /// Adds a clause to the reason that has been recorded for an unknown.
    pub fn add_to_reason(&mut self, unknown: &str, clause: &str) {
        for choice in self.solvers.choices.iter_mut().filter(|choice| choice.unknown == unknown) {
            choice.reason = format!("{}, and {clause}", choice.reason);
        }
    }

    /// How some problems separate on this device, or why they do not.
    pub fn separate(&self, problems: &[&Poisson]) -> std::result::Result<Separation, Obstacle> {
        let mut banded_axes = self.numerics.domain.banded_axes();
        if let Some(thickness) = self.device.slab_thickness() {
            banded_axes.retain(|&axis| axis != Some(0));
            if thickness == SlabThickness::Thick && self.numerics.domain.solver == Solver::Auto {
                banded_axes.sort_by_key(Option::is_none);
            }
        }
        Separation::find(problems, self.numerics.domain, &banded_axes)
    }

    /// Plans one direct solve for all the problems. Returns `None` if they do not separate alike.
    pub fn solve_directly(&mut self, problems: &[DirectProblem]) -> Result<Option<OperatorApplication>> {
        let operators: Vec<&Poisson> = problems.iter().map(|problem| &problem.poisson).collect();
        let Ok(separation) = self.separate(&operators) else { return Ok(None) };
        self.record_separation(&operators[0].name, &separation);
        let transit = self.scratch_transit(problems.len())?;
        let solver =
            DirectSolver { domain: self.numerics.domain, problems, separation: &separation, transit };
        solver.plan(self.device).map(Some)
    }

    /// Records that an unknown is solved directly.
    pub fn record_separation(&mut self, unknown: &str, separation: &Separation) {
        let domain = self.numerics.domain;
        let Some(axis) = separation.banded_axis else { return self.record_transforms(unknown) };
        let reason = if axis == 0 && domain.is_radial() {
            "the radius x has no transform".to_owned()
        } else if domain.solver == Solver::Banded {
            "grid.solver asks for it".to_owned()
        } else if self.device.slab_thickness() == Some(SlabThickness::Thick) && domain.solver == Solver::Auto
        {
            "ranks then exchange only a few planes".to_owned()
        } else {
            format!("no transform suits the walls or the coefficients along {}", AXIS_NAMES[axis])
        };
        self.record_choice(unknown, "banded", reason);
    }

    /// Records that an unknown is solved by transforms along all axes.
    pub fn record_transforms(&mut self, unknown: &str) {
        self.record_choice(unknown, "transforms", "cosines or sines suit every axis");
    }

    /// Why a problem has no direct solve.
    pub fn reason_for_multigrid(&self, problem: &Poisson) -> &'static str {
        let domain = self.numerics.domain;
        if domain.is_masked {
            "the domain has a mask"
        } else if domain.is_adaptive() {
            "the grid is adaptive"
        } else if domain.solver == Solver::Multigrid {
            "grid.solver asks for it"
        } else if self.separate(&[problem]) == Err(Obstacle::VaryingCoefficients) {
            "its coefficients change as the run goes on"
        } else if domain.is_radial() && self.device.slab_thickness().is_some() {
            "ranks have no banded solve along the radius"
        } else {
            "its walls or its coefficients suit no transform along an axis that cannot be banded"
        }
    }

    /// Plans the solve of a problem by the fastest solver that applies. The solution of a closed problem has
    /// the mean zero. An iterative solve starts from the `guess`, if there is one.
    pub fn solve_poisson(&mut self, problem: Poisson, guess: Option<&Expr>) -> Result<OperatorApplication> {
        if let Some(direct) = self.solve_directly(&[problem.clone().into()])? {
            return Ok(direct);
        }
        let is_closed = problem.is_closed();
        let (solve, mut solution) = self.compile_poisson(problem, guess)?;
        let mut before = vec![Task::Poisson(solve)];
        if is_closed {
            let [mean, ..] = registers::SOLVER;
            let average = self.cells.averaging_kernel(self.numerics.domain, &[solution.clone()], &[mean]);
            before.push(self.compile_task(&average)?);
            solution = solution - mean;
        }
        let values = vec![self.cells.masked(solution, 0.0)];
        Ok(OperatorApplication { before, last: Kernel::over_cells("solved"), values })
    }

    /// Compiles a problem for the shared iterative solver. Returns the solve, which the caller must add to a
    /// list of tasks, and the formula of its solution. The next iterative solve overwrites that solution.
    pub fn compile_poisson(
        &mut self,
        problem: Poisson,
        guess: Option<&Expr>,
    ) -> Result<(PoissonSolve, Expr)> {
        self.record_choice(&problem.name, "multigrid", self.reason_for_multigrid(&problem));
        let solver = self.poisson_solver()?;
        let problem = solver.compile(self.device, problem, guess)?;
        let solution = solver.solution.load(0) + guess.cloned().unwrap_or(0.0.into());
        Ok((PoissonSolve { solver, problem, stiffness: None, last_iterations: None }, solution))
    }

    fn poisson_solver(&mut self) -> Result<Arc<PoissonSolver>> {
        if let Some(solver) = &self.solvers.poisson {
            return Ok(solver.clone());
        }
        let Numerics { domain, solver_tolerance, precision, .. } = self.numerics;
        let cell_weight = self.cells.weighted(domain, 1.0);
        let solver = PoissonSolver::plan(self.device, domain, cell_weight, solver_tolerance, precision)?;
        Ok(self.solvers.poisson.insert(Arc::new(solver)).clone())
    }
}
