//! Turns what a problem says about its initial state into formulas that a kernel can evaluate.
//!
//! A formula of the config stays a formula. Values that the host provides (files, arrays, grains and drops)
//! are written to the device, and their formula is a load from there.

use crate::device::{Array, Content, Device};
use crate::error::Result;
use crate::expr::{Expr, Leaf, Slot};
use crate::problem::{Initial, Problem};
use crate::seeds::DropShape;
use crate::{input, seeds};

/// The initial state, as formulas.
pub struct InitialState {
    /// The fields as the config gives them. A mixture may leave one out.
    pub given_fields: Vec<GivenField>,
    /// For a mixture, one less the sum of the given fractions.
    pub remainder: Expr,
    /// Each unknown, with the drops that are there from the start.
    pub unknowns: Vec<Expr>,
}

pub struct GivenField {
    /// The index of the field in the model.
    pub index: usize,
    pub value: Expr,
}

/// Builds the initial state. Values from the host are written into `cells`, as far as they fit.
pub fn load_state(problem: &Problem, device: &mut dyn Device, cells: Array) -> Result<InitialState> {
    let model = &problem.system.model;
    let mut loader = Loader { problem, device, cells, slots_used: 0 };
    let given_fields = loader.load_fields()?;

    // An unknown may be its field rescaled. A fraction that is not given takes up the remainder.
    let remainder =
        1.0 - given_fields.iter().map(|given| model.unknown_from_field(&given.value)).sum::<Expr>();
    let unknown = |index: usize| match given_fields.iter().find(|given| given.index == index) {
        Some(given) => model.unknown_from_field(&given.value),
        None => remainder.clone(),
    };
    let unknowns = loader.add_drops((0..model.unknown_count()).map(unknown).collect())?;
    Ok(InitialState { given_fields, remainder, unknowns })
}

/// Writes values from the host to the device, each field into a slot of its own.
struct Loader<'a> {
    problem: &'a Problem,
    device: &'a mut dyn Device,
    cells: Array,
    slots_used: usize,
}

fn load_from(slot: Slot) -> Expr {
    Leaf::Load(slot, [0; 3]).into()
}

impl Loader<'_> {
    /// A place for one value in each cell. The array `cells` is free until the first output, so only the
    /// values that do not fit there take more memory.
    fn next_slot(&mut self) -> Result<Slot> {
        let index = self.slots_used;
        self.slots_used += 1;
        if index < self.cells.components {
            Ok(self.cells.slot(index))
        } else {
            Ok(self.device.declare(Content::Cells, 1)?.slot(0))
        }
    }

    fn load_fields(&mut self) -> Result<Vec<GivenField>> {
        let problem = self.problem;
        let mut given_fields = Vec::new();
        let mut grain_slots = Vec::new();
        for (index, (initial, name)) in problem.initial.iter().zip(problem.field_names()).enumerate() {
            let value = match initial {
                None => continue,
                Some(Initial::Formula(formula)) => formula.clone(),
                Some(Initial::File(source)) => {
                    let slot = self.next_slot()?;
                    let write = |first_cell, values: &[f64]| self.device.write(slot, first_cell, values);
                    input::read(source, &format!("initial.{name}.file"), &problem.grid, write)?;
                    load_from(slot)
                }
                Some(Initial::Values(values)) => {
                    let slot = self.next_slot()?;
                    for (first_cell, piece) in input::pieces(values) {
                        self.device.write(slot, first_cell, piece)?;
                    }
                    load_from(slot)
                }
                Some(Initial::Grains) => {
                    let slot = self.next_slot()?;
                    grain_slots.push(slot);
                    // Grains give the value of an unknown. All fields follow from their unknowns as the first
                    // field does.
                    let (_, first_field) = &problem.system.model.fields[0];
                    first_field.substitute(|_| Some(load_from(slot)))
                }
            };
            given_fields.push(GivenField { index, value });
        }
        self.write_grains(&grain_slots)?;
        Ok(given_fields)
    }

    /// Fills a slot for each of the fields that hold grains. The last fraction of a mixture has no slot,
    /// since it takes up the rest.
    fn write_grains(&mut self, slots: &[Slot]) -> Result<()> {
        let problem = self.problem;
        match &problem.grains {
            Some(grains) if !slots.is_empty() => {
                grains.fill(&problem.grid, |position, first_cell, values| match slots.get(position) {
                    Some(&slot) => self.device.write(slot, first_cell, values),
                    None => Ok(()),
                })
            }
            _ => Ok(()),
        }
    }

    /// Lays the drops that are there from the start over the `unknowns`, one kind after the other.
    fn add_drops(&mut self, mut unknowns: Vec<Expr>) -> Result<Vec<Expr>> {
        let grid = &self.problem.grid;
        let kinds = self.problem.initial_drops();
        for (kind, drops) in kinds.iter().zip(seeds::place_initial_drops(kinds, grid)?) {
            if !kind.has_initial_drops() {
                continue;
            }
            let coverage = if grid.is_adaptive() {
                // The blocks of an adaptive grid can only start from formulas. That costs each cell some work
                // for each drop.
                kind.coverage_formula(drops.iter().map(DropShape::from), grid)
            } else {
                let slot = self.next_slot()?;
                kind.write_coverage(&drops, grid, |first_cell, values| {
                    self.device.write(slot, first_cell, values)
                })?;
                load_from(slot)
            };
            unknowns = kind.blend(&unknowns, &coverage);
        }
        Ok(unknowns)
    }
}
