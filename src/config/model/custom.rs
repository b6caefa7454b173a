//! The keys of the `custom` model.

use serde_json::json;

use crate::config::names::{check_new, read_field_names};
use crate::config::reader::{Entry, Section};
use crate::config::values::{self, Surroundings, coefficient, pointwise, symmetric_matrix};
use crate::equations::matrix::definiteness;
use crate::error::Result;
use crate::expr::{Expr, Scope};
use crate::models::{Dynamics, Model, named};

const MOST_FIELDS: usize = 32;
const DYNAMICS: [(&str, Dynamics); 2] =
    [("conserved", Dynamics::Conserved), ("nonconserved", Dynamics::Relaxing)];
const FIELDS_EXAMPLE: &str = r#"{"c": {"dynamics": "conserved", "mobility": 1}}"#;

pub fn read(section: &mut Section, &Surroundings { constants, scope, .. }: &Surroundings) -> Result<Model> {
    let fields = named(&read_field_names(
        section.require("fields", FIELDS_EXAMPLE)?,
        scope,
        1..=MOST_FIELDS,
        FIELDS_EXAMPLE,
    )?);
    let mut scope = fields.iter().fold(scope.clone(), |scope, (name, field)| scope.with(name, field));
    if let Some(entry) = section.get("definitions") {
        for (name, entry) in entry.open_section()?.entries() {
            check_new(name, &entry, "definition", &scope)?;
            let value = entry.formula(&scope.clone().with_operators())?;
            scope = scope.with(name, value);
        }
    }
    let with_operators = scope.clone().with_operators();
    let energy = section.require("energy", r#""c^2*(1 - c)^2 + 0.5*grad2(c)""#)?.formula(&with_operators)?;

    let has_matrix = section.has("mobility");
    let (mut dynamics, mut mobilities, mut sources) = (Vec::new(), Vec::new(), Vec::new());
    let mut bounds = Vec::new();
    for (_, entry) in section.require("fields", FIELDS_EXAMPLE)?.open_section()?.entries() {
        let mut field = entry.section(&["dynamics", "mobility", "source", "bounds"])?;
        let bounded = field.get("bounds").map(|entry| values::bounds(entry, constants)).transpose()?;
        dynamics.push(field.get_or("dynamics", json!("conserved")).choice(&DYNAMICS)?);
        sources.push(field.get("source").map_or(Ok(0.0.into()), |entry| entry.formula(&with_operators))?);
        mobilities.push(match field.get("mobility") {
            Some(entry) if has_matrix => {
                return Err(entry.error("model.mobility already gives this", "remove one of the two"));
            }
            Some(entry) if bounded.is_some() && entry.formula(&scope)?.is_zero() => {
                let cause = "`bounds` act through the chemical potential, which a mobility of 0 leaves out";
                return Err(entry.error(cause, "give the field a mobility, or remove its bounds"));
            }
            // A field that does not move, or that only its source moves.
            Some(entry) if entry.formula(&scope)?.is_zero() => 0.0.into(),
            _ if has_matrix => 0.0.into(),
            _ => coefficient(field.get_or("mobility", json!(1)), &scope)?,
        });
        bounds.push(bounded);
    }
    let mut model = Model { dynamics, sources, bounds, ..Model::conserved(fields, energy, mobilities) };
    if let Some(entry) = section.get("mobility") {
        model.mobility = read_matrix(entry, &model, &scope)?;
    }
    Ok(model)
}

fn read_matrix(mut entry: Entry, model: &Model, scope: &Scope) -> Result<Vec<Vec<Expr>>> {
    let count = model.unknowns();
    let matrix = symmetric_matrix(&mut entry, count..=count, |item| pointwise(item, scope))?;
    let mut pairs = (0..count).flat_map(|i| (0..i).map(move |j| (j, i)));
    if let Some((i, j)) =
        pairs.find(|&(i, j)| model.dynamics[i] != model.dynamics[j] && !matrix[i][j].is_zero())
    {
        let cause = format!(
            "it couples `{}` and `{}`, of which only one is conserved",
            model.fields[i].0, model.fields[j].0
        );
        return Err(entry.error(cause, "make that entry 0, and couple them through the energy or a source"));
    }
    if definiteness(&matrix).is_some_and(|lowest| lowest < -1e-12) {
        return Err(entry.error(
            "the matrix has a negative eigenvalue, which would raise the energy",
            "raise the diagonal, or weaken the couplings",
        ));
    }
    Ok(matrix)
}
