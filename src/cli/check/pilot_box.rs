//! Cuts a small box out of a large problem, for the pilot run.
//!
//! The size of a step depends on the spacing of the cells and on how fast the fields change, but hardly on
//! the size of the box. So the pilot keeps the spacing and the boundaries, and has fewer cells. If the
//! initial state or the mask varies from place to place, the box goes where they vary most, because
//! interfaces limit the step. Random drops and grains keep their number per volume.

use serde_json::json;

use super::read_variant;
use crate::config::Config;
use crate::device::is_smooth;
use crate::error::{Error, Result};
use crate::expr::{Expr, Leaf, Program};
use crate::grid::cells_of;
use crate::problem::{Initial, Problem};
use crate::seeds::{DropKind, Times};

/// The most cells in the pilot's box. In a much smaller box, a pattern soon coarsens to a single domain, and
/// the steps then grow too long.
const MOST_CELLS: usize = 1 << 16;
/// The sides that are cut are multiples of this, so that multigrid can halve them.
const SIDE_MULTIPLE: usize = 8;
/// A problem that cannot be cut is its own pilot, if it has at most this many cells.
const MOST_UNCUT_CELLS: usize = 1 << 20;
/// The box is tried at up to this many places along each axis.
const MOST_PLACES_PER_AXIS: usize = 32;
/// At each place, the formulas are evaluated at this many points along each axis.
const SAMPLES_PER_AXIS: usize = 4;

/// The problem that the pilot runs. It is the config's own if that is small.
pub fn pilot_problem(config: &Config) -> Result<Problem> {
    let grid = &config.grid;
    if grid.cell_count() <= MOST_CELLS {
        return Ok(config.problem.clone());
    }
    let shape = pilot_shape(grid.shape());
    match reason_not_to_cut(config, shape) {
        None => cut(config, shape),
        Some(_) if grid.cell_count() <= MOST_UNCUT_CELLS => Ok(config.problem.clone()),
        Some(reason) => Err(Error::input(
            "--bandwidth",
            format!("the estimate needs a pilot run in a small box, but {reason}"),
            format!(
                "check a version with at most {MOST_UNCUT_CELLS} cells, or time this one with `spinodal bench`"
            ),
        )),
    }
}

/// Shortens the long sides to one length, which is the longest that leaves at most `MOST_CELLS`.
fn pilot_shape(shape: [usize; 3]) -> [usize; 3] {
    let sides = (SIDE_MULTIPLE..=MOST_CELLS).rev().step_by(SIDE_MULTIPLE).filter(|&side| is_smooth(side));
    let mut shapes = sides.map(|side| shape.map(|cells| cells.min(side)));
    shapes.find(|shape| shape.iter().product::<usize>() <= MOST_CELLS).unwrap_or(shape)
}

/// Why a box of this shape cannot stand for the whole problem. `None` if it can.
fn reason_not_to_cut(problem: &Problem, shape: [usize; 3]) -> Option<&'static str> {
    let cut_axes = problem.grid.axes.iter().zip(shape).filter(|(axis, cells)| *cells < axis.cells);
    let shortest_side = cut_axes.map(|(axis, cells)| cells as f64 * axis.spacing()).fold(f64::MAX, f64::min);
    // A drop needs room around it, so its diameter may be half a side.
    let is_too_large = |kind: &DropKind| kind.radii.iter().any(|radius| 4.0 * radius > shortest_side);

    let mut sources = problem.initial.iter().chain([&problem.mask]);
    if sources.any(|source| matches!(source, Some(Initial::File(_)))) {
        Some("a file gives the initial state or the mask for the whole box")
    } else if problem.drops.iter().any(DropKind::has_nuclei) {
        Some("each nucleus in the whole box shortens the steps")
    } else if problem.drops.iter().any(|kind| kind.centres.is_some()) {
        Some("the drops have fixed places in the whole box")
    } else if problem.drops.iter().any(is_too_large) {
        Some("the drops are too large for one")
    } else {
        None
    }
}

fn cut(config: &Config, shape: [usize; 3]) -> Result<Problem> {
    let first_cell = most_varied_place(config, shape);
    let mut sizes = Vec::new();
    let mut origins = Vec::new();
    for (index, axis) in config.grid.present_axes().iter().enumerate() {
        sizes.push(shape[index] as f64 * axis.spacing());
        origins.push(axis.origin + first_cell[index] as f64 * axis.spacing());
    }
    let in_small_box = read_variant(config, |keys| {
        keys["grid"]["cells"] = json!(shape[..config.grid.dimensions]);
        keys["grid"]["size"] = json!(sizes);
        keys["grid"]["origin"] = json!(origins);
        // The pilot writes nothing, and an output may name a place outside its box.
        keys["output"] = json!({"frames": false});
    })?;

    let mut problem = in_small_box.problem;
    let volume_share = problem.grid.volume() / config.grid.volume();
    let scaled = |count: usize| ((count as f64 * volume_share).round() as usize).max(1);
    for kind in &mut problem.drops {
        let count = scaled(kind.radii.len());
        kind.radii.truncate(count);
        kind.times = Times::Given(vec![0.0; count]);
    }
    if let Some(grains) = &mut problem.grains {
        // With fewer grains than fields, there might be no boundary left to move.
        grains.count = scaled(grains.count).max(grains.fields.len().min(grains.count));
    }
    Ok(problem)
}

/// The first cell of the box of this shape in which the initial formulas and the mask have the largest
/// variance. Noise is left out, since it is alike everywhere.
fn most_varied_place(problem: &Problem, shape: [usize; 3]) -> [usize; 3] {
    let is_inside = match &problem.mask {
        Some(Initial::Formula(formula)) => Expr::from(0.0).less_than(formula),
        _ => 1.0.into(),
    };
    let mut formulas = vec![is_inside.clone()];
    for initial in &problem.initial {
        if let Some(Initial::Formula(formula)) = initial {
            formulas.push(&is_inside * formula);
        }
    }
    let program = Program::new(&formulas);
    if !program.leaves().any(|leaf| matches!(leaf, Leaf::Position(..))) {
        return [0; 3];
    }

    // Neighbouring places overlap by half where the axis is short enough, and reach both of its ends.
    let whole = problem.grid.shape();
    let places = [0, 1, 2]
        .map(|axis| ((2 * (whole[axis] - shape[axis])).div_ceil(shape[axis]) + 1).min(MOST_PLACES_PER_AXIS));
    let mut best_place = [0; 3];
    let mut best_variance = 0.0;
    for place in cells_of(places) {
        let first_cell =
            [0, 1, 2].map(|axis| evenly_spaced(place[axis], places[axis], whole[axis] - shape[axis]));
        let variance = total_variance(&program, first_cell, shape);
        if variance > best_variance {
            best_place = first_cell;
            best_variance = variance;
        }
    }
    best_place
}

/// The sum of the variances of a program's results, over a few cells of a box.
fn total_variance(program: &Program, first_cell: [usize; 3], shape: [usize; 3]) -> f64 {
    let counts = shape.map(|cells| cells.min(SAMPLES_PER_AXIS));
    let evaluate = |point: [isize; 3]| {
        program.evaluate(|leaf| match leaf {
            Leaf::Position(axis, _) => {
                (first_cell[axis] + evenly_spaced(point[axis], counts[axis], shape[axis] - 1)) as f64
            }
            _ => 0.0,
        })
    };
    let samples: Vec<Vec<f64>> = cells_of(counts).map(evaluate).collect();

    let variance = |result: usize| {
        let values = samples.iter().map(|sample| sample[result]);
        let mean = values.clone().sum::<f64>() / samples.len() as f64;
        values.map(|value| (value - mean).powi(2)).sum::<f64>() / samples.len() as f64
    };
    // A formula need not be defined outside the mask.
    (0..samples[0].len()).map(variance).filter(|variance| variance.is_finite()).sum()
}

/// The point with this index, among `count` that are spread evenly from 0 to `last`.
fn evenly_spaced(index: isize, count: usize, last: usize) -> usize {
    index as usize * last / (count - 1).max(1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::config;

    const LARGE: &str = r#"{
      "grid": {"cells": [4096, 2048], "size": [2048, 1024]},
      "model": {"type": "cahn-hilliard"},
      "initial": {"c": "0.5 + 0.05*noise()"},
      "time": {"end": 10}
    }"#;

    fn pilot(overrides: &[&str]) -> Result<Problem> {
        pilot_problem(&config(LARGE, overrides))
    }

    #[test]
    fn a_pilot_keeps_short_sides_the_spacing_and_the_density_of_drops() {
        assert_eq!(pilot_shape([512, 512, 512]), [40, 40, 40]);
        assert_eq!(pilot_shape([100_000, 50, 1]), [1296, 50, 1]);

        let problem = pilot(&[r#"drops={"count": 640, "radius": 4}"#]).unwrap();
        assert_eq!(problem.grid.cells(), [256, 256]);
        assert_eq!(problem.grid.coarsest_spacing(), 0.5);
        assert_eq!(problem.drops[0].radii.len(), 5);
    }

    #[test]
    fn a_pilot_lies_across_an_interface_or_the_edge_of_a_mask() {
        let circle = "(x - 1500)^2 + (y - 700)^2 < 200^2";
        for assignment in [format!("initial.c={circle}"), format!("mask={circle}")] {
            let [x, y, _] = pilot(&[&assignment]).unwrap().grid.axes;
            let distance = (x.origin + x.size / 2.0 - 1500.0).hypot(y.origin + y.size / 2.0 - 700.0);
            assert!((distance - 200.0).abs() < x.size / 4.0, "{assignment}: {distance}");
        }
    }

    #[test]
    fn a_problem_that_cannot_be_cut_runs_whole_or_is_refused() {
        let placed = r#"drops={"at": [[900, 900]], "radius": 4}"#;
        assert_eq!(pilot(&[placed, "grid.cells=[512, 256]"]).unwrap().grid.cells(), [512, 256]);
        assert!(pilot(&[placed]).unwrap_err().to_string().contains("fixed places"));
        let large = r#"drops={"count": 2, "radius": 100}"#;
        assert!(pilot(&[large]).unwrap_err().to_string().contains("too large"));
    }
}
