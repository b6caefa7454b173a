//! The rough stiff solve where the domain has no modes: an approximate factorisation.
//!
//! a + z is a polynomial p₀ + p₁·K + p₂·K² + … in K = −∇², which is of too high an order for a simple
//! multigrid. So it is bounded from above by a product of Helmholtz operators:
//!
//! ```text
//! a + z ≤ p₀·(1 + c₁·K)·(1 + c₂·K)·…
//! ```
//!
//! The product stabilises a step whenever a + z does. `solvers::bounding_factors` chooses the c, and this
//! file divides by each factor in turn. That takes one V-cycle, or conjugate gradients if the result must be
//! a flux potential.

use std::sync::Arc;

use super::{Polynomial, StiffSolve};
use crate::device::{Array, Device, Kernel, KernelId};
use crate::discretisation::{Planning, noisy_kernel};
use crate::error::Result;
use crate::expr::{Expr, Program};
use crate::solvers::{StiffSolver, Task, VCycles, bounding_factors};

/// A V-cycle through many grids overshoots the exact solution for some waves, and a step that damps those
/// waves too little oscillates. So each c is enlarged by up to this fraction. Measured on drops at rest, for
/// which a tenth is too little.
const MAX_CYCLE_MARGIN: f64 = 0.3;
/// The c that gets half of that margin. A much smaller c needs none, since the sweeps on the finest grids
/// then do all the work.
const HALF_MARGIN_COEFFICIENT: f64 = 4.0;

/// The multigrid solver for 1 + c·K, which all components and all factors share.
#[derive(Clone)]
pub(super) struct FactorMultigrid {
    solver: Arc<StiffSolver>,
    /// For each component, the kernel that assembles the operator with its walls. A plain box needs none.
    assembly_kernels: Vec<Option<KernelId>>,
}

/// When the conjugate gradients for one factor may stop.
#[derive(Clone, Copy)]
pub(super) enum Convergence {
    /// At this relative residual.
    Tolerance(f64),
    /// As soon as the shortest wave is damped enough.
    OnlyDamping,
}

impl StiffSolve<'_> {
    /// The c of each factor in the bound on `polynomial`, with its margin.
    pub(super) fn factor_coefficients(&self, polynomial: &Polynomial) -> Vec<Expr> {
        let normalised: Vec<Expr> = polynomial[1..].iter().map(|term| term / &polynomial[0]).collect();
        let with_margin = |c: &Expr| c * (1.0 + MAX_CYCLE_MARGIN * c / (c + HALF_MARGIN_COEFFICIENT));
        bounding_factors(&normalised, self.largest_eigenvalue()).iter().map(with_margin).collect()
    }

    /// The tasks of a rough solve by V-cycles. Both `sources` and `output` are in the stabiliser's
    /// components.
    pub(super) fn cycle_components(
        &mut self,
        device: &mut dyn Device,
        shift: &Expr,
        sources: &[Expr],
        output: Array,
    ) -> Result<Vec<Task>> {
        let mut tasks = Vec::new();
        for (i, polynomial) in self.shifted_polynomials(shift).iter().enumerate() {
            let coefficients = self.factor_coefficients(polynomial);
            let source = &sources[i] / &polynomial[0];
            tasks.extend(self.cycle_factors(device, i, &coefficients, &source, output)?);
        }
        Ok(tasks)
    }

    /// The tasks that divide `source` by 1 + c·K for each c among the `coefficients`, with one V-cycle for
    /// each. The result goes to this `component` of `output`.
    pub(super) fn cycle_factors(
        &mut self,
        device: &mut dyn Device,
        component: usize,
        coefficients: &[Expr],
        source: &Expr,
        output: Array,
    ) -> Result<[Task; 3]> {
        let FactorMultigrid { solver, assembly_kernels } = self.multigrid(device)?;

        // The solver weights its values by the radius of the cells, and counts lengths in the user's units.
        let radius = self.numerics.domain.radius();
        let store_source = noisy_kernel("pose").store(solver.values, vec![source * &radius]);
        let store_result =
            Kernel::over_cells("collect").store_at(output.slot(component), solver.values.load(0) / radius);
        let in_user_units: Vec<Expr> = coefficients.iter().map(|c| self.spacing_squared() * c).collect();

        let cycles =
            VCycles { solver, assembly: assembly_kernels[component], factors: Program::new(&in_user_units) };
        Ok([
            Task::compile_launch(device, &store_source)?,
            Task::VCycles(cycles),
            Task::compile_launch(device, &store_result)?,
        ])
    }

    /// The shared solver, which is planned at the first call.
    fn multigrid(&mut self, device: &mut dyn Device) -> Result<FactorMultigrid> {
        if let Some(planned) = &self.multigrid {
            return Ok(planned.clone());
        }
        let domain = self.numerics.domain;
        let cells = self.cells;
        let has_walls = !self.wall_conductances.iter().all(Expr::is_zero);
        let solver = StiffSolver::plan(device, domain, has_walls, |formula| cells.with_mask(formula))?;

        let mut assembly_kernels: Vec<Option<KernelId>> = Vec::new();
        for (i, walls) in self.wall_conductances.iter().enumerate() {
            // Components with the same walls share a kernel.
            let earlier_component = self.wall_conductances[..i].iter().position(|earlier| earlier == walls);
            let assembly = if let Some(earlier) = earlier_component {
                assembly_kernels[earlier]
            } else if let Some(kernel) = solver.assembly_kernel(domain, walls.clone()) {
                Some(device.compile(&kernel.map_values(|value| cells.with_mask(value)))?)
            } else {
                None
            };
            assembly_kernels.push(assembly);
        }
        Ok(self.multigrid.insert(FactorMultigrid { solver: Arc::new(solver), assembly_kernels }).clone())
    }

    /// The rough solve for a caller that needs flux potentials. It stores the flux potential of each
    /// conserved component in `output`, and the solution of any other.
    ///
    /// One factor turns y into x = y − c·K·x, so it adds c·x to the flux potential. K magnifies the error of
    /// x, so one V-cycle is not enough here, and each factor takes conjugate gradients.
    pub(super) fn solve_factors_iteratively(
        &self,
        planning: &mut Planning,
        shift: &Expr,
        vector: &[Expr],
        output: Array,
    ) -> Result<()> {
        let components = self.numerics.to_components(vector);
        for (i, polynomial) in self.shifted_polynomials(shift).iter().enumerate() {
            let store = |value: Expr| Kernel::over_cells("collect").store_at(output.slot(i), value);
            let first_source = &components[i] / &polynomial[0];
            let mut source = first_source.clone();

            if self.is_conserved(i) {
                let mut flux_potential = Expr::from(0.0);
                for c in self.factor_coefficients(polynomial) {
                    let x = self.solve_factor(planning, i, &c, &source, Convergence::OnlyDamping)?;
                    planning.launch(&store(&flux_potential + c * x))?;
                    flux_potential = output.load(i);
                    // The next factor starts from what the fluxes so far leave, and not from the inexact x.
                    source = &first_source - self.minus_laplacian(i, &flux_potential);
                }
            } else {
                let convergence = Convergence::Tolerance(self.numerics.solver_tolerance);
                for c in self.factor_coefficients(polynomial) {
                    let x = self.solve_factor(planning, i, &c, &source, convergence)?;
                    planning.launch(&store(x))?;
                    source = output.load(i);
                }
            }
        }
        Ok(())
    }

    /// Solves (1 + `c`·K)·x = `source` for one component by conjugate gradients. Returns the load of x, which
    /// the next Poisson solve overwrites.
    pub(super) fn solve_factor(
        &self,
        planning: &mut Planning,
        component: usize,
        c: &Expr,
        source: &Expr,
        convergence: Convergence,
    ) -> Result<Expr> {
        let problem = self.factor_problem(component, [&1.0.into(), c], source);
        let (mut solve, solution) = planning.compile_poisson(problem, None)?;

        // The solver picks its method and its target by the sum of a cell's conductances, which is c times
        // half of the largest eigenvalue of K.
        solve.stiffness = Some(Program::new([&(0.5 * self.largest_eigenvalue() * c)]));
        solve.problem.only_damps = matches!(convergence, Convergence::OnlyDamping);
        if let Convergence::Tolerance(tolerance) = convergence {
            solve.problem.tolerance = tolerance;
        }
        planning.program.push([Task::Poisson(solve)]);
        Ok(solution)
    }
}
