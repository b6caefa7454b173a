//! Warns of boundary conditions that hold nowhere, because a mask covers their side or because their `where` is
//! nowhere positive.

use crate::device::Device;
use crate::device::scalars::TIME;
use crate::discretisation::Cells;
use crate::discretisation::totals::Totals;
use crate::domain::Surface;
use crate::error::Result;
use crate::expr::Expr;
use crate::flow::{FlowBoundary, VelocityCondition};
use crate::grid::Sample;
use crate::keys::no_effect;
use crate::problem::Problem;

/// Whether a side does more than a wall at rest, which is the default.
fn is_given(boundary: &FlowBoundary) -> bool {
    let moves = match &boundary.velocity {
        VelocityCondition::Given(velocity) => !velocity.iter().all(Expr::is_zero),
        _ => true,
    };
    moves || boundary.inflow_values.iter().any(Option::is_some)
}

/// The mask must have been loaded into `cells`.
pub fn idle_walls(
    problem: &Problem,
    device: &mut dyn Device,
    cells: Cells,
    sample: &Sample,
) -> Result<Vec<String>> {
    let domain = &problem.system.domain;
    // A sample of the cells has no mask.
    if domain.is_masked && !sample.is_all() {
        return Ok(Vec::new());
    }

    // Each condition, as its key, its surface and its patch.
    let mut conditions: Vec<(String, Surface, Expr)> = Vec::new();
    for wall in &problem.system.model.walls {
        let patch = if wall.patch.has_leaf(|leaf| leaf == TIME) { 1.0.into() } else { wall.patch.clone() };
        conditions.push((format!("walls.{}", wall.surface.name()), wall.surface, patch));
    }
    for boundary in problem.flow.iter().filter(|flow| flow.fluids.is_some()).flat_map(|flow| &flow.boundaries)
    {
        let surface = Surface::Side(boundary.side);
        if is_given(boundary) && !domain.is_axis(boundary.side) {
            conditions.push((format!("flow.sides.{}", surface.name()), surface, 1.0.into()));
        }
    }
    conditions.dedup();
    conditions.retain(|(_, _, patch)| domain.is_masked || patch.constant() != Some(1.0));
    if conditions.is_empty() {
        return Ok(Vec::new());
    }

    let mut totals = Totals::default();
    let mut count_cells =
        |area: Expr| totals.sum(cells.with_mask(&domain.masked(Expr::from(0.0).less_than(area))));
    let mut counts = Vec::new();
    for (_, surface, patch) in &conditions {
        let area = domain.wall_area_per_volume(*surface);
        counts.push([count_cells(area.clone()), count_cells(area * patch)]);
    }
    let found = totals.evaluate_on_sample("walls", sample, device)?;

    let mut warnings = Vec::new();
    for ((key, surface, _), [on_surface, on_patch]) in conditions.iter().zip(counts) {
        let reason = match surface {
            _ if found.get(on_patch) > 0.0 => continue,
            _ if found.get(on_surface) > 0.0 => "its `where` is positive nowhere on it",
            Surface::Mask => "the mask leaves out no cell",
            Surface::Side(_) if key.starts_with("walls") => {
                "the mask covers all of that side; `walls.mask` acts on the mask's edge"
            }
            Surface::Side(_) => "the mask covers all of that side",
        };
        warnings.push(no_effect(key, reason));
    }
    Ok(warnings)
}
