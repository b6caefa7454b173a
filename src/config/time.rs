//! The `time` section.

use serde_json::json;

use super::reader::Entry;
use crate::error::Result;
use crate::expr::Scope;
use crate::schemes::Scheme;

/// Beyond this many fixed steps the clock's rounding rivals the step.
const MOST_STEPS: f64 = 1e12;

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

pub fn read(entry: Entry, constants: &Scope) -> Result<Time> {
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
