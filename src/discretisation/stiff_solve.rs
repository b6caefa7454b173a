//! Functions of z for a state in the cells, above all the stiff solve (a + z)⁻¹.
//!
//! z is a polynomial in K = −∇², with lengths counted in cells along x. There are these ways to apply a function of it:
//!
//! | Where | What | Method |
//! | --- | --- | --- |
//! | A box that has modes | Any function | A pair of transforms |
//! | Elsewhere | A rough solve | a + z is bounded by a product of factors 1 + c·K, and each takes one V-cycle. In a flow that needs fluxes, each takes a few iterations. |
//! | | An exact solve | Conjugate gradients, with the rough solve as the preconditioner |
//! | | Any other function | A Chebyshev series in K |
//!
//! For a conserved unknown z is zero at K = 0. So f(z)·v = f(0)·v − K·q for some *potential* q, which says that the function
//! only moves matter down the gradient of q. It is no chemical potential.
//! A flow that needs those fluxes asks for q in place of the result.

use std::sync::Arc;

use super::{Cells, Numerics, Planning, Response, Wave};
use crate::device::{Array, Basis, Content, Device, Kernel, KernelId};
use crate::error::Result;
use crate::expr::{Expr, Leaf, Program, Variable, divgrad, matrix, ratio};
use crate::models::Dynamics;
use crate::solvers::{
    Application, ChebyshevSolver, ConjugateGradients, Cycles, LinearSolve, LinearSystem, Poisson,
    StiffSolver, Task, factors,
};

/// The error that a Chebyshev series may leave, as a share of the vector that it acts on.
const SERIES_TOLERANCE: f64 = 1e-3;
/// A series for a potential divides by K, so it takes this K in place of zero.
const LEAST_EIGENVALUE: f64 = 1e-9;
/// The share of its residual that the solve for K⁻¹ may leave. Its result only enters an estimate.
const ESTIMATE_TOLERANCE: f64 = 0.05;

/// A V-cycle through many grids overshoots the exact solution for some waves. A step that damps those waves too little rings.
/// So a rough solve enlarges each c by up to this share. Measured on drops at rest, for which a tenth is too little.
const CYCLE_MARGIN: f64 = 0.3;
/// The c that gets half of that margin. For a much smaller one the sweeps of the finest grids do all the work.
const DEEP_CYCLE: f64 = 4.0;

/// The terms of a polynomial in K, from the constant on.
type Polynomial = Vec<Expr>;

/// A function f of z, applied to a vector v.
pub struct Applied {
    /// For each unknown: f(z)·v, or its potential q if it is conserved and `at_zero` is there.
    pub results: Vec<Expr>,
    /// f(0), if the results of the conserved unknowns are potentials.
    pub at_zero: Option<Expr>,
}

pub struct StiffSolve<'a> {
    numerics: Numerics<'a>,
    cells: Cells,
    /// Whether the results of conserved unknowns must be potentials.
    needs_potentials: bool,
    /// If the box has modes.
    transit: Option<Array>,
    /// For each component, the conductance of K to the walls that hold its value.
    walls: Vec<Expr>,
    /// The solvers, each planned when it is first needed. The V-cycles have a kernel of assembly for each component.
    multigrid: Option<(Arc<StiffSolver>, Vec<Option<KernelId>>)>,
    exact: Option<(Arc<ConjugateGradients>, Array)>,
    series: Option<ChebyshevSolver>,
    /// Hold the partial results of a polynomial.
    partials: Vec<Array>,
}

impl<'a> StiffSolve<'a> {
    pub fn new(planning: &mut Planning<'a>, needs_potentials: bool) -> Result<Self> {
        let (numerics, cells) = (planning.numerics, planning.cells);
        let count = numerics.system.model.unknowns();
        // No flux of a conserved unknown crosses a wall, even one that holds its value.
        let wall = |i: usize| match numerics.system.model.dynamics[i] {
            Dynamics::Relaxing => cells.with_mask(&numerics.domain.conductance_to_walls(|_| 1.0.into(), i)),
            Dynamics::Conserved => 0.0.into(),
        };
        Ok(Self {
            numerics,
            cells,
            needs_potentials,
            transit: (!numerics.system.needs_multigrid).then(|| planning.transit(count)).transpose()?,
            walls: (0..count).map(wall).collect(),
            multigrid: None,
            exact: None,
            series: None,
            partials: Vec::new(),
        })
    }

    pub fn has_modes(&self) -> bool {
        self.transit.is_some()
    }

    fn count(&self) -> usize {
        self.walls.len()
    }

    fn is_conserved(&self, component: usize) -> bool {
        self.numerics.system.model.dynamics[component] == Dynamics::Conserved
    }

    fn to_components(&self, vector: &[Expr]) -> Vec<Expr> {
        matrix::times(&self.numerics.system.stiffness.inverse_basis, vector)
    }

    fn to_unknowns(&self, parts: &[Expr]) -> Vec<Expr> {
        matrix::times(&self.numerics.system.stiffness.basis, parts)
    }

    /// The square of a cell's length, by which K here differs from that of the solvers.
    fn cell_area(&self) -> f64 {
        self.numerics.unit().powi(2)
    }

    fn largest_eigenvalue(&self) -> f64 {
        (self.numerics.domain.largest_eigenvalue() * self.cell_area()).max(1.0)
    }

    /// K = −∇² of a component's `value`.
    pub fn minus_laplacian(&self, component: usize, value: &Expr) -> Expr {
        let sealed = self.numerics.domain.sealed();
        let inner = self.cells.with_mask(&sealed.discretise(&divgrad(-self.cell_area(), Expr::field(0))));
        let inner = inner.assigning(|variable| (variable == Variable::State(0)).then(|| value.clone()));
        inner + self.cell_area() * &self.walls[component] / sealed.radius() * value
    }

    /// `shift` + z for each component.
    fn shifted(&self, shift: &Expr) -> Vec<Polynomial> {
        let of_component = |component: usize| {
            let mut terms = self.numerics.stiffness_terms(component);
            terms[0] = &terms[0] + shift;
            terms
        };
        (0..self.count()).map(of_component).collect()
    }

    /// The c of each factor 1 + c·K of the bound on a polynomial, once that is divided by its constant term.
    fn factors_of(&self, terms: &Polynomial) -> Vec<Expr> {
        let higher: Vec<Expr> = terms[1..].iter().map(|term| term / &terms[0]).collect();
        let with_margin = |factor: &Expr| factor * (1.0 + CYCLE_MARGIN * factor / (factor + DEEP_CYCLE));
        factors(&higher, self.largest_eigenvalue()).iter().map(with_margin).collect()
    }

    /// Changes each mode of `vector`. The returned kernel receives the result.
    fn in_modes(
        &self,
        device: &mut dyn Device,
        vector: &[Expr],
        change: impl Fn(&Wave, Expr) -> Expr,
    ) -> Result<Application> {
        let transit = self.transit.expect("only a box with modes is transformed");
        let received: Vec<Expr> = (0..self.count()).map(Expr::field).collect();
        let send = super::planning::kernel("stiff-source").through(transit).send(vector.to_vec());
        let filter =
            Kernel::new("stiff", Basis::Modes).through(transit).send(self.numerics.filter(&received, change));
        Ok(Application {
            before: vec![Task::launching(device, &send)?, Task::launching(device, &filter)?],
            last: Kernel::over_cells("stiff-result").through(transit),
            values: received,
        })
    }

    /// Any function of z. It leaves its results in `into`, as all the following do.
    pub fn apply(
        &mut self,
        planning: &mut Planning,
        response: Response,
        vector: &[Expr],
        into: Array,
    ) -> Result<Applied> {
        let at_zero = response(&Wave { z: 0.0.into(), k2: 0.0.into(), dynamics: Dynamics::Conserved });
        let potential = |wave: &Wave| ratio(&at_zero - response(wave), wave.k2.clone());
        if self.has_modes() {
            let factor = |wave: &Wave| match wave.dynamics {
                Dynamics::Conserved if self.needs_potentials => potential(wave),
                _ => response(wave),
            };
            let application = self.in_modes(planning.device, vector, |wave, part| factor(wave) * part)?;
            planning.store(application, into)?;
            return Ok(Applied { results: into.loads(), at_zero: self.needs_potentials.then_some(at_zero) });
        }
        // A series for the potential conserves mass, and its error vanishes for long waves.
        let function = |component: usize| {
            let k2 = Expr::from(Leaf::Argument).max(LEAST_EIGENVALUE);
            let terms = self.numerics.stiffness_terms(component);
            let z = terms.iter().rev().fold(Expr::from(0.0), |higher, term| higher * &k2 + term);
            let wave = Wave { z, k2, dynamics: self.numerics.system.model.dynamics[component] };
            if self.is_conserved(component) {
                self.largest_eigenvalue() * potential(&wave)
            } else {
                response(&wave)
            }
        };
        let functions: Vec<Expr> = (0..self.count()).map(function).collect();
        let solver = self.series_solver(planning.device)?;
        let load = Kernel::over_cells("series-source").store(solver.source, self.to_components(vector));
        let series = solver.series(planning.device, &load, &functions, SERIES_TOLERANCE, into)?;
        planning.program.push([Task::Series(series)]);
        let scale = |i: usize| if self.is_conserved(i) { 1.0 / self.largest_eigenvalue() } else { 1.0 };
        let parts: Vec<Expr> = (0..self.count()).map(|i| scale(i) * into.load(i)).collect();
        Ok(Applied { results: self.to_unknowns(&parts), at_zero: Some(at_zero) })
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

    /// z itself, by stencils.
    pub fn multiply(&mut self, planning: &mut Planning, vector: &[Expr], into: Array) -> Result<Applied> {
        let of_component = |component: usize| {
            let terms = self.numerics.stiffness_terms(component);
            if self.is_conserved(component) { terms[1..].iter().map(|term| -term).collect() } else { terms }
        };
        let polynomials: Vec<Polynomial> = (0..self.count()).map(of_component).collect();
        let application = self.polynomial(planning.device, &polynomials, &self.to_components(vector))?;
        planning.store(application, into)?;
        Ok(Applied { results: self.to_unknowns(&into.loads()), at_zero: Some(0.0.into()) })
    }

    /// Applies a polynomial to each component by Horner's rule, with a pass for each power of K. Nesting K in one kernel
    /// would not give the square of K where an adaptive grid changes its level.
    fn polynomial(
        &mut self,
        device: &mut dyn Device,
        polynomials: &[Polynomial],
        parts: &[Expr],
    ) -> Result<Application> {
        let degree = polynomials.iter().map(Vec::len).max().unwrap_or(1) - 1;
        let term =
            |i: usize, power: usize| polynomials[i].get(power).map_or(0.0.into(), |term| term * &parts[i]);
        let mut values: Vec<Expr> = (0..self.count()).map(|i| term(i, degree)).collect();
        let mut before = Vec::new();
        for (pass, power) in (0..degree).rev().enumerate() {
            if pass > 0 {
                if self.partials.len() < pass {
                    self.partials.push(device.declare(Content::Cells, self.count())?);
                }
                let partial = self.partials[pass - 1];
                before.push(Task::launching(
                    device,
                    &Kernel::over_cells("stiff-power").store(partial, values),
                )?);
                values = partial.loads();
            }
            values =
                (0..self.count()).map(|i| term(i, power) + self.minus_laplacian(i, &values[i])).collect();
        }
        Ok(Application { before, last: Kernel::over_cells("stiff"), values })
    }

    /// Roughly (`shift` + z)⁻¹.
    pub fn solve_roughly(
        &mut self,
        planning: &mut Planning,
        shift: &Expr,
        vector: &[Expr],
        into: Array,
    ) -> Result<Applied> {
        if self.has_modes() {
            return self.apply(planning, &|wave| 1.0 / (shift + &wave.z), vector, into);
        }
        if self.needs_potentials {
            return self.solve_by_factors(planning, shift, vector, into);
        }
        let Application { before, values, .. } = self.preconditioner(planning.device, shift, vector, into)?;
        planning.program.push(before);
        Ok(Applied { results: values, at_zero: None })
    }

    /// The rough solve as a linear operator, for use inside an iteration. `spare` is needed only where there are no modes.
    pub fn preconditioner(
        &mut self,
        device: &mut dyn Device,
        shift: &Expr,
        vector: &[Expr],
        spare: Array,
    ) -> Result<Application> {
        if self.has_modes() {
            return self.in_modes(device, vector, |wave, part| part / (shift + &wave.z));
        }
        let mut before = Vec::new();
        let mut parts = self.to_components(vector);
        // Each component has a kernel of its own, and these should not all evaluate a costly vector.
        if self.count() > 1 && parts.iter().any(|part| part.leaves().len() > 4 * self.count()) {
            before
                .push(Task::launching(device, &super::planning::kernel("stiff-source").store(spare, parts))?);
            parts = spare.loads();
        }
        before.extend(self.cycle_all(device, shift, &parts, spare)?);
        Ok(Application {
            before,
            last: Kernel::over_cells("stiff-result"),
            values: self.to_unknowns(&spare.loads()),
        })
    }

    /// The V-cycles of a rough solve, from components to components.
    fn cycle_all(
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
    fn cycle(
        &mut self,
        device: &mut dyn Device,
        component: usize,
        factors: &[Expr],
        source: &Expr,
        into: Array,
    ) -> Result<[Task; 3]> {
        let (solver, assemblies) = self.multigrid(device)?;
        let radius = self.numerics.domain.radius();
        let pose = super::planning::kernel("pose").store(solver.values, vec![source * &radius]);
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
    fn solve_factor(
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
        solve.stiffness = Some(Program::new([&(0.5 * self.largest_eigenvalue() * factor)]));
        solve.posed.only_damps = tolerance.is_none();
        solve.posed.tolerance = tolerance.unwrap_or(solve.posed.tolerance);
        planning.program.push([Task::Solve(solve)]);
        Ok(solution)
    }

    /// The rough solve where potentials are needed. A factor turns y into x = y − c·K·x, so it adds c·x to the potential.
    /// K magnifies the error of x, so one V-cycle is not enough here.
    fn solve_by_factors(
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

    /// The solver, and the array of its solution.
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

    /// g⁻¹·z times a vector, as one stencil, for the z that a rough solve with this `shift` truly has. g is K for a conserved
    /// unknown, and 1 for any other.
    pub fn resistance(&self, shift: &Expr, vector: &[Expr]) -> Vec<Expr> {
        let parts = self.to_components(vector);
        let of_component = |(i, nominal): (usize, &Polynomial)| {
            let mut terms = nominal.clone();
            if !self.has_modes() {
                terms[1..].fill(0.0.into());
                for factor in self.factors_of(nominal) {
                    (1..terms.len())
                        .rev()
                        .for_each(|power| terms[power] = &terms[power] + &factor * &terms[power - 1]);
                }
            }
            terms[0] = self.numerics.stiffness_terms(i).swap_remove(0);
            let terms = &terms[usize::from(self.is_conserved(i))..];
            terms
                .iter()
                .rev()
                .fold(0.0.into(), |higher: Expr, term| term * &parts[i] + self.minus_laplacian(i, &higher))
        };
        self.to_unknowns(&Vec::from_iter(self.shifted(shift).iter().enumerate().map(of_component)))
    }

    /// Roughly g⁻¹ times a vector whose conserved unknowns have no mean.
    pub fn drag(&mut self, planning: &mut Planning, vector: &[Expr], into: Array) -> Result<Vec<Expr>> {
        let conserved: Vec<usize> = (0..self.count()).filter(|&i| self.is_conserved(i)).collect();
        let mut results = vector.to_vec();
        if self.has_modes() && !conserved.is_empty() {
            let application =
                self.in_modes(planning.device, vector, |wave, part| ratio(part, wave.k2.clone()))?;
            planning.store(application, into)?;
            conserved.into_iter().for_each(|i| results[i] = into.load(i));
            return Ok(results);
        }
        // K⁻¹ is c/(1 + c·K) for every wave that fits the box, if c is the square of the box's length.
        let longest = self.numerics.domain.present_axes().iter().map(|axis| axis.size).fold(0.0, f64::max);
        let factor = Expr::from(longest.powi(2) / self.cell_area());
        for i in conserved {
            if self.needs_potentials {
                let solution =
                    self.solve_factor(planning, i, &factor, &vector[i], Some(ESTIMATE_TOLERANCE))?;
                planning.launch(&Kernel::over_cells("collect").store_at(into.slot(i), solution))?;
            } else {
                let tasks =
                    self.cycle(planning.device, i, std::slice::from_ref(&factor), &vector[i], into)?;
                planning.program.push(tasks);
            }
            results[i] = &factor * into.load(i);
        }
        Ok(results)
    }
}
