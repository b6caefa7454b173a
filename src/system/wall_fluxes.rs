//! Fluxes through the walls, which may depend on the fields at the wall.
//!
//! An inward flux j = F(u) is to be taken at the wall, a distance d from the centre of the cell. Over that distance j itself
//! makes the field change: if it diffuses with the diffusivity D, its value at the wall is u + R·j, with the
//! *resistance* R = d/D. For a Cahn–Hilliard field, it is the chemical potential that changes so, and D is the
//! mobility. One step of Newton's method from the values in the cell solves j = F(u + R·j):
//!
//! ```text
//! (1 − F′·R)·j = F(u)
//! ```
//!
//! That is exact for a linear F, and of second order in d for any other. With several fluxes on a wall, F′·R is a
//! matrix.
//!
//! # Stiffness
//!
//! However fast a reaction is, it cannot pass more than diffusion brings to the wall. So it acts like a wall that
//! holds the field, with only this *share* of that wall's conductance:
//!
//! ```text
//! share = y/(1 + y)        y = −F′·R
//! ```
//!
//! The stiff solve gives its Laplacian that conductance, with the largest share of any cell. The reaction is then
//! as good as implicit.
//!
//! A Cahn–Hilliard field has no slope at the wall, so its own value there differs from the cell's only by a term in
//! d³. It still gets a resistance of that order, 2d³/a, where a is its mobility times its gradient coefficient. The
//! factor 2 is a choice, which bounds the stiffness of a flux that depends on it. Such a flux gives the wall a term of
//! fourth order. That is the square of a Laplacian, so the stabiliser covers it with the share √(y/(1 + y)),
//! and with a bulk term of that share times a/(2d²).

use super::coefficients::{Coefficients, hessian};
use super::dispersion::{PotentialResponse, coefficient_of_power, decay_coefficients, diffusivity};
use super::walls::per_volume;
use crate::domain::{Domain, Surface};
use crate::expr::matrix::{self, Matrix};
use crate::expr::{Expr, Variable, divide_or_zero};
use crate::models::{Condition, Dynamics, Model, Wall};

/// A flux that feeds itself has F′·R > 0. The pivot 1 − F′·R is kept above this, so j is at most twice F(u).
const LEAST_PIVOT: f64 = 0.5;

/// What the fluxes through the walls add to the stiffness of one unknown. The formulas are zero away from the walls.
#[derive(Debug, Clone, Default)]
pub struct WallStiffness {
    /// The surfaces whose conductance the stiff solve must include.
    pub surfaces: Vec<Surface>,
    /// The share of their conductance that it needs.
    pub share: Expr,
    /// The bulk term that must go with that share.
    pub bulk: Expr,
    /// The rate at which those fluxes relax a cell, for a stiff solve that does without the conductance.
    pub conducted_rate: Expr,
    /// The same for fluxes that no diffusion limits, and that no conductance can stand for.
    pub unconducted_rate: Expr,
}

/// How the variables at a wall differ from those in the cell, for each unit of one flux.
#[derive(Default)]
struct Resistances {
    /// Each variable that diffusion changes, with its resistance.
    diffusive: Vec<(Variable, Expr)>,
    /// For a Cahn–Hilliard field, a.
    fourth_order: Option<Expr>,
    /// D.
    diffusivity: Option<Expr>,
}

/// What the resistances follow from.
struct Medium<'a> {
    /// The model, before any flux has joined its sources.
    model: &'a Model,
    domain: &'a Domain,
    hessian: Matrix,
    coefficients: Coefficients,
}

/// Adds the fluxes to the model's sources and equations, and returns the stiffness that they give each unknown.
pub fn apply_fluxes(model: &mut Model, domain: &Domain) -> Vec<WallStiffness> {
    let mut stiffness = vec![WallStiffness::default(); model.unknown_count()];
    let original = model.clone();

    for wall in &original.walls {
        let Condition::Fluxes(fluxes) = &wall.condition else { continue };
        let terms: Vec<Expr> = if depends_on_fields(fluxes) {
            let at_wall = Medium::new(&original, domain).fluxes_at_wall(wall, fluxes, &mut stiffness);
            at_wall.iter().map(|flux| only_on(wall, per_volume(wall, flux, domain), domain)).collect()
        } else {
            fluxes.iter().map(|(_, flux)| per_volume(wall, flux, domain)).collect()
        };
        for ((variable, _), term) in fluxes.iter().zip(terms) {
            let formula = match *variable {
                Variable::Auxiliary(number) => &mut model.equations[number].1,
                _ => &mut model.sources[variable.index()],
            };
            *formula = &*formula + term;
        }
    }
    stiffness
}

/// A source without the fluxes that `WallStiffness` accounts for. `only_on` has made each of those zero where the
/// area of its wall is, so setting that area to zero removes it.
pub fn without_reactions(source: &Expr, model: &Model, domain: &Domain) -> Expr {
    let reacts =
        |wall: &&Wall| matches!(&wall.condition, Condition::Fluxes(fluxes) if depends_on_fields(fluxes));
    let areas: Vec<Expr> = model.walls.iter().filter(reacts).map(|wall| area(wall, domain)).collect();
    source.replace(|part| areas.contains(part).then(|| 0.0.into()))
}

fn depends_on_fields(fluxes: &[(Variable, Expr)]) -> bool {
    fluxes.iter().any(|(_, flux)| flux.uses(|variable| variable.as_average().is_none()))
}

/// The area of a wall's patch per volume of the cell.
fn area(wall: &Wall, domain: &Domain) -> Expr {
    per_volume(wall, &1.0.into(), domain)
}

/// `value` in the cells beside a wall, and zero in all others, even if the value is not finite there.
fn only_on(wall: &Wall, value: Expr, domain: &Domain) -> Expr {
    area(wall, domain).select(value, 0.0)
}

/// y/(1 + y), for a y that may be negative or infinite.
fn saturated(y: &Expr) -> Expr {
    let y = y.max(0.0);
    y.less_than(1.0).select(&y / (1.0 + &y), 1.0 / (1.0 + 1.0 / &y))
}

impl<'a> Medium<'a> {
    fn new(model: &'a Model, domain: &'a Domain) -> Self {
        let count = model.unknown_count();
        let energy = domain.canonical(&model.energy);
        Self {
            model,
            domain,
            hessian: hessian(&energy, count),
            coefficients: Coefficients::new(&energy, count, domain.dimensions),
        }
    }

    /// Solves the module's equation for the fluxes j, and adds their stiffness to that of each unknown.
    fn fluxes_at_wall(
        &self,
        wall: &Wall,
        fluxes: &[(Variable, Expr)],
        stiffness: &mut [WallStiffness],
    ) -> Vec<Expr> {
        let domain = self.domain;
        let distance = domain.wall_distance(wall.surface);
        let resistances: Vec<Resistances> =
            fluxes.iter().map(|&(variable, _)| self.resistances(variable, wall.surface)).collect();

        // Entry [i][k] is the part of −F′·R by which the flux k holds back the flux i.
        let slope = |i: usize, variable: Variable| -fluxes[i].1.derivative(variable.leaf());
        let diffusive = matrix::from_fn(fluxes.len(), |i, k| {
            resistances[k]
                .diffusive
                .iter()
                .map(|(variable, resistance)| slope(i, *variable) * resistance)
                .sum()
        });
        let fourth_order = matrix::from_fn(fluxes.len(), |i, k| match &resistances[k].fourth_order {
            Some(a) => slope(i, fluxes[k].0) * divide_or_zero(2.0 * distance.sq() * &distance, a.clone()),
            None => 0.0.into(),
        });

        let [diffusive_bounds, fourth_order_bounds] =
            [&diffusive, &fourth_order].map(|part| matrix::dominant_diagonal(part, &|_, _| 1.0));
        for (i, Resistances { fourth_order, diffusivity, .. }) in resistances.iter().enumerate() {
            let (variable @ Variable::State(unknown), _) = fluxes[i] else { continue };
            let total = &mut stiffness[unknown];
            let add = |sum: &mut Expr, value: Expr| *sum = &*sum + only_on(wall, value, domain);

            let diffusive_share = saturated(&diffusive_bounds[i]);
            let fourth_order_share = saturated(&fourth_order_bounds[i]).sqrt();
            let share = (&diffusive_share + &fourth_order_share).min(1.0);
            if !share.is_zero() {
                total.surfaces.push(wall.surface);
                total.share = total.share.max(only_on(wall, share, domain));
            }
            if let Some(a) = fourth_order {
                add(&mut total.bulk, fourth_order_share * a / (2.0 * distance.sq()));
            }
            match diffusivity {
                Some(diffusivity) => add(
                    &mut total.conducted_rate,
                    per_volume(wall, &(diffusive_share * diffusivity / &distance), domain),
                ),
                None => {
                    add(&mut total.unconducted_rate, per_volume(wall, &slope(i, variable).max(0.0), domain))
                }
            }
        }

        let system =
            matrix::from_fn(fluxes.len(), |i, k| f64::from(i == k) + &diffusive[i][k] + &fourth_order[i][k]);
        matrix::solve(system, fluxes.iter().map(|(_, flux)| flux.clone()).collect(), LEAST_PIVOT)
    }

    fn resistances(&self, variable: Variable, surface: Surface) -> Resistances {
        let Self { model, domain, hessian, coefficients } = self;
        let resistance =
            |diffusivity: &Expr| divide_or_zero(domain.wall_distance(surface), diffusivity.clone());
        let Variable::State(i) = variable else {
            let Variable::Auxiliary(number) = variable else { return Resistances::default() };
            let conductivity =
                domain.along_normal(surface, |axis| diffusivity(&model.equations[number].1, variable, axis));
            return Resistances {
                diffusive: vec![(variable, resistance(&conductivity))],
                ..Resistances::default()
            };
        };

        let source = &model.sources[i];
        let is_conserved = model.dynamics[i] == Dynamics::Conserved;
        let own_mobility = |axis: usize| {
            model.mobility_tensors[i].as_ref().map_or(&model.mobility[i][i], |tensor| &tensor[axis][axis])
        };
        let gradient = domain.along_normal(surface, |axis| coefficients.gradient[axis][i][i].clone());
        let has_bending = !coefficients.bending[i][i].is_zero();

        // A field whose chemical potential diffuses.
        let mobility = domain.along_normal(surface, |axis| {
            f64::from(is_conserved) * own_mobility(axis) + diffusivity(source, Variable::Potential(i), axis)
        });
        if !mobility.is_zero() {
            let mobility = mobility.max(0.0);
            let mut diffusive = vec![(Variable::Potential(i), resistance(&mobility))];
            let is_second_order = gradient.is_zero() && !has_bending;
            if is_second_order {
                diffusive.push((variable, resistance(&(&mobility * hessian[i][i].max(0.0)))));
            }
            return Resistances {
                diffusive,
                fourth_order: (!is_second_order).then(|| &mobility * gradient.max(0.0)),
                diffusivity: Some(mobility),
            };
        }

        // A field that diffuses itself, or whose rate of a higher order is typed out.
        let potentials = PotentialResponse { hessian, coefficients, solid: None };
        let of_source = |n: usize| {
            domain.along_normal(surface, |axis| {
                coefficient_of_power(&decay_coefficients(source, i, axis, potentials), n)
            })
        };
        let second_order = (&model.mobility[i][i] * gradient + of_source(1)).max(0.0);
        let fourth_order = of_source(2).max(0.0);
        if is_conserved {
            Resistances { fourth_order: Some(fourth_order), ..Resistances::default() }
        } else if second_order.is_zero() || !fourth_order.is_zero() || has_bending {
            Resistances::default()
        } else {
            Resistances {
                diffusive: vec![(variable, resistance(&second_order))],
                fourth_order: None,
                diffusivity: Some(second_order),
            }
        }
    }
}
