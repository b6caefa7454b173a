//! The first pass over the initial state, which measures the size of each unknown.
//!
//! It evaluates only the user's own values. The model's formulas need those sizes to stay within the range of
//! f32, and so they wait for the second pass, in `checks`.

use super::loading::InitialState;
use super::nucleating_drops;
use crate::device::Device;
use crate::discretisation::totals::{Total, Totals};
use crate::domain::Solver;
use crate::error::{Error, Result};
use crate::expr::{Expr, Interval, hull};
use crate::flow::Flow;
use crate::grid::Sample;
use crate::models::Model;
use crate::problem::Problem;
use crate::system::Scales;

/// How far a field may start outside its bounds, as a share of the distance between them.
const BOUNDS_TOLERANCE: f64 = 1e-3;

/// Finds the range and the mean of each unknown. It refuses values that are not finite, or out of bounds.
pub fn measure_scales(
    problem: &Problem,
    device: &mut dyn Device,
    state: &InitialState,
    sample: &Sample,
) -> Result<Scales> {
    let model = &problem.system.model;
    let mut totals = Totals::default();

    // A sum is finite only if all of its terms are. Each of these sums comes with the key to blame.
    let mut keyed_sums: Vec<(String, Total)> = Vec::new();
    for given in &state.given_fields {
        let (name, _) = &model.fields[given.index];
        keyed_sums.push((format!("initial.{name}"), totals.sum(given.value.clone())));
    }
    for (key, formula) in problem.flow.iter().flat_map(flow_formulas) {
        keyed_sums.push((key, totals.sum(formula)));
    }
    let sums: Vec<Total> = state.unknowns.iter().map(|value| totals.sum(value.clone())).collect();
    let extremes: Vec<_> = state.unknowns.iter().map(|value| totals.extremes(value.clone())).collect();
    let found = totals.evaluate_on_sample("sizes", sample, device)?;

    if let Some((key, _)) = keyed_sums.into_iter().find(|(_, sum)| !found.get(*sum).is_finite()) {
        let remedy = "look for a division by zero, an overflow, or a log or sqrt of a negative number";
        return Err(Error::input(key, "the value is not finite in some cells", remedy));
    }

    // The run must be ready for the values inside the nuclei that are to come.
    let mut ranges: Vec<Interval> = extremes.into_iter().map(|extremes| found.extremes(extremes)).collect();
    for kind in nucleating_drops(problem) {
        for (range, &inside) in ranges.iter_mut().zip(&kind.inside) {
            *range = hull(range.iter().copied().chain(inside));
        }
    }
    check_bounds(model, &ranges)?;

    let means = sums.into_iter().map(|sum| found.get(sum) / sample.grid.cell_count() as f64).collect();
    let solves_reacting_walls =
        problem.system.has_reacting_walls() && problem.system.domain.solver != Solver::Transforms;
    Ok(Scales { ranges, means, end: problem.time.end, solves_reacting_walls })
}

/// The formulas of a flow that must be finite at the start, each with its key. A vector stands as the sum of
/// its components.
fn flow_formulas(flow: &Flow) -> Vec<(String, Expr)> {
    let velocity_key = if flow.fluids.is_some() { "flow.initial_velocity" } else { "flow.velocity" };
    let mut formulas = vec![(velocity_key.to_owned(), flow.velocity.iter().cloned().sum())];
    if let Some(fluids) = &flow.fluids {
        formulas.push(("flow.gravity".to_owned(), fluids.gravity.iter().cloned().sum()));
    }
    for solute in &flow.solutes {
        formulas.push((format!("flow.solutes.{}.initial", solute.name), solute.initial.clone()));
    }
    formulas
}

/// Refuses an unknown whose range reaches outside the obstacles that bound it.
fn check_bounds(model: &Model, ranges: &[Interval]) -> Result<()> {
    for (((name, _), bounds), &[least, most]) in model.fields.iter().zip(&model.bounds).zip(ranges) {
        let Some([low, high]) = *bounds else { continue };
        let overshoot = (low - least).max(most - high);
        if overshoot > BOUNDS_TOLERANCE * (high - low) {
            let cause =
                format!("it spans {least:.4} to {most:.4}, which is outside its bounds of {low} to {high}");
            let remedy = "clip it with min() and max(), or widen the bounds";
            return Err(Error::input(format!("initial.{name}"), cause, remedy));
        }
    }
    Ok(())
}
