//! Configs: loading, overriding, and checking them into typed values.

mod document;
mod grid;
mod model;
mod output;
mod presets;
mod reader;
mod schedule;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

pub use document::Document;
pub use output::Output;
pub use presets::{PRESETS, Preset};
pub use schedule::Schedule;

use self::reader::{Entry, Section};
use crate::device::{Precision, Tuning};
use crate::error::{Error, Focus, Result};
use crate::expr::{Expr, Scope, is_reserved};
use crate::grid::{Derivatives, Grid};
use crate::models::{Model, TIME};
use crate::schemes::{Equations, Scheme};

/// Beyond this many fixed steps the clock's rounding rivals the step.
const MOST_STEPS: f64 = 1e12;

#[derive(Debug, Clone)]
pub struct Config {
    pub grid: Grid,
    pub derivatives: Derivatives,
    pub equations: Equations,
    /// For each field. Where fields sum to one, one of them may have none.
    pub initial: Vec<Option<Initial>>,
    pub time: Time,
    pub output: Output,
    pub precision: Precision,
    pub plan: PlanChoice,
    /// The config with its overrides and defaults filled in, which repeats the run from any folder.
    pub resolved: Value,
}

#[derive(Debug, Clone)]
pub enum Initial {
    Formula(Expr),
    File(PathBuf),
}

#[derive(Debug, Clone, Copy)]
pub struct Time {
    pub end: f64,
    pub step: StepSize,
    pub scheme: Scheme,
}

#[derive(Debug, Clone, Copy)]
pub enum StepSize {
    Fixed(f64),
    Adaptive { tolerance: f64 },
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
        let keys = ["grid", "parameters", "model", "initial", "time", "output", "precision", "seed", "plan"];
        let mut root = Entry::root(&mut resolved).section(&keys)?;
        let constants = read_parameters(root.get("parameters"))?;
        let (grid, requested) = grid::read(root.require("grid", r#"{"cells": [256, 256]}"#)?, &constants)?;
        let with_coordinate = |scope: Scope, (axis, name)| scope.with(name, grid.coordinate(axis));
        let scope =
            ["x", "y", "z"].into_iter().enumerate().fold(constants.clone(), with_coordinate).with("t", TIME);
        let equations = Equations::new(model::read(
            root.require("model", r#"{"type": "cahn-hilliard"}"#)?,
            &constants,
            &scope,
            &grid,
        )?);
        let derivatives = match (requested, equations.uniform_stiffness()) {
            (Some(Derivatives::Spectral), None) => {
                let cause = "spectral derivatives need a constant mobility and gradient coefficient";
                return Err(Error::input("grid.derivatives", cause, r#"use "auto" or "stencil""#));
            }
            (None, Some(_)) => Derivatives::Spectral,
            _ => requested.unwrap_or(Derivatives::Stencil),
        };
        let seed = root.get_or("seed", json!(1)).whole(0..=u64::MAX)?;
        let example = format!(r#"{{"{}": "0.3 + 0.01*noise()"}}"#, equations.model.fields[0].0);
        let initial =
            read_initial(root.require("initial", &example)?, &equations.model, &scope, seed, folder)?;
        let time = read_time(root.require("time", r#"{"end": 100}"#)?, &constants)?;
        let output = output::read(root.get_or("output", json!({})), &time, &constants)?;
        let precision = root
            .get_or("precision", json!("f32"))
            .choice(&[("f32", Precision::F32), ("f64", Precision::F64)])?;
        let plan = read_plan(root.get_or("plan", json!("auto")))?;
        Ok(Self { grid, derivatives, equations, initial, time, output, precision, plan, resolved })
    }

    pub fn field_names(&self) -> Vec<&'static str> {
        self.equations.model.fields.iter().map(|(name, _)| *name).collect()
    }
}

/// Each parameter may use those before it.
fn read_parameters(entry: Option<Entry>) -> Result<Scope> {
    let Some(entry) = entry else { return Ok(Scope::default()) };
    entry.open_section()?.entries().try_fold(Scope::default(), |scope, (name, entry)| {
        let is_name = name.starts_with(|c: char| c.is_alphabetic() || c == '_') && name.chars().all(|c| c.is_alphanumeric() || c == '_');
        if !is_name || is_reserved(name) {
            let remedy = "use letters, digits and `_`, start with a letter, and avoid x, y, z, t, pi and the functions";
            return Err(entry.error(format!("`{name}` cannot be the name of a parameter"), remedy).focused(Focus::Name));
        }
        let value = entry.number(&scope)?;
        Ok(scope.with(name, value))
    })
}

fn read_initial(
    entry: Entry,
    model: &Model,
    scope: &Scope,
    seed: u64,
    folder: &Path,
) -> Result<Vec<Option<Initial>>> {
    let names: Vec<&str> = model.fields.iter().map(|(name, _)| *name).collect();
    let mut section = entry.section(&names)?;
    let read = |(index, name): (usize, &&str)| match section.get(name) {
        None => Ok(None),
        Some(entry) if entry.value.is_object() => read_file(entry.section(&["file"])?, folder).map(Some),
        Some(entry) => Ok(Some(Initial::Formula(entry.formula(&scope.clone().with_noise(seed, index))?))),
    };
    let initial: Vec<Option<Initial>> = names.iter().enumerate().map(read).collect::<Result<_>>()?;
    match initial.iter().position(Option::is_none) {
        Some(missing) if initial.iter().flatten().count() < model.unknowns() => {
            Err(section.missing(names[missing], r#""0.3 + 0.01*noise()""#))
        }
        _ => Ok(initial),
    }
}

fn read_file(mut section: Section, folder: &Path) -> Result<Initial> {
    let entry = section.require("file", r#""c.npy""#)?;
    let path = folder.join(entry.text()?);
    let path = std::path::absolute(&path).unwrap_or(path);
    *entry.value = json!(path.to_string_lossy());
    Ok(Initial::File(path))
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
        let found = allowed.iter().copied().find(|&value| entry.value.as_f64() == Some(value as f64));
        found.ok_or_else(|| entry.expected(&format!("one of {allowed:?}"), &allowed[0].to_string()))
    };
    Ok(PlanChoice::Given(Tuning {
        radix: one_of("radix", &Tuning::RADICES)?,
        tile: one_of("tile", &Tuning::TILES)?,
    }))
}

fn read_time(entry: Entry, constants: &Scope) -> Result<Time> {
    let mut section = entry.section(&["end", "dt", "tolerance", "scheme"])?;
    let end = section.require("end", "100")?.positive(constants)?;
    let entry = section.get_or("tolerance", json!(1e-3));
    let tolerance = entry.positive(constants)?;
    if !(1e-12..1.0).contains(&tolerance) {
        return Err(
            entry.error(format!("{tolerance:e} is outside 1e-12 to 1"), "it is a relative error; try 1e-3")
        );
    }
    let entry = section.get_or("dt", json!("auto"));
    let step = match entry.value.as_str() {
        Some("auto") => StepSize::Adaptive { tolerance },
        _ => StepSize::Fixed(entry.positive(&constants.clone().with("auto", f64::NAN))?),
    };
    if matches!(step, StepSize::Fixed(dt) if end / dt > MOST_STEPS) {
        return Err(entry.error(
            format!("the run would take over {MOST_STEPS:e} steps"),
            r#"use a larger step, or "auto""#,
        ));
    }
    let entry = section.get_or("scheme", json!("etdrk2"));
    match (entry.choice(&Scheme::NAMED)?, step) {
        (Scheme::Imex1, StepSize::Adaptive { .. }) => Err(entry.error(
            "`imex1` has no error estimate to choose its steps by",
            "give time.dt a number, or use `etdrk2`",
        )),
        (scheme, _) => Ok(Time { end, step, scheme }),
    }
}
