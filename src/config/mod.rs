//! Configs: loading, overriding, and checking them into typed values.

mod analysis;
mod document;
mod flow;
mod frames;
mod grid;
mod initial;
mod model;
mod names;
mod output;
mod presets;
mod reader;
mod schedule;
pub mod schema;
#[cfg(test)]
mod tests;
mod time;
mod values;
mod walls;

use std::path::Path;

use serde_json::{Value, json};

pub use analysis::Analysis;
pub use document::Document;
pub use frames::*;
pub use initial::Initial;
pub use output::*;
pub use presets::{PRESETS, Preset};
pub use schedule::Schedule;
pub use time::{StepSize, Time};

use self::reader::Entry;
use crate::device::{Precision, Tuning};
use crate::equations::{Equations, Scales};
use crate::error::Result;
use crate::expr::{Expr, Scope};
use crate::flow::Flow;
use crate::grid::{AXIS_NAMES, Derivatives, Grid};
use crate::models::{Model, TIME};
use crate::schemes::{Scheme, Space};

#[derive(Debug, Clone)]
pub struct Config {
    /// The plain box. That of `equations` also knows of a mask or an axis of symmetry.
    pub grid: Grid,
    pub derivatives: Derivatives,
    /// Whether the config gives them, in place of leaving them to the engine.
    names_derivatives: bool,
    pub equations: Equations,
    /// For each field. Where fields sum to one, one of them may have none.
    pub initial: Vec<Option<Initial>>,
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
    /// With its mask or its axis of symmetry.
    domain: &'a Grid,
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

impl Config {
    /// Paths in the config count from `folder`.
    fn read(mut resolved: Value, folder: &Path) -> Result<Self> {
        let keys = [
            "$schema",
            "title",
            "grid",
            "parameters",
            "model",
            "walls",
            "mask",
            "flow",
            "initial",
            "time",
            "output",
            "precision",
            "seed",
            "plan",
        ];
        let mut root = Entry::root(&mut resolved).section(&keys)?;
        let spellings = root.spellings();
        root.get("title").map(|entry| entry.text().map(drop)).transpose()?;
        let precision = root
            .get_or("precision", json!("f32"))
            .choice(&[("f32", Precision::F32), ("f64", Precision::F64)])?;
        let constants = names::read_parameters(root.get("parameters"))?;
        let (grid, requested) = grid::read(root.require("grid", r#"{"cells": [256, 256]}"#)?, &constants)?;
        let with_coordinate = |scope: Scope, (axis, name)| scope.with(name, grid.coordinate(axis));
        let scope =
            AXIS_NAMES.into_iter().enumerate().fold(constants.clone(), with_coordinate).with("t", TIME);
        let (mut model, filter) =
            model::read(root.require("model", r#"{"type": "cahn-hilliard"}"#)?, &constants, &scope, &grid)?;
        let around = values::Surroundings { constants: &constants, scope: &scope, grid: &grid };
        root.get("walls").map_or(Ok(()), |entry| walls::read(entry, &mut model, &around))?;
        let seed = root.get_or("seed", json!(1)).whole(0..=u64::MAX)?;
        let (flow, is_axisymmetric) =
            root.get("flow").map(|entry| flow::read(entry, &model, &around, seed)).transpose()?.unzip();
        let mask = root.get("mask").map(|entry| match flow {
            Some(_) => Err(entry.error("a flow needs the whole box", "remove `mask` or `flow`")),
            None => initial::read_values(entry, &scope, folder),
        });
        let mask = mask.transpose()?;
        let domain = Grid {
            is_masked: mask.is_some(),
            is_axisymmetric: is_axisymmetric == Some(true),
            ..grid.clone()
        };
        let equations = Equations::new(model, &domain, precision)?;

        let example = format!(r#"{{"{}": "0.3 + 0.01*noise()"}}"#, equations.model.fields[0].0);
        let initial =
            initial::read(root.require("initial", &example)?, &equations.model, &scope, seed, folder)?;
        let time = time::read(
            root.require("time", r#"{"end": 100}"#)?,
            &constants,
            &equations,
            (filter, precision),
            flow.is_some(),
        )?;
        let derivatives = grid::derivatives(requested, &equations, time.method.scheme, flow.is_some())?;
        let of_fields = values::with_fields(&scope, fields(&equations.model, flow.as_ref()))?;
        let context = Context {
            grid: &grid,
            domain: &domain,
            model: &equations.model,
            time: &time,
            constants: &constants,
            scope: &of_fields,
        };
        let output = output::read(root.get_or("output", json!({})), &context)?;
        let analysis = analysis::read(root.get_or("output", json!({})).open_section()?, &context)?;
        let plan = read_plan(root.get_or("plan", json!("auto")))?;
        spellings.apply(&mut resolved);
        Ok(Self {
            grid,
            derivatives,
            names_derivatives: requested.is_some(),
            equations,
            initial,
            mask,
            flow,
            time,
            output,
            analysis,
            seed,
            precision,
            plan,
            resolved,
        })
    }

    /// Whether a scheme would hold this model's obstacles and deep logarithms as constraints.
    pub fn takes_constraints_with(&self, scheme: Scheme) -> bool {
        scheme == Scheme::Multistep && self.flow.is_none()
    }

    /// With equations that suit the sizes of an initial state.
    pub fn fitted(&self, scales: &Scales) -> Self {
        let constrains = self.takes_constraints_with(self.time.method.scheme);
        let equations = self.equations.fitted(scales, self.precision, constrains);
        // A profile that meets a constraint has a corner, at which modes ring.
        let has_corners = equations.constraints.is_some() && !self.names_derivatives;
        let derivatives = if has_corners { Derivatives::Stencil } else { self.derivatives };
        Self { equations, derivatives, ..self.clone() }
    }

    pub fn space(&self) -> Space<'_> {
        Space {
            equations: &self.equations,
            grid: &self.equations.grid,
            solver_tolerance: self.time.solver_tolerance,
            precision: self.precision,
            derivatives: self.derivatives,
            seed: self.seed,
        }
    }

    /// All that a run shows and saves, from the components of the cells.
    pub fn fields(&self) -> Vec<(String, Expr)> {
        fields(&self.equations.model, self.flow.as_ref())
    }

    pub fn field_names(&self) -> Vec<String> {
        self.fields().into_iter().map(|(name, _)| name).collect()
    }

    /// The model's unknowns, and then the fields of a flow.
    pub fn components(&self) -> usize {
        self.equations.model.unknowns() + self.flow.as_ref().map_or(0, |flow| flow.field_names().len())
    }
}

fn fields(model: &Model, flow: Option<&Flow>) -> Vec<(String, Expr)> {
    let of_flow = flow.into_iter().flat_map(Flow::field_names).zip((model.unknowns()..).map(Expr::field));
    model.fields.iter().cloned().chain(of_flow).collect()
}

fn read_plan(entry: Entry) -> Result<PlanChoice> {
    if !entry.value.is_object() {
        return entry.choice(&[
            ("auto", PlanChoice::Auto),
            ("tune", PlanChoice::Tune),
            ("default", PlanChoice::Given(Tuning::default())),
        ]);
    }
    let mut section = entry.section(&["radix", "tile"])?;
    let mut one_of = |key, allowed: &[usize]| {
        let entry = section.get_or(key, json!(allowed[0]));
        let found = allowed
            .iter()
            .copied()
            .find(|&value| entry.whole(0..=u64::MAX).is_ok_and(|given| given == value as u64));
        found.ok_or_else(|| entry.expected(&format!("one of {allowed:?}"), &allowed[0].to_string()))
    };
    Ok(PlanChoice::Given(Tuning {
        radix: one_of("radix", &Tuning::RADICES)?,
        tile: one_of("tile", &Tuning::TILES)?,
    }))
}
