//! The `flow` section: the fluids, their velocity and their solutes.
//!
//! Either the config prescribes the `velocity`, or it describes fluids whose momentum equation is solved.

mod sides;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use self::sides::SideValue;
use super::grid::PER_AXIS;
use super::walls::Sides;
use crate::error::Result;
use crate::expr::{Expr, Leaf, Scope};
use crate::flow::{Flow, Fluids, Solute, ViscosityMean};
use crate::keys::names::read_fields;
use crate::keys::values::{ModelContext, with_fields};
use crate::keys::{Each, Key, Named, NonNegative, Number, Positive, Whole};
use crate::models::Model;

const MOST_SOLUTES: usize = 64;
/// Extrapolated WENO transport is not stable beyond this Courant number.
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
    sides: Key<Sides<SideValue>>,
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
    /// `false` gives Stokes flow, in which the densities act only through gravity. The default is `true`.
    inertia: Key<bool>,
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

/// Reads a formula for each axis of the grid.
fn read_vector(key: &Key<Vec<Number>>, scope: &Scope, dimensions: usize) -> Result<Vec<Expr>> {
    key.list_of(dimensions, PER_AXIS, |item| item.formula(scope))
}

/// The index of the single unknown in which a phase's fraction is affine, if there is one.
fn unknown_of(fraction: &Expr) -> Option<usize> {
    fraction.affine_in_one_field().map(|(index, _)| index)
}

/// Whether the energy's capillary force can be written as the divergence of a stress.
fn has_capillary_stress(model: &Model, context: &ModelContext) -> bool {
    let energy = context.domain.canonical(&model.energy);
    !energy.has_leaf(|leaf| matches!(leaf, Leaf::Partial(..) | Leaf::Laplacian(_)))
        && !energy.has_operators()
        && model.averages.is_empty()
        && model.electrostatics.is_none()
        && model.equations.is_empty()
}

impl FlowKeys {
    pub fn read(&self, model: &Model, context: &ModelContext) -> Result<Flow> {
        let ModelContext { constants, scope, domain, seed, .. } = *context;
        let mut fractions = if self.fractions.is_given() {
            self.read_fractions(model, constants)?
        } else {
            model.phase_fractions()
        };
        if fractions.is_empty() {
            // A model with no phases is carried by a single fluid.
            fractions.push(1.0.into());
        }
        let phase_count = fractions.len();

        // The streams of `noise()` go to the model's fields, then to the velocity, and then to the solutes.
        let velocity_stream = model.fields.len();
        let with_noise = |stream: usize| scope.clone().with_noise(seed, stream);

        let (fluids, velocity) = if self.velocity.is_given() {
            (None, self.read_prescribed_velocity(context)?)
        } else {
            let fluids = self.read_fluids(phase_count, model, context)?;
            let key = self.initial_velocity.with_default(vec![0; domain.dimensions]);
            let velocity = read_vector(&key, &with_noise(velocity_stream), domain.dimensions)?;
            if !fluids.has_inertia && !velocity.iter().all(Expr::is_zero) {
                let cause = "with no inertia, the velocity follows from the fields and has no initial value";
                return Err(key.error(cause, "remove this key, or flow.inertia"));
            }
            (Some(fluids), velocity)
        };

        let mut solutes = Vec::new();
        for (name, key) in read_fields(&self.solutes, "solute", scope, 0..=MOST_SOLUTES)? {
            let initial_scope = with_noise(velocity_stream + 1 + solutes.len());
            solutes.push(key.section()?.read(name, phase_count, &initial_scope, constants)?);
        }

        let courant = self.courant.number(constants)?;
        if courant > LARGEST_COURANT {
            let cause = format!("steps are not stable above {LARGEST_COURANT}");
            return Err(self.courant.error(cause, "use 0.35"));
        }

        // The last two keys depend on the rest of the flow.
        let mut flow =
            Flow { courant, is_bounded: false, boundaries: Vec::new(), fractions, velocity, fluids, solutes };
        if flow.fluids.as_ref().is_some_and(|fluids| !fluids.has_inertia)
            && flow.solutes.iter().any(|solute| solute.viscosity > 0.0)
        {
            let cause = "Stokes flow needs a bound on the viscosity, and a solute that raises it has none";
            return Err(self.inertia.error(cause, "remove this key and give a small density"));
        }
        flow.is_bounded = self.read_bounded(&flow, model)?;
        flow.boundaries = sides::read(&self.sides, &flow, model, context)?;
        self.warn_of_idle_keys(&flow, model);
        Ok(flow)
    }

    fn warn_of_idle_keys(&self, flow: &Flow, model: &Model) {
        if flow.fractions.len() == 1 {
            self.bounded.with_default(false).has_no_effect("the flow has only one phase");
        }
        let Some(fluids) = &flow.fluids else { return };
        let viscosity_varies = fluids.viscosities.iter().any(|&viscosity| viscosity != fluids.viscosities[0])
            || flow.solutes.iter().any(|solute| solute.viscosity != 0.0);
        if !viscosity_varies {
            self.mixing.has_no_effect("all the fluids have one viscosity");
        }
        if model.energy.is_zero() {
            self.force.has_no_effect("the model has no energy, and so no capillary force");
        }
    }

    /// Warns of the keys that only choose the size of a step, in a run whose steps are fixed.
    pub fn warn_of_fixed_steps(&self) {
        self.courant.has_no_effect("time.dt is fixed");
    }

    /// The fraction of each phase. The config gives all but the last, which takes up the rest.
    fn read_fractions(&self, model: &Model, constants: &Scope) -> Result<Vec<Expr>> {
        let scope = with_fields(constants, model.fields.clone())?;
        let mut fractions = Vec::new();
        for item in self.fractions.with_example(json!(["(1 + phi)/2"])).list()? {
            let fraction = item.formula(&scope)?.simplified();
            let unknown = unknown_of(&fraction);
            if unknown.is_none() || fractions.iter().any(|earlier| unknown_of(earlier) == unknown) {
                let remedy =
                    "write it like a + b*field, with another field for each, and leave out the last phase";
                return Err(item.error("a fraction must be linear in a field of its own", remedy));
            }
            fractions.push(fraction);
        }
        fractions.push((1.0 - fractions.iter().cloned().sum::<Expr>()).simplified());
        Ok(fractions)
    }

    /// Whether the fractions are held between 0 and 1. By default they are if that is possible, and if an
    /// overshoot would do harm, as it would by giving a negative density.
    fn read_bounded(&self, flow: &Flow, model: &Model) -> Result<bool> {
        let is_conserved = |unknown: usize| model.keeps_mass(unknown) && model.sources[unknown].is_zero();
        let can_be_bounded = flow.fractions.iter().filter_map(unknown_of).all(is_conserved);

        let densities_differ = flow.fluids.as_ref().is_some_and(Fluids::densities_differ);
        let has_insoluble_phase = flow.solutes.iter().any(|solute| solute.diffusivities.contains(&None));
        let needs_bounds = densities_differ
            || has_insoluble_phase
            || model.preserves_absent_phases
            || model.has_bounded_fractions;

        let is_bounded = self.bounded.with_default(can_be_bounded && needs_bounds).flag()?;
        if is_bounded && !can_be_bounded {
            return Err(self
                .bounded
                .error("only conserved fractions with no source can be bounded", "use false"));
        }
        Ok(is_bounded && flow.fractions.len() > 1)
    }

    /// Reads `velocity`, and refuses the keys of the momentum equation, which is then not solved.
    fn read_prescribed_velocity(&self, context: &ModelContext) -> Result<Vec<Expr>> {
        let velocity = read_vector(&self.velocity, context.scope, context.domain.dimensions)?;
        let momentum_keys: [Key<()>; 7] = [
            self.inertia.cast(),
            self.density.cast(),
            self.viscosity.cast(),
            self.mixing.cast(),
            self.force.cast(),
            self.gravity.cast(),
            self.initial_velocity.cast(),
        ];
        if let Some(key) = momentum_keys.iter().find_map(Key::given) {
            let remedy = "remove it, or solve for the flow and start it with `initial_velocity`";
            return Err(key.error("a prescribed `velocity` has no use for this", remedy));
        }
        Ok(velocity)
    }

    /// Reads the coefficients of the momentum equation.
    fn read_fluids(&self, phase_count: usize, model: &Model, context: &ModelContext) -> Result<Fluids> {
        const PER_PHASE: &str = "one for each phase; `flow.fractions` says what they are";
        let ModelContext { constants, scope, domain, .. } = *context;

        // A model with a pressure of its own knows its components' densities, which then are the default.
        let density_key = match &model.pressure {
            Some(pressure) if pressure.densities.len() == phase_count => {
                self.density.with_default(pressure.densities.clone())
            }
            _ => self.density.clone(),
        };
        let densities = density_key.each(phase_count, PER_PHASE, |item| item.number(constants))?;

        let viscosities = self.viscosity.each(phase_count, PER_PHASE, |item| item.number(constants))?;
        let viscosity_mean = match self.mixing.choice()? {
            Mixing::Arithmetic => ViscosityMean::Arithmetic,
            Mixing::Harmonic => ViscosityMean::Harmonic,
        };
        if viscosity_mean == ViscosityMean::Harmonic && viscosities.contains(&0.0) {
            return Err(self.mixing.error("a viscosity of zero has no harmonic mean", r#"use "arithmetic""#));
        }

        let gravity =
            read_vector(&self.gravity.with_default(vec![0; domain.dimensions]), scope, domain.dimensions)?;
        let conserves_momentum = self.force.choice()? == Force::Conservative;
        if conserves_momentum && !has_capillary_stress(model, context) {
            let cause = "this needs an energy that is linear in `grad2` and `graddot`, with no field that is solved for";
            return Err(self.force.error(cause, r#"use "balanced""#));
        }
        let has_inertia = self.inertia.read_if_given(Key::flag)?.unwrap_or(true);
        if !has_inertia {
            self.check_stokes_flow(&viscosities, model)?;
        }
        Ok(Fluids { densities, viscosities, viscosity_mean, gravity, conserves_momentum, has_inertia })
    }

    /// Refuses what has no meaning in a flow with no inertia.
    fn check_stokes_flow(&self, viscosities: &[f64], model: &Model) -> Result<()> {
        if viscosities.contains(&0.0) {
            let cause = "with no inertia and no viscosity, nothing balances the forces on a fluid";
            return Err(self.viscosity.error(cause, "make each viscosity positive, or remove flow.inertia"));
        }
        if model.temperature > 0.0 {
            let cause = "with no inertia, thermal noise gives a velocity that no step can extrapolate";
            return Err(self
                .inertia
                .error(cause, "remove this key and give a small density, or remove model.temperature"));
        }
        Ok(())
    }
}

impl SoluteKeys {
    /// `initial_scope` is the scope of the initial concentration, with this solute's own stream of noise.
    fn read(
        self,
        name: String,
        phase_count: usize,
        initial_scope: &Scope,
        constants: &Scope,
    ) -> Result<Solute> {
        // Users count phases from 1.
        let all_phases = 1..=phase_count as u64;
        let phases_key = self.phases.with_default(Vec::from_iter(all_phases.clone()));
        let solvents = phases_key.read_list(|item| item.whole_within(all_phases.clone()))?;
        let has_repeat = (1..solvents.len()).any(|i| solvents[..i].contains(&solvents[i]));
        if solvents.is_empty() || has_repeat {
            let cause = "the list is empty, or has a phase twice";
            return Err(self.phases.error(cause, "number the phases that it dissolves in"));
        }

        let meaning = "one for each of its `phases`";
        let in_solvents = self.diffusivity.each(solvents.len(), meaning, |item| item.number(constants))?;
        let mut diffusivities = vec![None; phase_count];
        for (phase, diffusivity) in solvents.into_iter().zip(in_solvents) {
            diffusivities[phase as usize - 1] = Some(diffusivity);
        }

        Ok(Solute {
            name,
            initial: self.initial.formula(initial_scope)?,
            diffusivities,
            density: self.density.number(constants)?,
            viscosity: self.viscosity.number(constants)?,
        })
    }
}
