//! The `output` section.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::reader::{Entry, Section};
use super::schedule::{self, Schedule, tidy};
use super::{Context, Frames, StepSize, frames};
use crate::error::Result;

// How many intervals each output has by default.
const DIAGNOSTICS: u64 = 200;
const FIELDS: u64 = 10;
const STRUCTURE_FACTORS: u64 = 10;
const CHECKPOINT_MINUTES: u64 = 10;

#[derive(Debug, Clone)]
pub struct Output {
    pub diagnostics: Option<Schedule>,
    pub frames: Option<Frames>,
    pub fields: Option<Schedule>,
    pub field_format: FieldFormat,
    pub structure_factor: Option<Schedule>,
    pub keep_final: bool,
    pub checkpoint: Option<Checkpoints>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FieldFormat {
    Npy,
    Vti,
}

impl FieldFormat {
    const NAMED: [(&str, Self); 2] = [("npy", Self::Npy), ("vti", Self::Vti)];

    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }
}

/// When checkpoints are due, besides at the end and at a stop.
#[derive(Debug, Clone)]
pub enum Checkpoints {
    /// By the wall clock.
    Minutes(f64),
    /// After the first step that reaches each time.
    At(Schedule),
}

pub(super) fn read(entry: Entry, context: &Context) -> Result<Output> {
    let mut section = entry.section(&[
        "diagnostics",
        "frames",
        "fields",
        "final",
        "checkpoint",
        "integrals",
        "analysis",
        "structure_factor",
    ])?;
    let diagnostics = scheduled(section.get_or("diagnostics", json!({})), &[], DIAGNOSTICS, context)?
        .map(|(schedule, _)| schedule);
    let frames = frames::read(section.get_or("frames", json!({})), context)?;
    let (fields, field_format) =
        match scheduled(section.get_or("fields", json!(false)), &["format"], FIELDS, context)? {
            Some((schedule, mut fields)) => {
                (Some(schedule), fields.get_or("format", json!("npy")).choice(&FieldFormat::NAMED)?)
            }
            None => (None, FieldFormat::Npy),
        };
    let structure_factor =
        scheduled(section.get_or("structure_factor", json!(false)), &[], STRUCTURE_FACTORS, context)?
            .map(|(schedule, _)| schedule);
    let keep_final = section.get_or("final", json!(true)).flag()?;
    let checkpoint = read_checkpoints(section.get_or("checkpoint", json!({})), context)?;
    Ok(Output { diagnostics, frames, fields, field_format, structure_factor, keep_final, checkpoint })
}

fn read_checkpoints(entry: Entry, context: &Context) -> Result<Option<Checkpoints>> {
    let Some(mut section) = unless_off(entry, &["minutes"], r#"{"minutes": 10} or {"every": 100}"#)? else {
        return Ok(None);
    };
    let schedule_key = schedule::KEYS.into_iter().find(|key| section.has(key));
    match (schedule_key, section.get("minutes")) {
        (Some(key), Some(minutes)) => {
            Err(minutes.error(format!("does not go with `{key}`"), "give minutes or a schedule, not both"))
        }
        (Some(_), None) => {
            Ok(Some(Checkpoints::At(Schedule::read(&mut section, context.time.end, context.constants)?)))
        }
        (None, _) => {
            let minutes = section.get_or("minutes", json!(CHECKPOINT_MINUTES)).positive(context.constants)?;
            Ok(Some(Checkpoints::Minutes(minutes)))
        }
    }
}

/// An output's section, with a schedule's keys and its own. `true` asks for the defaults.
fn unless_off<'a>(entry: Entry<'a>, own_keys: &[&str], example: &str) -> Result<Option<Section<'a>>> {
    match entry.as_flag() {
        Some(false) => return Ok(None),
        Some(true) => *entry.value = json!({}),
        None if entry.value.is_object() => {}
        None => return Err(entry.expected("a schedule or false", example)),
    }
    entry.section(&[&schedule::KEYS[..], own_keys].concat()).map(Some)
}

/// An output's schedule and its section, or nothing if it is turned off.
pub(super) fn scheduled<'a>(
    entry: Entry<'a>,
    own_keys: &[&str],
    intervals: u64,
    &Context { time, constants, .. }: &Context,
) -> Result<Option<(Schedule, Section<'a>)>> {
    let example = r#"{"count": 100}, {"every": 0.5} or {"times": [1, 10]}"#;
    let Some(mut section) = unless_off(entry, own_keys, example)? else { return Ok(None) };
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
