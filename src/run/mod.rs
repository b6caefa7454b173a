//! The run loop: steps from one output time to the next, and hands results to the writer.

use std::iter::Peekable;
use std::path::PathBuf;

use crate::config::{Config, Schedule, StepSize};
use crate::device::Pending;
use crate::error::{Error, Result};
use crate::frames::Views;
use crate::output::{Folder, Job, Writer};
use crate::simulation::{Measurement, Simulation};

/// Fixed steps look for non-finite values at least this often, whatever the outputs.
const STEPS_BETWEEN_CHECKS: u64 = 1000;
/// Fields come down in pieces of this many cells, so that the host never holds a whole one.
const PIECE_CELLS: usize = 1 << 18;
/// Output times that differ by less than this share are one time, computed in two ways.
const SAME_TIME: f64 = 1e-12;

/// Told of each step, so that it can show how the run is going.
pub trait Progress {
    fn step_taken(&mut self, simulation: &Simulation);
}

/// The remaining times of one output.
struct Due<'a>(Peekable<Box<dyn Iterator<Item = f64> + 'a>>);

impl<'a> Due<'a> {
    fn new(schedule: Option<&'a Schedule>, end: f64) -> Self {
        let times: Box<dyn Iterator<Item = f64>> =
            Box::new(schedule.into_iter().flat_map(move |schedule| schedule.times(end)));
        Self(times.peekable())
    }

    fn next_time(&mut self) -> f64 {
        self.0.peek().copied().unwrap_or(f64::INFINITY)
    }

    /// Whether an output is due at `now`, which then counts as done.
    fn take(&mut self, now: f64) -> bool {
        std::iter::from_fn(|| self.0.next_if(|&time| time <= now * (1.0 + SAME_TIME))).count() > 0
    }
}

/// Runs a started simulation to its end. What was written before a failure stays.
pub fn run(
    config: &Config,
    simulation: &mut Simulation,
    views: &Views,
    folder: &Folder,
    progress: &mut dyn Progress,
) -> Result<()> {
    let writer = Writer::start(folder, config)?;
    let stepped = Run { config, simulation, folder, writer: &writer }.complete(views, progress);
    // The writer's fault comes first: it is the earlier one, and the reason why sending failed.
    writer.finish().and(stepped)
}

struct Run<'a> {
    config: &'a Config,
    simulation: &'a mut Simulation,
    folder: &'a Folder,
    writer: &'a Writer,
}

impl Run<'_> {
    fn complete(mut self, views: &Views, progress: &mut dyn Progress) -> Result<()> {
        let (output, end) = (&self.config.output, self.config.time.end);
        let mut rows = Due::new(output.diagnostics.as_ref(), end);
        let mut frames = Due::new(output.frames.as_ref().map(|frames| &frames.schedule), end);
        let mut snapshots = Due::new(output.fields.as_ref(), end);
        let (mut frame_count, mut snapshot_count, mut checked) = (0, 0, (0, 0.0));
        loop {
            let (now, steps) = (self.simulation.time, self.simulation.steps);
            let (row_due, frame_due, snapshot_due) = (rows.take(now), frames.take(now), snapshots.take(now));
            let is_row = output.diagnostics.is_some() && (row_due || steps == 0 || now == end);
            if is_row || frame_due || snapshot_due || now == end || steps >= checked.0 + STEPS_BETWEEN_CHECKS
            {
                let measurement = self.checked_measurement(checked.1)?;
                self.writer.send(if is_row { Job::Row(measurement) } else { Job::Check(measurement) })?;
                checked = (steps, now);
            }
            if frame_due {
                for frame in views.draw(self.simulation, frame_count)? {
                    self.writer.send(Job::Frame(frame))?;
                }
                frame_count += 1;
            }
            if snapshot_due {
                self.save_fields(|folder, name| folder.snapshot(name, snapshot_count))?;
                snapshot_count += 1;
            }
            if now == end {
                return if output.keep_final { self.save_fields(Folder::final_field) } else { Ok(()) };
            }
            let next = rows.next_time().min(frames.next_time()).min(snapshots.next_time());
            self.simulation.step_towards(if next < end * (1.0 - SAME_TIME) { next } else { end })?;
            progress.step_taken(self.simulation);
        }
    }

    /// A measurement that fails on arrival if it is not finite. All was well at `last_good`.
    fn checked_measurement(&mut self, last_good: f64) -> Result<Pending<Measurement>> {
        let (measurement, names) = (self.simulation.measure()?, self.config.field_names());
        let remedy = match self.config.time.step {
            StepSize::Fixed(_) => {
                "lower time.dt or set it to \"auto\", and check that the potential has a minimum"
            }
            StepSize::Adaptive { .. } => "lower time.tolerance, and check that the potential has a minimum",
        };
        Ok(Pending::new(move || {
            let measurement = measurement.wait()?;
            let culprit = match measurement.fields.iter().position(|field| !field.mass.is_finite()) {
                Some(index) => format!("the field `{}`", names[index]),
                None if measurement.energy.is_finite() => return Ok(measurement),
                None => format!("the energy of the field `{}`", names.join("`, `")),
            };
            let (time, step) = (measurement.time, measurement.step);
            Err(Error::run(
                format!(
                    "{culprit} is not finite at t = {time} (step {step}); it last was at t = {last_good}"
                ),
                remedy,
            ))
        }))
    }

    fn save_fields(&mut self, path_of: impl Fn(&Folder, &str) -> PathBuf) -> Result<()> {
        let count = self.config.grid.cell_count();
        let paths = self.config.field_names().into_iter().map(|name| path_of(self.folder, &name));
        self.writer.send(Job::OpenFields(paths.collect()))?;
        for first in (0..count).step_by(PIECE_CELLS) {
            self.writer
                .send(Job::FieldPiece(self.simulation.read_fields(first..count.min(first + PIECE_CELLS))?))?;
        }
        self.writer.send(Job::CloseFields)
    }
}
