//! Functions of z for a state in the cells, above all the *stiff solve* (a + z)⁻¹.
//!
//! z is the step times the stabiliser. The *shift* a is the scheme's weight of the new state. For each of the
//! stabiliser's components (see `numerics.rs`), z is a polynomial in K = −∇², with lengths counted in cells
//! along x. With the step h, a Cahn–Hilliard field has
//!
//! ```text
//! z = h·K·(bulk + gradient·K)
//! ```
//!
//! A domain *has modes* if Fourier or cosine transforms make K diagonal. A mask, an axis of symmetry or an
//! adaptive grid prevents that. The method depends on the domain and on the function:
//!
//! | Domain | Function | Method | File |
//! | --- | --- | --- | --- |
//! | With modes | Any | A factor for each mode, between a pair of transforms | This one |
//! | Without, but a whole uniform box | A solve | Transforms and a banded solve | `direct.rs` |
//! | | The filter `HighPass` | Two such solves | `high_pass.rs` |
//! | Without | A rough solve | a + z is bounded by a product of factors 1 + c·K, and each takes one V-cycle | `factors.rs` |
//! | | An exact solve | Conjugate gradients, with the rough solve as the preconditioner | `exact.rs` |
//! | | z itself | Stencils | This one |
//! | | Any other | A Chebyshev series in K | `series.rs` |
//!
//! # Flux potentials
//!
//! For a conserved unknown, z is zero at K = 0. So any function f of z can be written as
//!
//! ```text
//! f(z)·v = f(0)·v − K·q        q = (f(0) − f(z))/K · v
//! ```
//!
//! This says that f only scales v and moves matter down the gradient of q. Here q is called the *flux
//! potential*. It is not a chemical potential. A flow needs those fluxes if its momentum, its solutes or its
//! limiter follow them, and it then asks for q in place of the result. In such a flow, the rough solve
//! without modes takes the series while z is small, and otherwise a few iterations for each factor.

mod direct;
mod exact;
mod factors;
mod high_pass;
mod lag_terms;
mod series;
#[cfg(test)]
mod tests;

use self::direct::SeparatedLaplacian;
use self::exact::ExactSolver;
use self::factors::FactorMultigrid;
use super::{Cells, Numerics, Planning, TransferFunction, Wave, noisy_kernel};
use crate::device::{Array, Basis, Content, Device, Kernel, scalars};
use crate::error::Result;
use crate::expr::{Expr, Program, Variable, divgrad, divide_or_zero};
use crate::grid::CellShape;
use crate::models::Dynamics;
use crate::solvers::{ChebyshevSolver, OperatorApplication, Task};

/// A source that has more leaves than this for each component counts as costly to evaluate.
const COSTLY_LEAVES_PER_COMPONENT: usize = 4;

/// The coefficients of a polynomial in K, starting with the constant term.
type Polynomial = Vec<Expr>;

/// The form in which the caller needs the results of the conserved unknowns.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ResultForm {
    /// Whichever form the method finds: f(z)·v itself, or the flux potential.
    Any,
    FluxPotentials,
}

/// The result of applying a function f of z to a vector v.
///
/// Each operation takes an `output` array, and its `values` are loads from that array. So the array must stay
/// untouched while they are in use.
pub struct StiffResult {
    /// f(z)·v for each unknown. But if `f_at_zero` is `Some`, a conserved unknown has its flux potential
    /// here.
    pub values: Vec<Expr>,
    /// f(0), if the values of the conserved unknowns are flux potentials.
    pub f_at_zero: Option<Expr>,
    /// The kernel that ends a transform or a direct solve, and stores the output. It is not yet launched, so
    /// that the caller can fuse it with the next kernel.
    pub store_output: Option<Kernel>,
}

impl StiffResult {
    /// A result whose output the program stores already.
    fn stored(values: Vec<Expr>, f_at_zero: Option<Expr>) -> Self {
        Self { values, f_at_zero, store_output: None }
    }

    /// Adds all of an `application` to the program but its last kernel.
    fn of_application(
        planning: &mut Planning,
        application: OperatorApplication,
        output: Array,
        f_at_zero: Option<Expr>,
    ) -> Self {
        planning.program.push(application.before);
        let store_output = Some(application.last.store(output, application.values));
        Self { values: output.loads(), f_at_zero, store_output }
    }
}

/// How the solves of a run are done.
enum Method {
    /// In the modes, through this transit array.
    Transforms(Array),
    Direct(SeparatedLaplacian),
    Multigrid,
}

/// f(0), for a function f of z.
fn value_at_zero(function: TransferFunction) -> Expr {
    function(&Wave { z: 0.0.into(), k2: 0.0.into(), dynamics: Dynamics::Conserved })
}

/// (f(0) − f(z))/K: the factor that turns a wave of v into the same wave of the flux potential.
fn flux_potential_factor(function: TransferFunction, wave: &Wave) -> Expr {
    divide_or_zero(value_at_zero(function) - function(wave), wave.k2.clone())
}

/// Plans functions of z. It holds the solvers and the arrays that all operations of one step share.
pub struct StiffSolve<'a> {
    numerics: Numerics<'a>,
    cells: Cells,
    form: ResultForm,
    method: Method,
    /// For each component, the conductance from a cell to the walls that hold its value or react with it. It is a
    /// part of K.
    wall_conductances: Vec<Expr>,

    // Each solver is planned when it is first needed.
    multigrid: Option<FactorMultigrid>,
    exact_solver: Option<ExactSolver>,
    series_solver: Option<ChebyshevSolver>,
    /// The arrays for the intermediate results of Horner's rule.
    horner_arrays: Vec<Array>,
}

impl<'a> StiffSolve<'a> {
    pub fn new(planning: &mut Planning<'a>, form: ResultForm) -> Result<Self> {
        let numerics = planning.numerics;
        let cells = planning.cells;
        let model = &numerics.system.model;
        let count = model.unknown_count();

        let wall_conductance = |i: usize| {
            let domain = numerics.domain;
            let to_held_values = match model.dynamics[i] {
                Dynamics::Nonconserved => domain.conductance_to_walls(|_| 1.0.into(), i),
                // No flux of a conserved unknown crosses a wall, even a wall that holds its value.
                Dynamics::Conserved => 0.0.into(),
            };
            let stiffness = &numerics.system.stiffness;
            let group = stiffness.components[i].group;
            let to_reactions = stiffness.reacting_surfaces[group]
                .iter()
                .map(|&surface| domain.weighted(domain.wall_conductance(surface, 0.0)));
            cells.with_mask(
                &(to_held_values + scalars::stabiliser(group).wall_share * to_reactions.sum::<Expr>()),
            )
        };
        let mut stiff = Self {
            numerics,
            cells,
            form,
            method: Method::Multigrid,
            wall_conductances: (0..count).map(wall_conductance).collect(),
            multigrid: None,
            exact_solver: None,
            series_solver: None,
            horner_arrays: Vec::new(),
        };
        if !numerics.system.solves_without_modes {
            planning.record_transforms("stabiliser");
            stiff.method = Method::Transforms(planning.scratch_transit(count)?);
        } else if let Some(laplacian) = stiff.plan_direct_solver(planning)? {
            stiff.method = Method::Direct(laplacian);
        }
        Ok(stiff)
    }

    /// Applies any function of z to `vector`.
    pub fn apply_function(
        &mut self,
        planning: &mut Planning,
        function: TransferFunction,
        vector: &[Expr],
        output: Array,
    ) -> Result<StiffResult> {
        if !self.has_modes() {
            return self.apply_series(planning, function, vector, output);
        }
        let factor = |wave: &Wave| match wave.dynamics {
            Dynamics::Conserved if self.needs_flux_potentials() => flux_potential_factor(function, wave),
            _ => function(wave),
        };
        let application =
            self.map_waves(planning.device, vector, |wave, amplitude| factor(wave) * amplitude)?;
        let f_at_zero = self.needs_flux_potentials().then(|| value_at_zero(function));
        Ok(StiffResult::of_application(planning, application, output, f_at_zero))
    }

    /// Applies z itself to `vector`, by stencils.
    pub fn multiply_by_z(
        &mut self,
        planning: &mut Planning,
        vector: &[Expr],
        output: Array,
    ) -> Result<StiffResult> {
        let polynomial_of = |component: usize| {
            let z = self.numerics.z_polynomial(component);
            // A conserved component gets its flux potential, −(z/K)·v.
            if self.is_conserved(component) { z[1..].iter().map(|term| -term).collect() } else { z }
        };
        let polynomials: Vec<Polynomial> = (0..self.component_count()).map(polynomial_of).collect();
        let components = self.numerics.to_components(vector);
        let application = self.apply_polynomials(planning.device, &polynomials, &components)?;
        planning.apply_and_store(application, output)?;
        Ok(StiffResult::stored(self.load_unknowns(output), Some(0.0.into())))
    }

    /// Applies an operator near (`shift` + z)⁻¹ to `vector`. It is exact unless it goes by multigrid.
    pub fn solve_roughly(
        &mut self,
        planning: &mut Planning,
        shift: &Expr,
        vector: &[Expr],
        output: Array,
    ) -> Result<StiffResult> {
        let inverse = |wave: &Wave| 1.0 / (shift + &wave.z);
        if self.has_modes() {
            return self.apply_function(planning, &inverse, vector, output);
        }
        if self.is_direct() {
            let application = self.solve_directly(planning.device, shift, vector, self.form)?;
            let f_at_zero = self.needs_flux_potentials().then(|| 1.0 / shift);
            return Ok(StiffResult::of_application(planning, application, output, f_at_zero));
        }
        if !self.needs_flux_potentials() {
            let application = self.preconditioner(planning.device, shift, vector, output)?;
            planning.program.push(application.before);
            return Ok(StiffResult::stored(application.values, None));
        }

        // A flow's other limits often keep z small. A short series then takes fewer passes than the
        // iterations do, and the host never waits. Runs with no such flow do without the series, since their
        // V-cycles need no wait either, and the series would take more memory.
        //
        // Both ways are planned, and each step chooses one. They leave their results in the same form.
        let (by_series, result) =
            planning.capture_tasks(|planning| self.apply_series(planning, &inverse, vector, output))?;
        let (by_factors, ()) = planning
            .capture_tasks(|planning| self.solve_factors_iteratively(planning, shift, vector, output))?;
        let condition = Program::new([&self.is_mild_enough_for_series()]);
        planning.program.push([Task::Branch { condition, then: by_series, otherwise: by_factors }]);
        Ok(result)
    }

    /// The rough solve as a linear operator, for use inside an iteration. It never gives flux potentials.
    /// Multigrid leaves the result in `workspace`.
    pub fn preconditioner(
        &mut self,
        device: &mut dyn Device,
        shift: &Expr,
        vector: &[Expr],
        workspace: Array,
    ) -> Result<OperatorApplication> {
        if self.is_direct() {
            return self.solve_directly(device, shift, vector, ResultForm::Any);
        }
        if self.has_modes() {
            return self.map_waves(device, vector, |wave, amplitude| amplitude / (shift + &wave.z));
        }
        let count = self.component_count();
        let mut before = Vec::new();
        let mut sources = self.numerics.to_components(vector);

        // Each component has a kernel of its own. So a costly vector is evaluated once, and stored for them
        // all.
        let is_costly = |source: &Expr| source.leaves().len() > COSTLY_LEAVES_PER_COMPONENT * count;
        if count > 1 && sources.iter().any(is_costly) {
            before
                .push(Task::compile_launch(device, &noisy_kernel("stiff-source").store(workspace, sources))?);
            sources = workspace.loads();
        }
        before.extend(self.cycle_components(device, shift, &sources, workspace)?);
        Ok(OperatorApplication {
            before,
            last: Kernel::over_cells("stiff-result"),
            values: self.load_unknowns(workspace),
        })
    }

    /// Whether the exact solution x of (a + z)·x = v has the mass of v/a for a conserved unknown, but `solve_roughly`
    /// does not give it that.
    pub fn rough_solve_errs_in_mass(&self) -> bool {
        let is_sealed =
            |component: usize| !self.is_conserved(component) || self.wall_conductances[component].is_zero();
        matches!(self.method, Method::Multigrid)
            && !self.needs_flux_potentials()
            && (0..self.component_count()).all(is_sealed)
    }

    pub fn has_modes(&self) -> bool {
        matches!(self.method, Method::Transforms(_))
    }

    fn is_direct(&self) -> bool {
        matches!(self.method, Method::Direct(_))
    }

    /// The array through which the solves go, unless they go by multigrid.
    pub fn transit(&self) -> Option<Array> {
        match &self.method {
            Method::Transforms(transit) | Method::Direct(SeparatedLaplacian { transit, .. }) => {
                Some(*transit)
            }
            Method::Multigrid => None,
        }
    }

    /// Whether the rough solve is exact. It then also evaluates its vector only once.
    pub fn has_exact_rough_solve(&self) -> bool {
        self.transit().is_some()
    }

    /// K·`value` as a stencil, with the boundary conditions of this component.
    pub fn minus_laplacian(&self, component: usize, value: &Expr) -> Expr {
        let sealed = self.numerics.domain.without_robin_conditions();
        let stencil =
            self.cells.with_mask(&sealed.discretise(&divgrad(-self.spacing_squared(), Expr::field(0))));
        let between_cells =
            stencil.substitute_variables(|variable| (variable == Variable::State(0)).then(|| value.clone()));
        between_cells + self.loss_to_walls(component, value)
    }

    /// The part of K·`value` that goes through the walls.
    pub fn loss_to_walls(&self, component: usize, value: &Expr) -> Expr {
        self.spacing_squared() * &self.wall_conductances[component] / self.numerics.domain.radius() * value
    }

    fn needs_flux_potentials(&self) -> bool {
        self.form == ResultForm::FluxPotentials
    }

    fn component_count(&self) -> usize {
        self.wall_conductances.len()
    }

    fn is_conserved(&self, component: usize) -> bool {
        self.numerics.system.model.dynamics[component] == Dynamics::Conserved
    }

    /// The value of each unknown, from an array that holds the stabiliser's components.
    fn load_unknowns(&self, components: Array) -> Vec<Expr> {
        self.numerics.to_unknowns(&components.loads())
    }

    /// The square of the spacing along x. K in this module is this times −∇² in the user's units.
    fn spacing_squared(&self) -> f64 {
        self.numerics.length_unit().powi(2)
    }

    /// An upper bound on the eigenvalues of K. It is 4 for each axis if the cells are cubes.
    fn largest_eigenvalue(&self) -> f64 {
        let domain = self.numerics.domain;
        // By Gershgorin's theorem. The true surface of a mask may be as near as a quarter of a cell, and the innermost
        // shell of a sphere has thrice the area per volume of a plain cell's face.
        let conducts_to_mask = domain.has_mask_wall && !self.wall_conductances.iter().all(Expr::is_zero);
        let factor = if conducts_to_mask {
            2.0
        } else if domain.cell_shape == CellShape::Shell {
            1.5
        } else {
            1.0
        };
        (factor * domain.largest_eigenvalue() * self.spacing_squared()).max(1.0)
    }

    /// `shift` + z for each component.
    fn shifted_polynomials(&self, shift: &Expr) -> Vec<Polynomial> {
        let shifted = |component: usize| {
            let mut polynomial = self.numerics.z_polynomial(component);
            polynomial[0] = &polynomial[0] + shift;
            polynomial
        };
        (0..self.component_count()).map(shifted).collect()
    }

    /// Transforms `vector` to the modes, applies `function` to each wave and its amplitude, and transforms
    /// the result back.
    fn map_waves(
        &self,
        device: &mut dyn Device,
        vector: &[Expr],
        function: impl Fn(&Wave, Expr) -> Expr,
    ) -> Result<OperatorApplication> {
        let Method::Transforms(transit) = self.method else {
            unreachable!("only a box with modes is transformed")
        };
        let received = Expr::fields(self.component_count());
        let send = noisy_kernel("stiff-source").through(transit).send(vector.to_vec());
        let filtered = self.numerics.map_waves(&received, function);
        let filter = Kernel::new("stiff", Basis::Modes).through(transit).send(filtered);
        Ok(OperatorApplication {
            before: vec![Task::compile_launch(device, &send)?, Task::compile_launch(device, &filter)?],
            last: Kernel::over_cells("stiff-result").through(transit),
            values: received,
        })
    }

    /// Applies one polynomial in K to each of the `components`, by Horner's rule.
    ///
    /// Each power of K takes a pass of its own. A stencil of a stencil in one kernel would not give K² where
    /// an adaptive grid changes its level.
    fn apply_polynomials(
        &mut self,
        device: &mut dyn Device,
        polynomials: &[Polynomial],
        components: &[Expr],
    ) -> Result<OperatorApplication> {
        let count = self.component_count();
        let degree = polynomials.iter().map(Vec::len).max().unwrap_or(1) - 1;
        let term = |i: usize, power: usize| match polynomials[i].get(power) {
            Some(coefficient) => coefficient * &components[i],
            None => 0.0.into(),
        };

        let mut before = Vec::new();
        let mut values: Vec<Expr> = (0..count).map(|i| term(i, degree)).collect();
        for (pass, power) in (0..degree).rev().enumerate() {
            // From the second pass on, the values hold a stencil, and must be stored before K acts again.
            if pass > 0 {
                let array = self.horner_array(device, pass - 1)?;
                before.push(Task::compile_launch(
                    device,
                    &Kernel::over_cells("stiff-power").store(array, values),
                )?);
                values = array.loads();
            }
            values = (0..count).map(|i| term(i, power) + self.minus_laplacian(i, &values[i])).collect();
        }
        Ok(OperatorApplication { before, last: Kernel::over_cells("stiff"), values })
    }

    fn horner_array(&mut self, device: &mut dyn Device, index: usize) -> Result<Array> {
        while self.horner_arrays.len() <= index {
            self.horner_arrays.push(device.declare(Content::Cells, self.component_count())?);
        }
        Ok(self.horner_arrays[index])
    }
}
