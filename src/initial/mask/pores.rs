//! Finds the pores of a mask that no flow can pass through.
//!
//! A *pore* is a connected part of the domain. A scan has many small ones, and some of those touch the inlet. Fluid
//! that is pushed into such a pore has nowhere to go, so the equation of the pressure would have no solution. These
//! pores are marked as closed, and the flow then takes the sides of the box for walls there.

use std::collections::VecDeque;

use super::{Cell, HostMask};
use crate::device::scalars::TIME;
use crate::expr::{Leaf, Program};
use crate::flow::{FlowBoundary, VelocityCondition};
use crate::grid::Side;
use crate::problem::Problem;

#[derive(Default)]
struct Pore {
    cells: usize,
    /// For each of the open sides, how many of the pore's cells touch it.
    cells_on_sides: Vec<usize>,
}

fn open_sides(problem: &Problem) -> Vec<&FlowBoundary> {
    problem.flow.iter().flat_map(|flow| &flow.boundaries).filter(|boundary| boundary.is_open()).collect()
}

/// Whether the problem has an equation whose solution must exist in each pore on its own.
fn has_equation(problem: &Problem) -> bool {
    let model = &problem.system.model;
    model.electrostatics.is_some() || model.equations.iter().any(|(_, equation)| equation.has_derivatives())
}

/// Whether separate pores could keep a solve of this problem from converging.
pub(super) fn matter_to(problem: &Problem) -> bool {
    !open_sides(problem).is_empty() || has_equation(problem)
}

/// Whether the given velocity of a side may point into the box in some places, and out of it in others.
fn may_flow_both_ways(boundary: &FlowBoundary, problem: &Problem) -> bool {
    let VelocityCondition::Given(velocity) = &boundary.velocity else { return true };
    let program = Program::new([&velocity[boundary.side.axis]]);
    // Any one time might be a zero of an oscillating inflow, so a few uneven ones are tried.
    [0.0, 0.31, 0.57, 1.0].into_iter().any(|share_of_run| {
        let bounds = program.enclose(|leaf| match leaf {
            Leaf::Position(axis, _) => [0.0, (problem.grid.axes[axis].cells - 1) as f64],
            TIME => [share_of_run * problem.time.end; 2],
            _ => [0.0; 2],
        });
        let [low, high] = bounds[program.results[0]];
        low < 0.0 && high > 0.0
    })
}

/// Marks the closed pores of a mask, and returns warnings that count them.
pub(super) fn close_pores(mask: &mut HostMask, problem: &Problem) -> Vec<String> {
    if !matter_to(problem) {
        return Vec::new();
    }
    let sides = open_sides(problem);
    let has_outflow = sides.iter().any(|side| side.is_outflow());
    // With an outflow, only that can take up whatever enters. Without one, the given velocities must balance.
    let is_passable = |pore: &Pore| {
        let touched: Vec<&FlowBoundary> = sides
            .iter()
            .zip(&pore.cells_on_sides)
            .filter(|(_, cells)| **cells > 0)
            .map(|(side, _)| *side)
            .collect();
        if has_outflow {
            touched.iter().any(|side| side.is_outflow())
        } else {
            touched.len() > 1 || touched.iter().any(|side| may_flow_both_ways(side, problem))
        }
    };

    let watched: Vec<Side> = sides.iter().map(|boundary| boundary.side).collect();
    let mut is_visited = vec![false; mask.cells.len()];
    let mut pore_count = 0;
    let mut closed = Vec::new();
    for start in 0..mask.cells.len() {
        if is_visited[start] || mask.cells[start] == Cell::Outside {
            continue;
        }
        pore_count += 1;
        let mut pore = Pore { cells: 0, cells_on_sides: vec![0; sides.len()] };
        flood(mask, start, |mask, cell| {
            let is_new = !std::mem::replace(&mut is_visited[cell], true);
            if is_new {
                pore.cells += 1;
                for (&side, count) in watched.iter().zip(&mut pore.cells_on_sides) {
                    *count += usize::from(mask.neighbour(mask.position(cell), side).is_none());
                }
            }
            is_new
        });
        if !sides.is_empty() && !is_passable(&pore) {
            flood(mask, start, |mask, cell| {
                std::mem::replace(&mut mask.cells[cell], Cell::InClosedPore) == Cell::Inside
            });
            closed.push(pore);
        }
    }

    let mut warnings = Vec::new();
    if !closed.is_empty() {
        warnings.push(describe_closed(&closed));
    }
    if pore_count > 1 && has_equation(problem) {
        warnings.push(format!(
            "the mask has {pore_count} separate pores; where nothing fixes the level of a solved field in a pore, its equation \
             has a solution only if its source has the mean zero in that pore"
        ));
    }
    warnings
}

fn describe_closed(closed: &[Pore]) -> String {
    let cells: usize = closed.iter().map(|pore| pore.cells).sum();
    let at_inlet: usize = closed.iter().flat_map(|pore| &pore.cells_on_sides).sum();
    let pores =
        if closed.len() == 1 { "1 closed pore".to_owned() } else { format!("{} closed pores", closed.len()) };
    let mut warning =
        format!("the mask has {pores}, with {cells} cells in all, from which no path leads to an outlet");
    if at_inlet > 0 {
        warning += &format!("; {at_inlet} cells of the inlet lead nowhere, so nothing flows in there");
    }
    warning
}

/// Spreads from a cell through the faces of the domain. `enter` is called for each cell that is reached, perhaps
/// several times, and says whether that cell is new.
fn flood(mask: &mut HostMask, start: usize, mut enter: impl FnMut(&mut HostMask, usize) -> bool) {
    let faces: Vec<Side> = mask.grid.faces().collect();
    enter(mask, start);
    let mut front = VecDeque::from([start]);
    while let Some(cell) = front.pop_front() {
        let position = mask.position(cell);
        for &face in &faces {
            if let Some(next) = mask.neighbour(position, face)
                && mask.cells[next] != Cell::Outside
                && enter(mask, next)
            {
                front.push_back(next);
            }
        }
    }
}
