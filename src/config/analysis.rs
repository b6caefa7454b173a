//! The keys of `output` that add columns to diagnostics.csv: `analysis` and `integrals`.

use super::{OutputContext, OutputKeys};
use crate::diagnostics::Analysis;
use crate::error::Result;
use crate::expr::{Expr, is_coordinate};
use crate::keys::{Key, Named, Number};

const MOST_INTEGRALS: usize = 64;
/// The columns whose names an integral may not have. An integral takes the place of any other column of its
/// name, so that adding a column to the engine breaks no config.
const RESERVED_COLUMNS: [&str; 7] =
    ["step", "time", "dt", "energy", "modified_energy", "domain_length", "interface_area"];
/// These are reserved after the name of any field, as in `c_mass`.
const RESERVED_SUFFIXES: [&str; 4] = ["mass", "min", "max", "fraction"];

/// This must follow `OutputKeys::read`, which fills in the default of `structure_factor`.
pub(super) fn read(keys: &OutputKeys, context: &OutputContext) -> Result<Analysis> {
    let domain = context.domain;
    if !domain.has_modes() && keys.structure_factor.as_flag() != Some(false) {
        return Err(keys.structure_factor.error(
            "a mask, an axis of symmetry, `multigrid` or an adaptive grid leaves no modes to measure",
            "remove this key",
        ));
    }
    if keys.diagnostics.as_flag() == Some(false) {
        keys.integrals.has_no_effect("output.diagnostics is off");
    }
    Ok(Analysis {
        measures_pattern: keys.analysis.flag_or(true)? && !domain.is_masked && !domain.is_radial(),
        integrals: read_integrals(&keys.integrals, context)?,
    })
}

/// The name of each integral's column, with its discretised density.
fn read_integrals(key: &Key<Named<Number>>, context: &OutputContext) -> Result<Vec<(String, Expr)>> {
    let scope = context.scope.clone().with_operators();
    let mut integrals = Vec::new();
    for (name, key) in key.entries_if_given()? {
        if name.trim().is_empty() || is_reserved_column(&name, context) {
            let cause = format!("`{name}` is blank, or a column that the engine writes");
            return Err(key.name_error(cause, "choose another name"));
        }
        if integrals.len() == MOST_INTEGRALS {
            return Err(key.name_error(format!("there are over {MOST_INTEGRALS} integrals"), "use fewer"));
        }
        integrals.push((name, context.domain.discretise(&key.formula(&scope)?)));
    }
    Ok(integrals)
}

fn is_reserved_column(name: &str, context: &OutputContext) -> bool {
    let is_field_or_definition =
        |stem: &str| context.scope.defines(stem) && !context.constants.defines(stem) && !is_coordinate(stem);
    let has_reserved_suffix = name
        .rsplit_once('_')
        .is_some_and(|(stem, suffix)| RESERVED_SUFFIXES.contains(&suffix) && is_field_or_definition(stem));
    RESERVED_COLUMNS.contains(&name) || has_reserved_suffix
}
