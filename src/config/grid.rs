//! The `grid` section: the box, its cells and boundaries, and how derivatives are taken.

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::adaptive::AdaptiveKeys;
use super::flow::FlowKeys;
use crate::domain::Solver;
use crate::error::{Error, Result};
use crate::expr::Scope;
use crate::grid::{Axis, Blocks, Boundary, CellShape, Derivatives, Grid};
use crate::keys::{Auto, Each, Key, Number, Or, Positive, Whole};
use crate::system::System;
use crate::time::Scheme;

/// The limit on the cells of all ranks together, which noise numbers in 32 bits.
const MOST_CELLS: u64 = 1 << 32;
/// The most cells along one axis.
pub const LONGEST_AXIS: u64 = 1 << 22;
/// Lengths lie between this and its inverse, so that no volume or wavenumber overflows.
const LONGEST_LENGTH: f64 = 1e30;
/// How a remedy describes a list with an entry for each axis.
pub const PER_AXIS: &str = "one for each entry of grid.cells";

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
    axisymmetric: Key<bool>,
    /// In 1D, makes x the radius of a sphere. Integrals are then over the whole ball.
    spherical: Key<bool>,
    /// `banded` solves along the last axis by elimination, `transforms` keeps ranks from choosing that, and
    /// `multigrid` does without any transform. The default takes the fastest that applies.
    solver: Key<Solver>,
    /// Keeps the cells fine only where the fields need that.
    adaptive: Key<AdaptiveKeys>,
}

/// What the `grid` section says, with the parts that only later sections can settle.
pub struct GridSettings {
    pub grid: Grid,
    /// `None` leaves the choice to `choose_derivatives`.
    pub requested_derivatives: Option<Derivatives>,
    pub cell_shape: CellShape,
    /// The keys of `grid.adaptive`, whose criterion can be read only once the fields are known.
    pub adaptive_keys: Option<AdaptiveKeys>,
}

impl GridKeys {
    /// `flow_keys` are those of the `flow` section, if there is one. A flow changes the size of an adaptive
    /// grid's blocks, and has a key `axisymmetric` of its own.
    pub fn read(&self, constants: &Scope, flow_keys: Option<&FlowKeys>) -> Result<GridSettings> {
        let mut grid = Grid::new(&self.read_axes(constants)?);
        let requested_derivatives = self.read_derivatives()?;

        let mut is_axisymmetric = false;
        if let Some(flow_keys) = flow_keys {
            is_axisymmetric |= read_radial_flag(&flow_keys.axisymmetric, &grid, 2)?;
        }
        is_axisymmetric |= read_radial_flag(&self.axisymmetric, &grid, 2)?;
        let is_spherical = self.spherical.is_given() && read_radial_flag(&self.spherical, &grid, 1)?;
        let cell_shape = match (is_spherical, is_axisymmetric) {
            (true, _) => CellShape::Shell,
            (_, true) => CellShape::Ring,
            _ => CellShape::Box,
        };

        let adaptive_keys = self.adaptive.read_if_given(Key::section)?;
        if let Some(keys) = &adaptive_keys {
            let inner_radius = is_axisymmetric.then(|| grid.axes[0].origin / grid.axes[0].spacing());
            grid.blocks = Some(Blocks { inner_radius, ..keys.read_blocks(&grid, flow_keys.is_some())? });
        }
        Ok(GridSettings { grid, requested_derivatives, cell_shape, adaptive_keys })
    }

    pub fn solver(&self) -> Result<Solver> {
        Ok(self.solver.read_if_given(Key::choice)?.unwrap_or(Solver::Auto))
    }

    fn read_axes(&self, constants: &Scope) -> Result<Vec<Axis>> {
        let cells = self.read_cells()?;
        let dimensions = cells.len();

        let read_size = |key: Key<Positive>| check_length(&key, key.number(constants)?, 1.0 / LONGEST_LENGTH);
        let sizes = self.size.with_default(json!(cells)).list_of(dimensions, PER_AXIS, read_size)?;
        let read_origin = |key: Key<Number>| check_length(&key, key.number(constants)?, -LONGEST_LENGTH);
        let origins =
            self.origin.with_default(vec![0; dimensions]).list_of(dimensions, PER_AXIS, read_origin)?;
        let boundaries = self.boundary.each(dimensions, PER_AXIS, |key| key.choice())?;

        let axis = |i: usize| Axis {
            cells: cells[i] as usize,
            size: sizes[i],
            origin: origins[i],
            boundary: boundaries[i],
        };
        Ok((0..dimensions).map(axis).collect())
    }

    fn read_cells(&self) -> Result<Vec<u64>> {
        let cells = self.cells.read_list(Key::whole)?;
        if !(1..=3).contains(&cells.len()) {
            let cause = format!("expected 1 to 3 entries, found {}", cells.len());
            return Err(self.cells.error(cause, "give the cells along x, y and z"));
        }
        if cells.iter().copied().fold(1, u64::saturating_mul) > MOST_CELLS {
            let cause = format!("a grid holds at most {MOST_CELLS} cells");
            return Err(self.cells.error(cause, "use fewer cells"));
        }
        Ok(cells)
    }

    /// Returns `None` for `auto`.
    fn read_derivatives(&self) -> Result<Option<Derivatives>> {
        // The word is checked against all three first, so that the remedy for a slip may be `auto` too.
        self.derivatives.one_of(&["auto", "spectral", "stencil"])?;
        self.derivatives.unless_auto()?.map(|key| key.choice()).transpose()
    }
}

/// Reads a flag that makes x a radius, and checks that it can be one. The grid must have so many `dimensions`.
fn read_radial_flag(key: &Key<bool>, grid: &Grid, dimensions: usize) -> Result<bool> {
    if !key.flag_or(false)? {
        return Ok(false);
    }
    if grid.dimensions != dimensions {
        let entries = if dimensions == 1 { "one entry" } else { "two entries" };
        return Err(key.error(
            format!("this needs a {dimensions}D grid, whose x is the radius"),
            format!("give grid.cells {entries}"),
        ));
    }
    let radial_axis = grid.axes[0];
    if radial_axis.boundary == Boundary::Periodic || radial_axis.origin < 0.0 {
        return Err(key.error(
            "x is the radius, so it cannot be periodic or negative",
            r#"make its boundary "no-flux", and its origin 0"#,
        ));
    }
    Ok(true)
}

/// Settles how derivatives are taken, once the model and the scheme are known. Unless the config asks for one
/// kind, they are spectral wherever that is possible.
pub fn choose_derivatives(
    requested: Option<Derivatives>,
    system: &System,
    scheme: Scheme,
    has_flow: bool,
) -> Result<Derivatives> {
    let can_be_spectral = system.suits_spectral_derivatives() && !scheme.is_implicit() && !has_flow;
    match requested {
        Some(Derivatives::Spectral) if !can_be_spectral => {
            let cause = "spectral derivatives need constant coefficients, plain walls, a uniform grid with transforms, an explicit scheme and no flow";
            Err(Error::input("grid.derivatives", cause, r#"use "auto" or "stencil""#))
        }
        Some(derivatives) => Ok(derivatives),
        None if can_be_spectral => Ok(Derivatives::Spectral),
        None => Ok(Derivatives::Stencil),
    }
}

/// Returns the `value` of a key, if it lies between `least` and the `LONGEST_LENGTH`.
fn check_length<T>(key: &Key<T>, value: f64, least: f64) -> Result<f64> {
    if !(least..=LONGEST_LENGTH).contains(&value) {
        let cause = format!("{value:e} is outside {least:.0e} to {LONGEST_LENGTH:e}");
        return Err(key.error(cause, "use another unit of length"));
    }
    Ok(value)
}
