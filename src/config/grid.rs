//! The `grid` section.

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::adaptive::AdaptiveKeys;
use crate::error::{Error, Result};
use crate::expr::Scope;
use crate::grid::{Axis, Boundary, Derivatives, Grid};
use crate::keys::{Auto, Each, Key, Number, Or, Positive, Whole};
use crate::system::System;
use crate::time::Scheme;

/// Noise numbers the cells of all ranks in 32 bits.
const MOST_CELLS: u64 = 1 << 32;
const LONGEST_AXIS: u64 = 1 << 22;
/// Lengths lie between this and its inverse, so that no volume or wavenumber overflows.
const LONGEST_LENGTH: f64 = 1e30;
const PER_AXIS: &str = "one for each entry of grid.cells";

#[derive(Deserialize, JsonSchema)]
pub struct GridKeys {
    /// The cells along x, y and z. Counts with no prime factor above 7 are fastest.
    #[schemars(extend("examples" = [[256, 256]]))]
    cells: Key<Vec<Whole<1, LONGEST_AXIS>>>,
    /// The box's length along each axis. The default is one unit per cell.
    size: Key<Vec<Positive>>,
    /// The box's lowest corner. Values sit at the cells' centres.
    origin: Key<Vec<Number>>,
    /// One word for every axis, or one for each.
    #[schemars(extend("default" = "periodic"))]
    boundary: Key<Each<Boundary>>,
    /// `auto` is spectral where the model allows it.
    #[schemars(extend("default" = "auto"))]
    derivatives: Key<Or<Auto, Derivatives>>,
    /// Whether x is a radius around the y axis.
    #[schemars(extend("default" = false))]
    pub axisymmetric: Key<bool>,
    /// `multigrid` does without transforms, so ranks exchange only their surfaces. The default uses them where it can.
    pub solver: Key<Solver>,
    /// Keeps the cells fine only where the fields need that.
    pub adaptive: Key<AdaptiveKeys>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Solver {
    Auto,
    Multigrid,
}

impl GridKeys {
    /// Also returns the derivatives, unless they are left to the engine.
    pub fn read(&self, constants: &Scope) -> Result<(Grid, Option<Derivatives>)> {
        let cells: Vec<u64> = self.cells.list()?.iter().map(Key::whole).collect::<Result<_>>()?;
        let count = cells.len();
        if !(1..=3).contains(&count) {
            return Err(self.cells.error(
                format!("expected 1 to 3 entries, found {count}"),
                "give the cells along x, y and z",
            ));
        }
        if cells.iter().fold(1, |total: u64, &cells| total.saturating_mul(cells)) > MOST_CELLS {
            return Err(self
                .cells
                .error(format!("a grid holds at most {MOST_CELLS} cells"), "use fewer cells"));
        }
        let size = self
            .size
            .or(json!(cells))
            .list_of(count, PER_AXIS, |item| length(&item, item.number(constants)?, 1.0 / LONGEST_LENGTH))?;
        let origin = self
            .origin
            .or(vec![0; count])
            .list_of(count, PER_AXIS, |item| length(&item, item.number(constants)?, -LONGEST_LENGTH))?;
        let boundary = self.boundary.each(count, PER_AXIS, |item| item.choice())?;
        let axis = |i: usize| Axis {
            cells: cells[i] as usize,
            size: size[i],
            origin: origin[i],
            boundary: boundary[i],
        };
        let derivatives = match self.derivatives.one_of(&["auto", "spectral", "stencil"])? {
            0 => None,
            _ => Some(self.derivatives.second().choice()?),
        };
        Ok((Grid::new(&Vec::from_iter((0..count).map(axis))), derivatives))
    }
}

/// Both `grid` and `flow` have this key.
pub fn read_axisymmetry(key: &Key<bool>, grid: &Grid) -> Result<bool> {
    let (cause, remedy) = match grid.axes[0] {
        _ if !key.is_given() || !key.flag()? => return Ok(false),
        _ if grid.dimensions != 2 => {
            ("this needs a 2D grid, whose x is the radius", "give grid.cells two entries")
        }
        radius if radius.boundary == Boundary::Periodic || radius.origin < 0.0 => (
            "x is the radius, so it cannot be periodic or negative",
            r#"make its boundary "no-flux", and its origin 0"#,
        ),
        _ => return Ok(true),
    };
    Err(key.error(cause, remedy))
}

/// Settles those that `GridKeys::read` returned.
pub fn derivatives(
    requested: Option<Derivatives>,
    system: &System,
    scheme: Scheme,
    has_flow: bool,
) -> Result<Derivatives> {
    match (requested, system.suits_spectral_derivatives() && !scheme.is_implicit() && !has_flow) {
        (Some(Derivatives::Spectral), false) => {
            let cause = "spectral derivatives need constant coefficients, plain walls, a uniform grid with transforms, an explicit scheme and no flow";
            Err(Error::input("grid.derivatives", cause, r#"use "auto" or "stencil""#))
        }
        (None, true) => Ok(Derivatives::Spectral),
        _ => Ok(requested.unwrap_or(Derivatives::Stencil)),
    }
}

fn length<T>(key: &Key<T>, value: f64, least: f64) -> Result<f64> {
    if (least..=LONGEST_LENGTH).contains(&value) {
        return Ok(value);
    }
    Err(key.error(
        format!("{value:e} is outside {least:.0e} to {LONGEST_LENGTH:e}"),
        "use another unit of length",
    ))
}
