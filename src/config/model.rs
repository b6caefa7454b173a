//! The `model` section.

use serde_json::json;

use super::reader::{Entry, Section};
use crate::error::{Error, Focus, Result};
use crate::expr::{Expr, Scope};
use crate::grid::{Axis, Grid};
use crate::models::{Binary, Dynamics, Model, Ternary};

const BINARY_KEYS: [&str; 4] = ["type", "potential", "kappa", "mobility"];
const TERNARY_KEYS: [&str; 5] = ["type", "surface_tensions", "epsilon", "mobility", "lambda"];
/// The default interface width of the ternary model, in cells.
const INTERFACE_CELLS: f64 = 4.0;
/// Under total spreading, the default `lambda` per unit of the largest tension, as in Boyer and Minjeaud.
const SPREADING_LAMBDA: f64 = 7.0;

#[derive(Clone, Copy)]
enum Kind {
    Binary(Dynamics),
    Ternary,
}

const KINDS: [(&str, Kind); 3] = [
    ("cahn-hilliard", Kind::Binary(Dynamics::Conserved)),
    ("allen-cahn", Kind::Binary(Dynamics::Relaxing)),
    ("ternary", Kind::Ternary),
];

pub fn read(entry: Entry, constants: &Scope, scope: &Scope, grid: &Grid) -> Result<Model> {
    let mut section = entry.open_section()?;
    if !section.has("type") {
        section.allow_only(&[&BINARY_KEYS[..], &TERNARY_KEYS[1..]].concat())?;
    }
    match section.require("type", r#""cahn-hilliard""#)?.choice(&KINDS)? {
        Kind::Binary(dynamics) => {
            section.allow_only(&BINARY_KEYS)?;
            let scope = with_fields(scope, Binary::fields())?;
            let potential = section.get_or("potential", json!("c^2*(1 - c)^2")).formula(&scope)?;
            let [kappa, mobility] =
                ["kappa", "mobility"].map(|key| coefficient(section.get_or(key, json!(1)), &scope));
            Ok(Binary { potential, kappa: kappa?, mobility: mobility?, dynamics }.model())
        }
        Kind::Ternary => ternary(section, constants, &with_fields(scope, Ternary::fields())?, grid),
    }
}

fn with_fields(scope: &Scope, fields: Vec<(String, Expr)>) -> Result<Scope> {
    fields.into_iter().try_fold(scope.clone(), |scope, (name, field)| match scope.parse(&name) {
        Ok(_) => Err(Error::input(
            format!("parameters.{name}"),
            "the model has a field of this name",
            "rename the parameter",
        )
        .focused(Focus::Name)),
        Err(_) => Ok(scope.with(&name, field)),
    })
}

/// A positive number, or a formula that is held at zero where it would turn negative: `c*(1 - c)` does
/// when c overshoots, and would run time backwards there.
fn coefficient(entry: Entry, scope: &Scope) -> Result<Expr> {
    let formula = entry.formula(scope)?;
    formula.constant().map_or(Ok(formula.max(0.0)), |number| entry.require_positive(number).map(Expr::from))
}

fn ternary(mut section: Section, constants: &Scope, scope: &Scope, grid: &Grid) -> Result<Model> {
    section.allow_only(&TERNARY_KEYS)?;
    let mut entry = section.get_or("surface_tensions", json!([1, 1, 1]));
    let tensions = entry.list_of(3, "the tensions between phases 1 and 2, 1 and 3, and 2 and 3", |item| {
        item.positive(constants)
    })?;
    let surface_tensions = [tensions[0], tensions[1], tensions[2]];
    let (determinant, largest) =
        (Ternary::determinant(surface_tensions), tensions.iter().copied().fold(0.0, f64::max));
    if determinant <= 1e-12 * largest * largest {
        let limit = (tensions.iter().map(|tension| tension.sqrt()).sum::<f64>() - largest.sqrt()).powi(2);
        let cause = format!(
            "these tensions make the model ill-posed: Σ₁Σ₂ + Σ₁Σ₃ + Σ₂Σ₃ must be positive, but is {determinant:.4}"
        );
        return Err(
            entry.error(cause, format!("keep the largest tension below {limit:.4}, or raise the other two"))
        );
    }
    let spreads =
        Ternary::capillary_coefficients(surface_tensions).iter().any(|&sigma| sigma < -1e-12 * largest);
    let spacing = grid.present_axes().iter().map(Axis::spacing).fold(0.0, f64::max);
    let epsilon = section.get_or("epsilon", json!(INTERFACE_CELLS * spacing)).positive(constants)?;
    let mobility = coefficient(section.get_or("mobility", json!(1)), scope)?;
    let entry = section.get_or("lambda", json!(if spreads { SPREADING_LAMBDA * largest } else { 0.0 }));
    match entry.number(constants)? {
        lambda if lambda < 0.0 => {
            Err(entry.error(format!("must not be negative, but is {lambda}"), "use 0 or more"))
        }
        0.0 if spreads => {
            let cause = "under total spreading (one tension above the sum of the others) the model is ill-posed without this term";
            Err(entry.error(cause, format!("use a positive value such as {}", SPREADING_LAMBDA * largest)))
        }
        lambda => Ok(Ternary { surface_tensions, epsilon, mobility, lambda }.model()),
    }
}
