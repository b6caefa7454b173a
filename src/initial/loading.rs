//! Turns what a problem says of the initial state into expressions. What the host provides goes into the cells.

use crate::device::{Array, Basis, Content, Device, Kernel};
use crate::discretisation::Cells;
use crate::error::{Error, Result};
use crate::expr::{Expr, Leaf, Slot};
use crate::grid::Sample;
use crate::problem::{Initial, Problem};
use crate::{input, seeds};

pub struct Loader<'a> {
    problem: &'a Problem,
    device: &'a mut dyn Device,
    cells: Array,
    /// How many slots hold values.
    used: usize,
}

fn value_in(slot: Slot) -> Expr {
    Leaf::Load(slot, [0; 3]).into()
}

impl<'a> Loader<'a> {
    pub fn new(problem: &'a Problem, device: &'a mut dyn Device, cells: Array) -> Self {
        Self { problem, device, cells, used: 0 }
    }

    /// The cells are free until the first output, so only the values that do not fit there take memory.
    fn slot(&mut self) -> Result<Slot> {
        self.used += 1;
        match self.used <= self.cells.components {
            true => Ok(self.cells.slot(self.used - 1)),
            false => self.device.declare(Content::Cells, 1).map(|array| array.slot(0)),
        }
    }

    /// The index and the values of each field that the problem gives.
    pub fn fields(&mut self) -> Result<Vec<(usize, Expr)>> {
        let (problem, mut given, mut of_grains) = (self.problem, Vec::new(), Vec::new());
        for (index, (initial, name)) in problem.initial.iter().zip(problem.field_names()).enumerate() {
            let value = match initial {
                None => continue,
                Some(Initial::Formula(formula)) => formula.clone(),
                Some(Initial::File(source)) => {
                    let slot = self.slot()?;
                    let write = |first, values: &[f64]| self.device.write(slot, first, values);
                    input::read(source, &format!("initial.{name}.file"), &problem.grid, write)?;
                    value_in(slot)
                }
                Some(Initial::Values(values)) => {
                    let slot = self.slot()?;
                    input::pieces(values)
                        .try_for_each(|(first, piece)| self.device.write(slot, first, piece))?;
                    value_in(slot)
                }
                Some(Initial::Grains) => {
                    let slot = self.slot()?;
                    of_grains.push(slot);
                    problem.system.model.fields[0].1.substitute(|_| Some(value_in(slot)))
                }
            };
            given.push((index, value));
        }
        if let Some(grains) = problem.grains.as_ref().filter(|_| !of_grains.is_empty()) {
            // The last of some fractions has no slot, since it takes up the rest.
            grains.fill(&problem.grid, |place, first, values| {
                of_grains.get(place).map_or(Ok(()), |&slot| self.device.write(slot, first, values))
            })?;
        }
        Ok(given)
    }

    /// The unknowns, with the drops that are there from the start.
    pub fn with_drops(&mut self, mut unknowns: Vec<Expr>) -> Result<Vec<Expr>> {
        let (kinds, grid) = (self.problem.initial_drops(), &self.problem.grid);
        for (kind, balls) in kinds.iter().zip(seeds::pack(kinds, grid)?).filter(|(kind, _)| kind.start()) {
            // Blocks start from formulas, which cost each cell some work for each drop.
            let covered = if grid.is_adaptive() {
                kind.covered(balls.iter().map(|ball| ball.numbers().map(Expr::from)), grid)
            } else {
                let slot = self.slot()?;
                kind.cover(&balls, grid, |first, values| self.device.write(slot, first, values))?;
                value_in(slot)
            };
            unknowns = kind.laid_over(&unknowns, &covered);
        }
        Ok(unknowns)
    }
}

/// Fills the mask with 1 where its formula is positive or its image is light. A true sample only checks it.
pub fn load_mask(problem: &Problem, device: &mut dyn Device, cells: Cells, sample: &Sample) -> Result<()> {
    let (inside, mask) = match (&problem.mask, cells.mask) {
        (Some(Initial::Formula(formula)), Some(mask)) => (Expr::from(0.0).less_than(formula), mask),
        (Some(Initial::File(source)), Some(mask)) => {
            input::read(source, "mask.file", &problem.grid, |first, values| {
                device.write(mask.slot(0), first, values)
            })?;
            (Expr::from(0.5).less_than(mask.load(0)), mask)
        }
        _ => return Ok(()),
    };
    let kernel = Kernel::new("mask", Basis::Cells).on(&sample.grid).sum(vec![sample.of_formula(&inside)]);
    let kernel = device.compile(&if sample.is_all() { kernel.store(mask, vec![inside]) } else { kernel })?;
    if device.reduce(kernel, &[0.0])?.wait()?[0] == 0.0 {
        return Err(Error::input(
            "mask",
            "no cell is inside it",
            "make the formula positive, or the image white, in the domain",
        ));
    }
    Ok(())
}
