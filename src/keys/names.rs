//! Reads and checks the names that users choose: those of parameters, definitions, fields and solutes.
//!
//! Where a function takes a `role`, that is the word for the named thing in a message, such as "solute".

use std::ops::RangeInclusive;

use super::{Key, Named, Number};
use crate::error::{Error, Focus, Result};
use crate::expr::{Expr, Scope, is_coordinate, is_reserved};

/// Adds the named constants of the `parameters` section to a scope. Each may use those before it.
pub fn read_parameters(key: &Key<Named<Number>>, mut scope: Scope) -> Result<Scope> {
    for (name, key) in key.entries_if_given()? {
        if is_reserved(&name) || !Scope::is_name(&name) {
            return Err(invalid_name(&name, &key, "parameter"));
        }
        let value = key.number(&scope)?;
        scope = scope.with(&name, value);
    }
    Ok(scope)
}

/// Adds the named formulas of the `definitions` section to a scope. Each may use the coordinates, the time
/// and the definitions before it. No field may have one of their names.
pub fn read_definitions(key: &Key<Named<Number>>, mut scope: Scope) -> Result<Scope> {
    for (name, key) in key.entries_if_given()? {
        check_new_name(&name, &key, "definition", &scope)?;
        let formula = key.formula(&scope)?;
        scope = scope.with(&name, formula);
    }
    Ok(scope)
}

/// Warns of each entry of a section whose name no formula has used. Call this once all formulas have been read.
pub fn warn_of_unused<T>(key: &Key<Named<T>>, scope: &Scope) -> Result<()> {
    for (name, key) in key.entries_if_given()? {
        if !scope.has_been_used(&name) {
            key.has_no_effect("no formula uses it");
        }
    }
    Ok(())
}

/// Refuses a name that formulas could not use, or that already has a meaning in the scope.
pub fn check_new_name<T>(name: &str, key: &Key<T>, role: &str, scope: &Scope) -> Result<()> {
    if is_coordinate(name) || !Scope::is_name(name) {
        return Err(invalid_name(name, key, role));
    }
    if scope.defines(name) {
        let cause = format!("`{name}` is already a parameter or a field");
        return Err(key.name_error(cause, "rename one of the two"));
    }
    Ok(())
}

fn invalid_name<T>(name: &str, key: &Key<T>, role: &str) -> Error {
    let remedy =
        "use letters, digits and `_`, start with a letter, and avoid x, y, z, t, pi and the functions";
    key.name_error(format!("`{name}` cannot be the name of a {role}"), remedy)
}

/// The entries of an object whose keys name new fields or solutes. Their number must be in `allowed_counts`.
pub fn read_fields<T>(
    key: &Key<Named<T>>,
    role: &str,
    scope: &Scope,
    allowed_counts: RangeInclusive<usize>,
) -> Result<Vec<(String, Key<T>)>> {
    let entries = key.entries()?;
    if !allowed_counts.contains(&entries.len()) {
        let (least, most) = allowed_counts.into_inner();
        let cause = format!("expected {least} to {most} fields, found {}", entries.len());
        return Err(key.error(cause, format!("write it like {}", key.example_or(r#"{"dye": {}}"#))));
    }

    for (index, (name, key)) in entries.iter().enumerate() {
        check_new_name(name, key, role, scope)?;
        if let Some(earlier) = name_sharing_files(name, &entries[..index]) {
            let cause = format!("`{name}` and `{earlier}` would share their files on Windows and macOS");
            return Err(key.name_error(cause, "let the names differ by more than letter case"));
        }
    }
    Ok(entries)
}

/// Checks that no two of a run's fields would share a file. The user's own names have been checked as they
/// were read, so a clash here is with a field that a flow or elasticity adds.
pub fn check_distinct(fields: &[(String, Expr)], has_flow: bool) -> Result<()> {
    for (index, (name, _)) in fields.iter().enumerate() {
        if name_sharing_files(name, &fields[..index]).is_none() {
            continue;
        }
        let cause = format!("two fields are called `{name}`");
        let error = if has_flow {
            let remedy = "rename your field or solute; u, v, w and p are the velocity and the pressure";
            Error::input("flow", cause, remedy)
        } else {
            Error::input("model.elasticity", cause, "rename your field; this is the name of a stress")
        };
        return Err(error.focused(Focus::Name));
    }
    Ok(())
}

/// The first of the other fields' names that equals `name` apart from letter case. Each field is saved in a
/// file of its name, and some file systems ignore case.
fn name_sharing_files<'a, T>(name: &str, others: &'a [(String, T)]) -> Option<&'a str> {
    others.iter().map(|(other, _)| other.as_str()).find(|other| other.to_lowercase() == name.to_lowercase())
}
