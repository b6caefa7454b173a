//! The `flow.sides` section: the boundary conditions of the velocity, and the values that flow in.

use schemars::JsonSchema;
use serde::Deserialize;

use super::read_vector;
use crate::config::field_names;
use crate::config::walls::{Sides, read_unknown_values};
use crate::error::Result;
use crate::flow::{Flow, FlowBoundary, VelocityCondition};
use crate::grid::{Boundary, Side};
use crate::keys::values::ModelContext;
use crate::keys::{Key, Named, Number, Or};
use crate::models::Model;

/// What a config says of one side: a word alone, or a section.
pub type SideValue = Or<MotionWord, BorderKeys>;

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum MotionWord {
    NoSlip,
    FreeSlip,
    Outflow,
}

#[derive(Deserialize, JsonSchema)]
pub struct BorderKeys {
    /// Of a moving wall or an inflow: a formula along each axis.
    velocity: Key<Or<MotionWord, Vec<Number>>>,
    /// Opens the side, and holds it at this pressure: a formula of x, y, z and t.
    pressure: Key<Number>,
    /// What flows in of each field, and the concentration at which each solute is held.
    value: Key<Named<Number>>,
}

/// The conditions on each side that is not periodic, whether the config mentions that side or not.
pub fn read(
    key: &Key<Sides<SideValue>>,
    flow: &Flow,
    model: &Model,
    context: &ModelContext,
) -> Result<Vec<FlowBoundary>> {
    let mut boundaries = Vec::new();
    for (side, key) in key.section()?.on_grid(context)? {
        if context.domain.axes[side.axis].boundary == Boundary::Periodic {
            continue;
        }
        let mut boundary = FlowBoundary {
            side,
            velocity: default_velocity(side, flow, context),
            inflow_values: vec![None; model.unknown_count() + flow.solutes.len()],
        };
        if key.is_object() {
            let BorderKeys { velocity, pressure, value } = key.second().section()?;
            if velocity.is_given() {
                read_velocity(&velocity, &mut boundary, flow, context)?;
            }
            if pressure.is_given() {
                if velocity.is_given() {
                    return Err(pressure.error(
                        "the flow decides the velocity at a given pressure",
                        "remove one of the two",
                    ));
                }
                check_is_solved(&pressure, flow)?;
                boundary.velocity = VelocityCondition::Pressure(pressure.formula(&context.on_wall(side))?);
            }
            if value.is_given() {
                read_values(&value, &mut boundary, flow, model, context)?;
            }
        } else if key.is_given() {
            // A word alone is short for `{"velocity": word}`. It is checked here, since a list is not
            // allowed.
            key.first().choice()?;
            read_velocity(&key.cast(), &mut boundary, flow, context)?;
        }
        boundaries.push(boundary);
    }
    Ok(boundaries)
}

/// The velocity condition at a side for which the config gives none: slip along an axis of symmetry, a wall
/// at rest, or the prescribed velocity if the flow has one.
fn default_velocity(side: Side, flow: &Flow, context: &ModelContext) -> VelocityCondition {
    let domain = context.domain;
    if domain.is_axis(side) {
        VelocityCondition::FreeSlip
    } else if flow.fluids.is_some() {
        VelocityCondition::Given(vec![0.0.into(); domain.dimensions])
    } else {
        VelocityCondition::Given(
            flow.velocity.iter().map(|component| domain.on_side(component, side)).collect(),
        )
    }
}

/// Refuses a key that only the momentum equation could obey, if the velocity is prescribed.
fn check_is_solved<T>(key: &Key<T>, flow: &Flow) -> Result<()> {
    if flow.fluids.is_none() {
        let cause = "the prescribed `velocity` holds at the sides too";
        return Err(key.error(cause, "give this side only a `value`"));
    }
    Ok(())
}

/// Changes the side's velocity condition from its default to what the key gives.
fn read_velocity(
    key: &Key<Or<MotionWord, Vec<Number>>>,
    boundary: &mut FlowBoundary,
    flow: &Flow,
    context: &ModelContext,
) -> Result<()> {
    check_is_solved(key, flow)?;
    if key.is_list() {
        let scope = context.on_wall(boundary.side);
        boundary.velocity =
            VelocityCondition::Given(read_vector(&key.second(), &scope, context.domain.dimensions)?);
        return Ok(());
    }
    match key.first().choice()? {
        // A wall at rest is the default.
        MotionWord::NoSlip => {}
        MotionWord::FreeSlip => boundary.velocity = VelocityCondition::FreeSlip,
        MotionWord::Outflow => boundary.velocity = VelocityCondition::Outflow,
    }
    Ok(())
}

/// Sets the side's values: those of the unknowns in the fluid that enters, and then those of the solutes.
fn read_values(
    key: &Key<Named<Number>>,
    boundary: &mut FlowBoundary,
    flow: &Flow,
    model: &Model,
    context: &ModelContext,
) -> Result<()> {
    let mut names = field_names(model);
    names.extend(flow.solutes.iter().map(|solute| solute.name.as_str()));
    let keys = key.by_name(&names)?;
    let (field_keys, solute_keys) = keys.split_at(model.fields.len());
    let scope = context.on_wall(boundary.side);

    if let Some(given) = field_keys.iter().find_map(Key::given) {
        if !boundary.is_open() {
            let remedy = "give the side a velocity across it, or hold the field with `walls`";
            return Err(given.error("nothing flows in through this side", remedy));
        }
        boundary
            .inflow_values
            .splice(..model.unknown_count(), read_unknown_values(field_keys, model, &scope)?);
    }
    for (value, key) in boundary.inflow_values[model.unknown_count()..].iter_mut().zip(solute_keys) {
        *value = key.read_if_given(|key| key.formula(&scope))?;
    }
    Ok(())
}
