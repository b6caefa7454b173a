//! The `flow` section.

mod sides;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use self::sides::BorderValue;
use super::walls::Sides;
use crate::error::Result;
use crate::expr::{Expr, Leaf, Scope};
use crate::flow::{Flow, Fluids, Solute};
use crate::keys::names::read_fields;
use crate::keys::values::{Surroundings, with_fields};
use crate::keys::{Each, Key, Named, NonNegative, Number, Positive, Whole};
use crate::models::Model;

const MOST_SOLUTES: usize = 64;
/// Extrapolated WENO transport is not stable beyond this.
const LARGEST_COURANT: f64 = 0.5;

#[derive(Deserialize, JsonSchema)]
pub struct FlowKeys {
    /// Whether x is a radius around the y axis, as `grid.axisymmetric`.
    #[schemars(extend("default" = false))]
    pub axisymmetric: Key<bool>,
    /// The share of each phase but the last, each linear in one field. The default is the model's own.
    fractions: Key<Vec<Number>>,
    /// Whether the fractions are held between 0 and 1.
    bounded: Key<bool>,
    /// The share of a cell that an `auto` step may cross.
    #[schemars(extend("default" = 0.35))]
    courant: Key<Positive>,
    /// Dissolved components, by name.
    #[schemars(extend("default" = {}))]
    solutes: Key<Named<SoluteKeys>>,
    /// What the flow does at each side that is not periodic. The default is `no-slip`.
    #[schemars(extend("default" = {}))]
    sides: Key<Sides<BorderValue>>,
    /// One for all phases, or one for each.
    #[schemars(extend("default" = 1))]
    density: Key<Each<Positive>>,
    /// The dynamic viscosity: one for all phases, or one for each.
    viscosity: Key<Each<NonNegative>>,
    /// How viscosities mix inside an interface. `harmonic` is exact for layers that slide on each other.
    #[schemars(extend("default" = "arithmetic"))]
    mixing: Key<Mixing>,
    /// An acceleration along each axis: numbers, or formulas of x, y, z and t.
    gravity: Key<Vec<Number>>,
    /// The capillary force lets drops come to rest if `balanced`, and keeps the momentum if `conservative`.
    #[schemars(extend("default" = "balanced"))]
    force: Key<Force>,
    /// A formula along each axis. Its divergence is taken out.
    initial_velocity: Key<Vec<Number>>,
    /// A formula of x, y, z and t along each axis, in place of the momentum equation.
    velocity: Key<Vec<Number>>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Mixing {
    Arithmetic,
    Harmonic,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Force {
    Balanced,
    Conservative,
}

#[derive(Deserialize, JsonSchema)]
struct SoluteKeys {
    /// The concentration at t = 0: a formula of x, y, z and noise().
    #[schemars(extend("default" = 0))]
    initial: Key<Number>,
    /// The phases that it dissolves in, counted from 1. The default is all.
    phases: Key<Vec<Whole<1, 64>>>,
    /// One for all of its phases, or one for each.
    #[schemars(extend("default" = 0))]
    diffusivity: Key<Each<NonNegative>>,
    /// What a unit of concentration adds to the density.
    #[schemars(extend("default" = 0))]
    density: Key<Number>,
    /// What a unit of concentration adds to the viscosity.
    #[schemars(extend("default" = 0))]
    viscosity: Key<Number>,
}

fn vector(key: &Key<Vec<Number>>, scope: &Scope, around: &Surroundings) -> Result<Vec<Expr>> {
    key.list_of(around.domain.dimensions, "one for each entry of grid.cells", |item| item.formula(scope))
}

/// The unknown that a fraction is affine in, if it is one.
fn unknown_of(fraction: &Expr) -> Option<usize> {
    fraction.sole_field().map(|(index, _)| index)
}

impl FlowKeys {
    pub fn read(self, model: &Model, around: &Surroundings) -> Result<Flow> {
        let mut fractions =
            if self.fractions.is_given() { self.fractions(model, around)? } else { model.fractions() };
        fractions.resize(fractions.len().max(1), 1.0.into());
        let (velocity, fluids) = self.motion(fractions.len(), model, around)?;
        let solute = |(number, (name, key)): (usize, (String, Key<SoluteKeys>))| {
            let noisy = around.scope.clone().with_noise(around.seed, model.fields.len() + 1 + number);
            key.section()?.read(name, fractions.len(), [&noisy, around.constants])
        };
        let solutes = read_fields(&self.solutes, "solute", around.scope, 0..=MOST_SOLUTES)?;
        let solutes = solutes.into_iter().enumerate().map(solute).collect::<Result<_>>()?;
        let courant = self.courant.number(around.constants)?;
        if courant > LARGEST_COURANT {
            return Err(self
                .courant
                .error(format!("steps are not stable above {LARGEST_COURANT}"), "use 0.35"));
        }
        let mut flow =
            Flow { courant, is_bounded: false, borders: Vec::new(), fractions, velocity, fluids, solutes };
        flow.is_bounded = self.boundedness(&flow, model)?;
        flow.borders = sides::read(&self.sides, &flow, model, around)?;
        Ok(flow)
    }

    fn fractions(&self, model: &Model, around: &Surroundings) -> Result<Vec<Expr>> {
        let (scope, mut fractions) = (with_fields(around.constants, model.fields.clone())?, Vec::new());
        for item in self.fractions.like(json!(["(1 + phi)/2"])).list()? {
            let fraction = item.formula(&scope)?.simplified();
            if unknown_of(&fraction).is_none()
                || fractions.iter().any(|other| unknown_of(other) == unknown_of(&fraction))
            {
                let remedy =
                    "write it like a + b*field, with another field for each, and leave out the last phase";
                return Err(item.error("a fraction must be linear in a field of its own", remedy));
            }
            fractions.push(fraction);
        }
        fractions.push((1.0 - fractions.iter().cloned().sum::<Expr>()).simplified());
        Ok(fractions)
    }

    fn boundedness(&self, flow: &Flow, model: &Model) -> Result<bool> {
        let is_conserved = |unknown: usize| model.keeps_mass(unknown) && model.sources[unknown].is_zero();
        let are_conserved = flow.fractions.iter().filter_map(unknown_of).all(is_conserved);
        let differ =
            flow.fluids.iter().any(|fluids| fluids.densities.iter().any(|&own| own != fluids.densities[0]));
        let is_choosy = flow.solutes.iter().any(|solute| solute.diffusivities.contains(&None));
        match self
            .bounded
            .or(are_conserved && (differ || is_choosy || model.keeps_absence || model.is_bounded))
            .flag()?
        {
            true if !are_conserved => {
                Err(self.bounded.error("only conserved fractions with no source can be bounded", "use false"))
            }
            is_bounded => Ok(is_bounded && flow.fractions.len() > 1),
        }
    }

    /// The velocity, which is the initial one if there are fluids.
    fn motion(
        &self,
        phases: usize,
        model: &Model,
        around: &Surroundings,
    ) -> Result<(Vec<Expr>, Option<Fluids>)> {
        let Surroundings { constants, scope, domain, seed } = *around;
        if let Some(key) = self.velocity.given() {
            let (velocity, remedy) = (
                vector(key, scope, around)?,
                "remove it, or solve for the flow and start it with `initial_velocity`",
            );
            let of_momentum =
                [self.density.cast(), self.viscosity.cast(), self.mixing.cast(), self.force.cast()];
            return match of_momentum
                .iter()
                .chain([&self.gravity, &self.initial_velocity])
                .find_map(Key::given)
            {
                Some(key) => Err(key.error("a prescribed `velocity` has no use for this", remedy)),
                None => Ok((velocity, None)),
            };
        }
        let (zero, per_phase) =
            (vec![0; domain.dimensions], "one for each phase; `flow.fractions` says what they are");
        let of_mixture = model.pressure.as_ref().filter(|own| own.densities.len() == phases);
        let density = of_mixture.map_or(self.density.clone(), |own| self.density.or(own.densities.clone()));
        let densities = density.each(phases, per_phase, |item| item.number(constants))?;
        let viscosities = self.viscosity.each(phases, per_phase, |item| item.number(constants))?;
        let is_harmonic = self.mixing.choice()? == Mixing::Harmonic;
        if is_harmonic && viscosities.contains(&0.0) {
            return Err(self.mixing.error("a viscosity of zero has no harmonic mean", r#"use "arithmetic""#));
        }
        let gravity = vector(&self.gravity.or(zero.clone()), scope, around)?;
        let conserves_momentum = self.force.choice()? == Force::Conservative;
        let has_stress =
            !domain.canonical(&model.energy).has(|leaf| matches!(leaf, Leaf::Slope(..) | Leaf::Laplacian(_)))
                && model.electrostatics.is_none()
                && model.equations.is_empty();
        if conserves_momentum && !has_stress {
            let cause = "this needs an energy that is linear in `grad2` and `graddot`, with no field that is solved for";
            return Err(self.force.error(cause, r#"use "balanced""#));
        }
        let velocity = vector(
            &self.initial_velocity.or(zero),
            &scope.clone().with_noise(seed, model.fields.len()),
            around,
        )?;
        Ok((velocity, Some(Fluids { densities, viscosities, is_harmonic, gravity, conserves_momentum })))
    }
}

impl SoluteKeys {
    fn read(self, name: String, count: usize, [noisy, constants]: [&Scope; 2]) -> Result<Solute> {
        let all = 1..=count as u64;
        let items = self.phases.or(Vec::from_iter(all.clone())).list()?;
        let phases: Vec<u64> =
            items.iter().map(|item| item.whole_within(all.clone())).collect::<Result<_>>()?;
        if phases.is_empty() || (1..phases.len()).any(|i| phases[..i].contains(&phases[i])) {
            return Err(self
                .phases
                .error("the list is empty, or has a phase twice", "number the phases that it dissolves in"));
        }
        let own = self
            .diffusivity
            .each(phases.len(), "one for each of its `phases`", |item| item.number(constants))?;
        Ok(Solute {
            name,
            initial: self.initial.formula(noisy)?,
            diffusivities: all
                .map(|phase| phases.iter().position(|&known| known == phase).map(|index| own[index]))
                .collect(),
            density: self.density.number(constants)?,
            viscosity: self.viscosity.number(constants)?,
        })
    }
}
