//! Walls as terms in the cells beside them. The stencils themselves see only mirrors, which keeps the
//! cosine transform fit to precondition any wall.

use super::coefficients::Coefficients;
use super::matrix::times;
use crate::expr::{Expr, dot};
use crate::grid::Grid;
use crate::models::{Condition, Model, Wall};

/// What the walls add to the energy density, and to each chemical potential besides.
pub fn terms(model: &Model, energy: &Expr, grid: &Grid) -> (Expr, Vec<Expr>) {
    let (mut added, mut forcing) = (Expr::from(0.0), model.forcing.clone());
    for Wall { side, condition } in &model.walls {
        let stiffness =
            || Coefficients::of(energy, model.unknowns(), grid.dimensions).gradient.swap_remove(side.axis);
        let per_area = match condition {
            Condition::Energy(energy) => energy.clone(),
            // The gradient energy between the cell's centre and the point where the value holds.
            Condition::Values { values, length } => {
                let excess = |(i, value): (usize, &Option<Expr>)| {
                    value.as_ref().map_or(0.0.into(), |value| Expr::field(i) - value)
                };
                let excess: Vec<Expr> = values.iter().enumerate().map(excess).collect();
                let distance = length + 0.5 * grid.axes[side.axis].spacing();
                0.5 / distance
                    * dot(&excess, &times(&stiffness(), &excess)).without(|leaf| leaf.is_derivative())
            }
            Condition::Slopes(slopes) => {
                let fluxes = times(&stiffness(), slopes);
                forcing =
                    forcing.iter().zip(fluxes).map(|(sum, flux)| sum - grid.beside(*side) * flux).collect();
                continue;
            }
        };
        added = added + grid.beside(*side) * per_area;
    }
    (added, forcing)
}
