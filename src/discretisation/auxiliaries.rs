//! Plans the work that comes before a rate or an output: the chemical potentials, and the solves for auxiliary fields.

use super::{Cells, Planning};
use crate::device::scalars::DRAW;
use crate::device::{Array, Content, Kernel, registers};
use crate::error::Result;
use crate::expr::{Expr, Leaf, Variable};
use crate::grid::Derivatives;
use crate::solvers::Task;
use crate::system::{Auxiliary, Solution, symbol};

/// Some formulas, and the state for which they will be evaluated.
pub struct Request<'a> {
    pub formulas: &'a [Expr],
    pub cells: Cells,
    /// Rewrites a formula of the unknowns for that state, before `cells` read it.
    pub at_state: &'a dyn Fn(&Expr) -> Expr,
    /// In place of the system's own. They are for that state already.
    pub potentials: Option<Vec<Expr>>,
    /// Whether it is part of a step. An output must leave no trace on later solves.
    pub is_step: bool,
}

impl<'a> Request<'a> {
    /// For the state in the cells.
    pub fn new(formulas: &'a [Expr], cells: Cells, is_step: bool) -> Self {
        Self { formulas, cells, at_state: &Expr::clone, potentials: None, is_step }
    }
}

pub struct Prepared {
    pub tasks: Vec<Task>,
    /// They read the formulas, once the tasks have run.
    pub cells: Cells,
    /// What a solve keeps from step to step.
    pub kept: Option<Array>,
}

impl Planning<'_> {
    /// Plans only what the formulas need.
    pub fn prepare(&mut self, mut request: Request) -> Result<Prepared> {
        let (system, count) = (self.numerics.system, self.numerics.system.model.unknowns());
        let potential = |j: usize| match &request.potentials {
            Some(potentials) => potentials[j].clone(),
            None => (request.at_state)(&system.potential(j)),
        };
        let (mut needed, mut potentials) = (Vec::new(), Vec::new());
        let mut waiting: Vec<Variable> = request.formulas.iter().flat_map(Expr::variables).collect();
        while let Some(variable) = waiting.pop() {
            if needed.contains(&variable) {
                continue;
            }
            needed.push(variable);
            waiting.extend(
                system.terms.auxiliaries.iter().filter(|own| own.gives(variable)).flat_map(|own| &own.inputs),
            );
            if let Variable::Potential(j) = variable {
                potentials.push((j, potential(j)));
                waiting.extend(potentials[potentials.len() - 1].1.variables());
            }
        }
        potentials.sort_by_key(|(j, _)| *j);
        if !potentials.is_empty() && request.cells.potentials.is_none() {
            let array =
                self.solvers.potentials.map_or_else(|| self.device.declare(Content::Cells, count), Ok)?;
            (self.solvers.potentials, request.cells.potentials) = (Some(array), Some(array));
        }

        let cells = request.cells;
        let store = cells.potentials.filter(|_| !potentials.is_empty()).map(|array| {
            let stored = |kernel: Kernel, (j, value): &(usize, Expr)| {
                kernel.store_at(array.slot(*j), cells.read(value))
            };
            self.launching(&potentials.iter().fold(Kernel::over_cells("potential"), stored))
        });
        let mut unstored = store.transpose()?;
        let mut prepared = Prepared { tasks: Vec::new(), cells, kept: None };
        for auxiliary in
            system.terms.auxiliaries.iter().filter(|own| needed.iter().any(|&variable| own.gives(variable)))
        {
            prepared.tasks.extend(unstored.take_if(|_| auxiliary.needs_potentials()));
            self.solve_for(auxiliary, &request, &mut prepared)?;
        }
        prepared.tasks.extend(unstored);
        Ok(prepared)
    }

    fn solve_for(&mut self, auxiliary: &Auxiliary, request: &Request, prepared: &mut Prepared) -> Result<()> {
        let (domain, cells) = (self.numerics.domain, request.cells);
        let read = |formula: &Expr| cells.read(&(request.at_state)(formula));
        let all = cells.auxiliaries.expect("a system with auxiliary fields has their array");
        let [_, array] = all.parts([auxiliary.numbers.start, auxiliary.numbers.len()]);
        let (last, value) = match &auxiliary.solution {
            Solution::Pointwise(value) => (Kernel::over_cells("pointwise").drawn_by(DRAW), read(value)),
            Solution::InModes { operator, source } => {
                // A source of stencils needs the stencils' own eigenvalues.
                let has_stencil =
                    source.has(|leaf| matches!(leaf, Leaf::Field(_, offset) if offset != [0; 3]));
                let (derivatives, unit) = (
                    if has_stencil { Derivatives::Stencil } else { self.numerics.derivatives },
                    self.numerics.unit(),
                );
                let square = |axis| domain.wavenumber_squared_along(axis, derivatives, unit) * unit.powi(-2);
                let index = Variable::Auxiliary(auxiliary.numbers.start).index();
                let symbol = symbol(operator, index, &Vec::from_iter((0..domain.dimensions).map(square)));
                let (tasks, receive) = self.divide_in_modes(
                    read(&-source),
                    symbol.expect("it was chosen for its symbol").simplified(),
                )?;
                prepared.tasks.extend(tasks);
                (receive, Expr::field(0))
            }
            Solution::Poisson(problem) => {
                let (solve, mut value) = self.pose(problem.map(read))?;
                prepared.tasks.push(Task::Solve(solve));
                if problem.is_closed() {
                    let [mean, ..] = registers::OF_SOLVER;
                    let average = cells.averaging(domain, &[value.clone()], &[mean]);
                    prepared.tasks.push(self.launching(&average)?);
                    value = value - mean;
                }
                (Kernel::over_cells("solved"), cells.masked(value, 0.0))
            }
            Solution::Elastic => return self.solve_elastic(array, read, request.is_step, prepared),
        };
        prepared.tasks.push(self.launching(&last.store(array, vec![value]))?);
        Ok(())
    }
}
