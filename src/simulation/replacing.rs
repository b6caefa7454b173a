//! Sets fields between two steps.
//!
//! The stabiliser, the units and the constraints were all chosen for the old values. So the new ones get a simulation of
//! their own, with all the checks of an initial state, and a refusal leaves the old one whole.

use std::sync::Arc;

use super::Simulation;
use crate::device::Hardware;
use crate::error::{Error, Result, suggest};
use crate::input::{pieces, ranges};
use crate::problem::{Initial, PlanChoice, Problem};

impl Simulation {
    /// Each field's value in all cells.
    fn whole_fields(&mut self) -> Result<Vec<Vec<f64>>> {
        let mut fields = vec![Vec::new(); self.problem.system.model.fields.len()];
        for cells in ranges(self.problem.grid.cell_count()) {
            fields
                .iter_mut()
                .zip(self.read_fields(cells)?.wait()?)
                .for_each(|(all, piece)| all.extend(piece));
        }
        Ok(fields)
    }

    /// One that goes on from this with other values of some fields. `config` is the one that this was planned from.
    pub fn with_fields(
        &mut self,
        given: &[(&str, &[f64])],
        problem: &Problem,
        hardware: &Hardware,
    ) -> Result<Self> {
        let indices: Vec<usize> = given
            .iter()
            .map(|(name, values)| settable(problem, name, values.len()))
            .collect::<Result<_>>()?;
        let mut fields = self.whole_fields()?;
        let is_outside: Vec<bool> =
            fields[0].iter().map(|old| problem.mask.is_some() && old.is_nan()).collect();
        for (&index, (name, values)) in indices.iter().zip(given) {
            if let Some(cell) = (0..values.len()).find(|&cell| !values[cell].is_finite() && !is_outside[cell])
            {
                let cells = problem.grid.cells();
                let along = |axis: usize| cell / cells[..axis].iter().product::<usize>() % cells[axis];
                let place = Vec::from_iter((0..cells.len()).rev().map(along));
                let cause = format!("the value at {place:?} is {}", values[cell]);
                return Err(Error::input(name, cause, "give a finite value for each cell"));
            }
            fields[index] = values.to_vec();
        }
        // The checks look outside a mask too, so those cells take values from inside it.
        let inside = is_outside.iter().position(|outside| !outside).unwrap_or(0);
        for values in &mut fields {
            (0..values.len()).filter(|&cell| is_outside[cell]).for_each(|cell| values[cell] = values[inside]);
        }

        let mut problem = problem.clone();
        problem.initial = fields.into_iter().map(|values| Some(Initial::Values(Arc::new(values)))).collect();
        if problem.initial.len() > problem.system.model.unknowns()
            && let Some(rest) = (0..problem.initial.len()).rfind(|index| !indices.contains(index))
        {
            problem.initial[rest] = None;
        }
        problem.plan = self.fft_plan.map_or(problem.plan, PlanChoice::Given);
        let mut next = Self::plan(&problem, hardware)?;
        next.warnings
            .iter()
            .filter(|new| !self.warnings.contains(new))
            .for_each(|new| tracing::warn!("{new}"));
        next.start()?;
        next.problem.initial.fill(None);
        self.hand_over(&mut next).map(|()| next)
    }

    /// The clock, and all of a flow's state but the unknowns.
    fn hand_over(&mut self, next: &mut Self) -> Result<()> {
        (next.time, next.steps, next.dt) = (self.time, self.steps, self.dt);
        (next.rejected_steps, next.rate_evaluations) = (self.rejected_steps, self.rate_evaluations);
        if self.problem.flow.is_some() {
            let [old, new] = [&*self, &*next].map(|simulation| simulation.state_array());
            for (old, new) in old.slots().zip(new.slots()).skip(self.problem.system.model.unknowns()) {
                let values = self.device.read(old, 0..self.problem.grid.cell_count())?.wait()?;
                pieces(&values).try_for_each(|(first, piece)| next.device.write(new, first, piece))?;
            }
            next.device.write_registers(&self.device.read_registers()?.wait()?)?;
        }
        next.follow_stiffness()?;
        next.step_mode = next.fresh_step_mode();
        next.device.finish()
    }
}

/// The index of a field that can take so many values.
fn settable(problem: &Problem, name: &str, count: usize) -> Result<usize> {
    let (names, cells) = (problem.field_names(), problem.grid.cell_count());
    let own = &names[..problem.system.model.fields.len()];
    let (cause, remedy) = match names.iter().position(|known| known == name) {
        None => ("there is no such field".to_owned(), suggest(name, own)),
        Some(_) if problem.grid.is_adaptive() => (
            "an array holds the whole finest grid, and the blocks start from formulas".to_owned(),
            "remove grid.adaptive".to_owned(),
        ),
        Some(index) if index >= own.len() => (
            "it is solved for, or belongs to the flow".to_owned(),
            format!("set one of the model's fields: {}", own.join(", ")),
        ),
        Some(_) if count != cells => {
            (format!("{count} values are given"), format!("give one for each of the {cells} cells"))
        }
        Some(index) => return Ok(index),
    };
    Err(Error::input(name, cause, remedy))
}
