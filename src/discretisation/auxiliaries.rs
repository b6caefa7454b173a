//! Plans the work that must come before a rate or an output can be evaluated.
//!
//! A formula may use the chemical potentials, and *auxiliary fields*, which are solved for and not stepped: a
//! pressure, an electrostatic potential, the displacements of a solid, the field of a typed equation, or
//! an average over the domain. These may depend on each other. `Planning::prepare` finds the ones that some formulas need, and plans them
//! in order.

use std::collections::BTreeMap;

use super::{Cells, Planning};
use crate::device::registers::AVERAGES;
use crate::device::scalars::DRAW;
use crate::device::{Array, Content, Kernel};
use crate::error::Result;
use crate::expr::{Average, AverageKind, Expr, Leaf, Variable, total};
use crate::grid::Derivatives;
use crate::solvers::Task;
use crate::system::{Auxiliary, SolveMethod, System, symbol};

/// Some formulas, and the state at which they will be evaluated.
pub struct AuxiliaryRequest<'a> {
    pub formulas: &'a [Expr],
    pub cells: Cells,
    /// Rewrites a formula of the unknowns before `cells` read it. Newton's method uses this to evaluate at
    /// its iterate, which no array holds.
    pub at_state: &'a dyn Fn(&Expr) -> Expr,
    /// Chemical potentials to use in place of the system's own. `at_state` is not applied to them.
    pub potentials: Option<Vec<Expr>>,
    /// Whether an elastic solve saves its solution as the first guess of the next. The rates of a step do so.
    /// An output must not, or the results would depend on how often the run is observed.
    pub saves_warm_start: bool,
    /// Whether the request is for the only rate of each step, so that a mixture's pressure can be extrapolated
    /// from the steps before.
    pub is_once_per_step: bool,
}

impl<'a> AuxiliaryRequest<'a> {
    /// A request for the state that `cells` hold.
    pub fn new(formulas: &'a [Expr], cells: Cells, saves_warm_start: bool) -> Self {
        Self {
            formulas,
            cells,
            at_state: &Expr::clone,
            potentials: None,
            saves_warm_start,
            is_once_per_step: false,
        }
    }

    /// A request for the rates of a step, whose solves leave a first guess for the next ones.
    pub fn with_warm_start(formulas: &'a [Expr], cells: Cells) -> Self {
        Self::new(formulas, cells, true)
    }

    /// A request whose solves leave no trace on later ones.
    pub fn without_warm_start(formulas: &'a [Expr], cells: Cells) -> Self {
        Self::new(formulas, cells, false)
    }

    /// A formula of the unknowns, as a kernel can evaluate it at the requested state.
    pub(super) fn read(&self, formula: &Expr) -> Expr {
        self.cells.read(&(self.at_state)(formula))
    }
}

/// The answer to an `AuxiliaryRequest`.
pub struct Prepared {
    /// The tasks that fill the arrays of the potentials and of the auxiliary fields. The caller must run
    /// them.
    pub tasks: Vec<Task>,
    /// Reads the requested formulas, once the tasks have run.
    pub cells: Cells,
    /// The array in which the tasks save the first guess of the next elastic solve, if they do.
    pub warm_start: Option<Array>,
    /// The array in which the tasks keep a mixture's pressure and its last change, if they do.
    pub pressure_history: Option<Array>,
}

impl Prepared {
    /// The arrays besides the unknowns that last from step to step, in the order of a checkpoint.
    pub fn persistent_arrays(&self) -> Vec<Array> {
        self.cells.multipliers.into_iter().chain(self.warm_start).chain(self.pressure_history).collect()
    }
}

/// What some formulas depend on, directly or through other variables.
struct Dependencies {
    variables: Vec<Variable>,
    /// The formula of each chemical potential among the `variables`, by its unknown.
    potentials: BTreeMap<usize, Expr>,
}

impl Dependencies {
    fn find(system: &System, request: &AuxiliaryRequest) -> Self {
        let mut variables = Vec::new();
        let mut potentials = BTreeMap::new();
        let mut to_visit: Vec<Variable> = request.formulas.iter().flat_map(Expr::variables).collect();
        while let Some(variable) = to_visit.pop() {
            if variables.contains(&variable) {
                continue;
            }
            variables.push(variable);

            for auxiliary in
                system.terms.auxiliaries.iter().filter(|auxiliary| auxiliary.solves_for(variable))
            {
                to_visit.extend(&auxiliary.inputs);
            }
            if let Variable::Potential(unknown) = variable {
                let formula = match &request.potentials {
                    Some(given) => given[unknown].clone(),
                    None => (request.at_state)(&system.potential(unknown)),
                };
                to_visit.extend(formula.variables());
                potentials.insert(unknown, formula);
            }
        }
        Self { variables, potentials }
    }

    fn includes(&self, auxiliary: &Auxiliary) -> bool {
        self.variables.iter().any(|&variable| auxiliary.solves_for(variable))
    }
}

/// The averages at the start of a list that one kernel can take, since none needs another. Each comes after its index.
fn independent_averages<'a>(
    auxiliaries: &[&'a Auxiliary],
    are_potentials_stored: bool,
) -> Vec<(usize, &'a Average)> {
    let mut averages: Vec<(usize, &Average)> = Vec::new();
    for auxiliary in auxiliaries {
        let (Some(index), SolveMethod::Average(average)) =
            (auxiliary.first_variable().as_average(), &auxiliary.method)
        else {
            break;
        };
        let needs_earlier =
            averages.iter().any(|&(earlier, _)| auxiliary.inputs.contains(&Variable::average(earlier)));
        if needs_earlier || (auxiliary.needs_potentials() && !are_potentials_stored) {
            break;
        }
        averages.push((index, average));
    }
    averages
}

impl Planning<'_> {
    /// Plans the chemical potentials and the auxiliary fields that the request's formulas need, and no
    /// others.
    pub fn prepare(&mut self, request: AuxiliaryRequest) -> Result<Prepared> {
        let (mut prepared, store_potentials) = self.prepare_for_fusion(request)?;
        if let Some(kernel) = store_potentials {
            prepared.tasks.push(self.compile_task(&kernel)?);
        }
        Ok(prepared)
    }

    /// As `prepare`. But if the last task would be the kernel that stores the potentials, that kernel is
    /// returned apart, so that the caller can fuse it with another.
    pub fn prepare_for_fusion(
        &mut self,
        mut request: AuxiliaryRequest,
    ) -> Result<(Prepared, Option<Kernel>)> {
        let system = self.numerics.system;
        let needed = Dependencies::find(system, &request);

        let mut store_potentials = None;
        if !needed.potentials.is_empty() {
            let array = match request.cells.potentials {
                Some(array) => array,
                None => self.shared_potentials_array()?,
            };
            request.cells.potentials = Some(array);

            let mut kernel = Kernel::over_cells("potential");
            for (&unknown, formula) in &needed.potentials {
                kernel = kernel.store_at(array.slot(unknown), request.cells.read(formula));
            }
            store_potentials = Some(kernel);
        }

        // The system lists each auxiliary field after those that it depends on. The potentials may use the
        // early ones, so they are stored as late as possible: before the first solve that reads them.
        let mut prepared =
            Prepared { tasks: Vec::new(), cells: request.cells, warm_start: None, pressure_history: None };
        let auxiliaries: Vec<&Auxiliary> =
            system.terms.auxiliaries.iter().filter(|auxiliary| needed.includes(auxiliary)).collect();
        let mut remaining = &auxiliaries[..];
        while let [auxiliary, ..] = remaining {
            if let Some(kernel) = store_potentials.take_if(|_| auxiliary.needs_potentials()) {
                prepared.tasks.push(self.compile_task(&kernel)?);
            }
            let averages = independent_averages(remaining, store_potentials.is_none());
            if averages.is_empty() {
                self.plan_auxiliary(auxiliary, &request, &mut prepared)?;
            } else {
                prepared.tasks.push(self.compile_task(&self.kernel_of_averages(&averages, &request))?);
            }
            remaining = &remaining[averages.len().max(1)..];
        }
        Ok((prepared, store_potentials))
    }

    /// The kernel that leaves some averages in their registers. Each comes after its index.
    fn kernel_of_averages(&self, averages: &[(usize, &Average)], request: &AuxiliaryRequest) -> Kernel {
        let domain = self.numerics.domain;
        let mut sums = vec![request.cells.weighted(domain, 1.0)];
        let mut kernel = Kernel::over_cells("averages");
        for &(index, Average { density, kind }) in averages {
            let volume = match kind {
                AverageKind::Mean => total(0),
                AverageKind::Integral => (domain.cell_count() as f64).into(),
            };
            kernel = kernel.set_register(AVERAGES[index], total(sums.len()) / volume);
            sums.push(request.cells.weighted(domain, request.read(density)));
        }
        kernel.sum(sums)
    }

    /// The array for the chemical potentials of all requests that bring none of their own.
    fn shared_potentials_array(&mut self) -> Result<Array> {
        if let Some(array) = self.solvers.potentials {
            return Ok(array);
        }
        let array = self.device.declare(Content::Cells, self.numerics.system.model.unknown_count())?;
        self.solvers.potentials = Some(array);
        Ok(array)
    }

    /// Adds the tasks that solve for one auxiliary field, and store it, to `prepared`.
    fn plan_auxiliary(
        &mut self,
        auxiliary: &Auxiliary,
        request: &AuxiliaryRequest,
        prepared: &mut Prepared,
    ) -> Result<()> {
        let output = request.cells.array_of(auxiliary);
        let store = match &auxiliary.method {
            SolveMethod::Pointwise(value) => Kernel::over_cells("pointwise")
                .noise_selected_by(DRAW)
                .store(output, vec![request.read(value)]),
            SolveMethod::InModes { operator, source } => {
                let symbol = self.symbol_of_equation(auxiliary, operator, source);
                let name =
                    format!("field `{}`", self.numerics.system.model.equations[auxiliary.numbers.start].0);
                self.record_transforms(&name);
                let (tasks, receive) = self.divide_in_modes(request.read(&-source), symbol)?;
                prepared.tasks.extend(tasks);
                receive.store(output, vec![Expr::field(0)])
            }
            SolveMethod::Poisson(problem) => {
                let problem = problem.map(|formula| request.read(formula));
                if let Some(pressure) = &auxiliary.pressure {
                    return self.plan_mixture_pressure(pressure, problem, output, request, prepared);
                }
                let solve = self.solve_poisson(problem, None)?;
                prepared.tasks.extend(solve.before);
                solve.last.store(output, solve.values)
            }
            SolveMethod::Elastic => return self.plan_displacements(output, request, prepared),
            SolveMethod::Average(_) => unreachable!("averages are planned together"),
        };
        prepared.tasks.push(self.compile_task(&store)?);
        Ok(())
    }

    /// The Fourier symbol of the `operator` in the equation `operator` + `source` = 0 of an auxiliary field.
    fn symbol_of_equation(&self, auxiliary: &Auxiliary, operator: &Expr, source: &Expr) -> Expr {
        // If the source takes finite differences, the operator must have the stencils' eigenvalues to match.
        let has_stencil = source.has_leaf(|leaf| matches!(leaf, Leaf::Field(_, offset) if offset != [0; 3]));
        let derivatives = if has_stencil { Derivatives::Stencil } else { self.numerics.derivatives };

        let domain = self.numerics.domain;
        let unit = self.numerics.length_unit();
        let k2_along = |axis| domain.wavenumber_squared_along(axis, derivatives, unit) * unit.powi(-2);
        let k2_by_axis: Vec<Expr> = (0..domain.dimensions).map(k2_along).collect();
        let field = Variable::Auxiliary(auxiliary.numbers.start).index();
        symbol(operator, field, &k2_by_axis).expect("it was chosen for its symbol").simplified()
    }
}
