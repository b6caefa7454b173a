//! Finds keys that have no effect, where that shows only once the whole problem is known.
//!
//! Such a key gets a warning and no error, since a config may be a template whose keys are switched on by `--set`.
//! The sections note most idle keys themselves, by `Key::has_no_effect`. `initial::walls` finds the walls that a mask
//! covers.

use crate::expr::{Expr, Leaf, Node, Unary, Variable};
use crate::keys::no_effect;
use crate::models::{Condition, Model};
use crate::problem::{Initial, Problem};
use crate::seeds::{DropKind, Times};
use crate::system::System;

pub fn warnings(problem: &Problem) -> Vec<String> {
    let mut warnings = Vec::from_iter(idle_temperature(problem));
    warnings.extend(idle_conditions(&problem.system.model));
    warnings.extend(leaking_rates(&problem.system));
    warnings
}

/// Whether anything in a run depends on its seed.
pub fn is_random(problem: &Problem) -> bool {
    let mut formulas: Vec<&Expr> = Vec::new();
    for initial in problem.initial.iter().flatten() {
        if let Initial::Formula(formula) = initial {
            formulas.push(formula);
        }
    }
    if let Some(flow) = &problem.flow {
        formulas.extend(flow.velocity.iter().chain(flow.solutes.iter().map(|solute| &solute.initial)));
    }
    let are_random = |drops: &DropKind| {
        drops.centres.is_none() || drops.spread > 0.0 || matches!(drops.times, Times::During { .. })
    };

    formulas.iter().any(|formula| formula.has_leaf(|leaf| matches!(leaf, Leaf::Noise(..))))
        || problem.system.model.is_noisy()
        || problem.grains.is_some()
        || problem.drops.iter().any(are_random)
}

/// Thermal noise balances a dissipation, so it needs a mobility or a viscosity.
fn idle_temperature(problem: &Problem) -> Option<String> {
    let model = &problem.system.model;
    let has_mobility = !(0..model.unknown_count()).all(|unknown| model.has_typed_rate(unknown));
    let has_viscosity = problem.flow.as_ref().is_some_and(|flow| flow.fluids.is_some());
    let reason = "thermal noise goes with a mobility, and no field has one; add `noise()` to a `rate`, or give its field `dynamics`";
    (model.temperature > 0.0 && !has_mobility && !has_viscosity)
        .then(|| no_effect("model.temperature", reason))
}

/// A held value acts through the derivatives of its field, and a wall's energy through the chemical potentials.
fn idle_conditions(model: &Model) -> Vec<String> {
    let formulas = model.formulas();
    let derivatives: Vec<&Expr> =
        formulas.iter().flat_map(Expr::subexpressions).filter(|part| part.is_derivative()).collect();
    let is_differentiated =
        |held: Variable| derivatives.iter().any(|derivative| derivative.uses(|variable| variable == held));
    let follows_energy =
        model.uses_potentials() || !(0..model.unknown_count()).all(|unknown| model.has_typed_rate(unknown));

    let mut warnings = Vec::new();
    for wall in &model.walls {
        let path = format!("walls.{}", wall.surface.name());
        match &wall.condition {
            Condition::Values { values, .. }
                if !values.iter().any(|&(variable, _)| is_differentiated(variable)) =>
            {
                let reason =
                    "the model takes no derivative of the field that it holds; a `flux` can feed the field";
                warnings.push(no_effect(&format!("{path}.value"), reason));
            }
            Condition::Energy(_) if !follows_energy => {
                warnings.push(no_effect(
                    &format!("{path}.energy"),
                    "no field follows the energy; use `mu` in a `rate`",
                ));
            }
            _ => {}
        }
    }
    warnings
}

/// Warns of a rate whose diffusion stops at a wall, while a term such as `dx(v*c)` carries the field through it.
fn leaking_rates(system: &System) -> Vec<String> {
    let System { model, domain, .. } = system;
    let mut warnings = Vec::new();
    for (unknown, source) in model.sources.iter().enumerate() {
        let terms = source.terms();
        let leaks = |(_, term): &(f64, Expr)| {
            let is_derivative_along_axis = match *term.node() {
                Node::Leaf(Leaf::Partial(_, axis)) | Node::Unary(Unary::Derivative(axis), _) => {
                    axis < domain.dimensions
                }
                _ => false,
            };
            is_derivative_along_axis
                && term.derivative_order() == 1
                && !model.transports.is_transport(term)
                && term.uses(|variable| variable == Variable::State(unknown))
        };
        let diffuses = terms.iter().any(|(_, term)| term.derivative_order() > 1);
        if diffuses && terms.iter().any(leaks) && !domain.has_robin_condition(unknown) {
            let (name, _) = &model.fields[unknown];
            warnings.push(format!(
                "the drift in the rate of `{name}` carries it through the walls; to stop the whole flux there, put drift and \
                 diffusion under one derivative, as in `dx(dx({name}) - v*{name})`"
            ));
        }
    }
    warnings
}
