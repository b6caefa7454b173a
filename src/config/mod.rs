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

use std::path::Path;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

pub use adaptive::{Criterion, MOST_SAVED_CELLS};
pub use analysis::Analysis;
pub use document::Document;
pub use frames::*;
pub use initial::Initial;
pub use output::*;
pub use presets::{PRESETS, Preset};
pub use schedule::Schedule;
pub use time::{StepSize, Time};

use self::flow::FlowKeys;
use self::grid::GridKeys;
use self::initial::CellValues;
use self::seeds::{DropKeys, GrainKeys};
use self::tables::TableKeys;
use self::time::TimeKeys;
use self::walls::{Sides, WallKeys};
use crate::device::scalars::TIME;
use crate::device::{Precision, Tuning};
use crate::domain::Domain;
use crate::error::Result;
use crate::expr::{Expr, Leaf, Scope, Variable};
use crate::flow::Flow;
use crate::grid::{AXIS_NAMES, Blocks, Derivatives, Grid, WIDEST_HALO};
use crate::keys::values::{Surroundings, with_fields};
use crate::keys::{Each, Key, Named, Number, Or, Text, Whole, names, schema_of};
use crate::models::{Model, ModelKeys};
use crate::ranks;
use crate::schemes::{Scheme, Space};
use crate::seeds::{Drops, Grains};
use crate::system::{Scales, System, Treatment};

#[derive(Debug, Clone)]
pub struct Config {
    /// The box of the system's domain.
    pub grid: Grid,
    /// If the grid is adaptive.
    pub criterion: Option<Criterion>,
    pub derivatives: Derivatives,
    /// Whether the config gives them, in place of leaving them to the engine.
    names_derivatives: bool,
    pub system: System,
    /// For each field. Where fields sum to one, one of them may have none.
    pub initial: Vec<Option<Initial>>,
    pub grains: Option<Grains>,
    /// Each kind lies over those before it.
    pub drops: Vec<Drops>,
    /// The domain is where this is positive, or the image light.
    pub mask: Option<Initial>,
    pub flow: Option<Flow>,
    pub time: Time,
    pub output: Output,
    pub analysis: Analysis,
    pub seed: u64,
    pub precision: Precision,
    pub plan: PlanChoice,
    /// The config with its overrides and defaults filled in, which repeats the run from any folder.
    pub resolved: Value,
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

/// How a GPU's FFT plan is picked.
#[derive(Debug, Clone, Copy)]
pub enum PlanChoice {
    /// By timing for a long run, and else the default.
    Auto,
    Tune,
    Given(Tuning),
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
        let mut config = Self {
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
            output,
            analysis,
            seed,
            precision,
            plan,
            resolved: root.value()?,
        };
        if config.grid.is_adaptive() || ranks::current().count > 1 {
            config.grid.reach = config.reach();
            config.grid.blocks =
                config.grid.blocks.map(|blocks| blocks.with_halo(config.grid.reach.min(WIDEST_HALO)));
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

    /// The kinds that lie over the initial state. Values that a program has set hold their drops already.
    pub fn initial_drops(&self) -> &[Drops] {
        if self.initial.iter().any(|given| matches!(given, Some(Initial::Values(_)))) {
            &[]
        } else {
            &self.drops
        }
    }

    /// How many values for each cell the host provides for the initial state.
    pub fn loaded_fields(&self) -> usize {
        let fields = self.initial.iter().flatten().filter(|given| !matches!(given, Initial::Formula(_)));
        fields.count()
            + self.initial_drops().iter().filter(|kind| kind.start() && !self.grid.is_adaptive()).count()
    }

    /// Whether its fields can be saved on the finest grid.
    pub fn saves_finest(&self) -> bool {
        !self.grid.is_adaptive() || self.grid.cell_count() <= MOST_SAVED_CELLS
    }

    /// What a scheme could take on, in a run with this config.
    pub fn treatment(&self, scheme: Scheme) -> Treatment {
        let has_flow = self.flow.is_some();
        let is_explicit = !scheme.is_implicit() && !has_flow;
        let constrains = is_explicit && scheme == Scheme::Multistep;
        Treatment {
            constrains,
            fuses: is_explicit && !scheme.has_auxiliary(),
            solves_walls: is_explicit,
            has_flow,
        }
    }

    /// With a system that suits the sizes of an initial state.
    pub fn fitted(&self, scales: &Scales) -> Self {
        let mut treatment = self.treatment(self.time.method.scheme);
        // A checkpoint that has no scales has its state in the modes.
        treatment.solves_walls &= !scales.means.is_empty();
        let system = self.system.fitted(scales, self.precision, treatment);
        // A profile that meets a constraint has a corner, at which modes ring.
        let has_corners = system.constraints.is_some() && !self.names_derivatives;
        let derivatives = if has_corners { Derivatives::Stencil } else { self.derivatives };
        Self { system, derivatives, ..self.clone() }
    }

    pub fn space(&self) -> Space<'_> {
        Space {
            system: &self.system,
            domain: &self.system.domain,
            solver_tolerance: self.time.solver_tolerance,
            precision: self.precision,
            derivatives: self.derivatives,
            seed: self.seed,
        }
    }

    /// All that a run shows and saves, from the components of the cells.
    pub fn fields(&self) -> Vec<(String, Expr)> {
        fields(&self.system, self.flow.as_ref())
    }

    pub fn field_names(&self) -> Vec<String> {
        self.fields().into_iter().map(|(name, _)| name).collect()
    }

    /// The model's unknowns, the fields of a flow, and the auxiliary fields that are shown.
    pub fn components(&self) -> usize {
        self.fields().len() - self.system.model.fields.len() + self.system.model.unknowns()
    }
}

fn fields(System { model, terms, .. }: &System, flow: Option<&Flow>) -> Vec<(String, Expr)> {
    let names =
        flow.into_iter().flat_map(Flow::field_names).chain(terms.shown.iter().map(|(name, _)| name.clone()));
    model.fields.iter().cloned().chain(names.zip((model.unknowns()..).map(Expr::field))).collect()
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
