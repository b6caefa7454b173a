//! The keys of `output` that add columns to diagnostics.csv.

use super::{Context, OutputKeys};
use crate::diagnostics::Analysis;
use crate::error::{Focus, Result};
use crate::expr::is_coordinate;

const MOST_INTEGRALS: usize = 64;
/// An integral takes the place of any other column of its name, so a new column breaks no config.
const OWN_COLUMNS: [&str; 7] =
    ["step", "time", "dt", "energy", "modified_energy", "domain_length", "interface_area"];
const OF_EACH_FIELD: [&str; 4] = ["mass", "min", "max", "fraction"];

pub(super) fn read(output: &OutputKeys, context: &Context) -> Result<Analysis> {
    let has_modes = context.domain.has_modes();
    if !has_modes && output.structure_factor.as_flag() != Some(false) {
        return Err(output.structure_factor.error(
            "a mask, an axis of symmetry, `multigrid` or an adaptive grid leaves no modes to measure",
            "remove this key",
        ));
    }
    let of_pattern = output.analysis.given().map_or(Ok(true), |key| key.flag())?
        && !context.domain.is_masked
        && !context.domain.is_axisymmetric;
    let (scope, mut integrals) = (context.scope.clone().with_operators(), Vec::new());
    let Some(key) = output.integrals.given() else { return Ok(Analysis { of_pattern, integrals }) };
    let is_of_field = |(field, what): (&str, &str)| {
        OF_EACH_FIELD.contains(&what)
            && context.scope.defines(field)
            && !context.constants.defines(field)
            && !is_coordinate(field)
    };
    for (name, key) in key.entries()? {
        if name.trim().is_empty()
            || OWN_COLUMNS.contains(&name.as_str())
            || name.rsplit_once('_').is_some_and(is_of_field)
        {
            return Err(key
                .error(
                    format!("`{name}` is blank, or a column that the engine writes"),
                    "choose another name",
                )
                .focused(Focus::Name));
        }
        if integrals.len() == MOST_INTEGRALS {
            return Err(key
                .error(format!("there are over {MOST_INTEGRALS} integrals"), "use fewer")
                .focused(Focus::Name));
        }
        integrals.push((name, context.domain.discretise(&key.formula(&scope)?)));
    }
    Ok(Analysis { of_pattern, integrals })
}
