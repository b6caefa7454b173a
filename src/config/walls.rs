//! The `walls` section: the boundary conditions of the fields, on the sides of the box that are not periodic
//! and on the edge of a mask.

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::all_field_names;
use crate::domain::Surface;
use crate::error::{Focus, Result};
use crate::expr::{Calculus, Expr, Scope, Variable};
use crate::grid::{AXIS_NAMES, Side};
use crate::keys::values::{ModelContext, with_fields};
use crate::keys::{Each, Key, Named, NonNegative, Number};
use crate::models::elasticity::with_stresses;
use crate::models::{Condition, Model, Wall, Wetting};

// A key for each side of the box, as `walls` and `flow.sides` have them.
#[derive(Deserialize, JsonSchema)]
#[serde(bound = "")]
#[schemars(rename = "SidesOf{T}", bound = "T: JsonSchema")]
pub struct Sides<T> {
    /// The low side of x.
    left: Key<T>,
    /// The high side of x.
    right: Key<T>,
    /// The low side of y.
    bottom: Key<T>,
    /// The high side of y.
    top: Key<T>,
    /// The low side of z.
    back: Key<T>,
    /// The high side of z.
    front: Key<T>,
}

impl<T> Sides<T> {
    /// Each side that the grid has, with its key, whether that is given or not. A key that is given for any
    /// side that is not a wall is an error.
    pub fn on_grid(self, context: &ModelContext) -> Result<Vec<(Side, Key<T>)>> {
        let keys = [self.left, self.right, self.bottom, self.top, self.back, self.front];
        let mut sides: Vec<(Side, Key<T>)> = (0..3).flat_map(Side::both).zip(keys).collect();
        for (side, key) in sides.iter().filter(|(_, key)| key.is_given()) {
            check_is_wall(*side, key, context).map_err(|error| error.focused(Focus::Name))?;
        }
        sides.truncate(2 * context.domain.dimensions);
        Ok(sides)
    }
}

fn check_is_wall<T>(side: Side, key: &Key<T>, context: &ModelContext) -> Result<()> {
    if side.axis >= context.domain.dimensions {
        return Err(key.error(format!("the grid has no {} axis", AXIS_NAMES[side.axis]), "remove this side"));
    }
    if context.domain.is_axis(side) {
        return Err(key.error("this side is the axis or the centre of symmetry", "remove it"));
    }
    context.require_wall(key, side.axis)
}

#[derive(Deserialize, JsonSchema)]
pub struct WallsKeys {
    #[serde(flatten)]
    sides: Sides<WallKeys>,
    /// The edge of the mask.
    mask: Key<WallKeys>,
}

impl WallsKeys {
    pub fn has_mask_wall(&self) -> bool {
        self.mask.is_given()
    }
}

#[derive(Deserialize, JsonSchema)]
pub struct WallKeys {
    /// In degrees, inside the first phase. With more phases, one for each pair: 1 and 2, 1 and 3, and so on, then 2 and 3.
    contact_angle: Key<Each<Number>>,
    /// An energy per area: a formula of the fields, x, y, z and t.
    energy: Key<Number>,
    /// The value of each field that is held here.
    value: Key<Named<Number>>,
    /// With this, field + length·∂ₙfield is held instead.
    #[schemars(extend("default" = 0))]
    length: Key<NonNegative>,
    /// The amount of each field that enters, per area and time: a formula of the fields at the wall, mu(F), x, y, z and t.
    flux: Key<Named<Number>>,
    #[serde(rename = "where")]
    /// The conditions hold where this formula is positive. The rest of the surface is a plain wall.
    patch: Key<Number>,
}

/// Adds the conditions on all surfaces to the model's `walls`.
pub fn read(keys: WallsKeys, model: &mut Model, context: &ModelContext) -> Result<()> {
    if keys.mask.is_given() && !context.domain.is_masked {
        return Err(keys.mask.name_error("the config has no `mask`", "add one, or name a side of the box"));
    }
    let sides = keys.sides.on_grid(context)?.into_iter().map(|(side, key)| (Surface::Side(side), key));
    for (surface, key) in sides.chain([(Surface::Mask, keys.mask)]).filter(|(_, key)| key.is_given()) {
        let keys = key.section()?;

        // The patch is 1 on the part of the surface where the conditions hold, and 0 elsewhere.
        let indicator =
            keys.patch.read_if_given(|key| key.formula(&context.on_wall(surface)))?.unwrap_or(1.0.into());
        let patch = Expr::from(0.0).less_than(indicator);
        let conditions = keys.read_conditions(model, surface, context)?;
        if conditions.is_empty() {
            keys.patch.has_no_effect("this wall has no condition");
        }
        model.walls.extend(conditions.into_iter().map(|condition| Wall {
            surface,
            patch: patch.clone(),
            condition,
        }));
    }
    Ok(())
}

impl WallKeys {
    fn read_conditions(
        &self,
        model: &Model,
        surface: Surface,
        context: &ModelContext,
    ) -> Result<Vec<Condition>> {
        // The coordinates move to the wall once a formula has been read, so those inside a `mean` stay as they are.
        let on_surface = |formula: &Expr| context.domain.on_surface(formula, surface);
        let all_on_surface = |formulas: Vec<(Variable, Expr)>| -> Vec<(Variable, Expr)> {
            formulas.iter().map(|(variable, formula)| (*variable, on_surface(formula))).collect()
        };
        let scope = with_fields(context.scope, model.fields.clone())?;

        let mut conditions = Vec::new();
        if self.contact_angle.is_given() {
            conditions.push(read_wetting(&self.contact_angle, model, &context.on_wall(surface))?);
        }
        if self.energy.is_given() {
            conditions.push(Condition::Energy(on_surface(&self.energy.formula(&scope)?)));
        }

        let mut values = Vec::new();
        if self.value.is_given() || self.length.is_given() {
            let length = self.length.number(&context.on_wall(surface))?;
            values = all_on_surface(self.read_values(model, &scope)?);
            conditions.push(Condition::Values { values: values.clone(), length });
        }
        if self.flux.is_given() {
            conditions.push(Condition::Fluxes(all_on_surface(self.read_fluxes(model, context, &values)?)));
        }
        Ok(conditions)
    }

    /// Each variable that has a Dirichlet or a Robin condition here, with the value of that condition.
    fn read_values(&self, model: &Model, scope: &Scope) -> Result<Vec<(Variable, Expr)>> {
        let names = all_field_names(model);
        let keys = self.value.with_example(json!({&names[0]: 1})).by_name(&names)?;
        let (field_keys, equation_keys) = keys.split_at(model.fields.len());

        let mut values = Vec::new();
        for (unknown, value) in read_unknown_values(field_keys, model, scope)?.into_iter().enumerate() {
            if let Some(value) = value {
                values.push((Variable::State(unknown), value));
            }
        }
        for (number, key) in equation_keys.iter().enumerate() {
            if key.is_given() {
                values.push((Variable::Auxiliary(number), key.formula(scope)?));
            }
        }
        if values.iter().any(|(_, value)| value.uses(|variable| variable.as_average().is_none())) {
            let cause = "a held value may use the fields only inside `mean` or `integral`";
            return Err(self.value.error(cause, "give a `flux` that drives the field to that value"));
        }
        Ok(values)
    }

    /// Each variable that has a flux through this surface, with that flux. None may be among the `held_values`.
    fn read_fluxes(
        &self,
        model: &Model,
        context: &ModelContext,
        held_values: &[(Variable, Expr)],
    ) -> Result<Vec<(Variable, Expr)>> {
        let fields = model.all_fields();
        let mut scope = with_fields(context.scope, [&fields[..], &model.definitions].concat())?
            .with_calculus(Calculus::Coupled);
        if model.elasticity.is_some() {
            scope = with_stresses(scope, context.domain);
        }

        let mut fluxes = Vec::new();
        for (position, key) in self.flux.by_name(&all_field_names(model))?.iter().enumerate() {
            if !key.is_given() {
                continue;
            }
            // A field is a + slope·u in its variable u, so the flux of u is the field's flux over that slope.
            let (_, field) = &fields[position];
            let is_last_fraction = !model.phases.is_empty() && position == model.unknown_count();
            let Some((index, slope)) = field.affine_in_one_field().filter(|_| !is_last_fraction) else {
                let cause = "the last field of a mixture makes room for the others";
                return Err(key.error(cause, "give their fluxes"));
            };
            if held_values.iter().any(|(variable, _)| variable.index() == index) {
                return Err(key.error("`value` already holds this field here", "remove one of the two"));
            }
            let flux = key.formula(&scope)?;
            if flux.has_derivatives() || flux.uses(|variable| matches!(variable, Variable::Rate(_))) {
                let cause = "a flux may use the fields at the wall, but not their derivatives";
                return Err(key.error(cause, "write a chemical potential as `mu(F)`"));
            }
            fluxes.push((Variable::from_index(index), flux / slope));
        }
        Ok(fluxes)
    }
}

/// Reads a key for each of the model's fields, and returns the value of each unknown, or `None` for an
/// unknown that gets none. As in `initial`, a mixture needs all of its fractions but one, which takes up the
/// rest.
pub fn read_unknown_values(keys: &[Key<Number>], model: &Model, scope: &Scope) -> Result<Vec<Option<Expr>>> {
    let mut values = Vec::new();
    for key in keys {
        values.push(key.read_if_given(|key| Ok(model.unknown_from_field(&key.formula(scope)?)))?);
    }

    let is_mixture = !model.phases.is_empty();
    if is_mixture && let Some(missing) = values.iter().position(Option::is_none) {
        if values.iter().flatten().count() < model.unknown_count() {
            // More than one fraction is missing, so this gives the error that the first of them is required.
            keys[missing].with_example(0.into()).require()?;
        }
        values[missing] = Some(1.0 - values.iter().flatten().cloned().sum::<Expr>());
    }
    values.truncate(model.unknown_count());
    Ok(values)
}

/// Reads a contact angle, in degrees.
fn read_angle(key: Key<Number>, scope: &Scope) -> Result<f64> {
    let angle = key.number(scope)?;
    if !(0.0..=180.0).contains(&angle) {
        return Err(key.error(format!("{angle} is outside 0 to 180"), "give the angle in degrees"));
    }
    Ok(angle)
}

/// Reads `contact_angle`, and turns it into a condition by the model's own rule.
fn read_wetting(key: &Key<Each<Number>>, model: &Model, scope: &Scope) -> Result<Condition> {
    let remedy = "give the wall an `energy` instead";
    match model.wetting {
        None => Err(key.error("this model has no rule for a contact angle", remedy)),
        Some(Wetting::Binary) => {
            let cosine = read_angle(key.first(), scope)?.to_radians().cos();
            let condition = model.binary_wetting(cosine);
            condition.ok_or_else(|| key.error("the potential shows no two phases between -3 and 3", remedy))
        }
        Some(Wetting::Pairwise { width }) => {
            let cosines = read_pairwise_cosines(key, model.phases.len(), scope)?;
            Ok(model.pairwise_wetting(width, |p, q| cosines[p][q] - cosines[q][p]))
        }
    }
}

/// Reads an angle θ for each pair of phases p < q, measured inside p. Returns a matrix with cos θ in row p
/// and column q, and zeros elsewhere. The angle inside q is 180° − θ, so the caller subtracts the transpose
/// to get the cosines of all ordered pairs.
fn read_pairwise_cosines(key: &Key<Each<Number>>, phases: usize, scope: &Scope) -> Result<Vec<Vec<f64>>> {
    let pairs: Vec<(usize, usize)> = (0..phases).flat_map(|p| (p + 1..phases).map(move |q| (p, q))).collect();
    let angles = if key.is_list() || phases > 2 {
        let meaning = "an angle for each pair of phases: 1 and 2, 1 and 3, and so on, then 2 and 3";
        key.second().list_of(pairs.len(), meaning, |item| read_angle(item, scope))?
    } else {
        vec![read_angle(key.first(), scope)?]
    };

    let mut cosines = vec![vec![0.0; phases]; phases];
    for ((p, q), angle) in pairs.into_iter().zip(angles) {
        // In this form, the cosine of a right angle is exactly zero.
        cosines[p][q] = (90.0 - angle).to_radians().sin();
    }
    Ok(cosines)
}
