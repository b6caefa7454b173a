//! Turns the conditions on the walls into terms in the cells beside them. See docs/walls.md.
//!
//! The stencils of an energy's gradients see every wall as a mirror, with no slope across it, which keeps the cosine transform fit to
//! precondition any wall. Whatever a wall does besides is a density per area, which the cells beside it take
//! up:
//!
//! | Condition | Per area | Goes into |
//! | --- | --- | --- |
//! | An energy w | w | The energy |
//! | The values u + ℓ·∂ₙu = v | ½(u − v)ᵀK(u − v)/(ℓ + d) | The energy |
//! | The slopes ∂ₙu = g | −K·g | The chemical potentials |
//! | A flux j | j | The sources and the equations, by `wall_fluxes` |
//!
//! K is the matrix of gradient coefficients along the wall's normal, and d is the distance from the centre of the
//! cell to the wall.
//!
//! # Wetting on a mask
//!
//! The true area alone does not give the right contact angle on a staircase. A contact line sticks to its steps, and
//! meets each tread at the angle that it should make with the slope. Two more terms mend most of that:
//!
//! - An interface reaches the true surface, and so also crosses the sliver between that and the staircase. The energy
//!   of an interface is twice its gradient energy. So that part of the energy gains the factor 1 + 2δ, where δ is the
//!   excess volume of `domain::surfaces`.
//! - The wall sees the fields at the closed faces, which lie a distance s further along the normal. A wall energy
//!   gives the fields the slopes −K⁻¹·w′, where w′ is its gradient. That lowers it by ½·s·w′ᵀK⁻¹w′.

use super::coefficients::Coefficients;
use super::unknown_leaf;
use crate::domain::{Domain, RobinCondition, Surface};
use crate::expr::matrix::{self, Matrix, times_vector};
use crate::expr::{Expr, Leaf, Variable, dot};
use crate::models::{Condition, Model, Wall};

/// Gives the held values to the domain, whose differences honour them.
pub fn apply_values(model: &Model, domain: &mut Domain) {
    for wall in &model.walls {
        let Condition::Values { values, length } = &wall.condition else { continue };
        domain.robin_conditions.extend(values.iter().map(|(variable, value)| RobinCondition {
            surface: wall.surface,
            field: variable.index(),
            value: value.clone(),
            length: *length,
            patch: wall.patch.clone(),
        }));
    }
}

/// What the walls add to the energy density. `interior_energy` is the model's own, in canonical form.
pub fn energy_density(model: &Model, interior_energy: &Expr, domain: &Domain) -> Expr {
    let count = model.unknown_count();
    let mut density = sliver_energy(model, interior_energy, domain);
    for wall in &model.walls {
        // Laplacians see a held value themselves, so their terms are left out.
        let coefficients = || {
            let without_laplacians = interior_energy.with_zero_for(|leaf| matches!(leaf, Leaf::Laplacian(_)));
            normal_gradient_coefficients(&without_laplacians, model, wall.surface, domain)
        };
        let per_area = match &wall.condition {
            Condition::Energy(energy) if wall.surface == Surface::Mask => {
                let gradient: Vec<Expr> = (0..count).map(|i| energy.derivative(unknown_leaf(i))).collect();
                let inward_slopes = matrix::solve(coefficients(), gradient.clone(), 0.0);
                energy
                    - 0.5 * domain.staircase_distance() * dot(&gradient, &inward_slopes).without_derivatives()
            }
            Condition::Energy(energy) => energy.clone(),
            // This is the gradient energy between the cell's centre and the point where the value holds.
            Condition::Values { values, length } => {
                let offsets = offsets_from_values(values, count);
                let distance = *length + domain.wall_distance(wall.surface);
                0.5 / distance * dot(&offsets, &times_vector(&coefficients(), &offsets)).without_derivatives()
            }
            Condition::Slopes(_) | Condition::Fluxes(_) => continue,
        };
        density = density + per_volume(wall, &per_area, domain);
    }
    density
}

/// 2δ times the gradient energy, if a phase wets the mask. An energy with higher derivatives gets no such term, since
/// the energy of its interfaces is not shared equally.
fn sliver_energy(model: &Model, energy: &Expr, domain: &Domain) -> Expr {
    if !model.walls.iter().any(Wall::wets_mask) || energy.derivative_order() > 1 {
        return 0.0.into();
    }
    2.0 * domain.mask_edge().excess_volume * (energy - energy.without_derivatives()).simplified()
}

/// The model's forcing of each chemical potential, with the terms of the slopes that are given on the walls.
pub fn forcing(model: &Model, interior_energy: &Expr, domain: &Domain) -> Vec<Expr> {
    let mut forcing = model.forcing.clone();
    for wall in &model.walls {
        let Condition::Slopes(slopes) = &wall.condition else { continue };
        let at_closed_faces = |variable| match variable {
            Variable::State(i) if wall.surface == Surface::Mask => {
                Some(Expr::field(i) + domain.staircase_distance() * &slopes[i])
            }
            _ => None,
        };
        let slopes: Vec<Expr> =
            slopes.iter().map(|slope| slope.substitute_variables(at_closed_faces)).collect();
        let coefficients = normal_gradient_coefficients(interior_energy, model, wall.surface, domain);
        for (force, per_area) in forcing.iter_mut().zip(times_vector(&coefficients, &slopes)) {
            *force = &*force - per_volume(wall, &per_area, domain);
        }
    }
    forcing
}

/// Turns a density on a wall's patch into a density in the cells beside it. It is zero in all other cells.
pub(super) fn per_volume(wall: &Wall, per_area: &Expr, domain: &Domain) -> Expr {
    domain.wall_area_per_volume(wall.surface) * &wall.patch * per_area
}

/// K along the normal of a surface.
fn normal_gradient_coefficients(energy: &Expr, model: &Model, surface: Surface, domain: &Domain) -> Matrix {
    let count = model.unknown_count();
    let by_axis = Coefficients::new(energy, count, domain.dimensions).gradient;
    matrix::from_fn(count, |i, j| domain.along_normal(surface, |axis| by_axis[axis][i][j].clone()))
}

/// u − v for each of `count` unknowns, or zero for an unknown that has no value v.
fn offsets_from_values(values: &[(Variable, Expr)], count: usize) -> Vec<Expr> {
    let offset = |i: usize| match values.iter().find(|(variable, _)| *variable == Variable::State(i)) {
        Some((_, value)) => Expr::field(i) - value,
        None => 0.0.into(),
    };
    (0..count).map(offset).collect()
}
