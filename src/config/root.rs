//! The top level of a config: its keys, its schema, and the order in which its sections are read.
//!
//! Each section may refer to those before it: the parameters, the grid, the model, the flow, the initial
//! state, the time, and last the outputs.

use std::path::Path;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::flow::FlowKeys;
use super::grid::{GridKeys, GridSettings, choose_derivatives};
use super::initial::CellValues;
use super::plan::{PlanKeys, PlanWord};
use super::seeds::{DropKeys, GrainKeys};
use super::tables::TableKeys;
use super::time::TimeKeys;
use super::walls::WallsKeys;
use super::{
    Config, OutputContext, OutputKeys, analysis, combinations, idle_keys, initial, plan, seeds, tables, walls,
};
use crate::device::Precision;
use crate::device::registers::AVERAGES;
use crate::device::scalars::TIME;
use crate::domain::Domain;
use crate::error::Result;
use crate::expr::{Averages, Expr, Scope, Variable};
use crate::grid::{AXIS_NAMES, Grid};
use crate::keys::values::{ModelContext, with_fields};
use crate::keys::{Each, Key, Named, Number, Or, Text, Whole, names, schema_of};
use crate::models::ModelKeys;
use crate::problem::{Problem, fields};
use crate::system::System;
use crate::time::StepSize;

/// A spinodal config.
#[derive(Deserialize, JsonSchema)]
struct Keys {
    #[serde(rename = "$schema")]
    /// The path of this schema, for editors.
    _schema: Key<Text>,
    /// The heading of the run's report.
    title: Key<Text>,
    /// The box and its cells.
    #[schemars(extend("examples" = [{"cells": [256, 256]}]))]
    grid: Key<GridKeys>,
    /// Named constants for any formula. Each may use those before it.
    parameters: Key<Named<Number>>,
    /// Named formulas of x, y, z and t, for any formula that may use those. Each may use the ones before it.
    definitions: Key<Named<Number>>,
    /// Named functions of one argument, from a file or from points, for any formula.
    tables: Key<Named<TableKeys>>,
    /// The free energy and the dynamics.
    #[schemars(extend("examples" = [{"type": "cahn-hilliard"}]))]
    model: Key<ModelKeys>,
    /// What each wall does besides keeping matter in.
    walls: Key<WallsKeys>,
    /// The domain is where this formula is positive, or this image is light.
    mask: Key<CellValues>,
    /// An incompressible flow that carries the fields.
    flow: Key<FlowKeys>,
    /// Each field's initial value: a formula of x, y, z and noise(), or a file. Of fields with a constant sum, one may be left out.
    initial: Key<Named<CellValues>>,
    /// Voronoi grains, which are the initial values of some fields.
    grains: Key<GrainKeys>,
    /// Round drops of one kind or of several, which lie over the initial state or appear later.
    drops: Key<Each<DropKeys>>,
    /// How far to go, and by what steps.
    #[schemars(extend("examples" = [{"end": 100}]))]
    time: Key<TimeKeys>,
    /// What the run writes, and when.
    #[schemars(extend("default" = {}))]
    output: Key<OutputKeys>,
    /// The width of the fields' numbers.
    #[schemars(extend("default" = "f32"))]
    precision: Key<Precision>,
    /// The seed of noise(), of thermal noise, and of drops and grains.
    #[schemars(extend("default" = 1))]
    seed: Key<Whole<0, { u64::MAX }>>,
    /// The GPU's FFT plan. `tune` times several, and `auto` does so for a long run.
    #[schemars(extend("default" = "auto"))]
    plan: Key<Or<PlanWord, PlanKeys>>,
}

/// The JSON Schema of a config, for editors.
pub fn schema() -> Value {
    let mut schema = Value::clone(&schema_of::<Keys>());
    schema["anyOf"] = json!([{"required": ["initial"]}, {"required": ["grains"]}]);
    schema["title"] = json!("A spinodal config");
    schema["allowComments"] = json!(true);
    schema["allowTrailingCommas"] = json!(true);
    schema
}

/// Checks a config's JSON, and turns it into typed values. Paths in the config count from `folder`.
pub fn read(json: Value, folder: &Path) -> Result<Config> {
    let root = Key::<Keys>::root(json);
    let keys = root.section()?;
    // The report takes the title from the resolved config, so here it is only checked.
    keys.title.read_if_given(Key::text)?;
    let precision = keys.precision.choice()?;
    let constants = names::read_parameters(&keys.parameters, tables::read(&keys.tables, folder)?)?;

    // The domain, and the names that formulas may use in it.
    let grid_keys = keys.grid.section()?;
    let flow_keys = keys.flow.read_if_given(Key::section)?;
    let has_flow = flow_keys.is_some();
    let GridSettings { grid, requested_derivatives, cell_shape, adaptive_keys } =
        grid_keys.read(&constants, flow_keys.as_ref())?;
    let scope = names::read_definitions(&keys.definitions, with_coordinates(constants.clone(), &grid))?;
    let seed = keys.seed.whole()?;
    let mask = keys.mask.read_if_given(|key| key.cell_values(&scope, folder))?;
    let solver = grid_keys.solver()?;
    let wall_keys = keys.walls.read_if_given(Key::section)?;
    let has_mask_wall = wall_keys.as_ref().is_some_and(WallsKeys::has_mask_wall);
    let domain =
        Domain { is_masked: mask.is_some(), has_mask_wall, cell_shape, solver, ..grid.clone().into() };
    let context = ModelContext { constants: &constants, scope: &scope, domain: &domain, seed, folder };

    // The physics. Only its formulas may take means and integrals.
    let averages = Averages::new(domain.unit_volume() * grid.cell_count() as f64);
    let physics_context = ModelContext { scope: &scope.clone().with_averages(averages.clone()), ..context };
    let mut model = keys.model.model(&physics_context)?;
    if let Some(keys) = wall_keys {
        walls::read(keys, &mut model, &physics_context)?;
    }
    model.averages = averages.to_vec();
    combinations::check_physics(&model, &domain, has_flow)?;
    let system = System::new(model, domain.clone(), precision, seed)?;
    combinations::check_solver(&system)?;
    let flow = flow_keys.as_ref().map(|keys| keys.read(&system.model, &context)).transpose()?;
    let output_fields = fields(&system, flow.as_ref());
    names::check_distinct(&output_fields, has_flow)?;

    // The initial state.
    let grains = keys.grains.read_if_given(|key| key.section()?.read(&system.model, &context))?;
    let initial = initial::read(&keys.initial, &system.model, &context, grains.as_ref(), folder)?;
    let drops = seeds::read_drops(&keys.drops, &system.model, &context)?;
    combinations::check_initial(&initial, &drops, &system)?;

    // The numerical method.
    let time = keys.time.section()?.read(&constants, &system, precision, has_flow)?;
    let derivatives = choose_derivatives(requested_derivatives, &system, time.method.scheme, has_flow)?;

    // The outputs. The criterion for refinement comes here too, since its formulas use the outputs' fields.
    let output_context = OutputContext {
        grid: &grid,
        domain: &output_domain(&system, &output_fields),
        model: &system.model,
        time: &time,
        constants: &constants,
        scope: &with_fields(&scope, output_fields.clone())?,
    };
    let output_keys = keys.output.section()?;
    let output = output_keys.read(&output_context)?;
    let analysis = analysis::read(&output_keys, &output_context)?;
    let plan = plan::read(&keys.plan)?;
    let criterion = adaptive_keys.map(|keys| keys.read_criterion(&output_context)).transpose()?;

    let mut problem = Problem {
        grid,
        refinement_criterion: criterion,
        derivatives,
        are_derivatives_given: requested_derivatives.is_some(),
        system,
        initial,
        grains,
        drops,
        mask,
        flow,
        time,
        seed,
        precision,
        fft_plan: plan,
        config_warnings: Vec::new(),
    };

    // The keys that have no effect. Most sections have noted theirs while they were read.
    names::warn_of_unused(&keys.parameters, &scope)?;
    names::warn_of_unused(&keys.definitions, &scope)?;
    names::warn_of_unused(&keys.tables, &scope)?;
    names::warn_of_unused(&keys.model.member_before_opening::<Named<Number>>("definitions")?, &scope)?;
    if let (Some(keys), StepSize::Fixed(_)) = (&flow_keys, problem.time.step) {
        keys.warn_of_fixed_steps();
    }
    if !idle_keys::is_random(&problem) {
        keys.seed.has_no_effect("nothing in this run is random");
    }
    problem.config_warnings = [root.warnings(), idle_keys::warnings(&problem)].concat();

    let mut config = Config { problem, output, analysis, resolved: root.value()? };
    config.fit_halo();
    Ok(config)
}

/// The scope with the names x, y, z and t added.
fn with_coordinates(mut scope: Scope, grid: &Grid) -> Scope {
    for (axis, name) in AXIS_NAMES.into_iter().enumerate() {
        scope = scope.with(name, grid.coordinate(axis));
    }
    scope.with("t", TIME)
}

/// The system's domain, with the boundary values numbered as the outputs number their fields.
///
/// The system knows the field of a typed equation as a `Variable::Auxiliary`, but outputs read that field as
/// a further component after the unknowns. Its boundary values must follow it, or its derivatives would be
/// wrong beside a wall.
fn output_domain(system: &System, output_fields: &[(String, Expr)]) -> Domain {
    let mut domain = system.domain.clone();
    for condition in &mut domain.robin_conditions {
        for formula in [&mut condition.value, &mut condition.patch] {
            *formula = formula.substitute_variables(|variable| Some(AVERAGES[variable.as_average()?].into()));
        }
        let Variable::Auxiliary(number) = Variable::from_index(condition.field) else { continue };
        let field = output_fields.iter().find(|(name, _)| *name == system.model.equations[number].0);
        if let Some((component, _)) = field.and_then(|(_, field)| field.affine_in_one_field()) {
            condition.field = component;
        }
    }
    domain
}
