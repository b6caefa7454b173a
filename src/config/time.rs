//! The `time` section.

use serde_json::json;

use super::model::non_negative;
use super::reader::Entry;
use crate::error::Result;
use crate::expr::Scope;
use crate::models::Model;
use crate::schemes::{Filter, Method, Scheme, Stabiliser};

/// Beyond this many fixed steps the clock's rounding rivals the step.
const MOST_STEPS: f64 = 1e12;

#[derive(Debug, Clone, Copy)]
pub struct Time {
    pub end: f64,
    pub step: StepSize,
    pub method: Method,
    pub filter: Filter,
    /// In place of the one that the engine derives.
    pub stabiliser: Option<Stabiliser>,
}

#[derive(Debug, Clone, Copy)]
pub enum StepSize {
    Fixed(f64),
    Adaptive { tolerance: f64 },
}

/// `filter` is the model's default.
pub fn read(entry: Entry, constants: &Scope, model: &Model, filter: Filter) -> Result<Time> {
    let mut section =
        entry.section(&["end", "dt", "tolerance", "scheme", "controller", "stabiliser", "energy_offset"])?;
    let end = section.require("end", "100")?.positive(constants)?;
    let entry = section.get_or("tolerance", json!(1e-3));
    let tolerance = entry.positive(constants)?;
    if !(1e-12..1.0).contains(&tolerance) {
        return Err(
            entry.error(format!("{tolerance:e} is outside 1e-12 to 1"), "it is a relative error; try 1e-3")
        );
    }
    let step = read_step(section.get_or("dt", json!("auto")), constants, model, end, tolerance)?;
    let is_adaptive = matches!(step, StepSize::Adaptive { .. });
    let scheme = read_scheme(section.get_or("scheme", json!("etdrk2")), model, is_adaptive)?;
    let default = Filter::NAMED.iter().find(|(_, named)| *named == filter).map(|(name, _)| name);
    let energy_offset = section.get("energy_offset").map(|entry| entry.number(constants)).transpose()?;
    Ok(Time {
        end,
        step,
        method: Method { scheme, is_adaptive, energy_offset },
        filter: section.get_or("controller", json!(default)).choice(&Filter::NAMED)?,
        stabiliser: section
            .get("stabiliser")
            .filter(|entry| !entry.is("auto"))
            .map(|entry| read_stabiliser(entry, constants))
            .transpose()?,
    })
}

fn read_step(entry: Entry, constants: &Scope, model: &Model, end: f64, tolerance: f64) -> Result<StepSize> {
    if entry.is("auto") {
        return match model.temperature > 0.0 {
            true => Err(entry
                .error("thermal noise leaves no error estimate to choose steps by", "give time.dt a number")),
            false => Ok(StepSize::Adaptive { tolerance }),
        };
    }
    match entry.positive(&constants.clone().with("auto", f64::NAN))? {
        dt if end / dt > MOST_STEPS => Err(entry.error(
            format!("the run would take over {MOST_STEPS:e} steps"),
            r#"use a larger step, or "auto""#,
        )),
        dt => Ok(StepSize::Fixed(dt)),
    }
}

fn read_scheme(entry: Entry, model: &Model, is_adaptive: bool) -> Result<Scheme> {
    match entry.choice(&Scheme::NAMED)? {
        scheme if is_adaptive && scheme != Scheme::Etdrk2 => Err(entry.error(
            format!("`{}` has no error estimate to choose its steps by", entry.text()?),
            "give time.dt a number, or use `etdrk2`",
        )),
        scheme if scheme.has_auxiliary() && !model.is_gradient_flow() => Err(entry.error(
            "S-SAV needs an energy that only falls, which sources, noise and a `t` in the energy rule out",
            "use `etdrk2` or `imex1`",
        )),
        scheme => Ok(scheme),
    }
}

fn read_stabiliser(entry: Entry, constants: &Scope) -> Result<Stabiliser> {
    let keys = ["bending", "gradient", "bulk"];
    let mut section = entry.section(&keys)?;
    let [bending, gradient, bulk] = keys.map(|key| non_negative(&section.get_or(key, json!(0)), constants));
    Ok(Stabiliser { bending: bending?, gradient: gradient?, bulk: bulk? })
}
