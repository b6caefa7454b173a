//! The `grid` section.

use serde_json::json;

use super::reader::Entry;
use crate::equations::Equations;
use crate::error::{Error, Result};
use crate::expr::Scope;
use crate::grid::{Axis, Boundary, Derivatives, Grid};
use crate::schemes::Scheme;

/// Cells are numbered in 32 bits on a GPU.
const MOST_CELLS: u64 = 1 << 31;
const LONGEST_AXIS: u64 = 1 << 22;
/// Lengths lie between this and its inverse, so that no volume or wavenumber overflows.
const LONGEST_LENGTH: f64 = 1e30;
const BOUNDARIES: [(&str, Boundary); 2] = [("periodic", Boundary::Periodic), ("no-flux", Boundary::NoFlux)];
const PER_AXIS: &str = "one for each entry of grid.cells";

/// Also returns the derivatives, unless they are left to the engine.
pub fn read(entry: Entry, constants: &Scope) -> Result<(Grid, Option<Derivatives>)> {
    let mut section = entry.section(&["cells", "size", "origin", "boundary", "derivatives"])?;
    let mut entry = section.require("cells", "[256, 256]")?;
    let cells: Vec<u64> =
        entry.list("[256, 256]")?.iter().map(|item| item.whole(1..=LONGEST_AXIS)).collect::<Result<_>>()?;
    let count = cells.len();
    if !(1..=3).contains(&count) {
        return Err(
            entry.error(format!("expected 1 to 3 entries, found {count}"), "give the cells along x, y and z")
        );
    }
    if cells.iter().fold(1, |total: u64, &cells| total.saturating_mul(cells)) > MOST_CELLS {
        return Err(entry.error(format!("a grid holds at most {MOST_CELLS} cells"), "use fewer cells"));
    }
    let size = section
        .get_or("size", json!(cells))
        .list_of(count, PER_AXIS, |item| length(item, item.positive(constants)?, 1.0 / LONGEST_LENGTH))?;
    let origin = section
        .get_or("origin", json!(vec![0; count]))
        .list_of(count, PER_AXIS, |item| length(item, item.number(constants)?, -LONGEST_LENGTH))?;
    let mut entry = section.get_or("boundary", json!("periodic"));
    let boundary = match entry.value.is_array() {
        true => entry.list_of(count, PER_AXIS, |item| item.choice(&BOUNDARIES))?,
        false => vec![entry.choice(&BOUNDARIES)?; count],
    };
    let derivatives =
        [("auto", None), ("spectral", Some(Derivatives::Spectral)), ("stencil", Some(Derivatives::Stencil))];
    let axis =
        |i: usize| Axis { cells: cells[i] as usize, size: size[i], origin: origin[i], boundary: boundary[i] };
    Ok((
        Grid::new(&(0..count).map(axis).collect::<Vec<_>>()),
        section.get_or("derivatives", json!("auto")).choice(&derivatives)?,
    ))
}

/// Settles those that `read` returned.
pub fn derivatives(
    requested: Option<Derivatives>,
    equations: &Equations,
    scheme: Scheme,
    has_flow: bool,
) -> Result<Derivatives> {
    match (requested, equations.suits_spectral_derivatives() && !scheme.is_implicit() && !has_flow) {
        (Some(Derivatives::Spectral), false) => {
            let cause = "spectral derivatives need constant coefficients, plain walls, an explicit scheme and no flow";
            Err(Error::input("grid.derivatives", cause, r#"use "auto" or "stencil""#))
        }
        (None, true) => Ok(Derivatives::Spectral),
        _ => Ok(requested.unwrap_or(Derivatives::Stencil)),
    }
}

fn length(entry: &Entry, value: f64, least: f64) -> Result<f64> {
    if (least..=LONGEST_LENGTH).contains(&value) {
        return Ok(value);
    }
    Err(entry.error(
        format!("{value:e} is outside {least:.0e} to {LONGEST_LENGTH:e}"),
        "use another unit of length",
    ))
}
