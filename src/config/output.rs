//! The `output` section.

use serde_json::json;

use super::reader::{Entry, Section};
use super::schedule::{self, Schedule, tidy};
use super::{Context, Frames, StepSize, frames};
use crate::error::Result;

// How many intervals each output has by default.
const DIAGNOSTICS: u64 = 200;

const FIELDS: u64 = 10;

#[derive(Debug, Clone)]
pub struct Output {
    pub diagnostics: Option<Schedule>,
    pub frames: Option<Frames>,
    pub fields: Option<Schedule>,
    pub keep_final: bool,
}

pub(super) fn read(entry: Entry, context: &Context) -> Result<Output> {
    let mut section = entry.section(&["diagnostics", "frames", "fields", "final"])?;
    let diagnostics = scheduled(section.get_or("diagnostics", json!({})), &[], DIAGNOSTICS, context)?
        .map(|(schedule, _)| schedule);
    let frames = frames::read(section.get_or("frames", json!({})), context)?;
    let fields = match scheduled(section.get_or("fields", json!(false)), &["format"], FIELDS, context)? {
        Some((schedule, mut fields)) => {
            fields.get_or("format", json!("npy")).choice(&[("npy", ())]).map(|()| Some(schedule))?
        }
        None => None,
    };
    Ok(Output { diagnostics, frames, fields, keep_final: section.get_or("final", json!(true)).flag()? })
}

/// An output's schedule and its section, or nothing if it is turned off.
pub(super) fn scheduled<'a>(
    entry: Entry<'a>,
    own_keys: &[&str],
    intervals: u64,
    &Context { time, constants, .. }: &Context,
) -> Result<Option<(Schedule, Section<'a>)>> {
    match entry.value.as_bool() {
        Some(false) => return Ok(None),
        Some(true) => *entry.value = json!({}),
        None if entry.value.is_object() => {}
        None => {
            return Err(entry
                .expected("a schedule or false", r#"{"count": 100}, {"every": 0.5} or {"times": [1, 10]}"#));
        }
    }
    let mut section = entry.section(&[&schedule::KEYS[..], own_keys].concat())?;
    if !["every", "count", "times"].iter().any(|key| section.has(key)) {
        match time.step {
            // A schedule that nobody asked for must not cut fixed steps short.
            StepSize::Fixed(dt) if !section.has("spacing") => {
                section.get_or("every", json!(tidy(dt * (tidy(time.end / dt) / intervals as f64).ceil())))
            }
            _ => section.get_or("count", json!(intervals + 1)),
        };
    }
    Ok(Some((Schedule::read(&mut section, time.end, constants)?, section)))
}
