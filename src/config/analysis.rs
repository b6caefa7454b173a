//! The keys of `output` that add columns to diagnostics.csv.

use super::Context;
use super::reader::Section;
use crate::error::{Focus, Result};
use crate::expr::Expr;

const MOST_INTEGRALS: usize = 64;
const OWN_COLUMNS: [&str; 13] = [
    "step",
    "time",
    "dt",
    "energy",
    "modified_energy",
    "domain_length",
    "interface_area",
    "void_area",
    "film_height",
    "outflow",
    "newton_iterations",
    "krylov_iterations",
    "multigrid_iterations",
];
const OF_EACH_FIELD: [&str; 4] = ["mass", "min", "max", "fraction"];

#[derive(Debug, Clone)]
pub struct Analysis {
    /// Whether to measure the domain length, the interface area and the phase fractions.
    pub of_pattern: bool,
    /// Each column's name and density.
    pub integrals: Vec<(String, Expr)>,
}

pub(super) fn read(mut output: Section, context: &Context, is_masked: bool) -> Result<Analysis> {
    let of_pattern = output.get("analysis").map_or(Ok(true), |entry| entry.flag())? && !is_masked;
    let (scope, mut integrals) = (context.scope.clone().with_operators(), Vec::new());
    let Some(entry) = output.get("integrals") else { return Ok(Analysis { of_pattern, integrals }) };
    let is_of_field = |(field, what): (&str, &str)| {
        OF_EACH_FIELD.contains(&what) && context.model.fields.iter().any(|(name, _)| name == field)
    };
    for (name, entry) in entry.open_section()?.entries() {
        if name.trim().is_empty()
            || OWN_COLUMNS.contains(&name)
            || name.rsplit_once('_').is_some_and(is_of_field)
        {
            return Err(entry
                .error(
                    format!("`{name}` is blank, or a column that the engine writes"),
                    "choose another name",
                )
                .focused(Focus::Name));
        }
        if integrals.len() == MOST_INTEGRALS {
            return Err(entry
                .error(format!("there are over {MOST_INTEGRALS} integrals"), "use fewer")
                .focused(Focus::Name));
        }
        integrals.push((name.to_owned(), entry.formula(&scope)?));
    }
    Ok(Analysis { of_pattern, integrals })
}
