//! The `output` section: what a run writes, and when.

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::frames::FrameKeys;
use super::schedule::{Schedule, ScheduleKeys, Switched};
use super::{Frames, MOST_SAVED_CELLS, OutputContext, field_names};
use crate::error::Result;
use crate::grid::Grid;
use crate::keys::{Each, Key, Named, Number, Positive, Text};

// Into how many intervals each output divides the run, if the config gives it no schedule.
const DIAGNOSTICS_INTERVALS: u64 = 200;
const FIELDS_INTERVALS: u64 = 10;
const STRUCTURE_FACTOR_INTERVALS: u64 = 10;
const DROPLETS_INTERVALS: u64 = 50;
const PHASES_INTERVALS: u64 = 20;

const CHECKPOINT_MINUTES: u64 = 10;

// What an error suggests, if an output's value is neither a section nor a flag.
const SCHEDULE_EXAMPLE: &str = r#"{"count": 100}, {"every": 0.5} or {"times": [1, 10]}"#;
const CHECKPOINT_EXAMPLE: &str = r#"{"minutes": 10} or {"every": 100}"#;

/// What a run writes, and when. An output that is `None` is turned off.
#[derive(Debug, Clone)]
pub struct Output {
    /// When diagnostics.csv gets a row.
    pub diagnostics: Option<Schedule>,
    pub frames: Option<Frames>,
    /// When a snapshot of the fields is saved.
    pub fields: Option<Schedule>,
    pub field_format: FieldFormat,
    pub structure_factor: Option<Schedule>,
    pub droplets: Option<Droplets>,
    pub phases: Option<Schedule>,
    /// Whether the fields are saved at the end of the run.
    pub keep_final: bool,
    pub checkpoint: Option<Checkpoints>,
}

/// The settings of droplets.csv, which lists the connected bodies of some fields.
#[derive(Debug, Clone)]
pub struct Droplets {
    pub schedule: Schedule,
    /// The indices of the fields whose bodies are listed, in rising order.
    pub fields: Vec<usize>,
    /// The field's value at a body's surface, if the config gives one.
    pub level: Option<f64>,
    /// Whether the bodies are where the field is below the level, and not above it.
    pub is_below: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum FieldFormat {
    Npy,
    Vti,
    /// What `vti` means on an adaptive grid.
    #[schemars(skip)]
    Vthb,
}

impl FieldFormat {
    /// The format's name, which is also the ending of its files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Npy => "npy",
            Self::Vti => "vti",
            Self::Vthb => "vthb",
        }
    }
}

/// When checkpoints are due, besides at the end and at a stop.
#[derive(Debug, Clone)]
pub enum Checkpoints {
    /// After every so many minutes of the wall clock.
    Minutes(f64),
    /// After the first step that reaches each time of the schedule.
    At(Schedule),
}

#[derive(Deserialize, JsonSchema)]
pub struct OutputKeys {
    /// When to add a row to diagnostics.csv, or false for never.
    #[schemars(extend("default" = {}))]
    pub(super) diagnostics: Key<Switched<ScheduleKeys>>,
    /// When to draw a frame and what to draw, or false for never.
    #[schemars(extend("default" = {}))]
    frames: Key<Switched<FrameKeys>>,
    /// When to save the fields, or false for never.
    #[schemars(extend("default" = false))]
    fields: Key<Switched<FieldsKeys>>,
    #[serde(rename = "final")]
    /// Whether to save the fields at the end.
    #[schemars(extend("default" = true))]
    keep_final: Key<bool>,
    /// When to write a checkpoint for `spinodal resume`: by the wall clock or a schedule, or false for never.
    #[schemars(extend("default" = {}))]
    checkpoint: Key<Switched<CheckpointKeys>>,
    /// More columns for diagnostics.csv, by name: formulas to integrate over the box.
    pub(super) integrals: Key<Named<Number>>,
    /// Whether diagnostics.csv has the domain length, the interface area and the phase fractions.
    #[schemars(extend("default" = true))]
    pub(super) analysis: Key<bool>,
    /// When to add the shell-averaged structure factor to structure_factor.csv, or false for never.
    #[schemars(extend("default" = false))]
    pub(super) structure_factor: Key<Switched<ScheduleKeys>>,
    /// When to list the connected bodies of each phase in droplets.csv. The default is never.
    droplets: Key<Switched<DropletKeys>>,
    /// When to measure the fraction and the composition of each phase, for phases.csv. The default is never.
    phases: Key<Switched<ScheduleKeys>>,
}

#[derive(Deserialize, JsonSchema)]
struct DropletKeys {
    #[serde(flatten)]
    schedule: ScheduleKeys,
    /// The field or the fields to look at. The default is all of the model's.
    field: Key<Each<Text>>,
    /// The value at a body's surface. By default a phase is where its `_fraction` counts it.
    level: Key<Number>,
    /// Whether the bodies are where the field is below the level.
    below: Key<bool>,
}

#[derive(Deserialize, JsonSchema)]
struct FieldsKeys {
    #[serde(flatten)]
    schedule: ScheduleKeys,
    /// `npy` is for NumPy, and `vti` for ParaView.
    #[schemars(extend("default" = "npy"))]
    format: Key<FieldFormat>,
}

#[derive(Deserialize, JsonSchema)]
struct CheckpointKeys {
    #[serde(flatten)]
    schedule: ScheduleKeys,
    /// The wall-clock minutes between checkpoints.
    #[schemars(extend("default" = CHECKPOINT_MINUTES))]
    minutes: Key<Positive>,
}

impl OutputKeys {
    pub(super) fn read(&self, context: &OutputContext) -> Result<Output> {
        let diagnostics = read_scheduled_output(&self.diagnostics, DIAGNOSTICS_INTERVALS, context)?;

        let frame_keys = open_unless_off(&self.frames, SCHEDULE_EXAMPLE)?;
        let frames = frame_keys.map(|keys| keys.read(context)).transpose()?;

        let mut fields = None;
        let mut field_format = FieldFormat::Npy;
        if let Some(keys) = open_unless_off(&self.fields, SCHEDULE_EXAMPLE)? {
            fields = Some(keys.schedule.read_or_default(FIELDS_INTERVALS, context)?);
            field_format = keys.read_format(context.grid)?;
        }

        let structure_factor =
            read_scheduled_output(&self.structure_factor, STRUCTURE_FACTOR_INTERVALS, context)?;

        let droplet_keys = self.droplets.read_if_given(|key| open_unless_off(key, SCHEDULE_EXAMPLE))?;
        let droplets = droplet_keys.flatten().map(|keys| keys.read(context)).transpose()?;

        let phases =
            self.phases.read_if_given(|key| read_scheduled_output(key, PHASES_INTERVALS, context))?.flatten();
        if phases.is_some() && context.domain.is_radial() {
            let cause = "the phases are found by counting cells, whose volumes differ along a radius";
            return Err(self.phases.error(cause, "use `output.droplets` or `output.integrals`"));
        }

        let keep_final = self.keep_final.flag()?;

        let checkpoint_keys = open_unless_off(&self.checkpoint, CHECKPOINT_EXAMPLE)?;
        let checkpoint = checkpoint_keys.map(|keys| keys.read(context)).transpose()?;

        Ok(Output {
            diagnostics,
            frames,
            fields,
            field_format,
            structure_factor,
            droplets,
            phases,
            keep_final,
            checkpoint,
        })
    }
}

impl FieldsKeys {
    fn read_format(&self, grid: &Grid) -> Result<FieldFormat> {
        match self.format.choice()? {
            FieldFormat::Vti if grid.is_adaptive() && grid.dimensions > 1 => Ok(FieldFormat::Vthb),
            _ if grid.is_adaptive() && grid.cell_count() > MOST_SAVED_CELLS => Err(self.format.error(
                format!("`npy` holds the whole finest grid, which has over {MOST_SAVED_CELLS} cells"),
                "use `vti`, which saves only the blocks",
            )),
            format => Ok(format),
        }
    }
}

impl DropletKeys {
    fn read(self, context: &OutputContext) -> Result<Droplets> {
        let names = field_names(context.model);
        let mut fields: Vec<usize> = if self.field.is_given() {
            self.field.one_or_many()?.iter().map(|item| item.one_of(&names)).collect::<Result<_>>()?
        } else {
            (0..names.len()).collect()
        };
        fields.sort_unstable();
        fields.dedup();

        Ok(Droplets {
            schedule: self.schedule.read_or_default(DROPLETS_INTERVALS, context)?,
            fields,
            level: self.level.read_if_given(|key| key.number(context.constants))?,
            is_below: self.below.flag_or(false)?,
        })
    }
}

impl CheckpointKeys {
    fn read(self, context: &OutputContext) -> Result<Checkpoints> {
        match self.schedule.given_keys().first() {
            None => self.minutes.number(context.constants).map(Checkpoints::Minutes),
            Some((name, _)) if self.minutes.is_given() => {
                let cause = format!("does not go with `{name}`");
                Err(self.minutes.error(cause, "give minutes or a schedule, not both"))
            }
            Some(_) => self.schedule.read(context.time.end, context.constants).map(Checkpoints::At),
        }
    }
}

/// Reads an output that has no other keys than those of a schedule.
fn read_scheduled_output(
    key: &Key<Switched<ScheduleKeys>>,
    default_intervals: u64,
    context: &OutputContext,
) -> Result<Option<Schedule>> {
    let keys = open_unless_off(key, SCHEDULE_EXAMPLE)?;
    keys.map(|keys| keys.read_or_default(default_intervals, context)).transpose()
}

/// Opens an output's section, or returns `None` if the output is `false`. `true` stands for an empty section.
fn open_unless_off<T: DeserializeOwned + JsonSchema>(
    key: &Key<Switched<T>>,
    example: &str,
) -> Result<Option<T>> {
    match key.require()?.as_flag() {
        Some(false) => return Ok(None),
        Some(true) => key.set(json!({})),
        None if key.is_object() => {}
        None => return Err(key.expected("a schedule or false", example)),
    }
    key.second().section().map(Some)
}
