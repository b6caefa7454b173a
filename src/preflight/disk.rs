//! The disk space that a run's outputs need, against what is free.

use std::path::Path;

use indicatif::DecimalBytes;

use super::{Plan, Verdict};
use crate::config::{Config, FieldFormat, Schedule};
use crate::error::Error;

/// Two are kept while a third is written.
const CHECKPOINTS: u64 = 3;
/// Frames are compressed, so their size can only be guessed.
const BYTES_PER_PIXEL: u64 = 1;
/// A number in diagnostics.csv, with its comma.
const BYTES_PER_NUMBER: u64 = 20;
const REMEDY: &str = "free some space, choose another disk with --out, or ask for fewer output.fields";

pub struct Needs {
    /// Of files that are sure to be written, and whose size is known.
    pub least: u64,
    pub likely: u64,
}

pub struct Disk {
    pub free: u64,
    /// The bytes in the run's folder, which the run may replace.
    pub held: u64,
}

impl Needs {
    /// Of the outputs that are still to come.
    pub fn of(config: &Config, plan: &Plan) -> Self {
        let (output, now, end) = (&config.output, plan.time, config.time.end);
        let count = |schedule: Option<&Schedule>| {
            schedule.map_or(0, |schedule| {
                schedule.count(end) - if now > 0.0 { schedule.count_until(now, end) } else { 0 }
            })
        };
        let (fields, array) =
            (config.field_names().len() as u64, (config.grid.cell_count() * config.precision.bytes()) as u64);
        let stored = crate::simulation::fewest_cells(&config.grid) * config.precision.bytes() as u64;
        let snapshot = if output.field_format == FieldFormat::Vthb { stored } else { array };
        let last = u64::from(output.keep_final && config.saves_finest()) * fields * array;
        let saved = count(output.fields.as_ref()).saturating_mul(fields * snapshot).saturating_add(last);
        let checkpoint = output.checkpoint.as_ref().map_or(0, |_| plan.state_fields as u64 * stored);
        let frames = output.frames.as_ref().map_or(0, |frames| {
            count(Some(&frames.schedule)).saturating_mul(frames.pixels(&config.grid) * BYTES_PER_PIXEL)
        });
        let rows = count(output.diagnostics.as_ref()) * (6 + 4 * fields) * BYTES_PER_NUMBER;
        let likely = [saved, CHECKPOINTS * checkpoint, frames, rows].into_iter().fold(0, u64::saturating_add);
        Self { least: saved.saturating_add(checkpoint), likely }
    }
}

impl Disk {
    /// The disk that a folder is on, or will be.
    pub fn of(folder: &Path) -> Option<Self> {
        let folder = std::path::absolute(folder).ok()?;
        let space = fs4::statvfs(folder.ancestors().find(|path| path.exists())?).ok()?;
        // Some network file systems report no size at all.
        (space.total_space() > 0).then(|| Self { free: space.available_space(), held: bytes_in(&folder, 2) })
    }

    pub fn judge(&self, needs: &Needs) -> Verdict {
        let free = DecimalBytes(self.free);
        if needs.least > self.free.saturating_add(self.held) {
            let cause = format!(
                "the outputs need at least {} of disk space, but {free} is free",
                DecimalBytes(needs.least)
            );
            return Err(Error::run(cause, REMEDY));
        }
        let warning =
            format!("the outputs may need {} of disk space, and {free} is free", DecimalBytes(needs.likely));
        Ok((needs.likely > self.free).then_some(warning))
    }
}

/// Looks `depth` folders down.
fn bytes_in(folder: &Path, depth: u8) -> u64 {
    let size = |entry: std::fs::DirEntry| match entry.metadata() {
        Ok(about) if about.is_dir() && depth > 0 => bytes_in(&entry.path(), depth - 1),
        about => about.map_or(0, |about| about.len()),
    };
    std::fs::read_dir(folder).into_iter().flatten().flatten().map(size).fold(0, u64::saturating_add)
}
