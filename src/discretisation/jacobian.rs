//! The tangent of an implicit step's equation, along a change of the unknowns.
//!
//! A pressure and an electrostatic potential answer a change so strongly that Newton's method fails without
//! their answers. Each takes one more solve with its own operator. Other auxiliary fields are held fixed, which
//! costs a few more iterations.

use super::{Cells, Planning};
use crate::device::scalars::DRAW;
use crate::device::{Array, Device, Kernel};
use crate::error::Result;
use crate::expr::{Expr, Leaf};
use crate::solvers::{Poisson, Solve, Task};
use crate::system::Solution;

/// How one auxiliary field answers.
struct Answer {
    field: Array,
    /// It holds the source of the solve, and then its solution.
    tangent: Array,
    /// Of the field's own equation.
    residual: Expr,
    solve: Solve,
    solution: Expr,
    needs_potentials: bool,
}

pub struct Jacobian {
    /// The arrays that the formulas load, and that of the potentials' tangents.
    change: Array,
    potentials: Array,
    tangents: Array,
    of_potentials: Vec<Expr>,
    answers: Vec<Answer>,
}

impl Jacobian {
    /// `read` gives a formula of the unknowns as the step evaluates it, and `of_potentials` are in that form.
    pub fn plan(
        planning: &mut Planning,
        cells: Cells,
        [change, potentials, tangents]: [Array; 3],
        of_potentials: Vec<Expr>,
        read: impl Fn(&Expr) -> Expr,
    ) -> Result<Self> {
        let (system, mut answers) = (planning.numerics.system, Vec::new());
        for auxiliary in system.terms.auxiliaries.iter().filter(|_| system.model.is_coupled()) {
            let (Solution::Poisson(problem), Some(all)) = (&auxiliary.solution, cells.auxiliaries) else {
                continue;
            };
            let ([_, field], [tangent]) =
                (all.parts([auxiliary.numbers.start, 1]), planning.device.declare_parts([1])?);
            let problem = problem.map(&read);
            let (solve, solution) = planning.pose(Poisson { source: tangent.load(0), ..problem.clone() })?;
            answers.push(Answer {
                field,
                tangent,
                residual: cells.masked(problem.residual(&field.load(0), &system.domain), 0.0),
                solve,
                solution: cells.masked(solution, 0.0),
                needs_potentials: auxiliary.needs_potentials(),
            });
        }
        Ok(Self { change, potentials, tangents, of_potentials, answers })
    }

    /// The tasks that must run first, and then the tangents of the `formulas`.
    pub fn along(
        &self,
        device: &mut dyn Device,
        direction: &[Expr],
        formulas: &[Expr],
    ) -> Result<(Vec<Task>, Vec<Expr>)> {
        let tangents = |formulas: &[Expr], answered: usize| -> Vec<Expr> {
            let of_answers =
                self.answers[..answered].iter().map(|own| (own.field.slot(0), own.tangent.load(0)));
            let rates: Vec<_> = (self.change.slots().zip(direction.iter().cloned()))
                .chain(self.potentials.slots().zip(self.tangents.loads()))
                .chain(of_answers)
                .collect();
            let rate = |leaf| match leaf {
                Leaf::Load(slot, offset)
                    if let Some((_, rate)) = rates.iter().find(|(own, _)| *own == slot) =>
                {
                    rate.shifted(offset)
                }
                _ => 0.0.into(),
            };
            formulas.iter().map(|formula| formula.tangent(rate)).collect()
        };
        let mut store = |array, values| {
            Task::launching(device, &Kernel::over_cells("tangent").drawn_by(DRAW).store(array, values))
        };
        let count = self.answers.len();
        let before_potentials = self.answers.iter().position(|own| own.needs_potentials).unwrap_or(count);
        let mut tasks = Vec::new();
        for answered in 0..=count {
            if answered == before_potentials {
                tasks.push(store(self.tangents, tangents(&self.of_potentials, answered))?);
            }
            if let Some(Answer { tangent, residual, solve, solution, .. }) = self.answers.get(answered) {
                tasks.push(store(*tangent, tangents(std::slice::from_ref(residual), answered))?);
                tasks.extend([Task::Solve(solve.clone()), store(*tangent, vec![solution.clone()])?]);
            }
        }
        Ok((tasks, tangents(formulas, count)))
    }
}
