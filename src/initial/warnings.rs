//! Warnings about a run that can start, but may not do what the user means. `rounding` has some more.

use super::checks::CheckedState;
use crate::models::Wall;
use crate::problem::Problem;
use crate::system::Forecast;

/// An interface that spans fewer cells sticks to the grid, and ripples. The limit is just under 2, so that
/// rounding does not decide about a width of exactly 2.
const MIN_INTERFACE_CELLS: f64 = 1.95;
/// In a flow, a thin interface also slows a bubble: by a quarter at 2 cells. An `eta` of one cell gives 2.83
/// cells, which passes.
const MIN_INTERFACE_CELLS_IN_FLOW: f64 = 2.75;
/// The warning suggests a grid on which interfaces span this many cells.
const RECOMMENDED_INTERFACE_CELLS: f64 = 3.0;
/// On a mask, a contact line sticks to the steps of the staircase unless its interface spans about this many cells.
const MIN_INTERFACE_CELLS_ON_MASK: f64 = 3.95;
const RECOMMENDED_INTERFACE_CELLS_ON_MASK: f64 = 4.2;

/// The warnings about the model, on this grid and from this initial state.
pub fn model_warnings(problem: &Problem, state: &CheckedState, forecast: &Forecast) -> Vec<String> {
    let mut warnings = Vec::new();
    warnings.extend(model_caution(problem, state));
    warnings.extend(unbounded_potential(problem, forecast));
    warnings.extend(sticking_contact_lines(problem, forecast).or_else(|| thin_interfaces(problem, forecast)));
    warnings.extend(state.unbalanced_fields.iter().map(|name| unbalanced_source(name)));
    warnings
}

/// The model's own warning, which is due if one of its unknowns starts above a limit everywhere.
fn model_caution(problem: &Problem, state: &CheckedState) -> Option<String> {
    let caution = problem.system.model.initial_value_warning.as_ref()?;
    let [lowest, _] = state.field_ranges[caution.unknown];
    (lowest > caution.limit).then(|| caution.message.clone())
}

fn unbounded_potential(problem: &Problem, forecast: &Forecast) -> Option<String> {
    let model = &problem.system.model;
    // A mobility that vanishes with its phase keeps the fractions near their range, whatever the potential.
    let is_bounded_by_mobility = model.preserves_absent_phases && !problem.system.has_constant_mobility();
    let is_unbounded = !forecast.has_minimum && model.is_gradient_flow() && !is_bounded_by_mobility;
    is_unbounded
        .then(|| "the potential seems to have no minimum, so the fields may grow without bound".to_owned())
}

fn thin_interfaces(problem: &Problem, forecast: &Forecast) -> Option<String> {
    let cells = forecast.interface_width? / problem.grid.coarsest_spacing();
    let min_cells = if problem.flow.is_some() { MIN_INTERFACE_CELLS_IN_FLOW } else { MIN_INTERFACE_CELLS };
    (cells < min_cells).then(|| {
        let refinement = RECOMMENDED_INTERFACE_CELLS / cells;
        format!(
            "interfaces will be about {cells:.1} cells wide, thinner than the grid resolves; use \
             {refinement:.1} times the cells along each axis, or widen them"
        )
    })
}

fn sticking_contact_lines(problem: &Problem, forecast: &Forecast) -> Option<String> {
    let cells = forecast.interface_width? / problem.grid.coarsest_spacing();
    (problem.system.model.walls.iter().any(Wall::wets_mask) && cells < MIN_INTERFACE_CELLS_ON_MASK).then(|| {
        let refinement = RECOMMENDED_INTERFACE_CELLS_ON_MASK / cells;
        format!(
            "interfaces will be about {cells:.1} cells wide, so a contact line may stick to the steps of the mask, ten \
             degrees or more from its angle; use {refinement:.1} times the cells along each axis, or widen them"
        )
    })
}

fn unbalanced_source(name: &str) -> String {
    format!(
        "nothing fixes the level of `{name}`, so its equation has a solution only for a source of zero mean; \
         that mean is taken out, as by a uniform background, unless you hold `{name}` on a wall"
    )
}
