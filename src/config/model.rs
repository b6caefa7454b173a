//! The `model` section.

use std::ops::RangeInclusive;

use serde_json::json;

use super::reader::{Entry, Section};
use super::{custom, mixtures, papers};
use crate::error::{Error, Focus, Result};
use crate::expr::{Expr, Leaf, Scope};
use crate::grid::Grid;
use crate::models::{Binary, Dynamics, Model};
use crate::schemes::Filter;

/// What a model's keys may refer to.
pub struct Surroundings<'a> {
    /// The parameters.
    pub constants: &'a Scope,
    /// The parameters, the coordinates and the time.
    pub scope: &'a Scope,
    pub grid: &'a Grid,
}

#[derive(Clone, Copy)]
struct Kind {
    /// Besides those that every model has.
    keys: &'static [&'static str],
    read: fn(&mut Section, &Surroundings) -> Result<Model>,
    /// The default of `time.controller`.
    filter: Filter,
}

const fn kind(keys: &'static [&'static str], read: fn(&mut Section, &Surroundings) -> Result<Model>) -> Kind {
    Kind { keys, read, filter: Filter::Elementary }
}

const COMMON_KEYS: [&str; 2] = ["type", "temperature"];
const BINARY_KEYS: &[&str] = &["potential", "kappa", "mobility"];
const KINDS: [(&str, Kind); 10] = [
    ("cahn-hilliard", kind(BINARY_KEYS, |section, around| binary(section, around, Dynamics::Conserved))),
    ("allen-cahn", kind(BINARY_KEYS, |section, around| binary(section, around, Dynamics::Relaxing))),
    (
        "ternary",
        kind(&["surface_tensions", "epsilon", "mobility", "lambda", "vacuum_reduction"], papers::ternary),
    ),
    (
        "custom",
        kind(&["fields", "definitions", "energy", "mobility"], |section, around| {
            custom::read(section, around.scope)
        }),
    ),
    (
        "hydrogel",
        kind(&["microsphere_volume", "chain_length", "chi", "segment_lengths", "mobility"], papers::hydrogel),
    ),
    ("microemulsion", kind(&["beta", "h0", "g0", "g2", "lambda", "mobility"], papers::microemulsion)),
    (
        "surfactant",
        Kind {
            filter: Filter::H211b,
            ..kind(&["variant", "cn", "ex", "pi", "pe_phi", "pe_psi", "sigma"], papers::surfactant)
        },
    ),
    ("n-phase", kind(&["surface_tensions", "eta", "mobility"], papers::n_phase)),
    (
        "mixture",
        kind(
            &["components", "chi", "phase_changes", "cross_diffusion", "drag", "log_floor"],
            mixtures::mixture,
        ),
    ),
    (
        "ionic",
        kind(
            &["chi", "chain_length", "kappa", "mobility", "permittivity", "electrodes", "gap", "log_floor"],
            mixtures::ionic,
        ),
    ),
];

/// Also returns the step controller that suits the model.
pub fn read(entry: Entry, constants: &Scope, scope: &Scope, grid: &Grid) -> Result<(Model, Filter)> {
    let mut section = entry.open_section()?;
    if !section.has("type") {
        // A misspelt `type` is better shown as that than as missing.
        section.allow_only(
            &KINDS.iter().flat_map(|(_, kind)| kind.keys).chain(&COMMON_KEYS).copied().collect::<Vec<_>>(),
        )?;
    }
    let kind = section.require("type", r#""cahn-hilliard""#)?.choice(&KINDS)?;
    section.allow_only(&[&COMMON_KEYS, kind.keys].concat())?;
    let model = (kind.read)(&mut section, &Surroundings { constants, scope, grid })?;
    let temperature = match section.get("temperature") {
        Some(entry) if model.is_coupled() => {
            return Err(entry.error("a model with a pressure has no thermal noise", "remove this key"));
        }
        entry => entry.map_or(Ok(0.0), |entry| non_negative(&entry, constants))?,
    };
    Ok((Model { temperature, ..model }, kind.filter))
}

fn binary(section: &mut Section, around: &Surroundings, dynamics: Dynamics) -> Result<Model> {
    let scope = with_fields(around.scope, Binary::fields())?;
    let potential = section.get_or("potential", json!("c^2*(1 - c)^2")).formula(&scope)?;
    let [kappa, mobility] =
        ["kappa", "mobility"].map(|key| coefficient(section.get_or(key, json!(1)), &scope));
    Ok(Binary { potential, kappa: kappa?, mobility: mobility?, dynamics }.model())
}

pub fn with_fields(scope: &Scope, fields: Vec<(String, Expr)>) -> Result<Scope> {
    fields.into_iter().try_fold(scope.clone(), |scope, (name, field)| match scope.defines(&name) {
        true => Err(Error::input(
            format!("parameters.{name}"),
            "the model has a field of this name",
            "rename the parameter",
        )
        .focused(Focus::Name)),
        false => Ok(scope.with(&name, field)),
    })
}

pub fn non_negative(entry: &Entry, constants: &Scope) -> Result<f64> {
    match entry.number(constants)? {
        number if number < 0.0 => {
            Err(entry.error(format!("must not be negative, but is {number}"), "use 0 or more"))
        }
        number => Ok(number),
    }
}

/// A formula with no derivatives, not even through a definition.
pub fn pointwise(entry: &Entry, scope: &Scope) -> Result<Expr> {
    match entry.formula(scope)? {
        formula if formula.has(Leaf::is_derivative) => {
            Err(entry.error("spatial derivatives are not allowed here", "use the fields' values alone"))
        }
        formula => Ok(formula),
    }
}

/// A positive number, or a formula that is held at zero where it would turn negative: `c*(1 - c)` does
/// when c overshoots, and would run time backwards there.
pub fn coefficient(entry: Entry, scope: &Scope) -> Result<Expr> {
    let formula = pointwise(&entry, scope)?;
    formula.constant().map_or(Ok(formula.max(0.0)), |number| entry.require_positive(number).map(Expr::from))
}

pub fn symmetric_matrix(
    entry: &mut Entry,
    sizes: RangeInclusive<usize>,
    read: impl Fn(&Entry) -> Result<Expr>,
) -> Result<Vec<Vec<Expr>>> {
    let mut rows = entry.list("[[0, 1], [1, 0]]")?;
    let count = rows.len();
    if !sizes.contains(&count) {
        let wanted = if sizes.start() == sizes.end() {
            sizes.start().to_string()
        } else {
            format!("{} to {}", sizes.start(), sizes.end())
        };
        return Err(
            entry.error(format!("expected {wanted} rows, found {count}"), "give a row for each field")
        );
    }
    let matrix: Vec<Vec<Expr>> = rows
        .iter_mut()
        .map(|row| row.list_of(count, "an entry for each field", &read))
        .collect::<Result<_>>()?;
    let mut pairs = (0..count).flat_map(|i| (0..i).map(move |j| (i, j)));
    match pairs.find(|&(i, j)| !(&matrix[i][j] - &matrix[j][i]).simplified().is_zero()) {
        Some((i, j)) => Err(rows[i].error(
            format!("entry [{i}][{j}] differs from entry [{j}][{i}]"),
            "make the matrix symmetric, with both written alike",
        )),
        None => Ok(matrix),
    }
}
