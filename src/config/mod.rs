//! Configs: loading, overriding, and checking them into typed values.

mod adaptive;
mod analysis;
mod combinations;
mod document;
mod flow;
mod frames;
mod grid;
mod initial;
mod output;
mod presets;
mod schedule;
mod seeds;
mod tables;
#[cfg(test)]
mod tests;
mod time;
mod walls;

use std::ops::Deref;
use std::path::Path;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

pub use adaptive::MOST_SAVED_CELLS;
pub use document::Document;
pub use frames::*;
pub use output::*;
pub use presets::{PRESETS, Preset};
pub use schedule::Schedule;

use self::flow::FlowKeys;
use self::grid::GridKeys;
use self::initial::CellValues;
use self::seeds::{DropKeys, GrainKeys};
use self::tables::TableKeys;
use self::time::TimeKeys;
use self::walls::{Sides, WallKeys};
use crate::device::scalars::TIME;
use crate::device::{Precision, Tuning};
use crate::diagnostics::Analysis;
use crate::domain::Domain;
use crate::error::Result;
use crate::expr::{Expr, Leaf, Scope, Variable};
use crate::grid::{AXIS_NAMES, Blocks, Grid, WIDEST_HALO};
use crate::keys::values::{Surroundings, with_fields};
use crate::keys::{Each, Key, Named, Number, Or, Text, Whole, names, schema_of};
use crate::models::{Model, ModelKeys};
use crate::problem::{PlanChoice, Problem, fields};
use crate::ranks;
use crate::system::System;
use crate::time::{Scheme, Time};

/// A problem, and what a run of it writes. It dereferences to the problem.
#[derive(Debug, Clone)]
pub struct Config {
    pub problem: Problem,
    pub output: Output,
    pub analysis: Analysis,
    /// The config with its overrides and defaults filled in, which repeats the run from any folder.
    pub resolved: Value,
}

impl Deref for Config {
    type Target = Problem;

    fn deref(&self) -> &Problem {
        &self.problem
    }
}

/// What the outputs' keys may refer to.
struct Context<'a> {
    grid: &'a Grid,
    /// Its held values are those of the outputs' fields.
    domain: &'a Domain,
    model: &'a Model,
    time: &'a Time,
    /// The parameters.
    constants: &'a Scope,
    /// The parameters, the coordinates, the time and the fields.
    scope: &'a Scope,
}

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
    walls: Key<Sides<WallKeys>>,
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

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum PlanWord {
    Auto,
    Tune,
    Default,
}

#[derive(Deserialize, JsonSchema)]
struct PlanKeys {
    #[schemars(extend("enum" = Tuning::RADICES))]
    /// The largest butterfly.
    radix: Key<Whole<0, { u64::MAX }>>,
    #[schemars(extend("enum" = Tuning::TILES))]
    /// The elements that a workgroup holds.
    tile: Key<Whole<0, { u64::MAX }>>,
}

/// The JSON Schema of a config, for editors.
pub fn schema() -> Value {
    let mut schema = Value::clone(&schema_of::<Keys>());
    schema["anyOf"] = json!([{"required": ["initial"]}, {"required": ["grains"]}]);
    (schema["title"], schema["allowComments"], schema["allowTrailingCommas"]) =
        (json!("A spinodal config"), true.into(), true.into());
    schema
}

impl Config {
    /// Paths in the config count from `folder`.
    fn read(given: Value, folder: &Path) -> Result<Self> {
        let root = Key::<Keys>::root(given);
        let keys = root.section()?;
        keys.title.given().map(Key::text).transpose()?;
        let precision = keys.precision.choice()?;
        let constants = names::read_parameters(&keys.parameters, tables::read(&keys.tables, folder)?)?;
        let (of_grid, of_flow) = (keys.grid.section()?, keys.flow.given().map(Key::section).transpose()?);
        let (mut grid, requested) = of_grid.read(&constants)?;
        let mut is_axisymmetric = false;
        for key in of_flow.iter().map(|flow| &flow.axisymmetric).chain([&of_grid.axisymmetric]) {
            is_axisymmetric |= grid::read_axisymmetry(key, &grid)?;
        }
        let of_levels = of_grid.adaptive.given().map(Key::section).transpose()?;
        let inner_radius = is_axisymmetric.then(|| grid.axes[0].origin / grid.axes[0].spacing());
        let blocks = of_levels.as_ref().map(|keys| keys.blocks(&grid, of_flow.is_some())).transpose()?;
        grid.blocks = blocks.map(|blocks| Blocks { inner_radius, ..blocks });
        let with_coordinate = |scope: Scope, (axis, name)| scope.with(name, grid.coordinate(axis));
        let scope =
            AXIS_NAMES.into_iter().enumerate().fold(constants.clone(), with_coordinate).with("t", TIME);
        let scope = names::read_definitions(&keys.definitions, scope)?;
        let (seed, mask) =
            (keys.seed.whole()?, keys.mask.given().map(|key| key.cell_values(&scope, folder)).transpose()?);
        let avoids_modes =
            of_grid.solver.given().map(Key::choice).transpose()? == Some(grid::Solver::Multigrid);
        let domain =
            Domain { is_masked: mask.is_some(), is_axisymmetric, avoids_modes, ..grid.clone().into() };

        let around = Surroundings { constants: &constants, scope: &scope, domain: &domain, seed };
        let mut model = keys.model.model(&around)?;
        keys.walls.given().map_or(Ok(()), |key| walls::read(key, &mut model, &around))?;
        combinations::check_physics(&model, &domain, of_flow.is_some())?;
        let system = System::new(model, domain.clone(), precision, seed)?;
        let flow = of_flow.map(|keys| keys.read(&system.model, &around)).transpose()?;
        let all_fields = fields(&system, flow.as_ref());
        names::check_distinct(&all_fields, flow.is_some())?;

        let grains =
            keys.grains.given().map(|key| key.section()?.read(&system.model, &around)).transpose()?;
        let initial = initial::read(&keys.initial, &system.model, &around, grains.as_ref(), folder)?;
        let drops = seeds::read_drops(&keys.drops, &system.model, &around)?;
        combinations::check_initial(&initial, &drops, &system)?;
        let time = keys.time.section()?.read(&constants, &system, precision, flow.is_some())?;
        let derivatives = grid::derivatives(requested, &system, time.method.scheme, flow.is_some())?;
        let of_fields = with_fields(&scope, all_fields.clone())?;
        let shown = |index: usize| match Variable::of(index) {
            Variable::Auxiliary(number) => {
                let field = all_fields.iter().find(|(name, _)| *name == system.model.equations[number].0);
                field.and_then(|(_, field)| field.sole_field()).map_or(index, |(component, _)| component)
            }
            _ => index,
        };
        let mut domain = system.domain.clone();
        domain.held.iter_mut().for_each(|held| held.field = shown(held.field));
        let context = Context {
            grid: &grid,
            domain: &domain,
            model: &system.model,
            time: &time,
            constants: &constants,
            scope: &of_fields,
        };
        let of_output = keys.output.section()?;
        let (output, analysis, plan) =
            (of_output.read(&context)?, analysis::read(&of_output, &context)?, read_plan(&keys.plan)?);
        let criterion = of_levels.map(|keys| keys.criterion(&context)).transpose()?;
        let problem = Problem {
            grid,
            criterion,
            derivatives,
            names_derivatives: requested.is_some(),
            system,
            initial,
            grains,
            drops,
            mask,
            flow,
            time,
            seed,
            precision,
            plan,
        };
        let mut config = Self { problem, output, analysis, resolved: root.value()? };
        if config.grid.is_adaptive() || ranks::current().count > 1 {
            let reach = config.reach();
            let grid = &mut config.problem.grid;
            grid.reach = reach;
            grid.blocks = grid.blocks.map(|blocks| blocks.with_halo(reach.min(WIDEST_HALO)));
        }
        Ok(config)
    }

    /// How many cells away the stencils of its steps and outputs load.
    fn reach(&self) -> usize {
        let views = self.output.frames.iter().flat_map(|frames| &frames.views);
        let curves = views.flat_map(|view| &view.curves).map(|curve| &curve.formula);
        let criteria = self.criterion.iter().flat_map(|own| own.refine.iter().chain(&own.coarsen));
        let of_outputs =
            self.analysis.integrals.iter().map(|(_, density)| density).chain(curves).chain(criteria);
        let of_system = self.system.stencils();
        let offsets = of_system.iter().chain(of_outputs).flat_map(Expr::leaves).flat_map(|leaf| match leaf {
            Leaf::Field(_, offset) => offset.map(|step| step.unsigned_abs().into()),
            _ => [0; 3],
        });
        let (scheme, system) = (self.time.method.scheme, &self.system);
        // Solvers nest stencils of their own, and so does transport.
        let solves = scheme.is_implicit() || (scheme != Scheme::Multistep && !system.is_fused());
        let nests = solves || self.flow.is_some() || system.model.elasticity.is_some();
        offsets.fold(if nests { WIDEST_HALO } else { 1 }, usize::max)
    }

    /// Whether its fields can be saved on the finest grid.
    pub fn saves_finest(&self) -> bool {
        !self.grid.is_adaptive() || self.grid.cell_count() <= MOST_SAVED_CELLS
    }
}

fn read_plan(key: &Key<Or<PlanWord, PlanKeys>>) -> Result<PlanChoice> {
    if !key.is_object() {
        return Ok(match key.first().choice()? {
            PlanWord::Auto => PlanChoice::Auto,
            PlanWord::Tune => PlanChoice::Tune,
            PlanWord::Default => PlanChoice::Given(Tuning::default()),
        });
    }
    let PlanKeys { radix, tile } = key.second().section()?;
    let one_of = |key: Key<Whole<0, { u64::MAX }>>, allowed: &[usize]| {
        let given = key
            .or(allowed[0])
            .whole()
            .ok()
            .map(|value| value as usize)
            .filter(|value| allowed.contains(value));
        given.ok_or_else(|| key.expected(&format!("one of {allowed:?}"), &allowed[0].to_string()))
    };
    Ok(PlanChoice::Given(Tuning {
        radix: one_of(radix, &Tuning::RADICES)?,
        tile: one_of(tile, &Tuning::TILES)?,
    }))
}
