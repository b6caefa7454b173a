//! The `initial` section.

use std::path::Path;

use serde_json::json;

use super::reader::{Entry, Section};
use crate::error::Result;
use crate::expr::{Expr, Scope};
use crate::input::FieldSource;
use crate::models::Model;

#[derive(Debug, Clone)]
pub enum Initial {
    Formula(Expr),
    File(FieldSource),
}

pub fn read(
    entry: Entry,
    model: &Model,
    scope: &Scope,
    seed: u64,
    folder: &Path,
) -> Result<Vec<Option<Initial>>> {
    let names: Vec<&str> = model.fields.iter().map(|(name, _)| name.as_str()).collect();
    let mut section = entry.section(&names)?;
    let read = |(index, name): (usize, &&str)| match section.get(name) {
        None => Ok(None),
        Some(entry) if entry.value.is_object() => read_file(entry.section(&["file"])?, folder).map(Some),
        Some(entry) => Ok(Some(Initial::Formula(entry.formula(&scope.clone().with_noise(seed, index))?))),
    };
    let initial: Vec<Option<Initial>> = names.iter().enumerate().map(read).collect::<Result<_>>()?;
    match initial.iter().position(Option::is_none) {
        Some(missing) if initial.iter().flatten().count() < model.unknowns() => {
            Err(section.missing(names[missing], r#""0.3 + 0.01*noise()""#))
        }
        _ => Ok(initial),
    }
}

fn read_file(mut section: Section, folder: &Path) -> Result<Initial> {
    let entry = section.require("file", r#""c.npy""#)?;
    let path = folder.join(entry.text()?);
    let path = std::path::absolute(&path).unwrap_or(path);
    *entry.value = json!(path.to_string_lossy());
    Ok(Initial::File(FieldSource { path }))
}
