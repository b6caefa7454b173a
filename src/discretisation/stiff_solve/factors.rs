//! The rough stiff solve where there are no modes. It bounds a + z by a product of factors 1 + c·K, with K = −∇², and divides
//! by each in turn: with one V-cycle, or by conjugate gradients if the result must be a potential.

use std::sync::Arc;

use super::{Applied, Polynomial, StiffSolve};
use crate::device::{Array, Device, Kernel, KernelId};
use crate::discretisation::{Planning, kernel};
use crate::error::Result;
use crate::expr::{Expr, Program};
use crate::solvers::{Cycles, Poisson, StiffSolver, Task, factors};

/// A V-cycle through many grids overshoots the exact solution for some waves. A step that damps those waves too little rings.
/// So a rough solve enlarges each c by up to this share. Measured on drops at rest, for which a tenth is too little.
const CYCLE_MARGIN: f64 = 0.3;
/// The c that gets half of that margin. For a much smaller one the sweeps of the finest grids do all the work.
const DEEP_CYCLE: f64 = 4.0;

impl StiffSolve<'_> {
    /// The c of each factor 1 + c·K of the bound on a polynomial, once that is divided by its constant term.
    pub(super) fn factors_of(&self, terms: &Polynomial) -> Vec<Expr> {
        let higher: Vec<Expr> = terms[1..].iter().map(|term| term / &terms[0]).collect();
        let with_margin = |factor: &Expr| factor * (1.0 + CYCLE_MARGIN * factor / (factor + DEEP_CYCLE));
        factors(&higher, self.largest_eigenvalue()).iter().map(with_margin).collect()
    }

    /// The V-cycles of a rough solve, from components to components.
    pub(super) fn cycle_all(
        &mut self,
        device: &mut dyn Device,
        shift: &Expr,
        parts: &[Expr],
        into: Array,
    ) -> Result<Vec<Task>> {
        let mut tasks = Vec::new();
        for (i, terms) in self.shifted(shift).iter().enumerate() {
            tasks.extend(self.cycle(device, i, &self.factors_of(terms), &(&parts[i] / &terms[0]), into)?);
        }
        Ok(tasks)
    }

    /// Divides a component's `source` by 1 + c·K for each of the `factors` c, with one V-cycle for each.
    pub(super) fn cycle(
        &mut self,
        device: &mut dyn Device,
        component: usize,
        factors: &[Expr],
        source: &Expr,
        into: Array,
    ) -> Result<[Task; 3]> {
        let (solver, assemblies) = self.multigrid(device)?;
        let radius = self.numerics.domain.radius();
        let pose = kernel("pose").store(solver.values, vec![source * &radius]);
        let collect =
            Kernel::over_cells("collect").store_at(into.slot(component), solver.values.load(0) / radius);
        let factors = Program::new(&Vec::from_iter(factors.iter().map(|factor| self.cell_area() * factor)));
        Ok([
            Task::launching(device, &pose)?,
            Task::Cycles(Cycles { solver, assembly: assemblies[component], factors }),
            Task::launching(device, &collect)?,
        ])
    }

    fn multigrid(&mut self, device: &mut dyn Device) -> Result<(Arc<StiffSolver>, Vec<Option<KernelId>>)> {
        if let Some(planned) = &self.multigrid {
            return Ok(planned.clone());
        }
        let (domain, cells) = (self.numerics.domain, self.cells);
        let solver = StiffSolver::plan(device, domain, |expr| cells.with_mask(expr))?;
        let mut assemblies: Vec<Option<KernelId>> = Vec::new();
        for (i, wall) in self.walls.iter().enumerate() {
            let assembly = match self.walls[..i].iter().position(|earlier| earlier == wall) {
                Some(twin) => assemblies[twin],
                None => (solver.assembly(domain, wall.clone()))
                    .map(|kernel| device.compile(&kernel.map_values(|value| cells.with_mask(value))))
                    .transpose()?,
            };
            assemblies.push(assembly);
        }
        Ok(self.multigrid.insert((Arc::new(solver), assemblies)).clone())
    }

    /// Solves (1 + c·K)·x = `source` for a component by conjugate gradients, and returns x. That lasts until the next such
    /// solve. With no `tolerance`, the solve goes only as far as damping the shortest wave needs.
    pub(super) fn solve_factor(
        &self,
        planning: &mut Planning,
        component: usize,
        factor: &Expr,
        source: &Expr,
        tolerance: Option<f64>,
    ) -> Result<Expr> {
        let domain = self.numerics.domain;
        let problem = Poisson {
            name: "stabiliser".into(),
            conductances: (0..domain.dimensions).map(|axis| factor * domain.unit_conductance(axis)).collect(),
            wall: self.cell_area() * factor * &self.walls[component],
            reaction: domain.radius(),
            source: domain.weighted(source),
        };
        let (mut solve, solution) = planning.pose(problem.map(|value| self.cells.with_mask(value)))?;
        // The conductances of a cell sum to half of the largest K. The solver picks its method and its target by that sum.
        solve.stiffness = Some(Program::new([&(0.5 * self.largest_eigenvalue() * factor)]));
        solve.posed.only_damps = tolerance.is_none();
        solve.posed.tolerance = tolerance.unwrap_or(solve.posed.tolerance);
        planning.program.push([Task::Solve(solve)]);
        Ok(solution)
    }

    /// The rough solve where potentials are needed. A factor turns y into x = y − c·K·x, so it adds c·x to the potential.
    /// K magnifies the error of x, so one V-cycle is not enough here.
    pub(super) fn solve_by_factors(
        &mut self,
        planning: &mut Planning,
        shift: &Expr,
        vector: &[Expr],
        into: Array,
    ) -> Result<Applied> {
        let parts = self.to_components(vector);
        for (i, terms) in self.shifted(shift).iter().enumerate() {
            let whole = &parts[i] / &terms[0];
            let mut source = whole.clone();
            let mut potential = Expr::from(0.0);
            for factor in self.factors_of(terms) {
                let tolerance = (!self.is_conserved(i)).then_some(self.numerics.solver_tolerance);
                let solution = self.solve_factor(planning, i, &factor, &source, tolerance)?;
                let stored = if self.is_conserved(i) { &potential + factor * solution } else { solution };
                planning.launch(&Kernel::over_cells("collect").store_at(into.slot(i), stored))?;
                potential = into.load(i);
                source = if self.is_conserved(i) {
                    &whole - self.minus_laplacian(i, &potential)
                } else {
                    into.load(i)
                };
            }
        }
        Ok(Applied { results: self.to_unknowns(&into.loads()), at_zero: Some(1.0 / shift) })
    }
}
