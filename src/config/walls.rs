//! The `walls` section.

use serde_json::json;

use super::reader::{Entry, Section};
use super::values::{Surroundings, non_negative, with_fields};
use crate::error::{Focus, Result};
use crate::expr::{Expr, Scope};
use crate::grid::{AXIS_NAMES, Boundary, Grid, Side};
use crate::models::{Condition, Model, Wall, Wetting};

/// The low and the high side of x, y and z.
pub const SIDES: [&str; 6] = ["left", "right", "bottom", "top", "back", "front"];

pub fn named_sides(grid: &Grid) -> impl Iterator<Item = (&'static str, Side)> {
    SIDES
        .into_iter()
        .zip((0..2 * grid.dimensions).map(|index| Side { axis: index / 2, is_high: index % 2 == 1 }))
}

pub fn read(entry: Entry, model: &mut Model, around: &Surroundings) -> Result<()> {
    let mut sides = entry.section(&SIDES[..2 * around.grid.dimensions])?;
    for (name, side) in named_sides(around.grid) {
        let Some(entry) = sides.get(name) else { continue };
        require_wall(&entry, around.grid, side.axis).map_err(|error| error.focused(Focus::Name))?;
        let conditions = conditions(
            entry.section(&["contact_angle", "energy", "value", "length"])?,
            model,
            &on_wall(around, side),
        )?;
        model.walls.extend(conditions.into_iter().map(|condition| Wall { side, condition }));
    }
    Ok(())
}

pub fn require_wall(entry: &Entry, grid: &Grid, axis: usize) -> Result<()> {
    match grid.axes[axis].boundary {
        Boundary::NoFlux => Ok(()),
        Boundary::Periodic => Err(entry.error(
            format!("this needs a wall, but the {} axis is periodic", AXIS_NAMES[axis]),
            r#"set that entry of grid.boundary to "no-flux""#,
        )),
    }
}

/// With the coordinate across the wall at the wall itself, and not at the cell's centre.
pub fn on_wall(around: &Surroundings, side: Side) -> Scope {
    let coordinate = around.grid.on_side(&around.grid.coordinate(side.axis), side);
    around.scope.clone().with(AXIS_NAMES[side.axis], coordinate)
}

fn conditions(mut section: Section, model: &Model, scope: &Scope) -> Result<Vec<Condition>> {
    let mut conditions = Vec::new();
    if let Some(entry) = section.get("contact_angle") {
        conditions.push(wetting(entry, model, scope)?);
    }
    if let Some(entry) = section.get("energy") {
        conditions.push(Condition::Energy(entry.formula(&with_fields(scope, model.fields.clone())?)?));
    }
    if section.has("value") || section.has("length") {
        let length = non_negative(&section.get_or("length", json!(0)), scope)?;
        let example = format!(r#"{{"{}": 1}}"#, model.fields[0].0);
        let names: Vec<&str> = model.fields.iter().map(|(name, _)| name.as_str()).collect();
        let values = unknown_values(&mut section.require("value", &example)?.section(&names)?, model, scope)?;
        conditions.push(Condition::Values { values, length });
    }
    Ok(conditions)
}

/// A mixture needs all of its fractions but one, as in `initial`.
pub fn unknown_values(section: &mut Section, model: &Model, scope: &Scope) -> Result<Vec<Option<Expr>>> {
    let names: Vec<&str> = model.fields.iter().map(|(name, _)| name.as_str()).collect();

    let read = |name: &&str| {
        section
            .get(name)
            .map(|entry| entry.formula(scope).map(|value| model.unknown_from(&value)))
            .transpose()
    };
    let mut values: Vec<Option<Expr>> = names.iter().map(read).collect::<Result<_>>()?;
    if let Some(missing) = values.iter().position(Option::is_none).filter(|_| !model.phases.is_empty()) {
        if values.iter().flatten().count() < model.unknowns() {
            return Err(section.missing(names[missing], "0"));
        }
        values[missing] = Some(1.0 - values.iter().flatten().cloned().sum::<Expr>());
    }
    values.truncate(model.unknowns());
    Ok(values)
}

fn degrees(entry: &Entry, scope: &Scope) -> Result<f64> {
    match entry.number(scope)? {
        angle @ 0.0..=180.0 => Ok(angle),
        angle => Err(entry.error(format!("{angle} is outside 0 to 180"), "give the angle in degrees")),
    }
}

fn wetting(mut entry: Entry, model: &Model, scope: &Scope) -> Result<Condition> {
    let otherwise = "give the wall an `energy` instead";
    let width = match model.wetting {
        None => return Err(entry.error("this model has no rule for a contact angle", otherwise)),
        Some(Wetting::Pairwise { width }) => width,
        Some(Wetting::Binary) => {
            let condition = model.binary_wetting(degrees(&entry, scope)?.to_radians().cos());
            return condition
                .ok_or_else(|| entry.error("the potential shows no two phases between -3 and 3", otherwise));
        }
    };
    let count = model.phases.len();
    let pairs: Vec<(usize, usize)> = (0..count).flat_map(|p| (p + 1..count).map(move |q| (p, q))).collect();
    let angles = match entry.value.is_array() || count > 2 {
        true => entry.list_of(
            pairs.len(),
            "an angle for each pair of phases: 1 and 2, 1 and 3, and so on, then 2 and 3",
            |item| degrees(item, scope),
        )?,
        false => vec![degrees(&entry, scope)?],
    };
    let cosine = |pair| {
        pairs
            .iter()
            .position(|known| *known == pair)
            .map_or(0.0, |index| (90.0 - angles[index]).to_radians().sin())
    };
    Ok(model.pairwise_wetting(width, |p, q| cosine((p, q)) - cosine((q, p))))
}
